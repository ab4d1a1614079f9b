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

    Values in `finest`, the standard errors, get more decimals or an exponent rather than
    print as zero.
    """
    sizes = np.abs(columns[np.isfinite(columns) & (columns != 0)])
    top = _magnitude(sizes.max()) if sizes.size else 0
    decimals = max(digits - 1 - top, 0)
    small = np.zeros(0) if finest is None else finest[finest > 0]
    if small.size:
        decimals = max(decimals, min(1 - _magnitude(float(np.median(small))), decimals + 4))
    exponents = not -3 <= top <= 8

    def write(value: float) -> str:
        if not np.isfinite(value):
            return MISSING
        if value and (exponents or (value in small and float(_fixed(value, decimals)) == 0)):
            return f"{value:.{digits - 1 if exponents else 0}e}"
        return "0" if exponents else _fixed(value, decimals)

    return [[write(value) for value in column] for column in columns.tolist()]


def format_grid(grid: Floats, digits: int) -> list[str]:
    """Write grid points to a tenth of their spacing, without zeros that all of them end in."""
    distinct = np.unique(grid)
    top = _magnitude(np.abs(grid).max() or 1.0)
    if len(distinct) > 1:
        digits = min(max(digits, top - _magnitude(np.diff(distinct).min()) + 2), 15)
    texts = format_columns(grid[None], digits)[0]
    while all("." in text and "e" not in text and text[-1] in "0." for text in texts):
        texts = [text[:-1] for text in texts]
    return texts
