"""Step 1: a weighted least-squares fit over the rows, whatever weights and regressors it has.

A kind of step 1 is a `Weighting`. Everything else sees only the solved `CovariateStep`, which
gives each row's weight in the estimate, and residuals. Equations are those of docs/method.md.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.basis import solve_estimable

#: Rows handled at a time, so that temporaries stay in the cache.
_CHUNK = 1 << 15
#: A smaller weight is rounding error, on a row at the very edge of a window.
_LEAST_WEIGHT = 1e-12
#: With less than this of its own variance left in its residual, the fit passes through a row.
_LEAST_FREEDOM = 1e-7


@dataclass(frozen=True)
class Regressors:
    """The rows of a span that enter step 1.

    Attributes
    ----------
    rows : ndarray, shape (m,)
        Positions within the span.
    basis : ndarray, shape (terms, m)
        Q, whose first term is the constant.
    weight : ndarray, shape (points, m)
        L at each point, sampling weights included.
    counts : ndarray, shape (m,), or None
        As in `Cell`.
    """

    rows: Ints
    basis: Floats
    weight: Floats
    counts: Floats | None = None

    def of(self, kept: Bools | Ints) -> "Regressors":
        """Return some of the rows."""
        counts = None if self.counts is None else self.counts[kept]
        return Regressors(self.rows[kept], self.basis[:, kept], self.weight[:, kept], counts)

    def each(self, totals: Floats) -> Floats:
        """Divide the rows' totals among the equal rows that they stand for."""
        return totals if self.counts is None else totals / self.counts


class Weighting(ABC):
    """A kind of step 1, at one point or at several that share their regressors."""

    @abstractmethod
    def regressors(self, cell: Cell, span: slice, order: int) -> Regressors:
        """Return Q and L for a span of rows. The terms of a lower order come first."""

    @abstractmethod
    def target(self, order: int) -> Floats:
        """Return e, which takes the fit's coefficients to the estimand; shape (points, terms)."""

    def ridge(self, order: int) -> Floats:
        """Return the penalties on the last few coefficients, over the sum of L."""
        return np.zeros(0)


def weighted_products(weight: Floats, left: Floats, right: Floats) -> Floats:
    """Sum ``weight * left * right'`` over rows, the last axis; shape (points, left, right)."""
    if len(weight) < len(right):
        return (weight[:, None] * left) @ right.T
    products = (left[:, None] * right).reshape(len(left) * len(right), -1)
    return (weight @ products.T).reshape(len(weight), len(left), len(right))


@dataclass(frozen=True)
class CovariateStep:
    """Step 1, solved. Its fits are several orders at one point, or one order at several points.

    Attributes
    ----------
    weighting : Weighting
    order : int
        The highest.
    inverse : ndarray, shape (fits, terms, terms)
        S^-1, where S is the sum of L Q Q'; padded with zeros to the highest order.
    coef : ndarray, shape (fits, terms)
        S^-1 e.
    ok : ndarray, shape (fits,)
        False where the window is too thin to identify the target.
    total_weight : ndarray, shape (points,)
        The sum of L.
    """

    weighting: Weighting
    order: int
    inverse: Floats
    coef: Floats
    ok: Bools
    total_weight: Floats

    def regressors(self, cell: Cell, span: slice = slice(None)) -> Regressors:
        """Return Q and L for a span of rows."""
        return self.weighting.regressors(cell, span, self.order)

    def row_weights(self, part: Regressors) -> Floats:
        """Return b = e' S^-1 Q L, equation (1); shape (fits, m)."""
        return (self.coef @ part.basis) * part.weight

    def inflation(self, part: Regressors) -> Floats:
        """Return 1 / (1 - l), for the leverage l = L Q' S^-1 Q of equation (4); (fits, m).

        It is 0 for a row that the fit passes through.
        """
        spread = np.einsum("ftm,tm->fm", self.inverse @ part.basis, part.basis)
        free = 1 - part.each(part.weight) * spread
        free[free < _LEAST_FREEDOM] = np.inf
        return 1 / free

    def regress(self, products: Floats) -> Floats:
        """Take outcomes' sums of L A Q to their coefficients; both (fits, outcomes, terms)."""
        return products @ self.inverse

    def residuals(self, part: Regressors, outcomes: Floats | Bools, beta: Floats) -> Floats:
        """Return r = A - beta' Q, equation (4), for one fit's `beta`; shape (outcomes, m)."""
        return outcomes - beta @ part.basis


class NormalEquations:
    """Step 1's sums, gathered span by span, and then solved at each of `orders`."""

    def __init__(self, weighting: Weighting, orders: tuple[int, ...]) -> None:
        self.weighting, self.orders = weighting, orders
        self.target = weighting.target(max(orders))
        points, terms = self.target.shape
        self.gram = np.zeros((points, terms, terms))
        self.count = np.zeros(points)

    def add(self, part: Regressors, rows_each: Floats | None = None) -> None:
        """Add rows to S. If they are pooled, `rows_each` says how many each counts for."""
        self.gram += weighted_products(part.weight, part.basis, part.basis)
        rows_each = part.counts if rows_each is None else rows_each
        if self.count.min() <= len(part.basis):  # It only matters that rows outnumber terms.
            held = part.weight > _LEAST_WEIGHT
            self.count += held.sum(axis=1) if rows_each is None else held @ rows_each

    def solve(self) -> CovariateStep:
        """Invert S, as far as the target needs."""
        inverses = np.zeros((len(self.orders), *self.gram.shape))
        ok = np.zeros(inverses.shape[:2], dtype=bool)
        for k, order in enumerate(self.orders):
            target = self.target if order == max(self.orders) else self.weighting.target(order)
            used = slice(target.shape[1])
            gram = self.gram[:, used, used]
            ridge = self.weighting.ridge(order)
            if ridge.any():
                gram = gram + gram[:, :1, :1] * np.diag(np.pad(ridge, (used.stop - len(ridge), 0)))
            inverses[k, :, used, used], ok[k] = solve_estimable(gram, target, self.count)
        inverse = inverses.reshape(-1, *self.gram.shape[1:])
        total = self.gram[:, 0, 0]
        coef = (inverse @ self.target[..., None])[..., 0]
        return CovariateStep(self.weighting, max(self.orders), inverse, coef, ok.ravel(), total)


def fit_covariates(cell: Cell, weighting: Weighting, orders: tuple[int, ...]) -> CovariateStep:
    """Solve step 1 over a whole cell."""
    equations = NormalEquations(weighting, orders)
    for start in range(0, len(cell), _CHUNK):
        equations.add(weighting.regressors(cell, slice(start, start + _CHUNK), max(orders)))
    return equations.solve()
