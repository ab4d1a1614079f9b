"""What every bandwidth selector shares, and the one that returns the user's own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import ONE_WORKER, Workers
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile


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
        Their sampling weights, times any frequency weight that is not there as repeated rows; ones
        if the model has neither.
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
    #: What the built-in rules use besides: the whole cell, these rows' ids, and any clusters.
    _cell: Cell | None = field(default=None, repr=False)
    _ids: Ints | None = field(default=None, repr=False)
    _clusters: Clustering | None = field(default=None, repr=False)
    #: The responses as they were recorded, if `y` has their ties spread out.
    _recorded: Floats | None = field(default=None, repr=False)
    #: The workers that would otherwise be idle.
    _workers: Workers = field(default=ONE_WORKER, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        # No rule reads what was done to the rows, and so a pickle need not name it.
        return vars(self) | {"_cell": self._cell and replace(self._cell, kinds=())}

    def _clusters_of(self, rows: Ints) -> Clustering | None:
        """Return the clusters of some of these rows."""
        return (
            None
            if self._clusters is None or self._ids is None
            else self._clusters.of(self._ids[rows])
        )

    @property
    def _smoother(self) -> Smoother:
        orders = self.p, self.q, self.p_rbc, self.q_rbc
        return Smoother(self.mu, self.nu, *orders, self.kernel, self.design)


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


@dataclass(frozen=True, eq=False)
class Choice(Bandwidths):
    """An answer of shapes (grid,) and (grid, d), with the profile behind it if there is one."""

    y: Floats
    x: Floats
    _profile: Profile | None = field(default=None, repr=False)

    @classmethod
    def along(cls, grid: Floats, profile: Profile, x: Floats, note: str | None = None) -> "Choice":
        """Return a profile's bandwidths in y, and the same in x at every grid point."""
        return cls(profile.at(grid), np.tile(x, (len(grid), 1)), note, profile)

    @property
    def profile(self) -> Profile:
        """The bandwidth at any y, before floors; for want of a profile, the median one."""
        return self._profile or Profile(float(np.median(self.y)))


@dataclass(frozen=True)
class Traits:
    """All that the pipeline and the saved state know of a selector.

    Attributes
    ----------
    given : bool
        Its answer does not depend on the data, so it serves at new points as it is.
    built_in : bool
        Its answers may be blended between points, and widened to the floors.
    pointwise : bool
        Its bandwidths vary along the grid by design, and not just where a floor binds.
    settings : dict or None
        The keywords that rebuild it from its name; None if it cannot be saved.
    """

    given: bool = False
    built_in: bool = False
    pointwise: bool = False
    settings: dict[str, str | int] | None = None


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

    def _traits(self) -> Traits:
        return Traits()


def _in_days(value: object) -> object:
    return value / timedelta(days=1) if isinstance(value, timedelta) else value


def positive(values: ArrayLike, what: str) -> Floats:
    """Return a copy of bandwidths as floats, if all are positive and finite."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mO":  # Durations, for a covariate that is measured in days.
            array = np.vectorize(_in_days, otypes=[object])(
                array.astype("m8[us]") if array.dtype.kind == "m" else array
            )
        if array.dtype.kind in "fiuO":
            array = array.astype(float)
            if (np.isfinite(array) & (array > 0)).all():
                return array
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{what} must be a positive, finite bandwidth, not {values!r}.")


@dataclass(frozen=True, eq=False)
class FixedBandwidth(BandwidthSelector):
    """Bandwidths used exactly as given: half-widths of the windows, in each variable's units.

    Parameters
    ----------
    y : float or array_like
        One number, or one per grid point.
    x : float or array_like
        One number, one per continuous covariate, or a row of those per grid point. For dates or
        durations, days or a Timedelta; for periods, their number.
    """

    y: ArrayLike
    x: ArrayLike

    def __post_init__(self) -> None:
        for name in ("y", "x"):
            object.__setattr__(self, name, positive(getattr(self, name), f"The `bw` for {name}"))

    @property
    def name(self) -> str:
        """What ``summary()`` calls this rule."""
        return "fixed"

    def _traits(self) -> Traits:
        return Traits(given=True)

    def select(self, problem: BandwidthProblem) -> Bandwidths:
        """Return the given bandwidths, whatever the problem."""
        return Bandwidths(self.y, self.x)
