"""The estimator's own weights, on binned data, for many candidate bandwidths at once."""

from math import factorial

import numpy as np

from lpcde_sm._typing import Bools, Floats
from lpcde_sm.bandwidth.base import BandwidthProblem
from lpcde_sm.bandwidth.neighbourhood import Lattice, Neighbourhood
from lpcde_sm.smoothing.basis import derivative_at_zero, monomials, solve_estimable
from lpcde_sm.smoothing.kernels import KERNELS

#: Bins on each side of the pilot's range, for rows that enter step 2 alone.
_OUTER_BINS = 10


def pseudo_outcomes(
    problem: BandwidthProblem,
    near: Neighbourhood,
    edges: Floats,
    points: Floats,
    bandwidths: Floats,
    p: int,
) -> Floats:
    """Return A for a row in each bin; shape (bandwidths, points, bins)."""
    sample, mu = near.sample, problem.mu
    rows = near.rows if problem.design == "local" else slice(None)
    y, weights = sample.y[rows], sample.weights[rows]
    outward = bandwidths.max() * (np.arange(1, _OUTER_BINS + 1) / _OUTER_BINS) ** 2
    # Step 2 runs over the bins' edges, where a pilot's CDF is known without interpolation.
    nodes = np.concatenate([edges[0] - outward[::-1], edges, edges[-1] + outward])
    between = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    mass = np.diff(np.append(0, np.cumsum(weights))[np.searchsorted(y, between)])
    # A trace of mass in empty bins stands in for the floor that widens empty windows.
    mass[_OUTER_BINS:-_OUTER_BINS] += 0.02 * weights.mean()

    distance = nodes - points[:, None]
    inner = np.abs(distance[:, _OUTER_BINS:-_OUTER_BINS])
    h = np.maximum(bandwidths[:, None], 1.05 * np.partition(inner, p + 1, axis=1)[:, p + 1])
    weight = KERNELS[problem.kernel].shape(distance / h[..., None]) * mass
    unit = np.diff(nodes).mean() * 10
    powers = monomials(distance[None] / unit, 2 * p).transpose(1, 2, 0)
    sums = (weight.swapaxes(0, 1) @ powers).swapaxes(0, 1)
    index = np.arange(p + 1)
    scale = np.sqrt(sums[..., 2 * index])
    gram = sums[..., index[:, None] + index] / (scale[..., :, None] * scale[..., None, :])
    target = (index == mu) * factorial(mu) / unit**mu / scale
    coef = np.linalg.solve(gram + 1e-12 * np.eye(p + 1), target[..., None])[..., 0] / scale
    a = (coef.swapaxes(0, 1) @ powers[..., : p + 1].swapaxes(1, 2)).swapaxes(0, 1) * weight
    return float(mu == 0) - np.cumsum(a, axis=-1)[..., _OUTER_BINS : -_OUTER_BINS - 1]


def unit_influence(
    problem: BandwidthProblem, lattice: Lattice, at: Floats, bandwidths: Floats, q: int
) -> tuple[Floats, Bools]:
    """Return b for a row of unit weight in each box, and whether the fit exists.

    `at` and `bandwidths` have shape (fits, d), or one row for all fits.
    """
    kernel, nu = KERNELS[problem.kernel], problem.nu
    u = (lattice.x[:, None, :] - at.T[..., None]) / bandwidths.T[..., None]
    weight = kernel.shape(u).prod(axis=0)
    basis = monomials(u, q).swapaxes(0, 1)
    gram = (basis * (weight * lattice.weight)[:, None]) @ basis.swapaxes(1, 2)
    target = derivative_at_zero(nu, q) / np.prod(bandwidths ** np.array(nu), axis=1)[:, None]
    inverse, ok = solve_estimable(gram, target, (weight > 0) @ lattice.count / 3)
    coef = (inverse @ target[..., None]).swapaxes(1, 2)
    return (coef @ basis)[:, 0] * weight, ok
