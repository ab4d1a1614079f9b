"""The weighted means of any functional over any rows, with their scores: equations (3) to (5)."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.covariances import Covariance, Linearised, RowScores, Scores
from lpcde_sm.inference.first_stage import with_stage
from lpcde_sm.smoothing.covariate_step import Regressors
from lpcde_sm.smoothing.functionals import Functional
from lpcde_sm.smoothing.two_steps import LEAST_VARIANCE
from lpcde_sm.smoothing.weighted_rows import WeightedRows


def weighted_means(rows: WeightedRows, functional: Functional) -> Linearised:
    """Return the sums of b_i A(y_i), ready for any covariance."""
    return with_stage(_Means(rows, functional))


class _Means:
    """The weighted means before any allowance for a first stage; see `Regressed`."""

    def __init__(self, rows: WeightedRows, functional: Functional) -> None:
        self.rows = rows
        self.functional = functional
        self.entries: Ints = np.arange(len(functional(rows.cell.y[:1], 0)))

    def _chunks(self) -> Iterator[tuple[slice, Regressors, Floats]]:
        """Yield each span of the cell, its rows in step 1, and their responses."""
        for span, part in self.rows.chunks():
            yield span, part, self.rows.cell.y[span][part.rows]

    @cached_property
    def _products(self) -> Floats:
        """The sums of L A Q; shape (methods, entries, terms)."""
        methods, terms = self.rows.step.coef.shape
        sums = np.zeros((methods, len(self.entries), terms))
        for _, part, y in self._chunks():
            for method in range(methods):
                sums[method] += self.functional(y, method) @ (part.basis * part.weight).T
        return sums

    @property
    def value(self) -> Floats:
        """The estimates, equation (3); shape (methods, entries)."""
        step = self.rows.step
        estimates = np.einsum("met,mt->me", self._products, step.coef)
        return np.where(step.ok[:, None], estimates, np.nan)

    @cached_property
    def beta(self) -> Floats:
        """The coefficients of A on Q; shape (methods, entries, terms)."""
        return self.rows.step.regress(self._products)

    @property
    def sum_b2(self) -> Floats:
        """The sum of b^2; shape (methods,)."""
        return self.rows.sum_b2

    def _residuals(self, part: Regressors, y: Floats, method: int) -> Floats:
        return self.rows.step.residuals(part, self.functional(y, method), self.beta[method])

    @cached_property
    def pooled(self) -> Floats:
        """Equation (5)'s variance; NaN where the residuals vanish."""
        step = self.rows.step
        squares = np.zeros(self.beta.shape[:2])
        for _, part, y in self._chunks():
            for method, weights in enumerate(part.weight * step.inflation(part)):
                squares[method] += self._residuals(part, y, method) ** 2 @ weights
        variance = squares / (step.total_weight + 1e-300)
        size = np.maximum(self.functional.unit, np.abs(self.value))
        return np.where(
            variance > LEAST_VARIANCE * size**2, self.sum_b2[:, None] * variance, np.nan
        )

    def plug_in(self) -> Floats:
        """Return the plug-in variance, from that of A itself where the functional knows it."""
        known = self.functional.variance
        return self.pooled if known is None else np.outer(self.sum_b2, known)

    def sensitivity(self) -> Floats:
        """Return how the estimates change as aligned rows shift and widen."""
        return self.functional.sensitivity(self.rows, self.value[0])

    def scores(
        self, method: int, covariance: Covariance, with_terms: bool = False, b_of: int | None = None
    ) -> RowScores:
        """Return b r / (1 - l), or b r, as the covariance asks; see `Regressed.scores`."""
        b_of = method if b_of is None else b_of
        left_out = covariance.left_out(self.rows, b_of)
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
        cell, step, done = self.rows.cell, self.rows.step, 0
        for span, part, y in self._chunks():
            inflation = step.inflation(part)[method]
            if left_out is None:
                b = step.row_weights(part)[b_of] * (inflation if leave_out else 1)
            else:
                b = left_out[done : done + len(y)]
                done = done + len(y)
            ids = cell.ids[span]
            # A row outside the window has a score too, if it bears on a first stage.
            wanted = np.full(len(ids), cell.stage is not None)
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
