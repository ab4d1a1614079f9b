"""The bandwidths of the bias correction, where the user gave no `rho`.

The RBC fit can afford wider windows in y than the estimate's. But a window that had to be widened
to hold enough rows is too wide already, so it gets only what is left of that allowance.
"""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother


def with_correction(curve: Curve, selected: Floats, smoother: Smoother) -> Curve:
    """Return a curve with the RBC fit's bandwidths. Those `selected` in y are before any floor."""
    if smoother.given_rho or smoother.rho == (1, 1):
        return curve
    in_y = np.maximum(np.minimum(selected / curve.hy, 1) / smoother.rho[0], 1)
    return replace(curve, wider=np.array([in_y, np.ones(len(in_y))]))
