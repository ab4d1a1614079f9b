"""Evenly spaced nodes on a profile's axis, left out where no row is near."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import run_starts
from lpcde_sm.data.response.support import Support
from lpcde_sm.smoothing.windows import Profile

#: Nodes are this dense, so that straight lines between them miss a density by about 0.1%.
_PER_BANDWIDTH, _PER_RANGE = 10, 120
#: Node numbers stay exact in floating point up to this many.
_MOST = 2.0**50


@dataclass(frozen=True)
class Nodes:
    """Some of the nodes 0 to `last`, which run from one edge of the support to the other.

    Attributes
    ----------
    index, y : ndarray, shape (nodes,)
        Their numbers and their places.
    step : float
        Between neighbours, in bandwidths.
    last, reach : int
        `reach` nodes on each side of a row are kept.
    position : ndarray, shape (rows,)
        Each row's place among the numbers.
    """

    index: Ints
    y: Floats
    step: float
    last: int
    reach: int
    position: Floats

    def between(self) -> tuple[Ints, Floats]:
        """Return the node below each row, and the share of the row that goes to the next."""
        below = np.minimum(self.position.astype(np.int64), self.last - 1)
        return np.searchsorted(self.index, below), self.position - below

    def binned(self, mass: Floats) -> Floats:
        """Share each row's mass between the nodes on its two sides."""
        slot, upper = self.between()
        size = len(self.index)
        return (
            np.bincount(slot, mass * (1 - upper), size)
            + np.bincount(slot + 1, mass * upper, size)
            + 0.0
        )


def place_nodes(y: Floats, support: Support, profile: Profile, width: float = 1.0) -> Nodes:
    """Return the nodes within `width` bandwidths of any of the sorted responses `y`."""
    low, high = support.edges
    length, bulk = profile.distance(np.array([high, low + support.width]), low)
    last = int(min(np.ceil(length / min(1 / _PER_BANDWIDTH, bulk / _PER_RANGE) - 1e-6), _MOST))
    step = length / last
    reach = min(int(width / step) + 2, last)
    position = profile.distance(y.clip(low, high), low) / step
    held = position.astype(np.int64)
    held = held[run_starts(held)[:-1]]
    breaks = np.flatnonzero(np.diff(held) > 2 * reach + 1)
    starts = np.maximum(held[np.append(0, breaks + 1)] - reach, 0)
    sizes = np.minimum(held[np.append(breaks, -1)] + reach, last) + 1 - starts
    index = np.arange(sizes.sum()) + np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
    places = profile.reached(index * step, low).clip(low, high)
    return Nodes(
        index,
        np.select([index == 0, index == last], [low, high], places),
        step,
        last,
        reach,
        position,
    )
