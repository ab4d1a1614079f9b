"""What a response's ties mean: discrete values, mass points, or heaps."""

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import run_starts, subsample
from lpcde_sm.data.response.rounding import Rounding, as_typed

#: A response is discrete, whatever its values, if this many of them hold this share of it.
FEW_VALUES, _NEARLY_ALL = 10, 0.99
#: Values on a lattice are discrete if this share of them, heaps aside, lies on so few neighbours:
#: then a step is a seventh of a standard deviation or more. Counts from 0 or 1 may take more.
_CORE, _CORE_VALUES, _CORE_COUNTS = 0.3, 6, 15
#: A lattice's step is the least gap between values, or that over a whole number up to this.
_MOST_PARTS = 100
#: Values lie on it to this share of their size, which allows for single precision.
_PRECISION = 3e-7
#: A mass point inside the range has this many rows and this share; less would hardly move a curve.
_ATOM_ROWS, _ATOM_SHARE = 10, 0.002
#: One at an end is known by so few rows that a curve hardly moves as they become one.
_CODE_ROWS = 4
#: It is this many times as heavy as a usual value.
_TOWER = 5
#: The usual value is the heaviest after this many, or after more where the rest are untied: where
#: none of them has more than a few rows.
_SEVERAL, _MANY, _UNTIED = 3, 8, 3
#: Among tied values, one inside the range is a heap unless it is this many times any other there;
#: and any value, unless it is this many times those next to it.
_RIVAL = 3
#: A gap may be the work of rounding if an equal stretch beside it holds at most this share of rows.
_NARROW_GAP = 0.1
#: A heap needs this many rows to be told from chance, and this many are enough to see it in.
_FEWEST_ROWS, _ROWS = 10, 100_000
#: A CDF's standard error is about 0.5 / sqrt(n). A heap with the first share, times 1 / sqrt(n),
#: would bias a smoothed CDF's interval, and one with the second is a jump that anyone would see.
_FELT, _SEEN = 0.3, 2.0
#: No measurement is rounded so coarsely that one value holds this share and this many rows.
_BIG, _BIG_ROWS = 0.07, 40


def _after(values: Floats | Ints, count: int) -> float:
    """Return the largest value after the `count` largest; 0 if there is none."""
    return np.partition(values, -count - 1)[-count - 1] if len(values) > count else 0.0


def _common_values(y: Floats) -> Floats:
    """Return the commonest of sorted values, rising: two at least, and all but strays."""
    starts = run_starts(y)
    counts = np.diff(starts)
    falling = np.sort(counts)[::-1]
    last = max(int(np.searchsorted(np.cumsum(falling), _NEARLY_ALL * len(y))), 1)
    least_count = falling[min(last, len(falling) - 1)]
    values = y[starts[:-1]]
    return as_typed(values[counts >= least_count])


def _common_divisor(values: Floats) -> float | None:
    """Return the greatest step of which the gaps between rising values are multiples, if any is."""
    gaps = np.diff(values) if len(values) > 1 else np.ones(1)
    error = _PRECISION * np.abs(values).max() * (1 + gaps / gaps.min())
    for parts in range(1, _MOST_PARTS + 1):
        step = gaps.min() / parts
        if (np.abs(gaps - step * np.round(gaps / step)) <= np.minimum(error, step / 100)).all():
            return float(step)
    return None


def lattice_step(y: Floats) -> float:
    """Return the step of sorted discrete responses: a common divisor, or else the least gap."""
    values = _common_values(y)
    return float(f"{_common_divisor(values) or np.diff(values).min():.12g}")


def why_discrete(y: Floats) -> str | None:
    """Say why sorted responses look like counts or scores, in any units; or else None."""
    starts = run_starts(y)
    values = y[starts[:-1]]
    counts = np.diff(starts)
    if len(y) < 2 * len(values):
        return None
    few = np.sort(counts)[-FEW_VALUES:].sum() >= _NEARLY_ALL * len(y)
    if few and (len(values) <= 2 * FEW_VALUES or _common_divisor(values)):
        return f"at most {FEW_VALUES} distinct values hold {_NEARLY_ALL:.0%} of it"
    step = _common_divisor(_common_values(y))
    if few or step is None:
        return None
    steps = np.sort(np.abs(values)) / step
    from_zero = values[0] * values[-1] >= 0 and steps[0] < 1.5
    from_zero &= steps[_SEVERAL] - steps[0] < _SEVERAL + 0.5
    reach = ((_CORE_COUNTS if from_zero else _CORE_VALUES) - 0.5) * step
    beside = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    total = np.append(0, np.cumsum(np.minimum(counts, beside)))
    core = (total[np.searchsorted(values, values + reach)] - total[:-1]).max()
    if core < _CORE * total[-1]:
        return None
    return "its values are evenly spaced, with steps that are large beside its spread"


def _fills_its_gap(values: Floats, mass: Floats | Ints, k: int) -> bool:
    """Whether the k-th distinct value has about the mass that the gap around it would hold.

    So it is with the zeros among a price's daily changes, which stand for all those under one tick.
    """
    below, above = values[k - 1], values[k + 1]
    reach = (above - below) / 2
    first, stop = np.searchsorted(values, [below - reach, above + reach])
    beside = mass[first:stop].sum() - mass[k]
    crowded = stop - first > _ATOM_ROWS  # Or the gap would be no wider than any other.
    narrow = beside <= _NARROW_GAP * mass.sum()
    return bool(crowded and narrow and mass[k] < _TOWER * beside / 2)


def find_atoms(y: Floats, weights: Floats | None) -> Floats:
    """Return the values of sorted responses that tower over the rest; rounding alone makes none."""
    starts = run_starts(y)
    counts = np.diff(starts)
    if len(counts) <= FEW_VALUES or counts.max() < _CODE_ROWS:
        return np.zeros(0)
    values = y[starts[:-1]]
    untied = _after(counts, _MANY) <= _UNTIED
    found = np.zeros(len(counts), dtype=bool)
    for mass in [counts] if weights is None else [counts, np.add.reduceat(weights, starts[:-1])]:
        least = np.full(
            len(mass), _TOWER * _after(mass, _MANY if untied else _SEVERAL), dtype=float
        )
        if not untied:
            least = np.maximum(least, _RIVAL * _after(mass[1:-1], 1))
        towers = (mass >= np.maximum(least, _ATOM_SHARE * mass.sum())) & (counts >= _ATOM_ROWS)
        # Censoring piles rows up at an end, which is plain from the values next to it alone.
        towers[[0, -1]] = counts[[0, -1]] >= _CODE_ROWS
        for k in np.flatnonzero(towers).tolist():
            beside = np.append(mass[:k][-_SEVERAL:], mass[k + 1 :][:_SEVERAL])
            towers[k] = mass[k] >= _RIVAL * beside.max()
        for k in (1 + np.flatnonzero(towers[1:-1])).tolist():
            towers[k] = not _fills_its_gap(values, mass, k)
        found |= towers
    return values[found]


def find_heaps(y: Floats, measured: bool) -> tuple[float, bool, tuple[float, ...]]:
    """Return sorted values' rounding step, whether they are heaped, and the heaps to jump at.

    `measured` is whether the user said that the response is continuous.
    """
    rounding = Rounding.of(subsample(y, _ROWS))
    if rounding is None:
        return 0.0, False, ()
    values, counts, step = rounding.values, rounding.counts, rounding.recorded
    share = counts / counts.sum()
    size = np.where(counts >= _FEWEST_ROWS, share * np.sqrt(len(y)), 0.0)
    heaps = np.isin(np.arange(len(values)), rounding.heaps) & (size >= _FELT)
    if not measured and ((share >= _BIG) & (counts >= _BIG_ROWS)).any():
        return step, True, tuple(values[heaps | (share >= _BIG / 2)].tolist())
    if heaps.any():
        seen = (size[heaps] >= _SEEN).any()
        return step, True, tuple(values[heaps].tolist()) if seen else ()
    # Ties may be exact, as those of whole numbers are, and the units cannot tell.
    return step, bool(not measured and size.max() >= _FELT), ()
