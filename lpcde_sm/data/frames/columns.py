"""Users' tables and columns, read without loss and without touching them."""

from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._base.aliases import Ints
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.response.rounding import as_typed

Label = str | int | float | bool
Columns = Mapping[Hashable, pd.Series]


def listing(values: Iterable[object], most: int = 12) -> str:
    """Quote some values for a message."""
    quoted = [repr(value) for value in values]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def as_frame(data: Any, argument: str) -> pd.DataFrame:
    """Return a pandas, polars or pyarrow table, or a dict of columns, as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        lengths = {name: len(values) for name, values in data.items() if np.ndim(values) > 0}
        if len(set(lengths.values())) > 1:
            raise DataError(f"The columns of `{argument}` differ in length: {lengths}.")
        wide = [name for name in lengths if np.ndim(data[name]) > 1]
        if wide:
            raise DataError(f"Column {wide[0]!r} of `{argument}` is not one-dimensional.")
        return pd.DataFrame(dict(data), index=None if lengths else [0])
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # polars converts through pyarrow, which it does not require.
            return pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise DataError(
        f"`{argument}` must be a DataFrame or a dict of columns, not {type(data).__name__}."
    )


def as_table(values: Any, argument: str) -> pd.DataFrame:
    """Return a vector, a matrix or any table as a DataFrame."""
    if isinstance(values, pd.Series):
        return values.to_frame()
    if isinstance(values, pd.Index) and values.nlevels == 1:
        return pd.DataFrame(values.array)
    if isinstance(values, pd.DataFrame | Mapping) or hasattr(values, "to_pandas"):
        return as_frame(values, argument)
    if isinstance(values, pd.api.extensions.ExtensionArray | np.ma.MaskedArray):
        return pd.DataFrame(values)
    try:
        # Lists go straight to pandas: NumPy would turn numbers beside text into text.
        table = values if isinstance(values, list | tuple) else np.atleast_1d(values)
        if np.ndim(table) > 2:
            raise ValueError(f"it has {np.ndim(table)} dimensions")
        return pd.DataFrame(table, copy=False)
    except ValueError as error:
        raise DataError(f"`{argument}` must be a vector or a matrix: {error}.") from None


def get_column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return the one column of that name."""
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        if frame.columns.nlevels > 1:
            raise DataError(
                f"The columns' labels have {frame.columns.nlevels} levels, so {name!r} is no one "
                "column. Drop the second level with data.droplevel(1, axis=1), or join the labels."
            )
        raise DataError(f"There are {column.shape[1]} columns named {name!r}: rename or drop one.")
    return column


def plain_label(value: Any) -> Label:
    """Return a factor level as a builtin, so that 12, 12.0 and a saved 12 are one level."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() else as_typed(value).item()
    return value if type(value) in (str, int, float, bool) else str(value)


def as_categorical(column: pd.Series) -> pd.Series:
    """Return a column as categories with plain labels, in a fixed order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        ordered = column.cat.ordered
        labels = [plain_label(level) for level in column.cat.categories]
        levels = list(dict.fromkeys(labels))
    else:
        codes, found = pd.factorize(column)
        ordered = False
        labels = [plain_label(level) for level in found]
        levels = sorted(set(labels), key=lambda level: (isinstance(level, str), level))
    position = {level: k for k, level in enumerate(levels)}
    recode = np.array([*(position[label] for label in labels), -1])
    categories = pd.Index(levels, dtype=object)
    return pd.Series(pd.Categorical.from_codes(recode[codes], categories, ordered))


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _refuse_stata_missing(values: Iterable[object], name: Hashable) -> None:
    """Raise if some values are the objects that `read_stata` can keep missing values as."""
    if any(type(value).__name__ == "StataMissingValue" for value in values):
        raise DataError(
            f"{name!r} holds Stata's missing values as objects. Read the file without "
            "convert_missing=True, which makes them NaN."
        )


def clean(column: pd.Series, name: Hashable, rows: Ints | None = None) -> pd.Series:
    """Copy some rows of a column as float64, booleans, categories, dates or text."""
    if rows is not None:
        column = column.iloc[rows]
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return as_categorical(column)
    if types.is_complex_dtype(dtype):
        raise DataError(f"{name!r} holds complex numbers: pass its real part or its modulus.")
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return pd.Series(column.array.copy())
    if types.is_numeric_dtype(dtype) and not types.is_bool_dtype(dtype):
        if isinstance(dtype, np.dtype):
            numbers = np.array(column, dtype=float)
        else:
            numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        # Identifiers beyond 2**53 would merge as floats.
        if dtype.kind in "iu" and (np.abs(numbers) > 2.0**53).any():
            return pd.Series(column.array.copy())
        return pd.Series(numbers, copy=False)
    if isinstance(dtype, np.dtype) and dtype.kind == "b":
        return pd.Series(np.array(column))
    values = np.array(column, dtype=object)
    missing = pd.isna(values)
    values[missing] = np.nan
    kind = types.infer_dtype(values[~missing])
    if kind == "boolean":
        return pd.Series(pd.array(values, dtype="boolean"))
    if kind != "string" and all(map(_is_number, values[~missing])):
        return pd.Series(values.astype(float))
    if kind.startswith("mixed"):
        _refuse_stata_missing(values, name)
    if kind == "mixed" and not all(isinstance(value, Hashable) for value in values):
        raise DataError(f"{name!r} holds lists or arrays: give each row a single value.")
    return pd.Series(values, dtype=object)


def named(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """Return a table whose columns have names: their own, or `prefix` and a number from 1."""
    columns = table.columns
    if isinstance(columns, pd.RangeIndex) and list(columns) == list(range(len(columns))):
        return table.set_axis([f"{prefix}{k + 1}" for k in range(len(columns))], axis=1)
    return table


def is_numeric(column: pd.Series) -> bool:
    """Whether a cleaned column holds numbers."""
    return column.dtype.kind in "fiu"
