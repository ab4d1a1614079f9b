"""What curves share when they are compared: their windows, and their rows in step 2."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.bandwidth.floors import with_correction
from lpcde_sm.bandwidth.for_differences import common, common_in_x, floor_in_y
from lpcde_sm.data.cells import Cell, pooled
from lpcde_sm.fitting.record import Layout
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve, in_pieces
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.smoothing.windows import ResponseWindows

#: A rule's window in y holds this many of the smaller curve's rows, if the two curves are equal.
_EXPECTED_ROWS = 20


def _in_window(curve: Curve, hx: Floats) -> Ints:
    return rows_within(curve.cell.x, curve.at - hx, curve.at + hx)


def _count(rows: Cell, edges: Floats, mu: int) -> Floats:
    """Count the rows in windows with `edges` (3, grid); for a CDF, on the middle's rarer side."""
    assert rows.counts is not None
    total = np.append(0, np.cumsum(rows.counts))
    low, below, high = total[np.searchsorted(rows.y, edges)]
    return high - low if mu else np.minimum(below, total[-1] - below)


@dataclass(frozen=True)
class Nearby:
    """The curves' rows in their windows in x.

    Attributes
    ----------
    rows, smaller : Cell
        Those of all the curves, and of the one that has fewest.
    share : float
        The smaller curve's, of them all.
    """

    rows: Cell
    smaller: Cell
    share: float

    @classmethod
    def of(cls, curves: Sequence[Curve], entry: int) -> "Nearby":
        """Return those in the windows of one of the grid's points."""
        parts = [curve.cell.of(_in_window(curve, curve.hx[entry])) for curve in curves]
        sizes = [len(part) if part.counts is None else part.counts.sum() for part in parts]
        smaller = pooled([parts[np.argmin(sizes)]])
        return cls(pooled(parts), smaller, min(sizes) / max(sum(sizes), 1))

    def effective(self, design: Cell, windows: ResponseWindows, mu: int) -> Ints:
        """Count the smaller curve's rows in each window, or its share of both's if that is more.

        So a window is not withheld because the smaller curve shuns it, which may be the effect.
        """
        edges = np.append(design.y, np.inf)[[windows.low, windows.mid, windows.high]]
        expected = np.round(self.share * _count(self.rows, edges, mu))
        return np.maximum(expected, _count(self.smaller, edges, mu)).astype(int)


def _variance(curve: Curve, smoother: Smoother) -> float:
    """Return the conventional fit's sum of b^2, to which its variance is proportional."""
    rows = WeightedRows.at(
        curve.cell, smoother, curve.at, np.median(curve.hx, axis=0), (smoother.q,)
    )
    return float(rows.sum_b2[0]) if rows.step.ok[0] else 1.0


def with_common_bandwidths(layout: Layout, positions: list[int]) -> list[Curve]:
    """Return some of a fit's curves, with a rule's bandwidths made common to them."""
    curves = [layout.curves[k] for k in positions]
    smoother, grid = layout.smoother, curves[0].grid
    variances = np.array([_variance(curve, smoother) for curve in curves])
    eval_points = [(c.cell, c.at) for c in curves]
    hx = np.array([curve.hx for curve in curves])
    hx = common_in_x(eval_points, hx, variances, smoother.q_rbc, layout.clusters)
    curves = [replace(curve, hx=own) for curve, own in zip(curves, hx, strict=True)]
    hy = common(np.array([curve.hy for curve in curves]), variances)
    if smoother.mu and not curves[0].cell.support.discrete:
        design = pooled_design(curves, smoother)
        for piece in in_pieces(grid, np.hstack(list(hx))):
            near = Nearby.of(curves, piece[0])
            rows = int(np.ceil(_EXPECTED_ROWS / max(near.share, 1e-9)))
            hy[piece] = floor_in_y(
                design, near.rows.y, grid[piece], hy[piece], rows, smoother.p_rbc
            )
    selected = [layout.profile(k).at(grid) for k in positions]
    hy_selected = common(np.array(selected), variances)
    curves = [with_correction(replace(curve, hy=hy), hy_selected, smoother) for curve in curves]
    if curves[0].wider is None:
        return curves
    wider = np.array([curve.wider for curve in curves]).min(axis=0)
    if layout.wider is not None:  # A saved fit keeps its own `rho` in x.
        wider[1] = layout.wider[positions, 1].min(axis=0)
    return [replace(curve, wider=wider) for curve in curves]


def pooled_design(curves: Sequence[Curve], smoother: Smoother) -> Cell:
    """Return the rows of step 2: those of all the curves, once if they are the same rows."""
    if smoother.shares_step_2:
        return pooled(list(dict.fromkeys(curve.cell for curve in curves)))
    return pooled([c.cell.of(_in_window(c, c.hx.max(axis=0))) for c in curves])
