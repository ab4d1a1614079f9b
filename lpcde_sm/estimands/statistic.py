"""The base class of statistics, and the weighted responses that one is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm.data.response.support import Extent
from lpcde_sm.prediction.distributions.piecewise import LEAST_MASS
from lpcde_sm.prediction.distributions.proper import monotone

#: Takes levels to quantiles.
Quantiles = Callable[[Floats], Floats]
#: The slope of the quantile function is taken over this many standard errors on each side.
_REACH = 2.0


def around(levels: Floats, errors: Floats) -> Floats:
    """Return the two levels between which a quantile function's slope is taken."""
    return (levels + _REACH * errors * np.array([[-1], [1]])).clip(0, 1)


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

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: vars(self)[name] for name in ("y", "weights", "size", "_design_effect")}
        return kept | {"extent": tuple(self._extent)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild it without its fit, so that its quantiles are its own rows'."""
        WeightedSample.__init__(
            self,
            *(state[name] for name in ("y", "weights", "size")),
            quantiles=self._own_quantiles,
            slopes=self._own_slopes,
            design_effect=state["_design_effect"],
            extent=Extent(*state.get("extent", [(-np.inf, np.inf)] * 3)),
        )

    def _own_quantiles(self, levels: Floats) -> Floats:
        return self.y[np.searchsorted(self._cdf[:-1], levels - LEAST_MASS)]

    def _own_slopes(self, levels: Floats, errors: Floats) -> Floats:
        ends = around(levels, errors)
        return np.diff(self._own_quantiles(ends), axis=0)[0] / (ends[1] - ends[0])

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
        return float(self._own_quantiles(np.array([p]))[0])

    def _error(self, p: float) -> float:
        """Return about the standard error of the CDF at a quantile."""
        return float(np.sqrt(p * (1 - p) * self._design_effect / self.size))


class Statistic(ABC):
    """A number that describes a distribution. Subclass it, and write `value` and `influence`.

    Its standard error and interval then follow, for every kind of fit and every covariance.

    Attributes
    ----------
    name : str
        Its row's label. By default, the name of the class.
    bounds : (low, high)
        The values that it can take, to which its intervals are cut.

    Examples
    --------
    >>> class MeanLog(Statistic):
    ...     def value(self, sample):
    ...         return sample.mean(np.log(sample.y))
    ...
    ...     def influence(self, y, sample):
    ...         return np.log(y) - self.value(sample)
    """

    bounds: Bounds = (-np.inf, np.inf)

    def _bounds(self, sample: WeightedSample) -> Bounds:
        """Return the values that it can take, given what the responses are like."""
        return self.bounds

    @property
    def _longest_tails(self) -> Bounds:
        """The longest lower and upper tails under which its interval holds, as Pareto shapes."""
        return np.inf, np.inf

    @property
    def _levels(self) -> tuple[float, ...]:
        """The levels at which it cuts the distribution, beyond which it needs some rows."""
        return ()

    @cached_property
    def name(self) -> str:
        """Its row's label."""
        return type(self).__name__

    @abstractmethod
    def value(self, sample: WeightedSample) -> float:
        """Return the statistic of some weighted responses.

        Parameters
        ----------
        sample : WeightedSample

        Returns
        -------
        float

        Raises
        ------
        DataError
            To say why it has no meaning here. Its row is then NaN, with that as a warning.
        """

    @abstractmethod
    def influence(self, y: Floats, sample: WeightedSample) -> Floats:
        """Return its influence function: the rate at which it changes as weight moves to `y`.

        Parameters
        ----------
        y : ndarray
            Any responses, which need not be the sample's own.
        sample : WeightedSample

        Returns
        -------
        ndarray
            Shaped like `y`. A constant added to all of them does no harm.
        """
