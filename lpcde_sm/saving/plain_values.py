"""Columns, indexes, labels and a formula's other names, as plain arrays and builtins."""

import datetime as dt
import importlib
import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from types import ModuleType
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from lpcde_sm._base.exceptions import StorageError
from lpcde_sm.saving.schema import State


def _zone_name(zone: dt.tzinfo) -> str:
    """Write a time zone; a fixed offset's own name may mean nothing."""
    offset = zone.utcoffset(None)
    return str(zone if offset is None else dt.timezone(offset))


def _zone(text: str) -> Any:
    """Read the text of a time zone. An unknown one is UTC, which keeps every instant."""
    if offset := re.fullmatch(r"(tzoffset\(.*, |pytz.FixedOffset\()(-?\d+)\)", text):
        return dt.timezone(dt.timedelta(seconds=int(offset[2]) * (1 if "," in offset[1] else 60)))
    with suppress(Exception):  # Each library of zones has errors of its own.
        return pd.Timestamp(
            0, tz=re.sub(r"tzfile\('(.*zoneinfo/)?(.*)'\)", r"dateutil/\2", text)
        ).tz
    return "UTC"


def _instant(time: pd.Timestamp) -> list[str | None]:
    return [time.isoformat(), time.tz and _zone_name(time.tz)]


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(_zone(zone)) if zone else pd.Timestamp(text)


#: Labels that are not builtins: each kind's type, the parts that describe one, and what joins them.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "tuple": (tuple, tuple, lambda *parts: parts),
    "missing": (type(pd.NaT) | type(pd.NA), lambda v: [v is pd.NA], (pd.NaT, pd.NA).__getitem__),
    "timestamp": (dt.datetime | np.datetime64, lambda v: _instant(pd.Timestamp(v)), _timestamp),
    "date": (dt.date, lambda v: [v.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda v: [v.isoformat()], dt.time.fromisoformat),
    "duration": (dt.timedelta | np.timedelta64, lambda v: [str(pd.Timedelta(v))], pd.Timedelta),
    "period": (pd.Period, lambda v: [v.start_time, v.freqstr], pd.Period),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "uuid": (UUID, lambda v: [v.hex], UUID),
}


def encode_label(value: Any) -> Any:
    """Describe a name, a level or an index's label. One of an unknown type becomes its text."""
    value = value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value
    if value is None or type(value) in (str, int, float, bool):
        return value
    for name, (kind, parts, _) in _KINDS.items():
        if isinstance(value, kind):
            return {name: list(map(encode_label, parts(value)))}
    return str(value)


def decode_label(state: Any) -> Any:
    """Rebuild a label."""
    if not isinstance(state, dict):
        return state
    ((name, parts),) = state.items()
    return _KINDS[name][2](*map(decode_label, parts))


def encode_column(name: Hashable, column: pd.Series | pd.Index) -> State:
    """Describe a column, or one level of an index."""
    state = {"name": encode_label(name)}
    dtype = column.dtype
    values = column.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return state | {"values": column.to_numpy()}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return state | {"values": values.tz_convert(None).to_numpy(), "zone": _zone_name(dtype.tz)}
    coded = isinstance(dtype, pd.CategoricalDtype)
    codes, levels = (values.codes, values.categories) if coded else pd.factorize(column)
    return state | {
        "values": np.asarray(codes),
        "levels": list(map(encode_label, levels)),
        "ordered": coded and bool(dtype.ordered),
        "text": not coded,
        "dtype": str(levels.dtype if coded else dtype),
    }


def decode_column(state: State) -> pd.Series:
    """Rebuild a column, under its name."""
    column = pd.Series(state["values"], name=decode_label(state["name"]), copy=True)
    if "zone" in state:
        return column.dt.tz_localize("UTC").dt.tz_convert(_zone(state["zone"]))
    if "levels" not in state:
        return column
    levels = pd.Index(list(map(decode_label, state["levels"])), dtype=object, tupleize_cols=False)
    with suppress(Exception):  # A type that this pandas cannot build from its name stays objects.
        levels = levels.astype(state.get("dtype", object))
    if not state["text"]:
        return pd.Series(
            pd.Categorical.from_codes(column, levels, state["ordered"]), name=column.name
        )
    values = levels.array.take(state["values"], allow_fill=True)
    return pd.Series(values, name=column.name, dtype=levels.dtype)


def encode_index(index: pd.Index) -> State | None:
    """Describe an index; None for the default one."""
    if index.name is None and index.dtype == np.int64 and index.equals(pd.RangeIndex(len(index))):
        return None
    levels = [encode_column(name, index.get_level_values(k)) for k, name in enumerate(index.names)]
    return {
        "levels": levels,
        "multi": isinstance(index, pd.MultiIndex),
        "freq": getattr(index, "freqstr", None),
    }


def decode_index(state: State | None) -> pd.Index | None:
    """Rebuild an index."""
    if state is None:
        return None
    levels = [pd.Index(level, dtype=level.dtype) for level in map(decode_column, state["levels"])]
    index = pd.MultiIndex.from_arrays(levels) if state["multi"] else levels[0]
    with suppress(AttributeError, ValueError):  # Periods have theirs, and some have no text.
        if state["freq"]:
            index.freq = state["freq"]
    return index


def _imported(module: str, path: str) -> object:
    return reduce(getattr, filter(None, path.split(".")), importlib.import_module(module))


def _address(value: object) -> tuple[str, str] | None:
    """Return where a fresh process could import `value` from."""
    if isinstance(value, ModuleType):
        candidates = [(value.__name__, "")]
    elif isinstance(value, np.ufunc):
        candidates = [("numpy", value.__name__), ("scipy.special", value.__name__)]
    else:
        candidates = [
            (getattr(value, "__module__", None) or "", getattr(value, "__qualname__", "?"))
        ]
    for module, path in candidates:
        try:
            if module not in ("", "__main__", "__mp_main__") and _imported(module, path) is value:
                return module, path
        except (ImportError, AttributeError):
            continue
    return None


def encode_value(name: str, value: Any) -> State:
    """Describe something that a formula names: a constant, or what can be imported."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return {"constant": value}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"constant": value}
    if type(value) in (list, tuple, set):
        return {type(value).__name__: [encode_value(name, item) for item in value]}
    if type(value) is dict:
        return {"dict": [encode_value(name, pair) for pair in value.items()]}
    address = _address(value)
    if address is None:
        raise StorageError(
            f"The fit cannot be saved: its formula needs {name!r}, a local "
            f"{type(value).__name__} that another process cannot import. Move it to a module, "
            "or add the transformed values to the data as a column, and fit again."
        )
    return {"import": list(address)}


def decode_value(state: State) -> object:
    """Rebuild something that a formula names."""
    ((kind, content),) = state.items()
    if kind == "constant":
        return content
    if kind == "import":
        try:
            return _imported(*content)
        except (ImportError, AttributeError) as error:
            raise StorageError(
                f"The saved formula needs {'.'.join(filter(None, content))}, which cannot be "
                f"imported here ({error}). Install it, or put it on the path."
            ) from None
    return {"list": list, "tuple": tuple, "set": set, "dict": dict}[kind](
        map(decode_value, content)
    )
