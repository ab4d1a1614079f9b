"""Carry out a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, Finding
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats
from lpcde_sm.alignment.aligned import Alignment
from lpcde_sm.alignment.choice import align
from lpcde_sm.bandwidth.grid import default_grid
from lpcde_sm.bandwidth.pipeline import Pipeline, stacked
from lpcde_sm.bandwidth.rule import Rule, as_selector
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.conditioning import conditioning_points
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.sample import Site
from lpcde_sm.distribution.normalising import normalisers, on_grid
from lpcde_sm.fitting.arguments import refuse_too_large
from lpcde_sm.fitting.diagnostics import diagnose
from lpcde_sm.fitting.record import Fit, Layout, Options, sites_of
from lpcde_sm.fitting.reuse import reused_bandwidths, reused_rule
from lpcde_sm.inference.estimates import Estimates, estimate
from lpcde_sm.smoothing.plan import same_window
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother

_SELECTED_AGAIN = (
    "The windows in `bw` held too few clusters, so its rule was run again with the clusters known."
)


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
    align: Any
    workers: Workers

    def _alignment(self, dataset: Dataset, clusters: Clustering | None) -> Alignment | None:
        """Read the argument `align`, and fit the first stage if there is to be one."""
        wanted, controls = self.align, bool(len(dataset.w))
        if wanted is None and isinstance(self.bw, Layout) and self.bw.alignment:
            if self.bw.dataset is dataset:
                return self.bw.alignment
            wanted = True
        regressor = wanted if hasattr(wanted, "fit") and hasattr(wanted, "predict") else None
        if isinstance(wanted, type) or not (
            regressor is not None or isinstance(wanted, bool | np.bool_ | None)
        ):
            raise ArgumentError(
                f"`align` must be True, False or a scikit-learn regressor, not {wanted!r}."
            )
        off = regressor is None and not (controls if wanted is None else wanted)
        if off and controls:
            raise ArgumentError(
                "`controls` act through the alignment, so `align`=False would ignore them. Leave "
                "`align` out, or move them into the formula."
            )
        if not (off or controls) and any(self.smoother.nu):
            raise ArgumentError(
                "Without `controls`, `align` would remove the very change in x that `nu` asks "
                "for. Leave `align` out."
            )
        return None if off or not dataset.variables.columns else align(dataset, regressor, clusters)

    def lay_out(
        self, dataset: Dataset, clusters: Clustering | None, cov_flag: str
    ) -> tuple[Layout, list[Finding]]:
        """Settle the points, the grid and the bandwidths, on the rows that the fit can use."""
        at, grid, bw, smoother = self.at, self.grid, self.bw, self.smoother
        n_grid = _validate.whole(self.n_grid, "n_grid", 1)
        spacing = _validate.one_of(self.grid_spacing, "grid_spacing", ("equal", "quantile"))
        default = grid is None and (bw.grid_is_default if isinstance(bw, Layout) else True)
        if isinstance(bw, Layout):
            at, grid = bw.points.frame if at is None else at, bw.grid if grid is None else grid
        else:
            bw = as_selector(bw)
        grid = None if grid is None else _validate.vector(grid, "grid")
        points = conditioning_points(dataset, at)
        refuse_too_large(len(points), n_grid if grid is None else len(grid), cov_flag)
        alignment = self._alignment(dataset, clusters)
        if alignment and alignment.index:
            smoother = replace(smoother, nu=(*smoother.nu, 0))
        sites = sites_of(dataset, alignment, points, smoother)
        grid = default_grid(sites, n_grid, spacing) if grid is None else grid
        findings: list[Finding] = []
        if isinstance(bw, Layout):
            h = reused_bandwidths(bw, dataset, points, sites, grid, clusters)
            rule, findings = reused_rule(bw, self.dataset, smoother, points, grid, alignment)
            if findings or rule.selector is None or (h == bw.bandwidths).all():
                profiles = np.resize(bw.profiles, (len(points), 3))
                return _laid_out(
                    sites, dataset, smoother, points, grid, h, profiles, rule, alignment, default
                ), findings
            bw, findings = rule.selector, [(_SELECTED_AGAIN, None)]
        pipeline = Pipeline(bw, smoother, clusters, self.workers)
        choices = pipeline.at_sites(sites, grid)
        notes = tuple(dict.fromkeys(choice.note for choice in choices if choice.note))
        rule = Rule.of(pipeline, (alignment or dataset).sample, notes)
        profiles = np.array([choice._profile or (np.nan,) * 3 for choice in choices])
        return _laid_out(
            sites,
            dataset,
            smoother,
            points,
            grid,
            stacked(choices),
            profiles,
            rule,
            alignment,
            default,
        ), findings

    def fit(self, dataset: Dataset, options: Options, known: list[Finding]) -> Fit:
        """Estimate, normalise if asked, and say what the user should know."""
        layout, findings = self.lay_out(dataset, options.covariance.clusters, options.cov_flag)
        estimates = finished_estimates(layout, options, self.workers)
        notes = diagnose(layout, options, estimates, known + findings)
        return Fit(layout, options, estimates, notes, self.workers)


def finished_estimates(layout: Layout, options: Options, workers: Workers) -> Estimates:
    """Estimate a layout's curves, and normalise them if asked."""
    covariance, cov_flag = options.covariance, options.cov_flag
    estimates = estimate(layout.curves, layout.smoother, covariance, cov_flag, workers)
    if layout.rule.floored or options.normalize:
        estimates = _with_plain_kernel(layout, estimates, options.normalize)
    if options.normalize:
        estimates = _scaled(estimates, _factors(layout, estimates, workers))
    return _scaled(estimates, np.where(layout.too_far(), np.nan, 1.0))


def _laid_out(sites: list[Site], *members: Any) -> Layout:
    """Return a layout that keeps the sites already made for it."""
    layout = Layout(*members)
    vars(layout)["sites"] = sites
    return layout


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
    profiles = h[:, :3] if layout.alignment else rule.rounded(h[:, :3])
    tasks = [
        (curve.cell, layout.smoother, curve.at[None], hx[None], Profile(*profile))
        for curve, profile, hx in zip(layout.curves, profiles, h[:, 3:], strict=True)
    ]
    return np.concatenate(workers.map(normalisers, tasks, "Normalising"))
