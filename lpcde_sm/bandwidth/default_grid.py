"""The default grid: where the response lies near the conditioning points."""

from collections.abc import Sequence

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import run_starts, subsample
from lpcde_sm.bandwidth.neighbourhood import NUDGE, spread
from lpcde_sm.data.cells import Cell, EvalPoint
from lpcde_sm.data.response.rounding import shuffled_in_ties, unheap
from lpcde_sm.data.response.support import inlier_range

#: The share of the nearby responses that the grid leaves out on each side.
_TAIL = 0.025
#: The default grid has a middle point, and its table fits on half a page.
N_GRID = 19
#: A long tail is cut back, a `_TAIL` at a time, until no two steps of the default grid hold this
#: share of the rows; but the grid always spans the second share.
_CROWDED, _LEAST_SPANNED = 0.45, 0.7
#: A range that is still this many times too long gets a grid of quantiles.
_HOPELESS = 4
#: A trend that widens that share's range this many times is not used; chance seldom does so.
_BLUR = 1.5
#: More rows than this would not move the grid's ends visibly.
_MAX_ROWS = 20_000
#: Half of n to this power rows are near, as in a local linear fit; at least so many per term.
_NEAR_POWER, _NEAR_PER_TERM = 0.8, 10


def _narrowest(y: Floats) -> float:
    """Return the shortest range that holds the share `_CROWDED` of some values."""
    ordered = np.sort(y)
    count = int(_CROWDED * len(y))
    return float((ordered[count:] - ordered[: len(y) - count]).min())


class _Neighbours:
    """A cell's rows, thinned, ready to be searched near any point."""

    def __init__(self, cell: Cell) -> None:
        start, stop, _ = inlier_range(cell.continuous[0])
        y, x, self.weights = (
            subsample(values[..., start:stop], _MAX_ROWS) for values in cell.continuous
        )
        self.y = unheap(y)[np.argsort(shuffled_in_ties(y))]
        self.ends = y[0], y[-1]
        self.unit = np.array([spread(np.sort(column)) or 1.0 for column in x])
        self.x = x / self.unit[:, None]
        self.size = min(max(int(len(y) ** _NEAR_POWER / 2), _NEAR_PER_TERM * (len(x) + 1)), len(y))

    def near(self, at: Floats) -> tuple[Floats, Floats]:
        """Return the nearest rows' responses, moved along their trend to `at`, and weights."""
        offset = self.x - (at / self.unit)[:, None]
        distance = np.einsum("kn,kn->n", offset, offset)
        rows = distance <= np.partition(distance, self.size - 1)[self.size - 1] * (1 + NUDGE)
        y = self.y[rows]
        offset = offset[:, rows]
        weights = self.weights[rows]
        centred = offset - offset.mean(axis=1, keepdims=True)
        gram = centred @ centred.T + NUDGE**2 * len(y) * np.eye(len(at))
        tame = y.clip(*np.quantile(y, [_TAIL, 1 - _TAIL]))
        slope = np.linalg.solve(gram, centred @ (tame - tame.mean()))
        moved = (y - slope @ offset).clip(y.min(), y.max())
        # Far outside the data, the trend leaves the responses' range altogether.
        lost = np.ptp(moved) < np.ptp(y - slope @ centred) / 2
        # And a long tail's trend blurs the bulk more than it moves it.
        blurred = _narrowest(moved) > _BLUR * _narrowest(y)
        return (y if lost or blurred else moved).clip(*self.ends), weights / weights.sum()


def _quantiles(y: Floats, weights: Floats, levels: Floats) -> Floats:
    rising = np.argsort(y, kind="stable")
    position = (np.cumsum(weights[rising]) - weights[rising] / 2) / weights.sum()
    return np.interp(levels, position, y[rising])


def _bulk(y: Floats, weights: Floats) -> Floats:
    """Return the ends of the middle 95% of the responses, less any tail that would hide them.

    They are NaN if no equally spaced grid could show the responses, as when groups lie far apart.
    """
    quantiles = _quantiles(y, weights, np.arange(_TAIL, 1 - _TAIL / 2, _TAIL))
    most = _narrowest(quantiles) * (N_GRID - 1) / 2
    fewest = round(_LEAST_SPANNED / _TAIL) + 1
    while np.ptp(quantiles) > most and len(quantiles) > fewest:
        gaps = np.diff(quantiles)
        quantiles = quantiles[1:] if gaps[0] > gaps[-1] else quantiles[:-1]
    return quantiles[[0, -1]] if np.ptp(quantiles) <= _HOPELESS * most else np.full(2, np.nan)


def distinct_values(cells: Sequence[Cell]) -> Floats:
    """Return the responses that occur in any of some cells."""
    return np.unique(np.concatenate([cell.y[run_starts(cell.y)[:-1]] for cell in cells]))


def _nearest(values: Floats, y: Floats) -> Ints:
    return np.searchsorted((values[1:] + values[:-1]) / 2, y)


def _commonest(cells: Sequence[Cell], ends: Floats, size: int) -> Floats | None:
    """Return the commonest values between `ends`, if a run of as many would miss large heaps."""
    rows = [[subsample(cell.continuous[k], _MAX_ROWS) for k in (0, 2)] for cell in cells]
    y, weights = np.hstack(rows)
    inside = (y >= ends[0]) & (y <= ends[1])
    values, which = np.unique(y[inside], return_inverse=True)
    counts = np.bincount(which, weights[inside])
    if len(values) <= size:
        return None
    top = np.sort(np.argsort(-counts, kind="stable")[:size])
    shares = counts / counts.sum()
    run = np.convolve(shares, np.ones(size), "valid").max()
    return values[top] if shares[top].sum() > max(run + 2 * _TAIL, _LEAST_SPANNED) else None


def _on_values(
    cells: Sequence[Cell], y: Floats, weights: Floats, ends: Floats, size: int
) -> Floats:
    """Return at most `size` of a discrete response's values, for the nearby responses `y`.

    They are the heaps, if those hold the bulk; or consecutive, if so many can; otherwise evenly
    thinned between `ends`.
    """
    values = distinct_values(cells)
    if len(values) <= size:
        return values
    middle = values[_nearest(values, _quantiles(y, weights, np.array([_TAIL, 1 - _TAIL])))]
    if (heaps := _commonest(cells, middle, size)) is not None:
        return heaps
    total = np.append(0, np.cumsum(np.bincount(_nearest(values, y), weights, len(values))))
    held = total[size:] - total[:-size]
    if held.max() >= _LEAST_SPANNED * total[-1]:
        start = int(np.argmax(held))
        first, last = _nearest(values, np.sort(y)[[0, -1]])
        return values[max(start, first) : min(start + size, last + 1)]
    first, last = _nearest(values, ends)
    return values[first : last + 1 : (last - first) // size + 1]


def default_grid(eval_points: Sequence[EvalPoint], size: int, spacing: str) -> Floats:
    """Return one grid that spans the bulk of the response near each point."""
    searches = {cell: _Neighbours(cell) for cell in {cell for cell, _ in eval_points}}
    nearby = [searches[cell].near(at) for cell, at in eval_points]
    discrete = eval_points[0][0].support.discrete
    y, weights = (np.concatenate(parts) for parts in zip(*nearby, strict=True))
    bulks = np.array([_bulk(*rows) for rows in nearby])
    if spacing == "quantile" or size == 1 or (np.isnan(bulks).any() and not discrete):
        grid = _quantiles(
            y, weights, np.linspace(_TAIL, 1 - _TAIL, size) if size > 1 else np.array([0.5])
        )
        return (
            np.unique((values := distinct_values(list(searches)))[_nearest(values, grid)])
            if discrete
            else grid
        )
    ends = np.array([y.min(), y.max()] if np.isnan(bulks).any() else [bulks.min(), bulks.max()])
    return (
        _on_values(list(searches), y, weights, ends, size)
        if discrete
        else np.linspace(ends[0], ends[1], size)
    )
