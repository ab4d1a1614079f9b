"""Sums of b_i A_i and their scores, equations (3) to (5), which are streamed span by span."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy.polynomial.polynomial import polyval

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm.data.kinds import LocationScale, ScoreTerm
from lpcde_sm.inference.covariances.base import Covariance, RowScores, Scores
from lpcde_sm.smoothing.blocks import CHUNK, rank_sums
from lpcde_sm.smoothing.covariate_step import Regressors
from lpcde_sm.smoothing.functionals import Functional, curve_sensitivity
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import LEAST_VARIANCE, LocalFit
from lpcde_sm.smoothing.weighted_rows import WeightedRows

#: Adds step 2's own term to the scores (entries, kept) of a span's `kept` rows, given step 1 there.
SecondTerm = Callable[[Floats, slice, Regressors, Ints], None]


class Sums(ABC):
    """Weighted means over some rows, by the fit at one of step 1's orders.

    Attributes
    ----------
    rows : WeightedRows
    order : int
        That fit's position among the rows' own.
    value : ndarray, shape (entries,)
    beta : ndarray, shape (entries, terms)
        The coefficients of A on Q.
    """

    value: Floats
    beta: Floats

    def __init__(self, rows: WeightedRows, order: int) -> None:
        self.rows, self.order = rows, order
        # Where only the RBC fit's weights carry a first stage's error, they stand in for the
        # conventional fit's, which errs on the safe side.
        self._weighted_by = len(rows.step.ok) - 1 if rows.cell.spanned else order

    @property
    @abstractmethod
    def residual_variance(self) -> Floats:
        """That of A about step 1's fit, over the window in x; NaN where the residuals vanish."""

    @property
    def sum_b2(self) -> Floats:
        """The sum of b^2, at each of the rows' orders."""
        return self.rows.sum_b2

    @property
    @abstractmethod
    def sequence(self) -> Hashable:
        """What is equal for sums whose scores run through the same rows in step."""

    @abstractmethod
    def _spans(self) -> Sequence[slice]:
        """Return the spans of the cell that are handled at a time."""

    @abstractmethod
    def _outcomes(self, span: slice, part: Regressors) -> Floats:
        """Return A for some of a span's rows; shape (entries, rows)."""

    @abstractmethod
    def _sensitivity(self, transform: LocationScale) -> Floats:
        """Return how the estimates change as aligned rows shift and widen; (entries, 2)."""

    def _second_term(self) -> SecondTerm | None:
        """Return what adds the a s of equation (4), if step 2 ran over these same rows."""
        return None

    def _scored(self, span: slice, part: Regressors) -> Bools:
        """Mark the rows of a span that have scores."""
        return np.ones(len(self.rows.cell.y[span]), dtype=bool)

    @property
    def pooled(self) -> Floats:
        """Equation (5)'s variance."""
        return self.sum_b2[self._weighted_by] * self.residual_variance

    @cached_property
    def _terms(self) -> list[ScoreTerm]:
        """What each of the rows' kinds adds to the scores."""
        cell = self.rows.cell
        if not cell.n_scored:
            return []
        inside, b = self.rows.weights()
        terms = []
        start = self.beta.shape[1] - len(cell.ridge)
        for kind in cell.kinds:
            slopes = self.beta[:, start : start + len(kind.ridge)]
            start += len(kind.ridge)
            if kind.n_scored:
                terms.append(
                    kind.score_term(cell.ids[inside], b[self.order], slopes, self._sensitivity)
                )
        return terms

    def plug_in(self) -> Floats:
        """Return equation (5)'s variance, and what the kinds' terms add to it."""
        return self.pooled + sum(self._added_by(term) for term in self._terms)

    def _added_by(self, term: ScoreTerm) -> Floats:
        def each(ids: Ints) -> Floats:
            return term.of_rows(ids) / (1 if term.counts is None else term.counts[ids])

        everyone = _in_chunks(np.arange(self.rows.cell.n_scored))
        gram = sum(each(ids) @ term.of_rows(ids).T for ids in everyone)
        added = np.einsum("ei,ij,ej->e", term.loadings, gram, term.loadings)
        for chunk in self._own_scores(False, False, None, None) if term.correlated else ():
            added += 2 * ((chunk.values @ each(chunk.ids).T) * term.loadings).sum(axis=1)
        return added.clip(0)

    def scores(self, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return equation (4)'s psi, or b r, as the covariance asks, with the kinds' terms.

        `with_terms` adds each row's term in equation (5).
        """
        left_out = covariance.left_out(self.rows, self._weighted_by)
        own = partial(self._own_scores, covariance.leave_out, with_terms, left_out)
        return partial(self._with_kinds, own, with_terms) if self._terms else own

    def _with_kinds(self, own: RowScores, with_terms: bool, keep: Bools | None) -> Iterator[Scores]:
        """Yield the scores of the cell's rows, and then of the model's other rows."""

        def added(ids: Ints) -> Floats:
            return reduce(np.add, (term.loadings @ term.of_rows(ids) for term in self._terms))

        for chunk in own(keep):
            yield replace(chunk, values=chunk.values + added(chunk.ids))
        cell = self.rows.cell
        outside = np.ones(cell.n_scored, dtype=bool) if keep is None else keep.copy()
        outside[cell.ids] = False
        for ids in _in_chunks(np.flatnonzero(outside)):
            values = added(ids)
            terms = np.zeros_like(values) if with_terms else None
            yield Scores(np.arange(len(values)), ids, values, terms)

    def _own_scores(
        self, leave_out: bool, with_terms: bool, left_out: Floats | None, keep: Bools | None
    ) -> Iterator[Scores]:
        """Yield the two steps' own scores, for the rows whose ids `keep` marks."""
        cell, step = self.rows.cell, self.rows.step
        second_term = self._second_term() if leave_out else None
        done = 0
        for span in self._spans():
            part = step.regressors(cell, span)
            ids = cell.ids[span]
            wanted = self._scored(span, part)
            if keep is not None:
                wanted &= keep[ids]
            own = wanted[part.rows]
            inside = part if keep is None else part.of(own)
            if with_terms or (leave_out and left_out is None):
                inflation = step.inflation(inside)[self.order]
            if left_out is None:
                b = step.row_weights(inside)[self._weighted_by] * (inflation if leave_out else 1)
            else:
                b = left_out[done : done + len(own)][own]
                done += len(own)
            residuals = step.residuals(inside, self._outcomes(span, inside), self.beta)
            kept = np.flatnonzero(wanted)
            places = np.cumsum(wanted)[inside.rows] - 1
            values = np.zeros((len(self.value), len(kept)))
            values[:, places] = residuals * b
            terms = np.zeros_like(values) if with_terms else None
            if terms is not None:
                share = inside.weight * inflation / (step.total_weight + 1e-300)
                terms[:, places] = residuals**2 * (share * self.sum_b2[self._weighted_by])
            if second_term:
                second_term(values, span, part, kept)
            yield Scores(np.arange(len(values)), ids[kept], values, terms)


def _in_chunks(ids: Ints) -> list[Ints]:
    return [ids[start : start + CHUNK] for start in range(0, len(ids), CHUNK)]


class FunctionalSums(Sums):
    """The weighted means of any functional."""

    def __init__(self, rows: WeightedRows, order: int, functional: Functional) -> None:
        super().__init__(rows, order)
        self.functional = functional
        step = rows.step
        products = reduce(
            np.add,
            (
                self._outcomes(span, part) @ (part.basis * part.weight).T
                for span, part in rows.chunks()
            ),
        )
        self.beta = products @ step.inverse[order]
        self.value = np.where(step.ok[order], products @ step.coef[order], np.nan)

    @cached_property
    def residual_variance(self) -> Floats:
        """That of A about step 1's fit, over the window in x; NaN where the residuals vanish."""
        step = self.rows.step
        squares = np.zeros(len(self.value))
        for span, part in self.rows.chunks():
            residuals = step.residuals(part, self._outcomes(span, part), self.beta)
            squares += residuals**2 @ (part.weight[0] * step.inflation(part)[self.order])
        variance = squares / (step.total_weight + 1e-300)
        size = np.maximum(self.functional.unit, np.abs(self.value))
        return np.where(variance > LEAST_VARIANCE * size**2, variance, np.nan)

    @property
    def sequence(self) -> Hashable:
        """The rows themselves."""
        return self.rows

    def _spans(self) -> Sequence[slice]:
        return self.rows.spans

    def _outcomes(self, span: slice, part: Regressors) -> Floats:
        cell = self.rows.cell
        return self.functional(cell.y[span][part.rows], cell.ids[span][part.rows])

    def _sensitivity(self, transform: LocationScale) -> Floats:
        return self.functional.sensitivity(self.rows, self.value, transform)

    def _scored(self, span: slice, part: Regressors) -> Bools:
        # A row outside the window has a score too, if a kind gives it one.
        scored = super()._scored(span, part) & bool(self.rows.cell.n_scored)
        scored[part.rows] = True
        return scored


class CurveSums(Sums):
    """A fitted piece of a curve: the sums of its pseudo-outcomes, read from the blocks' moments."""

    def __init__(self, local_fit: LocalFit, order: int, smoother: Smoother) -> None:
        self.response = local_fit.response
        super().__init__(WeightedRows(self.response.blocks.cell, local_fit.covariates), order)
        self.local_fit, self.smoother = local_fit, smoother
        self.value, self.beta = local_fit.estimate[order], local_fit.beta[order]
        self._chunks = {chunk.rows.start: chunk for chunk in self.response.blocks.chunks}

    @property
    def sum_b2(self) -> Floats:
        """The sum of b^2, which came with the moments if a variance was asked for."""
        return self.local_fit.sum_b2 if self.local_fit.sum_b2.any() else self.rows.sum_b2

    @property
    def residual_variance(self) -> Floats:
        """That of A about step 1's fit, over the window in x; NaN where the residuals vanish."""
        return self.local_fit.variance[self.order] / (self.sum_b2[self.order] or 1.0)

    @property
    def sequence(self) -> Hashable:
        """Rows that are aligned to several points keep one sequence, and so one array of ids."""
        cell = self.rows.cell
        return id(cell.ids), tuple(self._chunks), cell.n_scored

    def _spans(self) -> Sequence[slice]:
        return [chunk.rows for chunk in self._chunks.values()]

    def _outcomes(self, span: slice, part: Regressors) -> Floats:
        chunk = self._chunks[span.start]
        coefficients = self.response.fits[self.order].pseudo_outcome
        features = np.concatenate([self.response.features(chunk)(part.rows), part.basis[:1]])
        outcomes = np.empty((len(coefficients), len(part.rows)))
        for block, rows in chunk.split(part.rows):
            outcomes[:, rows] = coefficients[:, block] @ features[:, rows]
        return outcomes

    def _sensitivity(self, transform: LocationScale) -> Floats:
        value, windows = self.local_fit.estimate[0], self.response.windows
        return curve_sensitivity(self.rows, value, windows, self.smoother, transform)

    def _second_term(self) -> SecondTerm:
        cell, response, windows = self.rows.cell, self.response, self.response.windows
        fit = response.fits[self.order]
        # The coefficients of step 2's fits to Fhat; shape (grid, p + 1).
        inverse = fit.inverse.swapaxes(0, 1)
        columns = [response.pseudo_outcome(row, float(k == 0)) for k, row in enumerate(inverse)]
        fitted = np.einsum("kgbf,bf->gk", np.array(columns), self.local_fit.weighted[self.order])
        below = 0.0

        def add(values: Floats, span: slice, part: Regressors, kept: Ints) -> None:
            nonlocal below
            b = np.zeros(span.stop - span.start)
            b[part.rows] = self.rows.step.row_weights(part)[self.order]
            cdf = (below + rank_sums(b, cell, span)[: len(b)] + cell.each(b, span))[kept]
            below += b.sum()
            y = cell.y[span][kept]
            weights = response.powers(self._chunks[span.start], 0)[0, kept]
            low, high = np.searchsorted(span.start + kept, [windows.low, windows.high])
            for g in np.flatnonzero(high > low):
                rows = slice(low[g], high[g])
                v = (y[rows] - response.centre[g]) / response.half_width[g]
                a = response.kernel.shape((y[rows] - windows.grid[g]) / windows.bandwidth[g])
                a *= weights[rows] * polyval(v, fit.polynomial[g])
                values[g, rows] += a * (cdf[rows] - polyval(v, fitted[g]))

        return add
