"""Read the argument ``statistics``."""

from collections.abc import Iterable, Mapping

from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.describing.base import Statistic
from lpcde_sm.describing.moments import Gini, Mean, StandardDeviation, Theil, Variance
from lpcde_sm.describing.parts import Quantile, QuantileRange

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
