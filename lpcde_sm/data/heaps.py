"""Rounded and heaped responses: the step that each recorded value stands for."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.sorting import run_starts

#: A value is a heap if it is over this many times as common as the values beside it.
_HEAP_RATIO = 3
#: It has at least this many rows and this share; only the largest few are looked at.
_HEAP_ROWS, _HEAP_SHARE, _MAX_HEAPS = 5, 1 / 500, 64
#: A heap is of like size with another that is at most this many times as common.
_LIKE = 5
#: Multiples of this fill [0, 1) as evenly as any sequence can.
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Rounding:
    """The distinct values of a sorted sample, their counts, and the steps below and above.

    A heap, such as 20 among answers of 18 to 23, stands for all that lies nearer to it than to
    the next heap of like size.
    """

    values: Floats
    counts: Ints
    below: Floats
    above: Floats
    heaps: Ints

    @classmethod
    def of(cls, y: Floats) -> "Rounding | None":
        """Describe sorted values; None if none are tied, or all are."""
        starts = run_starts(y)
        values, counts = y[starts[:-1]], np.diff(starts)
        if len(counts) in (1, len(y)):
            return None
        gaps = np.diff(values)
        below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        beside = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
        least = max(_HEAP_ROWS, _HEAP_SHARE * len(y))
        heaps = np.flatnonzero((counts > _HEAP_RATIO * beside) & (counts >= least))
        heaps = heaps[np.argsort(-counts[heaps], kind="stable")[:_MAX_HEAPS]]
        for k in heaps:
            alike = heaps[(heaps != k) & (_LIKE * counts[heaps] >= counts[k])]
            if alike.size:
                below[k] = above[k] = np.abs(values[alike] - values[k]).min()
        # Beside a true gap in the data, the step on the other side is the better guide.
        return cls(
            values, counts, np.minimum(below, 2 * above), np.minimum(above, 2 * below), heaps
        )

    @property
    def typical_step(self) -> float:
        """A step that three rows in four are rounded to, or more coarsely."""
        steps = np.minimum(self.below, self.above)
        return float(np.quantile(np.repeat(steps, self.counts), 0.25, method="lower"))


def unheap(y: Floats) -> Floats:
    """Scatter tied values over their steps, so that heaps do not pass for curvature."""
    rounding = Rounding.of(y)
    if rounding is None:
        return y
    counts = rounding.counts
    below, above = (
        np.repeat(step * (counts > 1), counts) for step in (rounding.below, rounding.above)
    )
    # Ties are ordered by x, so a low-discrepancy sequence keeps the scatter independent of x.
    position = (np.arange(len(y)) * _GOLDEN) % 1
    return y + (position * (below + above) - below) / 2
