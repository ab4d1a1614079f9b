"""A bandwidth that grows along y, and the axis on which it is constant."""

from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats


class Profile(NamedTuple):
    """The bandwidth ``hypot(least, growth * (y - centre))``: constant, or like a log's window."""

    least: float
    growth: float = 0.0
    centre: float = 0.0

    def at(self, y: Floats) -> Floats:
        """Return the bandwidths at `y`."""
        return np.hypot(self.least, self.growth * (y - self.centre))

    def distance(self, y: Floats, start: float) -> Floats:
        """Return how many bandwidths `y` lies above `start`."""
        if not self.growth:
            return (y - start) / self.least
        rate = self.growth / self.least
        return (
            np.arcsinh(rate * (y - self.centre)) - np.arcsinh(rate * (start - self.centre))
        ) / self.growth

    def reached(self, distance: Floats, start: float) -> Floats:
        """Return the y that lies `distance` bandwidths above `start`."""
        if not self.growth:
            return start + distance * self.least
        rate = self.growth / self.least
        return (
            self.centre
            + np.sinh(self.growth * distance + np.arcsinh(rate * (start - self.centre))) / rate
        )
