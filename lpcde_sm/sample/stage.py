"""What a first stage leaves at one point: the way back to y, and what inference must allow for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpcde_sm._typing import Floats, Ints


class LocationScale(NamedTuple):
    """The map ``y = location + scale * e``, or the exponential of that; for one row or many."""

    log: bool = False
    location: Any = 0.0
    scale: Any = 1.0

    def to_y(self, e: Floats | float) -> Floats:
        """Return the responses that have these residuals."""
        with np.errstate(over="ignore"):
            return (
                np.exp(self.location + self.scale * e)
                if self.log
                else self.location + self.scale * e
            )

    def to_e(self, y: Floats) -> Floats:
        """Return the residuals of these responses; under a log, minus infinity up to zero."""
        with np.errstate(divide="ignore"):
            return ((np.log(np.maximum(y, 0.0)) if self.log else y) - self.location) / self.scale

    def slope(self, y: Floats) -> Floats:
        """Return dy/de; under a log, a tiny number up to zero."""
        return self.scale * (np.maximum(y, 1e-100) if self.log else np.ones(np.shape(y)))

    def of(self, rows: Ints | slice | int) -> "LocationScale":
        """Return the transform of some of the rows."""
        return LocationScale(self.log, self.location[rows], self.scale[rows])


class Influence(NamedTuple):
    """How a cell's rows move the coefficients of the location and of the log scale.

    Row i moves them by ``inverses @ [1, its terms] * pulls[:, i]``. The shapes are (2, n) for
    `pulls`, (2, 1 + k, 1 + k) for `inverses`, and (n,) for the rows' fitted `scales`.
    """

    pulls: Floats
    inverses: Floats
    scales: Floats


@dataclass(frozen=True, eq=False)
class Population:
    """The rows that a level is averaged over. Arrays span all n rows of the model.

    Attributes
    ----------
    shares : ndarray, shape (n,)
        Each row's share of it.
    blocks : tuple of ndarray, each of shape (n, some)
        Side by side, the terms that are balanced.
    mixing : ndarray, shape (terms, k)
        Takes those to the level's regressors.
    counts : ndarray or None
        As in `Cell`.
    """

    shares: Floats
    blocks: tuple[Floats, ...]
    mixing: Floats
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
        Its terms, for the cell's rows. The RBC fit spans them, and so absorbs its error.
    at : ndarray, shape (k,)
        Their values at the point.
    influence : Influence or None
        None where the error of the first stage is not of that form.
    transform : LocationScale
        From e to the cell's own responses.
    unit : float
        The fitted scale at the point.
    population : Population or None
        For an average, the rows whose mean terms `at` is.
    """

    regressors: Floats
    at: Floats
    influence: Influence | None
    transform: LocationScale
    unit: float = 1.0
    population: Population | None = None
