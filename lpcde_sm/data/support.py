"""Where a variable lives: its range, its wild values and its mass points."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._typing import Bools, Floats
from lpcde_sm.data.sorting import run_starts

#: A value this many central ranges beyond its neighbour is a code, not a measurement.
_WILD_GAP = 20
#: A boundary lies within this many mean spacings of the last value, bar a chance of 2e-5.
HAIR_SPACINGS = 20
#: A hair is at least this share of the central range.
LEAST_HAIR = 0.002
#: How many neighbouring spacings are averaged.
N_SPACINGS = 10
#: A mass point is this many times as common as the fourth commonest value.
_ATOM_RATIO = 5
#: Distinct values needed on a side of a mass point to fit a density there.
_SEGMENT_VALUES = 10
#: Its least share: less at an end, where censoring piles up. And its least rows.
_ATOM_SHARE, _END_SHARE, _ATOM_ROWS = 0.05, 0.005, 10
#: Inside the range, a value not this many times as common as any other is one heap of several.
_RIVAL_RATIO = 3
#: A hair is at most this share of the central range, or in a small sample this many rows' share.
_MOST_HAIR, _HAIR_ROWS = 0.05, 8
#: Each spacing past the end adds a mass of 1/n, so a distribution gets one per this many rows.
_ROWS_PER_SPACING = 200
#: Data that stop within this many spacings of zero are taken to stop at zero.
_NEAR_ZERO = 5


@dataclass(frozen=True)
class Support:
    """The estimated support of the response.

    Attributes
    ----------
    low, high : float
        The sample's range, without wild values.
    reach : tuple of float
        A hair wider. Beyond it the density is 0 and the CDF 0 or 1.
    edges : tuple of float
        Where a fitted distribution ends: between the range and the reach.
    width : float
        The central range, from the 1st to the 99th percentile of the rows off any mass point.
    atoms : tuple of float
        Mass points, in order. Windows in y never cross them.
    n_wild : int
        Rows outside the range.
    stated : tuple of float or None
        The bounds that the user gave.
    """

    low: float
    high: float
    reach: tuple[float, float]
    edges: tuple[float, float]
    width: float
    atoms: tuple[float, ...]
    n_wild: int
    stated: tuple[float, float] | None

    def excludes(self, y: Floats) -> Bools:
        """Mark the points that are clearly outside."""
        return (y < self.reach[0]) | (y > self.reach[1])


def tame_range(values: Floats) -> tuple[int, int, float]:
    """Return the slice of sorted values that is not wild, and their central range."""
    n = len(values)
    trim = min(max(1, n // 100), (n - 1) // 3)
    width = float(values[n - 1 - trim] - values[trim])
    if width == 0:
        return 0, n, float(values[-1] - values[0])
    below = np.flatnonzero(np.diff(values[: trim + 1]) > _WILD_GAP * width)
    above = np.flatnonzero(np.diff(values[n - 1 - trim :]) > _WILD_GAP * width)
    start = int(below[-1]) + 1 if below.size else 0
    stop = n - trim + int(above[0]) if above.size else n
    return start, stop, width


def _find_atoms(y: Floats) -> tuple[float, ...]:
    """Find up to three values that tower over the rest; rounding alone makes none."""
    starts = run_starts(y)
    counts = np.diff(starts)
    if len(counts) <= _SEGMENT_VALUES:
        return ()
    share = np.full(len(counts), _ATOM_SHARE)
    share[[0, -1]] = _END_SHARE
    usual = np.partition(counts, -4)[-4]
    found = np.flatnonzero(
        counts >= np.maximum(share * len(y), max(_ATOM_ROWS, _ATOM_RATIO * usual))
    )
    inner = (found > 0) & (found < len(counts) - 1)
    found = found[~inner | (counts[found] >= _RIVAL_RATIO * np.partition(counts[1:-1], -2)[-2])]
    cuts = np.concatenate([[-1], found, [len(counts)]])
    sizes = np.diff(cuts) - 1
    usable = sizes >= _SEGMENT_VALUES
    usable[[0, -1]] |= sizes[[0, -1]] == 0
    return tuple(y[starts[found[usable[:-1] & usable[1:]]]].tolist())


def _margins(inward: Floats, n: int, width: float) -> tuple[float, float]:
    """Return how far the edge and the reach lie past the end that `inward` runs from."""
    end, first = float(inward[0]), inward[: N_SPACINGS + 1]
    spacing = abs(first[-1] - end) / max(len(first) - 1, 1)
    most = max(_MOST_HAIR, _HAIR_ROWS / n)
    hair = float(np.clip(HAIR_SPACINGS * spacing, LEAST_HAIR * width, most * width))
    spacings = float(np.clip(n / _ROWS_PER_SPACING, 1, N_SPACINGS))
    edge = min(spacings * spacing, max(spacing, width / 100), hair)
    if end * (end - inward[-1]) <= 0 and abs(end) <= max(edge, min(_NEAR_ZERO * spacing, hair)):
        edge = abs(end)
    if inward[-1] != end == first[1]:
        # Half of a rounded value's rows count as beyond it, and need room there.
        _, second, third = run_starts(inward)[:3]
        edge = max(edge, abs(inward[second] - end) * min(second / (third - second), 1) / 2)
    return float(edge), max(hair, edge)


def estimate_support(y: Floats, tied: bool, stated: tuple[float, float] | None) -> Support:
    """Estimate the support from sorted responses, within any stated bounds."""
    start, stop, width = tame_range(y)
    tame = y[start:stop]
    atoms = _find_atoms(tame) if tied else ()
    if atoms:
        width = tame_range(tame[~np.isin(tame, atoms)])[2]
    bounds = stated or (-np.inf, np.inf)
    edges, reach = [], []
    for sign, inward, bound in ((-1, tame, bounds[0]), (1, tame[::-1], bounds[1])):
        end = float(inward[0])
        edge, hair = (0.0, 0.0) if end in atoms else _margins(inward, len(y), width)
        known = abs(bound - end) <= hair
        edges.append(bound if known else end + sign * edge)
        reach.append(bound if known else end + sign * hair)
    return Support(
        low=float(tame[0]),
        high=float(tame[-1]),
        reach=(reach[0], reach[1]),
        edges=(edges[0], edges[1]),
        width=width,
        atoms=atoms,
        n_wild=len(y) - len(tame),
        stated=stated,
    )
