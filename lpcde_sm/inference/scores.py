"""The scores of curves, equation (4), streamed so that no array spans all rows and all entries."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.inference.covariances import Scores
from lpcde_sm.smoothing.blocks import Chunk, rank_sums
from lpcde_sm.smoothing.patch import Patch


class PatchScores:
    """A patch, as a covariance sees it; `entries` are its places in the result."""

    def __init__(self, patch: Patch, entries: Ints) -> None:
        self.patch, self.entries, self.blocks = patch, entries, patch.response.blocks
        self.cell, self.step, self.pooled = self.blocks.cell, patch.covariates, patch.variance

    def scores(self, method: int, leave_out: bool, with_terms: bool = False) -> Iterator[Scores]:
        """Yield psi = b r / (1 - l) + a s if `leave_out`, and otherwise b r; (grid, rows).

        `with_terms` adds each row's L r^2 / (1 - l), its term in equation (5).
        """
        patch, step, blocks = self.patch, self.step, self.blocks
        pseudo, below = patch.fits[method].pseudo_outcome, 0.0
        cdf_fit = self._cdf_fit(method) if leave_out else None
        for chunk in blocks.chunks:
            part = step.regressors(self.cell, chunk.rows)
            powers = blocks.powers(chunk, pseudo.shape[2] - 2, part.rows)
            features = np.concatenate([blocks.running(chunk, powers).at(part.rows), part.basis[:1]])
            outcomes = np.empty((len(pseudo), len(part.rows)))
            for block, span in chunk.split(part.rows):
                outcomes[:, span] = pseudo[:, block] @ features[:, span]
            residuals = step.residuals(part, outcomes, patch.beta[method])
            weights, inflation = step.row_weights(part), step.inflation(part)[method]
            b, first = weights[method], self._row_weights(weights, method)
            values = np.zeros((len(pseudo), chunk.edges[-1]))
            terms = np.zeros_like(values) if with_terms else None
            values[:, part.rows] = residuals * (first * inflation if leave_out else first)
            if terms is not None:
                terms[:, part.rows] = residuals**2 * (part.weight * inflation)
            if cdf_fit is not None:
                y, every_b = self.cell.y[chunk.rows], np.zeros(chunk.edges[-1])
                every_b[part.rows] = b
                cdf = below + rank_sums(every_b, y if self.cell.tied else None)[: len(y)] + every_b
                below += b.sum()
                self._add_second_term(values, chunk, method, powers[0], cdf, cdf_fit)
            yield Scores(self.entries, self.cell.ids[chunk.rows], values, terms)

    def _row_weights(self, b: Floats, method: int) -> Floats:
        """Return the weights of a method's residuals, from both methods' b."""
        return b[method]

    def _cdf_fit(self, method: int) -> Floats:
        """Return the coefficients of step 2's fits to Fhat; shape (grid, p + 1)."""
        inverse, response = self.patch.fits[method].inverse.swapaxes(0, 1), self.patch.response
        columns = [response.pseudo_outcome(row, float(k == 0)) for k, row in enumerate(inverse)]
        return np.einsum("kgbf,bf->gk", np.array(columns), self.patch.weighted[method])

    def _add_second_term(
        self, values: Floats, chunk: Chunk, method: int, weights: Floats, cdf: Floats, fit: Floats
    ) -> None:
        """Add a s, where s is the residual of the rows' Fhat, `cdf`, from step 2's `fit`."""
        response, y = self.patch.response, self.cell.y[chunk.rows]
        windows, polynomial = response.windows, self.patch.fits[method].polynomial
        low = np.maximum(windows.low - chunk.rows.start, 0)
        high = np.minimum(windows.high - chunk.rows.start, len(y))
        for g in np.flatnonzero(high > low):
            rows = slice(low[g], high[g])
            v = (y[rows] - response.centre[g]) / response.half_width[g]
            a = response.kernel.shape((y[rows] - windows.grid[g]) / windows.bandwidth[g])
            a *= weights[rows] * polyval(v, polynomial[g])
            values[g, rows] += a * (cdf[rows] - polyval(v, fit[g]))


def side_by_side(streams: Sequence[Iterator[Scores]]) -> Iterator[Scores]:
    """Join streams that run through the same rows in step, as those of one cell's patches do."""
    for chunks in zip(*streams, strict=True):
        entries, values = zip(*((chunk.entries, chunk.values) for chunk in chunks), strict=True)
        terms = [chunk.terms for chunk in chunks if chunk.terms is not None]
        joined = np.concatenate(terms) if terms else None
        yield Scores(np.concatenate(entries), chunks[0].ids, np.concatenate(values), joined)


def by_identity(chunks: Iterator[Scores], size: int) -> Iterator[Scores]:
    """Join each row's scores from cells that hold the same rows in different sequences."""
    held = list(chunks)
    ids = np.unique(np.concatenate([chunk.ids for chunk in held]))
    joined = np.zeros((1 + (held[0].terms is not None), size, len(ids)))
    for chunk in held:
        for layer, values in zip(joined, (chunk.values, chunk.terms), strict=False):
            layer[np.ix_(chunk.entries, np.searchsorted(ids, chunk.ids))] = values
    yield Scores(np.arange(size), ids, *joined)
