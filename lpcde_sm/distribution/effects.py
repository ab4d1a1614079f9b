"""One curve's quantiles minus another's, with intervals and bands: equation (27) of the method."""

import numpy as np

from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Floats
from lpcde_sm.distribution.proper import distribution
from lpcde_sm.distribution.quantiles import Side, StepCDF
from lpcde_sm.inference import bands
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.joint import Combination, JointScores
from lpcde_sm.inference.student import critical_value

#: A smooth quantile is followed over this share of the way, and then along that chord, since a
#: smoothed tail flares too soon; and no quantile deeper into a tail than the second share.
_FOLLOWED = 0.5
_DEEPEST = 0.75
#: A level with fewer effective rows than this beyond it gets no interval.
_FEWEST_BEYOND = 2.0
#: A correlation this small changes a width by under 3%.
_TRACE = 0.05


class _Quantiles:
    """A side's bias-corrected quantiles, and how they move with their levels."""

    def __init__(self, side: Side, cdf: StepCDF) -> None:
        self.side, self.levels, support = side, cdf.levels, side.cell.support
        self.smooth = distribution(side.cell, cdf.y, cdf.b, cdf.noise, side.profile)
        self.cdf, self.lumpy = cdf, support.discrete
        self.heaped = bool(support.heaped or support.heaps or support.atoms)
        # Unsmoothed, as the variance is; but a rounded value's rows are spread over its step.
        e = cdf.invert(self.levels)
        k, heights = np.searchsorted(cdf.values, e), np.append(0, cdf.cdf)
        through = (self.levels - heights[k]) / np.maximum(heights[k + 1] - heights[k], 1e-12)
        spread = 0.0 if self.lumpy or self.heaped else support.step
        self.centre = side.to_y(e + spread * (through.clip(0, 1) - 0.5))
        self.shown = np.minimum(self.levels, 1 - self.levels) > _FEWEST_BEYOND * cdf.noise

    def _at(self, levels: Floats) -> Floats:
        return self.side.to_y(self.smooth.ppf(levels) if self.smooth else levels * np.nan)

    def reach(self, half_width: Floats) -> Floats:
        """Return how far each quantile falls and rises as its level does by this; (2, levels)."""
        share = 1.0 if self.heaped or self.lumpy else _FOLLOWED
        followed = np.minimum(
            share * half_width, _DEEPEST * np.array([self.levels, 1 - self.levels])
        )
        ends = self.levels + followed * np.array([[-1], [1]])
        moved = np.abs(self._at(ends) - self._at(self.levels))
        if self.heaped:  # The next heap may be farther than the smooth distribution says.
            moved = np.maximum(moved, np.abs(self.side.to_y(self.cdf.invert(ends)) - self.centre))
        return moved * (1.0 if self.lumpy else half_width / followed)


@one_thread()
def quantile_effects(
    sides: list[Side], levels: Floats, covariance: Covariance, alpha: float, uniform: bool
) -> Floats:
    """Return the differences and their limits, (3, levels), which are NaN where withheld."""
    size, out = len(levels), np.full((3, len(levels)), np.nan)
    out[0] = sides[0].distribution.ppf(levels) - sides[1].distribution.ppf(levels)
    cdfs = [cdf for side in sides if (cdf := side.cdf(levels))]
    if len(cdfs) < 2:
        return out
    alone = [covariance.measure(cdf, False) for cdf in cdfs]
    cdfs[1].entries += size
    se, dof = np.sqrt([one.values[0] for one in alone]), np.array([one.dof[0] for one in alone])
    pair = first, second = [_Quantiles(*each) for each in zip(sides, cdfs, strict=True)]
    shown = first.shown & second.shown & np.isfinite(se.sum(axis=0) + first.centre + second.centre)
    if not shown.any():
        return out
    se = np.where(shown, se, 1.0)
    joint = JointScores([[cdf] for cdf in cdfs], covariance, se.reshape(1, -1), dof.reshape(1, -1))
    rho, lumpy = np.diag(joint.correlation(0), size), first.lumpy or second.lumpy
    if first.heaped or second.heaped:  # A trace of correlation would move a limit off its heap.
        rho = np.where(np.abs(rho) < _TRACE, 0.0, rho)
    # Where both quantiles sit on a mass point, any slopes will do: they only weigh the two CDFs.
    slopes = np.array(
        [one.reach(2 * s).mean(axis=0) / (2 * s) for one, s in zip(pair, se, strict=True)]
    )
    both = Combination(joint, np.where(slopes.any(axis=0), slopes, 1.0) * np.array([[1], [-1]]))
    value = critical_value(alpha, dof.min(axis=0) if lumpy else both.dof[0])
    if uniform:
        # Quantiles that jump are bounded by bands for both CDFs.
        over, entries = (
            (joint, np.tile(shown, 2)) if lumpy else (both, shown & np.isfinite(both.se[0]))
        )
        if entries.any():
            rng, used = np.random.default_rng(bands.SEED), np.flatnonzero(entries)
            used = used[np.argsort(np.tile(levels, 2)[used], kind="stable")]
            draws = bands.simulate(over, 0, used, False, bands.N_SIM, rng)
            value = np.maximum(value, draws.critical_value(alpha))
    own, other = first.reach(value * se[0]), second.reach(value * se[1])[::-1]
    common = rho.clip(0) * (own.mean(axis=0) - other.mean(axis=0)) ** 2
    squared = (1 - rho.clip(0)) * (own**2 + other**2) - 2 * rho.clip(max=0) * own * other + common
    half = own + other if lumpy else np.sqrt(squared.clip(0))
    out[1:, shown] = (first.centre - second.centre + half * np.array([[-1], [1]]))[:, shown]
    return out
