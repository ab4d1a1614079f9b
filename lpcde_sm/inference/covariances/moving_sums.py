"""Bartlett's kernel as moving sums, which need no pairs of rows and allow gaps in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints


def timeline(times: Ints, groups: Ints | None, length: int) -> Ints:
    """Put sorted rows on one line, with no gap longer than `length` and that between groups."""
    gaps = np.minimum(np.diff(times), length)
    if groups is not None:
        gaps[groups[1:] != groups[:-1]] = length
    return np.append(0, np.cumsum(gaps))


@dataclass(frozen=True)
class MovingSums:
    """The runs of rows that a moving stretch of time holds, and the share of it that each lasts.

    Two rows d apart are together for a share of 1 - d / length, which is Bartlett's weight. So the
    sum of ``share * (sum of the run's scores)^2`` is Newey and West's variance.

    Attributes
    ----------
    first, last : ndarray, shape (runs,)
        Each run is rows ``first:last``. Neither ever falls.
    share : ndarray, shape (runs,)
    """

    first: Ints
    last: Ints
    share: Floats

    @classmethod
    def over(cls, times: Ints, length: int) -> "MovingSums":
        """Return the runs of rows with these rising times."""
        events = np.concatenate([times, times + length])
        rising = np.argsort(events, kind="stable")
        lasting = np.diff(events[rising])
        entered = np.cumsum(rising < len(times), dtype=np.int64)[:-1]
        left = np.arange(1, len(events)) - entered
        kept = (lasting > 0) & (entered > left)
        return cls(left[kept], entered[kept], lasting[kept] / length)

    def sums(self, values: Floats) -> Floats:
        """Sum values (rows, k) over each run; shape (runs, k)."""
        running = _running(values)
        return running[self.last] - running[self.first]

    def variance(self, values: Floats) -> Floats:
        """Return the variance of the sum of each column of values (rows, k)."""
        return self.share @ self.sums(values) ** 2

    @cached_property
    def _holding(self) -> tuple[Ints, Ints]:
        """For each row, the first run that holds it, and the first after those."""
        count = self.last[-1] + 1
        ended, begun = (
            np.cumsum(np.bincount(a, None, count))[:-1] for a in (self.last, self.first)
        )
        return ended, begun

    def related(self, values: Floats) -> Floats:
        """Multiply values (rows, k) by the matrix of Bartlett's weights."""
        running = _running(self.sums(values) * self.share[:, None])
        return running[self._holding[1]] - running[self._holding[0]]


def _running(values: Floats) -> Floats:
    out = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=out[1:])
    return out
