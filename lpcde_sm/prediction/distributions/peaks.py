"""The modes and the highest-density regions of one distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.prediction.distributions.mixtures import Mixtures

#: A peak counts if it rises this many standard errors.
CLEAR = 3.0
#: A peak lower than this share of the highest is not reported as a mode.
_LEAST_HEIGHT = 0.05


def clear_peaks(places: Floats, heights: Floats, noise: Floats, threshold: float) -> Floats:
    """Return the places of the peaks that rise `threshold` standard errors above their dips."""
    from scipy.signal import find_peaks  # Slow to import, and seldom needed.

    if not validate.numbers(threshold, "threshold") >= 0:
        raise ArgumentError(f"`threshold` must not be negative, but is {threshold!r}.")
    # The square root of a density estimate has nearly constant variance.
    root = np.sqrt(np.pad(heights, 1))
    least = np.sqrt(_LEAST_HEIGHT) * root.max() if threshold else 0
    peaks = find_peaks(root, height=least, prominence=threshold * np.pad(noise, 1) / 2)[0]
    if peaks.size or not heights.any():
        return places[peaks - 1] if peaks.size else places[:1]
    # None is clear, so take the one that is highest less its standard error.
    peaks = find_peaks(root)[0] - 1
    return places[peaks[[np.argmax(root[peaks + 1] - noise[peaks] / 2)]]]


@dataclass(frozen=True)
class Graph:
    """A density as straight pieces between `nodes`, with heights at their `left` and `right`."""

    row: Mixtures
    nodes: Floats
    left: Floats
    right: Floats
    noise: Floats

    @classmethod
    def of(cls, row: Mixtures) -> "Graph":
        """Return the graph of a single row's density."""
        parts, transform = row.parts, row.transform
        ends = transform.to_e(row.support()[:, 0]).clip(*parts.nodes[[0, -1]])
        e = np.unique(parts.nodes.clip(*ends))
        piece = np.searchsorted(parts.nodes, e, "right") - 1
        density, slope, noise = (t[piece, 0] for t in (parts.density, parts.slope, parts.noise))
        left = (density + slope * (e - parts.nodes[piece]))[:-1]
        right = left + slope[:-1] * np.diff(e)
        y = transform.to_y(e).clip(*row.bounds)
        stretch = transform.slope(y)
        left, right = left.clip(0) / stretch[:-1], right.clip(0) / stretch[1:]
        return cls(row, y, left, right, noise / np.sqrt(stretch))

    def heights(self) -> Floats:
        """Return the density at each node; where it steps, on its higher side."""
        return np.maximum(np.append(self.left, 0), np.append(0, self.right))

    def peaks(self, threshold: float) -> Floats:
        """Return the places of the clear peaks."""
        return clear_peaks(self.nodes, self.heights(), self.noise, threshold)

    def _above(self, level: float) -> Floats:
        """Return the part of each piece where the density exceeds `level`; shape (2, pieces)."""
        kept = np.flatnonzero(np.maximum(self.left, self.right) > level)
        left = self.left[kept]
        right = self.right[kept]
        run = np.diff(self.nodes)[kept] / np.where(left == right, 1.0, right - left)
        start = self.nodes[kept] + (level - left).clip(0) * run
        stop = self.nodes[kept + 1] + (level - right).clip(0) * run
        return np.array([start, stop])

    def region(self, prob: float) -> Floats:
        """Return the starts and the stops of the densest pieces that have this probability."""

        def excess(level: float) -> float:
            start, stop = self._above(level)[..., None]
            return float((self.row.cdf(stop, strictly=True) - self.row.cdf(start)).sum()) - prob

        highest = float(self.heights().max())
        if excess(0.0) <= 0:
            return self._above(0.0)
        return self._above(brentq(excess, 0.0, highest, xtol=1e-13 * highest))
