"""An average's proper distribution."""

from dataclasses import replace

from lpcde_sm._base.workers import ONE_WORKER
from lpcde_sm.bandwidth.default_grid import N_GRID, default_grid
from lpcde_sm.bandwidth.pipeline import Pipeline
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.fitting.record import Fit
from lpcde_sm.prediction.distributions.piecewise import Piecewise
from lpcde_sm.prediction.distributions.proper import distribution


def average_distribution(fit: Fit, k: int) -> Piecewise | None:
    """Return that of curve `k`; None if its rows have no CDF."""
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
    rows = layout.rows_of(k, curve).weighted(0)
    return rows and distribution(cell, rows.y, rows.b, float(rows.b2.sum()), profile)
