"""Statistics of the whole distribution: its moments, and measures of inequality.

The influence functions are those of Cowell and Flachaire (2015). A tail of Pareto shape s has
moments below the order 1 / s, which is why a variance bears a shorter tail than a mean does.
"""

import numpy as np
from scipy.special import xlogy

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.estimands.statistic import Statistic, WeightedSample


class Mean(Statistic):
    """The mean."""

    name = "mean"
    _longest_tails = (1 / 3, 1 / 3)

    def _bounds(self, sample: WeightedSample) -> Bounds:
        return sample._extent.of_mean

    def value(self, sample: WeightedSample) -> float:
        """Return the weighted mean."""
        return sample.mean()

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return the distance from it."""
        return y - sample.mean()


class Variance(Statistic):
    """The variance, with the divisor n - 1 for n effective rows."""

    name = "var"
    bounds = (0.0, np.inf)
    _longest_tails = (1 / 8, 1 / 8)

    def value(self, sample: WeightedSample) -> float:
        """Return the mean squared distance from the mean."""
        if sample.size <= 1:
            raise DataError("less than one effective row is near")
        squares = sample.mean((sample.y - sample.mean()) ** 2)
        return squares * sample.size / (sample.size - 1)

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return the squared distance from the mean."""
        return (y - sample.mean()) ** 2


class StandardDeviation(Variance):
    """The root of the variance."""

    name = "std"

    def value(self, sample: WeightedSample) -> float:
        """Return the root; negative, and so seen to be impossible, if the variance is."""
        variance = super().value(sample)
        return float(np.copysign(np.sqrt(abs(variance)), variance))

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return the variance's influence, by the chain rule."""
        return super().influence(y, sample) / (2 * abs(self.value(sample)) or 1.0)


def _positive_mean(sample: WeightedSample) -> float:
    """Return the mean of a response that inequality can be measured in."""
    if sample.y[0] < 0:
        raise DataError(
            "the response can be negative. If it is a log, model the level instead; otherwise "
            "use 'std' or 'iqr'"
        )
    if not sample.mean() > 0:
        raise DataError("the mean is not above zero")
    return sample.mean()


class Gini(Statistic):
    """Half the mean distance between two responses, over their mean."""

    name = "gini"
    bounds = (0.0, 1.0)
    _longest_tails = (np.inf, 1 / 4)

    @staticmethod
    def _distance(y: Floats, sample: WeightedSample) -> Floats:
        """Return the mean distance from each `y` to the sample's responses."""
        place = np.searchsorted(sample.y, y)
        share_below = np.append(0, np.cumsum(sample.weights))[place]
        total_below = np.append(0, np.cumsum(sample.weights * sample.y))[place]
        return y * (2 * share_below - 1) + sample.mean() - 2 * total_below

    def value(self, sample: WeightedSample) -> float:
        """Return the Gini coefficient."""
        mean = _positive_mean(sample)
        return sample.mean(self._distance(sample.y, sample)) / (2 * mean)

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence."""
        mean = sample.mean()
        return (self._distance(y, sample) - self.value(sample) * (y + mean)) / mean


class Theil(Statistic):
    """Theil's T: the mean of r log r, for r the response over its mean."""

    name = "theil"
    bounds = (0.0, np.inf)
    _longest_tails = (np.inf, 1 / 8)

    def value(self, sample: WeightedSample) -> float:
        """Return the index."""
        ratio = sample.y / _positive_mean(sample)
        return sample.mean(xlogy(ratio, ratio))

    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence."""
        ratio = y.clip(0) / sample.mean()
        return xlogy(ratio, ratio) - (self.value(sample) + 1) * ratio + 1
