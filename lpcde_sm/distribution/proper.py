"""From raw density estimates over the whole support to proper distributions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts
from lpcde_sm.data.support import Support
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tiles import TileValues, smooth_tile

#: Nodes are this dense, so that straight lines between them miss the density by about 0.1%.
_NODES_PER_BANDWIDTH, _NODES_PER_RANGE = 10, 120
#: A pass's arrays grow with the square of its nodes; and the most nodes take seconds.
_NODES_AT_A_TIME, _MAX_NODES = 256, 100_000
#: A smaller probability is rounding error where no row is near, and must not pass for mass.
_LEAST_MASS = 1e-10
#: The integral of the squared biweight, which is the local quadratic's equivalent kernel.
_ROUGHNESS = 5 / 7


def _place_nodes(cell: Cell, hy: float) -> Floats:
    """Return evenly spaced nodes over the support, but none where no window holds a row."""
    low, high = cell.support.edges
    step = min(hy / _NODES_PER_BANDWIDTH, cell.support.width / _NODES_PER_RANGE)
    last = int(np.ceil((high - low) / step - 1e-6))
    step = (high - low) / last
    reach = min(int(hy / step) + 2, last)
    held = np.floor((cell.y.clip(low, high) - low) / step)
    held = held[run_starts(held)[:-1]].astype(np.int64)
    breaks = np.flatnonzero(np.diff(held) > 2 * reach + 1)
    starts = np.maximum(held[np.append(0, breaks + 1)] - reach, 0)
    stops = np.minimum(held[np.append(breaks, -1)] + reach, last) + 1
    if (stops - starts).sum() > _MAX_NODES:
        raise ArgumentError(
            f"With a bandwidth of {hy:g} in y, a distribution needs more than {_MAX_NODES:,} "
            "nodes. Use a larger `bw`, or take the log of a long-tailed response."
        )
    index = np.concatenate([np.arange(a, b) for a, b in zip(starts, stops, strict=True)])
    return np.where(index == last, high, low + index * step)


def raw_density(
    cell: Cell, smoother: Smoother, points: Floats, hx: Floats, grid: Floats, hy: Floats
) -> TileValues:
    """Estimate at a tile's points on a grid of any length."""
    pieces = np.array_split(np.arange(len(grid)), -(-len(grid) // _NODES_AT_A_TIME))
    parts = [smooth_tile(cell, smoother, points, hx, grid[k], hy[k], paired=False) for k in pieces]
    values = np.concatenate([part.values for part in parts], axis=1)
    return replace(parts[0], values=values, plain=np.concatenate([part.plain for part in parts]))


def _trim(nodes: Floats, density: Floats, support: Support) -> tuple[Floats, Floats]:
    """Cut the ends that have no mass, and run on to any stated bounds."""
    positive = np.flatnonzero(density)
    if positive.size:
        kept = slice(max(positive[0] - 1, 0), positive[-1] + 2)
        nodes, density = nodes[kept], density[kept]
    low, high = support.stated or (-np.inf, np.inf)
    before = [low, nodes[0]] if -np.inf < low < nodes[0] else []
    after = [nodes[-1], high] if nodes[-1] < high < np.inf else []
    return np.concatenate([before, nodes, after]), np.pad(density, (len(before), len(after)))


def distributions(
    cell: Cell, smoother: Smoother, points: Floats, hx: Floats, hy: float
) -> Iterator[ConditionalDistribution | None]:
    """Yield each point's distribution, or None where the window in x is too thin."""
    if cell.support.width == 0:
        yield from [None] * len(points)
        return
    nodes, support = _place_nodes(cell, hy), cell.support
    raw = raw_density(cell, smoother, points, hx, nodes, np.full(len(nodes), hy))
    for values, atoms, noise in zip(raw.values, raw.atoms.clip(0), raw.noise, strict=True):
        density = np.where(values > _LEAST_MASS / cell.support.width, values, 0.0)
        mass = float(np.diff(nodes) @ (density[1:] + density[:-1]) / 2)
        if not (mass > 0 or atoms.sum() > 0):
            yield None
            continue
        if atoms.sum() > 1 or mass == 0:
            atoms = atoms / atoms.sum()
        factor = max(1 - atoms.sum(), 0) / mass if mass else 0.0
        masses = {a: float(m) for a, m in zip(support.atoms, atoms, strict=True) if m > _LEAST_MASS}
        scale = float(np.sqrt(_ROUGHNESS * noise / hy))
        yield ConditionalDistribution(
            *_trim(nodes, density * factor, support), masses, scale, factor
        )
