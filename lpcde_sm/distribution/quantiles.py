"""Intervals for conditional quantiles, by inverting the bias-corrected CDF of step 1."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lpcde_sm._typing import Bools, Bounds, Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts
from lpcde_sm.data.stage import Frame
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.proper import monotone
from lpcde_sm.inference.covariances import Covariance, RowScores, Scores
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.inference.population import PopulationScores, population_of
from lpcde_sm.inference.student import critical_value
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.covariate_step import CovariateStep, fit_covariates
from lpcde_sm.smoothing.smoother import Smoother

#: An estimate is contradicted if it is off by this many standard errors and this much probability.
_PLAIN, _LARGE = 3, 0.05


class StepCDF:
    """Equation (1)'s Fhat at its own quantiles, as a covariance sees it. `levels` is (k,)."""

    def __init__(self, cell: Cell, step: CovariateStep, levels: Floats) -> None:
        self.cell, self.step, self.levels = cell, step, levels
        self.entries = np.arange(len(levels))
        self.part = step.regressors(cell)
        self.y, self.b = cell.y[self.part.rows], step.row_weights(self.part)[0]
        last = run_starts(self.y)[1:] - 1
        self.values, self.cdf = self.y[last], monotone(np.cumsum(self.b)[last])
        self.noise = float(self.part.each(self.b) @ self.b)
        # The variance of an indicator is known from its level.
        self.pooled = (levels * (1 - levels) * self.noise)[None]

    def invert(self, levels: Floats) -> Floats:
        """Return the least values at which Fhat, made monotone, reaches these levels."""
        return self.values[np.searchsorted(self.cdf[:-1], levels)]

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        """The quantiles (k,), and the coefficients (k, terms) of A = 1(y <= quantile)."""
        part, y = self.part, self.y
        # An indicator that every row met would have no residuals.
        limits = np.minimum(self.invert(self.levels), np.nextafter(y[-1], -np.inf))
        products = np.cumsum(np.pad(part.basis * part.weight, [(0, 0), (1, 0)]), axis=1)
        return limits, self.step.regress(products[:, np.searchsorted(y, limits, "right")].T)[0]

    def plug_in(self) -> Floats:
        """Return the plug-in variance. An average's is its residuals' and its population's."""
        population = population_of(self.cell)
        if population is None:
            return self.pooled
        (limits, beta), part = self._regression, self.part
        squares = self.step.residuals(part, self.y <= limits[:, None], beta) ** 2
        pooled = squares @ (part.weight * self.step.inflation(part))[0] / self.step.total_weight
        return (self.noise * pooled + PopulationScores(self.cell, population, beta).variance())[
            None
        ]

    def scores(self, method: int, covariance: Covariance, with_terms: bool = False) -> RowScores:
        """Return equation (4)'s first term, with A = 1(y <= quantile); shape (k, rows)."""
        step, part, y, (limits, beta) = self.step, self.part, self.y, self._regression
        b, ids = covariance.left_out(self.cell, step, method), self.cell.ids[part.rows]
        if b is None:
            b = self.b * (step.inflation(part)[method] if covariance.leave_out else 1)

        def stream(keep: Bools | None) -> Iterator[Scores]:
            kept = np.arange(len(y)) if keep is None else np.flatnonzero(keep[ids])
            for rows in np.split(kept, range(CHUNK, len(kept), CHUNK)):
                residuals = step.residuals(part.of(rows), y[rows] <= limits[:, None], beta)
                yield Scores(self.entries, ids[rows], b[rows] * residuals)

        if population := population_of(self.cell):
            others = PopulationScores(self.cell, population, beta)
            return partial(others.added, stream, self.entries, False)
        return stream


@dataclass(frozen=True)
class Side:
    """What one curve's quantiles rest on. The cell's responses are e, which `frame` takes to y.

    Attributes
    ----------
    distribution : ConditionalDistribution
        That of y, which gives the estimates.
    cell : Cell
    at, hx : ndarray, shape (d,)
        The conditioning point, and its bandwidths.
    smoother : Smoother
    frame : Frame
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
    frame: Frame = field(default_factory=Frame)
    bounds: Bounds = (-np.inf, np.inf)
    rounding: float = 0.0

    @cached_property
    def step(self) -> CovariateStep:
        """The RBC fit."""
        weighting = self.smoother.weighting_for(self.cell, self.at, self.hx)
        return fit_covariates(self.cell, weighting, (self.smoother.q_rbc,))

    def to_y(self, e: Floats) -> Floats:
        """Return the responses that have these residuals."""
        return self.frame.to_y(e).clip(*self.bounds)

    def cdf(self, levels: Floats) -> StepCDF | None:
        """Return the RBC fit's CDF; None if its window is too thin for an interval."""
        cdf = StepCDF(self.cell, self.step, levels) if self.step.ok[0] else None
        return cdf if cdf and len(cdf.y) > WITHHELD_UP_TO else None


def quantile_table(
    side: Side, levels: Floats, covariance: Covariance, alpha: float
) -> tuple[Floats, bool]:
    """Return quantiles and equation (10)'s limits, (3, levels); NaN where none can be bounded.

    The CDF is not smoothed in y, so it has no bias from that, and the interval needs no
    density estimate. A limit on a rounded value takes in all that rounds to it. Also returned is
    whether this CDF plainly contradicts any of the estimates.
    """
    support, cdf, values = side.cell.support, side.cdf(levels), side.distribution.ppf(levels)
    if cdf is None:
        return np.vstack([values, np.full((2, len(levels)), np.nan)]), False
    found, signs = covariance.measure(cdf, full=False), np.array([[-1], [1]])
    se, z = np.sqrt(found.values[0]), critical_value(alpha, found.dof[0])
    ends, widest = (levels + signs * h for h in (z * se, _PLAIN * se + _LARGE))
    (low, high), e = cdf.invert(widest) + signs * support.step, side.frame.to_e(values)
    disputed = ((e < low) & (widest[0] > 0) | (e > high) & (widest[1] < 1)).any()
    limits = cdf.invert(ends)
    if not support.discrete:
        wider = (limits + signs * support.step / 2).clip(*support.edges)
        exact = np.isin(limits, [*support.atoms, *support.heaps]) | support.excludes(limits)
        limits = np.where(exact, limits, wider)
    limits = side.to_y(limits)
    wider = (limits + signs * side.rounding / 2).clip(*side.bounds)
    limits = np.where(np.isin(limits, side.bounds), limits, wider)
    limits = np.where(((ends > 0) & (ends < 1)).all(axis=0), limits, np.nan)
    return np.vstack([values, limits]), bool(disputed)
