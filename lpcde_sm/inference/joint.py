"""How the entries vary together: their correlations, and the units that sway them most."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import sparse

from lpcde_sm._copying import Shared
from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.covariances import Covariance, Linearised, RowScores, Scores, Variances
from lpcde_sm.inference.first_stage import with_stage
from lpcde_sm.inference.population import population_of
from lpcde_sm.inference.scores import LocalFitScores, by_identity, side_by_side
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.plan import Curve, plan
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import fit_two_steps

#: The most entries that a full covariance may have: its matrix then takes 200 MB.
MAX_FULL_ENTRIES = 5000
#: Scores held in memory at a time: 16 MB.
_MAX_SCORES = 1 << 21
#: The bootstrap resamples this many units per curve, and at most in all. A window with more rows
#: than that is all but Gaussian.
_UNITS_PER_CURVE, _MAX_UNITS = 600, 3000
#: A combination with less than this share of its parts' variance has only rounding error.
_CANCELLED = 1e-12

Groups = list[list[Linearised]]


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
    """The joint distribution of some entries, with their `se` and its `dof`, (2, entries)."""

    se: Floats
    dof: Floats

    @property
    def resampled(self) -> "Joint":
        """The same, over the units that the bootstrap draws."""

    def correlation(self, method: int) -> Floats:
        """Return the correlation matrix, with zeros for entries that have no standard error."""

    def bootstrap_units(self, method: int) -> BootstrapUnits:
        """Return what the bootstrap resamples."""


class AtEntries:
    """Estimates at their places, `entries`, in a longer result."""

    def __init__(self, own: Linearised, entries: Ints) -> None:
        self.own, self.entries = own, entries
        self.rows, self.value, self.pooled = own.rows, own.value, own.pooled

    def plug_in(self) -> Floats:
        """Return their plug-in variance."""
        return self.own.plug_in()

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return their scores, with those places."""
        rows = self.own.scores(method, covariance, with_terms)
        return lambda keep: (replace(chunk, entries=self.entries) for chunk in rows(keep))


def _reciprocal(values: Floats) -> Floats:
    """Return ``1 / values``, and zero where they are zero or NaN."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def _correlation(gram: Floats, se: Floats) -> Floats:
    """Scale a Gram matrix to a diagonal of ones, or of zeros where `se` is NaN."""
    scale = _reciprocal(np.sqrt(np.diag(gram).clip(0))) * np.isfinite(se)
    correlation = (gram + gram.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(correlation, np.isfinite(se))
    return correlation


class JointScores(Shared):
    """Estimates whose scores are streamed from the sample when first needed.

    Parameters
    ----------
    groups : callable
        Takes a method to its estimates, as lists of those that run through the same rows in step.
        They are of that method alone, or of both.
    covariance : Covariance
    se, dof : ndarray, shape (methods, entries)
    n_curves : int
        How many curves the entries make.
    pooling : Covariance, optional
        The covariance whose units are streamed, if that is another.
    """

    def __init__(
        self,
        groups: Callable[[int], Groups],
        covariance: Covariance,
        se: Floats,
        dof: Floats,
        n_curves: int,
        pooling: Covariance | None = None,
    ) -> None:
        self.groups = groups
        self.covariance = covariance
        self.se = se
        self.dof = dof
        self.n_curves = n_curves
        self.pooling = pooling or covariance
        self._gram: dict[int, Floats] = {}
        self._units: dict[int, BootstrapUnits] = {}

    @staticmethod
    def of(curves: Sequence[Linearised], covariance: Covariance) -> "JointScores":
        """Return the joint distribution of equally many estimates from each of some curves."""
        found = [covariance.measure(one, full=False) for one in curves]
        se = np.sqrt(np.hstack([one.values for one in found]))
        dof = np.hstack([one.dof for one in found])
        places = np.split(np.arange(se.shape[1]), len(curves))
        groups: Groups = [[AtEntries(*pair)] for pair in zip(curves, places, strict=True)]
        return JointScores([groups, groups].__getitem__, covariance, se, dof, len(curves))

    @cached_property
    def resampled(self) -> "JointScores":
        """The same, over the units that the bootstrap draws."""
        pooling = self.covariance.resampled
        if pooling is self.pooling:
            return self
        return JointScores(self.groups, self.covariance, self.se, self.dof, self.n_curves, pooling)

    def rows(self, method: int, with_terms: bool = False) -> RowScores:
        """Return the rows' scores."""
        covariance = self.covariance
        size = self.se.shape[1]
        with_terms = with_terms and not covariance.leave_out
        estimates = self.groups(method)
        position = min(method, len(estimates[0][0].value) - 1)
        groups = [[p.scores(position, covariance, with_terms) for p in own] for own in estimates]
        cells = [own[0].rows.cell for own in estimates]

        def stream(keep: Bools | None) -> Iterator[Scores]:
            return (c for group in groups for c in side_by_side([each(keep) for each in group]))

        # Rows outside a cell have scores too if they are its population, or move its first stage.
        others = max(cell.stage.n_scored if cell.stage else 0 for cell in cells)
        apart = len({cell.ids.min() for cell in cells}) == len(cells) and not others
        if apart or len(cells) == 1 or self.pooling.sums_rows:
            return stream
        n = max(others, *(int(cell.ids.max()) + 1 for cell in cells))
        return partial(by_identity, stream, size, n)

    @one_thread()
    def _total(self, method: int, full: bool) -> Variances:
        size = self.se.shape[1]
        return self.pooling.total(self.pooling.units(self.rows(method), size), size, full)

    def standardiser(self, method: int) -> Floats:
        """Return what scales each entry's scores to a norm of one; shape (entries,)."""
        gram = self._gram.get(method)
        total = self._total(method, False).values if gram is None else np.diag(gram).clip(0)
        return _reciprocal(np.sqrt(total)) * np.isfinite(self.se[method])

    def correlation(self, method: int) -> Floats:
        """Return the scores' correlation matrix."""
        if method not in self._gram:
            gram = self._total(method, True).gram
            assert gram is not None
            self._gram[method] = gram
        return _correlation(self._gram[method], self.se[method])

    def bootstrap_units(self, method: int) -> BootstrapUnits:
        """Return the units with the largest sums of standardised scores to the fourth power."""
        if method in self._units:
            return self._units[method]
        scale = self.standardiser(method)
        size = self.se.shape[1]
        pooled = not self.covariance.leave_out
        most = min(_UNITS_PER_CURVE * self.n_curves, _MAX_UNITS)
        kept = np.zeros((1 + pooled, size, 0))
        rank = np.zeros(0)
        total = np.zeros(size)
        for chunk in self.pooling.units(self.rows(method, with_terms=True), size):
            scores = chunk.values * scale[chunk.entries, None]
            layers, squared = [scores], scores**2
            sway = np.einsum("eu,eu->u", squared, squared)
            if chunk.counts is not None:  # A sum of equal rows is left to the Gaussian part.
                sway *= chunk.counts == 1
            if chunk.terms is not None:
                layers.append(chunk.terms)
                total[chunk.entries] += chunk.terms.sum(axis=1)
            best = np.flatnonzero(sway > (rank[-1] if len(rank) == most else 0))
            best = best[np.argsort(-sway[best], kind="stable")[:most]]
            new = np.zeros((len(layers), size, len(best)))
            new[:, chunk.entries] = [layer[:, best] for layer in layers]
            rank = np.concatenate([rank, sway[best]])
            merged = np.argsort(-rank, kind="stable")[:most]
            kept = np.concatenate([kept, new], axis=2)[..., merged]
            rank = rank[merged]
        shares = kept[1] * _reciprocal(total)[:, None] if pooled else None
        return self._units.setdefault(method, BootstrapUnits(kept[0], shares))


class JointCurves(JointScores):
    """Whole curves. `gram` (2, entries, entries) are their scores' Gram matrices, if known."""

    def __init__(
        self,
        curves: Sequence[Curve],
        smoother: Smoother,
        covariance: Covariance,
        se: Floats,
        dof: Floats,
        gram: Floats | None = None,
    ) -> None:
        super().__init__(self._local_fits, covariance, se, dof, len(curves))
        self.curves, self.smoother = curves, smoother
        self._fitted: dict[int, Groups] = {}
        self._gram.update(() if gram is None else enumerate(gram))

    def of_curves(self, which: Sequence[int]) -> "JointCurves":
        """Return some of the curves."""
        if list(which) == list(range(len(self.curves))):
            return self
        both = np.reshape([self.se, self.dof], (2, 2, len(self.curves), -1))[:, :, list(which)]
        curves = [self.curves[k] for k in which]
        return JointCurves(curves, self.smoother, self.covariance, *both.reshape(2, 2, -1))

    def _local_fits(self, method: int) -> Groups:
        """Return a method's local fits, which are fitted again when first needed."""
        method *= self.smoother.rho != (1, 1)
        if method in self._fitted:
            return self._fitted[method]
        groups: dict[Hashable, list[Linearised]] = {}
        size = min(CHUNK, max(_MAX_SCORES // self.se.shape[1], CHUNK // 8))
        for cell, job in plan(self.curves, self.smoother, method):
            # Rows aligned to several points keep one sequence, and so one array of ids.
            key = id(cell.ids), cell.cuts(size).tobytes(), id(population_of(cell))
            local_fits = fit_two_steps(cell, self.smoother, job, "off", size)
            for local_fit, entries in zip(local_fits, job.entries, strict=True):
                scores = with_stage(LocalFitScores(local_fit, entries, self.smoother))
                groups.setdefault(key, []).append(scores)
        return self._fitted.setdefault(method, list(groups.values()))


class Combination:
    """A linear combination of curves on one grid: equation (8). A difference is (1, -1).

    Parameters
    ----------
    parts : JointScores
    coefficients : ndarray, shape (curves,) or (curves, grid)
    """

    def __init__(self, parts: JointScores, coefficients: Floats) -> None:
        self.parts, self.coefficients = parts, coefficients
        size = parts.se.shape[1] // len(coefficients)
        combine = sparse.hstack([sparse.diags(c * np.ones(size)) for c in coefficients], "csc")
        #: For each method, what takes the parts' standardised scores to the combination's.
        self._maps = [combine @ sparse.diags(se) for se in np.nan_to_num(parts.se)]
        pooling = parts.pooling
        found = [
            pooling.total(pooling.units(self._rows(k), size), size, True)
            for k in range(len(parts.se))
        ]
        self._gram = np.array([one.gram for one in found])
        variance, self.dof = np.array([[one.values, one.dof] for one in found]).swapaxes(0, 1)
        apart = (combine.power(2) @ parts.se.T**2).T  # NaN where any part has no variance.
        self.se = np.sqrt(np.where(variance > _CANCELLED * apart, variance, np.nan))

    def _rows(self, method: int) -> RowScores:
        matrix = self._maps[method] @ sparse.diags(self.parts.standardiser(method))
        rows = self.parts.rows(method)
        entries = np.arange(matrix.shape[0])
        return lambda keep: (
            replace(chunk, entries=entries, values=matrix[:, chunk.entries] @ chunk.values)
            for chunk in rows(keep)
        )

    @cached_property
    def resampled(self) -> "Combination":
        """The same combination, over the units that the bootstrap draws."""
        parts = self.parts.resampled
        return self if parts is self.parts else Combination(parts, self.coefficients)

    def correlation(self, method: int) -> Floats:
        """Return the correlation matrix of the combined scores."""
        return _correlation(self._gram[method], self.se[method])

    def bootstrap_units(self, method: int) -> BootstrapUnits:
        """Return the parts' units, with their shares averaged by each part's variance."""
        units = self.parts.bootstrap_units(method)
        matrix = self._maps[method]
        scores = matrix @ units.scores * _reciprocal(self.se[method])[:, None]
        if units.shares is None:
            return BootstrapUnits(scores, None)
        variances = matrix.power(2)
        total = variances @ np.ones((matrix.shape[1], 1))
        return BootstrapUnits(scores, variances @ units.shares * _reciprocal(total))
