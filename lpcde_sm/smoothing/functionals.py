"""What is read from weighted rows: functions A of a row, whose weighted means are estimates.

Equation (3) of docs/method.md writes every estimate as the sum of b_i A(y_i).
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.local_polynomial import Spanning
from lpcde_sm.smoothing.plan import Job
from lpcde_sm.smoothing.response_step import ResponseStep
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import fit_two_steps
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.smoothing.windows import ResponseWindows

#: The estimate's slope in y is a difference over this share of a bandwidth on each side.
_STEP = 0.25
#: Aligned rows are moved by this much, in mean absolute residuals and in the log of their scale.
_MOVE = 0.2


def curve_sensitivity(
    rows: WeightedRows,
    value: Floats,
    windows: ResponseWindows,
    smoother: Smoother,
    transform: LocationScale,
) -> Floats:
    """Return the derivatives of the estimates `value` in the location and the log scale; (grid, 2).

    If the rows move by v(y), the CDF changes by -F' v, and the density by -(f' v + f v').
    """
    cell, weighting = rows.cell, rows.step.weighting
    assert isinstance(weighting, Spanning)
    support = cell.support
    h = windows.bandwidth
    if smoother.mu == 0:  # A CDF's own window may be shut.
        h = np.maximum(h, _STEP * support.width / len(cell) ** 0.25)
    beside = (windows.grid + np.outer([-_STEP, _STEP], h)).clip(support.low, support.high)
    job = Job(beside.ravel(), np.tile(windows.bandwidth, 2), [weighting.inner], methods=(0,))
    local_fit = fit_two_steps(replace(cell, kinds=()), smoother, job, "off")[0]

    def slope(below: Floats, above: Floats) -> Floats:
        run = beside[1] - beside[0]
        return np.divide(above - below, run, out=np.zeros_like(below), where=run > 0)

    def moves(y: Floats) -> Floats:
        return transform.slope(y) * np.array(
            [np.ones(len(y)), np.nan_to_num(transform.to_e(y), neginf=0)]
        )

    carried = slope(*local_fit.estimate[0].reshape(2, -1)) * moves(windows.grid)
    stretched = smoother.mu * value * slope(moves(beside[0]), moves(beside[1]))
    return -np.nan_to_num(carried + stretched).T


class Functional(ABC):
    """One or more functions A of a row. Subclass it and write ``__call__``."""

    #: How much each can be expected to vary, if its own size does not show that.
    unit: Floats | float = 0.0

    @abstractmethod
    def __call__(self, y: Floats, ids: Ints) -> Floats:
        """Return A for rows with these sorted responses; shape (entries, rows).

        `ids` are the rows' positions in the dataset, by which any other column can be read.
        """

    def sensitivity(self, rows: WeightedRows, value: Floats, transform: LocationScale) -> Floats:
        """Return how the estimates `value` change as aligned rows shift and widen; (entries, 2).

        The rows are moved a little each way, which suits any A that is defined between them.
        """
        inside, b = rows.weights()
        ids = rows.cell.ids[inside]
        e = np.nan_to_num(transform.to_e(rows.cell.y[inside]))

        def change(below: Floats, above: Floats) -> Floats:
            return (self(transform.to_y(above), ids) - self(transform.to_y(below), ids)) @ b[0]

        shifted = change(e - _MOVE, e + _MOVE)
        widened = change(e * np.exp(-_MOVE), e * np.exp(_MOVE))
        return np.column_stack([shifted, widened]) / (2 * _MOVE)


class Below(Functional):
    """Whether the response is at or below each of some `limits`."""

    def __init__(self, limits: Floats) -> None:
        self.limits = limits

    def __call__(self, y: Floats, ids: Ints) -> Floats:
        """Return the indicators."""
        return (y <= self.limits[:, None]).astype(float)


class PseudoOutcomes(Functional):
    """Equation (3)'s A, from a method's step 2 over the rows of `design`.

    It is defined at those rows' responses, and beyond them all.

    Attributes
    ----------
    ok : ndarray of bool, shape (grid,)
        False where a window in y is too thin for its polynomial.
    """

    def __init__(
        self, design: Cell, smoother: Smoother, grid: Floats, hy: Floats, method: int
    ) -> None:
        step = ResponseStep(design, smoother, grid, hy, smoother.orders(method)[:1], CHUNK)
        features = [
            step.features(chunk)(np.arange(chunk.edges[-1])) for chunk in step.blocks.chunks
        ]
        self._features = np.vstack([np.hstack(features), np.ones(len(design))])
        self._y, self._edges = design.y, step.blocks.edges
        self._coefficients = step.fits[0].pseudo_outcome
        self.ok = step.fits[0].ok
        self.windows = step.windows
        self.unit = step.half_width**-smoother.mu
        self.design, self.smoother = design, smoother
        low, high = design.support.reach
        self._beyond = (smoother.mu == 0) * np.array([grid >= low, grid > high])[..., None]

    def __call__(self, y: Floats, ids: Ints) -> Floats:
        """Return A, which within each of the design's blocks is linear in its features."""
        rows = np.searchsorted(self._y, y).clip(max=len(self._y) - 1)
        out = np.empty((len(self.windows.grid), len(y)))
        features = self._features.take(rows, axis=1)
        for block, (start, stop) in enumerate(pairwise(np.searchsorted(rows, self._edges))):
            if stop > start:
                out[:, start:stop] = self._coefficients[:, block] @ features[:, start:stop]
        # Rows beyond the design count in full towards a CDF, or not at all.
        out[:, : np.searchsorted(y, self._y[0])] = self._beyond[0]
        out[:, np.searchsorted(y, self._y[-1], "right") :] = self._beyond[1]
        return out

    def sensitivity(self, rows: WeightedRows, value: Floats, transform: LocationScale) -> Floats:
        """Return how the curve changes as aligned rows shift and widen."""
        return curve_sensitivity(rows, value, self.windows, self.smoother, transform)
