"""Student's t, which is the normal where the degrees of freedom are infinite."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from lpcde_sm._base.aliases import Floats


def critical_value(alpha: float, dof: Floats | float) -> Floats:
    """Return the two-sided critical values."""
    few = np.isfinite(dof)
    return np.where(few, stdtrit(np.where(few, dof, 1), 1 - alpha / 2), ndtri(1 - alpha / 2))


def tail(statistic: Floats | float, dof: Floats | float) -> Floats:
    """Return the chance of a larger statistic."""
    few = np.isfinite(dof)
    below = np.negative(statistic)
    return np.where(few, stdtr(np.where(few, dof, 1), below), ndtr(below))
