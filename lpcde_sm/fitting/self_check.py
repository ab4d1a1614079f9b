"""Whether a rule's window in x leaves a bias that the intervals do not allow for."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.bandwidth.floors import too_few_rows
from lpcde_sm.data.sorting import PROBE, subsample
from lpcde_sm.fitting.record import Layout
from lpcde_sm.smoothing.covariate_step import NormalEquations
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother

#: A bias of this many standard errors takes a 95% interval's coverage to 91%.
_TOLERATED = 0.6
#: Where the CDF is checked, in standard deviations from its centre.
_POINTS = np.linspace(-1.5, 1.5, 7)
#: The curves checked, evenly chosen; more would add time and say the same.
_MOST_CURVES = 12
#: From this many continuous covariates on, they are why a window is wide.
_MANY_COVARIATES = 3
#: Keeps an exact line from dividing by zero.
_LEAST_SD = 1e-6


def leftover_bias(curve: Curve, smoother: Smoother, clusters: Ints | None) -> float:
    """Return equation (15): the RBC fit's greatest bias from x, in standard errors.

    The window's rows are described by a Gaussian line, on the normal scores of their responses,
    and step 1's actual weights are applied to that. It is large when y moves, across the window,
    by more than its own spread.
    """
    cell, hx, smoother = curve.cell, np.median(curve.hx, axis=0), smoother.targeting(0)
    inside = rows_within(cell.x, curve.at - hx, curve.at + hx)
    rows, weighting = subsample(inside, PROBE), smoother.weighting(curve.at[None], hx[None])
    weights = None if cell.weights is None else cell.weights[rows]
    part = weighting.evaluate(cell.x[:, rows], weights, smoother.q_rbc)
    equations = NormalEquations(weighting, (1, smoother.q_rbc))
    equations.add(part)
    step, weight = equations.solve(), part.weight[0]
    if not step.ok.all():
        return 0.0
    z = ndtri((rankdata(cell.y[rows[part.rows]]) - 0.5) / len(part.rows))
    beta = step.regress((z * weight @ part.basis.T)[None])[0]
    residuals = step.residuals(part, z, beta)[0]
    sd = np.sqrt(np.average((residuals * step.inflation(part)[0]) ** 2, weights=weight))
    shift: Floats = (z - residuals - beta[0, 0]) / max(sd, _LEAST_SD)
    b, cdf = step.row_weights(part)[1], ndtr(_POINTS)
    bias = ndtr(_POINTS[:, None] - shift) @ b - cdf
    # A cluster may hold no more than one row's worth of information.
    units = len(inside) if clusters is None else len(np.unique(clusters[cell.ids[inside]]))
    return float(np.max(np.abs(bias) / np.sqrt(cdf * (1 - cdf) * (b @ b) * len(rows) / units)))


def check(layout: Layout, clusters: Ints | None) -> Iterator[str]:
    """Yield a note on the first curve that should not be trusted, with its cause and remedy."""
    smoother, variables = layout.smoother, layout.dataset.variables
    name, d = variables.response.name, len(variables.covariates)
    for k in subsample(np.arange(len(layout.curves)), _MOST_CURVES).tolist():
        curve, where = layout.curves[k], layout.point_labels[k]
        if too_few_rows(curve.cell, smoother.q_rbc):
            whose = "match the levels" if variables.factors else "are there"
            remedy = (
                "Merge levels, or drop a covariate" if variables.factors else "Drop a covariate"
            )
            yield (
                f"Only {len(curve.cell)} rows {whose} at {where}, too few to fit {d} continuous "
                f"covariate{'s' * (d != 1)}, so the results there are unreliable. {remedy}."
            )
            return
        if d and not any(smoother.nu) and leftover_bias(curve, smoother, clusters) > _TOLERATED:
            cause = (
                f"with {d} continuous covariates, a window that holds enough rows is too wide. "
                "Drop some, or combine them into one index"
                if d >= _MANY_COVARIATES
                else f"{name!r} follows the covariates so closely that it moves, across a window "
                "that holds enough rows, by more than its own spread. Fit its difference from a "
                "trend instead"
            )
            fault = "the curve is too flat, and its intervals do not allow for that"
            yield f"At {where} {fault}: {cause}."
            return
