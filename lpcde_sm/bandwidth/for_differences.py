"""The bandwidths that two curves share when they are compared: equation (27) of docs/method.md."""

from collections.abc import Sequence

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.sorting import nearest
from lpcde_sm.bandwidth.floors import MARGIN, distinct, floor_in_x
from lpcde_sm.data.cells import Cell, EvalPoint
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.smoothing.plan import same_window
from lpcde_sm.smoothing.windows import segments


def common(bandwidths: Floats, variances: Floats) -> Floats:
    """Return the geometric mean of some curves' bandwidths, weighted by the curves' variances.

    The noisier curve makes most of a difference's error, so its choice counts for more. The first
    axis of `bandwidths` is the curves.
    """
    least = bandwidths.min(axis=0)  # Equal bandwidths then come back exactly.
    return least * np.exp(np.average(np.log(bandwidths / least), axis=0, weights=variances))


def common_in_x(
    eval_points: Sequence[EvalPoint],
    hx: Floats,
    variances: Floats,
    q_rbc: int,
    clusters: Clustering | None,
) -> Floats:
    """Share the bandwidths (points, windows, d) of each covariate that has one value at all points.

    Where the points differ in a covariate, so do their biases, and each keeps its own bandwidth.
    """
    points = np.array([at for _, at in eval_points])
    shared = (points == points[0]).all(axis=0)
    if not shared.any():
        return hx
    hx = np.where(shared, common(hx, variances), hx)
    for (cell, at), own in zip(eval_points, hx, strict=True):
        for windows in same_window(own):
            own[windows] = floor_in_x(cell, clusters, at[None], own[windows[:1]], q_rbc)
    return np.where(shared, hx.max(axis=0), hx)


def floor_in_y(
    design: Cell, near: Floats, grid: Floats, hy: Floats, rows: int, p_rbc: int
) -> Floats:
    """Widen windows in y to carry the polynomial, and to hold so many of the responses `near`."""
    hy = hy.copy()
    spans = np.column_stack(segments(design, grid))
    for own in same_window(spans.astype(float)):
        y = design.y[slice(*spans[own[0]])]
        if not y.size:
            continue
        inside = near[np.searchsorted(near, y[0]) : np.searchsorted(near, y[-1], "right")]
        hy[own] = np.maximum(hy[own], MARGIN * nearest(inside, grid[own], rows))
        values = distinct(y, hy[own].min() / (2 * p_rbc + 2))
        hy[own] = np.maximum(hy[own], MARGIN * nearest(values, grid[own], p_rbc + 1))
    return hy
