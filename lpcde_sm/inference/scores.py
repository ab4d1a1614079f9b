"""The scores of curves, equation (4), streamed so that no array spans all rows and all entries."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.covariances import Covariance, RowScores, Scores
from lpcde_sm.smoothing.blocks import CHUNK, rank_sums
from lpcde_sm.smoothing.sensitivity import curve_sensitivity
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import LocalFit
from lpcde_sm.smoothing.weighted_rows import WeightedRows

#: Scores joined at a time: 64 MB, or for each row as many as two default curves have.
_JOINED, _JOINED_PER_ROW = 1 << 23, 40


class LocalFitScores:
    """A fitted piece of a curve, as a covariance sees it; `entries` are its places in the result.

    It is `weighted_means` of the pseudo-outcomes, read from the blocks' moments, and with the
    second term of equation (4).
    """

    def __init__(self, local_fit: LocalFit, entries: Ints, smoother: Smoother) -> None:
        self.local_fit, self.entries, self.smoother = local_fit, entries, smoother
        self.blocks = local_fit.response.blocks
        self.rows = WeightedRows(self.blocks.cell, local_fit.covariates)
        self.value, self.pooled = local_fit.estimate, local_fit.variance
        self.beta, self.sum_b2 = local_fit.beta, local_fit.sum_b2

    def sensitivity(self) -> Floats:
        """Return how the curve changes as aligned rows shift and widen."""
        windows = self.local_fit.response.windows
        return curve_sensitivity(self.rows, self.value[0], windows, self.smoother)

    def plug_in(self) -> Floats:
        """Return the plug-in variance."""
        return self.pooled

    def scores(
        self, method: int, covariance: Covariance, with_terms: bool = False, b_of: int | None = None
    ) -> RowScores:
        """Return psi = b r / (1 - l) + a s, or b r, as the covariance asks; see `Regressed`."""
        b_of = method if b_of is None else b_of
        left_out = covariance.left_out(self.rows, b_of)
        return partial(self._stream, method, b_of, covariance.leave_out, with_terms, left_out)

    def _stream(
        self,
        method: int,
        b_of: int,
        leave_out: bool,
        with_terms: bool,
        left_out: Floats | None,
        keep: Bools | None,
    ) -> Iterator[Scores]:
        """Yield the scores of the rows whose ids `keep` marks, chunk by chunk."""
        local_fit = self.local_fit
        step = self.rows.step
        blocks = self.blocks
        cell = self.rows.cell
        pseudo = local_fit.response.fits[method].pseudo_outcome
        below = 0.0
        done = 0
        cdf_fit = self._cdf_fit(method) if leave_out else None
        for chunk in blocks.chunks:
            part = step.regressors(cell, chunk.rows)
            ids = cell.ids[chunk.rows]
            weights = step.row_weights(part)
            own: Bools | slice = slice(None)
            kept = np.arange(len(ids))
            inside = part
            places = part.rows
            if keep is not None:
                kept = np.flatnonzero(keep[ids])
                own = keep[ids[part.rows]]
                inside = part.of(own)
                places = np.searchsorted(kept, inside.rows)
            if with_terms or (leave_out and left_out is None):
                inflation = step.inflation(inside)[method]
            if left_out is None:
                first = weights[b_of, own] * (inflation if leave_out else 1)
            else:
                first = left_out[done : done + len(part.rows)][own]
                done = done + len(part.rows)
            features = local_fit.response.features(chunk)(inside.rows)
            features = np.concatenate([features, inside.basis[:1]])
            outcomes = np.empty((len(pseudo), len(inside.rows)))
            for block, span in chunk.split(inside.rows):
                outcomes[:, span] = pseudo[:, block] @ features[:, span]
            residuals = step.residuals(inside, outcomes, local_fit.beta[method])
            values = np.zeros((len(pseudo), len(kept)))
            terms = np.zeros_like(values) if with_terms else None
            values[:, places] = residuals * first
            if terms is not None:
                terms[:, places] = residuals**2 * (inside.weight * inflation)
            if cdf_fit is not None:
                b = np.zeros(len(ids))
                b[part.rows] = weights[method]
                cdf = below + rank_sums(b, cell, chunk.rows)[: len(b)] + cell.each(b, chunk.rows)
                below += b.sum()
                rows = chunk.rows.start + kept
                in_step_2 = local_fit.response.powers(chunk, 0)[0, kept]
                self._add_second_term(values, rows, method, in_step_2, cdf[kept], cdf_fit)
            yield Scores(self.entries, ids[kept], values, terms)

    def _cdf_fit(self, method: int) -> Floats:
        """Return the coefficients of step 2's fits to Fhat; shape (grid, p + 1)."""
        inverse = self.local_fit.response.fits[method].inverse.swapaxes(0, 1)
        response = self.local_fit.response
        columns = [response.pseudo_outcome(row, float(k == 0)) for k, row in enumerate(inverse)]
        return np.einsum("kgbf,bf->gk", np.array(columns), self.local_fit.weighted[method])

    def _add_second_term(
        self, values: Floats, places: Ints, method: int, weights: Floats, cdf: Floats, fit: Floats
    ) -> None:
        """Add a s for the rows at `places`; s is the residual of their Fhat from step 2's `fit`."""
        response = self.local_fit.response
        y = self.rows.cell.y[places]
        windows = response.windows
        polynomial = self.local_fit.response.fits[method].polynomial
        low, high = np.searchsorted(places, [windows.low, windows.high])
        for g in np.flatnonzero(high > low):
            rows = slice(low[g], high[g])
            v = (y[rows] - response.centre[g]) / response.half_width[g]
            a = response.kernel.shape((y[rows] - windows.grid[g]) / windows.bandwidth[g])
            a *= weights[rows] * polyval(v, polynomial[g])
            values[g, rows] += a * (cdf[rows] - polyval(v, fit[g]))


def side_by_side(streams: Sequence[Iterator[Scores]]) -> Iterator[Scores]:
    """Join streams that run through the same rows in step, as those of one cell's local fits do."""
    for chunks in zip(*streams, strict=True):
        entries, values = zip(*((chunk.entries, chunk.values) for chunk in chunks), strict=True)
        terms = [chunk.terms for chunk in chunks if chunk.terms is not None]
        joined = np.concatenate(terms) if terms else None
        yield Scores(np.concatenate(entries), chunks[0].ids, np.concatenate(values), joined)


def by_identity(rows: RowScores, size: int, n: int, keep: Bools | None) -> Iterator[Scores]:
    """Join the scores that each of n rows has in several streams, for a span of ids at a time."""
    step = max(_JOINED, _JOINED_PER_ROW * n) // size + 1
    for start in range(0, n, step):
        marked = np.zeros(n, dtype=bool)
        joined = None
        marked[start : start + step] = True if keep is None else keep[start : start + step]
        ids = np.flatnonzero(marked)
        place = np.cumsum(marked) - 1
        for chunk in rows(None if marked.all() else marked):
            if joined is None:
                joined = np.zeros((1 + (chunk.terms is not None), len(ids), size))
            for layer, values in zip(joined, (chunk.values, chunk.terms), strict=False):
                layer[np.ix_(place[chunk.ids], chunk.entries)] = np.asarray(values).T
        if joined is None:
            continue
        for first in range(0, len(ids), CHUNK):
            some = slice(first, first + CHUNK)
            yield Scores(np.arange(size), ids[some], *joined.swapaxes(1, 2)[..., some].copy())
