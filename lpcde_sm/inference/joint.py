"""How the estimates vary together: covariances, and the units that sway them most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.inference.scores import Fitted, ScoreChunk, gram_matrix, stream
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.patch import fit_patches
from lpcde_sm.smoothing.plan import Curve, plan
from lpcde_sm.smoothing.smoother import Smoother

#: The most rows that a full covariance matrix may have.
MAX_FULL_ROWS = 5000
#: Scores held in memory at a time.
_MAX_ENTRIES = 1 << 23


@dataclass(frozen=True)
class Influence:
    """The most influential units; both arrays have shape (rows, units).

    Attributes
    ----------
    scores : ndarray
        Scaled so that the squares would sum to one over all units.
    spread : ndarray or None
        Each unit's share of the variance estimate; None if that is its squared score.
    """

    scores: Floats
    spread: Floats | None


class Joint(Protocol):
    """The joint law of some rows. `order` is 0 for conventional and 1 for RBC."""

    se: Floats

    def correlation(self, order: int) -> Floats:
        """Return the correlation matrix, with zeros for rows that have no standard error."""

    def influence(self, order: int) -> Influence:
        """Return what the bootstrap resamples."""


def _reciprocal(values: Floats) -> Floats:
    """Return ``1 / values``, and zero where they are zero or NaN."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


class CurveLaw:
    """The joint law of whole curves, worked out from the sample when first needed.

    Parameters
    ----------
    curves : sequence of Curve
    smoother : Smoother
    cov_type : str
    se : ndarray, shape (2, rows)
    gram : ndarray, shape (2, rows, rows), optional
        The scores' Gram matrices, if already known.
    """

    def __init__(
        self,
        curves: Sequence[Curve],
        smoother: Smoother,
        cov_type: str,
        se: Floats,
        gram: Floats | None = None,
    ) -> None:
        self.curves, self.smoother, self.cov_type, self.se = curves, smoother, cov_type, se
        self._gram = {} if gram is None else dict(enumerate(gram))
        self._influence: dict[int, Influence] = {}

    def of_curves(self, which: Sequence[int]) -> "CurveLaw":
        """Return the law of some of the curves."""
        if list(which) == list(range(len(self.curves))):
            return self
        se = self.se.reshape(2, len(self.curves), -1)[:, list(which)].reshape(2, -1)
        return CurveLaw([self.curves[k] for k in which], self.smoother, self.cov_type, se)

    def _scores(self, order: int, with_spread: bool = False) -> Iterator[ScoreChunk]:
        smoother, size = self.smoother, min(CHUNK, _MAX_ENTRIES // self.se.shape[1])
        fitted: Fitted = {}
        for cell, job in plan(self.curves, smoother):
            patches = fit_patches(cell, smoother, job, "off", size)
            fitted.setdefault(cell, []).extend(zip(job.entries, patches, strict=True))
        return stream(fitted, smoother, order, self.cov_type, with_spread)

    def _unit(self, order: int) -> Floats:
        """Return what scales each row's scores to a norm of one."""
        if order not in self._gram:
            self._gram[order] = gram_matrix(self._scores(order), self.se.shape[1])
        return _reciprocal(np.sqrt(np.diag(self._gram[order]).clip(0))) * np.isfinite(
            self.se[order]
        )

    def correlation(self, order: int) -> Floats:
        """Return the scores' correlation matrix."""
        unit = self._unit(order)
        correlation = self._gram[order] * np.outer(unit, unit)
        correlation = (correlation + correlation.T) / 2
        np.fill_diagonal(correlation, np.isfinite(self.se[order]))
        return correlation

    def influence(self, order: int) -> Influence:
        """Return the units with the largest standardised scores, the largest first."""
        if order not in self._influence:
            self._influence[order] = self._most_influential(order)
        return self._influence[order]

    def _most_influential(self, order: int) -> Influence:
        unit, size = self._unit(order), self.se.shape[1]
        plugin, most = self.cov_type == "plugin", min(600 * len(self.curves), 3000)
        kept, rank, total = np.zeros((1 + plugin, size, 0)), np.zeros(0), np.zeros(size)
        for chunk in self._scores(order, with_spread=True):
            scores = chunk.scores * unit[chunk.rows, None]
            layers, weight = [scores], scores**2
            sway = np.einsum("ru,ru->u", weight, weight)
            if chunk.spread is not None:
                layers.append(chunk.spread)
                total[chunk.rows] += chunk.spread.sum(axis=1)
            best = np.flatnonzero(sway > (rank[-1] if len(rank) == most else 0))
            best = best[np.argsort(-sway[best], kind="stable")[:most]]
            new = np.zeros((len(layers), size, len(best)))
            new[:, chunk.rows] = [layer[:, best] for layer in layers]
            rank = np.concatenate([rank, sway[best]])
            merged = np.argsort(-rank, kind="stable")[:most]
            kept, rank = np.concatenate([kept, new], axis=2)[..., merged], rank[merged]
        return Influence(kept[0], kept[1] * _reciprocal(total)[:, None] if plugin else None)


class DifferenceLaw:
    """The joint law of the first of two curves minus the second."""

    def __init__(self, pair: CurveLaw) -> None:
        self.pair = pair
        self._parts = np.nan_to_num(pair.se).reshape(2, 2, -1)
        variance = np.array([np.diag(self._covariance(order)) for order in (0, 1)])
        defined = np.isfinite(pair.se).reshape(2, 2, -1).all(axis=1)
        varies = variance > 1e-12 * (self._parts**2).sum(axis=1)
        self.se = np.sqrt(np.where(defined & varies, variance, np.nan))

    def _subtract(self, order: int, standardised: Floats) -> Floats:
        first, second = np.split(standardised * self._parts[order].reshape(-1, 1), 2)
        return first - second

    def _covariance(self, order: int) -> Floats:
        return self._subtract(order, self._subtract(order, self.pair.correlation(order)).T)

    def correlation(self, order: int) -> Floats:
        """Return the differences' correlation matrix."""
        unit = _reciprocal(self.se[order])
        correlation = self._covariance(order) * np.outer(unit, unit)
        return (correlation + correlation.T) / 2

    def influence(self, order: int) -> Influence:
        """Return the pair's influential units, as they bear on the differences."""
        pair = self.pair.influence(order)
        scores = self._subtract(order, pair.scores) * _reciprocal(self.se[order])[:, None]
        if pair.spread is None:
            return Influence(scores, None)
        variances = self._parts[order] ** 2
        shares = (variances * _reciprocal(variances.sum(axis=0)))[..., None]
        return Influence(scores, (shares * pair.spread.reshape(2, len(scores), -1)).sum(axis=0))
