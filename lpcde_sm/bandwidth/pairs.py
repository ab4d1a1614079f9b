"""What the pairs of rows that share a cluster add to a candidate's variance: equation (24)."""

import numpy as np
from scipy import sparse

from lpcde_sm._base.aliases import Floats
from lpcde_sm.bandwidth.neighbourhood import BinnedRows
from lpcde_sm.data.clustering import SIGNS

#: A table of clusters by bins and boxes is multiplied as a dense one up to this size.
_DENSE = 1 << 22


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
