"""What the summary says of who an average's population is."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import Finding
from lpcde_sm.weights.balancing.comparison import Comparison


def _count(comparison: Comparison, marked: np.ndarray) -> int:
    counts = comparison.counts
    return int(marked.sum() if counts is None else counts[: len(marked)] @ marked)


def _moments(shares: Floats, values: Floats) -> Floats:
    mean = shares @ values
    return np.array([mean, np.sqrt(shares @ (values - mean) ** 2)])


def _most_changed(comparison: Comparison, before: Floats, after: Floats) -> str:
    """Say how the input that trimming changed most is spread, after it and before."""
    changes = []
    for name, values, _ in comparison.confounders.columns():
        old, new = _moments(before, values), _moments(after, values)
        text = (
            f" They differ most in {name!r}, which has a mean of {new[0]:.3g} and a standard "
            f"deviation of {new[1]:.3g} among them, against {old[0]:.3g} and {old[1]:.3g} before."
        )
        changes.append((np.abs(new - old).sum() / (old[1] or 1.0), text))
    return max(changes)[1]


def _trimmed(comparison: Comparison, over: int | None) -> str:
    scope, groups = comparison.scope, comparison.groups
    whole = replace(comparison, scope=scope.untrimmed())
    before, after = whole.shares(over), comparison.shares(over)
    n_before, n_after = (_count(comparison, shares > 0) for shares in (before, after))
    text = (
        f"trim={scope.trim:g} leaves out {n_before - n_after:,} of the population's {n_before:,} "
        f"rows, whose fitted chance of some level is below {scope.trim:g}."
    )
    if n_after < n_before:
        text += f" The results are for the other {n_after:,} alone."
        text += _most_changed(comparison, before, after)
    used = scope.used(groups)
    levels = dict.fromkeys(average.level for average in comparison.averages)
    left = (
        f"{_count(comparison, used & (groups.codes == k)):,} of {groups.label(k)}" for k in levels
    )
    return f"{text} The rows left to estimate from are {' and '.join(left)}."


def notes(comparison: Comparison) -> Iterator[Finding]:
    """Yield who the population is, if it is more than a level or all the rows."""
    scope = comparison.scope
    if scope.mask is not None:
        yield (
            f"The population is the {_count(comparison, scope.mask):,} rows that the mask marks. A "
            "level that has rows among them is estimated from those alone.",
            None,
        )
    if scope.table is not None:
        yield (
            f"The population is the {scope.n_more:,} rows of another table, equally weighted. The "
            "errors take them to be a sample, drawn independently of the data.",
            None,
        )
    if scope.trim:
        yield _trimmed(comparison, comparison.averages[0].over), None
