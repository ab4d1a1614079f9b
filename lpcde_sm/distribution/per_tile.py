"""The work on one tile of new rows, which is a worker's task."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bounds, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.stage import Frame
from lpcde_sm.distribution.normalising import normalisers
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.estimates import estimate
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tiles import smooth_tile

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

    def staged(self, cell: Cell, k: int) -> Cell:
        """Return a cell with its first stage at row `k`."""
        assert cell.stage is not None
        at, unit = self.regressors[k], self.frame.scale[k]
        return replace(cell, stage=replace(cell.stage, at=at, unit=unit))


@dataclass(frozen=True)
class Tile:
    """Nearby new rows of one cell: their positions, covariates, responses and bandwidths."""

    rows: Ints
    x: Floats
    y: Floats
    profiles: Floats
    hx: Floats
    moved: Moved | None

    def staged(self, cell: Cell, k: int) -> Cell:
        """Return the cell, with its first stage at row `k` if it has one."""
        return self.moved.staged(cell, k) if self.moved else cell


def values(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    """Find each row's density or CDF, and whether a plain kernel gave it."""
    found = smooth_tile(cell, smoother, tile.x, tile.hx, tile.y, tile.profiles[:, 0], paired=True)
    pairs = zip(found.values.tolist(), found.plain.tolist(), found.noise.tolist(), strict=True)
    return [(None if np.isnan(value) else (value, plain), noise) for value, plain, noise in pairs]


def with_errors(cell: Cell, tile: Tile, smoother: Smoother, covariance: Covariance) -> Found:
    """Find each row's value, effective n, and both methods' estimates, errors and their dof."""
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


def normalising(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    """Find what scales each row's density to unit mass."""
    profiles, out = tile.profiles, np.empty(len(tile.rows))
    for k in same_window(profiles):
        out[k] = normalisers(cell, smoother, tile.x[k], tile.hx[k], Profile(*profiles[k[0]]))
    return [(factor, 0.0) for factor in out.tolist()]
