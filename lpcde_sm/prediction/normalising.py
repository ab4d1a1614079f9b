"""The estimator's density over the whole support, and what scales it to a proper one."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.cells import Cell
from lpcde_sm.distribution.nodes import place_nodes
from lpcde_sm.smoothing.batches import BatchValues, smooth_batch
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: A pass's arrays grow with the square of its nodes; and the most nodes take seconds.
_NODES_AT_A_TIME, _MAX_NODES = 256, 100_000
#: A smaller probability is rounding error where no row is near, and must not pass for mass.
_LEAST_MASS = 1e-10


def on_grid(
    cell: Cell, smoother: Smoother, points: Floats, hx: Floats, grid: Floats, hy: Floats
) -> BatchValues:
    """Estimate at a batch's points on a grid of any length."""
    pieces = np.array_split(np.arange(len(grid)), -(-len(grid) // _NODES_AT_A_TIME))
    parts = [smooth_batch(cell, smoother, points, hx, grid[k], hy[k], paired=False) for k in pieces]
    values = np.concatenate([part.values for part in parts], axis=1)
    return replace(parts[0], values=values)


def normalisers(
    cell: Cell, smoother: Smoother, points: Floats, hx: Floats, profile: Profile
) -> Floats:
    """Return what gives each point's density, cut at zero, the mass that no mass point has."""
    support = cell.support
    if support.width == 0 and not support.discrete:
        return np.full(len(points), np.nan)
    nodes = np.unique(cell.y) if support.discrete else place_nodes(cell.y, support, profile).y
    if len(nodes) > _MAX_NODES:
        raise ArgumentError(
            f"With a bandwidth of {profile.least:g} in y, `normalize` needs more than "
            f"{_MAX_NODES:,} nodes. Use a larger `bw`, or take the log of a long-tailed response."
        )
    raw = on_grid(cell, smoother, points, hx, nodes, profile.at(nodes))
    density = np.where(raw.values * (support.width or 1.0) > _LEAST_MASS, raw.values, 0.0)
    trapezoids = (density[:, 1:] + density[:, :-1]) @ np.diff(nodes) / 2
    mass = density.sum(axis=1) * support.step if support.discrete else trapezoids
    rest = (1 - raw.atoms.clip(0).sum(axis=1)).clip(0)
    return np.divide(rest, mass, out=np.where(rest < 1, 0.0, np.nan), where=mass > 0)
