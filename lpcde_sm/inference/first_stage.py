"""The first stage's error in an estimate from aligned rows: equation (18) of docs/method.md."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lpcde_sm._typing import Bools, Floats
from lpcde_sm.inference.covariances import (
    Covariance,
    Linearised,
    PluginCovariance,
    Regressed,
    RowScores,
    Scores,
)
from lpcde_sm.inference.population import AveragedScores
from lpcde_sm.sample.stage import Influence
from lpcde_sm.smoothing.blocks import CHUNK


def _errors(influence: Influence, unit: float, b: Floats) -> Floats:
    """Return how each row shifts the pooled rows, in units of e, and widens them; (2, n).

    `b` are the weights of all the model's rows, and `unit` is the fitted scale at the point.
    """
    pooled = np.array([b / influence.scales, b])
    gaps = np.append(1.0, influence.at) / np.array([[unit], [1.0]])
    gaps -= np.column_stack([pooled.sum(axis=1), pooled @ influence.terms.T])
    coef = np.einsum("sij,sj->si", influence.inverses, gaps)
    return (coef[:, :1] + coef[:, 1:] @ influence.terms) * influence.pulls


class AlignedScores:
    """Estimates from aligned rows, whose scores include each row's effect on the first stage."""

    def __init__(self, plain: Regressed, influence: Influence, unit: float) -> None:
        self.plain, self.rows, self.value = plain, plain.rows, plain.value
        self.pooled, self.counts = plain.pooled, influence.counts
        self.sensitivity = plain.sensitivity()
        inside, weights = self.rows.weights()
        b = np.zeros((len(weights), len(influence.scales)))
        b[:, self.rows.cell.ids[inside]] = weights
        self.errors = [_errors(influence, unit, own) for own in b]
        if influence.legacy:  # The last fit is the RBC one.
            self.errors[-1] *= 0

    def plug_in(self) -> Floats:
        """Return equation (5)'s variance, and what the first stage adds."""
        variances = self.plain.plug_in().copy()
        for method, errors in enumerate(self.errors):
            each = errors if self.counts is None else errors / self.counts
            added = np.einsum("gi,ij,gj->g", self.sensitivity, each @ errors.T, self.sensitivity)
            # The rows in the window move the first stage too, so the two errors are correlated.
            for chunk in self.plain.scores(method, PluginCovariance())(None):
                added += 2 * ((chunk.values @ each[:, chunk.ids].T) * self.sensitivity).sum(axis=1)
            variances[method] += added.clip(0)
        return variances

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return the scores of the cell's rows, and then of the model's other rows."""
        rows = self.plain.scores(method, covariance, with_terms)
        return partial(self._stream, rows, self.errors[method], with_terms)

    def _stream(
        self, rows: RowScores, errors: Floats, with_terms: bool, keep: Bools | None
    ) -> Iterator[Scores]:
        for chunk in rows(keep):
            yield replace(chunk, values=chunk.values + self.sensitivity @ errors[:, chunk.ids])
        outside = np.ones(errors.shape[1], dtype=bool) if keep is None else keep.copy()
        outside[self.rows.cell.ids] = False
        others = np.flatnonzero(outside)
        for start in range(0, len(others), CHUNK):
            ids = others[start : start + CHUNK]
            values = self.sensitivity @ errors[:, ids]
            yield Scores(self.plain.entries, ids, values, 0 * values if with_terms else None)


class SpannedScores:
    """Estimates by both methods, where equation (18) is not at hand.

    The RBC fit then spans all the first stage's terms, so that its scores carry that error. Its
    weights stand in for the conventional fit's, which errs on the safe side.
    """

    def __init__(self, plain: Regressed) -> None:
        self.plain, self.rows, self.value = plain, plain.rows, plain.value
        self.pooled = plain.pooled.copy()
        self.pooled[0] *= plain.sum_b2[1] / (plain.sum_b2[0] or 1.0)

    def plug_in(self) -> Floats:
        """Return equation (5)'s variance."""
        return self.pooled

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return the rows' scores, with the RBC fit's weights."""
        return self.plain.scores(method, covariance, with_terms, b_of=1)


def with_stage(plain: Regressed) -> Linearised:
    """Return estimates whose scores allow for their rows' first stage or population, if any."""
    stage = plain.rows.cell.stage
    if stage is None:
        return plain
    if stage.population:
        return AveragedScores(plain, stage.population)
    if stage.influence:
        return AlignedScores(plain, stage.influence, stage.unit)
    return SpannedScores(plain) if len(plain.value) > 1 else plain
