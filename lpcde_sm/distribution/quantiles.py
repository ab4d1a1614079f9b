"""Intervals for conditional quantiles, by inverting the bias-corrected CDF of step 1."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from lpcde_sm._typing import Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.inference.covariances import Covariance, Scores
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.covariate_step import CovariateStep

#: A sum of spacings can fall this far short of the row that it stands for, relatively.
_ROUNDING = 1e-14


class StepCDF:
    """Equation (1)'s Fhat at its own quantiles, as a covariance sees it. `levels` is (k,)."""

    def __init__(self, cell: Cell, step: CovariateStep, levels: Floats) -> None:
        self.cell, self.step, self.levels = cell, step, levels
        self.part = step.regressors(cell)
        self.y, self.b = cell.y[self.part.rows], step.row_weights(self.part)[0]
        # The variance of an indicator is known from its level.
        self.pooled = (levels * (1 - levels) * (self.b @ self.b))[None]

    def invert(self, levels: Floats) -> Floats:
        """Invert Fhat, which need not be monotone, by rearranging its steps."""
        y, cdf = self.y, np.cumsum(self.b)[:-1]
        rising = np.argsort(cdf, kind="stable")
        length = np.append(0, np.cumsum(np.diff(y)[rising]))
        return np.minimum(y[0] + length[np.searchsorted(cdf[rising], levels)], y[-1])

    def scores(self, method: int, leave_out: bool) -> Iterator[Scores]:
        """Yield equation (4)'s first term, with A = 1(y <= quantile); shape (k, rows)."""
        step, cell, y = self.step, self.cell, self.y
        # An indicator that every row met would have no residuals.
        nudged = self.invert(self.levels) + _ROUNDING * np.abs(y).max()
        limits = np.minimum(nudged, np.nextafter(y[-1], -np.inf))
        products = np.cumsum(np.pad(self.part.basis * self.part.weight, [(0, 0), (1, 0)]), axis=1)
        beta = step.regress(products[:, np.searchsorted(y, limits, "right")].T)[method]
        for span in (slice(start, start + CHUNK) for start in range(0, len(cell), CHUNK)):
            part = step.regressors(cell, span)
            b = step.row_weights(part) * (step.inflation(part) if leave_out else 1)
            below = cell.y[span][part.rows] <= limits[:, None]
            if part.rows.size:
                values = b[method] * step.residuals(part, below, beta)
                yield Scores(np.arange(len(limits)), cell.ids[span][part.rows], values)


def quantile_intervals(cdf: StepCDF, covariance: Covariance, alpha: float) -> Floats:
    """Return equation (10)'s limits, shape (2, levels); NaN where the data cannot bound one.

    The CDF is not smoothed in y, so it has no bias from that, and the interval needs no
    density estimate.
    """
    if not cdf.step.ok[0] or len(cdf.y) <= WITHHELD_UP_TO:
        return np.full((2, len(cdf.levels)), np.nan)
    half = ndtri(1 - alpha / 2) * np.sqrt(covariance.measure(cdf, full=False).values[0])
    ends = cdf.levels + np.array([-half, half])
    return np.where(((ends > 0) & (ends < 1)).all(axis=0), cdf.invert(ends), np.nan)
