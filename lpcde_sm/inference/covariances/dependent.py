"""What the covariances of dependent rows share: equations (19) and (21) of docs/method.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import Finding, InferenceWarning
from lpcde_sm._base.sorting import run_starts
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.inference.covariances.base import (
    Covariance,
    Linearised,
    RowScores,
    Scores,
    Variances,
    add_squares,
    diagonal,
)
from lpcde_sm.smoothing.weighted_rows import WeightedRows

#: Scores held at a time: 64 MB, or this many for each row. More take several passes over the rows.
_HELD, _HELD_PER_ROW = 1 << 23, 8
#: Scores handed on at a time, so that a consumer's temporaries stay small.
_HANDED = 1 << 18
#: Equation (19)'s series ends after this many terms, which is exact to five digits for a leverage
#: of one half, or once a term is this small.
_TERMS, _NEGLIGIBLE = 20, 1e-10
#: By Edgeworth's expansion, a 95% interval loses as much to a squared skewness as t does to 0.9 of
#: it in 1 / dof. Leaving clusters out makes up for part of that already.
_FOR_SKEW = 0.5

#: Multiplies values of shape (rows, k) by K, whose entries say how far two rows may be correlated.
Relation = Callable[[Floats], Floats]


class DependentCovariance(Covariance, ABC):
    """A covariance whose units each pool many rows, and so may be few."""

    sums_rows = True
    #: With fewer clusters than this in a window, a fit warns; and what it then says.
    fewest: int
    too_few: str

    @property
    @abstractmethod
    def clusters(self) -> Clustering:
        """The model's rows in clusters, as selectors and floors should take them."""

    @abstractmethod
    def relations(self, ids: Ints) -> list[tuple[float, Relation]]:
        """Return K for these rows, as a signed sum of positive semi-definite parts."""

    def doubts(self, n_clusters: Ints) -> Iterator[Finding]:
        """Warn if a window holds too few."""
        counts = n_clusters[n_clusters > 0]
        if counts.size and counts.min() < self.fewest:
            yield self.too_few.format(counts.min(), self.fewest), InferenceWarning

    def left_out(self, rows: WeightedRows, order: int) -> Floats:
        """Return (I - K * H)^-1 b, equation (19), for step 1's hat matrix H; shape (m,).

        Times the residuals, it sums over a cluster to the effect of leaving that cluster out. It
        is found as a series. What the last term still holds belongs to a leverage of one, such as
        a cluster's own dummy has, and is counted once.
        """
        cell, step = rows.cell, rows.step
        part = step.regressors(cell)
        b = step.row_weights(part)[order]
        used = np.flatnonzero(step.inverse[order].any(axis=0))
        basis = np.ascontiguousarray(part.basis[used].T)
        total = np.zeros(len(b))
        back = basis @ step.inverse[order][np.ix_(used, used)] * part.weight.T
        for sign, related in self.relations(cell.ids[part.rows]) if b.any() else ():
            term, count = b, 0
            while count < _TERMS and np.abs(term).max() > _NEGLIGIBLE * np.abs(b).max():
                total += sign * term
                term = np.einsum("mt,mt->m", back, related(basis * term[:, None]))
                count = count + 1
            total -= sign * (count - 1) * term
        return total

    @cached_property
    def most_freedom(self) -> float:
        """One less than the number of clusters."""
        return max(self.clusters.count - 1, 1)

    def freedom(self, variance: Floats, higher: Floats) -> Floats:
        """Return equation (21): about the number of units, or less if a few carry the sum."""
        with np.errstate(all="ignore"):
            skewness, fourth_moment = higher[0] / variance**1.5, higher[1] / variance**2
            dof = 1 / (fourth_moment / 3 + _FOR_SKEW * skewness**2)
        return np.where(np.isnan(dof), np.inf, dof.clip(1, self.most_freedom))

    def total(self, units: Iterable[Scores], size: int, full: bool) -> Variances:
        """Sum the squared scores, and find equation (21)'s degrees of freedom."""
        sums = np.zeros((size, size) if full else size)
        higher = np.zeros((2, size))
        for chunk in units:
            add_squares(sums, chunk)
            add_higher(higher, chunk)
        return Variances(
            diagonal(sums), self.freedom(diagonal(sums), higher), sums if full else None
        )

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Count the clusters in the window in x too; with one alone, the variance is NaN."""
        found = super().measure(estimates, full)
        cell = estimates.rows.cell
        inside = estimates.rows.step.weighting.regressors(cell, slice(None), 0)
        count = self.clusters.of(cell.ids[inside.rows[inside.weight[0] > 0]]).count
        values = found.values * (1 if count > 1 else np.nan)
        dof = np.where(np.isfinite(found.dof), found.dof.clip(1, max(count - 1, 1)), np.inf)
        return replace(found, values=values, dof=dof, n_clusters=count)


def add_higher(sums: Floats, chunk: Scores) -> None:
    """Add the third and fourth powers of the units that a chunk stands for to `sums` (2, size)."""
    squares = chunk.values**2
    each = squares if chunk.counts is None else squares / np.sqrt(chunk.counts)
    sums[0, chunk.entries] += np.einsum("eu,eu->e", each, chunk.values)
    sums[1, chunk.entries] += np.einsum("eu,eu->e", each, each)


def spans(count: int, size: int, n: int) -> Iterator[slice]:
    """Split `count` units into runs whose scores for `size` entries can be held, given n rows."""
    step = max(max(_HELD, _HELD_PER_ROW * n) // size, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def pieces(count: int, size: int) -> Iterator[slice]:
    """Split `count` units into runs to hand on."""
    step = max(_HANDED // size, 256)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def pool(rows: RowScores, codes: Ints, span: slice, size: int) -> Floats:
    """Sum the scores by the rows' `codes` (ways, n), for the codes in a span; (span, size)."""
    totals = np.zeros((span.stop - span.start, size))
    held = (codes >= span.start) & (codes < span.stop)
    for chunk in rows(None if held.all() else held.any(axis=0)):
        for way, own in zip(codes[:, chunk.ids], held[:, chunk.ids], strict=True):
            by_code = np.flatnonzero(own)[np.argsort(way[own])]
            if not by_code.size:
                continue
            starts = run_starts(way[by_code])[:-1]
            sums = chunk.values.take(by_code, axis=1)
            if len(starts) < len(by_code):
                sums = np.add.reduceat(sums, starts, axis=1)
            places = way[by_code[starts]] - span.start
            whole = np.array_equal(chunk.entries, np.arange(size))
            totals[places if whole else np.ix_(places, chunk.entries)] += sums.T
    return totals
