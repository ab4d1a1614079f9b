"""Carry out a fit: from the rows of its curves to their estimates."""

from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import Finding
from lpcde_sm._base.workers import Workers
from lpcde_sm.bandwidth.base import BandwidthSelector
from lpcde_sm.bandwidth.bw_argument import BandwidthRule
from lpcde_sm.bandwidth.default_grid import default_grid
from lpcde_sm.bandwidth.floors import no_window
from lpcde_sm.bandwidth.pipeline import Pipeline, stacked
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.fitting.arguments import refuse_too_large
from lpcde_sm.fitting.curves_from_rows import numbers_by_itself
from lpcde_sm.fitting.record import Fit, Layout, Options
from lpcde_sm.fitting.reused_bandwidths import reused_bandwidths, reused_rule
from lpcde_sm.inference.curve_numbers import CurveNumbers, fit_curves
from lpcde_sm.prediction.batches import normalisers
from lpcde_sm.smoothing.windows import Profile
from lpcde_sm.weights.fit_rows import FitRows

_NO_WINDOW_IN_Y = "A discrete response is not smoothed, so the bandwidth given for it is not used."
_SELECTED_AGAIN = (
    "The windows in `bw` held too few clusters, so its rule was run again with the clusters known."
)


@dataclass(frozen=True)
class Request:
    """What a conditional fit, an aligned one and an average all ask for, of their own rows.

    Attributes
    ----------
    dataset : Dataset
        The model's, before a covariance leaves any row out.
    grid : ndarray or None
    n_grid, grid_spacing
        Those of the default grid.
    bw : BandwidthSelector or Layout
        A layout is what ``select_bandwidth`` chose.
    workers : Workers
    """

    dataset: Dataset
    grid: Floats | None
    n_grid: int
    grid_spacing: str
    bw: BandwidthSelector | Layout
    workers: Workers

    @property
    def selected(self) -> Layout | None:
        """What ``select_bandwidth`` chose, if `bw` is that."""
        return self.bw if isinstance(self.bw, Layout) else None

    @property
    def built_in(self) -> bool:
        """Whether the bandwidths come from one of our own rules."""
        return self.bw.rule.built_in if isinstance(self.bw, Layout) else self.bw._traits().built_in

    def _grid(self, rows: FitRows, cov_flag: str) -> tuple[Floats, bool]:
        """Return the grid, and whether it is the default one."""
        grid = self.grid
        is_default = self.grid is None
        if is_default and self.selected:
            grid, is_default = self.selected.grid, self.selected.grid_is_default
        refuse_too_large(len(rows.points), self.n_grid if grid is None else len(grid), cov_flag)
        if grid is None:
            grid = default_grid(rows.eval_points, self.n_grid, self.grid_spacing)
        return grid, is_default

    def lay_out(
        self, rows: FitRows, clusters: Clustering | None, cov_flag: str
    ) -> tuple[Layout, list[Finding]]:
        """Settle the grid and the bandwidths; say so if those were selected for another fit."""
        grid, is_default = self._grid(rows, cov_flag)
        grids = np.tile(grid, (len(rows.points), 1))
        bw = self.bw
        findings: list[Finding] = []
        if isinstance(bw, Layout):
            h = reused_bandwidths(bw, rows, grid, clusters)
            rule, findings = reused_rule(bw, self.dataset, rows, grid)
            if findings or rule.selector is None or (h == bw.bandwidths).all():
                profiles = np.resize(bw.profiles, (len(rows.points), 3))
                return Layout(rows, grids, h, profiles, rule, is_default, clusters), findings
            bw = rule.selector
            findings = [(_SELECTED_AGAIN, None)]
        pipeline = Pipeline(bw, rows.smoother, clusters, self.workers)
        choices = pipeline.at_points(rows.eval_points, grid)
        notes = tuple(dict.fromkeys(choice.note for choice in choices if choice.note))
        h = stacked(choices)
        cell = rows.eval_points[0][0]
        if cell.support.by_value(rows.smoother.mu) and not self.built_in:
            h[..., 0] = no_window(cell)
            notes += (_NO_WINDOW_IN_Y,)
        rule = BandwidthRule.of(pipeline, rows.sample, notes)
        profiles = np.array([choice._profile or (np.nan,) * 3 for choice in choices])
        return Layout(rows, grids, h, profiles, rule, is_default, clusters), findings

    def fit(self, rows: FitRows, options: Options) -> tuple[Fit, list[Finding]]:
        """Lay the curves out, and estimate them. The fit has no notes yet."""
        layout, findings = self.lay_out(rows, options.covariance.clusters, options.cov_flag)
        estimates = finished_estimates(layout, options, self.workers)
        return Fit(layout, options, estimates, (), self.workers), findings


def finished_estimates(layout: Layout, options: Options, workers: Workers) -> CurveNumbers:
    """Estimate a layout's curves, and normalise them if asked."""
    covariance, cov_flag = options.covariance, options.cov_flag
    if layout.rows.by_moments:
        estimates = fit_curves(layout.curves, layout.smoother, covariance, cov_flag, workers)
    else:
        estimates = numbers_by_itself(layout, options)
    if options.interval == "wald":
        estimates = replace(estimates, implied=None)
    if options.normalize:
        estimates = _scaled(estimates, _factors(layout, estimates, workers))
    return _scaled(estimates, np.where(layout.too_far(), np.nan, 1.0))


def _scaled(estimates: CurveNumbers, factors: Floats) -> CurveNumbers:
    """Multiply each curve by its factor."""
    scale = np.repeat(factors, len(estimates.nobs_eff) // len(factors))
    se = estimates.se * np.where(scale > 0, scale, np.nan)
    implied = estimates.implied
    if implied is not None:  # The ceilings are in the curves' units.
        implied = implied * np.array([np.ones(len(scale)), scale])
    return replace(estimates, value=estimates.value * scale, se=se, implied=implied)


def _factors(layout: Layout, estimates: CurveNumbers, workers: Workers) -> Floats:
    """Return what normalises each curve."""
    rule = layout.for_new_points(estimates.nobs_eff, None, workers)
    h = np.array([rule.whole(k) for k in range(len(layout.curves))])
    profiles = h[:, :3] if layout.rows.alignment else rule.rounded(h[:, :3])
    tasks = [
        (curve.cell, layout.smoother, curve.at[None], hx[None], Profile(*profile))
        for curve, profile, hx in zip(layout.curves, profiles, h[:, 3:], strict=True)
    ]
    return np.concatenate(workers.map(normalisers, tasks, "Normalising"))
