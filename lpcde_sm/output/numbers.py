"""Numbers written with digits that suit their scale."""

import numpy as np

from lpcde_sm._typing import Floats

MISSING = "--"
#: The powers of ten between which a column is written without exponents.
_PLAIN = (-4, 8)


def _magnitude(value: float) -> int:
    return int(np.floor(np.log10(value) + 1e-12))


def leading(values: Floats) -> int:
    """Return the power of ten of the largest value's first digit."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return _magnitude(sizes.max()) if sizes.size else 0


def _fixed(value: float, decimals: int) -> str:
    text = f"{value:.{decimals}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def format_columns(columns: Floats, digits: int, finest: Floats | None = None) -> list[list[str]]:
    """Write columns in one style, giving the largest value `digits` significant digits.

    If that is very large or small, each has an exponent. Those in `finest`, the standard errors,
    get more decimals or an exponent rather than print as zero.
    """
    top = leading(columns)
    decimals, small = (
        max(digits - 1 - top, 0),
        np.zeros(0) if finest is None else finest[finest > 0],
    )
    if small.size:
        decimals = max(decimals, min(1 - _magnitude(float(np.median(small))), decimals + 4))

    def write(value: float) -> str:
        if not np.isfinite(value):
            return MISSING
        if not _PLAIN[0] <= top <= _PLAIN[1]:
            return f"{value + 0.0:.{digits - 1}e}"
        text = _fixed(value, decimals)
        return f"{value:.0e}" if float(text) == 0 and value in small else text

    return [[write(value) for value in column] for column in columns.tolist()]


def format_grid(grid: Floats, digits: int) -> list[str]:
    """Write grid points to a tenth of their spacing, without zeros that all of them end in."""
    distinct = np.unique(grid)
    top = _magnitude(np.abs(grid).max() or 1.0)
    needed = top - _magnitude(np.diff(distinct).min()) + 2 if len(distinct) > 1 else 7
    digits = min(max(digits, needed), 15)
    texts = format_columns(grid[None], digits)[0]
    while all("." in text and "e" not in text and text[-1] in "0." for text in texts):
        texts = [text[:-1] for text in texts]
    return texts


def span(low: str, high: str) -> str:
    """Write a range, or one value if its ends read the same."""
    return low if low == high else f"{low} to {high}"
