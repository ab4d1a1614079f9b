"""The interface that every bandwidth selector shares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Floats
from lpcde_sm.smoothing.smoother import Smoother


@dataclass(frozen=True, eq=False)
class BandwidthProblem:
    """What a selector is told about one conditioning point. The arrays are read-only.

    Attributes
    ----------
    y : ndarray, shape (n,)
        The response, sorted, for the rows that match the point's factor levels. Rows on a
        mass point are left out, since no window in y holds them.
    x : ndarray, shape (n, d)
        The continuous covariates of those rows, after formula transforms.
    weights : ndarray, shape (n,)
        Their sampling weights; ones if the model has none.
    at : ndarray, shape (d,)
        The conditioning point, after formula transforms.
    grid : ndarray
        The values of the response to estimate at.
    mu : int
    nu : tuple of int
    p, q, p_rbc, q_rbc : int
    kernel, design : str
        As in `ConditionalDensityModel.fit`.
    """

    y: Floats
    x: Floats
    weights: Floats
    at: Floats
    grid: Floats
    mu: int
    nu: tuple[int, ...]
    p: int
    q: int
    p_rbc: int
    q_rbc: int
    kernel: str
    design: str

    @property
    def _smoother(self) -> Smoother:
        return Smoother(**{item.name: getattr(self, item.name) for item in fields(Smoother)})


@dataclass(frozen=True, eq=False)
class Bandwidths:
    """A selector's answer: half-widths of the windows, in each variable's own units.

    Attributes
    ----------
    y : float or array_like
        One number, or one per grid point.
    x : float or array_like
        One number, one per continuous covariate, or a row of those per grid point.
    note : str, optional
        A sentence for the notes under ``summary()``.
    """

    y: ArrayLike
    x: ArrayLike
    note: str | None = None


class BandwidthSelector(ABC):
    """Base class of bandwidth strategies: subclass it and write `select`.

    Examples
    --------
    >>> class HalfSpread(BandwidthSelector):
    ...     def select(self, problem):
    ...         return Bandwidths(problem.y.std() / 2, problem.x.std(axis=0) / 2)
    """

    @property
    def name(self) -> str:
        """What ``summary()`` calls this rule."""
        return type(self).__name__

    @abstractmethod
    def select(self, problem: BandwidthProblem) -> Bandwidths:
        """Choose bandwidths for one conditioning point.

        Parameters
        ----------
        problem : BandwidthProblem

        Returns
        -------
        Bandwidths
        """


def positive(values: ArrayLike, what: str) -> Floats:
    """Return a copy of bandwidths as floats, if all are positive and finite."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiuO":
            array = array.astype(float)
            if (np.isfinite(array) & (array > 0)).all():
                return array
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{what} must be a positive, finite bandwidth, not {values!r}.")
