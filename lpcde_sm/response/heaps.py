"""Whether a continuous response's ties are more than rounding."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lpcde_sm._sorting import subsample
from lpcde_sm._typing import Floats
from lpcde_sm.response.rounding import HEAP_RATIO, Rounding

#: A heap needs this many rows to be told from chance, and this many are enough to see it in.
_HEAP_ROWS, _ROWS = 10, 100_000
#: A CDF's standard error is about 0.5 / sqrt(n). A heap with the first share, times 1 / sqrt(n),
#: would bias a smoothed CDF's interval, and one with the second is a jump that anyone would see.
_FELT, _SEEN = 0.3, 2.0
#: No measurement is rounded so coarsely that one value holds this share and this many rows.
_BIG, _BIG_ROWS = 0.07, 40
#: Neighbouring values' counts are a cliff if they differ by this many standard errors.
_CLIFF = 3.5


def find_heaps(y: Floats, measured: bool) -> tuple[float, bool, tuple[float, ...]]:
    """Return sorted values' rounding step, whether they are heaped, and the heaps to jump at.

    `measured` is whether the user said that the response is continuous.
    """
    rounding = Rounding.of(subsample(y, _ROWS))
    if rounding is None:
        return 0.0, False, ()
    values = rounding.values
    counts = rounding.counts
    heaps = np.sort(rounding.heaps)
    size = counts / counts.sum() * np.sqrt(len(y)) * (counts >= _HEAP_ROWS)
    share = counts / counts.sum()
    step = rounding.recorded
    # The roots of counts have a standard deviation of one half.
    fewer, more = np.sort([counts[:-1], counts[1:]], axis=0)
    cliffs = (np.sqrt(more) - np.sqrt(fewer) > _CLIFF / 2**0.5) & (more > HEAP_RATIO * fewer)
    # A smooth tail falls steeply too, but not from a level top.
    tops = counts >= sliding_window_view(np.pad(counts, 1), 3).max(axis=1) / 2**0.5
    cliffs &= np.where(counts[:-1] > counts[1:], tops[:-1], tops[1:])
    # Counts, and shares such as k/20, are exact; a measurement is rounded to a decimal place.
    decimal = step > 0 and np.isclose(np.log10(step), np.round(np.log10(step)), atol=1e-4)
    big = (share >= _BIG) & (counts >= _BIG_ROWS) & (values[0] >= 0) & (not measured)
    exact = (values == np.round(values)).all() or (values[0] >= 0 and not decimal)
    jumps = np.isin(np.arange(len(values)), heaps) & (size >= _FELT)
    heaped = (
        jumps.any()
        or big.any()
        or (size.max() >= _FELT and (cliffs.any() or (exact and not measured)))
    )
    seen = big.any() or (size[jumps] >= _SEEN).any()
    jumps |= big.any() & (share >= _BIG / 2)
    return step, bool(heaped), tuple(values[jumps & seen].tolist())
