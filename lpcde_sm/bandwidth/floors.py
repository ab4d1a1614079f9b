"""Widen windows until they hold enough rows and distinct values, and set the RBC fit's.

The RBC fit can afford wider windows in y than the estimate's. But a window that had to be widened
to hold enough rows is too wide already, so it gets only what is left of that allowance.
"""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import PROBE, nearest, run_starts, stride_for, subsample
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.bandwidth.binned import ROWS_PER_TERM
from lpcde_sm.bandwidth.neighbourhood import NUDGE
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.frames.checks import MIN_ROWS
from lpcde_sm.data.response.rounding import Rounding, as_stored
from lpcde_sm.inference.pivots import WITHHELD_UP_TO
from lpcde_sm.smoothing.basis import n_terms
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.smoother import Smoother

#: Reach this far past the last row needed, so that its kernel weight is not zero.
MARGIN = 1.1
#: Windows in y are checked on this many rows first, which settle nearly all of them.
_PROBE_IN_Y = 10 * PROBE
#: Rows in a window in x beyond those per term, so that its residuals can give a variance; but
#: in a tiny sample no more than this share of it, so that the fit still follows x.
_SPARE_ROWS, _SPARE_SHARE = 20, 1 / 8
#: Fewer rows than this can by chance lie so close together that step 2 makes a spike.
_ROWS_IN_Y = 15
#: Clustered variances are commonly trusted from about this many clusters.
_CLUSTERS = 50
#: Rounding steps on each side: a window that holds one heap at a time draws the heaps.
STEPS = 1.5
#: A CDF's error hardly depends on hy, which may grow this much to reach rows for an interval.
_CDF_STRETCH = 3
#: A window of this share of the response's range holds one value at most.
_NO_WINDOW = 1e-9


def distinct(ordered: Floats, resolution: float) -> Floats:
    """Return sorted values that differ by enough to carry a polynomial, as 7 and 7.00001 do not."""
    if not ordered.size:
        return ordered
    return ordered[run_starts(np.round((ordered - ordered[0]) / resolution + NUDGE))[:-1]]


def _rows_in_x(x: Floats, points: Floats, bandwidths: Floats, q_rbc: int, more: float) -> Floats:
    """Floor windows in x, for `more` terms besides.

    `x` has shape (d, n); `points` and `bandwidths` (windows, d).
    """
    d, n = x.shape
    out = bandwidths.copy()
    if d == 0:
        return out
    probe = np.ascontiguousarray(subsample(x, PROBE))
    for k in range(d):
        need = MARGIN * nearest(np.unique(probe[k]), points[:, k], q_rbc + 1)
        if probe.shape[1] < n and (need > out[:, k]).any():
            need = MARGIN * nearest(np.unique(x[k]), points[:, k], q_rbc + 1)
        out[:, k] = np.maximum(out[:, k], need)
    spare = min(_SPARE_ROWS, int(_SPARE_SHARE * n))
    rows = min(int(ROWS_PER_TERM * (n_terms(d, q_rbc) + more)) + spare, n)
    for point, h in zip(points, out, strict=True):
        h *= _widening(x, probe, point, h, rows)
    return out


def _distances(x: Floats, point: Floats, h: Floats) -> Floats:
    """Return how many bandwidths away each column of `x` is."""
    return (np.abs(x - point[:, None]) / h[:, None]).max(axis=0)


def _widening(x: Floats, probe: Floats, point: Floats, h: Floats, rows: int) -> float:
    """Return by what factor a window must grow to hold so many `rows` within its margin.

    `probe` is some of the columns of `x`, which bound that factor and often settle it.
    """

    def needed(some: Floats) -> float:
        return MARGIN * float(np.partition(_distances(some, point, h), rows - 1)[rows - 1])

    most = needed(probe if probe.shape[1] >= rows else x)
    if most > 1 and probe.shape[1] < x.shape[1]:
        most = needed(x.take(rows_within(x, point - most * h, point + most * h), axis=1))
    return max(most, 1.0)


def clusters_in_x(
    cell: Cell, clusters: Clustering | None, points: Floats, bandwidths: Floats
) -> Floats:
    """Widen windows in x to hold `_CLUSTERS` clusters of each way, or half of the cell's.

    This binds where a covariate hardly varies within clusters.
    """
    if clusters is None or not points.shape[1]:
        return bandwidths
    out, x = bandwidths.copy(), cell.x
    for groups in clusters.ways[:, cell.ids]:
        need = min(_CLUSTERS, (int(np.count_nonzero(np.bincount(groups))) + 1) // 2)
        for point, h in zip(points, out, strict=True):
            inside = rows_within(subsample(x, PROBE), point - h / MARGIN, point + h / MARGIN)
            if len(np.unique(subsample(groups, PROBE)[inside])) < need:
                closest = np.full(groups.max() + 1, np.inf)
                np.minimum.at(closest, groups, _distances(x, point, h))
                h *= max(1.0, MARGIN * np.partition(closest, need - 1)[need - 1])
    return out


def _inside(problem: BandwidthProblem, hx: Floats, limit: int) -> Ints:
    """Return the rows in a window in x, from at most `limit` of the problem's."""
    box = problem.at - hx / MARGIN, problem.at + hx / MARGIN
    stride = stride_for(len(problem.y), limit)
    return stride // 2 + stride * rows_within(subsample(problem.x.T, limit), *box)


def _steps_at(y: Floats, grid: Floats) -> Floats:
    """Return the step between the two sorted values around each point, if both are rounded."""
    rounding = Rounding.of(y)
    if rounding is None:
        return np.zeros(len(grid))
    above = np.searchsorted(rounding.values, grid).clip(1, len(rounding.values) - 1)
    tied = np.minimum(rounding.counts[above - 1], rounding.counts[above]) > 1
    return np.minimum(rounding.above[above - 1], rounding.below[above]) * tied


def _rows_in_y(problem: BandwidthProblem, grid: Floats, hy: Floats, hx: Floats) -> Floats:
    """Floor the windows in y of grid points that share the window `hx` in x.

    An empty window lies in a gap, and stays as it is: a wider one would only extrapolate. A CDF
    needs no window, so one that is far too thin, or empty on one side, is shut.
    """
    p, out = problem.p_rbc, hy
    for limit in (_PROBE_IN_Y, len(problem.y)):
        y = subsample(problem.y, limit)
        inside = problem.y[_inside(problem, hx, limit)]
        rows = y if problem._smoother.shares_step_2 else inside
        # Two rows in both windows are enough for a standard error.
        need = nearest(distinct(rows, hy.min() / (2 * p + 2)), grid, p + 2)
        need = np.maximum(need, nearest(inside, grid, 2))
        need = MARGIN * np.maximum(need, nearest(rows, grid, min(_ROWS_IN_Y, len(rows) // 3)))
        if problem.mu == 0:
            enough = MARGIN * nearest(inside, grid, WITHHELD_UP_TO + 1)
            out = np.maximum(np.maximum(hy, need), np.minimum(enough, _CDF_STRETCH * hy))
            sides = np.diff(np.searchsorted(rows, [grid - out, grid, grid + out]), axis=0)
            shut = (need > _CDF_STRETCH * hy) | (sides.min(axis=0) == 0)
            out = np.where(shut, _NO_WINDOW * hy, out)
        else:
            in_gap = nearest(y, grid, 1) >= np.maximum(hy, _steps_at(y, grid))
            out = np.where(in_gap, hy, np.maximum(hy, need))
        settled = (need <= hy).all() and (out == hy).all()
        if settled or len(y) == len(problem.y):
            break
    return out


def _first_stage_terms(cell: Cell | None) -> float:
    """Count them, each by the share that its penalty leaves."""
    return float((1 / (1 + cell.ridge)).sum()) if cell else 0.0


def too_few_rows(cell: Cell, q_rbc: int) -> bool:
    """Whether even the whole cell cannot meet the floor in x."""
    return len(cell) < max(ROWS_PER_TERM * n_terms(len(cell.x), q_rbc), MIN_ROWS)


def unsmoothed(cell: Cell, mu: int) -> bool:
    """Whether the built-in rules leave step 2 out: for a discrete response, and a heaped CDF."""
    return cell.support.by_value(mu) or (mu == 0 and cell.support.heaped)


def no_window(cell: Cell) -> float:
    """Return the bandwidth in y of what is `unsmoothed`."""
    support = cell.support
    return support.step / 2 if support.discrete else _NO_WINDOW * (support.width or 1.0)


def floor_in_x(
    cell: Cell, clusters: Clustering | None, points: Floats, hx: Floats, q_rbc: int
) -> Floats:
    """Floor many points' windows in x, for a cell and the model's clusters."""
    hx = _rows_in_x(cell.x, points, hx, q_rbc, _first_stage_terms(cell))
    return clusters_in_x(cell, clusters, points, hx)


def floor(problem: BandwidthProblem, choice: Choice) -> Choice:
    """Apply every floor to one point's bandwidths. docs/defaults.md lists them."""
    cell = problem._cell
    hx = choice.x.copy()
    grid = problem.grid
    grid = as_stored(grid, cell.y) if cell and cell.tied else grid
    x = cell.x if cell else problem.x.T
    at = problem.at[None]
    widest = hx.copy()
    for own in same_window(choice.x):
        hx[own] = _rows_in_x(x, at, hx[own[:1]], problem.q_rbc, _first_stage_terms(cell))
        widest[own] = clusters_in_x(cell, problem._clusters, at, hx[own[:1]]) if cell else hx[own]
    if cell and unsmoothed(cell, problem.mu):
        return replace(choice, x=widest)
    rounding = Rounding.of(subsample(problem.y, _PROBE_IN_Y))
    least = STEPS * rounding.typical_step if rounding else 0.0
    hy = choice.y.copy()
    # A window must find its rows on its own side of any mass point.
    atoms = [atom for atom in cell.support.atoms if atom < cell.support.high] if cell else []
    cuts = np.searchsorted(problem.y, [-np.inf, *atoms, np.inf])
    side = np.searchsorted(atoms, grid, "right")
    for own in same_window(np.column_stack([side, hx])):
        rows = slice(cuts[side[own[0]]], cuts[side[own[0]] + 1])
        if rows.stop > rows.start:
            part = replace(problem, y=problem.y[rows], x=problem.x[rows])
            hy[own] = _rows_in_y(part, grid[own], np.maximum(hy[own], least), hx[own[0]])
    profile = choice.profile._replace(least=max(choice.profile.least, least))
    return Choice(hy, widest, choice.note, profile)


def with_correction(curve: Curve, selected: Floats, smoother: Smoother) -> Curve:
    """Return a curve with the RBC fit's bandwidths. Those `selected` in y are before any floor."""
    if smoother.given_rho or smoother.rho == (1, 1):
        return curve
    in_y = np.maximum(np.minimum(selected / curve.hy, 1) / smoother.rho[0], 1)
    return replace(curve, wider=np.array([in_y, np.ones(len(in_y))]))
