"""How well each level's rows can stand for the population: balance, and poor overlap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import DataError, DataWarning, Finding, InferenceWarning
from lpcde_sm.data.cells import Cell
from lpcde_sm.weights.balancing.balanced_rows import BalancedRows
from lpcde_sm.weights.balancing.comparison import Comparison, Wanted

#: Shares of the population that lie where a level has no rows: a warning, and a refusal.
_SOME_OUTSIDE, _MUCH_OUTSIDE = 0.02, 0.25
#: If a level has n rows, chance can put this many n-ths of the population beyond their extremes.
_CHANCE_ROWS = 8
#: Weights are too uneven if they leave under this share of a level's rows (of the population's, if
#: those are fewer), or under this many.
_UNEVEN, _FEW = 0.1, 30
#: Under this many effective rows, there is nothing to estimate from.
_HOPELESS = 5
#: The usual limit on a standardised difference of means.
UNBALANCED = 0.1
_ASSUMED = (
    "Each curve is doubly robust: it is consistent if either the model of who has each level or "
    "the model of the outcome is right. It is causal only if the covariates and controls hold "
    "every confounder."
)


def _remedy(comparison: Comparison, wanted: Wanted) -> str:
    # The usual 0.1 for two levels. Among more, each has a smaller chance to begin with.
    usual = 0.2 / len(comparison.groups.levels)
    trim = "raise `trim`" if comparison.scope.trim else f"pass trim={usual:.1g}"
    decomposed = len({over for _, over in wanted}) > 1
    other = "swap `levels`" if decomposed else "choose another `population`"
    return f"To leave out the rows that are least alike, {trim}; or {other}."


def _sampling(cell: Cell) -> Floats:
    return (
        np.full(len(cell), 1 / len(cell))
        if cell.weights is None
        else cell.weights / cell.weights.sum()
    )


def effective_size(cell: Cell, b: Floats) -> float:
    """Return how many equally weighted rows are as informative as those with weights `b`."""
    return float(b.sum() ** 2 / (cell.each(b) @ b))


def balance_table(balanced: BalancedRows) -> pd.DataFrame:
    """Return each curve's means before and after weighting, and the population's."""
    comparison, rows = balanced.comparison, {}
    for average, b, label in zip(comparison.averages, balanced.b, balanced.labels, strict=True):
        plain = comparison.sample[average.level,]
        shares = comparison.shares(average.over)
        for name, values, _ in comparison.confounders.columns():
            own = values[plain.ids]
            mean = shares @ values
            means = np.array([_sampling(plain) @ own, b @ own])
            # The two sides' mean variance, so that a dummy which one of them lacks still has one.
            sd = np.sqrt(
                (shares @ (values - mean) ** 2 + _sampling(plain) @ (own - means[0]) ** 2) / 2
            )
            rows[label, name] = [
                mean,
                *means,
                *(means - mean) / (sd if sd > 1e-12 * abs(mean) else 1.0),
            ]
    columns = ["population", "before", "after", "std_diff_before", "std_diff_after"]
    index = pd.MultiIndex.from_tuples(rows, names=["curve", "covariate"])
    return pd.DataFrame(list(rows.values()), index, columns, dtype=float)


def _outside(comparison: Comparison, level: int, over: int | None) -> tuple[float, str]:
    """Return the largest share of a population that one input puts beyond a level's rows."""
    ids = comparison.sample[level,].ids
    shares = comparison.shares(over)
    found = (0.0, "")
    rows = iter(comparison.confounders.z)
    for one, levels in zip(
        comparison.confounders.inputs, comparison.confounders.levels, strict=True
    ):
        for values in (next(rows) for _ in range(one.width)):
            own = values[ids]
            if one.levels and levels:
                beyond = ~np.isin(values, np.unique(own))
                lacking = [repr(levels[int(k)]) for k in np.unique(values[beyond & (shares > 0)])]
                where = f"{one.name!r} at {', '.join(lacking[:5])}"
            else:
                beyond = (values < own.min()) | (values > own.max())
                where = f"{one.name!r} outside {own.min():.4g} to {own.max():.4g}, that is"
            found = max(found, (float(shares @ beyond), where))
    return found


def refuse_no_overlap(comparison: Comparison, wanted: Wanted) -> list[Finding]:
    """Raise if much of a population lies where a level has no rows, and warn if some does."""
    findings: list[Finding] = []
    for level, over in wanted:
        share, where = _outside(comparison, level, over)
        excess = share - _CHANCE_ROWS / len(comparison.sample[level,])
        remedy = f"Leave those values out with `subset`. {_remedy(comparison, wanted)}"
        if comparison.scope.table is not None:
            remedy = "Leave those rows out of `population`."
        text = (
            f"Poor overlap: {share:.0%} of the population has {where}, where "
            f"{comparison.groups.label(level)} has no rows."
        )
        if excess > _MUCH_OUTSIDE:
            raise DataError(
                f"{text} {remedy} At a cutoff, fit both sides there and take their difference."
            )
        if excess > _SOME_OUTSIDE:
            findings.append((text if findings else f"{text} {remedy}", InferenceWarning))
    return findings


def _farthest(comparison: Comparison, plain: Cell, shares: Floats) -> str:
    """Name the input whose mean in the population is farthest out, by a level's own spread."""
    distances = {
        name: abs(shares @ values - values[plain.ids].mean()) / (values[plain.ids].std() or 1.0)
        for name, values, _ in comparison.confounders.columns()
    }
    return max(distances, key=distances.__getitem__)


def notes(balanced: BalancedRows, warned: bool) -> Iterator[Finding]:
    """Yield each curve's effective size and balance; raise if one has next to no rows left.

    Poor overlap is named once, and so not again if the user has been `warned` of it.
    """
    comparison = balanced.comparison
    remedy = _remedy(comparison, [(each.level, each.over) for each in comparison.averages])
    table = balance_table(balanced)
    if balanced.decomposed and not comparison.confounders.inputs:
        by = comparison.groups.by
        yield f"The model has nothing but {by!r}, so the composition is zero.", DataWarning
    for average, b, label in zip(comparison.averages, balanced.b, balanced.labels, strict=True):
        plain = comparison.sample[average.level,]
        size = effective_size(plain, b)
        before = effective_size(plain, _sampling(plain))
        rows = len(plain) if plain.counts is None else plain.counts.sum()
        text = f"{label}: effective sample size {size:,.0f} of {rows:,.0f} rows"
        if average.population is None:
            yield f"{text}, which are not reweighted.", None
            continue
        gaps = table.loc[label, ["std_diff_before", "std_diff_after"]].abs()
        worst = gaps.iloc[:, 0].idxmax()
        yield (
            f"{text}. Balance: the largest standardised difference from the population's means "
            f"falls from {gaps.iloc[:, 0].max():.3f} ({worst}) to {gaps.iloc[:, 1].max():.3f}.",
            None,
        )
        if gaps.iloc[:, 1].max() > UNBALANCED and not warned:
            warned = True
            yield (
                f"Poor overlap: no weights on the rows of {comparison.groups.label(average.level)} "
                f"reach the population's mean of {gaps.iloc[:, 1].idxmax()!r}. {remedy}",
                InferenceWarning,
            )
        shares = comparison.shares(average.over)
        counts = comparison.counts
        most = min(before, float(1 / (shares @ (shares if counts is None else shares / counts))))
        if not size >= max(_UNEVEN * most, min(_FEW, most / 2)):
            worst = _farthest(comparison, plain, shares)
            text = (
                f"Poor overlap: few rows of {comparison.groups.label(average.level)} resemble the "
                f"population, above all in {worst!r}, so the weights leave an effective sample of "
                f"{np.nan_to_num(size):.0f} in {rows:,.0f} rows, and intervals are "
                "unreliable."
            )
            if not size >= _HOPELESS:
                raise DataError(f"{text} {remedy}")
            yield text if warned else f"{text} {remedy}", InferenceWarning
            warned = True
    if any(average.population for average in comparison.averages):
        yield _ASSUMED, None
