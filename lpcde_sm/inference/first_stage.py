"""The first stage's error in the conventional estimate: equation (18) of docs/method.md.

The RBC fit spans the first stage's terms, so its own scores carry that error. The conventional
fit pools the aligned rows, and its scores need a term for it.
"""

from dataclasses import replace

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.inference.covariances import Covariance, Linearised, Regressed, RowScores, Scores
from lpcde_sm.inference.population import AveragedScores
from lpcde_sm.sample.stage import Stage


def _errors(stage: Stage, b: Floats) -> Floats:
    """Return how each row shifts the pooled rows, in units of e, and widens them; (2, n)."""
    assert stage.influence is not None
    pulls, inverses, scales = stage.influence
    pooled = np.array([b / scales, b])
    units = np.array([[stage.unit], [1.0]])
    gaps = np.append(1.0, stage.at) / units
    gaps -= np.column_stack([pooled.sum(axis=1), pooled @ stage.regressors.T])
    coef = np.einsum("sij,sj->si", inverses, gaps)
    return (coef[:, :1] + coef[:, 1:] @ stage.regressors) * pulls


class AlignedScores:
    """Estimates from aligned rows, whose conventional scores allow for the first stage."""

    def __init__(self, plain: Regressed, stage: Stage) -> None:
        self.plain, self.rows, self.value = plain, plain.rows, plain.value
        self.pooled = plain.pooled.copy()
        self.sensitivity = None if stage.influence is None else plain.sensitivity()
        if self.sensitivity is None:  # The RBC fit's weights stand in, which errs on the safe side.
            self.pooled[0] *= plain.sum_b2[1] / (plain.sum_b2[0] or 1.0)
            return
        cell = self.rows.cell
        inside, weights = self.rows.weights()
        b = np.zeros(len(cell))
        b[inside] = weights[0]
        errors = _errors(stage, b)
        gram = cell.each(errors) @ errors.T
        self.pooled[0] += np.einsum("gi,ij,gj->g", self.sensitivity, gram, self.sensitivity)
        self.errors_by_id = np.zeros((2, cell.ids.max() + 1))
        self.errors_by_id[:, cell.ids] = errors

    def plug_in(self) -> Floats:
        """Return equation (5)'s variance, and the first stage's."""
        return self.pooled

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return the rows' scores, with their effects through the first stage."""
        if method or self.sensitivity is None:
            return self.plain.scores(method, covariance, with_terms, b_of=1)
        rows = self.plain.scores(method, covariance, with_terms)
        return lambda keep: map(self._with_errors, rows(keep))

    def _with_errors(self, chunk: Scores) -> Scores:
        effects = self.sensitivity @ self.errors_by_id[:, chunk.ids]
        return replace(chunk, values=chunk.values + effects)


def with_stage(plain: Regressed) -> Linearised:
    """Return estimates whose scores allow for their rows' first stage or population, if any."""
    stage = plain.rows.cell.stage
    if stage and stage.population:
        return AveragedScores(plain, stage.population)
    has_conventional = len(plain.rows.step.ok) > 1
    return AlignedScores(plain, stage) if stage and has_conventional else plain
