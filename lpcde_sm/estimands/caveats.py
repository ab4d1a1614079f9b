"""Whether a statistic's interval can be trusted: the length of the tails, and the rows in them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.sorting import has_at_most, subsample
from lpcde_sm.estimands.statistic import Statistic, WeightedSample

#: A tail is this share of the rows, and is judged on at most this many of them.
_TAIL, _MOST_ROWS = 0.2, 1000
#: It is taken to be exponential until it has shown otherwise, with the weight of this many rows.
_PRIOR_ROWS = 40
#: The farthest of n rows in an exponential tail lies about this many times log n deviations out.
_REACH = 0.85
#: Fewer distinct values than this show no shape, and fewer rows beyond a level no interval.
_FEWEST = 5
#: Zhang and Stephens average 20 candidates for the ratio of shape to scale, by their likelihood.
#: These are in their prior's unit, which is one over three times the first quartile.
_CANDIDATES = 1 - np.sqrt(20 / (np.arange(20) + 0.5))
#: An estimate this many standard errors outside the corrected interval is not there by chance.
ASTRAY_ERRORS = 1.5
ASTRAY = (
    "the estimate lies well outside its bias-corrected interval, which was widened to hold it, so "
    "its window is too wide there. Pass that point to fit(at=...)"
)
_LONG_TAIL = (
    "the response has a long tail, so the true value may depend on extremes that the sample lacks, "
    "or be infinite. Quantiles and their ranges are safe"
)


class Outcome(NamedTuple):
    """A statistic's value, or NaN and why it has none; and whether it was cut to its bounds."""

    value: float
    refusal: str = ""
    impossible: bool = False


class Caveat(NamedTuple):
    """A statistic's position, whether it was left out as meaningless, and why it is in doubt."""

    position: int
    refused: bool
    reason: str


def pareto_shape(y: Floats) -> float:
    """Return the generalised Pareto shape of sorted values' upper tail (Zhang and Stephens, 2009).

    It is below zero for a short tail, zero for an exponential one, and 1 / a for a power a.
    """
    start = int((1 - _TAIL) * (len(y) - 1))
    excess = y[np.searchsorted(y, y[start], "right") :] - y[start]
    count = len(excess)
    excess = subsample(excess, _MOST_ROWS)
    if has_at_most(excess, _FEWEST):
        return 0.0
    ratios = 1 / excess[-1] + _CANDIDATES / (3 * excess[len(excess) // 4])
    shapes = np.log1p(-np.outer(ratios, excess)).mean(axis=1)
    log_likelihood = len(excess) * (np.log(-ratios / shapes) - shapes - 1)
    ratio = np.average(ratios, weights=np.exp(log_likelihood - log_likelihood.max()))
    return float(np.log1p(-ratio * excess).mean() * count / (count + _PRIOR_ROWS))


def doubts(
    sample: WeightedSample, statistics: list[Statistic], outcomes: dict[int, Outcome]
) -> Iterator[Caveat]:
    """Yield the statistics that have no meaning here, and those whose intervals are in doubt."""
    y = sample.y
    shapes = np.array([pareto_shape(-y[::-1]), pareto_shape(y)])
    # A heap where the tail starts makes a short tail look long. A long one reaches far, unbounded.
    reaches = np.abs(y[[0, -1]] - y.mean()) > _REACH * np.log(len(y)) * y.std()
    shapes *= reaches & np.isinf(sample._extent.known)
    for k, outcome in sorted(outcomes.items()):
        if outcome.refusal:
            yield Caveat(k, True, outcome.refusal)
        elif outcome.impossible:
            yield Caveat(
                k, False, "too few rows lie near the point, and an impossible estimate was cut"
            )
        elif (shapes > statistics[k]._longest_tails).any():
            yield Caveat(k, False, _LONG_TAIL)
        elif any(min(p, 1 - p) * sample.size < _FEWEST for p in statistics[k]._levels):
            yield Caveat(k, False, f"under {_FEWEST} effective rows lie in a tail that is needed")
