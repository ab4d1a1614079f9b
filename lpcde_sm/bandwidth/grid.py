"""The default grid: where the response lies near the conditioning points."""

from collections.abc import Sequence

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.neighbourhood import NUDGE, spread
from lpcde_sm.data.heaps import unheap
from lpcde_sm.data.sample import Cell, Site
from lpcde_sm.data.sorting import subsample
from lpcde_sm.data.support import tame_range

#: The share of the nearby responses that the grid leaves out on each side.
_TAIL = 0.025
#: The default grid has a middle point, and its table fits on half a page.
N_GRID = 19
#: More rows than this would not move the grid's ends visibly.
_MAX_ROWS = 20_000
#: Half of n to this power rows are near, as in a local linear fit; at least so many per term.
_NEAR_POWER, _NEAR_PER_TERM = 0.8, 10


class _Neighbours:
    """A cell's rows, thinned, ready to be searched near any point."""

    def __init__(self, cell: Cell) -> None:
        start, stop, _ = tame_range(cell.continuous[0])
        y, x, self.weights = (
            subsample(values[..., start:stop], _MAX_ROWS) for values in cell.continuous
        )
        self.y, self.ends = unheap(y), (y[0], y[-1])
        self.unit = np.array([spread(np.sort(column)) or 1.0 for column in x])
        self.x = x / self.unit[:, None]
        self.size = min(max(int(len(y) ** _NEAR_POWER / 2), _NEAR_PER_TERM * (len(x) + 1)), len(y))

    def near(self, at: Floats) -> tuple[Floats, Floats]:
        """Return the nearest rows' responses, moved along their trend to `at`, and weights."""
        offset = self.x - (at / self.unit)[:, None]
        distance = np.einsum("kn,kn->n", offset, offset)
        rows = distance <= np.partition(distance, self.size - 1)[self.size - 1] * (1 + NUDGE)
        y, offset, weights = self.y[rows], offset[:, rows], self.weights[rows]
        centred = offset - offset.mean(axis=1, keepdims=True)
        gram = centred @ centred.T + NUDGE**2 * len(y) * np.eye(len(at))
        tame = y.clip(*np.quantile(y, [_TAIL, 1 - _TAIL]))
        slope = np.linalg.solve(gram, centred @ (tame - tame.mean()))
        moved = (y - slope @ offset).clip(y.min(), y.max())
        # Far outside the data, the trend leaves the responses' range altogether.
        lost = np.ptp(moved) < np.ptp(y - slope @ centred) / 2
        return (y if lost else moved).clip(*self.ends), weights / weights.sum()


def _quantiles(y: Floats, weights: Floats, levels: Floats) -> Floats:
    rising = np.argsort(y, kind="stable")
    position = (np.cumsum(weights[rising]) - weights[rising] / 2) / weights.sum()
    return np.interp(levels, position, y[rising])


def default_grid(sites: Sequence[Site], size: int, spacing: str) -> Floats:
    """Return one grid that spans the middle 95% of the response near each site."""
    searches = {cell: _Neighbours(cell) for cell in {cell for cell, _ in sites}}
    nearby = [searches[cell].near(at) for cell, at in sites]
    levels = np.linspace(_TAIL, 1 - _TAIL, size) if size > 1 else np.array([0.5])
    if spacing == "quantile" or size == 1:
        y, weights = (np.concatenate(parts) for parts in zip(*nearby, strict=True))
        return _quantiles(y, weights, levels)
    ends = np.array([_quantiles(y, weights, levels[[0, -1]]) for y, weights in nearby])
    return np.linspace(ends.min(), ends.max(), size)
