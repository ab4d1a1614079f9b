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
    size = len(levels)
    out = np.full((3, len(levels)), np.nan)
    cdfs = [function.cdf for function in functions if function.cdf]
    if len(cdfs) < 2:
        out[0] = functions[0].distribution.ppf(levels) - functions[1].distribution.ppf(levels)
        return out

    def difference(first: Floats, second: Floats) -> Floats:
        own = _quantiles(functions[0], first, step)
        return own - _quantiles(functions[1], second, step)

    out[0] = difference(levels, levels)
    heights = [cdf.at_quantiles(one.rows, levels) for one, cdf in zip(functions, cdfs, strict=True)]
    joint = JointScores.of(heights, covariance)
    se = joint.se.reshape(2, size)
    beyond = np.minimum(levels, 1 - levels)
    few = beyond / max(one.rows.sum_b2[0] for one in functions) <= _FEWEST_BEYOND
    shown = np.isfinite(se).all(axis=0) & ~(few & functions[0].legacy)
    if not shown.any():
        return out
    se = np.where(shown, se, 1.0)
    z = _critical_values(joint, levels, shown, alpha, uniform)
    # How far each quantile moves, as its own level crosses its interval.
    spans = np.array(
        [
            _quantiles(function, levels + z * own, step)
            - _quantiles(function, levels - z * own, step)
            for function, own in zip(functions, se, strict=True)
        ]
    )
    # Where both quantiles sit on mass points, the two CDFs count equally.
    s1, s2 = np.where(spans.any(axis=0), spans, 1.0)
    correlation = np.diag(joint.correlation(0), size).clip(-1, 1)
    s = np.sqrt((s1**2 + s2**2 - 2 * correlation * s1 * s2).clip(1e-300))
    moves = z * se * np.array([s1 - correlation * s2, correlation * s1 - s2]) / s
    # With a high correlation both levels move one way, and steps may then pass the estimate.
    allowed = np.array([out[0], difference(*levels - moves), difference(*levels + moves)])
    out[1:, shown] = allowed.min(axis=0)[shown], allowed.max(axis=0)[shown]
    # Where a side's own quantile is unbounded towards its tail, so is the difference one way.
    tail = (levels > 0.5).astype(int)
    thin = (z * se >= beyond) & (not functions[0].legacy)
    for k, sign in enumerate((1, -1)):
        other = _quantiles(functions[1 - k], levels + np.where(tail, -z, z) * se[1 - k], step)
        farthest = np.where(thin[k] & shown, sign * (functions[k].ends[tail, 0] - other), out[0])
        out[1:] = np.minimum(out[1], farthest), np.maximum(out[2], farthest)
    return out + 0.0  # Never a negative zero.
