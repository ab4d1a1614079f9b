"""The covariance of a time series, or of a panel of independent ones."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.inference.clustered import ClusterCovariance
from lpcde_sm.inference.covariances import Covariance, RowScores, Scores
from lpcde_sm.inference.dependent import DependentCovariance, Relation, pieces, pool, spans
from lpcde_sm.inference.moving_sums import MovingSums, timeline
from lpcde_sm.sample.clustering import Clustering


class HacCovariance(DependentCovariance):
    """Equation (22): Newey and West's variance, with Bartlett's weights up to `maxlags` periods.

    Its codes are each row's `time` in periods, the `groups` of a panel, and `maxlags`.
    """

    name, keywords = "HAC", ("maxlags", "time", "groups")
    #: The t distribution allows for few blocks, but not for a series that has hardly moved on.
    fewest = 8
    too_few = (
        "As few as {} stretches of time, each `maxlags` periods long, lie behind an estimate. With "
        "fewer than {}, intervals and tests are unreliable: the series is too short for such "
        "persistent noise. Difference a trending variable, or lower `maxlags`."
    )

    @property
    def length(self) -> int:
        """The distance in time at which two rows count as independent."""
        return int(self.codes["maxlags"]) + 1

    @cached_property
    def _line(self) -> tuple[Ints, Ints]:
        """Each row's rank in time, group after group; and by rank, the times on one line."""
        times = self.codes["time"]
        groups = self.codes.get("groups")
        rising = np.lexsort([times] if groups is None else [times, groups])
        rank = np.empty_like(rising)
        rank[rising] = np.arange(len(rising))
        return rank, timeline(
            times[rising], None if groups is None else groups[rising], self.length
        )

    @cached_property
    def _sums(self) -> MovingSums:
        return MovingSums.over(self._line[1], self.length)

    @property
    def relates_any(self) -> bool:
        """Whether any two rows are near enough in time to count as correlated."""
        return bool((np.diff(self._line[1]) < self.length).any())

    @cached_property
    def clusters(self) -> Clustering:
        """Consecutive blocks of time, as long as the lags reach; they start anew after a gap."""
        rank, times = self._line
        anew = np.diff(times, prepend=-self.length) == self.length
        block = (times - np.maximum.accumulate(times * anew)) // self.length
        return Clustering.by((np.cumsum(anew | (np.diff(block, prepend=0) != 0)) - 1)[rank])

    @cached_property
    def resampled(self) -> Covariance:
        """Those blocks, whose rows are drawn together and so keep their dependence."""
        return ClusterCovariance(groups=self.clusters.codes[0])

    def with_more_rows(self, count: int) -> Covariance:
        """Add independent rows, at times too far apart to be related."""
        times = self.codes["time"]
        later = times.max() + self.length * np.arange(1, count + 1)
        return type(self)(**super().with_more_rows(count).codes | {"time": np.append(times, later)})

    def relations(self, ids: Ints) -> list[tuple[float, Relation]]:
        """Return K, the matrix of Bartlett's weights."""
        rank, times = self._line
        rising = np.argsort(rank[ids])
        sums = MovingSums.over(times[rank[ids[rising]]], self.length)
        back = np.argsort(rising)

        def related(values: Floats) -> Floats:
            return sums.related(values[rising])[back]

        return [(1.0, related)]

    def units(self, rows: RowScores, size: int) -> Iterator[Scores]:
        """Yield the moving sums, each of which stands for its share of an independent block."""
        rank = self._line[0]
        runs = self._sums
        entries = np.arange(size)
        for span in spans(len(runs.share), size, len(rank)):
            first = runs.first[span]
            last = runs.last[span]
            share = runs.share[span]
            # One place more at the front gives the first run something to subtract.
            start = int(first[0])
            running = pool(rows, rank[None] + 1, slice(start, int(last[-1]) + 1), size)
            np.cumsum(running, axis=0, out=running)
            for some in pieces(len(share), size):
                sums = running[last[some] - start] - running[first[some] - start]
                values = sums.T * np.sqrt(share[some])
                yield Scores(entries, first[some], values, counts=share[some])
            del running  # Before the next span's is made.
