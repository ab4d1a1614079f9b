"""One curve's statistics by one method, and their influence functions as a functional A."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from lpcde_sm._exceptions import ArgumentError, DataError
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.describing.base import Statistic
from lpcde_sm.describing.sample import Quantiles, WeightedSample
from lpcde_sm.distribution.quantiles import QuantileFunction, StepCDF
from lpcde_sm.inference.covariances import Linearised
from lpcde_sm.inference.means import weighted_means
from lpcde_sm.sample.clustering import Clustering
from lpcde_sm.smoothing.functionals import Functional
from lpcde_sm.smoothing.weighted_rows import WeightedRows


class Outcome(NamedTuple):
    """A statistic's value, or NaN and why it has none; and whether it was cut to its bounds."""

    value: float
    refusal: str = ""
    impossible: bool = False


class _Influences(Functional):
    """A side's influence functions, at any responses as its cell stores them."""

    def __init__(self, side: "Side") -> None:
        self.side = side

    def __call__(self, y: Floats, method: int) -> Floats:
        side = self.side
        responses = side.function.to_y(y)
        out = np.zeros((len(side.statistics), len(y)))
        for k in np.flatnonzero(np.isfinite(side.value)):
            statistic = side.statistics[k]
            influence = np.asarray(statistic.influence(responses, side.sample), dtype=float)
            if influence.shape != y.shape or not np.isfinite(influence).all():
                raise ArgumentError(
                    f"The `influence` of {statistic.name!r} must return one finite number for each "
                    "of its `y`."
                )
            out[k] = influence
        return out


class _Tabulated(Functional):
    """A functional, found once at all the sorted responses `y` that it will be asked for."""

    def __init__(self, exact: Functional, y: Floats) -> None:
        self.exact = exact
        self.y = y
        self.table = exact(y, 0)

    def __call__(self, y: Floats, method: int) -> Floats:
        return self.table.take(np.searchsorted(self.y, y), axis=1, mode="clip")

    def sensitivity(self, rows: WeightedRows, value: Floats) -> Floats:
        return self.exact.sensitivity(rows, value)


@dataclass(frozen=True)
class Side:
    """Some statistics of one curve.

    Attributes
    ----------
    statistics : list of Statistic
    function : QuantileFunction
    rows : WeightedRows
        The function's, as one method weights them.
    clusters : Clustering or None
    step : float
        The rounding that the rows' own quantiles undo.
    reported : callable, optional
        The quantiles that the results report, if they are not the rows' own. Slopes then come from
        the smooth distribution, which gives a steadier standard error.
    """

    statistics: list[Statistic]
    function: QuantileFunction
    rows: WeightedRows
    clusters: Clustering | None
    step: float
    reported: Quantiles | None = None

    @cached_property
    def _window(self) -> tuple[Ints, Floats, Floats]:
        """The positions of the rows in the window, their stored responses, and their weights."""
        inside, b = self.rows.weights()
        return inside, self.rows.cell.y[inside], b[0]

    @cached_property
    def _b2(self) -> Floats:
        inside, _, b = self._window
        return self.rows.cell.each(b**2, inside)

    @cached_property
    def _design_effect(self) -> float:
        """How many times the clusters raise the variance of the CDF, taken at its middle."""
        if self.clusters is None:
            return 1.0
        inside, _, b = self._window
        scores = b * np.sign(np.cumsum(b) - 0.5)
        return float(self.clusters.of(self.rows.cell.ids[inside]).inflation(scores[None])[0])

    @cached_property
    def _cdf(self) -> StepCDF:
        return StepCDF(*self._window[1:])

    def _own_quantiles(self, levels: Floats) -> Floats:
        return self.function.to_y(self._cdf.spread(levels, self.step))

    @cached_property
    def sample(self) -> WeightedSample:
        """The rows, as a statistic sees them."""
        _, stored, b = self._window
        return WeightedSample(
            self.function.to_y(stored),
            b,
            1 / float(self._b2.sum()),
            reported=self.reported or self._own_quantiles,
            sloped=self.function.smooth if self.reported else self._own_quantiles,
            design_effect=self._design_effect,
        )

    @cached_property
    def outcomes(self) -> list[Outcome]:
        """What each statistic comes to."""
        return [_evaluated(statistic, self.sample) for statistic in self.statistics]

    @property
    def value(self) -> Floats:
        """The statistics."""
        return np.array([outcome.value for outcome in self.outcomes])

    @cached_property
    def _influences(self) -> _Tabulated:
        return _Tabulated(_Influences(self), self._window[1])

    @cached_property
    def means(self) -> Linearised:
        """The weighted means of the influence functions, whose scores are the statistics'."""
        return weighted_means(self.rows, self._influences)

    def with_levels(self, k: int) -> tuple[Floats, float]:
        """Return a statistic's covariances with the CDF at its quantiles, and its own variance.

        Both take the rows to be independent.
        """
        influence = self._influences.table[k]
        centred = influence - np.average(influence, weights=self._b2)
        sample = self.sample
        below = np.array([sample.y <= sample._cut(p) for p in self.statistics[k]._levels])
        return below @ (self._b2 * centred), float(self._b2 @ centred**2)

    def at_levels(self, k: int, moves: Floats) -> float:
        """Return a statistic with its quantiles' levels moved; NaN if it then has no meaning."""
        statistic = self.statistics[k]
        move_of = dict(zip(statistic._levels, moves, strict=True))
        moved = copy(self.sample)
        moved._reported = lambda levels: self._own_quantiles(levels + move_of[levels.item()])
        return _evaluated(statistic, moved).value


def _evaluated(statistic: Statistic, sample: WeightedSample) -> Outcome:
    try:
        value = statistic.value(sample)
    except DataError as error:
        return Outcome(np.nan, str(error).rstrip("."))
    if not isinstance(value, Real):
        raise ArgumentError(
            f"The `value` of {statistic.name!r} must return a number, not {value!r}."
        )
    if not np.isfinite(value):
        return Outcome(np.nan, f"its value is {value}")
    cut = float(np.clip(value, *statistic._bounds(sample)))
    return Outcome(cut, impossible=not np.isclose(cut, value))
