"""One curve's quantiles minus another's, with intervals and bands: equation (28) of the method.

Nothing is smoothed in y. A limit is the difference between the same two quantile functions at
levels that are moved by as much as the two CDFs' errors allow.
"""

from collections.abc import Sequence

import numpy as np

from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Bools, Floats
from lpcde_sm.distribution.quantiles import QuantileFunction
from lpcde_sm.inference import bands
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.joint import Combination, JointScores
from lpcde_sm.inference.student import critical_value

#: In a legacy fit, a level with no more effective rows than this beyond it gets no interval.
_FEWEST_BEYOND = 2.0


def rounding_step(functions: Sequence[QuantileFunction]) -> float:
    """Return the step that all the sides' responses are evenly rounded to; 0 if there is none."""
    supports = [function.cell.support for function in functions]
    exact = any(one.discrete or one.heaped or one.atoms for one in supports)
    return 0.0 if exact else min(one.step for one in supports)


def _quantiles(function: QuantileFunction, levels: Floats, step: float) -> Floats:
    assert function.cdf is not None
    return function.to_y(function.cdf.spread(levels, step))


def _critical_values(
    joint: JointScores, levels: Floats, shown: Bools, alpha: float, uniform: bool
) -> Floats:
    """Return those of the difference between the two CDFs, at each level."""
    gap = Combination(joint, np.array([1.0, -1.0]))
    values = critical_value(alpha, gap.dof[0])
    tested = shown & np.isfinite(gap.se[0])
    if not (uniform and tested.any()):
        return values
    rising = np.argsort(levels, kind="stable")
    rng = np.random.default_rng(bands.SEED)
    draws = bands.simulate(gap, 0, rising[tested[rising]], False, bands.N_SIM, rng)
    return np.maximum(values, draws.critical_value(alpha))


def _difference(functions: Sequence[QuantileFunction], levels: Floats, step: float) -> Floats:
    """Return the first side's quantiles minus the second's, each at its own row of `levels`."""
    return _quantiles(functions[0], levels[0], step) - _quantiles(functions[1], levels[1], step)


def _extremes(
    functions: Sequence[QuantileFunction],
    levels: Floats,
    step: float,
    margins: Floats,
    correlation: Floats,
) -> list[Floats]:
    """Return differences that the CDFs' `margins` of error, (2, levels), allow; NaN for none."""
    # How far each quantile moves, as its own level crosses its interval.
    spans = np.array(
        [
            _quantiles(function, levels + own, step) - _quantiles(function, levels - own, step)
            for function, own in zip(functions, margins, strict=True)
        ]
    )
    # Where both quantiles sit on mass points, the two CDFs count equally.
    s1, s2 = np.where(spans.any(axis=0), spans, 1.0)
    s = np.sqrt((s1**2 + s2**2 - 2 * correlation * s1 * s2).clip(1e-300))
    moves = margins * np.array([s1 - correlation * s2, correlation * s1 - s2]) / s
    found = [_difference(functions, moved, step) for moved in (levels - moves, levels + moves)]

    # Where a side's own quantile is unbounded towards its tail, so is the difference one way.
    tail = (levels > 0.5).astype(int)
    thin = (margins >= np.minimum(levels, 1 - levels)) & (not functions[0].legacy)
    for k, sign in enumerate((1, -1)):
        inwards = np.where(tail, -margins[1 - k], margins[1 - k])
        other = _quantiles(functions[1 - k], levels + inwards, step)
        found.append(np.where(thin[k], sign * (functions[k].ends[tail, 0] - other), np.nan))
    return found


@one_thread()
def quantile_effects(
    functions: list[QuantileFunction],
    levels: Floats,
    step: float,
    covariance: Covariance,
    alpha: float,
    uniform: bool,
) -> Floats:
    """Return the differences and their limits, (3, levels), which may be infinite."""
    out = np.full((3, len(levels)), np.nan)
    cdfs = [function.cdf for function in functions if function.cdf]
    if len(cdfs) < 2:
        out[0] = functions[0].distribution.ppf(levels) - functions[1].distribution.ppf(levels)
        return out
    out[0] = _difference(functions, np.array([levels, levels]), step)
    heights = [cdf.at_quantiles(one.rows, levels) for one, cdf in zip(functions, cdfs, strict=True)]
    joint = JointScores.of(heights, covariance)
    se = joint.se.reshape(2, len(levels))
    beyond = np.minimum(levels, 1 - levels)
    few = beyond / max(one.rows.sum_b2[0] for one in functions) <= _FEWEST_BEYOND
    shown = np.isfinite(se).all(axis=0) & ~(few & functions[0].legacy)
    if not shown.any():
        return out
    se = np.where(shown, se, 1.0)
    correlation = np.diag(joint.correlation(0), len(levels)).clip(-1, 1)
    # Where quantiles jump, a larger critical value may miss what a smaller one finds. So a band
    # takes in the pointwise interval too.
    allowed = [out[0]]
    for as_band in {False, uniform}:
        z = _critical_values(joint, levels, shown, alpha, as_band)
        allowed += _extremes(functions, levels, step, z * se, correlation)
    out[1:, shown] = np.nanmin(allowed, axis=0)[shown], np.nanmax(allowed, axis=0)[shown]
    return out + 0.0  # Never a negative zero.
