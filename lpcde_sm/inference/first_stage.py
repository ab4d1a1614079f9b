"""The first stage's error in the conventional estimate: equation (18) of docs/method.md.

The RBC fit spans the first stage's terms, so its own scores carry that error. The conventional
fit pools the aligned rows, and its scores need a term for it.
"""

from dataclasses import replace

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.stage import Stage
from lpcde_sm.inference.covariances import Covariance, Linearised, Regressed, RowScores, Scores
from lpcde_sm.inference.population import AveragedScores, population_of
from lpcde_sm.inference.scores import PatchScores
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.patch import Patch, fit_patches
from lpcde_sm.smoothing.plan import Job
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.spanning import Spanning
from lpcde_sm.smoothing.windows import ResponseWindows

#: The estimate's slope in y is a difference over this share of a bandwidth on each side.
_STEP = 0.25


def _sensitivity(plain: Regressed, windows: ResponseWindows, smoother: Smoother) -> Floats:
    """Return how the estimates change as the rows shift by e's unit, and widen; (grid, 2)."""
    cell, weighting, mu = plain.cell, plain.step.weighting, smoother.mu
    assert cell.stage is not None and isinstance(weighting, Spanning)
    grid, frame, hy = windows.grid, cell.stage.frame, windows.bandwidth
    h = np.maximum(hy, _STEP * cell.support.width / len(cell) ** 0.25) if mu == 0 else hy
    points = (grid + np.outer([-_STEP, _STEP], h)).clip(cell.support.low, cell.support.high)
    job = Job(points.ravel(), np.tile(hy, 2), [weighting.inner])
    values = (
        fit_patches(
            replace(cell, stage=None),
            replace(smoother, p_rbc=smoother.p, q_rbc=smoother.q),
            job,
            "off",
        )[0]
        .estimate[0]
        .reshape(2, -1)
    )

    def slope(pair: Floats) -> Floats:
        return np.divide(
            pair[1] - pair[0],
            points[1] - points[0],
            out=np.zeros_like(pair[0]),
            where=points[1] > points[0],
        )

    def moves(y: Floats) -> Floats:
        return frame.slope(y) * np.array([np.ones(len(y)), np.nan_to_num(frame.to_e(y), neginf=0)])

    stretch = slope(np.array([moves(points[0]), moves(points[1])]))
    return -np.nan_to_num(slope(values) * moves(grid) + mu * plain.value[0] * stretch).T


def _errors(stage: Stage, b: Floats) -> Floats:
    """Return how each row shifts the pooled rows, in units of e, and widens them; (2, n)."""
    assert stage.influence is not None
    pulls, inverses, scales = stage.influence
    pooled, units = np.array([b / scales, b]), np.array([[stage.unit], [1.0]])
    gaps = np.append(1.0, stage.at) / units
    gaps -= np.column_stack([pooled.sum(axis=1), pooled @ stage.regressors.T])
    coef = np.einsum("sij,sj->si", inverses, gaps)
    return (coef[:, :1] + coef[:, 1:] @ stage.regressors) * pulls


class AlignedScores:
    """Estimates from aligned rows, whose conventional scores allow for the first stage."""

    def __init__(self, plain: Regressed, windows: ResponseWindows, smoother: Smoother) -> None:
        self.plain, self.cell, self.step = plain, plain.cell, plain.step
        cell, stage = self.cell, self.cell.stage
        assert stage is not None
        self.linearised, self.pooled = stage.influence is not None, plain.pooled.copy()
        if not self.linearised:  # Then the RBC fit's weights stand in, which errs on the safe side.
            self.pooled[0] *= plain.sum_b2[1] / (plain.sum_b2[0] or 1.0)
            return
        b = np.zeros(len(cell))
        for start in range(0, len(cell), CHUNK):
            part = self.step.regressors(cell, slice(start, start + CHUNK))
            b[start + part.rows] = self.step.row_weights(part)[0]
        self.sensitivity, errors = _sensitivity(plain, windows, smoother), _errors(stage, b)
        gram = cell.each(errors) @ errors.T
        self.pooled[0] += np.einsum("gi,ij,gj->g", self.sensitivity, gram, self.sensitivity)
        self.errors_by_id = np.zeros((2, cell.ids.max() + 1))
        self.errors_by_id[:, cell.ids] = errors

    def plug_in(self) -> Floats:
        """Return equation (5)'s variance, and the first stage's."""
        return self.pooled

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return the rows' scores, with their effects through the first stage."""
        if method or not self.linearised:
            return self.plain.scores(method, covariance, with_terms, b_of=1)
        rows = self.plain.scores(method, covariance, with_terms)
        return lambda keep: map(self._with_errors, rows(keep))

    def _with_errors(self, chunk: Scores) -> Scores:
        effects = self.sensitivity @ self.errors_by_id[:, chunk.ids]
        return replace(chunk, values=chunk.values + effects)


def with_stage(plain: Regressed, windows: ResponseWindows, smoother: Smoother) -> Linearised:
    """Return estimates whose scores allow for their cell's first stage or population, if any."""
    if population := population_of(plain.cell):
        return AveragedScores(plain, population)
    return plain if plain.cell.stage is None else AlignedScores(plain, windows, smoother)


def scores_of(patch: Patch, entries: Ints, smoother: Smoother) -> Linearised:
    """Return a patch as a covariance sees it."""
    return with_stage(PatchScores(patch, entries), patch.response.windows, smoother)
