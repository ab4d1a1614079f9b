"""The estimator's own weights, on binned data, for many candidate bandwidths at once."""

from math import factorial

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats
from lpcde_sm.bandwidth.neighbourhood import BinnedRows, Neighbourhood
from lpcde_sm.smoothing.basis import monomials
from lpcde_sm.smoothing.covariate_step import NormalEquations
from lpcde_sm.smoothing.smoother import Smoother

#: Bins on each side of the pilot's range, for rows that enter step 2 alone.
_OUTER_BINS = 10
#: A selected window in x holds this many rows for each term of its polynomial.
ROWS_PER_TERM = 3
#: A trace of mass in each bin, in rows, stands in for the floor that widens empty windows.
_TRACE = 0.02
#: A window reaches this far past the last node that it needs, whose weight is then not zero.
_MARGIN = 1.05


def pseudo_outcomes(
    smoother: Smoother, near: Neighbourhood, edges: Floats, points: Floats, hy: Floats, p: int
) -> Floats:
    """Return equation (3)'s A for a row in each bin of y; shape (bandwidths, points, bins).

    Step 2, equation (2), is run at order `p` on the rows pooled at the bins' `edges`, for each
    of the candidates `hy`, of shape (candidates, points).
    """
    sample, mu = near.sample, smoother.mu
    rows = slice(None) if smoother.shares_step_2 else near.rows
    y = sample.y if smoother.shares_step_2 else sample.responses(near.rows)
    weights = sample.weights[rows]
    outward = hy[:, [0, -1]].max() * (np.arange(1, _OUTER_BINS + 1) / _OUTER_BINS) ** 2
    # Step 2 runs over the bins' edges, where a pilot's CDF is known without interpolation.
    nodes = np.concatenate([edges[0] - outward[::-1], edges, edges[-1] + outward])
    between = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    mass = np.histogram(y, between, weights=weights)[0]
    mass[_OUTER_BINS:-_OUTER_BINS] += _TRACE * weights.mean()

    distance = nodes - points[:, None]
    inner = np.abs(distance[:, _OUTER_BINS:-_OUTER_BINS])
    h = np.maximum(hy, _MARGIN * np.partition(inner, p + 1, axis=1)[:, p + 1])
    weight = smoother.kernel_function.shape(distance / h[..., None]) * mass
    unit = np.diff(nodes).mean() * 10  # Any length near a window's keeps the powers in range.
    powers = monomials(distance[None] / unit, 2 * p).transpose(1, 2, 0)
    sums = (weight.swapaxes(0, 1) @ powers).swapaxes(0, 1)
    index = np.arange(p + 1)
    scale = np.sqrt(sums[..., 2 * index])
    gram = sums[..., index[:, None] + index] / (scale[..., :, None] * scale[..., None, :])
    target = (index == mu) * factorial(mu) / unit**mu / scale
    coef = np.linalg.solve(gram + 1e-12 * np.eye(p + 1), target[..., None])[..., 0] / scale
    a = (coef.swapaxes(0, 1) @ powers[..., : p + 1].swapaxes(1, 2)).swapaxes(0, 1) * weight
    return float(mu == 0) - np.cumsum(a, axis=-1)[..., _OUTER_BINS : -_OUTER_BINS - 1]


def box_weights(
    smoother: Smoother, binned: BinnedRows, at: Floats, bandwidths: Floats, q: int
) -> tuple[Floats, Bools]:
    """Return equation (1)'s b for a row of unit weight in each box, and whether the fit exists.

    `at` and `bandwidths` have shape (fits, d), or one row for all fits; b is (fits, boxes).
    """
    weighting = smoother.weighting(*np.broadcast_arrays(at, bandwidths))
    part = weighting.evaluate(binned.x, binned.weight, q)
    equations = NormalEquations(weighting, (q,))
    equations.add(part, binned.count[part.rows] / ROWS_PER_TERM)
    step = equations.solve()
    b = np.zeros((len(step.ok), len(binned.weight)))
    b[:, part.rows] = step.row_weights(part)
    return b / binned.weight, step.ok
