"""Numbers written with digits that suit their scale."""

import numpy as np

from lpcde_sm._typing import Floats

MISSING = "--"


def _magnitude(value: float) -> int:
    return int(np.floor(np.log10(value) + 1e-12))


def _fixed(value: float, decimals: int) -> str:
    text = f"{value:.{decimals}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def format_columns(columns: Floats, digits: int, finest: Floats | None = None) -> list[list[str]]:
    """Write columns in one style, giving the largest value `digits` significant digits.

    Very large or small values share one exponent. Those in `finest`, the standard errors, get
    more decimals or an exponent of their own rather than print as zero.
    """
    sizes = np.abs(columns[np.isfinite(columns) & (columns != 0)])
    top = _magnitude(sizes.max()) if sizes.size else 0
    exponent = 0 if -3 <= top <= 8 else top
    decimals = max(digits - 1 - top + exponent, 0)
    small = np.zeros(0) if finest is None else finest[finest > 0]
    if small.size:
        wanted = 1 + exponent - _magnitude(float(np.median(small)))
        decimals = max(decimals, min(wanted, decimals + 4))

    def write(value: float) -> str:
        if not np.isfinite(value):
            return MISSING
        text = _fixed(value / 10.0**exponent, decimals)
        if float(text) == 0 and value in small:
            return f"{value:.0e}"
        return f"{text}e{exponent:+03d}" if exponent else text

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
