"""Statistics of curves, and of any signed sum of curves, as estimates with their limits.

A statistic's influence function is one more functional A, so its scores, their covariance and the
allowance for a first stage or a population are those of any other estimate.
"""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm._base.workers import one_thread
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.estimands.caveats import ASTRAY, ASTRAY_ERRORS, Caveat, Outcome, doubts
from lpcde_sm.estimands.moments_and_inequality import Gini, Mean, StandardDeviation, Theil, Variance
from lpcde_sm.estimands.quantiles import quantiles
from lpcde_sm.estimands.responses import Responses
from lpcde_sm.estimands.statistic import Statistic, WeightedSample
from lpcde_sm.estimands.tails import Quantile, QuantileRange, QuantileRatio
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.limits import Inference, Intervals, method_of
from lpcde_sm.inference.rules import Skewed
from lpcde_sm.smoothing.functionals import Functional

StatisticsLike = str | Statistic | Iterable[str | Statistic]

_NAMED: dict[str, Statistic] = {
    "mean": Mean(),
    "std": StandardDeviation(),
    "var": Variance(),
    "median": Quantile(0.5),
    "iqr": QuantileRange(0.75, 0.25),
    "gini": Gini(),
    "theil": Theil(),
}
_DEFAULT = ("mean", "std", Quantile(0.25), Quantile(0.5), Quantile(0.75))
#: Curves with their coefficients: one alone, or the two of a difference, or more.
Combination = Sequence[tuple[float, Responses]]


def read_statistics(given: StatisticsLike | None) -> tuple[list[str], list[Statistic]]:
    """Return the statistics' labels, and the statistics."""
    if given is None:
        given = _DEFAULT
    if isinstance(given, Mapping):
        raise ArgumentError("`statistics` must be a list. Pass a conditioning point as `at`.")
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise ArgumentError("`statistics` is empty: leave it out for the mean, std and quartiles.")
    labels, statistics = [], []
    for one in listed:
        if isinstance(one, Statistic):
            labels.append(str(one.name))
            statistics.append(one)
        elif isinstance(one, str) and one in _NAMED:
            labels.append(one)
            statistics.append(_NAMED[one])
        else:
            raise ArgumentError(
                f"`statistics` has {one!r}. Each must be one of {listing(_NAMED)}, or an instance "
                "of a Statistic, such as Quantile(0.9) or Probability(below=0)."
            )
    return labels, statistics


class Description(NamedTuple):
    """The estimates, their errors and their two limits, (4, statistics); and any doubts."""

    table: Floats
    doubts: list[Caveat]


def _evaluated(statistic: Statistic, sample: WeightedSample | None) -> Outcome:
    if sample is None:
        return Outcome(np.nan)
    try:
        value = statistic.value(sample)
    except DataError as error:
        return Outcome(np.nan, str(error).rstrip("."))
    if not isinstance(value, Real):
        raise ArgumentError(
            f"The `value` of {statistic.name!r} must return a number, not {value!r}."
        )
    if not np.isfinite(value):
        return Outcome(np.nan, f"its value is {value}")
    cut = float(np.clip(value, *statistic._bounds(sample)))
    return Outcome(cut, impossible=not np.isclose(cut, value))


class _Influences(Functional):
    """Some statistics' influence functions, of the responses as a curve's rows store them."""

    def __init__(self, curve: Responses, method: int, statistics: list[Statistic]) -> None:
        self.curve, self.statistics = curve, statistics
        self.sample = curve.sample(method)
        self.outcomes = [_evaluated(statistic, self.sample) for statistic in statistics]
        self.value = np.array([outcome.value for outcome in self.outcomes])
        # Found once at the curve's own rows, which are asked for again and again.
        rows = curve.weighted[method]
        self._known = rows.y if rows else np.zeros(1)
        self._table = self._at(self._known)

    def _at(self, e: Floats) -> Floats:
        y = self.curve.to_y(e)
        out = np.zeros((len(self.statistics), len(y)))
        for k in np.flatnonzero(np.isfinite(self.value)):
            assert self.sample is not None
            statistic = self.statistics[k]
            influence = np.asarray(statistic.influence(y, self.sample), dtype=float)
            if influence.shape != y.shape or not np.isfinite(influence).all():
                raise ArgumentError(
                    f"The `influence` of {statistic.name!r} must return one finite number for each "
                    "of its `y`."
                )
            out[k] = influence
        return out

    def __call__(self, y: Floats, ids: Ints) -> Floats:
        places = np.searchsorted(self._known, y).clip(max=len(self._known) - 1)
        known = np.array_equal(self._known[places], y)
        return self._table.take(places, axis=1) if known else self._at(y)


def _by_influence(curve: Responses, statistics: list[Statistic]) -> Estimate:
    """Return statistics whose errors are those of the means of their influence functions."""
    influences = [_Influences(curve, method, statistics) for method in (0, 1)]
    means = curve.rows.mean(influences, curve.covariance)
    sample = influences[1].sample or influences[0].sample
    bounds = [one._bounds(sample) if sample else one.bounds for one in statistics]
    value = np.array([own.value for own in influences])
    return Estimate.of(
        value, means.errors, Skewed(), sample.size if sample else 0, np.transpose(bounds)
    )


def _is(statistic: Statistic, *kinds: type[Statistic]) -> bool:
    """Whether it is of one of these kinds, and no subclass has given it another value."""
    return any(type(statistic).value is kind.value for kind in kinds)


class _SortedStatistics:
    """Some statistics, sorted by how they are read. `order` lists them as their estimates do."""

    def __init__(self, statistics: list[Any]) -> None:
        self.statistics = statistics
        self.single = [k for k, one in enumerate(statistics) if _is(one, Quantile)]
        self.paired = [
            k for k, one in enumerate(statistics) if _is(one, QuantileRange, QuantileRatio)
        ]
        self.others = [k for k in range(len(statistics)) if k not in self.single + self.paired]
        # By level, so that the sequence in which they were given leaves no trace in a band.
        self.single.sort(key=lambda k: statistics[k].p)
        self.order = self.single + self.paired + self.others

    def read(self, curve: Responses) -> tuple[list[Estimate], list[Caveat]]:
        """Return a curve's estimates, and what is to be said against them."""
        statistics = self.statistics
        sample = curve.sample(0) if self.paired or self.others else None
        outcomes = {k: _evaluated(statistics[k], sample) for k in self.paired + self.others}
        levels = [statistics[k].p for k in self.single]
        levels += [level for k in self.paired for level in statistics[k]._levels]
        estimates = []
        if levels:
            distinct, places = np.unique(levels, return_inverse=True)
            found = quantiles(curve, distinct)
            if self.single:
                estimates.append(found[places[: len(self.single)]])
            pairs = places[len(self.single) :].reshape(-1, 2)
            for k, (first, second) in zip(self.paired, pairs, strict=True):
                both = statistics[k]._of(found[[first]], found[[second]])
                both = both.within(statistics[k].bounds)
                estimates.append(both * np.nan if outcomes[k].refusal else both)
        if self.others:
            estimates.append(_by_influence(curve, [statistics[k] for k in self.others]))
        return estimates, list(doubts(sample, statistics, outcomes)) if sample else []


def _sum(coefficients: Sequence[float], estimates: Sequence[Estimate]) -> Estimate:
    terms = (one if c == 1 else one * c for c, one in zip(coefficients, estimates, strict=True))
    return reduce(operator.add, terms)


@one_thread()
def describe(
    combinations: Sequence[Combination],
    statistics: list[Statistic],
    intervals: Intervals,
    with_errors: bool,
) -> list[Description]:
    """Return the statistics of each combination. A band holds over them all."""
    wanted = _SortedStatistics(statistics)
    read = cache(wanted.read)
    estimates: list[Estimate] = []
    for combination in combinations:
        coefficients = [coefficient for coefficient, _ in combination]
        each = zip(*(read(curve)[0] for _, curve in combination), strict=True)
        estimates += [_sum(coefficients, same) for same in each]
    value, corrected = np.hstack([one.value for one in estimates])
    se = np.hstack([one.errors(0).se for one in estimates]) if with_errors else value * np.nan
    limits, critical = Inference(estimates, method_of(intervals.method)).limits(intervals)
    table = np.where(np.isnan(value), np.nan, [value, se, *limits]) + 0.0  # Never -0.0.
    # An estimate is on a limit if the interval had to be widened to hold it.
    astray = (limits == value).any(axis=0) & (se > 0)
    if astray.any():
        reach = critical * np.hstack([one.errors(1).se for one in estimates])
        astray &= np.abs(value - corrected) > reach + ASTRAY_ERRORS * se
    back = np.argsort(wanted.order)
    out = []
    for k, combination in enumerate(combinations):
        own = k * len(statistics) + back
        found = [doubt for _, curve in combination for doubt in read(curve)[1]]
        found += [Caveat(j, False, ASTRAY) for j in wanted.others if astray[own[j]]]
        kept = (
            doubt for doubt in found if doubt.refused or np.isfinite(value[own[doubt.position]])
        )
        out.append(Description(table[:, own], list(dict.fromkeys(kept))))
    return out
