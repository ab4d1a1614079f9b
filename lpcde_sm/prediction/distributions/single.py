"""A proper distribution at one conditioning point: continuous, discrete or unknown."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats, Seed, Values
from lpcde_sm.prediction.distributions import pickling
from lpcde_sm.prediction.distributions.mixtures import Mixtures
from lpcde_sm.prediction.distributions.peaks import CLEAR, Graph, clear_peaks
from lpcde_sm.prediction.distributions.scipy_like import ScipyMethods

#: A mass point with this probability is the mode: a tenth of the range seldom holds much more.
_MODAL_MASS = 0.1


class ConditionalDistribution(ScipyMethods[Any]):
    """The response's estimated distribution at one point, used like a frozen one of scipy's.

    The density is linear between finely spaced nodes, so the CDF is its exact integral and
    `ppf` the CDF's exact inverse. If the response has mass points, the CDF jumps at them and
    `pdf` is the density of the rest. For a discrete response, `pdf` is each value's probability
    per step, and quantiles and draws are values that occur.
    Get one from `CDEResults.get_distribution`.
    """

    def __init__(self, row: Mixtures) -> None:
        self._row = row

    def __getstate__(self) -> pickling.State:
        return pickling.encode_row(self._row)

    def __setstate__(self, state: pickling.State) -> None:
        self._row = pickling.decode_row(state)

    def __repr__(self) -> str:
        low, high = self.support()
        return (
            f"<ConditionalDistribution: mean {self.mean():.4g}, std {self.std():.4g}, "
            f"on [{low:.4g}, {high:.4g}]>"
        )

    @cached_property
    def mass_points(self) -> dict[float, float]:
        """The probability of each mass point, large heap or discrete value."""
        values, masses = (column[:, 0].tolist() for column in self._row.mass_points())
        return {value: mass for value, mass in sorted(zip(values, masses, strict=True)) if mass > 0}

    def _at(
        self, method: Callable[[Mixtures, Floats], Floats], given: ArrayLike, name: str
    ) -> Values:
        """Apply a method of many rows to this one, at values of any shape."""
        return method(self._row, validate.numbers(given, name)[..., None])[..., 0][()]

    def _of_rows(self, method: Callable[[Mixtures], Floats], *shape: int) -> Values:
        return method(self._row)[..., 0][()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Values:
        """Draw responses.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result; one number by default.
        random_state : int, Generator or RandomState, optional
            By default, fresh entropy. Global random state is never used.
        """
        return self.ppf(validate.generator(random_state, "random_state").random(size))

    def mode(self) -> float:
        """Return the density's highest peak among `modes`, or a mass point with 10% or more."""
        if max(self.mass_points.values(), default=0) >= _MODAL_MASS:
            return max(self.mass_points, key=self.mass_points.__getitem__)
        graph = Graph.of(self._row)
        peaks = graph.peaks(CLEAR)
        return float(peaks[np.argmax(np.interp(peaks, graph.nodes, graph.heights()))])

    def modes(self, threshold: float = CLEAR) -> Floats:
        """Return the density's peaks and any mass points but heaps, in increasing order.

        Parameters
        ----------
        threshold : float
            A lesser peak counts if it rises about this many standard errors above the dip
            that parts it from a higher one, and has a twentieth of the greatest height.
            Zero gives every local maximum.
        """
        peaks = Graph.of(self._row).peaks(threshold)
        return np.unique([*peaks, *self.mass_points.keys() - set(self._row.parts.heaps)])

    def hdr(self, prob: float = 0.95) -> list[tuple[float, float]]:
        """Return the highest-density region: the shortest set with this probability.

        Parameters
        ----------
        prob : float
            Strictly between 0 and 1. Mass points are always included.

        Returns
        -------
        list of (low, high)
            Disjoint intervals, in increasing order.
        """
        wanted = validate.level(prob, "prob") - sum(self.mass_points.values())
        pieces = [(atom, atom) for atom in self.mass_points]
        if wanted > 0:
            start, stop = Graph.of(self._row).region(wanted).tolist()
            pieces += zip(start, stop, strict=True)
        merged: list[tuple[float, float]] = []
        for begin, end in sorted(pieces):
            if merged and begin <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            else:
                merged.append((begin, end))
        return merged


class Unknown(ConditionalDistribution):
    """The distribution of a row that could not be predicted, of which everything is NaN."""

    def __init__(self) -> None:
        self.mass_points = {}

    def __reduce__(self) -> tuple[type["Unknown"], tuple[()]]:
        return Unknown, ()

    def __setstate__(self, state: pickling.State) -> None:
        self.mass_points = {}

    def __repr__(self) -> str:
        return "<ConditionalDistribution: unknown>"

    def _at(self, method: Any, given: ArrayLike, name: str) -> Values:
        return np.full(np.shape(given), np.nan)[()]

    def _of_rows(self, method: Any, *shape: int) -> Values:
        return np.full(shape, np.nan)[()]

    def mode(self) -> float:
        """Return NaN."""
        return np.nan

    def modes(self, threshold: float = CLEAR) -> Floats:
        """Return no peak."""
        return np.zeros(0)

    def hdr(self, prob: float = 0.95) -> list[tuple[float, float]]:
        """Return no interval."""
        return []


class DiscreteDistribution(ConditionalDistribution):
    """A distribution that is all mass points, a step or a multiple of it apart."""

    def _values_and_masses(self) -> Floats:
        return np.array(list(self.mass_points.items())).T

    def mode(self) -> float:
        """Return the likeliest value."""
        return max(self.mass_points, key=self.mass_points.__getitem__)

    def modes(self, threshold: float = CLEAR) -> Floats:
        """Return the values likelier than their neighbours, by the rule for a density's peaks."""
        values, masses = self._values_and_masses()
        noise = np.full(len(values), self._row.parts.noise.max())
        return clear_peaks(values, masses, noise, threshold)

    def hdr(self, prob: float = 0.95) -> list[tuple[float, float]]:
        """Return the fewest values that have this probability, as runs of neighbours."""
        values, masses = self._values_and_masses()
        likeliest = np.argsort(-masses, kind="stable")
        count = np.searchsorted(np.cumsum(masses[likeliest]), validate.level(prob, "prob"))
        values = np.sort(values[likeliest[: count + 1]])
        runs = np.split(values, np.flatnonzero(np.diff(values) > 1.5 * self._row.parts.step) + 1)
        return [(float(run[0]), float(run[-1])) for run in runs]


def single(row: Mixtures) -> ConditionalDistribution:
    """Return one row's distribution, of the class that suits its response."""
    return (DiscreteDistribution if row.parts.step else ConditionalDistribution)(row)
