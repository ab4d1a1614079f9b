"""Intervals for conditional quantiles, by inverting the bias-corrected CDF of step 1."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lpcde_sm._sorting import run_starts
from lpcde_sm._typing import Bounds, Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.proper import monotone
from lpcde_sm.inference.covariances import Covariance, Linearised
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.inference.means import weighted_means
from lpcde_sm.inference.student import critical_value
from lpcde_sm.sample.cells import Cell
from lpcde_sm.sample.stage import LocationScale
from lpcde_sm.smoothing.functionals import Below
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows


class StepCDF:
    """Equation (1)'s Fhat, made monotone, at the distinct responses of some weighted `rows`."""

    def __init__(self, rows: WeightedRows) -> None:
        inside, b = rows.weights()
        y = rows.cell.y[inside]
        last = run_starts(y)[1:] - 1
        self.rows, self.count = rows, len(y)
        self.values = y[last]
        self.cdf = monotone(np.cumsum(b[0])[last])

    def invert(self, levels: Floats) -> Floats:
        """Return the least values at which it reaches these levels."""
        return self.values[np.searchsorted(self.cdf[:-1], levels)]

    def at_quantiles(self, levels: Floats) -> Linearised:
        """Return Fhat at its own quantiles, for a covariance to measure."""
        # An indicator that every row met would have no residuals.
        limits = np.minimum(self.invert(levels), np.nextafter(self.values[-1], -np.inf))
        return weighted_means(self.rows, Below(limits, levels))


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
    rounding : float
        The step that y is rounded to, where e does not show it.
    """

    distribution: ConditionalDistribution
    cell: Cell
    at: Floats
    hx: Floats
    smoother: Smoother
    transform: LocationScale = field(default_factory=LocationScale)
    bounds: Bounds = (-np.inf, np.inf)
    rounding: float = 0.0

    @cached_property
    def rows(self) -> WeightedRows:
        """The rows, as the RBC fit weights them."""
        return WeightedRows.at(self.cell, self.smoother, self.at, self.hx, (self.smoother.q_rbc,))

    def to_y(self, e: Floats) -> Floats:
        """Return the responses that have these residuals."""
        return self.transform.to_y(e).clip(*self.bounds)

    def cdf(self) -> StepCDF | None:
        """Return the RBC fit's CDF; None if its window is too thin for an interval."""
        cdf = StepCDF(self.rows) if self.rows.step.ok[0] else None
        return cdf if cdf and cdf.count > WITHHELD_UP_TO else None


def quantile_table(
    function: QuantileFunction, levels: Floats, covariance: Covariance, alpha: float
) -> Floats:
    """Return quantiles and equation (10)'s limits, (3, levels); NaN where none can be bounded.

    The CDF is not smoothed in y, so it has no bias from that, and the interval needs no
    density estimate. A limit on a rounded value takes in all that rounds to it.
    """
    table = np.full((3, len(levels)), np.nan)
    table[0] = function.distribution.ppf(levels)
    cdf = function.cdf()
    if cdf is None:
        return table
    found = covariance.measure(cdf.at_quantiles(levels), full=False)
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
    table[1:] = np.where(((ends > 0) & (ends < 1)).all(axis=0), limits, np.nan)
    return table
