"""One curve's statistics by one method, and their influence functions as a functional A."""

from dataclasses import dataclass
from functools import cached_property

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

    def _with_weights(self, b: Floats) -> WeightedSample:
        function, stored = self.function, self._window[1]

        def own(levels: Floats) -> Floats:
            return function.to_y(StepCDF(stored, b).spread(levels, self.step))

        return WeightedSample(
            function.to_y(stored),
            b,
            1 / float(self._b2.sum()),
            reported=self.reported or own,
            sloped=function.smooth if self.reported else own,
            design_effect=self._design_effect,
        )

    @cached_property
    def sample(self) -> WeightedSample:
        """The rows, as a statistic sees them."""
        return self._with_weights(self._window[2])

    @cached_property
    def outcomes(self) -> list[tuple[float, str]]:
        """Each statistic's value, or else NaN and why it has none."""
        return [_evaluated(statistic, self.sample) for statistic in self.statistics]

    @property
    def value(self) -> Floats:
        """The statistics."""
        return np.array([value for value, _ in self.outcomes])

    @cached_property
    def _influences(self) -> _Tabulated:
        return _Tabulated(_Influences(self), self._window[1])

    @cached_property
    def means(self) -> Linearised:
        """The weighted means of the influence functions, whose scores are the statistics'."""
        return weighted_means(self.rows, self._influences)

    def direction(self, k: int) -> tuple[Floats, float]:
        """Return the likeliest change in the weights that raises a statistic, and by how much."""
        influence = self._influences.table[k]
        centred = influence - np.average(influence, weights=self._b2)
        return self._b2 * centred, float(self._b2 @ centred**2)

    def moved(self, k: int, change: Floats) -> float:
        """Return a statistic under changed weights; NaN if it then has no meaning."""
        return _evaluated(self.statistics[k], self._with_weights(self._window[2] + change))[0]


def _evaluated(statistic: Statistic, sample: WeightedSample) -> tuple[float, str]:
    try:
        value = float(np.clip(statistic.value(sample), *statistic.bounds))
    except DataError as error:
        return np.nan, str(error).rstrip(".")
    return (value, "") if np.isfinite(value) else (np.nan, f"its value is {value}")
