"""Intervals for conditional quantiles, by inverting the bias-corrected CDF of step 1."""

import numpy as np
from scipy.special import ndtri

from lpcde_sm._typing import Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.inference.estimates import WITHHELD_UP_TO, cluster_factor
from lpcde_sm.smoothing.covariate_step import fit_covariates
from lpcde_sm.smoothing.smoother import Smoother


def _invert(y: Floats, cdf: Floats, levels: Floats) -> Floats:
    """Invert a step function that need not be monotone, by rearranging its steps."""
    order = np.argsort(cdf[:-1], kind="stable")
    length = np.append(0, np.cumsum(np.diff(y)[order]))
    return np.minimum(y[0] + length[np.searchsorted(cdf[:-1][order], levels)], y[-1])


def quantile_intervals(
    cell: Cell,
    smoother: Smoother,
    at: Floats,
    hx: Floats,
    levels: Floats,
    alpha: float,
    cov_type: str,
) -> Floats:
    """Return lower and upper limits, shape (2, levels); NaN where the data cannot bound one.

    The CDF is not smoothed in y, so it has no bias from that, and the interval needs no
    density estimate.
    """
    step = fit_covariates(cell, smoother.weighting(at[None], hx[None]), (smoother.q_rbc,))
    part = step.regressors(cell)
    if not step.ok[0] or len(part.rows) <= WITHHELD_UP_TO:
        return np.full((2, len(levels)), np.nan)
    y, b = cell.y[part.rows], step.row_weights(part)[0]
    cdf = np.cumsum(b)
    variance = levels * (1 - levels) * (b @ b)
    if cov_type != "plugin":
        projection = step.inverse[0] @ (part.basis * part.weight)
        leave_out = b * step.inflation(part)[0]
        groups = (
            None
            if cell.groups is None
            else np.unique(cell.groups[part.rows], return_inverse=True)[1]
        )
        for k, quantile in enumerate(_invert(y, cdf, levels)):
            below = y <= quantile if quantile < y[-1] else y < quantile
            scores = leave_out * (below - (projection @ below) @ part.basis)
            if groups is not None:
                scores = np.bincount(groups, scores) * np.sqrt(cluster_factor(groups.max() + 1))
            variance[k] = scores @ scores
    ends = levels + np.array([[-1], [1]]) * ndtri(1 - alpha / 2) * np.sqrt(variance)
    bounded = ((ends > 0) & (ends < 1)).all(axis=0)
    return np.where(bounded, _invert(y, cdf, ends), np.nan)
