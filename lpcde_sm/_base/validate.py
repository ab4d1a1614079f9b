"""Checks of single arguments, each naming the argument and what it takes."""

from collections.abc import Collection
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Floats, Seed
from lpcde_sm._base.exceptions import ArgumentError


def one_of(value: object, name: str, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(
            f"`{name}` must be one of {', '.join(map(repr, options))}, not {value!r}."
        )
    return str(value)


def whole(value: object, name: str, least: int, why: str = "") -> int:
    """Return `value` if it is an integer of at least `least`."""
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise ArgumentError(f"`{name}` must be an integer of at least {least}{why}, not {value!r}.")
    return int(value)


def flag(value: object, name: str) -> bool:
    """Return `value` if it is a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def level(value: object, name: str) -> float:
    """Return `value` if it is one number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"`{name}` must be a number strictly between 0 and 1, not {value!r}.")
    return float(value)


def number(value: object, name: str) -> float:
    """Return `value` if it is one number."""
    if not isinstance(value, Real) or isinstance(value, bool) or np.isnan(float(value)):
        raise ArgumentError(f"`{name}` must be a number, not {value!r}.")
    return float(value)


def numbers(values: ArrayLike, name: str) -> Floats:
    """Return a copy of `values` as floats, refusing text and booleans."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiuO" or values is None:
            raise TypeError
        return np.array(array, dtype=float)
    except (TypeError, ValueError):
        raise ArgumentError(f"`{name}` must be numeric, not {values!r}.") from None


def vector(values: ArrayLike, name: str) -> Floats:
    """Return a number or a list of finite numbers as a vector."""
    array = np.atleast_1d(numbers(values, name))
    if array.ndim != 1 or not array.size:
        raise ArgumentError(
            f"`{name}` must be a number or a flat list of numbers, but has shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise ArgumentError(f"`{name}` has missing or infinite values: remove them.")
    return array


def levels(values: ArrayLike, name: str) -> Floats:
    """Return probabilities strictly between 0 and 1 as a vector."""
    return np.array([level(value, name) for value in vector(values, name).tolist()])


def generator(rng: Seed, name: str) -> np.random.Generator:
    """Return a generator for a seed, a generator or a ``RandomState``."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ArgumentError(f"`{name}` must be a seed or a NumPy Generator, not {rng!r}.") from None
