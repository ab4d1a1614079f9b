"""Widen windows until they hold enough rows, and enough distinct values, for the RBC fit."""

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.base import BandwidthProblem
from lpcde_sm.data.sample import thin
from lpcde_sm.data.support import run_starts
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.smoothing.basis import n_terms
from lpcde_sm.smoothing.covariate_step import rows_within

#: Reach this far past the last row needed, so that its kernel weight is not zero.
_MARGIN = 1.1
#: Windows are first checked on this many rows, which settles nearly all of them.
_PROBE = 2000


def nearest(ordered: Floats, points: Floats, count: int) -> Floats:
    """Return the distance from each point to its `count`-th nearest sorted value."""
    count = min(count, len(ordered))
    if count == 0:
        return np.zeros(len(points))
    first = np.searchsorted(ordered, points)[:, None] + np.arange(-count, 1)
    first = first.clip(0, len(ordered) - count)
    points = points[:, None]
    return np.maximum(points - ordered[first], ordered[first + count - 1] - points).min(axis=1)


def _distinct(ordered: Floats) -> Floats:
    return ordered[run_starts(ordered)[:-1]]


def floor_covariates(x: Floats, points: Floats, bandwidths: Floats, q_rbc: int) -> Floats:
    """Floor windows in x. `x` has shape (d, n); `points` and `bandwidths` (windows, d)."""
    d, n = x.shape
    out = bandwidths.copy()
    if d == 0:
        return out
    probe = np.ascontiguousarray(thin(x, _PROBE))
    for k in range(d):
        need = _MARGIN * nearest(np.unique(probe[k]), points[:, k], q_rbc + 1)
        if probe.shape[1] < n and (need > out[:, k]).any():
            need = _MARGIN * nearest(np.unique(x[k]), points[:, k], q_rbc + 1)
        out[:, k] = np.maximum(out[:, k], need)
    rows = min(20 + 3 * n_terms(d, q_rbc), n)
    for point, h in zip(points, out, strict=True):
        if len(rows_within(probe, point - h / _MARGIN, point + h / _MARGIN)) < rows:
            distance = (np.abs(x - point[:, None]) / h[:, None]).max(axis=0)
            h *= max(1.0, _MARGIN * np.partition(distance, rows - 1)[rows - 1])
    return out


def floor_response(problem: BandwidthProblem, grid: Floats, hy: Floats, hx: Floats) -> Floats:
    """Floor the windows in y of grid points that share the window `hx` in x."""
    at, p, out = problem.at, problem.p_rbc, hy
    for limit in (10 * _PROBE, len(problem.y)):
        y = thin(problem.y, limit)
        inside = y[rows_within(thin(problem.x.T, limit), at - hx / _MARGIN, at + hx / _MARGIN)]
        design = _distinct(inside if problem.design == "local" else y)
        # Two rows in both windows are enough for a standard error.
        need = np.maximum(nearest(design, grid, p + 1), nearest(inside, grid, 2))
        out = np.maximum(hy, _MARGIN * need)
        if problem.mu == 0:
            # A CDF's error hardly depends on hy, so reach enough rows for an interval.
            out = np.maximum(
                out, np.minimum(nearest(inside, grid, WITHHELD_UP_TO + 1) * _MARGIN, 3 * hy)
            )
        if len(y) == len(problem.y) or (out == hy).all():
            break
    return out
