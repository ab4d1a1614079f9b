"""The curves of `fit_average` and `decompose`, before any smoothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Floats, Key
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.cells import Cell, Sample
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.checks import MIN_ROWS
from lpcde_sm.data.response.support import Support
from lpcde_sm.weights.balancing.balanced_terms import (
    ROWS_PER_TERM,
    moments,
    outcome_terms,
    selection_index,
)
from lpcde_sm.weights.balancing.confounders import Confounders, Groups
from lpcde_sm.weights.balancing.population import Scope, fitted_chances
from lpcde_sm.weights.balancing.tilting import Average, Population, balance

#: With fewer rows than this for each mean to be matched, the weights would all but interpolate.
_LEAST_ROWS_PER_MEAN = 3

#: For each curve, a level and the level that is its population; None for all rows.
Wanted = Sequence[tuple[int, int | None]]


@dataclass(frozen=True, eq=False)
class Comparison(Shared):
    """A dataset's rows by level, what is balanced, and the `averages` to be estimated.

    The `sample` has a cell for each level, and no covariates. The rows of another table, if that is
    the population, follow the model's in the `confounders` and in every array of rows.
    """

    dataset: Dataset
    groups: Groups
    sample: Sample
    confounders: Confounders
    scope: Scope
    averages: Sequence[Average] = ()

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        groups: Groups,
        scope: Scope,
        supports: Mapping[Key, Support] | None = None,
    ) -> "Comparison":
        """Sort the rows into their levels; `supports` are the levels', if they were saved."""
        # The rows that no curve uses make one more cell.
        codes = np.where(scope.used(groups), groups.codes, len(groups.levels))
        columns = dataset.y, dataset.x[:0], codes[None], dataset.weights
        stated, discrete = dataset.recipe.support, dataset.discrete
        # The inputs break ties, so that the sequence in which the rows were given leaves no trace.
        inputs = [*dataset.marks, *dataset.x, *dataset.codes, *dataset.w]
        sample = Sample(*columns, stated, discrete, dataset.counts, inputs, supports)
        return cls(
            dataset, groups, sample, Confounders.besides(dataset, groups.by, scope.table), scope
        )

    @cached_property
    def cells(self) -> list[Cell]:
        """Each curve's rows."""
        return [average.cell(self.sample[average.level,]) for average in self.averages]

    @cached_property
    def weights(self) -> Floats:
        """The rows' sampling weights; another table's rows each have their mean."""
        own = np.ones(len(self.dataset.y)) if self.dataset.weights is None else self.dataset.weights
        return np.append(own, np.full(self.scope.n_more, own.mean()))

    @cached_property
    def counts(self) -> Floats | None:
        """How many equal rows each stands for, as in `Cell`."""
        own = self.dataset.counts
        return None if own is None else np.append(own, np.ones(self.scope.n_more))

    @property
    def population_name(self) -> str:
        """The population, in a few words."""
        scope, over = self.scope, self.averages[0].over
        name = "all rows" if over is None else self.groups.label(over)
        if scope.mask is not None:
            name = "chosen rows"
        if scope.table is not None:
            name = "another table"
        return name + (", trimmed" if scope.trim else "")

    def shares(self, over: int | None) -> Floats:
        """Return each row's share of the population that is a level, or else the chosen one."""
        inside = self.scope.members(self.groups, over) * self.weights
        return inside / inside.sum()

    def chances(self, levels: Sequence[int]) -> Floats:
        """Return each row's fitted chances of some levels; shape (rows, levels)."""
        return fitted_chances(self.confounders, self.groups.codes, self.dataset.weights, levels)


def trimmed(found: Comparison, wanted: Wanted, trim: float) -> Comparison:
    """Leave out the rows whose fitted chance of some wanted level is below `trim`."""
    groups, levels = found.groups, sorted({level for level, _ in wanted})
    kept = found.chances(levels).min(axis=1) >= trim
    scope = replace(found.scope, trim=trim, kept=kept)
    used = np.bincount(groups.codes[scope.used(groups)], minlength=len(groups.levels))
    if used[levels].min() < MIN_ROWS or not scope.members(groups, wanted[0][1]).any():
        left = " and ".join(f"{used[k]:,} of {groups.label(k)}" for k in levels)
        raise DataError(
            f"`trim`={trim:g} leaves too few rows: {left}. Lower it; a rare level has a small "
            "chance in most rows."
        )
    return Comparison.of(found.dataset, groups, scope)


def _refuse_few_rows(found: Comparison, level: int, means: int) -> None:
    rows = len(found.sample[level,])
    least = max(MIN_ROWS, _LEAST_ROWS_PER_MEAN * means)
    if rows < least:
        purpose, remedy = "", ""
        if found.scope.mask is not None:
            purpose, remedy = " in `population`", ", or widen that mask"
        if least > MIN_ROWS:
            purpose += f" to balance {means} means"
            remedy = (
                ", or use fewer controls. If a control names the pairs or blocks of a trial, leave "
                "it out and cluster on it"
            )
        raise DataError(
            f"{found.groups.label(level)} has {rows} rows, and needs {least}{purpose}. `by` must "
            f"be a factor: merge small levels{remedy}. To compare values of a continuous "
            "covariate, use fit(at=...) and difference()."
        )


def balanced(found: Comparison, wanted: Wanted, clusters: Clustering | None) -> Comparison:
    """Return a comparison with the weights of each wanted level and population."""
    dataset = found.dataset
    groups = found.groups
    averages = []
    confounders, weights = found.confounders, found.weights
    ids = np.append(found.sample.ids, np.arange(len(dataset.y), len(weights)))
    codes = np.append(groups.codes, np.full(found.scope.n_more, -1))
    means = sum(one.levels - 1 if one.levels else one.width for one in confounders.inputs)
    columns = sum(one.levels or one.width for one in confounders.inputs)
    # A level whose rows are the whole population needs no weights.
    own = [(codes[found.shares(over) > 0] == level).all() for level, over in wanted]
    tilted = [level for (level, _), same in zip(wanted, own, strict=True) if means and not same]
    for level, _ in wanted:
        _refuse_few_rows(found, level, means if level in tilted else 0)
    common: Floats = np.zeros((0, 0))
    if tilted:
        common = moments(confounders, min(len(found.sample[k,]) for k in tilted))
    indices: dict[tuple[int, ...], Floats] = {}
    for (level, over), same in zip(wanted, own, strict=True):
        if same or not means:
            averages.append(Average(level, over))
            continue
        plain = found.sample[level,]
        shares = found.shares(over)
        room = len(plain) / ROWS_PER_TERM - common.shape[1] / 2
        more = []
        if room > 0:
            # Two levels that are each other's rest share one index.
            pair = (0, 1) if len(groups.levels) == 2 and not found.scope.n_more else (level,)
            if pair not in indices:
                others = ids[(codes[ids] != level) & (shares[ids] > 0)]
                indices[pair] = selection_index(confounders, plain.ids, others, weights, clusters)
            more = outcome_terms(confounders, plain.ids, dataset.y, weights, room - 1, clusters)
            more.append(min(room, 1) * indices[pair])
        blocks = (common, np.column_stack(more)) if more else (common,)
        population = Population(shares, blocks, np.zeros(0), np.zeros(0), found.counts)
        averages.append(Average(level, over, *balance(plain, population, columns)))
    return replace(found, averages=averages)
