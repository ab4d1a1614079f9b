"""One curve's weighted responses, as a statistic sees them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.distribution.piecewise import LEAST_MASS
from lpcde_sm.distribution.proper import monotone
from lpcde_sm.response.support import Extent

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
        quantiles: Quantiles,
        slopes: Callable[[Floats, Floats], Floats],
        design_effect: float,
        extent: Extent,
    ) -> None:
        self.y = np.broadcast_to(y, y.shape)  # Read-only views, since statistics share them.
        self.weights = np.broadcast_to(weights, weights.shape)
        self.size = size
        self._quantiles = quantiles
        self._slopes = slopes
        self._extent = extent
        self._design_effect = design_effect

    def mean(self, values: Floats | None = None) -> float:
        """Return the weighted mean of one value for each row; by default, of the responses."""
        return float(self.weights @ (self.y if values is None else values))

    def quantile(self, p: float) -> float:
        """Return the quantile at level `p`, as the results' own ``quantile`` estimates it."""
        return float(self._quantiles(np.array([p]))[0])

    def quantile_influence(self, y: Floats, p: float) -> Floats:
        """Return the influence of responses `y` on the quantile at level `p`."""
        # The limit stays below the largest row, or the indicator would be constant.
        limit = min(self._cut(p), np.nextafter(self.y[-1], -np.inf))
        slope = self._slopes(np.array([p]), np.array([self._error(p)]))[0]
        return slope * (p - (y <= limit))

    @cached_property
    def _cdf(self) -> Floats:
        cdf = np.cumsum(self.weights)
        return monotone(cdf) if self.weights.min() < 0 else cdf

    def _cut(self, p: float) -> float:
        """Return the least response that has the share `p` of the weight at or below it."""
        return float(self.y[np.searchsorted(self._cdf[:-1], p - LEAST_MASS)])

    def _error(self, p: float) -> float:
        """Return about the standard error of the CDF at a quantile."""
        return float(np.sqrt(p * (1 - p) * self._design_effect / self.size))
