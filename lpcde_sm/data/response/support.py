"""Where a variable lives: its range, its wild values and its mass points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Bools, Bounds, Floats
from lpcde_sm._base.sorting import run_starts
from lpcde_sm.data.response.ties import find_heaps

#: A value this many central ranges beyond its neighbour is a code, not a measurement.
_WILD_GAP = 20
#: A boundary lies within this many mean spacings of the last value, bar a chance of 2e-5.
MARGIN_SPACINGS = 20
#: A margin is at least this share of the central range.
LEAST_MARGIN = 0.002
#: How many neighbouring spacings are averaged.
N_SPACINGS = 10
#: A margin is at most this share of the central range, or in a small sample this many rows' share.
_MOST_MARGIN, _MARGIN_ROWS = 0.05, 8
#: Each spacing past the end adds a mass of 1/n, so a distribution gets one per this many rows.
_ROWS_PER_SPACING = 200
#: Data that stop within this many spacings of zero are taken to stop at zero.
_NEAR_ZERO = 5
#: Mass points with this probability get a warning under a density, and a mark in a figure.
FELT_MASS = 0.02


@dataclass(frozen=True)
class Response:
    """What holds for the response in every cell.

    Attributes
    ----------
    step : float or None
        The step between its values, if it is discrete.
    atoms : ndarray
        The mass points found in any cell, or in all together.
    stated : tuple of float or None
        The bounds that the user gave.
    natural : tuple of float
        Zero on the side where the values do not cross it, and otherwise infinite.
    measured : bool
        Whether the user said that it is continuous.
    """

    step: float | None
    atoms: Floats
    stated: Bounds | None
    natural: Bounds
    measured: bool


class Extent(NamedTuple):
    """What a response can be, in all the cells together.

    Attributes
    ----------
    known : tuple of float
        Stated bounds, mass points at its ends and a count's zero; otherwise infinite.
    possible : tuple of float
        Those, and zero if it keeps one sign.
    of_mean : tuple of float
        Those, and its range if it is a scale of a few values.
    """

    known: Bounds
    possible: Bounds
    of_mean: Bounds


def natural_bounds(low: float, high: float) -> Bounds:
    """Return the bounds of data that keep one sign. Any other would depend on the units."""
    return 0.0 if low >= 0 else -np.inf, 0.0 if high <= 0 < -low else np.inf


@dataclass(frozen=True)
class Support:
    """The estimated support of the response.

    Attributes
    ----------
    low, high : float
        The sample's range, without wild values.
    reach : tuple of float
        Wider by a margin. Beyond it the density is 0 and the CDF 0 or 1.
    edges : tuple of float
        Where the continuous part of a fitted distribution ends.
    width : float
        The central range, from the 1st to the 99th percentile of the rows off any mass point.
    atoms : tuple of float
        Mass points, in order. Windows in y never cross them.
    n_wild : int
        Rows outside the range.
    stated : tuple of float or None
        The bounds that the user gave.
    discrete : bool
    step : float
        Between discrete values, or that to which continuous ones are rounded; 0 if they are not.
    heaped : bool
        Whether its ties are too large for a smoothed CDF, and may be more than rounding.
    heaps : tuple of float
        Those values, if any is large. A density smooths over them; a distribution jumps at them.
    """

    low: float
    high: float
    reach: Bounds
    edges: Bounds
    width: float
    atoms: tuple[float, ...]
    n_wild: int
    stated: Bounds | None
    discrete: bool
    step: float
    heaped: bool
    heaps: tuple[float, ...]

    def by_value(self, mu: int) -> bool:
        """Whether a target is found value by value, with no smoothing in y."""
        return self.discrete and mu < 2

    def jumps_at(self, y: Floats) -> Bools:
        """Mark the responses at which a fitted distribution has mass, and not a density."""
        return np.isin(y, [*self.atoms, *self.heaps]) | self.discrete | (self.width == 0)

    def excludes(self, y: Floats) -> Bools:
        """Mark the points that are clearly outside."""
        return (y < self.reach[0]) | (y > self.reach[1])


def inlier_range(values: Floats) -> tuple[int, int, float]:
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


def _margins(inward: Floats, n: int, width: float) -> tuple[float, float]:
    """Return how far the edge and the reach lie past the end that `inward` runs from."""
    end = float(inward[0])
    first = inward[: N_SPACINGS + 1]
    spacing = abs(first[-1] - end) / max(len(first) - 1, 1)
    most = max(_MOST_MARGIN, _MARGIN_ROWS / n)
    margin = float(np.clip(MARGIN_SPACINGS * spacing, LEAST_MARGIN * width, most * width))
    spacings = float(np.clip(n / _ROWS_PER_SPACING, 1, N_SPACINGS))
    edge = min(spacings * spacing, max(spacing, width / 100), margin)
    if end * (end - inward[-1]) <= 0 and abs(end) <= max(edge, min(_NEAR_ZERO * spacing, margin)):
        edge = abs(end)
    if inward[-1] != end == first[1]:
        # Half of a rounded value's rows count as beyond it, and need room there.
        _, second, third = run_starts(inward)[:3]
        edge = max(edge, abs(inward[second] - end) * min(second / (third - second), 1) / 2)
    return float(edge), max(margin, edge)


def _end(
    y: Floats, n: int, width: float, side: int, bound: float, response: Response
) -> tuple[float, float]:
    """Return the edge and the reach at the lower (`side` = -1) or upper (1) end of sorted values.

    Both are the known `bound`, if that lies within the margin.
    """
    inward = y if side < 0 else y[::-1]
    end = float(inward[0])
    to_edge, margin = _margins(inward, n, width)
    bound = min(bound, end) if side < 0 else max(bound, end)
    if abs(bound - end) <= margin:
        return bound, bound
    return float(np.clip(end + side * to_edge, *response.natural)), end + side * margin


def estimate_support(y: Floats, tied: bool, response: Response) -> Support:
    """Estimate a cell's support from its sorted responses."""
    start, stop, width = inlier_range(y)
    tame = rest = y[start:stop]
    atoms = response.atoms[
        np.searchsorted(tame, response.atoms) < np.searchsorted(tame, response.atoms, "right")
    ]
    if atoms.size and not np.isin(tame, atoms).all():
        rest = tame[~np.isin(tame, atoms)]
        width = inlier_range(rest)[2]
    low, high = float(tame[0]), float(tame[-1])
    stated = response.stated or (-np.inf, np.inf)
    # A mass point at an end bounds the other rows, as a stated bound does.
    low_edge, low_reach = _end(
        rest, len(y), width, -1, low if low in atoms else stated[0], response
    )
    high_edge, high_reach = _end(
        rest, len(y), width, 1, high if high in atoms else stated[1], response
    )
    discrete = response.step is not None
    step, heaped, heaps = (
        find_heaps(rest, response.measured)
        if tied and not discrete
        else (response.step or 0, False, ())
    )
    return Support(
        low=low,
        high=high,
        reach=(
            low if low in atoms else low_reach,
            high if high in atoms else high_reach,
        ),
        edges=(low_edge, high_edge),
        width=width,
        atoms=tuple(atoms.tolist()),
        n_wild=len(y) - len(tame),
        stated=response.stated,
        discrete=discrete,
        step=step,
        heaped=heaped,
        heaps=heaps,
    )
