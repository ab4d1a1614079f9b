"""An estimate's variance under each value that its target might have: equations (30) and (31).

A test divides by the variance that its null implies, and an interval holds the values that a test
would not reject. That is Wilson's interval for a proportion. With a constant variance it is Wald's.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.kernels import Kernel
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import ResponseWindows

#: With this many rows in both windows, or fewer, a Wald interval fails, and is withheld.
WITHHELD_UP_TO = 15
#: No null's variance is under this share of the estimate's own, so that one row rejects nothing.
LEAST_SHARE = 0.25
#: An estimate in doubt has a standard error of this many times its distance from the nearer bound.
_IN_DOUBT = 1.1
#: Points at which an equivalent kernel is integrated.
_NODES = 200


def critical_value(alpha: float, dof: Floats | float) -> Floats:
    """Return the two-sided critical values."""
    few = np.isfinite(dof)
    return np.where(few, stdtrit(np.where(few, dof, 1), 1 - alpha / 2), ndtri(1 - alpha / 2))


def tail(statistic: Floats | float, dof: Floats | float) -> Floats:
    """Return the chance of a larger statistic."""
    few = np.isfinite(dof)
    below = np.negative(statistic)
    return np.where(few, stdtr(np.where(few, dof, 1), below), ndtr(below))


@cache
def _roughness(kernel: Kernel, p: int) -> float:
    """Return the integral of A squared, for a density in a full window of half-width one."""
    u = (2 * np.arange(_NODES) + 1) / _NODES - 1
    basis = u ** np.arange(p + 1)[:, None]
    weighted = basis * kernel.shape(u)
    a = np.linalg.solve(weighted @ basis.T, weighted)[1]
    return float(2 * np.mean(np.cumsum(a) ** 2))


def ceilings(cell: Cell, windows: ResponseWindows, smoother: Smoother, method: int) -> Floats:
    """Return each entry's k, with which a row's A has the variance f (k - f) if its mean is f."""
    support, grid = cell.support, windows.grid
    if smoother.mu != 1:
        return np.ones(len(grid))
    if support.discrete:
        return np.full(len(grid), 1 / support.step)
    # A window that the data end in is as good as a shorter one.
    h = windows.bandwidth
    centre = grid.clip(support.low, support.high)
    length = np.minimum(centre + h, support.high) - np.maximum(centre - h, support.low)
    roughness = _roughness(smoother.kernel_function, smoother.orders(method)[0])
    return roughness / np.where(length > 0, length / 2, h)


@dataclass(frozen=True)
class QuadraticPivots:
    """Estimates whose variance, if the truth were d more, is ``variance + slope d - bend d^2``.

    Attributes
    ----------
    centre, variance, slope, bend : ndarray, shape (entries,)
        The variance is NaN where there is no interval.
    bounds : ndarray, shape (2, entries)
        What the truth can be.
    dof : ndarray, shape (entries,)
    """

    centre: Floats
    variance: Floats
    slope: Floats
    bend: Floats
    bounds: Floats
    dof: Floats

    @classmethod
    def constant(cls, value: Floats, variance: Floats, dof: Floats) -> "QuadraticPivots":
        """Return variances that are the same whatever the truth is."""
        zeros = np.zeros(len(value))
        return cls(value, variance, zeros, zeros, np.add.outer([-np.inf, np.inf], zeros), dof)

    @classmethod
    def score(cls, value: Floats, se: Floats, implied: Floats, bounds: Floats) -> "QuadraticPivots":
        """Return equation (30), for a mean of variables that lie between 0 and about a ceiling.

        `implied` holds a weight, which is one over their effective number, and the ceiling. A
        weight of NaN says that there is no interval. An `se` of NaN says that no row is near, or
        too few to show a spread, so that the estimate cannot rule out the nearer bound.
        """
        weight, ceiling = implied
        centre = value.clip(*bounds)
        doubt = _IN_DOUBT * np.minimum(centre, bounds[1] - centre)
        known = np.maximum(weight * centre * np.abs(ceiling - centre), doubt**2)
        variance = np.where(np.isnan(se + weight), known, se**2)
        slope = weight * (ceiling - 2 * centre)
        return cls(centre, variance, slope, weight, bounds, np.full(len(value), np.inf))

    @property
    def given(self) -> Bools:
        """Mark the entries that have an interval."""
        return np.isfinite(self.centre + self.variance)

    def of(self, entries: Ints) -> "QuadraticPivots":
        """Return some of the entries."""
        return QuadraticPivots(*(values[..., entries] for values in vars(self).values()))

    def times(self, factors: Floats) -> "QuadraticPivots":
        """Return those of the entries times some factors, none of which is zero."""
        bounds = np.sort(self.bounds * factors, axis=0)
        variance = self.variance * factors**2
        return QuadraticPivots(
            self.centre * factors, variance, self.slope * factors, self.bend, bounds, self.dof
        )

    def sd(self, null: Floats) -> Floats:
        """Return the standard errors that the `null` values imply; zero if those cannot be."""
        d = null - self.centre
        variance = self.variance + d * (self.slope - self.bend * d)
        possible = (null >= self.bounds[0]) & (null <= self.bounds[1])
        return np.sqrt(np.maximum(variance, LEAST_SHARE * self.variance)) * possible

    def statistic(self, null: Floats) -> Floats:
        """Return the t statistics of the `null` values."""
        gap, sd = self.centre - null, self.sd(null)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((gap == 0) & self.given, 0.0, gap / sd)

    def limits(self, critical: Floats) -> Floats:
        """Return the values whose statistics are plus and minus `critical`; shape (2, entries)."""
        z2 = critical**2
        shrink = 1 + z2 * self.bend
        middle = z2 * self.slope / (2 * shrink)
        half = np.sqrt(middle**2 + z2 * self.variance / shrink)
        least = critical * np.sqrt(LEAST_SHARE * self.variance)
        moves = np.array([-np.maximum(half - middle, least), np.maximum(half + middle, least)])
        return (self.centre + moves).clip(*self.bounds)
