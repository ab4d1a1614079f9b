"""An average's quantile function."""

from dataclasses import replace

from lpcde_sm._parallel import ONE_WORKER
from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.grid import N_GRID, default_grid
from lpcde_sm.bandwidth.pipeline import Pipeline
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.distribution.discrete import single
from lpcde_sm.distribution.mixtures import UNBOUNDED, Mixtures
from lpcde_sm.distribution.proper import distribution
from lpcde_sm.distribution.quantiles import QuantileFunction
from lpcde_sm.fitting.record import Fit


def quantile_function(fit: Fit, k: int, b: Floats) -> QuantileFunction | None:
    """Return that of curve `k`, whose rows have the weights `b`; None if they have no CDF."""
    layout = fit.layout
    curve = layout.curves[k]
    profile = layout.profile(k)
    cell = curve.cell
    eval_point = layout.rows.eval_points[k]
    if layout.rule.built_in and not layout.smoother.is_density:
        density = replace(layout.smoother.targeting(1), q=0, q_rbc=0)
        pipeline = Pipeline(PlugIn(), density, None, ONE_WORKER)
        grid = default_grid([eval_point], N_GRID, "equal")
        profile = pipeline.at_points([eval_point], grid)[0].profile
    law = distribution(cell, cell.y, b, float(cell.each(b) @ b), profile, fit.options.legacy)
    if law is None:
        return None
    return QuantileFunction(
        single(Mixtures.one(law)),
        cell,
        curve.at,
        curve.hx[0],
        layout.smoother,
        stated=layout.dataset.recipe.support or UNBOUNDED,
        legacy=fit.options.legacy,
    )
