"""Widen windows until they hold enough rows, and enough distinct values, for the RBC fit."""

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.bandwidth.base import BandwidthProblem
from lpcde_sm.bandwidth.neighbourhood import NUDGE
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts, subsample
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.smoothing.basis import n_terms
from lpcde_sm.smoothing.local_polynomial import rows_within

#: Reach this far past the last row needed, so that its kernel weight is not zero.
_MARGIN = 1.1
#: Windows are first checked on this many rows, which settles nearly all of them.
_PROBE = 2000
#: Fewer rows than this can by chance lie so close together that step 2 makes a spike.
_ROWS_IN_Y = 15
_CLUSTERS = 50


def _nearest(ordered: Floats, points: Floats, count: int) -> Floats:
    """Return the distance from each point to its `count`-th nearest sorted value."""
    count = min(count, len(ordered))
    if count == 0:
        return np.zeros(len(points))
    first = np.searchsorted(ordered, points)[:, None] + np.arange(-count, 1)
    first = first.clip(0, len(ordered) - count)
    points = points[:, None]
    return np.maximum(points - ordered[first], ordered[first + count - 1] - points).min(axis=1)


def _distinct(ordered: Floats, resolution: float) -> Floats:
    """Return sorted values that differ by enough to carry a polynomial, as 7 and 7.00001 do not."""
    if not ordered.size:
        return ordered
    return ordered[run_starts(np.round((ordered - ordered[0]) / resolution + NUDGE))[:-1]]


def _count(x: Floats, points: Floats, reach: Floats) -> Ints:
    """Count the columns of `x` within `reach` of each point."""
    x, batch = np.ascontiguousarray(x)[:, None], max(2**20 // x.size, 1)
    low, high = (points - reach).T[..., None], (points + reach).T[..., None]
    inside = (
        ((x >= low[:, k : k + batch]) & (x <= high[:, k : k + batch])).all(axis=0)
        for k in range(0, len(points), batch)
    )
    return np.concatenate([np.count_nonzero(part, axis=1) for part in inside])


def floor_covariates(x: Floats, points: Floats, bandwidths: Floats, q_rbc: int) -> Floats:
    """Floor windows in x. `x` has shape (d, n); `points` and `bandwidths` (windows, d)."""
    d, n = x.shape
    out = bandwidths.copy()
    if d == 0:
        return out
    probe = subsample(x, _PROBE)
    for k in range(d):
        need = _MARGIN * _nearest(np.unique(probe[k]), points[:, k], q_rbc + 1)
        if probe.shape[1] < n and (need > out[:, k]).any():
            need = _MARGIN * _nearest(np.unique(x[k]), points[:, k], q_rbc + 1)
        out[:, k] = np.maximum(out[:, k], need)
    rows = min(3 * n_terms(d, q_rbc) + min(20, n // 8), n)
    doubtful = np.arange(len(points))
    for limit in (_PROBE // 4, 5 * _PROBE, n):
        if doubtful.size:
            counts = _count(subsample(x, limit), points[doubtful], out[doubtful] / _MARGIN)
            doubtful = doubtful[counts < rows]
    for k in doubtful.tolist():
        distance = (np.abs(x - points[k, :, None]) / out[k, :, None]).max(axis=0)
        out[k] *= max(1.0, _MARGIN * np.partition(distance, rows - 1)[rows - 1])
    return out


def floor_clusters(cell: Cell, points: Floats, bandwidths: Floats) -> Floats:
    """Widen windows in x to hold 50 clusters, or half of those that the cell has.

    This binds where a covariate hardly varies within clusters. Selectors take rows to be
    independent, and there they mistake each cluster's shock for a feature of x.
    """
    if cell.groups is None or not len(cell.x):
        return bandwidths
    out = bandwidths.copy()
    need = min(_CLUSTERS, (int(np.count_nonzero(np.bincount(cell.groups))) + 1) // 2)
    x, groups = subsample(cell.x, _PROBE), subsample(cell.groups, _PROBE)
    for point, h in zip(points, out, strict=True):
        if len(np.unique(groups[rows_within(x, point - h / _MARGIN, point + h / _MARGIN)])) < need:
            closest = np.full(cell.groups.max() + 1, np.inf)
            np.minimum.at(
                closest, cell.groups, (np.abs(cell.x - point[:, None]) / h[:, None]).max(axis=0)
            )
            h *= max(1.0, _MARGIN * np.partition(closest, need - 1)[need - 1])
    return out


def floor_response(problem: BandwidthProblem, grid: Floats, hy: Floats, hx: Floats) -> Floats:
    """Floor the windows in y of grid points that share the window `hx` in x."""
    at, p, out = problem.at, problem.p_rbc, hy
    for limit in (10 * _PROBE, len(problem.y)):
        y = subsample(problem.y, limit)
        inside = y[rows_within(subsample(problem.x.T, limit), at - hx / _MARGIN, at + hx / _MARGIN)]
        rows = inside if problem.design == "local" else y
        # Two rows in both windows are enough for a standard error.
        need = np.maximum(
            _nearest(_distinct(rows, hy.min() / (2 * p + 2)), grid, p + 1),
            _nearest(inside, grid, 2),
        )
        need = np.maximum(need, _nearest(rows, grid, min(_ROWS_IN_Y, len(rows) // 3)))
        out = np.maximum(hy, _MARGIN * need)
        if problem.mu == 0:
            # A CDF's error hardly depends on hy, so reach enough rows for an interval.
            out = np.maximum(
                out, np.minimum(_nearest(inside, grid, WITHHELD_UP_TO + 1) * _MARGIN, 3 * hy)
            )
        if len(y) == len(problem.y) or (out == hy).all():
            break
    return out
