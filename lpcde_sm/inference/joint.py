"""How the entries vary together: their correlations, and the units that sway them most."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from lpcde_sm._copying import Shared
from lpcde_sm._typing import Floats
from lpcde_sm.inference.covariances import Covariance, Scores, gram_matrix, squares
from lpcde_sm.inference.first_stage import scores_of
from lpcde_sm.inference.scores import PatchScores, by_identity, side_by_side
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.patch import fit_patches
from lpcde_sm.smoothing.plan import Curve, plan
from lpcde_sm.smoothing.smoother import Smoother

#: The most entries that a full covariance may have: its matrix then takes 200 MB.
MAX_FULL_ENTRIES = 5000
#: Scores held in memory at a time: 64 MB.
_MAX_SCORES = 1 << 23
#: The bootstrap resamples this many units per curve, and at most in all. A window with more rows
#: than that is all but Gaussian.
_UNITS_PER_CURVE, _MAX_UNITS = 600, 3000
#: A combination with less than this share of its parts' variance has only rounding error.
_CANCELLED = 1e-12


@dataclass(frozen=True)
class BootstrapUnits:
    """The most influential units; both arrays have shape (entries, units).

    Attributes
    ----------
    scores : ndarray
        Scaled so that the squares would sum to one over all units.
    shares : ndarray or None
        Each unit's share of the variance estimate; None if that is its squared score.
    """

    scores: Floats
    shares: Floats | None


class Joint(Protocol):
    """The joint distribution of some entries, whose standard errors `se` are (2, entries)."""

    se: Floats

    def correlation(self, method: int) -> Floats:
        """Return the correlation matrix, with zeros for entries that have no standard error."""

    def bootstrap_units(self, method: int) -> BootstrapUnits:
        """Return what the bootstrap resamples."""


def _reciprocal(values: Floats) -> Floats:
    """Return ``1 / values``, and zero where they are zero or NaN."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _correlation(gram: Floats, se: Floats) -> Floats:
    """Scale a Gram matrix to a diagonal of ones, or of zeros where `se` is NaN."""
    scale = _reciprocal(np.sqrt(np.diag(gram).clip(0))) * np.isfinite(se)
    correlation = (gram + gram.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(correlation, np.isfinite(se))
    return correlation


class JointCurves(Shared):
    """Whole curves, whose scores are streamed from the sample when first needed.

    Parameters
    ----------
    curves : sequence of Curve
    smoother : Smoother
    covariance : Covariance
    se : ndarray, shape (2, entries)
    gram : ndarray, shape (2, entries, entries), optional
        The scores' Gram matrices, if already known.
    """

    def __init__(
        self,
        curves: Sequence[Curve],
        smoother: Smoother,
        covariance: Covariance,
        se: Floats,
        gram: Floats | None = None,
    ) -> None:
        self.curves, self.smoother, self.covariance, self.se = curves, smoother, covariance, se
        self._gram = {} if gram is None else dict(enumerate(gram))
        self._units: dict[int, BootstrapUnits] = {}

    def of_curves(self, which: Sequence[int]) -> "JointCurves":
        """Return some of the curves."""
        if list(which) == list(range(len(self.curves))):
            return self
        se = self.se.reshape(2, len(self.curves), -1)[:, list(which)].reshape(2, -1)
        return JointCurves([self.curves[k] for k in which], self.smoother, self.covariance, se)

    @cached_property
    def _patches(self) -> list[list[PatchScores]]:
        """The patches, grouped so that those of a group run through the same rows in step."""
        groups: dict[tuple[int, bytes], list[PatchScores]] = {}
        size = min(CHUNK, _MAX_SCORES // self.se.shape[1])
        for cell, job in plan(self.curves, self.smoother):
            # Rows aligned to several sites keep one sequence, and so one array of ids.
            group = groups.setdefault((id(cell.ids), cell.cuts(size).tobytes()), [])
            fitted = zip(
                fit_patches(cell, self.smoother, job, "off", size), job.entries, strict=True
            )
            group += [scores_of(patch, entries, self.smoother) for patch, entries in fitted]
        return list(groups.values())

    def scores(self, method: int, with_terms: bool = False) -> Iterator[Scores]:
        """Yield the scores of the covariance's independent units."""
        leave_out, size = self.covariance.leave_out, self.se.shape[1]
        groups = (
            [patch.scores(method, leave_out, with_terms and not leave_out) for patch in patches]
            for patches in self._patches
        )
        rows: Iterator[Scores] = (chunk for streams in groups for chunk in side_by_side(streams))
        firsts = [patches[0].cell.ids.min() for patches in self._patches]
        return self.covariance.units(
            by_identity(rows, size) if len(set(firsts)) < len(firsts) else rows, size
        )

    def standardiser(self, method: int) -> Floats:
        """Return what scales each entry's scores to a norm of one; shape (entries,)."""
        gram, size = self._gram.get(method), self.se.shape[1]
        total = squares(self.scores(method), size) if gram is None else np.diag(gram).clip(0)
        return _reciprocal(np.sqrt(total)) * np.isfinite(self.se[method])

    def correlation(self, method: int) -> Floats:
        """Return the scores' correlation matrix."""
        if method not in self._gram:
            self._gram[method] = gram_matrix(self.scores(method), self.se.shape[1])
        return _correlation(self._gram[method], self.se[method])

    def bootstrap_units(self, method: int) -> BootstrapUnits:
        """Return the units with the largest sums of standardised scores to the fourth power."""
        if method in self._units:
            return self._units[method]
        scale, size = self.standardiser(method), self.se.shape[1]
        pooled = not self.covariance.leave_out
        most = min(_UNITS_PER_CURVE * len(self.curves), _MAX_UNITS)
        kept, rank, total = np.zeros((1 + pooled, size, 0)), np.zeros(0), np.zeros(size)
        for chunk in self.scores(method, with_terms=True):
            scores = chunk.values * scale[chunk.entries, None]
            layers, squared = [scores], scores**2
            sway = np.einsum("eu,eu->u", squared, squared)
            if chunk.terms is not None:
                layers.append(chunk.terms)
                total[chunk.entries] += chunk.terms.sum(axis=1)
            best = np.flatnonzero(sway > (rank[-1] if len(rank) == most else 0))
            best = best[np.argsort(-sway[best], kind="stable")[:most]]
            new = np.zeros((len(layers), size, len(best)))
            new[:, chunk.entries] = [layer[:, best] for layer in layers]
            rank = np.concatenate([rank, sway[best]])
            merged = np.argsort(-rank, kind="stable")[:most]
            kept, rank = np.concatenate([kept, new], axis=2)[..., merged], rank[merged]
        shares = kept[1] * _reciprocal(total)[:, None] if pooled else None
        return self._units.setdefault(method, BootstrapUnits(kept[0], shares))


class Combination:
    """A linear combination of curves on one grid: equation (8). A difference is (1, -1).

    Parameters
    ----------
    parts : JointCurves
    coefficients : ndarray, shape (curves,)
    """

    def __init__(self, parts: JointCurves, coefficients: Floats) -> None:
        self.parts, size = parts, parts.se.shape[1] // len(coefficients)
        combine = sparse.kron(coefficients[None], sparse.identity(size), "csc")
        #: For each method, what takes the parts' standardised scores to the combination's.
        self._maps = [combine @ sparse.diags(se) for se in np.nan_to_num(parts.se)]
        self._gram = [gram_matrix(self._scores(method), size) for method in (0, 1)]
        variance = np.einsum("mee->me", self._gram)
        apart = (combine.power(2) @ parts.se.T**2).T  # NaN where any part has no variance.
        self.se = np.sqrt(np.where(variance > _CANCELLED * apart, variance, np.nan))

    def _scores(self, method: int) -> Iterator[Scores]:
        matrix = self._maps[method] @ sparse.diags(self.parts.standardiser(method))
        for chunk in self.parts.scores(method):
            values = matrix[:, chunk.entries] @ chunk.values
            yield replace(chunk, entries=np.arange(len(values)), values=values)

    def correlation(self, method: int) -> Floats:
        """Return the correlation matrix of the combined scores."""
        return _correlation(self._gram[method], self.se[method])

    def bootstrap_units(self, method: int) -> BootstrapUnits:
        """Return the parts' units, with their shares averaged by each part's variance."""
        units, matrix = self.parts.bootstrap_units(method), self._maps[method]
        scores = matrix @ units.scores * _reciprocal(self.se[method])[:, None]
        if units.shares is None:
            return BootstrapUnits(scores, None)
        variances = matrix.power(2)
        total = variances @ np.ones((matrix.shape[1], 1))
        return BootstrapUnits(scores, variances @ units.shares * _reciprocal(total))
