"""Dates, periods and durations: measured as covariates, and counted in periods as times."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import DataError

_DAY = pd.Timedelta(days=1)
_KINDS = {
    **dict.fromkeys(("date", "datetime", "datetime64"), pd.DatetimeIndex),
    **dict.fromkeys(("timedelta", "timedelta64"), pd.TimedeltaIndex),
    "period": pd.PeriodIndex,
}
#: Irregular times are counted in steps of the gap that this share of gaps are no longer than.
_SHORT_GAPS = 0.1
#: Whole numbers that spell dates: their formats, and how many units make a year.
_SPELT = {"%Y%m": 100, "%Y%m%d": 10_000}
_YEARS = (1700, 2200)


def as_times(column: pd.Series) -> pd.Index | None:
    """Return a cleaned column as an index of dates, periods or durations, if it holds those."""
    if column.dtype.kind not in "mMO" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    kind = _KINDS.get(
        types.infer_dtype(column.iloc[:1000].dropna() if column.dtype == object else column)
    )
    try:
        return kind and kind(column.astype(object) if "pyarrow" in str(column.dtype) else column)
    except (TypeError, ValueError):  # Mixed zones or frequencies, which are refused as text is.
        return None


def measured(column: pd.Series) -> pd.Series:
    """Return times as numbers: periods since 1970, or else days. Other columns stay as they are."""
    times = as_times(column)
    if times is None:
        return column
    if isinstance(times, pd.PeriodIndex):
        return pd.Series(np.where(times.isna(), np.nan, times.asi8))
    if isinstance(times, pd.DatetimeIndex):
        times = (times.tz_convert(None) if times.tz else times) - np.datetime64(0, "s")
    return pd.Series(times.to_numpy() / np.timedelta64(1, "D"))


def from_measure(values: Floats, like: pd.Index) -> pd.Index:
    """Return the times, of the same kind as `like`, that `measured` takes to these values."""
    if isinstance(like, pd.PeriodIndex):
        return pd.Index(pd.arrays.PeriodArray(np.round(values).astype(np.int64), like.dtype))
    elapsed = np.round(values * (_DAY / pd.Timedelta(microseconds=1))).astype("timedelta64[us]")
    if isinstance(like, pd.TimedeltaIndex):
        return pd.TimedeltaIndex(elapsed)
    dates = pd.DatetimeIndex(np.datetime64(0, "us") + elapsed)
    return dates.tz_localize("UTC").tz_convert(like.tz) if like.tz else dates


def unit_of(times: pd.Index) -> str:
    """Name what times are measured in."""
    if not isinstance(times, pd.PeriodIndex):
        return "days"
    names = {"Y": "years", "A": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}
    return names.get(times.freqstr.split("-")[0], "periods")


def _read(column: pd.Series, like: pd.Index) -> pd.Index:
    given: Any = as_times(column)
    if given is None:
        if types.is_numeric_dtype(column) or types.infer_dtype(column) not in (
            "string",
            "categorical",
        ):
            raise TypeError("numbers have no unit")
        given = pd.Index(column.astype(object))
        if (
            isinstance(like, pd.TimedeltaIndex)
            and pd.to_numeric(given, errors="coerce").notna().any()
        ):
            raise TypeError("numbers have no unit")
    if isinstance(like, pd.PeriodIndex):
        if isinstance(given, pd.PeriodIndex) and given.dtype != like.dtype:
            raise TypeError("its periods are of another length")
        return pd.PeriodIndex(given, freq=like.freq)
    if isinstance(like, pd.TimedeltaIndex):
        return pd.TimedeltaIndex(given)
    if isinstance(given, pd.PeriodIndex):
        given = given.to_timestamp()
    if not isinstance(given, pd.DatetimeIndex):
        # Only a date that starts with its year, or names its month, can be read in one way alone.
        if given.str.match(r"\s*\d\d?[-/.]\d", na=False).any():
            raise ValueError("write the year first")
        given = pd.to_datetime(given, format="mixed")
    if like.tz is None and given.tz is not None:
        raise TypeError("the data have no time zone")
    return given.tz_localize(like.tz) if given.tz is None else given.tz_convert(like.tz)


def like_times(column: pd.Series, like: pd.Index, name: Hashable, argument: str) -> pd.Series:
    """Return new values, which may be text, as times of the kind that were fitted."""
    if column.isna().all():
        return column
    try:
        return pd.Series(_read(column, like))
    except (TypeError, ValueError, AttributeError) as error:
        raise DataError(
            f"{name!r} in `{argument}` must hold times like the data's, such as "
            f"'{like.dropna()[0]}', and does not: {error}."
        ) from None


def is_time_index(index: pd.Index) -> bool:
    """Whether an index holds dates, periods or durations."""
    return index.inferred_type in ("datetime64", "datetime", "date", "period", "timedelta64")


def _in_steps(values: Floats | Ints) -> Ints:
    """Count values in steps of a short gap between them; distinct values stay distinct."""
    distinct, which = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    step = np.quantile(gaps, _SHORT_GAPS, method="lower") if gaps.size else 1
    return np.append(0, np.cumsum(np.round(gaps / step).clip(1, 2**31))).astype(np.int64)[which]


def _of_dates(dates: pd.DatetimeIndex) -> Ints:
    """Count dates by the calendar: in months, working days or days, as far as those part them."""
    local = dates.tz_localize(None)
    distinct = dates.nunique()
    months, days = (local.to_numpy().astype(f"datetime64[{unit}]") for unit in "MD")
    if len(np.unique(months)) == distinct:
        return _in_steps(months.astype(np.int64))
    if len(np.unique(days)) < distinct:
        return _in_steps(dates.asi8)
    if np.is_busday(days).all():
        return _in_steps(np.busday_count(days.min(), days))
    return _in_steps(days.astype(np.int64))


def _refuse_spelt(values: Ints, name: str) -> None:
    """Raise for numbers such as 202012, whose next month is 89 periods on."""
    for form, unit in _SPELT.items():
        first, last = values.min() // unit, values.max() // unit
        if _YEARS[0] <= first < last <= _YEARS[1]:
            text = pd.unique(values).astype(str)
            if pd.to_datetime(text, format=form, errors="coerce").notna().all():
                raise DataError(
                    f"{name} holds numbers that spell dates, as {values[0]} does, whose gaps are "
                    f"not those of time. Convert it with pd.to_datetime(..., format={form!r})."
                )


def _example(column: pd.Series) -> object:
    return column.abs().max() if column.dtype.kind == "f" else column.iloc[0]


def periods(column: pd.Series, name: str) -> Ints:
    """Return complete times as counts of periods from the first; `name` is for messages.

    Whole numbers and ordered categories are counts already.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered:
            return column.cat.codes.to_numpy(np.int64)
        column = pd.Series(column.tolist())
    kind = types.infer_dtype(column)
    if kind == "period":
        column = pd.Series(pd.PeriodIndex(column).to_timestamp())
        kind = "date"
    if kind in ("date", "datetime", "datetime64"):
        return _of_dates(pd.DatetimeIndex(column))
    if kind in ("timedelta", "timedelta64"):
        return _in_steps(pd.TimedeltaIndex(column).asi8)
    if column.dtype.kind not in "fiu" or np.isinf(column).any():
        raise DataError(
            f"{name} has no order in time: it holds values such as {_example(column)!r}. "
            "Give finite numbers, dates or periods; pd.to_datetime reads text."
        )
    values = column.to_numpy()
    if (values % 1).any() and np.allclose(values * 100, np.round(values * 100), 0, 1e-6):
        _refuse_spelt(np.round(values * 100).astype(np.int64), name)
    if (values != np.round(values)).any() or np.ptp(values) > 2.0**40:
        return _in_steps(values)
    _refuse_spelt(values.astype(np.int64), name)
    return (values - values.min()).astype(np.int64)
