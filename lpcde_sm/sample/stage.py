"""What a first stage leaves at one point: the way back to y, and what inference must allow for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpcde_sm._typing import Floats, Ints


class LocationScale(NamedTuple):
    """The map from e to y, where ``g(y) = location + scale * e``; for one row or many.

    g is the log if `log`, and otherwise ``knee * asinh(y / knee)``. That is y itself well within
    the knee, and like its log well beyond.
    """

    log: bool = False
    location: Any = 0.0
    scale: Any = 1.0
    knee: float = np.inf

    def to_y(self, e: Floats | float) -> Floats:
        """Return the responses that have these residuals."""
        g = self.location + self.scale * e
        with np.errstate(over="ignore"):
            if self.log:
                return np.exp(g)
            return g if self.knee == np.inf else self.knee * np.sinh(g / self.knee)

    def to_e(self, y: Floats) -> Floats:
        """Return the residuals of these responses; under a log, minus infinity up to zero."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.log:
                g = np.log(np.maximum(y, 0.0))
            else:
                g = y if self.knee == np.inf else self.knee * np.arcsinh(y / self.knee)
        return (g - self.location) / self.scale

    def slope(self, y: Floats) -> Floats:
        """Return dy/de; under a log, a tiny number up to zero."""
        if self.log:
            return self.scale * np.maximum(y, 1e-100)
        straight = self.knee == np.inf
        return self.scale * (np.ones(np.shape(y)) if straight else np.hypot(1, y / self.knee))

    def of(self, rows: Ints | slice | int) -> "LocationScale":
        """Return the transform of some of the rows."""
        return self._replace(location=self.location[rows], scale=self.scale[rows])


class Influence(NamedTuple):
    """How each of the model's n rows moves the coefficients of the location and of the log scale.

    Row i moves them by ``inverses @ [1, its terms] * pulls[:, i]``.

    Attributes
    ----------
    terms : ndarray, shape (k, n)
    pulls : ndarray, shape (2, n)
    inverses : ndarray, shape (2, 1 + k, 1 + k)
    scales : ndarray, shape (n,)
        The rows' fitted ones.
    counts : ndarray or None
        As in `Cell`.
    at : ndarray, shape (k,)
        The terms at the point.
    legacy : bool
        Whether the fit was saved by an earlier release. Its RBC fit then spans the terms, and its
        conventional fit takes them as fitted to its own cell.
    """

    terms: Floats
    pulls: Floats
    inverses: Floats
    scales: Floats
    counts: Floats | None
    at: Floats
    legacy: bool


@dataclass(frozen=True, eq=False)
class Population:
    """The rows that a level is averaged over. Arrays span all n rows, another table's too.

    Attributes
    ----------
    shares : ndarray, shape (n,)
        Each row's share of it.
    blocks : tuple of ndarray, each of shape (n, some)
        Side by side, the terms that are balanced.
    mixing : ndarray, shape (terms, k)
        Takes those to the level's regressors.
    ridge : ndarray, shape (k,)
        As in `Stage`.
    counts : ndarray or None
        As in `Cell`.
    """

    shares: Floats
    blocks: tuple[Floats, ...]
    mixing: Floats
    ridge: Floats
    counts: Floats | None

    def terms(self, ids: Ints) -> Floats:
        """Return some rows' terms; shape (rows, terms)."""
        return np.hstack([block.take(ids, axis=0) for block in self.blocks])

    @cached_property
    def mean(self) -> Floats:
        """The terms' means."""
        return np.concatenate([self.shares @ block for block in self.blocks])


@dataclass(frozen=True, eq=False)
class Stage:
    """A first stage, as one point's cell carries it.

    Attributes
    ----------
    regressors : ndarray, shape (k, n)
        The terms that the RBC fit spans, for the cell's rows.
    at : ndarray, shape (k,)
        Their values at the point.
    ridge : ndarray, shape (k,)
        The penalties on their coefficients, over the rows' total weight. A term enters step 1
        gradually, as its penalty falls to zero.
    influence : Influence or None
        None where the first stage's error is not of that form, so that all terms must be spanned.
    transform : LocationScale
        From e to the cell's own responses.
    unit : float
        The fitted scale at the point.
    population : Population or None
        For an average, the rows whose mean terms `at` is.
    """

    regressors: Floats
    at: Floats
    ridge: Floats
    influence: Influence | None
    transform: LocationScale
    unit: float = 1.0
    population: Population | None = None

    @property
    def n_scored(self) -> int:
        """The number of the model's rows, if those outside the cell have scores too; or else 0."""
        if self.population:
            return len(self.population.shares)
        return len(self.influence.scales) if self.influence else 0
