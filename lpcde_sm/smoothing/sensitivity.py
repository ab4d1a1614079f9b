"""How a curve changes as aligned rows shift and widen, for equation (18) of docs/method.md."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.smoothing.plan import Job
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.spanning import Spanning
from lpcde_sm.smoothing.two_steps import fit_two_steps
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.smoothing.windows import ResponseWindows

#: The estimate's slope in y is a difference over this share of a bandwidth on each side.
_STEP = 0.25


def curve_sensitivity(
    rows: WeightedRows,
    value: Floats,
    windows: ResponseWindows,
    smoother: Smoother,
    transform: LocationScale,
) -> Floats:
    """Return the derivatives of the estimates `value` in the location and the log scale; (grid, 2).

    If the rows move by v(y), the CDF changes by -F' v, and the density by -(f' v + f v').
    """
    cell, weighting = rows.cell, rows.step.weighting
    assert isinstance(weighting, Spanning)
    support = cell.support
    h = windows.bandwidth
    if smoother.mu == 0:  # A CDF's own window may be shut.
        h = np.maximum(h, _STEP * support.width / len(cell) ** 0.25)
    beside = (windows.grid + np.outer([-_STEP, _STEP], h)).clip(support.low, support.high)
    job = Job(beside.ravel(), np.tile(windows.bandwidth, 2), [weighting.inner], methods=(0,))
    local_fit = fit_two_steps(replace(cell, kinds=()), smoother, job, "off")[0]

    def slope(below: Floats, above: Floats) -> Floats:
        run = beside[1] - beside[0]
        return np.divide(above - below, run, out=np.zeros_like(below), where=run > 0)

    def moves(y: Floats) -> Floats:
        return transform.slope(y) * np.array(
            [np.ones(len(y)), np.nan_to_num(transform.to_e(y), neginf=0)]
        )

    carried = slope(*local_fit.estimate[0].reshape(2, -1)) * moves(windows.grid)
    stretched = smoother.mu * value * slope(moves(beside[0]), moves(beside[1]))
    return -np.nan_to_num(carried + stretched).T
