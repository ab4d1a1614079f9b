"""A curve's quantiles as an estimate, whose limits invert its CDF: equation (10) of the method.

The CDF is not smoothed in y, so it has no bias from that.
"""

from functools import cache

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.estimands.responses import Responses, StepCDF
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.rules import Inverted
from lpcde_sm.smoothing.functionals import Below

#: In a tail, the CDF's variance is told by the few rows beyond, and by this many typical ones.
_TYPICAL_ROWS = 5
#: A flat quantile function is given this slope, in its response's widths, so that its CDF's error
#: still counts in a band and in a difference.
_LEAST_SLOPE = 1e-9


def _row_weight(variance: Floats, height: Floats, typical: float) -> Floats:
    """Return a CDF's variance over F (1 - F), which is one over its effective number of rows."""
    spread = (height * (1 - height)).clip(0)
    return (variance + _TYPICAL_ROWS * typical**2) / (spread + _TYPICAL_ROWS * typical)


def _below_quantiles(cdf: StepCDF | None, levels: Floats) -> Below:
    if cdf is None:
        return Below(levels)
    # An indicator that every row met would have no residuals.
    return Below(np.minimum(cdf.invert(levels), np.nextafter(cdf.values[-1], -np.inf)))


def quantiles(curve: Responses, levels: Floats) -> Estimate:
    """Return a curve's quantiles at some levels."""
    with_median = np.append(levels, 0.5)
    heights = curve.rows.mean(
        [_below_quantiles(cdf, with_median) for cdf in curve.cdfs], curve.covariance
    )
    own = np.arange(len(levels))

    @cache
    def level_errors(method: int) -> Floats:
        """Return the standard errors that the CDF has if its true heights are the levels."""
        rows = curve.weighted[method]
        if rows is None:
            return levels * np.nan
        variance, height = heights.errors(method).se ** 2, heights.value[method]
        typical = _row_weight(variance, height, rows.b2.sum())[-1]
        return np.sqrt(levels * (1 - levels) * _row_weight(variance, height, typical)[own])

    def errors(method: int) -> Errors:
        of_heights = heights.errors(method)[own]
        slopes = curve.slopes(method, levels, level_errors(method))
        if method:  # The conventional error is reported, and so may be zero.
            slopes = np.maximum(slopes, _LEAST_SLOPE * (curve.support.width or 1.0))
        se = np.where(of_heights.se == 0, np.inf, of_heights.se)
        return of_heights * (-slopes * level_errors(method) / se)

    value = np.array([curve.quantiles(method, levels) for method in (0, 1)])
    return Estimate.of(
        value, errors, Inverted(levels, level_errors, curve.limits), bounds=curve.extent.known
    )
