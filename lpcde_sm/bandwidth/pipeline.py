"""From a selector to bandwidths at any points: select, floor, and blend between anchors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import ONE_WORKER, Workers
from lpcde_sm.bandwidth.base import (
    BandwidthProblem,
    Bandwidths,
    BandwidthSelector,
    Choice,
    positive,
)
from lpcde_sm.bandwidth.default_grid import N_GRID, default_grid
from lpcde_sm.bandwidth.field import BandwidthField, in_steps, one_will_do, place_anchors
from lpcde_sm.bandwidth.floors import floor
from lpcde_sm.data.cells import Cell, EvalPoint
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: With more points than this in a cell, selecting at each would take most of a fit's time.
_MANY_POINTS = 30
#: With more cells than this, selecting across each of them takes seconds.
MANY_CELLS = 12


def _validated(answer: object, name: str, n_grid: int, d: int) -> Choice:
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
    profile = getattr(answer, "_profile", None)
    return Choice(np.broadcast_to(y, n_grid), np.broadcast_to(x, (n_grid, d)), note, profile)


def _field(x: Floats, anchors: Floats, chosen: Sequence[Choice], by_point: bool) -> BandwidthField:
    """Return the field of the anchors' profiles, or of their bandwidths at each grid point."""
    profiles = np.array([choice.profile for choice in chosen])
    typical = np.column_stack([profiles[:, 0], [np.median(choice.x, axis=0) for choice in chosen]])
    h = stacked(chosen) if by_point else typical
    return BandwidthField.over(x, anchors, h, profiles[:, 1:])


def stacked(choices: Sequence[Choice]) -> Floats:
    """Return bandwidths of shape (points, grid, 1 + d), y first."""
    return np.array([np.column_stack([choice.y, choice.x]) for choice in choices])


def problem_at(
    eval_point: EvalPoint,
    grid: Floats,
    smoother: Smoother,
    clusters: Clustering | None,
    workers: Workers = ONE_WORKER,
) -> BandwidthProblem:
    """Return what a selector is told about a point."""
    cell, at = eval_point
    y, x, weights = cell.continuous
    # Broadcasting gives read-only views.
    at = np.broadcast_to(at, at.shape)
    grid = np.broadcast_to(grid, grid.shape)
    return BandwidthProblem(
        y,
        x.T,
        weights,
        at,
        grid,
        **smoother.settings,
        _cell=cell,
        _ids=cell.ids[cell.off_atoms],
        _clusters=clusters,
        _workers=workers,
    )


def _select(
    cell: Cell, at: Floats, grid: Floats | None, pipeline: "Pipeline", workers: Workers
) -> Choice:
    grid = default_grid([(cell, at)], N_GRID, "equal") if grid is None else grid
    problem = problem_at((cell, at), grid, pipeline.smoother, pipeline.clusters, workers)
    answer = pipeline.selector.select(problem)
    return _validated(answer, pipeline.selector.name, len(grid), len(at))


@dataclass(frozen=True)
class Pipeline:
    """A selector at work for one smoother; `clusters` are those of the model's rows."""

    selector: BandwidthSelector
    smoother: Smoother
    clusters: Clustering | None
    workers: Workers

    def __sizeof__(self) -> int:  # For Dask, as `Cell` has it.
        return self.clusters.__sizeof__()

    def _select(self, eval_points: Sequence[EvalPoint], grid: Floats | None) -> list[Choice]:
        """Run the selector at each point; without a `grid`, on the point's own default one."""
        spare = self.workers if len(eval_points) == 1 else ONE_WORKER
        tasks = [(*eval_point, grid, self, spare) for eval_point in eval_points]
        workers = ONE_WORKER if self.selector._traits().given else self.workers
        return workers.map(_select, tasks, "Selecting bandwidths")

    def _blend(self, cell: Cell, points: Floats, grid: Floats) -> list[Choice]:
        """Select at a few anchors among `points` (points, d), blend, and floor each point."""
        anchors = place_anchors(points.T)
        chosen = self._select([(cell, at) for at in anchors], grid)
        notes = [f"Bandwidths were selected at {len(anchors)} points and blended between them."]
        note = " ".join(dict.fromkeys(notes + [choice.note for choice in chosen if choice.note]))
        problems = (problem_at((cell, at), grid, self.smoother, self.clusters) for at in points)
        h, growth = _field(points.T, anchors, chosen, by_point=False)(points)
        profiles = map(Profile, in_steps(h[:, 0], h[:, 0].min()), *growth.T)
        choices = [
            Choice.along(grid, p, hx, note) for p, hx in zip(profiles, h[:, 1:], strict=True)
        ]
        if self.selector._traits().pointwise:
            each = zip(
                choices, _field(points.T, anchors, chosen, by_point=True)(points)[0], strict=True
            )
            choices = [replace(choice, y=h[:, 0], x=h[:, 1:]) for choice, h in each]
        return list(map(floor, problems, choices))

    def at_points(self, eval_points: Sequence[EvalPoint], grid: Floats) -> list[Choice]:
        """Return each point's bandwidths on the grid."""
        choices: dict[int, Choice] = {}
        for cell in dict.fromkeys(cell for cell, _ in eval_points):
            members = [k for k, eval_point in enumerate(eval_points) if eval_point[0] is cell]
            if len(members) > _MANY_POINTS and self.selector._traits().built_in:
                points = np.array([eval_points[k][1] for k in members])
                choices.update(zip(members, self._blend(cell, points, grid), strict=True))
        rest = [k for k in range(len(eval_points)) if k not in choices]
        chosen = self._select([eval_points[k] for k in rest], grid)
        choices.update(zip(rest, chosen, strict=True))
        return [choices[k] for k in range(len(eval_points))]

    def field(self, cell: Cell, n_cells: int) -> BandwidthField:
        """Select at anchors across one of `n_cells` cells, for the density at new points."""
        anchors = place_anchors(cell.x)
        density = replace(self, smoother=self.smoother.targeting(1))
        if n_cells > MANY_CELLS and self.selector._traits().built_in and one_will_do(cell):
            anchors = np.median(anchors, axis=0, keepdims=True)
        chosen = density._select([(cell, at) for at in anchors], None)
        return _field(cell.x, anchors, chosen, by_point=False)
