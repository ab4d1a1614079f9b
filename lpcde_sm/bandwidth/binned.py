"""The estimator's weights and variances on binned data, for many candidate bandwidths at once."""

from math import factorial

import numpy as np
from scipy import sparse

from lpcde_sm._base.aliases import Bools, Floats
from lpcde_sm.bandwidth.neighbourhood import BinnedRows, Neighbourhood
from lpcde_sm.data.clustering import SIGNS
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
#: A table of clusters by bins and boxes is multiplied as a dense one up to this size.
_DENSE = 1 << 22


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


def stiff_fit(binned: BinnedRows, table: Floats) -> Floats:
    """Return each box's means (boxes, k), from their sums, by a cubic in each covariate.

    It cannot follow a cluster's shock, so the residuals keep that.
    """
    z = binned.x - binned.x.mean(axis=1, keepdims=True)
    z /= z.std(axis=1, keepdims=True) + 1e-300
    terms = np.vstack([np.ones(len(table)), z, z**2, z**3]).T
    root = np.sqrt(binned.weight)[:, None]
    return terms @ np.linalg.lstsq(terms * root, table / root, rcond=None)[0]


class ClusterPairs:
    """The pairs of the binned rows that share a cluster, in each way, on bins of y with `edges`.

    Attributes
    ----------
    in_x : list of ndarray, shape (boxes, boxes)
        The pairs' weights, with their way's sign.
    in_y : list of ndarray, shape (bins, bins)
        The mean product of a pair's residuals, for the indicators of two bins.
    own : ndarray, shape (bins, bins)
        The same for a row with itself.
    """

    def __init__(self, binned: BinnedRows, edges: Floats) -> None:
        self.binned = binned
        bins = len(edges) - 1
        n = len(binned.y)
        weights = binned.row_weight
        boxes = slice(bins, None)
        places = np.column_stack([np.searchsorted(edges, binned.y), bins + 2 + binned.box])
        parts = np.repeat(weights, 2), places.ravel(), np.arange(0, 2 * n + 1, 2)
        rows = sparse.csr_array(parts, shape=(n, bins + 2 + len(binned.count)))
        rows = rows[:, np.r_[1 : bins + 1, bins + 2 : rows.shape[1]]]  # Not the bins beyond.
        residual = np.vstack([np.eye(bins), -stiff_fit(binned, binned.table(edges, weights))])
        alone = (rows.T @ rows).toarray()
        self.own = residual.T @ alone @ residual / (weights @ weights)
        self.in_x, self.in_y = [], []
        for sign, members in zip(
            SIGNS, binned.clusters.members if binned.clusters else (), strict=False
        ):
            table = members @ rows
            table = table.toarray() if np.prod(table.shape) < _DENSE else table
            pairs = np.asarray(table.T @ table - alone)
            if (total := pairs[boxes, boxes].sum()) > weights.min() ** 2:
                self.in_x.append(sign * pairs[boxes, boxes])
                self.in_y.append(residual.T @ pairs @ residual / total)

    def correlations(self, pseudo: Floats, candidates: int) -> Floats:
        """Return the pairs' correlation in A (bins, candidates * points); (ways, candidates)."""
        own, *shared = (
            ((matrix @ pseudo) * pseudo).sum(axis=0).reshape(candidates, -1).sum(axis=1)
            for matrix in (self.own, *self.in_y)
        )
        return (np.reshape(shared, (-1, candidates)) / (own + 1e-300)).clip(0, 1)

    def added(self, b: Floats, correlations: Floats) -> Floats:
        """Return what they add, over the rows' own variance; (candidates in x, candidates in y)."""
        pairs = np.reshape([((b @ matrix) * b).sum(axis=1) for matrix in self.in_x], (-1, len(b)))
        return (pairs.T @ correlations).clip(0) / (b**2 @ self.binned.weight2 + 1e-300)[:, None]
