"""Rounded responses: the step that each value stands for, and decimals in single precision."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.choosing import GOLDEN
from lpcde_sm._base.sorting import run_starts

#: Single precision keeps six significant digits always, and mostly seven.
_DIGITS = (7, 6)
#: A text file holds such a number to some of these digits, and is read to this share of it.
_WRITTEN, _LAST_DIGIT = range(8, 16), 1e-15
#: Smaller values need powers of ten that are no longer exact.
_SMALLEST = 1e-15
#: A value is a heap if it is over this many times as common as the values beside it.
HEAP_RATIO = 3
#: It has at least this many rows and this share; only the largest few are looked at.
_HEAP_ROWS, _HEAP_SHARE, _MAX_HEAPS = 5, 1 / 500, 64
#: A heap is of like size with another that is at most this many times as common.
_LIKE = 5
#: A gap counts as a step up to twice the second widest of this many on each side. A lone wide
#: gap is then a hole in the data, while those between groups of near ties are steps.
_BESIDE = 6
#: A gap below this share of that second widest joins near ties.
_NEAR_TIE = 0.05


def _rounded(values: Floats, digits: int) -> Floats:
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values))))
    return np.round(values * scale) / scale


def as_typed(values: ArrayLike) -> Floats:
    """Return a copy in which each fraction that is a short decimal in float32 is that decimal.

    So 7.30000019, or the 7.3000002 of a text file, becomes the 7.3 that was typed. No value moves
    by more than two parts in ten million, and whole numbers never move.
    """
    flat = np.array(values, dtype=float).ravel()
    fractions = (flat != np.round(flat)) & (np.abs(flat) > _SMALLEST) & (np.abs(flat) < 2**24)
    rows = np.flatnonzero(fractions)
    single = flat[rows].astype(np.float32).astype(float)
    if not (single == flat[rows]).all():
        written = [single, *(_rounded(single, digits) for digits in _WRITTEN)]
        was_single = np.isclose(written, flat[rows], rtol=_LAST_DIGIT, atol=0).any(axis=0)
        was_single &= single != np.round(single)
        rows, single = rows[was_single], single[was_single]
    for digits in _DIGITS:
        decimal = _rounded(single, digits)
        flat[rows] = np.where(decimal.astype(np.float32) == single, decimal, flat[rows])
    return flat.reshape(np.shape(values))


def as_stored(values: Floats, stored: Floats) -> Floats:
    """Replace each value by the one among the rising `stored` that is the same decimal, if any."""
    if stored.size:
        typed = as_typed(values)
        above = np.searchsorted(stored, values)
        for beside in (stored.take(above + shift, mode="clip") for shift in (-1, 0)):
            values = np.where(as_typed(beside) == typed, beside, values)
    return values


def _typical(steps: Floats, counts: Ints) -> float:
    """Return a step that three rows in four are rounded to, or more coarsely; untied is 0."""
    return float(np.quantile(np.repeat(steps * (counts > 1), counts), 0.25, method="lower"))


@dataclass(frozen=True)
class Rounding:
    """The distinct values of a sorted sample, their counts, and the steps below and above.

    A heap, such as 20 among answers of 18 to 23, stands for all that lies nearer to it than to
    the next heap of like size. `recorded` is the typical step between values, heaps or not.
    """

    values: Floats
    counts: Ints
    below: Floats
    above: Floats
    heaps: Ints
    recorded: float

    @classmethod
    def of(cls, y: Floats) -> "Rounding | None":
        """Describe sorted values; None if none are tied, or all are."""
        starts = run_starts(y)
        values = y[starts[:-1]]
        counts = np.diff(starts)
        if len(counts) in (1, len(y)):
            return None
        around = sliding_window_view(np.pad(np.diff(values), _BESIDE, "symmetric"), 2 * _BESIDE)
        most = np.full(len(values), np.inf)
        tied = np.flatnonzero(counts > 1)
        most[tied] = 2 * np.partition(around[tied], -2, axis=1)[:, -2]
        below, above = np.minimum(around[:, _BESIDE - 1 : _BESIDE + 1].T, most)
        # A value in the midst of near ties stands for the same step as those around it.
        amid = np.maximum(below, above) < _NEAR_TIE * most / 2
        widened = tied[amid[tied]]
        below[widened] = above[widened] = most[widened] / 2
        recorded = _typical(np.maximum(below, above), counts)
        beside = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
        least = max(_HEAP_ROWS, _HEAP_SHARE * len(y))
        heaps = np.flatnonzero((counts > HEAP_RATIO * beside) & (counts >= least))
        heaps = heaps[np.argsort(-counts[heaps], kind="stable")[:_MAX_HEAPS]]
        for k in heaps:
            alike = heaps[(heaps != k) & (_LIKE * counts[heaps] >= counts[k])]
            if alike.size:
                below[k] = above[k] = np.abs(values[alike] - values[k]).min()
        return cls(values, counts, below, above, heaps, recorded)

    @property
    def typical_step(self) -> float:
        """The typical step, where that of a heap is the distance to the next."""
        return _typical(np.maximum(self.below, self.above), self.counts)


def scatter(size: int) -> Floats:
    """Return numbers in [0, 1) that fill it evenly along any run of rows."""
    return (np.arange(size) * GOLDEN) % 1


def places_in_ties(starts: Ints) -> Floats:
    """Spread the rows of each run evenly over (0, 1); `starts` are as `run_starts` gives them."""
    counts = np.diff(starts)
    within = np.arange(starts[-1]) - np.repeat(starts[:-1], counts)
    return (within + 0.5) / np.repeat(counts, counts)


def shuffled_in_ties(y: Floats | Ints) -> Ints:
    """Return the positions of sorted values, with each run of equal ones shuffled.

    Ties are sorted by x, and after this they are all but independent of it.
    """
    return np.lexsort([scatter(len(y)), y])


def unheap(y: Floats) -> Floats:
    """Spread sorted ties evenly over their steps, so that heaps do not pass for curvature."""
    rounding = Rounding.of(y)
    if rounding is None:
        return y
    counts = rounding.counts
    below, above = (
        np.repeat(step * (counts > 1), counts) for step in (rounding.below, rounding.above)
    )
    return y + (places_in_ties(run_starts(y)) * (below + above) - below) / 2
