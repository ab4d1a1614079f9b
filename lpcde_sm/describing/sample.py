"""One curve's weighted responses, as a statistic sees them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.distribution.proper import monotone

#: The slope of the quantile function is taken over this many standard errors on each side.
_REACH = 2.0

#: Takes levels to quantiles.
Quantiles = Callable[[Floats], Floats]


class WeightedSample:
    """The responses behind one curve, with the weights that make them stand for its distribution.

    A `Statistic` is given one. Its constructor is not public.

    Attributes
    ----------
    y : ndarray
        The responses, in rising order. In an aligned fit they have been moved to the conditioning
        point, and any that passed a bound, such as zero, lie on it.
    weights : ndarray
        They sum to one. Some are negative near a boundary, and in a bias-corrected fit.
    size : float
        The effective number of rows, which is one over the sum of the squared weights.
    """

    def __init__(
        self,
        y: Floats,
        weights: Floats,
        size: float,
        *,
        reported: Quantiles,
        sloped: Quantiles,
        design_effect: float,
    ) -> None:
        self.y = np.broadcast_to(y, y.shape)  # Read-only views, since statistics share them.
        self.weights = np.broadcast_to(weights, weights.shape)
        self.size = size
        self._reported = reported
        self._sloped = sloped
        self._design_effect = design_effect

    def mean(self, values: Floats | None = None) -> float:
        """Return the weighted mean of one value for each row; by default, of the responses."""
        return float(self.weights @ (self.y if values is None else values))

    def quantile(self, p: float) -> float:
        """Return the quantile at level `p`, as the results' own ``quantile`` estimates it."""
        return float(self._reported(np.array([p]))[0])

    def quantile_influence(self, y: Floats, p: float) -> Floats:
        """Return the influence of responses `y` on the quantile at level `p`."""
        # The limit stays below the largest row, or the indicator would be constant.
        limit = min(self._cut(p), np.nextafter(self.y[-1], -np.inf))
        return self._sparsity(p) * (p - (y <= limit))

    @cached_property
    def _cdf(self) -> Floats:
        cdf = np.cumsum(self.weights)
        return monotone(cdf) if self.weights.min() < 0 else cdf

    def _cut(self, p: float) -> float:
        """Return the least response that has the share `p` of the weight at or below it."""
        return float(self.y[np.searchsorted(self._cdf[:-1], p)])

    def _around(self, p: float) -> Floats:
        """Return the two levels between which the true CDF at the quantile may lie."""
        error = np.sqrt(p * (1 - p) * self._design_effect / self.size)
        return (p + _REACH * error * np.array([-1, 1])).clip(0, 1)

    def _sparsity(self, p: float) -> float:
        """Return the slope of the quantile function, which is one over the density (Siddiqui)."""
        levels = self._around(p)
        return float(np.ptp(self._sloped(levels)) / np.ptp(levels))
