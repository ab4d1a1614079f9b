"""The base class of statistics."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm.describing.sample import WeightedSample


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
