"""The covariance of a time series, or of a panel of independent ones."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import ColumnLike, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataError, Finding, InferenceWarning
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.dates import is_time_index, periods
from lpcde_sm.inference.covariances.base import (
    Covariance,
    Reading,
    RowScores,
    Scores,
    column_name,
    group_codes,
)
from lpcde_sm.inference.covariances.clustered import ClusterCovariance
from lpcde_sm.inference.covariances.dependent import (
    DependentCovariance,
    Relation,
    pieces,
    pool,
    spans,
)
from lpcde_sm.inference.covariances.lags import choose_lags
from lpcde_sm.inference.covariances.moving_sums import MovingSums, timeline

#: An index that spans this many periods per row has more gaps than holidays make.
_SOME_GAPS = 1.1
#: Lags beyond this could overflow a line of times, and weigh every pair of rows fully anyway.
_MOST_LAGS = 2**31


def _row_order(dataset: Dataset, groups: ColumnLike | None) -> Ints:
    """Return each used row's place in the user's table, or in its group there."""
    source, positions = dataset.source, dataset.rows.positions
    places = np.arange(len(source.frame))
    if groups is not None:
        codes = pd.factorize(source.align(groups, "groups", None))[0]
        places = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    places = (places if positions is None else places[positions])[dataset.defined]
    # A subset of every k-th row, as one series of a stacked panel is, has no gaps.
    return places // max(np.gcd.reduce(places - places.min()), 1)


def _refuse_unordered(dataset: Dataset, groups: Ints | None) -> None:
    """Raise if the index shows that the rows' order is not that of time."""
    index = dataset.index[dataset.defined]
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    for level in (level for level in levels if is_time_index(level) and not level.hasnans):
        series = np.zeros(len(level)) if groups is None else groups
        rows = np.argsort(series, kind="stable")
        steps = np.diff(pd.factorize(level, sort=True)[0][rows])[np.diff(series[rows]) == 0]
        if not ((steps > 0).all() or (steps < 0).all()):
            raise DataError(
                "cov_type='HAC' takes the rows' order as time, but the times in the index are out "
                "of order or repeat. Sort the rows, or give `time` in `cov_kwds`; for a panel, "
                "give `groups` too."
            )


def _doubts_of_order(dataset: Dataset, panel: bool) -> Iterator[Finding]:
    """Say where the index suggests that the rows' order does not count the periods."""
    index, advice = dataset.source.frame.index, "If so, give `time` in `cov_kwds`."
    if index.nlevels > 1 and not panel and not index.get_level_values(-1).is_unique:
        note = "The index looks like a panel's, but HAC takes the rows as one series."
        yield f"{note} Give `groups` and `time` in `cov_kwds`.", InferenceWarning
    elif is_time_index(index) and index.is_unique and not index.hasnans:
        if np.ptp(periods(index.to_series(), "The index")) > _SOME_GAPS * len(index):
            yield f"Time is the rows' order, but the index may have gaps. {advice}", None
    elif index.dtype.kind in "iu" and not (
        panel or index.is_monotonic_increasing or index.is_monotonic_decreasing
    ):
        yield (
            f"Time is the rows' order, but the index says that they were reordered. {advice}",
            None,
        )


def _gaps_in_time(times: Ints) -> Iterator[Finding]:
    """Say how many periods are skipped."""
    steps = np.diff(np.unique(times))
    if steps.size and steps.max() > steps.min():
        count = int(np.count_nonzero(steps > steps.min()))
        yield (
            f"`time` has {count:,} gap{'s' * (count > 1)}, of up to {steps.max():,} periods.",
            None,
        )


def _refuse_repeated(column: pd.Series, times: Ints, groups: Ints | None, name: str) -> None:
    """Raise if a series has two rows at one time."""
    keys = pd.DataFrame({"time": times, "group": 0 if groups is None else groups})
    repeats = np.flatnonzero(keys.duplicated())
    if repeats.size:
        value = column.iloc[repeats[0]]
        raise DataError(
            f"{name} repeats{' within a group' * (groups is not None)} in {len(repeats):,} rows, "
            f"as at {f'{value:.15g}' if isinstance(value, float) else value}. HAC needs one row "
            "per time and series: give a panel's `groups` in `cov_kwds`, or use cov_type='cluster'."
        )


class HacCovariance(DependentCovariance):
    """Equation (22): Newey and West's variance, with Bartlett's weights up to `maxlags` periods.

    Its codes are each row's `time` in periods, the `groups` of a panel, and `maxlags`.
    """

    name, optional = "HAC", ("maxlags", "time", "groups", "kernel")
    #: The t distribution allows for few blocks, but not for a series that has hardly moved on.
    fewest = 8
    too_few = (
        "As few as {} stretches of time, each `maxlags` periods long, lie behind an estimate. With "
        "fewer than {}, intervals and tests are unreliable: the series is too short for such "
        "persistent noise. Difference a trending variable, or lower `maxlags`."
    )

    @classmethod
    def read(cls, dataset: Dataset, given: dict[str, Any]) -> Reading:
        """Read `time`, a panel's `groups` and `maxlags`, each of which has a default."""
        if (kernel := given.pop("kernel", "bartlett")) != "bartlett":  # statsmodels' keyword.
            raise ArgumentError(f"cov_type='HAC' has only the 'kernel' 'bartlett', not {kernel!r}.")
        if dataset.rows.originals is not None and dataset.nobs > dataset.rows.originals.sum():
            raise ArgumentError(
                "`freq_weights` repeat rows at one time, which cov_type='HAC' cannot order. Use "
                "cov_type='cluster', or pass them as sampling `weights`."
            )
        lags = given.pop("maxlags", None)
        lags = None if lags is None else min(validate.whole(lags, "maxlags", 0), _MOST_LAGS)
        dataset, columns = dataset.with_columns(given) if given else (dataset, {})
        groups = group_codes(columns["groups"], "groups", 1) if "groups" in given else None
        if "time" in given:
            name = "`time`" + (f" ({label!r})" if (label := column_name(given["time"])) else "")
            times = periods(columns["time"], name)
            _refuse_repeated(columns["time"], times, groups, name)
            findings = list(_gaps_in_time(times))
        else:
            _refuse_unordered(dataset, groups)
            times = _row_order(dataset, given.get("groups"))
            findings = list(_doubts_of_order(dataset, groups is not None))
        chosen = choose_lags(dataset, times, groups) if lags is None else lags
        panel = {} if groups is None else {"groups": groups}
        covariance = cls(time=times, maxlags=chosen, **panel)
        if lags != 0 and not covariance.relates_any:
            note = (
                f"No two rows of a series lie within `maxlags`={chosen} of each other, so the "
                "errors are those of independent rows. Check `groups`; whole numbers in `time` "
                "count periods."
            )
            findings.append((note, InferenceWarning))
        elif lags is None:
            findings.append(("The lags were chosen from the residuals' autocorrelation.", None))
        return Reading(dataset, covariance, column_name(given.get("groups")), findings)

    def facts(self, n: int, group_name: str | None) -> list[tuple[str, str]]:
        """Give the lags, and count a panel's series."""
        facts = [("Lags", f"{self.codes['maxlags']:,} (Bartlett)")]
        if "groups" in self.codes:
            count = f"{self.codes['groups'][:n].max() + 1:,}"
            facts.append(("Series", f"{count} ({group_name})" if group_name else count))
        return facts

    @property
    def panel_times(self) -> Ints | None:
        """Each row's time, if there are several series."""
        return self.codes["time"] if "groups" in self.codes else None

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
