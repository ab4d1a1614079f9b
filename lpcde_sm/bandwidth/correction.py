"""The bandwidths of the bias correction, where the user gave no `rho`.

The RBC fit can afford wider windows than the estimate's. But a window that had to be widened to
hold enough rows is too wide already, so it gets only what is left of that allowance.
"""

from dataclasses import replace

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.floors import floor_in_x
from lpcde_sm.sample.cells import Cell
from lpcde_sm.sample.clustering import Clustering
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.smoother import Smoother


def _wider_in_x(
    cell: Cell, at: Floats, hx: Floats, smoother: Smoother, clusters: Clustering | None
) -> float:
    """Return the factor by which a window exceeds its floor, up to the rule's."""
    rho = smoother.rho[1]
    if not len(at):
        return 1.0
    floored = floor_in_x(cell, clusters, at[None], rho * hx[None], smoother.q_rbc)[0]
    return max(float((hx / floored).min()), 1.0)


def with_correction(
    curve: Curve, selected: Floats, smoother: Smoother, clusters: Clustering | None
) -> Curve:
    """Return a curve with the RBC fit's bandwidths. Those `selected` in y are before any floor."""
    if smoother.given_rho or smoother.rho == (1, 1):
        return curve
    wider = np.empty((2, len(curve.grid)))
    wider[0] = np.maximum(np.minimum(selected / curve.hy, 1) / smoother.rho[0], 1)
    for own in same_window(curve.hx):
        wider[1, own] = _wider_in_x(curve.cell, curve.at, curve.hx[own[0]], smoother, clusters)
    return replace(curve, wider=wider)
