"""Cut the curves of a fit into jobs that share as much work as they can."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.covariate_step import Weighting
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.smoother import Smoother

#: A job's arrays grow with the square of its grid points, and with its conditioning points.
_MAX_GRID = 128
_MAX_POINTS = 25
#: A window in y of less than this share of the response's width is as good as none.
_SHUT = 1e-6


@dataclass(frozen=True)
class Curve:
    """One conditioning point, its grid, and bandwidths of shape (grid,) and (grid, d).

    `wider`, of shape (2, grid), takes those in y and in x to the RBC fit's, if `rho` does not.
    """

    cell: Cell
    at: Floats
    grid: Floats
    hy: Floats
    hx: Floats
    wider: Floats | None = None

    def on(self, points: Ints) -> "Curve":
        """Return it at some of its grid's points."""
        wider = None if self.wider is None else self.wider[:, points]
        return Curve(self.cell, self.at, self.grid[points], self.hy[points], self.hx[points], wider)

    @property
    def open_hy(self) -> Floats:
        """Its bandwidths in y, with zero where a window is shut, as a CDF's may be."""
        return np.where(self.hy > _SHUT * self.cell.support.width, self.hy, 0.0)

    def rows_inside(self, hx: Floats | None = None) -> Ints:
        """Return the positions of the cell's rows in a window in x: by default, the median one."""
        hx = np.median(self.hx, axis=0) if hx is None else hx
        return rows_within(self.cell.x, self.at - hx, self.at + hx)

    def for_method(self, smoother: Smoother, method: int) -> "Curve":
        """Return it with a method's bandwidths."""
        if not method:
            return self
        in_y, in_x = 1 / np.array(smoother.rho)[:, None] if self.wider is None else self.wider
        return replace(self, hy=self.hy * in_y, hx=self.hx * in_x[:, None])


@dataclass(frozen=True)
class Job:
    """Windows in y, the points in x that use them, and the entries that each point fills.

    `methods` are those to be fitted, which share the windows.
    """

    grid: Floats
    hy: Floats
    weightings: list[Weighting] = field(default_factory=list)
    entries: list[Ints] = field(default_factory=list)
    methods: tuple[int, ...] = (0, 1)


def same_window(hx: Floats) -> list[Ints]:
    """Group grid points by their bandwidths in x."""
    if (hx == hx[0]).all():
        return [np.arange(len(hx))]
    which = np.unique(hx, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(which == k) for k in range(which.max() + 1)]


def in_pieces(grid: Floats, hx: Floats) -> list[Ints]:
    """Split a grid into rising runs of a manageable length, which each share a window in x."""
    groups = (own[np.argsort(grid[own], kind="stable")] for own in same_window(hx))
    return [piece for own in groups for piece in np.array_split(own, -(-len(own) // _MAX_GRID))]


def _methods_with(method: int, cell: Cell, smoother: Smoother) -> tuple[int, ...]:
    """Return the methods to fit at one's bandwidths: both, if they are the other's too.

    Where a first stage is spanned, the conventional fit's error needs the RBC fit's weights too.
    """
    return (0, 1) if smoother.rho == (1, 1) or (cell.spanned and not method) else (method,)


def plan(curves: Sequence[Curve], smoother: Smoother, method: int) -> list[tuple[Cell, Job]]:
    """Return the jobs that fit a method, with entries numbered curve by curve."""
    jobs: list[tuple[Cell, Job]] = []
    open_jobs: dict[tuple[Cell, bytes, bytes], Job] = {}
    offset = 0
    most = _MAX_POINTS if smoother.shares_step_2 else 1
    for curve in (each.for_method(smoother, method) for each in curves):
        methods = _methods_with(method, curve.cell, smoother)
        for piece in in_pieces(curve.grid, curve.hx):
            grid = curve.grid[piece]
            hy = curve.hy[piece]
            key = (curve.cell, grid.tobytes(), hy.tobytes())
            if key not in open_jobs or len(open_jobs[key].weightings) == most:
                open_jobs[key] = Job(grid, hy, methods=methods)
                jobs.append((curve.cell, open_jobs[key]))
            weighting = smoother.weighting_for(curve.cell, curve.at, curve.hx[piece[0]])
            open_jobs[key].weightings.append(weighting)
            open_jobs[key].entries.append(offset + piece)
        offset += len(curve.grid)
    return jobs
