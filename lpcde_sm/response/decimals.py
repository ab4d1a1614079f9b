"""Numbers that were typed as decimals and stored in single precision, as Stata does."""

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._typing import Floats

#: Single precision keeps six significant digits always, and mostly seven.
_DIGITS = (7, 6)
#: Smaller values need powers of ten that are no longer exact.
_SMALLEST = 1e-15


def as_typed(values: ArrayLike) -> Floats:
    """Return a copy in which each fraction that is a short decimal in float32 is that decimal.

    So 7.30000019 becomes the 7.3 that was typed. No value moves by more than one part in ten
    million, and whole numbers never move.
    """
    flat = np.array(values, dtype=float).ravel()
    with np.errstate(over="ignore"):
        rows = np.flatnonzero(flat.astype(np.float32) == flat)
    rows = rows[(flat[rows] != np.round(flat[rows])) & (np.abs(flat[rows]) > _SMALLEST)]
    single = flat[rows]
    for digits in _DIGITS if rows.size else ():
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(single))))
        decimal = np.round(single * scale) / scale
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
