"""Numbers written with digits that suit their scale."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from lpcde_sm._base.aliases import Floats

MISSING = "--"
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?")
#: The powers of ten between which a column is written without exponents.
_PLAIN = (-4, 8)
#: A grid gets up to this many more digits if it is then exact, as a score of 12.5 should be.
_FOR_EXACT = 2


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
    decimals = max(digits - 1 - top, 0)
    small = np.zeros(0) if finest is None else finest[finest > 0]
    if small.size:
        decimals = max(decimals, min(1 - _magnitude(float(np.median(small))), decimals + 4))

    def write(value: float) -> str:
        if not np.isfinite(value):
            return MISSING if np.isnan(value) else str(value)
        if not _PLAIN[0] <= top <= _PLAIN[1]:
            return f"{value:.{digits - 1}e}" if value else "0"
        text = _fixed(value, decimals)
        return f"{value:.0e}" if float(text) == 0 and value in small else text

    return [[write(value) for value in column] for column in columns.tolist()]


def format_grid(grid: Floats, digits: int) -> list[str]:
    """Write grid points to a tenth of their spacing, or exactly if that takes little more.

    Zeros that all of them end in are left off.
    """
    distinct = np.unique(grid)
    top = _magnitude(np.abs(grid).max() or 1.0)
    needed = top - _magnitude(np.diff(distinct).min()) + 2 if len(distinct) > 1 else 7
    digits = min(max(digits, needed), 15)
    tries = [format_columns(grid[None], digits + more)[0] for more in range(_FOR_EXACT + 1)]
    exact = (own for own in tries if np.allclose(np.array(own, dtype=float), grid, 1e-13, 0))
    texts = next(exact, tries[0])
    while all("." in text and "e" not in text and text[-1] in "0." for text in texts):
        texts = [text[:-1] for text in texts]
    return texts


def brief(value: float) -> str:
    """Write a value for a figure: to four digits, or as a whole number."""
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def probability(value: float) -> str:
    """Write a probability to two decimals, but never a small one as 0.00."""
    return f"{value:.2f}" if abs(value) >= 0.005 else "<0.01" if value else "0"


def span(low: str, high: str) -> str:
    """Write a range, or one value if its ends read the same."""
    return low if low == high else f"{low} to {high}"


def in_one_unit(rows: Sequence[Sequence[str]]) -> tuple[list[list[str]], int]:
    """Take a common power of ten out of written numbers that have exponents; else it is 0."""
    columns = [_NUMBER.findall(" ".join(column)) for column in zip(*rows, strict=True)]
    mantissas = [text.partition("e")[0] for column in columns for text in column if "e" in text]
    decimals = [len(text.partition(".")[2]) for text in mantissas]
    tops = [leading(np.array(column, dtype=float)) for column in columns if column]
    power = max(tops, default=0)
    # Columns of unlike size need their own exponents.
    if not decimals or min(tops) < power - 1:
        return [list(row) for row in rows], 0

    def scaled(match: re.Match[str]) -> str:
        return _fixed(float(Decimal(match[0]).scaleb(-power)), max(decimals))

    return [[_NUMBER.sub(scaled, cell) for cell in row] for row in rows], power
