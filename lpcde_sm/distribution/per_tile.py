"""The work on one tile of new rows, which is a worker's task."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bounds, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.stage import Frame
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.normalising import normalisers
from lpcde_sm.distribution.proper import distributions
from lpcde_sm.distribution.quantiles import Side, quantile_table
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.estimates import estimate
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tile_errors import tile_errors
from lpcde_sm.smoothing.tiles import smooth_tile

#: In a cell this large, one pass for each new row's errors is slow.
_FOR_TILES = 20_000

#: Takes a row's distribution and its response to a result.
Reducer = Callable[[ConditionalDistribution, float], Any]
#: For each of a tile's rows, a result or None, and its sum of b^2.
Found = list[tuple[Any, float]]


@dataclass(frozen=True)
class Moved:
    """For aligned rows: their frames, first-stage terms (rows, k), and the bounds and caps of y.

    Bounds of None say that the responses stay as they are. `rounding` is as in `Alignment`.
    """

    frame: Frame
    regressors: Floats
    bounds: Bounds | None
    caps: Bounds
    rounding: float

    def of(self, rows: Ints) -> "Moved":
        """Return some of the rows."""
        return replace(self, frame=self.frame.of(rows), regressors=self.regressors[rows])


@dataclass(frozen=True)
class Tile:
    """Nearby new rows of one cell: their positions, covariates, responses and bandwidths."""

    rows: Ints
    x: Floats
    y: Floats
    profiles: Floats
    hx: Floats
    moved: Moved | None

    def of(self, k: Ints) -> "Tile":
        """Return some of the rows."""
        moved = self.moved and self.moved.of(k)
        return Tile(self.rows[k], self.x[k], self.y[k], self.profiles[k], self.hx[k], moved)

    def staged(self, cell: Cell, k: int) -> Cell:
        """Return the cell, with its first stage at row `k` if it has one."""
        if self.moved is None or cell.stage is None:
            return cell
        at, unit = self.moved.regressors[k], self.moved.frame.scale[k]
        return replace(cell, stage=replace(cell.stage, at=at, unit=unit))


def values(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    """Find each row's density or CDF, and whether a plain kernel gave it."""
    found = smooth_tile(cell, smoother, tile.x, tile.hx, tile.y, tile.profiles[:, 0], paired=True)
    pairs = zip(found.values.tolist(), found.plain.tolist(), found.noise.tolist(), strict=True)
    return [(None if np.isnan(value) else (value, plain), noise) for value, plain, noise in pairs]


def _one_by_one(cell: Cell, tile: Tile, smoother: Smoother, covariance: Covariance) -> Found:
    curves = [
        Curve(tile.staged(cell, k), tile.x[k], tile.y[[k]], tile.profiles[[k], 0], tile.hx[[k]])
        for k in range(len(tile.rows))
    ]
    fitted, out = estimate(curves, smoother, covariance, "diag", Workers(1, False)), []
    table = np.vstack([fitted.nobs_eff, fitted.value, fitted.se, fitted.dof]).T
    for row, (found, noise) in zip(table, values(cell, tile, smoother), strict=True):
        if found and found[1]:  # A plain kernel stood in, so the polynomial's errors are not its.
            row[1:5] = np.nan
        out.append((found and np.append(found[0], row), noise))
    return out


def with_errors(cell: Cell, tile: Tile, smoother: Smoother, covariance: Covariance) -> Found:
    """Find each row's value, effective n, and both methods' estimates, errors and their dof."""
    out: dict[int, tuple[Any, float]] = {}
    plain = not (covariance.leave_out or cell.stage) and cell.counts is None
    if plain and len(cell) >= _FOR_TILES:
        found = tile_errors(cell, smoother, tile.x, tile.hx, tile.y, tile.profiles[:, 0])
        errors = np.sqrt(found.variance), np.full_like(found.variance, np.inf)
        table = np.vstack([found.estimate[0], found.nobs_eff, found.estimate, *errors]).T
        out = {k: (table[k], 0.0) for k in np.flatnonzero(found.ok).tolist()}
    if rest := [k for k in range(len(tile.rows)) if k not in out]:
        out.update(
            zip(rest, _one_by_one(cell, tile.of(np.array(rest)), smoother, covariance), strict=True)
        )
    return [out[k] for k in range(len(tile.rows))]


def reduced(cell: Cell, tile: Tile, smoother: Smoother, reducer: Reducer | None) -> Found:
    """Find each row's distribution, or `reducer` of it."""
    out: Found = []
    for k, (one, noise) in enumerate(distributions(cell, smoother, tile.x, tile.hx, tile.profiles)):
        if one and tile.moved and tile.moved.bounds:
            one = one._moved(tile.moved.frame.of(k), tile.moved.bounds, tile.moved.caps)
        out.append((reducer(one, float(tile.y[k])) if one and reducer else one, noise))
    return out


def _side(
    cell: Cell, tile: Tile, smoother: Smoother, k: int, found: ConditionalDistribution
) -> Side:
    side = Side(found, tile.staged(cell, k), tile.x[k], tile.hx[k], smoother)
    if tile.moved is None:
        return side
    frame, bounds = tile.moved.frame.of(k), tile.moved.bounds or side.bounds
    return replace(side, frame=frame, bounds=bounds, rounding=tile.moved.rounding)


def sides(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    """Find what each row's quantiles rest on."""
    found = enumerate(reduced(cell, tile, smoother, None))
    return [(one and _side(cell, tile, smoother, k, one), noise) for k, (one, noise) in found]


def quantiles(
    cell: Cell, tile: Tile, smoother: Smoother, levels: Floats, covariance: Covariance, alpha: float
) -> Found:
    """Find each row's quantiles with their limits, and whether those dispute them."""
    found = sides(cell, tile, smoother)
    return [(side and quantile_table(side, levels, covariance, alpha), v) for side, v in found]


def normalising(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    """Find what scales each row's density to unit mass."""
    profiles, out = tile.profiles, np.empty(len(tile.rows))
    for k in same_window(profiles):
        out[k] = normalisers(cell, smoother, tile.x[k], tile.hx[k], Profile(*profiles[k[0]]))
    return [(factor, 0.0) for factor in out.tolist()]
