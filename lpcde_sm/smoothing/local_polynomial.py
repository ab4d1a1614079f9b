"""The papers' step 1: a product kernel and a polynomial around a conditioning point."""

from dataclasses import replace
from functools import reduce

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.basis import derivatives, monomials
from lpcde_sm.smoothing.covariate_step import Regressors, Weighting
from lpcde_sm.smoothing.kernels import Kernel, radius


def rows_within(x: Floats, low: Floats, high: Floats) -> Ints:
    """Return the positions of the columns of `x` (d, n) that lie in a box, edges included."""
    inside = np.ones(x.shape[1], dtype=bool)
    for column, start, stop in zip(x, low, high, strict=True):
        inside &= column >= start
        inside &= column <= stop
    return np.flatnonzero(inside)


class LocalPolynomial(Weighting):
    """The Q, L and e of equation (1), at sites that lie within a few bandwidths of each other.

    A polynomial fit is the same about any centre, so the sites share the monomials of
    ``z = (x - centre) / unit``, about their mean point and in their mean bandwidths.

    Parameters
    ----------
    at, bandwidths : ndarray, shape (sites, d)
    kernel : Kernel
    nu : tuple of int
    """

    def __init__(self, at: Floats, bandwidths: Floats, kernel: Kernel, nu: tuple[int, ...]) -> None:
        self.kernel, self.nu = kernel, nu
        self.centre, self.unit = at.mean(axis=0), bandwidths.mean(axis=0)
        # A site's own (x - at) / h is offset + slope * z.
        self.offsets, self.slopes = (self.centre - at) / bandwidths, self.unit / bandwidths
        reach = radius(at, bandwidths)
        self.box = (at - reach).min(axis=0), (at + reach).max(axis=0)

    def _factor(self, z: Floats, offset: Floats, slope: Floats) -> Floats:
        """Return one covariate's kernel; shape (sites, m)."""
        if len(offset) == 1:  # The box is then the window, and z is the site's own.
            return self.kernel.shape(z[None]) if self.kernel.degree else np.ones((1, len(z)))
        if self.kernel.degree == 2:  # One polynomial on both sides, so one matrix product.
            factor = self.kernel.expand(offset, slope).T @ monomials(z[None], 2)
            return np.maximum(factor, 0.0, out=factor)
        return self.kernel.shape(np.outer(slope, z) + offset[:, None])

    def evaluate(self, x: Floats, weights: Floats | None, order: int) -> Regressors:
        """Return Q and L for rows with covariates `x` (d, n) and sampling `weights` (n,)."""
        rows = rows_within(x, *self.box)
        z = x.take(rows, axis=1)
        z -= self.centre[:, None]
        z /= self.unit[:, None]
        factors = list(map(self._factor, z, self.offsets.T, self.slopes.T))
        weight = reduce(np.multiply, factors or [np.ones((len(self.offsets), len(rows)))])
        if weights is not None:
            weight *= weights.take(rows)
        return Regressors(rows, monomials(z, order), weight)

    def regressors(self, cell: Cell, span: slice, order: int) -> Regressors:
        """Return Q and L for the rows of a span that lie in any site's window."""
        weights = None if cell.weights is None else cell.weights[span]
        part = self.evaluate(cell.x[:, span], weights, order)
        return part if cell.counts is None else replace(part, counts=cell.counts[span][part.rows])

    def target(self, order: int) -> Floats:
        """Return each monomial's derivative of order `nu` in x, at each site; (sites, terms)."""
        scale = np.prod(self.unit ** np.array(self.nu))
        return derivatives(-self.offsets / self.slopes, self.nu, order) / scale
