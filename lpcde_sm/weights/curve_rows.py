"""The rows that stand for a curve, as every estimand sees them; and the plain kind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.rules import Wald
from lpcde_sm.inference.score_sources import ScoreSource
from lpcde_sm.inference.sums import FunctionalSums
from lpcde_sm.smoothing.functionals import Functional
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows


class Weighted(NamedTuple):
    """Rows in order of their responses, with one method's weights b, which sum to one.

    Attributes
    ----------
    y, b, ids : ndarray
    b2 : ndarray
        The sum of b^2 over the equal rows that each stands for.
    """

    y: Floats
    b: Floats
    ids: Ints
    b2: Floats


class CurveRows(ABC):
    """Who stands for one curve. Its density, CDF, quantiles and statistics need only this.

    A kind that is made of others, such as a signed sum of them, does arithmetic on their means.
    """

    @abstractmethod
    def weighted(self, method: int) -> Weighted | None:
        """Return the rows with a method's weights; None if its window is too thin."""

    @abstractmethod
    def mean(self, functionals: Sequence[Functional], covariance: Covariance) -> Estimate:
        """Return the sums of b_i A_i, with one functional A for each method."""


@dataclass(frozen=True, eq=False)
class KernelRows(CurveRows):
    """A cell's rows under a kernel at a point, with each method's bandwidths `hx`.

    The cell's own kinds, such as alignment or balancing, add their terms to the scores.
    """

    cell: Cell
    smoother: Smoother
    at: Floats
    hx: tuple[Floats, Floats]

    @cached_property
    def _fits(self) -> list[tuple[WeightedRows, int]]:
        """For each method, step 1 solved, and the position of its order in that."""
        smoother = self.smoother
        both = WeightedRows.at(
            self.cell, smoother, self.at, self.hx[0], (smoother.q, smoother.q_rbc)
        )
        if np.array_equal(*self.hx):
            return [(both, 0), (both, 1)]
        return [
            (both, 0),
            (WeightedRows.at(self.cell, smoother, self.at, self.hx[1], (smoother.q_rbc,)), 0),
        ]

    def weighted(self, method: int) -> Weighted | None:
        """Return the rows in the window."""
        rows, order = self._fits[method]
        if not rows.step.ok[order]:
            return None
        inside, b = rows.weights()
        cell = self.cell
        return Weighted(
            cell.y[inside], b[order], cell.ids[inside], cell.each(b[order] ** 2, inside)
        )

    def mean(self, functionals: Sequence[Functional], covariance: Covariance) -> Estimate:
        """Return equation (3), with Wald's intervals."""
        each = zip(self._fits, functionals, strict=True)
        sums = [FunctionalSums(rows, order, functional) for (rows, order), functional in each]

        def errors(method: int) -> Errors:
            return Errors.of(ScoreSource.measured(sums[method], covariance))

        return Estimate.of(np.array([own.value for own in sums]), errors, Wald())
