"""The distribution of a discrete response at one conditioning point."""

import numpy as np

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.mixtures import Mixtures
from lpcde_sm.distribution.peaks import CLEAR, clear_peaks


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
