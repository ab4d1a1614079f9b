"""Curves as the means of pseudo-outcomes over any kind of rows, and not from moments.

Step 2 runs over the rows of some curves, the *lenders*: a curve's own, or all that are compared.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.cells import Cell, pooled, within
from lpcde_sm.data.response.support import Support
from lpcde_sm.fitting.record import Layout, Options
from lpcde_sm.inference.curve_numbers import CurveNumbers, curve_estimate, row_weight
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.pivots import ceilings
from lpcde_sm.inference.score_sources import ScoreSource
from lpcde_sm.smoothing.functionals import PseudoOutcomes
from lpcde_sm.smoothing.plan import Curve, in_pieces
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import ResponseWindows, locate
from lpcde_sm.weights.curve_rows import CurveRows


def _count(rows: Cell, edges: Floats, mu: int) -> Floats:
    """Count the rows in windows with `edges` (3, grid); for a CDF, on the middle's rarer side."""
    assert rows.counts is not None
    total = np.append(0, np.cumsum(rows.counts))
    low, below, high = total[np.searchsorted(rows.y, edges)]
    return high - low if mu else np.minimum(below, total[-1] - below)


@dataclass(frozen=True)
class Nearby:
    """The curves' rows in their windows in x.

    Attributes
    ----------
    rows, smaller : Cell
        Those of all the curves, and of the one that has fewest.
    share : float
        The smaller curve's, of them all.
    """

    rows: Cell
    smaller: Cell
    share: float

    @classmethod
    def of(cls, curves: Sequence[Curve], entry: int) -> "Nearby":
        """Return those in the windows of one of the grid's points."""
        parts = [curve.cell.of(curve.rows_inside(curve.hx[entry])) for curve in curves]
        sizes = [len(part) if part.counts is None else part.counts.sum() for part in parts]
        smaller = pooled([parts[np.argmin(sizes)]])
        return cls(pooled(parts), smaller, min(sizes) / max(sum(sizes), 1))

    def effective(self, design: Cell, windows: ResponseWindows, mu: int) -> Ints:
        """Count the smaller curve's rows in each window, or its share of both's if that is more.

        So a window is not withheld because the smaller curve shuns it, which may be the effect.
        """
        edges = np.append(design.y, np.inf)[[windows.low, windows.mid, windows.high]]
        expected = np.round(self.share * _count(self.rows, edges, mu))
        return np.maximum(expected, _count(self.smaller, edges, mu)).astype(int)


def pooled_design(curves: Sequence[Curve], smoother: Smoother) -> Cell:
    """Return the rows of step 2: those of all the curves, once if they are the same rows."""
    if smoother.shares_step_2:
        return pooled(list(dict.fromkeys(curve.cell for curve in curves)))
    return pooled([c.cell.of(c.rows_inside(c.hx.max(axis=0))) for c in curves])


class Stretch(NamedTuple):
    """One curve at some `entries`, with what is `implied` there as in `Score`."""

    entries: Ints
    means: Estimate
    implied: Floats
    counts: Ints


def estimated_stretches(
    layout: Layout, options: Options, curves: dict[int, Curve], lenders: list[Curve]
) -> Iterator[Stretch]:
    """Estimate curves, by position, with the pseudo-outcomes of the `lenders`' pooled rows.

    Where the grid lies among every lender's rows, step 2 keeps to the support that they share.
    Elsewhere each curve keeps to its own.
    """
    smoother, grid = layout.smoother, lenders[0].grid
    by_method = [[curve.for_method(smoother, method) for curve in lenders] for method in (0, 1)]
    designs = [pooled_design(own, smoother) for own in by_method]
    supports = tuple(curve.cell.support for curve in lenders)
    shared = np.all([(grid >= one.low) & (grid <= one.high) for one in supports], axis=0)
    for piece in in_pieces(
        grid, np.column_stack([*(curve.hx for curve in curves.values()), shared])
    ):
        windows = locate(designs[0], grid[piece], lenders[0].hy[piece], smoother.mu)
        counts = Nearby.of(lenders, piece[0]).effective(designs[0], windows, smoother.mu)
        known: dict[tuple[Support, ...], list[PseudoOutcomes]] = {}
        for position, curve in curves.items():
            kept_to = supports if shared[piece[0]] else (curve.cell.support,)
            if kept_to not in known:
                known[kept_to] = [
                    PseudoOutcomes(
                        within(designs[m], kept_to),
                        smoother,
                        grid[piece],
                        by_method[m][0].hy[piece],
                        m,
                    )
                    for m in (0, 1)
                ]
            rows = layout.rows_of(position, curve.on(piece))
            means, implied = _means(rows, known[kept_to], curve.cell, options)
            yield Stretch(position * len(grid) + piece, means, implied, counts)


def _means(
    rows: CurveRows, outcomes: list[PseudoOutcomes], cell: Cell, options: Options
) -> tuple[Estimate, Floats]:
    """Return the means of each method's pseudo-outcomes, and what they imply."""
    means = rows.mean(outcomes, options.covariance)
    means = means * np.where([own.ok for own in outcomes], 1.0, np.nan)
    implied = np.full((2, 2, len(means)), np.nan)
    for method, own in enumerate(outcomes if options.cov_flag != "off" else ()):
        weighted = rows.weighted(method)
        sum_b2 = weighted.b2.sum() if weighted else np.nan
        weight = row_weight(cell, own.windows.grid, sum_b2, means.errors(method).design_effect)
        implied[method] = weight, ceilings(own.design, own.windows, own.smoother, method)
    return means, implied


def gathered(
    layout: Layout, options: Options, stretches: list[Stretch], positions: Sequence[int]
) -> Estimate:
    """Return the curves at some positions as one estimate, with the fit's kind of interval."""
    size = len(layout.grid)
    filled = np.concatenate([one.entries for one in stretches])
    wanted = (size * np.array(positions)[:, None] + np.arange(size)).ravel()
    place = np.zeros(size * len(layout.curves), dtype=int)
    place[filled] = np.arange(len(filled))
    order = place[wanted]

    def errors(method: int) -> Errors:
        if options.cov_flag == "off":
            se, dof = np.full(len(order), np.nan), np.full(len(order), np.inf)
            return Errors.of(ScoreSource.known(se, dof, options.covariance))
        return Errors.joined([one.means.errors(method) for one in stretches])[order]

    value = np.hstack([one.means.value for one in stretches])[:, order]
    counts = np.concatenate([one.counts for one in stretches])[order]
    implied = np.concatenate([one.implied for one in stretches], axis=2)[..., order]
    scored = options.interval == "score"
    return curve_estimate(
        value,
        errors,
        implied if scored else None,
        counts,
        layout.smoother.bounds,
        layout.is_probability,
    )


def each_by_itself(layout: Layout, options: Options) -> Estimate:
    """Return all of a layout's curves, each with step 2 over its own cell."""
    stretches = [
        one
        for k, curve in enumerate(layout.curves)
        for one in estimated_stretches(layout, options, {k: curve}, [curve])
    ]
    return gathered(layout, options, stretches, range(len(layout.curves)))


def numbers_by_itself(layout: Layout, options: Options) -> CurveNumbers:
    """Return that estimate's numbers, as a fit records them."""
    if options.normalize:
        raise ArgumentError(f"`normalize` is not available for {layout.rows.adjective} curves.")
    estimate, clusters = each_by_itself(layout, options), options.covariance.clusters
    errors = [estimate.errors(method) for method in (0, 1)]
    n_clusters = np.zeros(len(layout.curves), dtype=int)
    for k, curve in enumerate(layout.curves):
        if clusters and (rows := layout.rows_of(k, curve).weighted(0)):
            n_clusters[k] = clusters.of(rows.ids).count
    return CurveNumbers(
        value=estimate.value,
        se=np.array([own.se for own in errors]),
        dof=np.array([own.dof for own in errors]),
        nobs_eff=estimate.counts.astype(int),
        n_clusters=np.repeat(n_clusters, len(layout.grid)),
        void=np.concatenate([curve.cell.support.excludes(curve.grid) for curve in layout.curves]),
    )
