"""What a response's ties mean: discrete values, or mass points among continuous ones."""

import numpy as np

from lpcde_sm._sorting import run_starts
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.response.decimals import as_typed

#: A response is discrete, whatever its values, if this many of them hold this share of it.
FEW_VALUES, _NEARLY_ALL = 10, 0.99
#: Whole numbers are discrete if this share of them, heaps aside, lies on so few neighbours: then a
#: step is a seventh of a standard deviation or more. Counts from 0 or 1 may take more.
_CORE, _CORE_VALUES, _CORE_COUNTS = 0.3, 6, 15
#: A value with less than this share of the rows does not set the step.
_USUAL = 0.02
#: A mass point has this many rows and this share; less would hardly move a curve.
_ATOM_ROWS, _ATOM_SHARE = 10, 0.002
#: It is this many times as heavy as a usual value.
_TOWER = 5
#: The usual value is the heaviest after this many, or after more where the rest are untied: where
#: none of them has more than a few rows.
_SEVERAL, _MANY, _UNTIED = 3, 8, 3
#: Among tied values, one inside the range is a heap unless it is this many times any other there;
#: and one at an end, unless it is this many times those next to it.
_RIVAL = 3


def _after(values: Floats | Ints, count: int) -> float:
    """Return the largest value after the `count` largest; 0 if there is none."""
    return np.partition(values, -count - 1)[-count - 1] if len(values) > count else 0.0


def why_discrete(y: Floats) -> str | None:
    """Say why sorted responses look like counts or scores; None if they look like measurements."""
    starts = run_starts(y)
    values = y[starts[:-1]]
    counts = np.diff(starts)
    if len(y) < 2 * len(values):
        return None
    if np.sort(counts)[-FEW_VALUES:].sum() >= _NEARLY_ALL * len(y) and (
        len(values) <= 2 * FEW_VALUES or (values == np.round(values)).all()
    ):
        return f"at most {FEW_VALUES} distinct values hold {_NEARLY_ALL:.0%} of it"
    if (values != np.round(values)).any():
        return None
    beside = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    total = np.append(0, np.cumsum(np.minimum(counts, beside)))
    from_zero = values[0] in (0, 1) and values[_SEVERAL] == values[0] + _SEVERAL
    reach = (_CORE_COUNTS if from_zero else _CORE_VALUES) * lattice_step(values)
    core = (total[np.searchsorted(values, values + reach)] - total[:-1]).max()
    return (
        "it takes whole numbers, and a few neighbouring ones are common"
        if core >= _CORE * total[-1]
        else None
    )


def lattice_step(y: Floats) -> float:
    """Return the step of sorted discrete responses: a common divisor, or the least usual gap."""
    starts = run_starts(y)
    values = as_typed(y[starts[:-1]])
    usual = np.diff(starts) >= _USUAL * len(y)
    gaps = np.diff(values) if len(values) > 1 else np.ones(1)
    if (gaps == np.round(gaps)).all() and gaps.max() < 2.0**53:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    return float(f"{(np.diff(values[usual]) if usual.sum() > 1 else gaps).min():.12g}")


def find_atoms(y: Floats, weights: Floats | None) -> Floats:
    """Return the values of sorted responses that tower over the rest; rounding alone makes none."""
    starts = run_starts(y)
    counts = np.diff(starts)
    if len(counts) <= FEW_VALUES or counts.max() < _ATOM_ROWS:
        return np.zeros(0)
    untied = _after(counts, _MANY) <= _UNTIED
    found = np.zeros(len(counts), dtype=bool)
    for mass in [counts] if weights is None else [counts, np.add.reduceat(weights, starts[:-1])]:
        least = np.full(
            len(mass), _TOWER * _after(mass, _MANY if untied else _SEVERAL), dtype=float
        )
        if not untied:
            least = np.maximum(least, _RIVAL * _after(mass[1:-1], 1))
        # Censoring piles rows up at an end, which is plain from the values next to it.
        least[[0, -1]] = (
            _RIVAL * mass[1 : 1 + _SEVERAL].max(),
            _RIVAL * mass[-1 - _SEVERAL : -1].max(),
        )
        found |= mass >= np.maximum(least, _ATOM_SHARE * mass.sum())
    return y[starts[:-1][found & (counts >= _ATOM_ROWS)]]
