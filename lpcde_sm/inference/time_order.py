"""The order of a series' rows in time, and what may be wrong with it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import ColumnLike, Ints
from lpcde_sm._base.exceptions import DataError, Finding, InferenceWarning
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.dates import is_time_index, periods

#: An index that spans this many periods per row has more gaps than holidays make.
_SOME_GAPS = 1.1


def row_order(dataset: Dataset, groups: ColumnLike | None) -> Ints:
    """Return each used row's place in the user's table, or in its group there."""
    source, positions = dataset.source, dataset.rows.positions
    places = np.arange(len(source.frame))
    if groups is not None:
        codes = pd.factorize(source.align(groups, "groups", None))[0]
        places = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    places = (places if positions is None else places[positions])[dataset.defined]
    # A subset of every k-th row, as one series of a stacked panel is, has no gaps.
    return places // max(np.gcd.reduce(places - places.min()), 1)


def refuse_unordered(dataset: Dataset, groups: Ints | None) -> None:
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


def doubts_of_order(dataset: Dataset, panel: bool) -> Iterator[Finding]:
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


def gaps_in_time(times: Ints) -> Iterator[Finding]:
    """Say how many periods are skipped."""
    steps = np.diff(np.unique(times))
    if steps.size and steps.max() > steps.min():
        count = int(np.count_nonzero(steps > steps.min()))
        yield (
            f"`time` has {count:,} gap{'s' * (count > 1)}, of up to {steps.max():,} periods.",
            None,
        )


def refuse_repeated(column: pd.Series, times: Ints, groups: Ints | None, name: str) -> None:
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
