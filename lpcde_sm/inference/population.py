"""The population's own part in an average's error: equation (26) of docs/method.md."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.covariances import Covariance, Regressed, RowScores, Scores
from lpcde_sm.sample.cells import Cell
from lpcde_sm.sample.stage import Population
from lpcde_sm.smoothing.blocks import CHUNK


def population_of(cell: Cell) -> Population | None:
    """Return the population that a cell stands for, if it is an average's."""
    return cell.stage.population if cell.stage else None


class PopulationScores:
    """Each population row's share times its fitted A less the estimate.

    `beta` (entries, 1 + k) are step 1's coefficients for a cell that stands for the population.
    """

    def __init__(self, cell: Cell, population: Population, beta: Floats) -> None:
        self.own = cell.ids
        self.population = population
        self.slopes = beta[:, 1:] @ population.mixing.T

    def _of(self, ids: Ints) -> Floats:
        population = self.population
        return self.slopes @ (population.terms(ids) - population.mean).T * population.shares[ids]

    def _chunks(self, marked: Bools) -> Iterator[Ints]:
        ids = np.flatnonzero(marked & (self.population.shares > 0))
        return (ids[start : start + CHUNK] for start in range(0, len(ids), CHUNK))

    def variance(self) -> Floats:
        """Return the sum of their squares; shape (entries,)."""
        counts = self.population.counts
        total = np.zeros(len(self.slopes))
        for ids in self._chunks(np.array(True)):
            total += self._of(ids) ** 2 @ (np.ones(len(ids)) if counts is None else 1 / counts[ids])
        return total

    def added(
        self, rows: RowScores, entries: Ints, with_terms: bool, keep: Bools | None
    ) -> Iterator[Scores]:
        """Yield the cell's scores with theirs added, and then those of the rows outside it."""
        for chunk in rows(keep):
            yield replace(chunk, values=chunk.values + self._of(chunk.ids))
        outside = np.ones(len(self.population.shares), dtype=bool) if keep is None else keep.copy()
        outside[self.own] = False
        for ids in self._chunks(outside):
            values = self._of(ids)
            yield Scores(entries, ids, values, np.zeros_like(values) if with_terms else None)


class AveragedScores:
    """An average's estimates, whose scores include the population's."""

    def __init__(self, level: Regressed, population: Population) -> None:
        self.level = level
        self.rows = level.rows
        self.value = level.value
        self.pooled = level.pooled
        self.others = [PopulationScores(self.rows.cell, population, beta) for beta in level.beta]

    def plug_in(self) -> Floats:
        """Return equation (5)'s variance, and the population's."""
        return self.pooled + [others.variance() for others in self.others]

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return the scores of the level's rows and of the population's."""
        rows = self.level.scores(method, covariance, with_terms)
        return partial(self.others[method].added, rows, self.level.entries, with_terms)
