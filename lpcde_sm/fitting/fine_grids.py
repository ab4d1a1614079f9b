"""A fit's curves again, on grids fine enough to draw."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.bandwidth.base import Choice
from lpcde_sm.bandwidth.default_grid import N_GRID, default_grid, distinct_values
from lpcde_sm.bandwidth.floors import floor
from lpcde_sm.bandwidth.pipeline import problem_at
from lpcde_sm.fitting.record import Fit, Layout
from lpcde_sm.fitting.request import finished_estimates
from lpcde_sm.prediction.distributions.mixtures import Mixtures
from lpcde_sm.prediction.distributions.proper import distribution_at
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: Steps between two points of a default grid, and the most in all, whose band is still quick.
_STEPS, _MOST = 8, 1200
#: A curve runs on to where this much probability is left, or to a mass point, but by no more than
#: this share of its grid's range. The tails are found with a bandwidth of the range over the last.
_TAIL, _NEAR, _SMOOTH = 0.004, 0.3, 6
#: A count is drawn out to where this much probability is left, if so many bars can reach there.
_COUNT_TAIL, _BARS = 0.025, 50


def _tails(curve: Curve, smoother: Smoother, coarse: Floats, tail: float) -> Floats:
    """Return a curve's quantiles at `tail` from each end; failing that, its grid's ends."""
    hx = np.median(curve.hx, axis=0)
    profile = Profile(np.ptp(coarse) / _SMOOTH)
    law, _ = distribution_at(curve.cell, smoother.targeting(1), curve.at, hx, profile)
    if law is None:
        return coarse[[0, -1]]
    quantiles = Mixtures.one(law).ppf(np.array([[tail], [1 - tail]]))[:, 0]
    return quantiles.clip(curve.cell.support.low, curve.cell.support.high)


def _widened(curve: Curve, smoother: Smoother, coarse: Floats) -> Floats:
    """Add steps to a grid's ends, out to the distribution's tails and to nearby mass points."""
    near = _NEAR * np.ptp(coarse)
    support = curve.cell.support
    tails = _tails(curve, smoother, coarse, _TAIL)
    atoms = [atom for atom in support.atoms if coarse[0] - near <= atom <= coarse[-1] + near]
    ends = np.clip([*tails, *atoms, *coarse], coarse[0] - near, coarse[-1] + near)
    before, after = (
        np.linspace(a, b, 1 + int(np.ceil((b - a) / step)))
        for a, b, step in zip(
            (ends.min(), coarse[-1]), (coarse[0], ends.max()), np.diff(coarse)[[0, -1]], strict=True
        )
    )
    return np.unique(np.concatenate([before, coarse, after]))


def _on(curve: Curve, profile: Profile, grid: Floats) -> Curve:
    """Return a curve on another grid, with its departures from `profile` interpolated."""
    table = np.log(np.column_stack([curve.hy / profile.at(curve.grid), curve.hx]))
    ratio, *hx = (np.exp(np.interp(grid, curve.grid, column)) for column in table.T)
    if (curve.hx == curve.hx[0]).all():  # Exactly, so that the points share one step 1.
        hx = list(np.tile(curve.hx[0], (len(grid), 1)).T)
    return replace(
        curve, grid=grid, hy=ratio * profile.at(grid), hx=np.reshape(hx, (-1, len(grid))).T
    )


def _refined(fit: Fit, k: int, steps: int, own_span: bool, tails: bool) -> Curve:
    layout = fit.layout
    curve = fit.layout.curves[k]
    eval_point = (curve.cell, curve.at)
    known = layout.profiles[k, 0] > 0
    profile = Profile(*layout.profiles[k]) if known else Profile(1.0)
    coarse = (
        default_grid([eval_point], N_GRID, "equal")
        if own_span and len(layout.curves) > 1
        else curve.grid
    )
    coarse = np.unique(coarse)
    size = (N_GRID - 1) * steps + 1
    if len(coarse) < 2:
        return _on(curve, profile, np.full(size, coarse[0]))
    even = np.ptp(np.diff(coarse)) < 1e-6 * np.ptp(coarse)
    coarse = _widened(curve, layout.smoother, coarse) if tails else coarse
    grid = np.interp(np.linspace(0, len(coarse) - 1, size), range(len(coarse)), coarse)
    if even:
        # Even in bandwidths, so that the bulk under a long tail gets its share of the points.
        length = profile.distance(coarse[-1:], coarse[0])[0]
        grid = profile.reached(np.linspace(0, length, size), coarse[0])
        grid[[0, -1]] = coarse[[0, -1]]
    if not (known and layout.rule.built_in and (curve.hx == curve.hx[0]).all()):
        return _on(curve, profile, grid)
    # A density's floors are interpolated, since a window that jumped would put a step in it.
    where = coarse if layout.smoother.mu else grid
    if not np.array_equal(where, curve.grid):
        problem = problem_at(eval_point, where, layout.smoother, fit.options.covariance.clusters)
        hy = floor(problem, Choice.along(where, profile, curve.hx[0])).y
        curve = replace(curve, grid=where, hy=hy, hx=np.tile(curve.hx[0], (len(where), 1)))
    return _on(curve, profile, grid)


def _values_drawn(layout: Layout, most: int) -> Floats:
    """Return a discrete response's values out to its tails, or else between its grid's ends."""
    values = distinct_values([curve.cell for curve in layout.curves])
    tails = [_tails(curve, layout.smoother, layout.grid, _COUNT_TAIL) for curve in layout.curves]
    for ends, limit in ((np.append(tails, layout.grid), min(_BARS, most)), (layout.grid, most)):
        grid = values[(values >= ends.min()) & (values <= ends.max())]
        if len(grid) <= limit:
            return grid
    return layout.grid


def refined(fit: Fit, own_spans: bool, tails: bool) -> Fit | None:
    """Return the fit on fine grids, each over its own curve's bulk if `own_spans`.

    With `tails`, they run on past it. None says that it should be drawn as it is.
    Each of the new layout's `curves` has its own grid. A discrete response gets the values that
    its table leaves out.
    """
    layout = fit.layout
    steps = min(_STEPS, _MOST // (N_GRID * len(fit.layout.curves)))
    if not layout.grid_is_default or steps < 2 or not 2 < len(layout.grid) < (N_GRID - 1) * steps:
        return None
    if layout.curves[0].cell.support.by_value(layout.smoother.mu):
        grid = _values_drawn(layout, N_GRID * steps)
        if len(grid) <= len(layout.grid):
            return None
        curves = [_on(curve, Profile(1.0), grid) for curve in layout.curves]
    else:
        curves = [_refined(fit, k, steps, own_spans, tails) for k in range(len(layout.curves))]
    bandwidths = np.array([np.column_stack([curve.hy, curve.hx]) for curve in curves])
    grids = np.array([curve.grid for curve in curves])
    fine = replace(layout, grids=grids, bandwidths=bandwidths, grid_is_default=False, wider=None)
    return replace(fit, layout=fine, estimates=finished_estimates(fine, fit.options, fit.workers))
