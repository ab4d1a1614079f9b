"""The one place where estimates become intervals, bands and sup-t tests."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats, Ints, Seed
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.inference.bands import N_SIM, SEED, Extremes, ScoreStatistics, simulate
from lpcde_sm.inference.errors import MAX_FULL_ENTRIES, Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.pivots import QuadraticPivots, critical_value, tail
from lpcde_sm.inference.rules import Score, pivots_of, reliable
from lpcde_sm.smoothing.smoother import METHODS

#: More draws than this would take gigabytes and many minutes.
_MOST_DRAWS = 10**8


def method_of(method: str) -> int:
    """Return 0 for the conventional fit and 1 for the bias-corrected one."""
    return METHODS.index(validate.one_of(method, "method", METHODS))


@dataclass(frozen=True)
class Simulation:
    """The arguments that say how the largest t statistic is simulated."""

    n_sim: int = N_SIM
    rng: Seed = None
    critical: str = "bootstrap"

    def __post_init__(self) -> None:
        if validate.whole(self.n_sim, "n_sim", 1) > _MOST_DRAWS:
            raise ArgumentError(
                f"`n_sim` is limited to {_MOST_DRAWS:,}; the default is usually enough."
            )
        validate.one_of(self.critical, "critical", ("bootstrap", "gaussian"))


@dataclass(frozen=True)
class Intervals:
    """The arguments that say which intervals or band are wanted."""

    alpha: float
    method: str = "rbc"
    uniform: bool | str = False
    simulation: Simulation = field(default_factory=Simulation)

    def __post_init__(self) -> None:
        validate.level(self.alpha, "alpha")
        method_of(self.method)
        if not isinstance(self.uniform, bool | np.bool_) and self.uniform != "curve":
            raise ArgumentError(f"`uniform` must be True, False or 'curve', not {self.uniform!r}.")


class Inference(Shared):
    """The limits and tests of some estimates, whose entries follow one another, by one method.

    Parameters
    ----------
    estimates : sequence of Estimate
    method : int
    curves : ndarray, shape (curves, entries of each), optional
        The entries of each curve, in an order that the user's own leaves no trace in. By default
        they make one curve.
    """

    def __init__(
        self, estimates: Sequence[Estimate], method: int, curves: Ints | None = None
    ) -> None:
        self.estimates, self.method = estimates, method
        self.pivots = [pivots_of(estimate, method) for estimate in estimates]
        self.given = np.concatenate([own.given for own in self.pivots])
        self.dof = np.concatenate([own.dof for own in self.pivots])
        self.curves = np.arange(len(self.given))[None] if curves is None else curves
        self._simulated: dict[tuple[int | None, Simulation], Extremes] = {}

    @cached_property
    def _errors(self) -> Errors:
        return Errors.joined([estimate.errors(self.method) for estimate in self.estimates])

    @property
    def quadratic(self) -> QuadraticPivots:
        """The pivots of a single estimate whose rule is Wald's or the score's, which have tests."""
        (pivots,) = self.pivots
        assert isinstance(pivots, QuadraticPivots)
        return pivots

    def _score_statistics(self, entries: Ints) -> ScoreStatistics | None:
        estimate = self.estimates[0]
        if not all(isinstance(one.primary.rule, Score) for one in estimate.operands):
            return None
        pivots = self.quadratic.of(entries)
        se = self._errors.se[entries]
        se = np.where(se > 0, se, np.inf)
        size = np.maximum(pivots.variance / se**2, 1)
        return ScoreStatistics(size, pivots.slope / se, reliable(estimate, self.method)[entries])

    def _simulate(self, curve: int | None, how: Simulation) -> Extremes:
        entries = self.curves.ravel() if curve is None else self.curves[curve]
        if len(entries) > MAX_FULL_ENTRIES:
            raise ArgumentError(
                f"A band or a test is limited to {MAX_FULL_ENTRIES:,} rows, and this has "
                f"{len(entries):,}. Use fewer points."
            )
        own = np.sort(entries)
        errors = self._errors if curve is None else self._errors[own]
        entries = entries[self.given[entries]]
        rng = validate.generator(SEED if how.rng is None else how.rng, "rng")
        bootstrap = how.critical == "bootstrap"
        places = np.searchsorted(own, entries)
        return simulate(
            errors,
            places,
            self.dof[entries],
            bootstrap,
            how.n_sim,
            rng,
            self._score_statistics(entries),
        )

    def _extremes(self, curve: int | None, how: Simulation) -> Extremes:
        """Simulate the extreme t statistics over the entries given, of one curve or of all."""
        if how.rng is not None:
            return self._simulate(curve, how)
        if (curve, how) not in self._simulated:
            self._simulated[curve, how] = self._simulate(curve, how)
        return self._simulated[curve, how]

    def _at(self, critical: Floats) -> Floats:
        each = np.split(critical, np.cumsum([len(one) for one in self.estimates])[:-1])
        return np.hstack(
            [pivots.limits(own) for pivots, own in zip(self.pivots, each, strict=True)]
        )

    def limits(self, wanted: Intervals) -> tuple[Floats, Floats]:
        """Return the limits, of shape (2, entries), and each entry's critical value."""
        alpha, how = float(wanted.alpha), wanted.simulation
        critical = critical_value(alpha, self.dof)
        limits = self._at(critical)
        if wanted.uniform == "curve" and len(self.curves) > 1:
            for curve in np.flatnonzero(self.given[self.curves].any(axis=1)).tolist():
                critical[self.curves[curve]] = self._extremes(curve, how).critical_value(alpha)
        elif wanted.uniform and self.given.any():
            critical[:] = self._extremes(None, how).critical_value(alpha)
        if wanted.uniform:  # A band holds the intervals, even where quantiles jump.
            band = self._at(critical)
            limits = np.array([np.minimum(band[0], limits[0]), np.maximum(band[1], limits[1])])
        # An interval that lies wholly outside what its estimand can be is withheld.
        low, high = np.hstack([estimate.bounds for estimate in self.estimates])
        impossible = (limits[1] < low) | (limits[0] > high)
        return np.where(impossible, np.nan, limits) + 0.0, critical

    def pvalues(self, null: Floats) -> Floats:
        """Return each entry's two-sided p-value, which agrees with its interval."""
        return 2 * tail(np.abs(self.quadratic.statistic(null)), self.dof)

    def sup_test(self, null: Floats, alternative: str, how: Simulation) -> tuple[int, float, float]:
        """Return the entry with the largest t statistic among those given, it, and its p-value."""
        tested = np.flatnonzero(self.given)
        t = self.quadratic.of(tested).statistic(null[tested])
        t = {"two-sided": np.abs(t), "larger": t, "smaller": -t}[alternative]
        pvalue = self._extremes(None, how).pvalue(float(t.max()), alternative)
        return int(tested[np.argmax(t)]), float(t.max()), pvalue
