"""What a formula names besides columns, as plain arrays and builtins."""

import importlib
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from lpcde_sm._base.exceptions import StorageError
from lpcde_sm.saving.schema import State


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
