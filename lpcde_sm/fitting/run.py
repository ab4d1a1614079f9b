"""Carry out a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, DataError
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.fixed import FixedBandwidth
from lpcde_sm.bandwidth.grid import default_grid
from lpcde_sm.bandwidth.selection import as_selector, select, stacked
from lpcde_sm.data.conditioning import conditioning_points
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.labels import describe
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell, Cells
from lpcde_sm.distribution.bandwidths import typical
from lpcde_sm.distribution.proper import distributions, raw_density
from lpcde_sm.fitting.arguments import refuse_too_large
from lpcde_sm.fitting.diagnostics import diagnose
from lpcde_sm.fitting.record import Fit, Layout, Options, Rule
from lpcde_sm.inference.estimates import Estimates, estimate
from lpcde_sm.smoothing.smoother import Smoother

#: Beyond this many of a covariate's ranges outside it, a fit is not extrapolated.
_TOO_FAR = 1.0


def _reuse(chosen: Layout, dataset: Dataset, points: Points, grid: Floats) -> Floats:
    """Return bandwidths selected earlier, if they can be matched to these points."""
    if chosen.dataset.variables.covariate_names != dataset.variables.covariate_names:
        raise ArgumentError("`bw` was selected for other covariates: call select_bandwidth again.")
    h = chosen.bandwidths
    same_points = np.array_equal(chosen.points.x, points.x) and np.array_equal(
        chosen.points.codes, points.codes
    )
    for axis, name, same in (
        (0, "at", same_points),
        (1, "grid", np.array_equal(chosen.grid, grid)),
    ):
        if not same:
            first = h.take([0], axis=axis)
            if (h != first).any():
                raise ArgumentError(
                    f"`bw` was selected for another `{name}`, and varies along it. Leave `{name}` "
                    "out to use the same, or call select_bandwidth again."
                )
            h = first
    return np.broadcast_to(h, (len(points), len(grid), h.shape[2]))


def lay_out(
    dataset: Dataset,
    cells: Cells,
    smoother: Smoother,
    at: Any,
    grid: Any,
    n_grid: Any,
    grid_spacing: Any,
    bw: Any,
    cov_flag: str,
    workers: Workers,
) -> Layout:
    """Settle the conditioning points, the grid and the bandwidths; `bw` may be a `Layout`."""
    n_grid = _validate.whole(n_grid, "n_grid", 1)
    _validate.one_of(grid_spacing, "grid_spacing", ("equal", "quantile"))
    chosen = bw if isinstance(bw, Layout) else None
    if chosen:
        at, grid = chosen.points.frame if at is None else at, chosen.grid if grid is None else grid
    selector = None if chosen else as_selector(bw)
    grid = None if grid is None else _validate.vector(grid, "grid")
    points = conditioning_points(dataset, at)
    refuse_too_large(len(points), n_grid if grid is None else len(grid), cov_flag)
    for k in range(len(points)):
        if points.key(k) not in cells.known:
            raise DataError(
                f"No row has the combination of levels in `at`, {describe(points.frame)[k]}. "
                "Choose one that occurs in the data, or merge levels."
            )
    sites = [(cells[points.key(k)], points.x[k]) for k in range(len(points))]
    if grid is None:
        grid = default_grid(sites, n_grid, grid_spacing)
    if selector is None:
        assert chosen is not None
        return Layout(
            dataset,
            cells,
            smoother,
            points,
            grid,
            _reuse(chosen, dataset, points, grid),
            chosen.rule,
        )
    choices = select(sites, grid, smoother, selector, workers)
    notes = tuple(dict.fromkeys(choice.note for choice in choices if choice.note))
    fixed = isinstance(selector, FixedBandwidth)
    rule = Rule(selector.name, fixed, None if fixed else selector, notes)
    return Layout(dataset, cells, smoother, points, grid, stacked(choices), rule)


def _proper(
    cell: Cell, smoother: Smoother, at: Floats, h: Floats, grid: Floats, hy: Floats
) -> tuple[float, Floats]:
    """Return the normalising factor, and the plain kernel's values where it stands in."""
    _, factor = next(distributions(cell, smoother, at[None], h[None, 1:], float(h[0])))
    raw = raw_density(cell, smoother, at[None], h[None, 1:], grid, hy)
    return factor, np.where(raw.plain, raw.values[0], np.nan)


def _scaled(estimates: Estimates, scale: Floats) -> Estimates:
    scale = np.repeat(scale, len(estimates.nobs_eff) // len(scale))
    return replace(
        estimates,
        value=estimates.value * scale,
        se=estimates.se * np.where(scale > 0, scale, np.nan),
    )


def _normalised(layout: Layout, estimates: Estimates, workers: Workers) -> Estimates:
    """Make the curves those of proper distributions, in their sparse tails too."""
    counts = estimates.nobs_eff.reshape(len(layout.curves), -1)
    tasks = [
        (curve.cell, layout.smoother, curve.at, typical(curve, count), curve.grid, curve.hy)
        for curve, count in zip(layout.curves, counts, strict=True)
    ]
    factors, values = zip(*workers.map(_proper, tasks, "Normalising"), strict=True)
    plain = np.concatenate(values)
    fitted = np.isnan(plain)
    value, se = np.where(fitted, estimates.value, plain), np.where(fitted, estimates.se, np.nan)
    return _scaled(replace(estimates, value=value, se=se), np.array(factors))


def run(layout: Layout, options: Options, workers: Workers) -> Fit:
    """Estimate, normalise if asked, and say what the user should know."""
    estimates = estimate(
        layout.curves, layout.smoother, options.cov_type, options.cov_flag, workers
    )
    if options.normalize:
        estimates = _normalised(layout, estimates, workers)
    estimates = _scaled(
        estimates, np.where((layout.overshoot() > _TOO_FAR).any(axis=1), np.nan, 1.0)
    )
    return Fit(layout, options, estimates, diagnose(layout, options, estimates), {}, workers)
