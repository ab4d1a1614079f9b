"""The curves of `fit_average` and `decompose`, before any smoothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpcde_sm._copying import Shared
from lpcde_sm._exceptions import DataError
from lpcde_sm._typing import Floats, Key
from lpcde_sm.averaging import terms
from lpcde_sm.averaging.balancing import Average, balance
from lpcde_sm.averaging.confounders import Confounders, Groups
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.frames.checks import MIN_ROWS
from lpcde_sm.response.support import Support
from lpcde_sm.sample.cells import Cell, Sample
from lpcde_sm.sample.clustering import Clustering
from lpcde_sm.sample.stage import Population

#: With fewer rows than this for each mean to be matched, the weights would all but interpolate.
_LEAST_ROWS_PER_MEAN = 3

#: For each curve, a level and the level that is its population; None for all rows.
Wanted = Sequence[tuple[int, int | None]]


@dataclass(frozen=True, eq=False)
class Comparison(Shared):
    """A dataset's rows by level, what is balanced, and the `averages` to be estimated.

    The `sample` has a cell for each level, and no covariates.
    """

    dataset: Dataset
    groups: Groups
    sample: Sample
    confounders: Confounders
    averages: Sequence[Average] = ()

    @classmethod
    def of(
        cls, dataset: Dataset, groups: Groups, supports: Mapping[Key, Support] | None = None
    ) -> "Comparison":
        """Sort the rows into their levels; `supports` are the levels', if they were saved."""
        columns = dataset.y, dataset.x[:0], groups.codes[None], dataset.weights
        stated, discrete = dataset.recipe.support, dataset.recipe.discrete
        # The inputs break ties, so that the sequence in which the rows were given leaves no trace.
        inputs = [*dataset.x, *dataset.codes, *dataset.w]
        sample = Sample(*columns, stated, discrete, dataset.counts, inputs, supports)
        return cls(dataset, groups, sample, Confounders.besides(dataset, groups.by))

    @cached_property
    def cells(self) -> list[Cell]:
        """Each curve's rows."""
        return [average.cell(self.sample[average.level,]) for average in self.averages]

    def shares(self, over: int | None) -> Floats:
        """Return each row's share of the population that is a level, or all rows."""
        inside = np.ones(len(self.dataset.y)) if over is None else 1.0 * (self.groups.codes == over)
        inside *= 1.0 if self.dataset.weights is None else self.dataset.weights
        return inside / inside.sum()


def _refuse_few_rows(found: Comparison, level: int, means: int) -> None:
    rows = len(found.sample[level,])
    least = max(MIN_ROWS, _LEAST_ROWS_PER_MEAN * means)
    if rows < least:
        purpose, remedy = "", ""
        if least > MIN_ROWS:
            purpose = f" to balance {means} means"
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
    confounders, ids = found.confounders, found.sample.ids
    means = sum(one.levels - 1 if one.levels else one.width for one in confounders.inputs)
    columns = sum(one.levels or one.width for one in confounders.inputs)
    tilted = [level for level, over in wanted if level != over and means]
    for level, _ in wanted:
        _refuse_few_rows(found, level, means * (level in tilted))
    weights = np.ones(len(ids)) if dataset.weights is None else dataset.weights
    common: Floats = np.zeros((0, 0))
    if tilted:
        common = terms.moments(confounders, min(len(found.sample[k,]) for k in tilted))
    indices: dict[tuple[int, ...], Floats] = {}
    for level, over in wanted:
        if level == over or not means:
            averages.append(Average(level, over))
            continue
        plain = found.sample[level,]
        shares = found.shares(over)
        room = len(plain) / terms.ROWS_PER_TERM - common.shape[1] / 2
        more = []
        if room > 0:
            # Two levels that are each other's rest share one index.
            pair = (0, 1) if len(groups.levels) == 2 else (level,)
            if pair not in indices:
                others = ids[(groups.codes[ids] != level) & (shares[ids] > 0)]
                indices[pair] = terms.selection_index(
                    confounders, plain.ids, others, weights, clusters
                )
            more = terms.outcome_terms(
                confounders, plain.ids, dataset.y, weights, room - 1, clusters
            )
            more.append(min(room, 1) * indices[pair])
        blocks = (common, np.column_stack(more)) if more else (common,)
        population = Population(shares, blocks, np.zeros(0), np.zeros(0), dataset.counts)
        averages.append(Average(level, over, *balance(plain, population, columns)))
    return replace(found, averages=averages)
