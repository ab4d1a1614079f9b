"""The distribution of a discrete response at one conditioning point."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._typing import Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.windows import ON_VALUE


class DiscreteDistribution(ConditionalDistribution):
    """A distribution that is all mass points, `step` or a multiple of it apart."""

    def __init__(self, mass_points: dict[float, float], noise: float, step: float) -> None:
        self._values, self._masses = np.array(list(mass_points.items())).T
        self._step = step
        # Neighbouring values' errors are independent, so a dip between them has twice the variance.
        super().__init__(
            self._values[:1], np.zeros(1), mass_points, (2 * noise) ** 0.5, Profile(1.0), None
        )

    def pmf(self, y: ArrayLike) -> Any:
        """Return the probability of `y`."""
        values, near = self._read(y), ON_VALUE * self._step
        k = np.searchsorted(self._values, values - near).clip(0, len(self._values) - 1)
        found = self._masses[k] * (np.abs(self._values[k] - values) <= near)
        return np.where(np.isnan(values), np.nan, found)[()]

    def pdf(self, y: ArrayLike) -> Any:
        """Return the probability of `y`, per step."""
        return self.pmf(y) / self._step

    def cdf(self, y: ArrayLike) -> Any:
        """Return the probability of a response at or below `y`."""
        return super().cdf(self._read(y) + ON_VALUE * self._step)

    def mode(self) -> float:
        """Return the likeliest value."""
        return float(self._values[np.argmax(self._masses)])

    def modes(self, threshold: float = 3.0) -> Floats:
        """Return the values likelier than their neighbours, by the rule for a density's peaks."""
        noise = np.full(len(self._values), self._noise)
        return self._peaks(self._values, self._masses, noise, threshold)

    def hdr(self, prob: float = 0.95) -> list[tuple[float, float]]:
        """Return the fewest values that have this probability, as runs of neighbours."""
        likeliest = np.argsort(-self._masses, kind="stable")
        count = np.searchsorted(np.cumsum(self._masses[likeliest]), _validate.level(prob, "prob"))
        values = np.sort(self._values[likeliest[: count + 1]])
        runs = np.split(values, np.flatnonzero(np.diff(values) > 1.5 * self._step) + 1)
        return [(float(run[0]), float(run[-1])) for run in runs]

    def _likelihood(self, y: float) -> float:
        return float(self.pdf(y))

    def _expected_likelihood(self) -> float:
        return float(self._masses @ self._masses / self._step)
