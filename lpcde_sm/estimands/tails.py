"""Statistics of a part of the distribution: its quantiles, its tails, and a range's probability."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm.data.response.rounding import as_stored
from lpcde_sm.estimands.statistic import Statistic, WeightedSample
from lpcde_sm.inference.estimate import Estimate

#: A share needs a mean that is this many standard errors above zero, or its interval is no guide.
_CLEAR = 3.0


def _percent(p: float) -> str:
    return f"{100 * p:.10g}%"


@dataclass(frozen=True)
class Quantile(Statistic):
    """A quantile, with the estimate and the interval that the results' ``quantile`` gives.

    Parameters
    ----------
    p : float
        Its level, strictly between 0 and 1.
    """

    p: float

    def __post_init__(self) -> None:
        validate.level(self.p, "p")

    @cached_property
    def name(self) -> str:
        """Such as ``25%``."""
        return _percent(self.p)

    def value(self, sample: WeightedSample) -> float:
        """Return the quantile."""
        return sample.quantile(self.p)

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence."""
        return sample.quantile_influence(y, self.p)


@dataclass(frozen=True)
class TwoQuantiles(Statistic):
    """A statistic of two quantiles, whose limits follow them where they jump."""

    upper: float
    lower: float

    def __post_init__(self) -> None:
        if validate.level(self.upper, "upper") <= validate.level(self.lower, "lower"):
            raise ArgumentError(
                f"`upper` must exceed `lower`, and comes first: {type(self).__name__}(0.9, 0.1)."
            )

    @property
    def _levels(self) -> tuple[float, ...]:
        return self.upper, self.lower

    @abstractmethod
    def _of(self, upper: Estimate, lower: Estimate) -> Estimate:
        """Return it from the estimates of its two quantiles."""


class QuantileRange(TwoQuantiles):
    """One quantile minus another. On a log scale, ``QuantileRange(0.9, 0.1)`` is the 90/10 gap.

    Parameters
    ----------
    upper, lower : float
        Their levels.
    """

    bounds = (0.0, np.inf)

    @cached_property
    def name(self) -> str:
        """Such as ``90% - 10%``."""
        return f"{_percent(self.upper)} - {_percent(self.lower)}"

    def _of(self, upper: Estimate, lower: Estimate) -> Estimate:
        return upper - lower

    def value(self, sample: WeightedSample) -> float:
        """Return the range."""
        return sample.quantile(self.upper) - sample.quantile(self.lower)

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence."""
        return sample.quantile_influence(y, self.upper) - sample.quantile_influence(y, self.lower)


class QuantileRatio(TwoQuantiles):
    """One quantile over another, which must be clearly above zero.

    Parameters
    ----------
    upper, lower : float
        Their levels.
    """

    bounds = (1.0, np.inf)

    @cached_property
    def name(self) -> str:
        """Such as ``90% / 10%``."""
        return f"{_percent(self.upper)} / {_percent(self.lower)}"

    def _of(self, upper: Estimate, lower: Estimate) -> Estimate:
        return upper / lower

    def value(self, sample: WeightedSample) -> float:
        """Return the ratio."""
        least = sample._cut(self.lower - 2 * sample._error(self.lower))
        if min(least, sample.quantile(self.lower)) <= 0:
            raise DataError(
                f"the {_percent(self.lower)} quantile may be zero or less. Use a higher level, "
                "or QuantileRange"
            )
        return sample.quantile(self.upper) / sample.quantile(self.lower)

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence."""
        on_upper = sample.quantile_influence(y, self.upper)
        on_lower = sample.quantile_influence(y, self.lower)
        return (on_upper - self.value(sample) * on_lower) / sample.quantile(self.lower)


@dataclass(frozen=True)
class Probability(Statistic):
    """P(above < Y <= below), such as a poverty rate or the chance of a loss.

    Parameters
    ----------
    below, above : float, optional
        On the scale of the formula's left side. Give one, or both.
    """

    below: float | None = None
    above: float | None = None

    bounds = (0.0, 1.0)

    def __post_init__(self) -> None:
        if self.below is None and self.above is None:
            raise ArgumentError("Probability needs `below`, `above` or both.")
        low, high = self._range
        if not low < high:
            raise ArgumentError(
                f"`above` must be less than `below`: this is P({low:g} < Y <= {high:g})."
            )

    @property
    def _range(self) -> Bounds:
        low = -np.inf if self.above is None else validate.number(self.above, "above")
        high = np.inf if self.below is None else validate.number(self.below, "below")
        return low, high

    @cached_property
    def name(self) -> str:
        """Such as ``P(Y <= 15000)``."""
        low, high = self._range
        if self.below is None:
            return f"P(Y > {low:.10g})"
        start = "" if self.above is None else f"{low:.10g} < "
        return f"P({start}Y <= {high:.10g})"

    def value(self, sample: WeightedSample) -> float:
        """Return the probability."""
        return sample.mean(self.influence(sample.y, sample))

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return whether each response is in the range."""
        low, high = as_stored(np.array(self._range), sample.y)
        return ((y > low) & (y <= high)).astype(float)


@dataclass(frozen=True)
class Shortfall(Statistic):
    """The mean of a tail: the expected shortfall.

    Parameters
    ----------
    p : float
        The share of the distribution that is in the tail.
    tail : {"lower", "upper"}
    """

    p: float
    tail: str = "lower"

    def __post_init__(self) -> None:
        validate.level(self.p, "p")
        validate.one_of(self.tail, "tail", ("lower", "upper"))

    @property
    def _levels(self) -> tuple[float, ...]:
        return (self.p if self.tail == "lower" else 1 - self.p,)

    @property
    def _longest_tails(self) -> Bounds:
        return (1 / 4, np.inf) if self.tail == "lower" else (np.inf, 1 / 4)

    def _bounds(self, sample: WeightedSample) -> Bounds:
        extent = sample._extent
        if self.tail == "lower":
            return extent.possible[0], extent.of_mean[1]
        return extent.of_mean[0], extent.possible[1]

    @property
    def _part(self) -> str:
        return f"{'bottom' if self.tail == 'lower' else 'top'} {_percent(self.p)}"

    @cached_property
    def name(self) -> str:
        """Such as ``mean of bottom 5%``."""
        return f"mean of {self._part}"

    def value(self, sample: WeightedSample) -> float:
        """Return the tail's mean. A row or a mass point that straddles its edge counts in part."""
        return sample.mean(self.influence(sample.y, sample))

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return the tail's edge, plus the distance beyond it over the tail's share."""
        edge = sample._cut(self._levels[0])
        beyond = np.minimum(y - edge, 0) if self.tail == "lower" else np.maximum(y - edge, 0)
        return edge + beyond / self.p


@dataclass(frozen=True)
class Share(Statistic):
    """The part of the total that a tail holds, such as the top tenth's share of income.

    Parameters
    ----------
    p : float
        The share of the distribution that is in the tail.
    tail : {"upper", "lower"}
    """

    p: float
    tail: str = "upper"

    _longest_tails = (1 / 4, 1 / 4)

    def __post_init__(self) -> None:
        Shortfall(self.p, self.tail)  # It checks the arguments.

    def _bounds(self, sample: WeightedSample) -> Bounds:
        if sample.y[0] < 0:
            return self.bounds
        return (self.p, 1.0) if self.tail == "upper" else (0.0, self.p)

    @property
    def _shortfall(self) -> Shortfall:
        return Shortfall(self.p, self.tail)

    @property
    def _levels(self) -> tuple[float, ...]:
        return self._shortfall._levels

    @cached_property
    def name(self) -> str:
        """Such as ``share of top 10%``."""
        return f"share of {self._shortfall._part}"

    def value(self, sample: WeightedSample) -> float:
        """Return the share. Where responses are negative, as debts are, it can pass 0 or 1."""
        mean = sample.mean()
        variance = sample.mean((sample.y - mean) ** 2) / sample.size
        if mean <= 0 or (sample.y[0] < 0 and mean**2 < _CLEAR**2 * variance):
            raise DataError("the total may be zero or less. Use Shortfall for a tail's mean")
        return self.p * self._shortfall.value(sample) / mean

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence."""
        on_tail = self.p * self._shortfall.influence(y, sample)
        return (on_tail - self.value(sample) * y) / sample.mean()
