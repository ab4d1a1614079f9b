"""Narrow the windows in y that the rows themselves show to be too wide, whatever a rule chose."""

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.sample.clustering import Clustering

#: Bins to a window; the inner half then has enough for a polynomial of any usual degree.
_BINS = 32
#: Chance passes this t statistic once in 15,000 windows.
_CLEAR = 4.0
#: A window that fails shrinks by this factor, and at most this often: ten thousand times in all.
_SHRINK, _ROUNDS = 0.7, 26
#: Keeps the fit solvable where a window barely overlaps the rows.
_RIDGE = 1e-9


def _misfit(y: Floats, grid: Floats, hy: Floats, p_rbc: int, clusters: Clustering | None) -> Floats:
    """Return the t statistic of a local polynomial density at `hy` less that at half of it."""
    degree = max(p_rbc - 1, 2)  # Of the density, which is one less than the CDF's.
    low, high = np.maximum(grid - hy, y[0]), np.minimum(grid + hy, y[-1])
    edges = np.linspace(low, high, _BINS + 1, axis=1)
    counts = np.diff(np.searchsorted(y, edges), axis=1)
    offset = (edges[:, 1:] + edges[:, :-1]) / 2 - grid[:, None]
    kernel = np.maximum(1 - (offset / np.array([hy, hy / 2])[..., None]) ** 2, 0) ** 2
    basis = (offset / (high - low)[:, None])[..., None] ** np.arange(degree + 1)
    weighted = (basis * kernel[..., None]).swapaxes(2, 3)
    wide, narrow = np.linalg.solve(weighted @ basis + _RIDGE * np.eye(degree + 1), weighted)[
        ..., 0, :
    ]
    variance = ((wide - narrow) ** 2 * (counts + 1)).sum(axis=1)
    t = np.abs(((wide - narrow) * counts).sum(axis=1)) / np.sqrt(variance + _RIDGE)
    if clusters is None:
        return t
    for k in np.flatnonzero(t > _CLEAR):
        scores = np.pad(wide[k] - narrow[k], 1)[np.searchsorted(edges[k], y, "right")]
        t[k] /= np.sqrt(clusters.inflation(scores[None] - scores.mean())[0])
    return t


def ceiling(y: Floats, grid: Floats, hy: Floats, p_rbc: int, clusters: Clustering | None) -> Floats:
    """Return `hy` (grid,), cut where the RBC polynomial clearly misfits the sorted rows `y`.

    A pilot cannot see every spike or corner. This catches errors of several standard errors, and
    leaves a sound choice as it is.
    """
    hy, doubtful = hy.copy(), np.flatnonzero((grid >= y[0]) & (grid <= y[-1]) & (y[-1] > y[0]))
    for _ in range(_ROUNDS):
        if not doubtful.size:
            break
        doubtful = doubtful[_misfit(y, grid[doubtful], hy[doubtful], p_rbc, clusters) > _CLEAR]
        hy[doubtful] *= _SHRINK
    return hy
