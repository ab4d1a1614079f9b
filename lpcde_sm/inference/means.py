"""The weighted means of any functional, with their scores: equation (4) without its second term."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.inference.covariances import Covariance, RowScores, Scores
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.covariate_step import CovariateStep, Regressors, sum_of_squared_weights
from lpcde_sm.smoothing.functionals import Functional
from lpcde_sm.smoothing.patch import LEAST_VARIANCE


class WeightedMeans:
    """The sums of b_i A(y_i) over a cell, for each fit of `step`."""

    def __init__(self, cell: Cell, step: CovariateStep, functional: Functional) -> None:
        self.cell, self.step, self.functional = cell, step, functional
        self.entries: Ints = np.arange(len(functional.unit))

    def _chunks(self) -> Iterator[tuple[slice, Regressors, Floats]]:
        """Yield each span of the cell, its rows in step 1, and their responses."""
        for start in range(0, len(self.cell), CHUNK):
            span = slice(start, start + CHUNK)
            part = self.step.regressors(self.cell, span)
            yield span, part, self.cell.y[span][part.rows]

    @cached_property
    def _products(self) -> Floats:
        """The sums of L A Q; shape (methods, entries, terms)."""
        methods, terms = self.step.coef.shape
        sums = np.zeros((methods, len(self.entries), terms))
        for _, part, y in self._chunks():
            for method in range(methods):
                sums[method] += self.functional(y, method) @ (part.basis * part.weight).T
        return sums

    @property
    def value(self) -> Floats:
        """The estimates, equation (3); shape (methods, entries)."""
        estimates = np.einsum("met,mt->me", self._products, self.step.coef)
        return np.where(self.step.ok[:, None], estimates, np.nan)

    @cached_property
    def beta(self) -> Floats:
        """The coefficients of A on Q; shape (methods, entries, terms)."""
        return self.step.regress(self._products)

    @cached_property
    def sum_b2(self) -> Floats:
        """The sum of b^2; shape (methods,)."""
        return sum_of_squared_weights(self.cell, self.step)

    def _residuals(self, part: Regressors, y: Floats, method: int) -> Floats:
        return self.step.residuals(part, self.functional(y, method), self.beta[method])

    @cached_property
    def pooled(self) -> Floats:
        """Equation (5)'s variance; NaN where the residuals vanish."""
        squares = np.zeros(self.beta.shape[:2])
        for _, part, y in self._chunks():
            for method, weights in enumerate(part.weight * self.step.inflation(part)):
                squares[method] += self._residuals(part, y, method) ** 2 @ weights
        varies = squares > LEAST_VARIANCE * self.functional.unit**2 * self.step.total_weight
        variance = self.sum_b2[:, None] * squares / (self.step.total_weight + 1e-300)
        return np.where(varies & self.step.ok[:, None], variance, np.nan)

    def plug_in(self) -> Floats:
        """Return the plug-in variance."""
        return self.pooled

    def scores(
        self, method: int, covariance: Covariance, with_terms: bool = False, b_of: int | None = None
    ) -> RowScores:
        """Return b r / (1 - l), or b r, as the covariance asks; see `Regressed.scores`."""
        b_of = method if b_of is None else b_of
        left_out = covariance.left_out(self.cell, self.step, b_of)
        return partial(self._stream, method, b_of, covariance.leave_out, with_terms, left_out)

    def _stream(
        self,
        method: int,
        b_of: int,
        leave_out: bool,
        with_terms: bool,
        left_out: Floats | None,
        keep: Bools | None,
    ) -> Iterator[Scores]:
        done = 0
        for span, part, y in self._chunks():
            inflation = self.step.inflation(part)[method]
            if left_out is None:
                b = self.step.row_weights(part)[b_of] * (inflation if leave_out else 1)
            else:
                b, done = left_out[done : done + len(y)], done + len(y)
            ids = self.cell.ids[span]
            # A row outside the window has a score too, if it bears on a first stage.
            wanted = np.full(len(ids), self.cell.stage is not None)
            wanted[part.rows] = True
            if keep is not None:
                wanted &= keep[ids]
            own = wanted[part.rows]
            places = np.cumsum(wanted)[part.rows[own]] - 1
            residuals = self._residuals(part.of(own), y[own], method)
            values = np.zeros((len(self.entries), wanted.sum()))
            values[:, places] = residuals * b[own]
            terms = np.zeros_like(values) if with_terms else None
            if terms is not None:
                terms[:, places] = residuals**2 * (part.weight[0] * inflation)[own]
            yield Scores(self.entries, ids[wanted], values, terms)
