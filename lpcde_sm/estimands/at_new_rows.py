"""The rows that stand for each of some new points, and their quantiles."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.new_rows import Points
from lpcde_sm.estimands.responses import Responses, StepCDF
from lpcde_sm.prediction.distributions.mixtures import UNBOUNDED
from lpcde_sm.prediction.placement import Doubt
from lpcde_sm.prediction.predictor import Predictor
from lpcde_sm.weights.curve_rows import KernelRows


def responses_at(predictor: Predictor, points: Points) -> tuple[list[Responses | None], Ints]:
    """Return the rows that stand for each new one; None where there is no distribution.

    With covariates its quantiles are the prediction's, and without any the rows' own.
    """
    laws, doubts = predictor.distributions(points)
    placed = predictor.place(points)
    smoother, alignment = predictor.rule.smoother.targeting(1), predictor.alignment
    found: list[Responses | None] = [None] * len(points)
    for key, cell, members in placed.cells:
        bandwidths = predictor.rule(key, cell, placed.x[members], None, 1)[:, 3:]
        for k, hx in zip(members.tolist(), bandwidths, strict=True):
            if doubts[k] >= Doubt.NO_CELL:
                continue
            rows = KernelRows(
                placed.cell_at(cell, k), smoother, placed.x[k], (hx, hx / smoother.rho[1])
            )
            predicted = laws[k].ppf if hx.size else None
            one = Responses(
                rows, predictor.covariance, cell.support, predictor.dataset.extent, hx, predicted
            )
            if alignment and placed.aligned:
                transform = placed.aligned.transform.of(k)
                bounds = alignment.bounds or UNBOUNDED
                one = replace(one, transform=transform, bounds=bounds, rounding=alignment.rounding)
            found[k] = one
    return found, doubts


def quantiles_at(predictor: Predictor, points: Points, levels: Floats) -> tuple[Floats, Ints]:
    """Return the quantiles of `responses_at`, for many rows at once; shape (rows, levels)."""
    laws, doubts = predictor.distributions(points)
    found = laws.ppf(levels[:, None]).T
    if len(predictor.rule.curves[0].at):
        return found, doubts
    placed = predictor.place(points)
    for _, cell, rows in placed.cells:
        weights = np.ones(len(cell)) if cell.weights is None else cell.weights
        own = StepCDF(cell.y, weights / weights.sum()).invert(levels)[:, None]
        if predictor.alignment and placed.aligned:
            own = (
                placed.aligned.transform.of(rows)
                .to_y(own)
                .clip(*predictor.alignment.bounds or UNBOUNDED)
            )
        found[rows] = own.T
    return found, doubts
