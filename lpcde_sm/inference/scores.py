"""Each row's score, streamed in chunks so that no array spans all rows and all results."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts
from lpcde_sm.smoothing.blocks import Chunk, rank_sums
from lpcde_sm.smoothing.patch import Patch
from lpcde_sm.smoothing.smoother import Smoother

#: Patches with the result rows that they fill, by cell. Those of a cell share its chunks.
Fitted = dict[Cell, list[tuple[Ints, Patch]]]


@dataclass(frozen=True)
class ScoreChunk:
    """Scores of some independent units: rows of the sample, or clusters.

    Attributes
    ----------
    rows : ndarray
        The result rows that these units bear on.
    scores : ndarray, shape (rows, units)
    spread : ndarray or None
        Each unit's term in the plug-in variance; None if that is the squared score.
    """

    rows: Ints
    scores: Floats
    spread: Floats | None


class _PatchScores:
    """One patch's scores at one order. Chunks must be visited in order."""

    def __init__(self, patch: Patch, smoother: Smoother, order: int, plugin: bool) -> None:
        self.patch, self.smoother, self.order, self.plugin = patch, smoother, order, plugin
        self.fit = fit = patch.fits[order]
        self.below = 0.0
        if not plugin:  # The step-2 fits of Fhat itself, whose residuals make the second term.
            columns = [
                patch.response.pseudo_outcome(fit.inverse[:, k], float(k == 0))
                for k in range(fit.inverse.shape[1])
            ]
            self.cdf_fit = np.einsum("kgbf,bf->gk", np.array(columns), patch.weighted[order])

    def fill(self, index: int, scores: Floats, spread: Floats | None) -> None:
        step, blocks = self.patch.covariates, self.patch.response.blocks
        chunk = blocks.chunks[index]
        part = step.regressors(blocks.cell, chunk.rows)
        powers = blocks.powers(chunk, self.fit.pseudo_outcome.shape[2] - 2, part.rows)
        right = np.concatenate([blocks.running(chunk, powers).at(part.rows), part.basis[:1]])
        residual = np.empty((len(scores), len(part.rows)))
        for block, span in chunk.split(part.rows):
            residual[:, span] = self.fit.pseudo_outcome[:, block] @ right[:, span]
        residual = step.residuals(part, residual, self.patch.beta[self.order])
        b, inflation = step.row_weights(part)[self.order], step.inflation(part)[self.order]
        scores[:, part.rows] = residual * (b if self.plugin else b * inflation)
        if spread is not None:
            spread[:, part.rows] = residual**2 * (part.weight * inflation)
        if not self.plugin:
            dense = np.zeros(scores.shape[1])
            dense[part.rows] = b
            self._add_second_term(chunk, dense, powers[0], scores)

    def _add_second_term(self, chunk: Chunk, b: Floats, weights: Floats, scores: Floats) -> None:
        response = self.patch.response
        cell, windows = response.blocks.cell, response.windows
        y = cell.y[chunk.rows]
        cdf = self.below + rank_sums(b, y if cell.tied else None)[: len(y)] + b
        self.below += b.sum()
        low = np.maximum(windows.low - chunk.rows.start, 0)
        high = np.minimum(windows.high - chunk.rows.start, len(y))
        for g in np.flatnonzero(high > low):
            rows = slice(low[g], high[g])
            v = (y[rows] - response.centre[g]) / response.half_width[g]
            a = self.smoother.kernel_function.shape(
                (y[rows] - windows.grid[g]) / windows.bandwidth[g]
            )
            a *= weights[rows] * polyval(v, self.fit.polynomial[g])
            scores[g, rows] += a * (cdf[rows] - polyval(v, self.cdf_fit[g]))


def _by_row(
    cell: Cell,
    patches: Sequence[tuple[Ints, Patch]],
    smoother: Smoother,
    order: int,
    plugin: bool,
    with_spread: bool,
) -> Iterator[tuple[slice, ScoreChunk]]:
    rows = np.concatenate([rows for rows, _ in patches])
    stops = np.cumsum([len(rows) for rows, _ in patches])
    sources = [_PatchScores(patch, smoother, order, plugin) for _, patch in patches]
    for index, chunk in enumerate(patches[0][1].response.blocks.chunks):
        scores = np.zeros((len(rows), chunk.edges[-1]))
        spread = np.zeros_like(scores) if plugin and with_spread else None
        for source, start, stop in zip(sources, [0, *stops], stops, strict=False):
            source.fill(index, scores[start:stop], None if spread is None else spread[start:stop])
        yield chunk.rows, ScoreChunk(rows, scores, spread)


def stream(
    fitted: Fitted, smoother: Smoother, order: int, cov_type: str, with_spread: bool = False
) -> Iterator[ScoreChunk]:
    """Yield the scores of the conventional (0) or the RBC (1) estimates.

    The plug-in takes the first score term alone. The others take both, with the first over
    one minus the leverage, which is what leaving a row out does to step 1.
    """
    chunks = (
        (cell, *item)
        for cell, patches in fitted.items()
        for item in _by_row(cell, patches, smoother, order, cov_type == "plugin", with_spread)
    )
    if cov_type != "cluster":
        yield from (chunk for _, _, chunk in chunks)
        return
    rows = np.sort(np.concatenate([rows for patches in fitted.values() for rows, _ in patches]))
    n_clusters = max(int(cell.groups.max()) + 1 for cell in fitted if cell.groups is not None)
    totals = np.zeros((n_clusters, len(rows)))
    for cell, span, chunk in chunks:
        assert cell.groups is not None
        by_cluster = np.argsort(cell.groups[span], kind="stable")
        groups = cell.groups[span][by_cluster]
        starts = run_starts(groups)[:-1]
        sums = np.add.reduceat(chunk.scores.take(by_cluster, axis=1), starts, axis=1)
        totals[np.ix_(groups[starts], np.searchsorted(rows, chunk.rows))] += sums.T
    for start in range(0, n_clusters, 4096):
        yield ScoreChunk(rows, totals[start : start + 4096].T, None)


def gram_matrix(chunks: Iterator[ScoreChunk], size: int) -> Floats:
    """Sum the outer products of the scores."""
    gram = np.zeros((size, size))
    for chunk in chunks:
        gram[np.ix_(chunk.rows, chunk.rows)] += chunk.scores @ chunk.scores.T
    return gram
