"""Numbers that were typed as decimals and stored in single precision, as Stata does."""

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Floats

#: Single precision keeps six significant digits always, and mostly seven.
_DIGITS = (7, 6)
#: A text file holds such a number to some of these digits, and is read to this share of it.
_WRITTEN, _LAST_DIGIT = range(8, 16), 1e-15
#: Smaller values need powers of ten that are no longer exact.
_SMALLEST = 1e-15


def _rounded(values: Floats, digits: int) -> Floats:
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values))))
    return np.round(values * scale) / scale


def as_typed(values: ArrayLike) -> Floats:
    """Return a copy in which each fraction that is a short decimal in float32 is that decimal.

    So 7.30000019, or the 7.3000002 of a text file, becomes the 7.3 that was typed. No value moves
    by more than two parts in ten million, and whole numbers never move.
    """
    flat = np.array(values, dtype=float).ravel()
    fractions = (flat != np.round(flat)) & (np.abs(flat) > _SMALLEST) & (np.abs(flat) < 2**24)
    rows = np.flatnonzero(fractions)
    single = flat[rows].astype(np.float32).astype(float)
    if not (single == flat[rows]).all():
        written = [single, *(_rounded(single, digits) for digits in _WRITTEN)]
        was_single = np.isclose(written, flat[rows], rtol=_LAST_DIGIT, atol=0).any(axis=0)
        was_single &= single != np.round(single)
        rows, single = rows[was_single], single[was_single]
    for digits in _DIGITS:
        decimal = _rounded(single, digits)
        flat[rows] = np.where(decimal.astype(np.float32) == single, decimal, flat[rows])
    return flat.reshape(np.shape(values))


def as_stored(values: Floats, stored: Floats) -> Floats:
    """Replace each value by the one among the rising `stored` that is the same decimal, if any."""
    if stored.size:
        typed = as_typed(values)
        above = np.searchsorted(stored, values)
        for beside in (stored.take(above + shift, mode="clip") for shift in (-1, 0)):
            values = np.where(as_typed(beside) == typed, beside, values)
    return values
