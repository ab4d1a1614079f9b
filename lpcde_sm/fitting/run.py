"""Carry out a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpcde_sm import _validate
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.bandwidth.grid import default_grid
from lpcde_sm.bandwidth.pipeline import Pipeline, stacked
from lpcde_sm.bandwidth.rule import Rule, as_selector
from lpcde_sm.data.conditioning import conditioning_points
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.distribution.normalising import normalisers, on_grid
from lpcde_sm.fitting.arguments import refuse_too_large
from lpcde_sm.fitting.diagnostics import Finding, diagnose
from lpcde_sm.fitting.record import Fit, Layout, Options
from lpcde_sm.fitting.reuse import reused_bandwidths, reused_rule
from lpcde_sm.inference.estimates import Estimates, estimate
from lpcde_sm.smoothing.plan import same_window
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother

#: Beyond this many of a covariate's ranges outside it, a fit is not extrapolated.
_TOO_FAR = 1.0


@dataclass(frozen=True)
class Request:
    """The arguments that ``fit`` and ``select_bandwidth`` share; `bw` may be a `Layout`."""

    dataset: Dataset
    smoother: Smoother
    at: Any
    grid: Any
    n_grid: Any
    grid_spacing: Any
    bw: Any
    workers: Workers

    def lay_out(
        self, dataset: Dataset, clusters: Ints | None, cov_flag: str
    ) -> tuple[Layout, list[Finding]]:
        """Settle the points, the grid and the bandwidths, on the rows that the fit can use."""
        at, grid, bw, smoother = self.at, self.grid, self.bw, self.smoother
        n_grid = _validate.whole(self.n_grid, "n_grid", 1)
        spacing = _validate.one_of(self.grid_spacing, "grid_spacing", ("equal", "quantile"))
        if isinstance(bw, Layout):
            at, grid = bw.points.frame if at is None else at, bw.grid if grid is None else grid
        else:
            bw = as_selector(bw)
        grid = None if grid is None else _validate.vector(grid, "grid")
        points = conditioning_points(dataset, at)
        refuse_too_large(len(points), n_grid if grid is None else len(grid), cov_flag)
        sites = points.sites(dataset)
        grid = default_grid(sites, n_grid, spacing) if grid is None else grid
        if isinstance(bw, Layout):
            h = reused_bandwidths(bw, dataset, points, grid, clusters)
            rule, findings = reused_rule(bw, self.dataset, smoother, points, grid)
            profiles = np.resize(bw.profiles, (len(points), 3))
            return Layout(dataset, smoother, points, grid, h, profiles, rule), findings
        pipeline = Pipeline(bw, smoother, clusters, self.workers)
        choices = pipeline.at_sites(sites, grid)
        notes = tuple(dict.fromkeys(choice.note for choice in choices if choice.note))
        rule = Rule.of(pipeline, dataset.sample, notes)
        profiles = np.array([choice._profile or (np.nan,) * 3 for choice in choices])
        return Layout(dataset, smoother, points, grid, stacked(choices), profiles, rule), []

    def fit(self, dataset: Dataset, options: Options) -> Fit:
        """Estimate, normalise if asked, and say what the user should know."""
        covariance, cov_flag, workers = options.covariance, options.cov_flag, self.workers
        layout, findings = self.lay_out(dataset, covariance.clusters, cov_flag)
        estimates = estimate(layout.curves, self.smoother, covariance, cov_flag, workers)
        if layout.rule.floored or options.normalize:
            estimates = _with_plain_kernel(layout, estimates, options.normalize)
        if options.normalize:
            estimates = _scaled(estimates, _factors(layout, estimates, workers))
        too_far = (layout.overshoot() > _TOO_FAR).any(axis=1)
        estimates = _scaled(estimates, np.where(too_far, np.nan, 1.0))
        notes = diagnose(layout, options, estimates, findings)
        return Fit(layout, options, estimates, notes, workers)


def _scaled(estimates: Estimates, factors: Floats) -> Estimates:
    """Multiply each curve by its factor."""
    scale = np.repeat(factors, len(estimates.nobs_eff) // len(factors))
    se = estimates.se * np.where(scale > 0, scale, np.nan)
    return replace(estimates, value=estimates.value * scale, se=se)


def _with_plain_kernel(layout: Layout, estimates: Estimates, normalize: bool) -> Estimates:
    """Where step 2 cannot be trusted, give the value that a prediction would, and no error.

    A rule answers for its RBC fit. With the user's own bandwidths, only `normalize` asks for this,
    and only where the estimate itself is in doubt.
    """
    value, se, smoother = estimates.value.copy(), estimates.se.copy(), layout.smoother
    doubtful = ~estimates.trusted & layout.rule.floored
    for k, curve in enumerate(layout.curves):
        entries = k * len(curve.grid) + np.arange(len(curve.grid))
        for own in same_window(curve.hx) if smoother.mu < 2 else ():
            if normalize or doubtful[entries[own]].any():
                where = curve.at[None], curve.hx[own[:1]], curve.grid[own], curve.hy[own]
                found = on_grid(curve.cell, smoother, *where)
                plain = doubtful[entries[own]] | found.plain
                value[:, entries[own[plain]]], doubtful[entries[own]] = (
                    found.values[0, plain],
                    plain,
                )
    se[:, doubtful] = np.nan
    return replace(estimates, value=value, se=se)


def _factors(layout: Layout, estimates: Estimates, workers: Workers) -> Floats:
    """Return what normalises each curve."""
    rule = layout.for_new_points(estimates.nobs_eff, None, workers)
    h = np.array([rule.whole(k) for k in range(len(layout.curves))])
    profiles = rule.rounded(h[:, :3])
    tasks = [
        (curve.cell, layout.smoother, curve.at[None], hx[None], Profile(*profile))
        for curve, profile, hx in zip(layout.curves, profiles, h[:, 3:], strict=True)
    ]
    return np.concatenate(workers.map(normalisers, tasks, "Normalising"))
