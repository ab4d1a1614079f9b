"""Intervals for conditional quantiles, by inverting the bias-corrected CDF of step 1."""

from collections.abc import Iterator

import numpy as np

from lpcde_sm._typing import Bools, Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts
from lpcde_sm.distribution.proper import monotone
from lpcde_sm.inference.covariances import Covariance, RowScores, Scores
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.inference.student import critical_value
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.covariate_step import CovariateStep

#: An estimate is contradicted if it is off by this many standard errors and this much probability.
_PLAIN, _LARGE = 3, 0.05


class StepCDF:
    """Equation (1)'s Fhat at its own quantiles, as a covariance sees it. `levels` is (k,)."""

    def __init__(self, cell: Cell, step: CovariateStep, levels: Floats) -> None:
        self.cell, self.step, self.levels = cell, step, levels
        self.part = step.regressors(cell)
        self.y, self.b = cell.y[self.part.rows], step.row_weights(self.part)[0]
        last = run_starts(self.y)[1:] - 1
        self.values, self.cdf = self.y[last], monotone(np.cumsum(self.b)[last])
        # The variance of an indicator is known from its level.
        self.pooled = (levels * (1 - levels) * (self.part.each(self.b) @ self.b))[None]

    def invert(self, levels: Floats) -> Floats:
        """Return the least values at which Fhat, made monotone, reaches these levels."""
        return self.values[np.searchsorted(self.cdf[:-1], levels)]

    def scores(self, method: int, covariance: Covariance) -> RowScores:
        """Return equation (4)'s first term, with A = 1(y <= quantile); shape (k, rows)."""
        step, part, y = self.step, self.part, self.y
        # An indicator that every row met would have no residuals.
        limits = np.minimum(self.invert(self.levels), np.nextafter(y[-1], -np.inf))
        products = np.cumsum(np.pad(part.basis * part.weight, [(0, 0), (1, 0)]), axis=1)
        beta = step.regress(products[:, np.searchsorted(y, limits, "right")].T)[method]
        b, ids = covariance.left_out(self.cell, step, method), self.cell.ids[part.rows]
        if b is None:
            b = self.b * (step.inflation(part)[method] if covariance.leave_out else 1)

        def stream(keep: Bools | None) -> Iterator[Scores]:
            kept = np.arange(len(y)) if keep is None else np.flatnonzero(keep[ids])
            for rows in np.split(kept, range(CHUNK, len(kept), CHUNK)):
                residuals = step.residuals(part.of(rows), y[rows] <= limits[:, None], beta)
                yield Scores(np.arange(len(limits)), ids[rows], b[rows] * residuals)

        return stream


def quantile_intervals(
    cell: Cell,
    step: CovariateStep,
    levels: Floats,
    estimates: Floats,
    covariance: Covariance,
    alpha: float,
) -> tuple[Floats, bool]:
    """Return equation (10)'s limits, shape (2, levels); NaN where the data cannot bound one.

    The CDF is not smoothed in y, so it has no bias from that, and the interval needs no
    density estimate. A limit on a rounded value takes in all that rounds to it. Also returned is
    whether this CDF plainly contradicts any of the `estimates`.
    """
    support, blank = cell.support, np.full((2, len(levels)), np.nan)
    cdf = StepCDF(cell, step, levels) if step.ok[0] else None
    if cdf is None or len(cdf.y) <= WITHHELD_UP_TO:
        return blank, False
    found, sides = covariance.measure(cdf, full=False), np.array([[-1], [1]])
    se, z = np.sqrt(found.values[0]), critical_value(alpha, found.dof[0])
    ends, widest = (levels + sides * h for h in (z * se, _PLAIN * se + _LARGE))
    low, high = cdf.invert(widest) + sides * support.step
    disputed = ((estimates < low) & (widest[0] > 0) | (estimates > high) & (widest[1] < 1)).any()
    limits = cdf.invert(ends)
    if not support.discrete:
        wider = (limits + sides * support.step / 2).clip(*support.edges)
        exact = np.isin(limits, [*support.atoms, *support.heaps]) | support.excludes(limits)
        limits = np.where(exact, limits, wider)
    return np.where(((ends > 0) & (ends < 1)).all(axis=0), limits, blank), bool(disputed)
