"""Whether a continuous response's ties are more than rounding."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lpcde_sm._sorting import subsample
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.response.rounding import HEAP_RATIO, Rounding

#: A heap needs this many rows to be told from chance, and this many are enough to see it in.
_FEWEST_ROWS, _ROWS = 10, 100_000
#: A CDF's standard error is about 0.5 / sqrt(n). A heap with the first share, times 1 / sqrt(n),
#: would bias a smoothed CDF's interval, and one with the second is a jump that anyone would see.
_FELT, _SEEN = 0.3, 2.0
#: No measurement is rounded so coarsely that one value holds this share and this many rows.
_BIG, _BIG_ROWS = 0.07, 40
#: Neighbouring values' counts are a cliff if they differ by this many standard errors.
_CLIFF = 3.5


def _has_a_cliff(counts: Ints) -> bool:
    """Whether the counts of neighbouring values fall steeply from a level top."""
    # The roots of counts have a standard deviation of one half.
    fewer, more = np.sort([counts[:-1], counts[1:]], axis=0)
    steep = (np.sqrt(more) - np.sqrt(fewer) > _CLIFF / 2**0.5) & (more > HEAP_RATIO * fewer)
    # A smooth tail falls steeply too, but not from a level top.
    tops = counts >= sliding_window_view(np.pad(counts, 1), 3).max(axis=1) / 2**0.5
    from_a_top = np.where(counts[:-1] > counts[1:], tops[:-1], tops[1:])
    return bool((steep & from_a_top).any())


def _may_be_exact(values: Floats, step: float) -> bool:
    """Whether they may be counts, or shares such as k/20; a measurement has a decimal step."""
    decimal = step > 0 and np.isclose(np.log10(step), np.round(np.log10(step)), atol=1e-4)
    return bool((values == np.round(values)).all() or (values[0] >= 0 and not decimal))


def find_heaps(y: Floats, measured: bool) -> tuple[float, bool, tuple[float, ...]]:
    """Return sorted values' rounding step, whether they are heaped, and the heaps to jump at.

    `measured` is whether the user said that the response is continuous.
    """
    rounding = Rounding.of(subsample(y, _ROWS))
    if rounding is None:
        return 0.0, False, ()
    values, counts, step = rounding.values, rounding.counts, rounding.recorded
    share = counts / counts.sum()
    size = np.where(counts >= _FEWEST_ROWS, share * np.sqrt(len(y)), 0.0)
    heaps = np.isin(np.arange(len(values)), rounding.heaps) & (size >= _FELT)
    if not measured and values[0] >= 0 and ((share >= _BIG) & (counts >= _BIG_ROWS)).any():
        return step, True, tuple(values[heaps | (share >= _BIG / 2)].tolist())
    if heaps.any():
        seen = (size[heaps] >= _SEEN).any()
        return step, True, tuple(values[heaps].tolist()) if seen else ()
    uneven = _has_a_cliff(counts) or (not measured and _may_be_exact(values, step))
    return step, bool(uneven and size.max() >= _FELT), ()
