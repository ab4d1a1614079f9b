"""Whether a continuous response's ties are more than rounding."""

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.sorting import subsample
from lpcde_sm.response.rounding import Rounding

#: A heap needs this many rows to be told from chance, and this many are enough to see it in.
_FEWEST_ROWS, _ROWS = 10, 100_000
#: A CDF's standard error is about 0.5 / sqrt(n). A heap with the first share, times 1 / sqrt(n),
#: would bias a smoothed CDF's interval, and one with the second is a jump that anyone would see.
_FELT, _SEEN = 0.3, 2.0
#: No measurement is rounded so coarsely that one value holds this share and this many rows.
_BIG, _BIG_ROWS = 0.07, 40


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
    if not measured and ((share >= _BIG) & (counts >= _BIG_ROWS)).any():
        return step, True, tuple(values[heaps | (share >= _BIG / 2)].tolist())
    if heaps.any():
        seen = (size[heaps] >= _SEEN).any()
        return step, True, tuple(values[heaps].tolist()) if seen else ()
    # Ties may be exact, as those of whole numbers are, and the units cannot tell.
    return step, bool(not measured and size.max() >= _FELT), ()
