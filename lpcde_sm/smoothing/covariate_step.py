"""Step 1: the local polynomial in x."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.basis import derivative_at_zero, monomials, n_terms, solve_estimable
from lpcde_sm.smoothing.kernels import Kernel, radius

#: Rows handled at a time, so that temporaries stay in the cache.
_CHUNK = 1 << 15


def rows_within(x: Floats, low: Floats, high: Floats) -> Ints:
    """Return the positions of the columns of `x` that lie in a box, edges included."""
    inside = np.ones(x.shape[1], dtype=bool)
    for column, start, stop in zip(x, low, high, strict=True):
        inside &= column >= start
        inside &= column <= stop
    return np.flatnonzero(inside)


@dataclass(frozen=True)
class WindowRows:
    """The rows of a chunk that fall in the x window.

    Attributes
    ----------
    rows : ndarray, shape (m,)
        Positions within the chunk.
    basis : ndarray, shape (terms, m)
        The monomials Q.
    weight : ndarray, shape (m,)
        The kernel weight times the sampling weight, L.
    """

    rows: Ints
    basis: Floats
    weight: Floats


@dataclass(frozen=True)
class CovariateWindow:
    """A conditioning point with its bandwidths."""

    at: Floats
    bandwidth: Floats
    kernel: Kernel

    def select(self, cell: Cell, rows: slice, degree: int) -> WindowRows:
        """Evaluate the basis and the weights on a chunk of rows."""
        x = cell.x[:, rows]
        reach = radius(self.at, self.bandwidth)
        inside = rows_within(x, self.at - reach, self.at + reach)
        u = x.take(inside, axis=1)
        u -= self.at[:, None]
        u /= self.bandwidth[:, None]
        weight = np.ones(len(inside)) if cell.weights is None else cell.weights[rows].take(inside)
        if self.kernel.degree:
            for column in u:
                weight *= self.kernel.shape(column)
        return WindowRows(inside, monomials(u, degree), weight)


@dataclass(frozen=True)
class CovariateStep:
    """The solved fits in x, one per polynomial order.

    Attributes
    ----------
    window : CovariateWindow
    degree : int
        The highest order.
    inverse : ndarray, shape (orders, terms, terms)
        Inverse Gram matrices, padded with zeros to the highest order.
    coef : ndarray, shape (orders, terms)
        ``b_i = L_i coef . Q_i``.
    ok : ndarray, shape (orders,)
        False where the window is too thin; `inverse` and `coef` are then zero.
    total_weight : float
    """

    window: CovariateWindow
    degree: int
    inverse: Floats
    coef: Floats
    ok: Bools
    total_weight: float

    def select(self, cell: Cell, rows: slice) -> WindowRows:
        """Evaluate the basis and the weights on a chunk of rows."""
        return self.window.select(cell, rows, self.degree)

    def influence(self, part: WindowRows) -> Floats:
        """Return the weights b of these rows; shape (orders, m)."""
        return (self.coef @ part.basis) * part.weight

    def inflation(self, part: WindowRows) -> Floats:
        """Return ``1 / (1 - leverage)``, or 0 for a row that the fit passes through."""
        free = 1 - part.weight * np.einsum("otm,tm->om", self.inverse @ part.basis, part.basis)
        free[free < 1e-7] = np.inf
        return 1 / free


def fit_covariates(
    cell: Cell, window: CovariateWindow, nu: tuple[int, ...], orders: tuple[int, ...]
) -> CovariateStep:
    """Solve step 1 for the derivative `nu` at each polynomial order."""
    degree = max(orders)
    size = n_terms(len(nu), degree)
    gram, count = np.zeros((size, size)), 0
    for start, stop in pairwise([*range(0, len(cell), _CHUNK), len(cell)]):
        part = window.select(cell, slice(start, stop), degree)
        gram += (part.basis * part.weight) @ part.basis.T
        count += int(np.count_nonzero(part.weight > 1e-12))
    target = derivative_at_zero(nu, degree) / np.prod(window.bandwidth ** np.array(nu))
    inverse = np.zeros((len(orders), size, size))
    ok = np.zeros(len(orders), dtype=bool)
    for k, order in enumerate(orders):
        used = n_terms(len(nu), order)
        solved, ok[k] = solve_estimable(gram[:used, :used], target[:used], count)
        if ok[k]:
            inverse[k, :used, :used] = solved
    return CovariateStep(window, degree, inverse, inverse @ target, ok, float(gram[0, 0]))
