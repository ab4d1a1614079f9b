"""The quantiles and means of many nearby points' distributions, smoothed all at once.

This is `proper.py` where its smooth CDF needs no correction, which is nearly everywhere. Points
whose bandwidths in y round to the same share their nodes.
"""

from itertools import pairwise

import numpy as np

from lpcde_sm._typing import Bools, Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import compact, run_starts
from lpcde_sm.distribution.doubts import MOST_NOISE
from lpcde_sm.distribution.nodes import Nodes, place_nodes
from lpcde_sm.distribution.proper import WIDTH, monotone, slack, smooth
from lpcde_sm.smoothing.basis import monomials
from lpcde_sm.smoothing.covariate_step import NormalEquations
from lpcde_sm.smoothing.local_polynomial import LocalPolynomial, rows_within
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tiles import rough_noise

#: Points at a time, and their weights held at a time, so that those stay in the cache.
_POINTS, _WEIGHTS = 256, 1 << 16
#: Bandwidths in y are rounded to this many steps per doubling, which moves a quantile by about a
#: hundredth of its standard error.
_STEPS = 8
#: Where they grow along y this fast, smoothing moves a quantile more, and steps are finer.
_LONG_TAIL, _FINER = 0.05, 4
#: Faster than this, the nodes are too coarse to see where the CDF needs correcting.
_TOO_LONG = 0.55
#: Binning hides the largest departures, so a point is left to `proper.py` from this share of the
#: slack on.
_NEARLY = 0.9


def rounded(profiles: Floats, unit: float) -> Floats:
    """Round profiles (points, 3), each by itself, to a few that are shared."""
    steps = np.where(profiles[:, 1] > _LONG_TAIL, _FINER * _STEPS, _STEPS)
    least = unit * 2 ** (np.round(steps * np.log2(profiles[:, 0] / unit)) / steps)
    growth = np.round(profiles[:, 1] * 4 * steps) / (4 * steps)
    step = least / np.maximum(growth, 1e-9) / steps
    return np.column_stack([least, growth, np.round(profiles[:, 2] / step) * step * (growth > 0)])


def around(levels: Floats, noise: Floats) -> Floats:
    """Return `levels`, then those a standard error below and above; shape (points, 3 * levels)."""
    error = np.sqrt(noise[:, None] * levels * (1 - levels))
    below, above = (
        np.maximum(levels - error, levels / 2),
        np.minimum(levels + error, (1 + levels) / 2),
    )
    return np.hstack([levels + 0 * error, below, above])


def with_errors(table: Floats) -> Floats:
    """Take the quantiles at `around`, then the mean, to values and errors; (points, 2, values).

    The mean's error is given as infinite, since a mean has no leaps to look out for.
    """
    (own, below, above), mean = np.split(table[:, :-1], 3, axis=1), table[:, -1:]
    errors = np.hstack([(above - below) / 2, np.full_like(mean, np.inf)])
    return np.stack([np.hstack([own, mean]), errors], axis=1)


def _read_off(y: Floats, density: Floats, cdf: Floats, levels: Floats) -> Floats:
    """Return the quantiles and then the mean of densities (points, nodes), linear between nodes."""
    widths, points = np.diff(y), np.arange(len(density))[:, None]
    piece = (cdf[:, None, 1:-1] < levels[..., None]).sum(axis=2)
    start, mass = density[points, piece], levels - cdf[points, piece]
    slope = (density[points, piece + 1] - start) / widths[piece]
    speed = start + np.sqrt(np.maximum(start**2 + 2 * slope * mass, 0))
    moments = density[:, :-1] @ (widths * (2 * y[:-1] + y[1:])) + density[:, 1:] @ (
        widths * (y[:-1] + 2 * y[1:])
    )
    return np.column_stack([y[piece] + 2 * mass / np.maximum(speed, 1e-300), moments / 6])


def _binned(
    cell: Cell, weighting: LocalPolynomial, q: int, nodes: Nodes
) -> tuple[Floats, Floats, Bools]:
    """Return b summed onto the nodes (points, nodes), about the sum of b^2, and where b exists.

    One pass sums L times each row's features between each two nodes: the products in S, which
    begin with Q, and the share of Q for the node above. b is not known until the end.
    """
    z, (slot, upper) = weighting.scaled(cell.x), nodes.between()
    basis, sites = monomials(z, q), len(weighting.offsets)
    terms, pairs = len(basis), np.triu_indices(len(basis))
    features = np.empty((len(pairs[0]) + terms, len(cell)))
    for out, left, right in zip(features, *pairs, strict=False):
        np.multiply(basis[left], basis[right], out=out)
    np.multiply(basis, upper, out=features[-terms:])
    if cell.weights is not None:
        features *= cell.weights
    # Wild responses count in S alone, so they are summed apart, in a slot of their own.
    slot[(cell.y < cell.support.low) | (cell.y > cell.support.high)] = len(nodes.index)
    sums, size = np.zeros((len(nodes.index) + 1, len(features), sites)), _WEIGHTS // sites
    starts = np.union1d(run_starts(slot), np.arange(0, len(cell), size))
    for (first, last), own in zip(
        pairwise(starts.tolist()), slot[starts[:-1]].tolist(), strict=True
    ):
        if (offset := first % size) == 0:
            kernel = weighting.kernel_at(z[:, first : first + size]).T
        sums[own] += features[:, first:last] @ kernel[offset : offset + last - first]
    equations, gram = NormalEquations(weighting, (q,)), sums[:, :-terms].sum(axis=0).T
    equations.gram[:, pairs[0], pairs[1]] = equations.gram[:, pairs[1], pairs[0]] = gram
    # A window of a few rows is left to `proper.py`, which counts them.
    equations.count[:] = gram[:, 0]
    step = equations.solve()
    whole, above = (
        np.einsum("ntp,tp->np", part, step.coef.T.copy()).T
        for part in (sums[:-1, :terms], sums[:-1, -terms:])
    )
    return whole - np.diff(above, axis=1, prepend=0), rough_noise(step, len(z)), step.ok


def _summarise(
    cell: Cell, smoother: Smoother, x: Floats, hx: Floats, profile: Profile, levels: Floats
) -> Floats:
    weighting, support = smoother.weighting(x, hx), cell.support
    unevenness, cell = cell.unevenness, cell.of(rows_within(cell.x, *weighting.box))
    if not len(cell):
        return np.full((len(x), 2, len(levels) + 1), np.nan)
    nodes = place_nodes(cell.y, support, profile, WIDTH)
    binned, noise, ok = _binned(cell, weighting, smoother.q, nodes)
    total = np.cumsum(binned, axis=1)
    noise *= unevenness
    ok &= (total[:, -1] > 0) & (noise <= MOST_NOISE)
    total = monotone(total / np.where(ok, total[:, -1], 1.0)[:, None])
    total[:, -1] = 1.0
    mass = np.diff(total, axis=1, prepend=0)
    density = smooth(mass, nodes) / profile.at(nodes.y)
    cdf = np.zeros_like(density)
    np.cumsum(np.diff(nodes.y) * (density[:, 1:] + density[:, :-1]) / 2, axis=1, out=cdf[:, 1:])
    density, cdf, raw = density / cdf[:, -1:], cdf / cdf[:, -1:], total - mass / 2
    # A node's mass lies on both sides of it, but for the first and the last.
    ok &= (np.abs(cdf - raw) <= _NEARLY * slack(raw, noise[:, None]))[:, 1:-1].all(axis=1)
    centre = nodes.y[len(nodes.y) // 2]
    table = centre + _read_off(nodes.y - centre, density, cdf, around(levels, np.abs(noise)))
    return np.where(ok[:, None, None], with_errors(table), np.nan)


def summaries(cell: Cell, smoother: Smoother, x: Floats, h: Floats, levels: Floats) -> Floats:
    """Return the quantiles, then the mean, at points `x` with bandwidths `h` (points, 3 + d).

    Each point has a row of those and a row of their errors, or NaN where `proper.py` must
    find them.
    """
    out, support = np.full((len(x), 2, len(levels) + 1), np.nan), cell.support
    if support.discrete or support.atoms or support.heaps or not support.width:
        return out
    profiles, which = np.unique(rounded(h[:, :3], support.width), axis=0, return_inverse=True)
    scaled = x / np.median(h[:, 3:], axis=0)
    for k, profile in enumerate(profiles.tolist()):
        if profile[1] > _TOO_LONG:
            continue
        alike = np.flatnonzero(which.ravel() == k)
        for rows in compact(scaled, _POINTS, alike):
            out[rows] = _summarise(cell, smoother, x[rows], h[rows, 3:], Profile(*profile), levels)
    return out
