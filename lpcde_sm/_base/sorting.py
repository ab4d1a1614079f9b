"""Sort rows by the response, and take runs and subsamples of sorted values."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from lpcde_sm._base.aliases import Floats, Ints

#: From this size on, sorting packed integers beats ``argsort``.
_PACKED_FROM = 20_000
#: Enough rows to place a median or a percentile roughly, and few enough to cost nothing.
PROBE = 2000


def run_starts(values: Floats | Ints) -> Ints:
    """Return where each run of equal sorted values starts, and then their number."""
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))


def has_at_most(values: Floats, count: int) -> bool:
    """Whether there are `count` distinct values or fewer; a probe nearly always settles it."""
    return all(len(np.unique(part)) <= count for part in (subsample(values, PROBE), values))


def stride_for(count: int, limit: int) -> int:
    """Return the spacing at which `subsample` takes at most `limit` of `count` entries."""
    return -(-count // limit) or 1


def subsample(values: np.ndarray, limit: int) -> np.ndarray:
    """Return at most `limit` evenly spaced entries along the last axis, as a view."""
    stride = stride_for(values.shape[-1], limit)
    return values[..., stride // 2 :: stride]


def evenly(ordered: Floats, count: int, trimmed: float) -> Floats:
    """Return `count` evenly spaced quantiles of sorted values, with some `trimmed` off each end."""
    places = trimmed + (np.arange(count) + 0.5) * (len(ordered) - 2 * trimmed) / count - 0.5
    return np.interp(places, np.arange(len(ordered)), ordered)


def nearest(ordered: Floats, points: Floats, count: int) -> Floats:
    """Return the distance from each point to its `count`-th nearest sorted value."""
    count = min(count, len(ordered))
    if count == 0:
        return np.zeros(len(points))
    first = np.searchsorted(ordered, points)[:, None] + np.arange(-count, 1)
    first = first.clip(0, len(ordered) - count)
    points = points[:, None]
    return np.maximum(points - ordered[first], ordered[first + count - 1] - points).min(axis=1)


def normal_scores(values: Floats) -> Floats:
    """Return the normal quantiles of the values' ranks; tied values share theirs."""
    return ndtri((rankdata(values) - 0.5) / len(values))


def _argsort(y: Floats) -> Ints:
    """Order by y, by sorting integers that hold y's leading bits above the row's number."""
    n = len(y)
    if n < _PACKED_FROM:
        return np.argsort(y)
    keys = (y - np.median(subsample(y, 101))).view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # Negative floats order backwards.
    low_bits = (1 << n.bit_length()) - 1
    keys &= ~low_bits
    keys |= np.arange(n)
    keys.sort()
    keys &= low_bits
    return keys


def sort_rows(y: Floats, tie_breakers: list[Floats]) -> tuple[Ints, Floats]:
    """Return the rows' positions by y and then by the other columns, and the sorted y.

    Ties are broken so that the sequence in which rows were given leaves no trace.
    """
    ids = _argsort(y)
    ordered = y.take(ids)
    if (ordered[1:] > ordered[:-1]).all():
        return ids, ordered
    # Values that differ only in the bits given up may still be swapped; merging runs is quick.
    repair = np.argsort(ordered, kind="stable")
    ids = ids.take(repair)
    ordered = ordered.take(repair)
    same = ordered[1:] == ordered[:-1]
    tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
    rows = ids[tied]
    ids[tied] = rows[np.lexsort([*(column[rows] for column in tie_breakers), ordered[tied]])]
    return ids, ordered
