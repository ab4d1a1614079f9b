"""Run a selector at conditioning points, and check what it returns."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.automatic import Choice, apply_floors
from lpcde_sm.bandwidth.base import BandwidthProblem, Bandwidths, BandwidthSelector, positive
from lpcde_sm.bandwidth.cross_validation import CrossValidation
from lpcde_sm.bandwidth.field import BandwidthField, place_anchors
from lpcde_sm.bandwidth.fixed import FixedBandwidth
from lpcde_sm.bandwidth.floors import floor_clusters, floor_response
from lpcde_sm.bandwidth.grid import default_grid
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.bandwidth.rule_of_thumb import RuleOfThumb
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.smoother import Smoother

NAMED: dict[str, BandwidthSelector] = {
    selector.name: selector
    for selector in (PlugIn(), PlugIn("mse"), RuleOfThumb(), RuleOfThumb("mse"), CrossValidation())
}
#: With more conditioning points than this in a cell, built-in selectors run at anchors only.
_MANY_POINTS = 30


def is_built_in(selector: BandwidthSelector | None) -> bool:
    """Whether this is one of the package's data-driven selectors, and no subclass."""
    return type(selector) in (PlugIn, RuleOfThumb, CrossValidation)


def as_selector(bw: Any) -> BandwidthSelector:
    """Read the argument `bw`."""
    if isinstance(bw, BandwidthSelector):
        return bw
    if isinstance(bw, str) and bw in NAMED:
        return NAMED[bw]
    if isinstance(bw, int | float | np.number):
        value = positive(bw, "`bw`")
        return FixedBandwidth(value, value)
    raise ArgumentError(
        f"`bw` must be a number, one of {', '.join(map(repr, NAMED))}, a selector such as "
        f"FixedBandwidth(y, x), or the result of select_bandwidth, not {bw!r}."
    )


def _validated(answer: Any, name: str, n_grid: int, d: int) -> Choice:
    """Check a selector's answer, and give it one row per grid point."""
    if not isinstance(answer, Bandwidths):
        raise ArgumentError(
            f"The `bw` selector {name!r} must return Bandwidths(y, x), not {type(answer).__name__}."
        )
    y = positive(answer.y, f"The y that the `bw` selector {name!r} gave")
    x = positive(answer.x, f"The x that the `bw` selector {name!r} gave") if d else np.ones(0)
    if y.shape not in ((), (1,), (n_grid,)):
        raise ArgumentError(
            f"The bandwidth for y (`bw`: {name}) must be one number or one for each of the "
            f"{n_grid} grid points, but has shape {y.shape}."
        )
    if d == 1 and x.shape == (n_grid,):
        x = x[:, None]
    if x.shape not in ((), (d,), (1, d), (n_grid, d)):
        raise ArgumentError(
            f"The bandwidth for x (`bw`: {name}) must be one number, one for each of the {d} "
            f"continuous covariates, or of shape ({n_grid}, {d}), but has shape {x.shape}."
        )
    note = None if answer.note is None else str(answer.note)
    return Choice(np.broadcast_to(y, n_grid), np.broadcast_to(x, (n_grid, d)), note)


def _problem(cell: Cell, at: Floats, grid: Floats, smoother: Smoother) -> BandwidthProblem:
    y, x, weights = cell.continuous
    at, grid = np.broadcast_to(at, at.shape), np.broadcast_to(grid, grid.shape)
    return BandwidthProblem(y, x.T, weights, at, grid, **asdict(smoother))


def _select(
    cell: Cell, at: Floats, grid: Floats | None, smoother: Smoother, selector: BandwidthSelector
) -> Choice:
    grid = default_grid([(cell, at)], 19, "equal") if grid is None else grid
    answer = selector.select(_problem(cell, at, grid, smoother))
    return _validated(answer, selector.name, len(grid), len(at))


def _select_each(
    sites: Sequence[tuple[Cell, Floats]],
    grid: Floats | None,
    smoother: Smoother,
    selector: BandwidthSelector,
    workers: Workers,
) -> list[Choice]:
    if type(selector) is CrossValidation:  # A lone point lends its workers to the candidates.
        inner = workers if len(sites) == 1 else Workers(1, False)
        progress = inner.progress if selector.progress is None else selector.progress
        selector = replace(selector, n_jobs=selector.n_jobs or inner.n_jobs, progress=progress)
    tasks = [(cell, at, grid, smoother, selector) for cell, at in sites]
    if isinstance(selector, FixedBandwidth):
        return [_select(*task) for task in tasks]
    return workers.map(_select, tasks, "Selecting bandwidths")


def _floor_for_cell(cell: Cell, problem: BandwidthProblem, choice: Choice) -> Choice:
    """Apply the floors that depend on what a problem does not hold: clusters and mass points."""
    hy = choice.y.copy()
    hx = floor_clusters(cell, np.broadcast_to(problem.at, choice.x.shape), choice.x)
    inner = [atom for atom in cell.support.atoms if cell.support.low < atom < cell.support.high]
    cuts = np.searchsorted(problem.y, [-np.inf, *inner, np.inf])
    side = np.searchsorted(inner, problem.grid, "right")
    for k in np.unique(side) if inner else ():  # A window must find its rows on its own side.
        rows, own = slice(cuts[k], cuts[k + 1]), side == k
        part = replace(problem, y=problem.y[rows], x=problem.x[rows])
        hy[own] = floor_response(part, problem.grid[own], hy[own], hx[own].min(axis=0))
    return Choice(hy, hx, choice.note)


def stacked(choices: Sequence[Choice]) -> Floats:
    """Return bandwidths of shape (sites, grid, 1 + d), y first."""
    return np.array([np.column_stack([choice.y, choice.x]) for choice in choices])


def select(
    sites: Sequence[tuple[Cell, Floats]],
    grid: Floats,
    smoother: Smoother,
    selector: BandwidthSelector,
    workers: Workers,
) -> list[Choice]:
    """Return each site's bandwidths."""
    choices: dict[int, Choice] = {}
    for cell in dict.fromkeys(cell for cell, _ in sites) if is_built_in(selector) else ():
        members = [k for k, site in enumerate(sites) if site[0] is cell]
        if len(members) > _MANY_POINTS:
            points = np.array([sites[k][1] for k in members])
            blended = _blend(cell, points, grid, smoother, selector, workers)
            choices.update(zip(members, blended, strict=True))
    rest = [k for k in range(len(sites)) if k not in choices]
    chosen = _select_each([sites[k] for k in rest], grid, smoother, selector, workers)
    choices.update(zip(rest, chosen, strict=True))
    if is_built_in(selector):
        for k, (cell, at) in enumerate(sites):
            choices[k] = _floor_for_cell(cell, _problem(cell, at, grid, smoother), choices[k])
    return [choices[k] for k in range(len(sites))]


def _blend(
    cell: Cell,
    points: Floats,
    grid: Floats,
    smoother: Smoother,
    selector: BandwidthSelector,
    workers: Workers,
) -> list[Choice]:
    anchors = place_anchors(points.T)
    chosen = _select_each([(cell, at) for at in anchors], grid, smoother, selector, workers)
    bandwidths = stacked(chosen)
    if not selector.name.startswith("mse"):  # Floors belong to their own point alone.
        bandwidths = np.broadcast_to(bandwidths.min(axis=1, keepdims=True), bandwidths.shape)
    notes = [f"Bandwidths were selected at {len(anchors)} points and blended between them."]
    note = " ".join(dict.fromkeys(notes + [choice.note for choice in chosen if choice.note]))
    blended = BandwidthField.over(points.T, anchors, bandwidths)(points)
    return [
        apply_floors(_problem(cell, at, grid, smoother), Choice(h[:, 0], h[:, 1:], note))
        for at, h in zip(points, blended, strict=True)
    ]


def select_field(
    cell: Cell, smoother: Smoother, selector: BandwidthSelector, workers: Workers
) -> BandwidthField:
    """Select at anchors across a cell, each on its own default grid, for use in prediction."""
    anchors = place_anchors(cell.x)
    chosen = _select_each([(cell, at) for at in anchors], None, smoother, selector, workers)
    return BandwidthField.over(cell.x, anchors, np.median(stacked(chosen), axis=1))
