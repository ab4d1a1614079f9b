"""The four rules by which limits follow from an estimate. Each estimand names one.

A combination of estimates that share a rule keeps it, and any other takes Wald's. A band is the
same rule at a larger critical value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate, Pivots
from lpcde_sm.inference.pivots import WITHHELD_UP_TO, QuadraticPivots

#: A combination of quantiles is evaluated at critical values this far apart, out to its own.
_STRIDE = 0.1


def pivots_of(estimate: Estimate, method: int) -> Pivots:
    """Return what an estimate's intervals and tests rest on."""
    kinds = {type(one.primary.rule) for one in estimate.operands}
    return (kinds.pop() if len(kinds) == 1 else Wald).pivots(estimate, method)


def reliable(estimate: Estimate, method: int) -> Bools:
    """Mark the entries that have rows enough for their estimated variance to be trusted."""
    return (estimate.errors(method).se > 0) & (estimate.counts > WITHHELD_UP_TO)


def _holding(limits: Floats, estimate: Estimate) -> Floats:
    """Widen limits to hold the estimate that is shown, and cut them to what can be."""
    shown = estimate.value[0]
    widened = np.array([np.minimum(limits[0], shown), np.maximum(limits[1], shown)])
    return widened.clip(*estimate.bounds)


class Wald:
    """The papers' interval: a multiple of the standard error on each side."""

    @classmethod
    def pivots(cls, estimate: Estimate, method: int) -> QuadraticPivots:
        """Return constant variances, which are withheld where few rows are near."""
        errors = estimate.errors(method)
        variance = np.where(reliable(estimate, method), errors.se**2, np.nan)
        return QuadraticPivots.constant(estimate.value[method], variance, errors.dof)


@dataclass(frozen=True, eq=False)
class Score:
    """The values that a test would not reject, for a density or a probability.

    `implied` has shape (methods, 2, columns), and is as in `QuadraticPivots.score`.
    """

    implied: Floats

    @classmethod
    def pivots(cls, estimate: Estimate, method: int) -> QuadraticPivots:
        """Return equation (30) for one curve, and (31) for a combination."""
        parts = []
        for primary, columns, _ in estimate.operands:
            assert isinstance(primary.rule, cls)
            se = primary.errors(method).se[columns]
            implied = primary.rule.implied[method][:, columns]
            parts.append(
                QuadraticPivots.score(
                    primary.value[method, columns], se, implied, primary.bounds[:, columns]
                )
            )
        errors = estimate.errors(method)
        factors = np.array([one.slopes[method] for one in estimate.operands])
        variance, slope, bend = np.array([[p.variance, p.slope, p.bend] for p in parts]).swapaxes(
            0, 1
        )
        apart = (factors**2 * variance).sum(axis=0)
        # A move of the whole is shared among the parts, each by its number of rows.
        weights = factors**2 * bend
        total = weights.sum(axis=0)
        shares = np.divide(weights, total, out=np.zeros_like(weights), where=total > 0)
        found, left = apart, np.ones(len(estimate))
        if len(parts) > 1:
            # Curves that share their rows move together, and less of their noise is left.
            found = np.where(errors.se > 0, errors.se**2, apart)
            left = np.minimum(np.divide(found, apart, out=left, where=apart > 0), 1)
            # One more row's worth in each keeps the interval open where none has any.
            found = found + left * ((factors * slope) ** 2).sum(axis=0)
        return QuadraticPivots(
            centre=estimate.value[method].clip(*estimate.bounds),
            variance=found,
            slope=left * (shares * factors * slope).sum(axis=0),
            bend=left * (shares**2 * bend).sum(axis=0),
            bounds=estimate.bounds,
            # Where rows are few, the variance is the null's, and so is not estimated.
            dof=np.where(reliable(estimate, method), errors.dof, np.inf),
        )


class Skewed:
    """For a mean or a measure of inequality: an interval that reaches towards the long tail."""

    @classmethod
    def pivots(cls, estimate: Estimate, method: int) -> Pivots:
        """Return equation (32)."""
        return _SkewedPivots(estimate, method)


class _SkewedPivots:
    def __init__(self, estimate: Estimate, method: int) -> None:
        self.estimate, self.centre = estimate, estimate.value[method]
        # A correction adds noise, even where it moves a statistic onto a bound that hides that.
        self.se = np.maximum(estimate.errors(method).se, np.nan_to_num(estimate.errors(0).se))
        self.skewness, self.dof = estimate.errors(method).skewness_and_dof()
        self.given = np.isfinite(self.centre + self.se)

    def limits(self, critical: Floats) -> Floats:
        # A score interval's limits are the roots of d^2 = z^2 (se^2 + skewness se d). The shorter
        # is not used: where one large row makes the skewness, it has raised the estimate too.
        outwards = np.array([[-1], [1]])
        lean = (outwards * critical * self.skewness / 2).clip(0)
        reach = critical * self.se * (lean + np.hypot(lean, 1))
        # A probability that no row shows may still be as large as Wilson's limit.
        length = np.max(
            [np.ptp(one.primary.bounds[:, one.columns], axis=0) for one in self.estimate.operands],
            axis=0,
        )
        unseen = critical**2 / (critical**2 + self.estimate.counts)
        reach = np.where((self.se == 0) & np.isfinite(length), unseen * length, reach)
        return _holding(self.centre + outwards * reach, self.estimate)


@dataclass(frozen=True, eq=False)
class Inverted:
    """For a quantile: the quantile function, at the ends of an interval for the CDF.

    It needs no density, and follows any jump.

    Attributes
    ----------
    levels : ndarray, shape (columns,)
    level_errors : callable
        Takes a method to the CDF's standard errors at those levels.
    invert : callable
        Takes a method, any levels, and how far to lean past a rounded value, to quantiles.
    """

    levels: Floats
    level_errors: Callable[[int], Floats]
    invert: Callable[[int, Floats, Floats], Floats]

    @classmethod
    def pivots(cls, estimate: Estimate, method: int) -> Pivots:
        """Return equation (10) for one quantile, and (28) for a combination."""
        return _InvertedPivots(estimate, method)


class _InvertedPivots:
    def __init__(self, estimate: Estimate, method: int) -> None:
        self.estimate, self.method = estimate, method
        self.rules: list[Any] = [one.primary.rule for one in estimate.operands]
        columns = [one.columns for one in estimate.operands]
        pairs = list(zip(self.rules, columns, strict=True))
        self.levels = np.array([rule.levels[own] for rule, own in pairs])
        self.level_errors = np.array([rule.level_errors(method)[own] for rule, own in pairs])
        self.given = np.isfinite(estimate.value[method] + self.level_errors.sum(axis=0))
        self.dof = estimate.errors(method).dof

    @cached_property
    def _directions(self) -> Floats:
        """Ways to move all the levels by one standard error; shape (ways, operands, entries).

        The first moves the estimate most, to first order. Each other moves one level most, which
        finds a jump or an open end that the first would miss.
        """
        count, size = self.levels.shape
        if count == 1:
            return np.ones((1, 1, size))
        operands = self.estimate.operands
        errors = Errors.joined([one.primary.errors(self.method)[one.columns] for one in operands])
        correlation = np.einsum(
            "iaja->ija", errors.correlation.reshape(count, size, count, size)
        ).copy()
        correlation[range(count), range(count)] = 1.0
        slopes = np.array([one.slopes[self.method] for one in operands])
        sizes = np.nan_to_num(slopes * errors.se.reshape(count, size))
        pulls = np.einsum("ija,ja->ia", correlation, sizes)
        se = np.sqrt((sizes * pulls).sum(axis=0).clip(1e-300))
        return np.concatenate([(pulls / se).clip(-1, 1)[None], correlation])

    def limits(self, critical: Floats) -> Floats:
        # Where quantiles jump, a combination need not move steadily, so the whole way is searched.
        is_combination = len(self.rules) > 1
        nearer = np.arange(_STRIDE, critical.max(), _STRIDE) if is_combination else np.zeros(0)
        reaches = np.minimum(np.append(nearer, np.inf)[:, None, None, None], critical)
        directions = np.concatenate([self._directions, -self._directions])
        levels = self.levels + reaches * directions * np.nan_to_num(self.level_errors)
        moved = (
            rule.invert(self.method, levels[:, :, k], directions[:, k])
            for k, rule in enumerate(self.rules)
        )
        values = self.estimate.at(moved).reshape(-1, len(critical))
        low, high = values.min(axis=0), values.max(axis=0)
        limits = np.where(np.isnan(low), [[-np.inf], [np.inf]], [low, high])
        if not self.estimate.made_by:  # A higher quantile has no lower limits.
            rising = np.argsort(self.levels[0])
            limits[0, rising[::-1]] = np.minimum.accumulate(limits[0, rising[::-1]])
            limits[1, rising] = np.maximum.accumulate(limits[1, rising])
        return _holding(np.where(self.given, limits, np.nan), self.estimate)
