"""Read ``cov_type`` and ``cov_kwds``."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, DataError, Finding, InferenceWarning
from lpcde_sm._typing import ColumnLike, Ints, RowsLike
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.fitting import surveys
from lpcde_sm.frames.columns import as_table, listing
from lpcde_sm.frames.disguises import is_blank
from lpcde_sm.frames.times import is_time_index, periods
from lpcde_sm.inference.clustered import ClusterCovariance, TwoWayCovariance
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.hac import HacCovariance
from lpcde_sm.inference.lags import choose_lags
from lpcde_sm.inference.registry import COVARIANCES

#: Lags beyond this could overflow a line of times, and weigh every pair of rows fully anyway.
_MOST_LAGS = 2**31
#: An index that spans this many periods per row has more gaps than holidays make.
_SOME_GAPS = 1.1
#: What stands in for statsmodels' other covariances.
_FROM_OLS = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), "'jackknife', which is robust as HC3 is"),
    "nonrobust": "'plugin', or leave it out",
    "hac-panel": "'HAC', with `groups` in `cov_kwds`",
    "hac-groupsum": "'cluster', with both columns of the panel as `groups`",
}


class Reading(NamedTuple):
    """The rows that have all that a covariance needs; the covariance; its groups' name; notes."""

    dataset: Dataset
    covariance: Covariance
    group_name: str | None
    findings: list[Finding]


def _name(column: ColumnLike) -> str | None:
    name = column.name if isinstance(column, pd.Series | pd.Index) else column
    return name if isinstance(name, str) else None


def _codes(column: pd.Series, key: str, fewest: int = 2) -> Ints:
    codes, values = pd.factorize(column.to_numpy())
    texts = (v for v in values if isinstance(v, str)) if values.dtype == object else ()
    if blanks := [text for text in texts if not text.isalnum() and is_blank(text)]:
        raise DataError(
            f"`{key}` has the label {listing(blanks)}, which would be one cluster. If it means "
            "missing, set it to NaN; otherwise rename it."
        )
    if len(values) < fewest:
        raise DataError(f"`{key}` has a single cluster; clustered errors need many.")
    return codes


def _ways(groups: Any) -> list[ColumnLike]:
    """Split the argument `groups` into its one or two columns."""
    listed = isinstance(groups, list | tuple) and (
        len(groups) < 4 or all(np.ndim(one) and len(one) > 3 for one in groups)
    )
    if isinstance(groups, pd.MultiIndex):
        ways = [groups.get_level_values(k) for k in range(groups.nlevels)]
    elif listed or np.ndim(groups) < 2:
        ways = list(groups) if listed else [groups]
    else:
        table = as_table(groups, "groups")
        labelled = isinstance(groups, pd.DataFrame)
        ways = [column if labelled else column.array for _, column in table.items()]
    if not 0 < len(ways) < 3:
        raise ArgumentError(f"`groups` must be one column or two, but has {len(ways)}.")
    return ways


def _clustered(dataset: Dataset, groups: RowsLike) -> Reading:
    ways = _ways(groups)
    keys = ["groups"] if len(ways) == 1 else ["groups[0]", "groups[1]"]
    dataset, columns = dataset.with_columns(dict(zip(keys, ways, strict=True)))
    codes = [_codes(columns[key], key) for key in keys]
    names = list(map(_name, ways))
    covariance = (
        TwoWayCovariance(groups=np.array(codes))
        if codes[1:]
        else ClusterCovariance(groups=codes[0])
    )
    called = [repr(name) if name else key for name, key in zip(names, keys, strict=True)]
    findings = list(surveys.mistaken_for_two_ways(codes, called)) if codes[1:] else []
    name = " and ".join(map(str, names)) if all(names) else None
    return Reading(dataset, covariance, name, findings)


def _stratified(dataset: Dataset, strata: ColumnLike, groups: RowsLike | None) -> Reading:
    ways = [None] if groups is None else _ways(groups)
    if len(ways) > 1 or (isinstance(strata, list) and len(_ways(strata)) > 1):
        raise ArgumentError(
            "With `strata`, it and `groups` must be one column each: the strata, and the units "
            "that were drawn in them. Combine several with data.groupby([...]).ngroup()."
        )
    covariance, findings = surveys.stratified(dataset, strata, ways[0])
    return Reading(dataset, covariance, None if ways[0] is None else _name(ways[0]), findings)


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


def _gaps(times: Ints) -> Iterator[Finding]:
    steps = np.diff(np.unique(times))
    if steps.size and steps.max() > steps.min():
        count = int(np.count_nonzero(steps > steps.min()))
        yield (
            f"`time` has {count:,} gap{'s' * (count > 1)}, of up to {steps.max():,} periods.",
            None,
        )


def _refuse_repeated(column: pd.Series, times: Ints, groups: Ints | None, name: str) -> None:
    keys = pd.DataFrame({"time": times, "group": 0 if groups is None else groups})
    repeats = np.flatnonzero(keys.duplicated())
    if repeats.size:
        value = column.iloc[repeats[0]]
        raise DataError(
            f"{name} repeats{' within a group' * (groups is not None)} in {len(repeats):,} rows, "
            f"as at {f'{value:.15g}' if isinstance(value, float) else value}. HAC needs one row "
            "per time and series: give a panel's `groups` in `cov_kwds`, or use cov_type='cluster'."
        )


def _hac(dataset: Dataset, given: dict[str, Any]) -> Reading:
    if dataset.rows.originals is not None and dataset.nobs > dataset.rows.originals.sum():
        raise ArgumentError(
            "`freq_weights` repeat rows at one time, which cov_type='HAC' cannot order. Use "
            "cov_type='cluster', or pass them as sampling `weights`."
        )
    lags = given.pop("maxlags", None)
    lags = None if lags is None else min(_validate.whole(lags, "maxlags", 0), _MOST_LAGS)
    dataset, columns = dataset.with_columns(given) if given else (dataset, {})
    groups = _codes(columns["groups"], "groups", 1) if "groups" in given else None
    if "time" in given:
        name = "`time`" + (f" ({label!r})" if (label := _name(given["time"])) else "")
        times = periods(columns["time"], name)
        _refuse_repeated(columns["time"], times, groups, name)
        findings = list(_gaps(times))
    else:
        _refuse_unordered(dataset, groups)
        times = _row_order(dataset, given.get("groups"))
        findings = list(_doubts_of_order(dataset, groups is not None))
    chosen = choose_lags(dataset, times, groups) if lags is None else lags
    panel = {} if groups is None else {"groups": groups}
    covariance = HacCovariance(time=times, maxlags=chosen, **panel)
    if lags != 0 and not covariance.relates_any:
        note = (
            f"No two rows of a series lie within `maxlags`={chosen} of each other, so the errors "
            "are those of independent rows. Check `groups`; whole numbers in `time` count periods."
        )
        findings.append((note, InferenceWarning))
    elif lags is None:
        findings.append(("The lags were chosen from the residuals' autocorrelation.", None))
    return Reading(dataset, covariance, _name(given.get("groups")), findings)


def _keywords(kind: type[Covariance], cov_kwds: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the keywords that have values, if they are those that the covariance takes."""
    if not isinstance(cov_kwds, Mapping | None):
        raise ArgumentError(f"`cov_kwds` must be a dict, not {type(cov_kwds).__name__}.")
    given = {key: value for key, value in (cov_kwds or {}).items() if value is not None}
    if cov_kwds and not kind.keywords:
        others = " or ".join(repr(name) for name, other in COVARIANCES.items() if other.keywords)
        raise ArgumentError(
            f"`cov_kwds` is for cov_type={others}, but `cov_type` is {kind.name!r}."
        )
    optional = kind is HacCovariance
    more = " (a survey also has 'strata')" * (kind is ClusterCovariance)
    if optional and given.get("kernel") == "bartlett":  # statsmodels' name for the only one here.
        del given["kernel"]
    if kind is ClusterCovariance and "strata" in given:
        if unknown := set(given) - {"groups", "strata"}:
            raise ArgumentError(f"A survey takes 'strata' and 'groups', not {listing(unknown)}.")
        return given
    if "strata" in given and kind is not ClusterCovariance:
        raise ArgumentError(f"`strata` is for cov_type='cluster', not {kind.name!r}.")
    if set(given) - set(kind.keywords) or not (optional or set(given) == set(kind.keywords)):
        raise ArgumentError(
            f"cov_type={kind.name!r} {'takes' if optional else 'needs'} `cov_kwds` with "
            f"{listing(kind.keywords)}{more} and no other key, but was given "
            f"{listing(set(given) - set(kind.keywords) or given) or 'none'}."
        )
    return given


def _read(dataset: Dataset, cov_type: str | None, cov_kwds: Mapping[str, Any] | None) -> Reading:
    """Build the covariance, for the rows that have all the columns which it needs."""
    if cov_type is None:
        cov_type = "plugin" if dataset.rows.weights is None else "jackknife"
    cov_type = "HAC" if isinstance(cov_type, str) and cov_type == "hac" else cov_type
    if isinstance(cov_type, str) and cov_type in _FROM_OLS:
        raise ArgumentError(f"`cov_type`={cov_type!r} is OLS's. Here, use {_FROM_OLS[cov_type]}.")
    kind = COVARIANCES[_validate.one_of(cov_type, "cov_type", COVARIANCES)]
    given = _keywords(kind, cov_kwds)
    if kind is HacCovariance:
        return _hac(dataset, given)
    if "strata" in given:
        return _stratified(dataset, given["strata"], given.get("groups"))
    if kind is ClusterCovariance:
        return _clustered(dataset, given["groups"])
    dataset, columns = dataset.with_columns(given) if given else (dataset, {})
    codes: dict[str, Any] = {key: _codes(column, key) for key, column in columns.items()}
    counts = {} if dataset.counts is None else {"counts": dataset.counts}
    return Reading(dataset, kind(**codes, **counts), None, [])


def read_covariance(
    dataset: Dataset, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, built_in: bool
) -> Reading:
    """Build the covariance, and the dataset as a fit with it and such bandwidths takes it."""
    reading = _read(dataset, cov_type, cov_kwds)
    dataset = reading.dataset if built_in else reading.dataset.for_own_bandwidths()
    return reading._replace(dataset=reading.covariance.marked(dataset))
