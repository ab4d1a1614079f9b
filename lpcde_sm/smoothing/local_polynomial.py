"""Step 1's kernel and polynomial around a point, and the terms that a kind of rows adds."""

from dataclasses import replace
from functools import cached_property, reduce
from operator import imul

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.basis import derivatives, monomials
from lpcde_sm.smoothing.covariate_step import Regressors, Weighting
from lpcde_sm.smoothing.kernels import Kernel, radius

_ZEROS = np.zeros(1 << 16)


def _zeros(like: Floats) -> Floats:
    """Return zeros to compare a matrix with. A whole matrix is fastest, and a scalar slowest."""
    fits = like.size <= len(_ZEROS)
    return _ZEROS[: like.size].reshape(like.shape) if fits else np.zeros(like.shape[1])


def rows_within(x: Floats, low: Floats, high: Floats) -> Ints:
    """Return the positions of the columns of `x` (d, n) that lie in a box, edges included."""
    inside = np.ones(x.shape[1], dtype=bool)
    for column, start, stop in zip(x, low, high, strict=True):
        inside &= column >= start
        inside &= column <= stop
    return np.flatnonzero(inside)


class LocalPolynomial(Weighting):
    """The Q, L and e of equation (1), at points that lie within a few bandwidths of each other.

    A polynomial fit is the same about any centre, so the points share the monomials of
    ``z = (x - centre) / unit``, about their mean point and in their mean bandwidths.

    Parameters
    ----------
    at, bandwidths : ndarray, shape (points, d)
    kernel : Kernel
    nu : tuple of int
    """

    def __init__(self, at: Floats, bandwidths: Floats, kernel: Kernel, nu: tuple[int, ...]) -> None:
        self.kernel, self.nu = kernel, nu
        self.centre = at.mean(axis=0)
        self.unit = bandwidths.mean(axis=0)
        # A point's own (x - at) / h is offset + slope * z.
        self.offsets = (self.centre - at) / bandwidths
        self.slopes = self.unit / bandwidths
        reach = radius(at, bandwidths)
        self.box = (at - reach).min(axis=0), (at + reach).max(axis=0)

    @cached_property
    def _expansions(self) -> list[Floats]:
        """Each covariate's kernel in powers of z; shape (points, powers)."""
        return [
            self.kernel.expand(*pair).T for pair in zip(self.offsets.T, self.slopes.T, strict=True)
        ]

    def _factor(self, k: int, z: Floats) -> Floats:
        """Return one covariate's kernel; shape (points, m)."""
        if len(self.offsets) == 1:  # The box is then the window, and z is the point's own.
            return self.kernel.shape(z[None]) if self.kernel.degree else np.ones((1, len(z)))
        if self.kernel.degree == 2:  # One polynomial on both sides, so one matrix product.
            factor = self._expansions[k] @ np.array([np.ones(len(z)), z, z * z])
            return np.maximum(factor, _zeros(factor), out=factor)
        return self.kernel.shape(np.outer(self.slopes[:, k], z) + self.offsets[:, k, None])

    def scaled(self, x: Floats) -> Floats:
        """Return z for rows with covariates `x` (d, m)."""
        z = x - self.centre[:, None]
        z /= self.unit[:, None]
        return z

    def kernel_at(self, z: Floats) -> Floats:
        """Return the product kernel of rows in the box; shape (points, m)."""
        factors = map(self._factor, range(len(z)), z)
        return reduce(imul, factors) if len(z) else np.ones((len(self.offsets), z.shape[1]))

    def evaluate(self, x: Floats, weights: Floats | None, order: int) -> Regressors:
        """Return Q and L for rows with covariates `x` (d, n) and sampling `weights` (n,)."""
        rows = rows_within(x, *self.box)
        z = self.scaled(x.take(rows, axis=1))
        weight = self.kernel_at(z)
        if weights is not None:
            weight *= weights.take(rows)
        return Regressors(rows, monomials(z, order), weight)

    def regressors(self, cell: Cell, span: slice, order: int) -> Regressors:
        """Return Q and L for the rows of a span that lie in any point's window."""
        weights = None if cell.weights is None else cell.weights[span]
        part = self.evaluate(cell.x[:, span], weights, order)
        return part if cell.counts is None else replace(part, counts=cell.counts[span][part.rows])

    def target(self, order: int) -> Floats:
        """Return each monomial's derivative of order `nu` in x, at each point; (points, terms)."""
        scale = np.prod(self.unit ** np.array(self.nu))
        return derivatives(-self.offsets / self.slopes, self.nu, order) / scale


class Spanning(Weighting):
    """A weighting at one point that, from order `least` on, adds terms that vanish there.

    They are those of the cell's kinds, less their values at the point. So the target is as it
    was, and the row weights b cancel any error that is linear in those terms, as far as their
    `penalties` allow.
    """

    def __init__(self, inner: Weighting, penalties: Floats, least: int) -> None:
        self.inner, self.penalties, self.least = inner, penalties, least

    def regressors(self, cell: Cell, span: slice, order: int) -> Regressors:
        """Return the inner Q, then the kinds' terms."""
        part = self.inner.regressors(cell, span, order)
        if order < self.least:
            return part
        terms = (
            kind.regressors[:, span].take(part.rows, axis=1) - kind.at[:, None]
            for kind in cell.kinds
        )
        return replace(part, basis=np.concatenate([part.basis, *terms]))

    def target(self, order: int) -> Floats:
        """Return the inner e, then zeros."""
        return np.pad(self.inner.target(order), [(0, 0), (0, len(self.ridge(order)))])

    def ridge(self, order: int) -> Floats:
        """Return the penalties on the kinds' terms."""
        return self.penalties if order >= self.least else np.zeros(0)
