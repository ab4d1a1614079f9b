"""Estimates along curves with their joint distribution, which tables, tests and figures read."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lpcde_sm import _validate
from lpcde_sm._copying import Shared
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Bools, Bounds, Floats, Ints, Seed
from lpcde_sm.fitting.pairs import Pair, pair
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference import bands
from lpcde_sm.inference.joint import Combination, Joint
from lpcde_sm.inference.pivots import WITHHELD_UP_TO, Pivots, possible
from lpcde_sm.inference.student import critical_value
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import METHODS

#: More draws than this would take gigabytes and many minutes.
_MOST_DRAWS = 10**8


def method_of(method: str) -> int:
    """Return 0 for the conventional fit and 1 for the bias-corrected one."""
    return METHODS.index(_validate.one_of(method, "method", METHODS))


@dataclass(frozen=True)
class Simulation:
    """The arguments that say how the largest t statistic is simulated."""

    n_sim: int = bands.N_SIM
    rng: Seed = None
    critical: str = "bootstrap"

    def __post_init__(self) -> None:
        if _validate.whole(self.n_sim, "n_sim", 1) > _MOST_DRAWS:
            raise ArgumentError(
                f"`n_sim` is limited to {_MOST_DRAWS:,}; the default is usually enough."
            )
        _validate.one_of(self.critical, "critical", ("bootstrap", "gaussian"))


@dataclass(frozen=True)
class Intervals:
    """The arguments that say which intervals or band are wanted."""

    alpha: float
    method: str
    uniform: bool | str
    simulation: Simulation = field(default_factory=Simulation)

    def __post_init__(self) -> None:
        _validate.level(self.alpha, "alpha")
        method_of(self.method)
        if not isinstance(self.uniform, bool | np.bool_) and self.uniform != "curve":
            raise ArgumentError(f"`uniform` must be True, False or 'curve', not {self.uniform!r}.")


@dataclass(frozen=True, eq=False)
class EstimatedCurves(Shared):
    """A fit's curves, or the difference of two. Leading axes of length two are the methods.

    Attributes
    ----------
    fit : Fit
    headings : list of str
        One for each curve.
    sources : list of list of Curve
        The fitted curves behind each.
    centre, shown : ndarray, shape (2, entries)
        The estimates as all inference takes them, and as reported: after any cut at zero.
    counts : ndarray, shape (entries,)
        The effective n.
    joint : Joint
    pair : Pair or None
        A difference's two curves.
    """

    fit: Fit
    headings: list[str]
    sources: list[list[Curve]]
    centre: Floats
    shown: Floats
    counts: Ints
    joint: Joint
    pair: Pair | None = None
    _simulated: dict[tuple[int, int | None, Simulation], bands.Extremes] = field(
        default_factory=dict
    )

    @classmethod
    def of(cls, fit: Fit) -> "EstimatedCurves":
        """Return a fit's own curves."""
        layout, found = fit.layout, fit.estimates
        sources = [[curve] for curve in layout.curves]
        shown = found.value.clip(0) if fit.options.nonneg else found.value
        return cls(fit, layout.rows.labels, sources, found.value, shown, found.nobs_eff, fit.joint)

    @classmethod
    @one_thread()
    def difference(cls, fit: Fit, i: int, j: int, heading: str) -> "EstimatedCurves":
        """Return a fit's curve `i` minus its curve `j`."""
        both = pair(fit, i, j)
        signs = np.array([1.0, -1.0])
        centre = signs @ both.value
        shown = signs @ both.value.clip(0) if fit.options.nonneg else centre
        joint = Combination(both.joint, signs)
        return cls(fit, [heading], [both.curves], centre, shown, both.nobs_eff, joint, both)

    @cached_property
    def index(self) -> pd.Index:
        """The entries' labels."""
        layout = self.fit.layout
        return layout.row_labels(self.headings) if self.pair else layout.index

    @property
    def bounds(self) -> Bounds:
        """What the true curves can be."""
        return (-np.inf, np.inf) if self.pair else self.fit.layout.smoother.bounds

    def reliable(self, which: int) -> Bools:
        """Mark the entries that have rows enough for their estimated variance to be trusted."""
        return np.isfinite(self.joint.se[which]) & (self.counts > WITHHELD_UP_TO)

    @property
    def scored(self) -> bool:
        """Whether the intervals are score intervals, and not Wald's."""
        return self.fit.estimates.implied is not None

    def dof(self, which: int) -> Floats:
        """Return the degrees of freedom. Where rows are few, a score takes the null's variance."""
        return np.where(self.reliable(which) | (not self.scored), self.joint.dof[which], np.inf)

    def pivots(self, which: int) -> Pivots:
        """Return what a method's intervals and tests rest on."""
        value, se = self.centre[which], self.joint.se[which]
        if not self.scored:
            return Pivots.wald(value, se, self.counts)
        bounded = self.fit.layout.smoother.mu == 0 or self.sources[0][0].cell.support.discrete
        if self.pair:
            return Pivots.difference(*self.pair.pivots(which, bounded), value, se)
        assert self.fit.estimates.implied is not None
        return Pivots.score(value, se, self.fit.estimates.implied[which], bounded)

    def require(self, flags: tuple[str, ...], what: str) -> None:
        """Raise unless the fit's `cov_flag` is one of `flags`."""
        if self.fit.options.cov_flag not in flags:
            raise ArgumentError(
                f"{what} cannot be computed from a fit with `cov_flag`="
                f"{self.fit.options.cov_flag!r}. Fit again with cov_flag={flags[0]!r}."
            )

    def covariance(self, which: int, entries: Ints, apart: bool = False) -> Floats:
        """Return some entries' covariance; only its diagonal is right if they are used `apart`."""
        se = self.joint.se[which, entries]
        if apart or len(entries) == 1:
            return np.diag(se**2)
        self.require(("full",), "A covariance between rows")
        return self.joint.correlation(which)[np.ix_(entries, entries)] * np.outer(se, se)

    def _simulate(self, which: int, curve: int | None, how: Simulation) -> bands.Extremes:
        grid, joint = self.fit.layout.grid, self.joint
        pivots = self.pivots(which)
        shown = pivots.given.reshape(-1, len(grid))
        first = 0
        if curve is not None:
            joint = self.fit.joint.of_curves([curve])
            shown, first = shown[[curve]], curve * len(grid)
        # Along the rising grid, so that the sequence in which it was given leaves no trace.
        entries = np.arange(shown.size).reshape(shown.shape)[:, np.argsort(grid)].ravel()
        entries = entries[shown.ravel()[entries]]
        rng = _validate.generator(bands.SEED if how.rng is None else how.rng, "rng")
        own = None
        if self.scored:
            places = first + entries
            se = np.where(self.joint.se[which, places] > 0, self.joint.se[which, places], np.inf)
            size = np.maximum(pivots.variance[places] / se**2, 1)
            own = bands.Score(size, pivots.slope[places] / se, self.reliable(which)[places])
        bootstrap = how.critical == "bootstrap"
        return bands.simulate(joint, which, entries, bootstrap, how.n_sim, rng, own)

    def extremes(self, which: int, curve: int | None, how: Simulation) -> bands.Extremes:
        """Simulate the extreme t statistics over the entries shown, of one curve or of all."""
        if how.rng is not None:
            return self._simulate(which, curve, how)
        if (which, curve, how) not in self._simulated:
            self._simulated[which, curve, how] = self._simulate(which, curve, how)
        return self._simulated[which, curve, how]

    def limits(self, wanted: Intervals) -> tuple[Floats, Floats]:
        """Return the limits, of shape (2, entries), and each entry's critical value."""
        which = method_of(wanted.method)
        alpha = float(wanted.alpha)
        how = wanted.simulation
        if wanted.uniform:
            self.require(("full",), "A band")
        self.require(("full", "diag"), "An interval")
        pivots = self.pivots(which)
        shown = pivots.given.reshape(len(self.headings), -1)
        critical = critical_value(alpha, self.dof(which)).reshape(shown.shape)
        if wanted.uniform == "curve" and len(shown) > 1:
            for curve in np.flatnonzero(shown.any(axis=1)).tolist():
                critical[curve] = self.extremes(which, curve, how).critical_value(alpha)
        elif wanted.uniform and shown.any():
            critical[:] = self.extremes(which, None, how).critical_value(alpha)
        limits = possible(pivots.limits(critical.ravel()), self.bounds)
        if self.fit.options.nonneg and not self.pair:
            limits = limits.clip(0)
        return limits, critical.ravel()

    def limits_if_any(self, wanted: Intervals) -> tuple[Floats, Floats] | None:
        """Like `limits`, but None for pointwise intervals of a fit without covariance."""
        if self.fit.options.cov_flag == "off" and not wanted.uniform:
            return None
        return self.limits(wanted)
