"""Intervals for conditional quantiles, by inverting the bias-corrected CDF of step 1."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpcde_sm._sorting import run_starts
from lpcde_sm._typing import Bounds, Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.proper import monotone
from lpcde_sm.inference.covariances import Covariance, Linearised
from lpcde_sm.inference.means import weighted_means
from lpcde_sm.inference.student import critical_value
from lpcde_sm.sample.cells import Cell
from lpcde_sm.sample.stage import LocationScale
from lpcde_sm.smoothing.functionals import Below
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows


class StepCDF:
    """Equation (1)'s Fhat, made monotone, at the distinct values of sorted `y` with weights `b`."""

    def __init__(self, y: Floats, b: Floats) -> None:
        last = run_starts(y)[1:] - 1
        self.values = y[last]
        self.cdf = monotone(np.cumsum(b)[last])

    def invert(self, levels: Floats) -> Floats:
        """Return the least values at which it reaches these levels."""
        return self.values[np.searchsorted(self.cdf[:-1], levels)]

    def spread(self, levels: Floats, step: float) -> Floats:
        """Invert it, with the rows of a rounded value spread evenly over its `step`."""
        k = np.searchsorted(self.cdf[:-1], levels)
        heights = np.append(0, self.cdf)
        through = (levels - heights[k]) / np.maximum(heights[k + 1] - heights[k], 1e-12)
        return self.values[k] + step * (through.clip(0, 1) - 0.5)

    def at_quantiles(self, rows: WeightedRows, levels: Floats) -> Linearised:
        """Return Fhat at its own quantiles, for a covariance to measure on its `rows`."""
        # An indicator that every row met would have no residuals.
        limits = np.minimum(self.invert(levels), np.nextafter(self.values[-1], -np.inf))
        return weighted_means(rows, Below(limits, levels))


@dataclass(frozen=True)
class QuantileFunction:
    """One curve's quantiles, with their rows. Those hold e, which `transform` takes to y.

    Attributes
    ----------
    distribution : ConditionalDistribution
        That of y, which gives the estimates.
    cell : Cell
    at, hx : ndarray, shape (d,)
        The conditioning point, and its bandwidths.
    smoother : Smoother
    transform : LocationScale
    bounds : tuple of float
        Of y.
    stated : tuple of float
        Those that the user stated.
    rounding : float
        The step that y is rounded to, where e does not show it.
    legacy : bool
        Whether a quantile has both limits or neither, as in `Options`.
    """

    distribution: ConditionalDistribution
    cell: Cell
    at: Floats
    hx: Floats
    smoother: Smoother
    transform: LocationScale = field(default_factory=LocationScale)
    bounds: Bounds = (-np.inf, np.inf)
    stated: Bounds = (-np.inf, np.inf)
    rounding: float = 0.0
    legacy: bool = False

    @cached_property
    def rows(self) -> WeightedRows:
        """The rows, as the RBC fit weights them."""
        hx = self.hx / self.smoother.targeting(0).rho[1]
        return WeightedRows.at(self.cell, self.smoother, self.at, hx, (self.smoother.q_rbc,))

    @cached_property
    def conventional_rows(self) -> WeightedRows:
        """The rows, as the conventional fit weights them, and the RBC fit if they are spanned."""
        smoother = self.smoother
        orders = (smoother.q, smoother.q_rbc) if self.cell.spanned else (smoother.q,)
        return WeightedRows.at(self.cell, smoother, self.at, self.hx, orders)

    def smooth(self, levels: Floats) -> Floats:
        """Return the estimates of some quantiles, which are its distribution's."""
        return np.asarray(self.distribution.ppf(levels))

    def to_y(self, e: Floats) -> Floats:
        """Return the responses that have these residuals."""
        return self.transform.to_y(e).clip(*self.bounds)

    @cached_property
    def cdf(self) -> StepCDF | None:
        """The RBC fit's CDF; None if its window is too thin for an interval."""
        if not self.rows.step.ok[0]:
            return None
        inside, (b,) = self.rows.weights()
        return StepCDF(self.cell.y[inside], b)

    @property
    def ends(self) -> Floats:
        """How far a quantile can lie where no row bounds it; shape (2, 1).

        That is a stated bound, a mass point at an end or a count's zero, and otherwise infinity.
        """
        support = self.cell.support
        own = np.array([support.low, support.high])
        piled = np.isin(own, support.atoms) | (support.discrete & (own == 0))
        return np.where(piled, self.to_y(own), self.stated)[:, None]


def quantile_table(
    function: QuantileFunction, levels: Floats, covariance: Covariance, alpha: float
) -> Floats:
    """Return quantiles and equation (10)'s limits, (3, levels).

    The CDF is not smoothed in y, so it has no bias from that, and the interval needs no
    density estimate. A limit on a rounded value takes in all that rounds to it.
    """
    table = np.full((3, len(levels)), np.nan)
    table[0] = function.distribution.ppf(levels)
    cdf = function.cdf
    if cdf is None:
        return table
    found = covariance.measure(cdf.at_quantiles(function.rows, levels), full=False)
    outwards = np.array([[-1], [1]])
    ends = levels + outwards * critical_value(alpha, found.dof[0]) * np.sqrt(found.values[0])
    limits = cdf.invert(ends)
    support = function.cell.support
    if not support.discrete:
        wider = (limits + outwards * support.step / 2).clip(*support.edges)
        exact = np.isin(limits, [*support.atoms, *support.heaps]) | support.excludes(limits)
        limits = np.where(exact, limits, wider)
    limits = function.to_y(limits)
    wider = (limits + outwards * function.rounding / 2).clip(*function.bounds)
    limits = np.where(np.isin(limits, function.bounds), limits, wider)
    beyond = (ends <= 0) | (ends >= 1)
    table[1:] = np.where(np.isnan(ends), np.nan, np.where(beyond, function.ends, limits))
    table[1:, beyond.any(axis=0) & function.legacy] = np.nan
    return table
