"""The first stage's error in the conventional estimate: equation (18) of docs/method.md.

The RBC fit spans the first stage's terms, so its own scores carry that error. The conventional
fit pools the aligned rows, and its scores need a term for it.
"""

from dataclasses import replace

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.stage import Stage
from lpcde_sm.inference.population import AveragedScores, population_of
from lpcde_sm.inference.scores import PatchScores
from lpcde_sm.smoothing.patch import Patch, fit_patches
from lpcde_sm.smoothing.plan import Job
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.spanning import Spanning

#: The estimate's slope in y is a difference over this share of a bandwidth on each side.
_STEP = 0.25


def _sensitivity(patch: Patch, smoother: Smoother) -> Floats:
    """Return how the estimates change as the rows shift by e's unit, and widen; (grid, 2)."""
    cell, windows, mu = patch.response.blocks.cell, patch.response.windows, smoother.mu
    weighting = patch.covariates.weighting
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
    return -np.nan_to_num(slope(values) * moves(grid) + mu * patch.estimate[0] * stretch).T


def _errors(stage: Stage, b: Floats) -> Floats:
    """Return how each row shifts the pooled rows, in units of e, and widens them; (2, n)."""
    assert stage.influence is not None
    pulls, inverses, scales = stage.influence
    pooled, units = np.array([b / scales, b]), np.array([[stage.unit], [1.0]])
    gaps = np.append(1.0, stage.at) / units
    gaps -= np.column_stack([pooled.sum(axis=1), pooled @ stage.regressors.T])
    coef = np.einsum("sij,sj->si", inverses, gaps)
    return (coef[:, :1] + coef[:, 1:] @ stage.regressors) * pulls


class AlignedScores(PatchScores):
    """A patch of aligned rows, as a covariance sees it."""

    def __init__(self, patch: Patch, entries: Ints, smoother: Smoother) -> None:
        super().__init__(patch, entries)
        stage = self.cell.stage
        assert stage is not None
        self.linearised, self.pooled = stage.influence is not None, self.pooled.copy()
        if not self.linearised:  # Then the RBC fit's weights stand in, which errs on the safe side.
            self.pooled[0] *= patch.sum_b2[1] / (patch.sum_b2[0] or 1.0)
            return
        b = np.zeros(len(self.cell))
        for chunk in self.blocks.chunks:
            part = self.step.regressors(self.cell, chunk.rows)
            b[chunk.rows.start + part.rows] = self.step.row_weights(part)[0]
        self.sensitivity, self.errors = _sensitivity(patch, smoother), _errors(stage, b)
        gram = self.cell.each(self.errors) @ self.errors.T
        self.pooled[0] += np.einsum("gi,ij,gj->g", self.sensitivity, gram, self.sensitivity)

    def _weighted_as(self, method: int) -> int:
        return method if self.linearised else 1

    def _add_first_stage(self, values: Floats, rows: Ints, method: int) -> None:
        if method == 0 and self.linearised:
            values += self.sensitivity @ self.errors[:, rows]


def scores_of(patch: Patch, entries: Ints, smoother: Smoother) -> PatchScores:
    """Return a patch's scores, which allow for a first stage or a population."""
    if population := population_of(patch.response.blocks.cell):
        return AveragedScores(patch, entries, population)
    aligned = patch.response.blocks.cell.stage is not None
    return AlignedScores(patch, entries, smoother) if aligned else PatchScores(patch, entries)
