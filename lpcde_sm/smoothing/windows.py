"""Windows in y: a bandwidth that may grow along y, and the ranges of sorted rows it holds."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Bools, Bounds, Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.response.rounding import as_stored
from lpcde_sm.data.response.support import LEAST_MARGIN, MARGIN_SPACINGS, N_SPACINGS, natural_bounds
from lpcde_sm.smoothing.kernels import radius

#: A grid point within this share of a step of a discrete value is that value.
ON_VALUE = 1e-9


class Profile(NamedTuple):
    """The bandwidth ``hypot(least, growth * (y - centre))``: constant, or like a log's window."""

    least: float
    growth: float = 0.0
    centre: float = 0.0

    def at(self, y: Floats) -> Floats:
        """Return the bandwidths at `y`."""
        return np.hypot(self.least, self.growth * (y - self.centre))

    def distance(self, y: Floats, start: float) -> Floats:
        """Return how many bandwidths `y` lies above `start`."""
        if not self.growth:
            return (y - start) / self.least
        rate = self.growth / self.least
        return (
            np.arcsinh(rate * (y - self.centre)) - np.arcsinh(rate * (start - self.centre))
        ) / self.growth

    def reached(self, distance: Floats, start: float) -> Floats:
        """Return the y that lies `distance` bandwidths above `start`."""
        if not self.growth:
            return start + distance * self.least
        rate = self.growth / self.least
        return (
            self.centre
            + np.sinh(self.growth * distance + np.arcsinh(rate * (start - self.centre))) / rate
        )


@dataclass(frozen=True)
class ResponseWindows:
    """One window per grid point: rows ``low:high``, of which ``low:mid`` are at or below it.

    Attributes
    ----------
    grid, bandwidth : ndarray
    low, mid, high : ndarray
    void : ndarray of bool
        Points with no probability near them, where a polynomial would only extrapolate.
    raw : ndarray of bool
        Points where step 2 is left out: void ones, those of a discrete response, and those of a
        CDF whose window holds one value at most.
    """

    grid: Floats
    bandwidth: Floats
    low: Ints
    mid: Ints
    high: Ints
    void: Bools
    raw: Bools


def _sides(cell: Cell, grid: Floats) -> Ints:
    """Count the mass points below each grid point.

    A point on a mass point belongs to the side above it, since a CDF is right-continuous.
    """
    atoms = np.array(cell.support.atoms)
    return np.searchsorted(atoms[atoms < cell.support.high], grid, "right")


def segments(cell: Cell, grid: Floats) -> tuple[Ints, Ints]:
    """Return the rows between the mass points on either side of each grid point."""
    atoms, side = cell.support.atoms, _sides(cell, grid)
    starts = np.append(0, np.searchsorted(cell.y, atoms, "right"))
    stops = np.append(np.searchsorted(cell.y, atoms, "left"), len(cell))
    return starts[side], stops[side]


def stretches(cell: Cell, grid: Floats) -> Floats:
    """Return those mass points themselves, or the density's ends if nearer; shape (2, grid)."""
    cuts, side = np.array([-np.inf, *cell.support.atoms, np.inf]), _sides(cell, grid)
    return np.array([cuts[side], cuts[side + 1]]).clip(*_open_ends(cell))


def _open_ends(cell: Cell) -> Bounds:
    """Return how far a density may go on: as far past the last row as the last few rows span."""
    support = cell.support
    y = cell.continuous[0]
    y = y[np.searchsorted(y, support.low) : np.searchsorted(y, support.high, "right")]
    if not y.size:
        return support.edges
    count = min(N_SPACINGS, len(y) - 1)
    low = min(2 * y[0] - y[count], support.edges[0])
    high = max(2 * y[-1] - y[-1 - count], support.edges[1])
    low, high = np.clip([low, high], *(support.stated or natural_bounds(support.low, support.high)))
    return low, high


def _in_gap(cell: Cell, grid: Floats, nearest: Ints, direction: int) -> Bools:
    """Mark points much farther from their nearest row than the rows behind it are apart."""
    y, last = cell.y, len(cell) - 1
    edge = y[nearest]
    behind = y[np.clip(nearest + direction * N_SPACINGS, 0, last)]
    next_value = (
        np.searchsorted(y, edge, "right") if direction > 0 else np.searchsorted(y, edge) - 1
    )
    step = np.abs(y[np.clip(next_value, 0, last)] - edge)
    margin = np.maximum(MARGIN_SPACINGS * np.abs(behind - edge) / N_SPACINGS, step)
    return np.abs(grid - edge) > np.maximum(margin, LEAST_MARGIN * cell.support.width)


def locate(cell: Cell, grid: Floats, bandwidth: Floats, mu: int) -> ResponseWindows:
    """Find the windows by binary search."""
    y, support = cell.y, cell.support
    grid = as_stored(grid, y) if cell.tied else grid
    void = support.excludes(grid)
    if support.by_value(mu):
        near = radius(grid, np.array(ON_VALUE * support.step))
        low = np.searchsorted(y, grid - near)
        high = np.searchsorted(y, grid + near, "right")
        steps = np.full(len(grid), support.step)
        raw = np.ones(len(grid), dtype=bool)
        return ResponseWindows(grid, steps, low, high, high, void, raw)
    start, stop = segments(cell, grid)
    reach = radius(grid, bandwidth)
    low = np.clip(np.searchsorted(y, grid - reach, "left"), start, stop)
    high = np.clip(np.searchsorted(y, grid + reach, "right"), start, stop)
    mid = np.searchsorted(y, grid, "right")
    if mu == 0 and support.high in support.atoms:
        void |= grid >= support.high
    inner = (grid >= support.low) & (grid <= support.high) & (high > low)
    for one_sided, nearest, direction in ((mid <= low, low, 1), (mid >= high, high - 1, -1)):
        edge = np.flatnonzero(inner & one_sided)
        if edge.size:
            void[edge] |= _in_gap(cell, grid[edge], nearest[edge], direction)
    single = y[np.minimum(low, len(y) - 1)] >= y[np.maximum(high - 1, 0)]
    return ResponseWindows(grid, bandwidth, low, mid, high, void, void | (single & (mu == 0)))
