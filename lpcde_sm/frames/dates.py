"""Dates, periods and durations as covariates, which are measured in days or in periods."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import DataError

_DAY = pd.Timedelta(days=1)
_KINDS = {
    **dict.fromkeys(("date", "datetime", "datetime64"), pd.DatetimeIndex),
    **dict.fromkeys(("timedelta", "timedelta64"), pd.TimedeltaIndex),
    "period": pd.PeriodIndex,
}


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
