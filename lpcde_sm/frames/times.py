"""Times of any type, counted in periods."""

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import DataError

#: Irregular times are counted in steps of the gap that this share of gaps are no longer than.
_SHORT_GAPS = 0.1
#: Whole numbers that spell dates: their formats, and how many units make a year.
_SPELT = {"%Y%m": 100, "%Y%m%d": 10_000}
_YEARS = (1700, 2200)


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
