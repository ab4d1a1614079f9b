"""Statistics of one curve, or of one minus another, with intervals: equations (32) and (33).

A statistic's influence function is one more functional A, so its scores, their covariance and the
allowance for a first stage or a population are those of any other estimate.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Floats
from lpcde_sm.describing.base import Statistic
from lpcde_sm.describing.doubts import doubts
from lpcde_sm.describing.jumps import limits_by_levels
from lpcde_sm.describing.parts import Quantile
from lpcde_sm.describing.sample import Quantiles
from lpcde_sm.describing.sides import Side
from lpcde_sm.distribution.effects import quantile_effects, rounding_step
from lpcde_sm.distribution.quantiles import QuantileFunction, quantile_table
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.dependent import add_higher
from lpcde_sm.inference.joint import Combination, JointScores
from lpcde_sm.inference.student import critical_value

#: An estimate this many standard errors outside its interval is not there by chance.
_FAR = 1.5
_ASTRAY = (
    "the estimate lies well outside its bias-corrected interval, so its window is too wide there. "
    "Rely on the interval, or pass that point to fit(at=...)"
)


class Doubt(NamedTuple):
    """A statistic's position, whether it was left out as meaningless, and why it is in doubt."""

    position: int
    refused: bool
    reason: str


class Description(NamedTuple):
    """The estimates, their errors and their two limits, (4, statistics); and any doubts."""

    table: Floats
    doubts: list[Doubt]


@dataclass(frozen=True)
class Subject:
    """What is described: one curve, or two, of which the second is taken from the first.

    `step` is the rounding that unsmoothed quantiles undo, as in `quantile_effects`.
    """

    functions: list[QuantileFunction]
    covariance: Covariance
    step: float

    @classmethod
    def of(cls, function: QuantileFunction, covariance: Covariance) -> "Subject":
        """Return one curve."""
        return cls([function], covariance, rounding_step([function]))

    @property
    def signs(self) -> Floats:
        """Each curve's coefficient."""
        return np.array([1.0, -1.0])[: len(self.functions)]

    def quantiles(self, levels: Floats, alpha: float, uniform: bool = False) -> Floats:
        """Return its quantiles and their limits; shape (3, levels)."""
        if len(self.functions) == 1:
            return quantile_table(self.functions[0], levels, self.covariance, alpha)
        return quantile_effects(self.functions, levels, self.step, self.covariance, alpha, uniform)

    def _reported(self, function: QuantileFunction) -> Quantiles:
        """Return a curve's quantiles as `quantiles` estimates them: in a difference, unsmoothed."""
        if len(self.functions) == 1 or (cdf := function.cdf) is None:
            return function.smooth
        return lambda levels: function.to_y(cdf.spread(levels, self.step))

    def sides(self, statistics: list[Statistic], *, corrected: bool) -> list[Side]:
        """Return each curve's statistics by the RBC fit or not; none, if a window is too thin."""
        sides = []
        for function in self.functions:
            rows = function.rows if corrected else function.conventional_rows
            reported = None if corrected else self._reported(function)
            clusters = self.covariance.clusters
            sides.append(Side(statistics, function, rows, clusters, self.step, reported))
        return sides if all(side.rows.step.ok[0] for side in sides) else []


def _joint(sides: list[Side], covariance: Covariance) -> JointScores:
    """Return the sides' joint distribution, in which a constant influence has no variance."""
    joint = JointScores.of([side.means for side in sides], covariance)
    no_residuals = np.isnan(np.hstack([side.means.pooled for side in sides]))
    joint.se[no_residuals] = 0.0
    return joint


def _errors(joint: JointScores, signs: Floats) -> Floats:
    """Return the standard errors of the sides' signed sum."""
    if len(signs) == 1:
        return joint.se[0]
    constant = (joint.se[0].reshape(2, -1) == 0).all(axis=0)
    return np.where(constant, 0.0, Combination(joint, signs).se[0])


def _shape_of_scores(joint: JointScores, signs: Floats) -> tuple[Floats, Floats]:
    """Return the skewness of the sides' signed sum, and Satterthwaite's degrees of freedom.

    Both come from the powers of the scores of units that do not overlap, as the bootstrap's do not.
    """
    size = joint.se.shape[1] // len(signs)
    combine = np.kron(signs, np.eye(size))
    apart = joint.resampled
    second = np.zeros(size)
    higher = np.zeros((2, size))
    for chunk in apart.pooling.units(apart.rows(0), combine.shape[1]):
        values = combine[:, chunk.entries] @ chunk.values
        second += np.einsum("eu,eu->e", values, values)
        add_higher(higher, replace(chunk, entries=np.arange(size), values=values))
    third, fourth = higher
    skewness = np.divide(third, second**1.5, out=np.zeros(size), where=fourth > 0)
    dof = np.divide(3 * second**2, fourth, out=np.full(size, np.inf), where=fourth > 0)
    return skewness, np.minimum(dof, joint.covariance.most_freedom)


def _limits(subject: Subject, sides: list[Side], alpha: float) -> Floats:
    """Return equation (32)'s intervals, from the RBC fit's `sides`; shape (2, statistics)."""
    joint = _joint(sides, subject.covariance)
    se = _errors(joint, subject.signs)
    skewness, dof = _shape_of_scores(joint, subject.signs)
    z = critical_value(alpha, np.where(se > 0, dof, joint.covariance.most_freedom))
    # A score interval's limits are the roots of d^2 = z^2 (se^2 + skewness se d). The shorter one
    # is not used: where one large row makes the skewness, it has raised the estimate too.
    outwards = np.array([[-1], [1]])
    lean = (outwards * z * skewness / 2).clip(0)
    moves = outwards * z * se * (lean + np.hypot(lean, 1))

    centre = subject.signs @ [side.value for side in sides]
    limits = centre + moves
    for k in np.flatnonzero(np.isfinite(centre + se)).tolist():
        statistic = sides[0].statistics[k]
        lows, highs = np.transpose([statistic._bounds(side.sample) for side in sides])
        length = highs.max() - lows.min()
        if statistic._of_quantiles:
            limits[:, k] = limits_by_levels(sides, subject.signs, k, z[k] * se[k])
        elif se[k] == 0 and np.isfinite(length):
            # A probability that no row shows may still be as large as Wilson's limit.
            unseen = z[k] ** 2 / (z[k] ** 2 + min(side.sample.size for side in sides))
            limits[:, k] = centre[k] + outwards[:, 0] * unseen * length
        bounds = (lows[0], highs[0]) if len(sides) == 1 else (-length, length)
        limits[:, k] = limits[:, k].clip(*bounds)
    return limits


@one_thread()
def describe(subject: Subject, statistics: list[Statistic], alpha: float) -> Description:
    """Return some statistics of a curve, or of a difference."""
    table = np.full((4, len(statistics)), np.nan)
    found: list[Doubt] = []
    if sides := subject.sides(statistics, corrected=False):
        table[0] = subject.signs @ [side.value for side in sides]
        table[1] = _errors(_joint(sides, subject.covariance), subject.signs)
        for side in sides:
            found += [Doubt(k, True, why) for k, (_, why, _) in enumerate(side.outcomes) if why]
            found += [Doubt(k, False, why) for k, why in doubts(side)]

    # A quantile's interval inverts the CDF, which needs no density and follows any jump.
    levels = {k: one.p for k, one in enumerate(statistics) if isinstance(one, Quantile)}
    if levels:
        table[2:, list(levels)] = subject.quantiles(np.array(list(levels.values())), alpha)[1:]
    rest = [k for k in range(len(statistics)) if k not in levels]
    others = [statistics[k] for k in rest]
    if others and (sides := subject.sides(others, corrected=True)):
        table[2:, rest] = _limits(subject, sides, alpha)

    estimate, se, lower, upper = table
    astray = (np.maximum(lower - estimate, estimate - upper) > _FAR * se) & (se > 0)
    found += [Doubt(k, False, _ASTRAY) for k in rest if astray[k]]
    table[:, np.isnan(table[0])] = np.nan
    kept = [doubt for doubt in found if doubt.refused or np.isfinite(table[0, doubt.position])]
    return Description(table + 0.0, list(dict.fromkeys(kept)))
