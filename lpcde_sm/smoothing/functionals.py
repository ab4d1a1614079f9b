"""What is read from weighted rows: functions A of the response, whose weighted means are estimates.

Equation (3) of docs/method.md writes every estimate as the sum of b_i A(y_i).
"""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.sample.cells import Cell
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.response_step import ResponseStep
from lpcde_sm.smoothing.sensitivity import curve_sensitivity
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows

#: Aligned rows are moved by this much, in mean absolute residuals and in the log of their scale.
_MOVE = 0.2


class Functional(ABC):
    """One or more functions A of the response. Subclass it and write ``__call__``."""

    #: How much each can be expected to vary, if its own size does not show that.
    unit: Floats | float = 0.0
    #: The variance of each, if that is known without the rows.
    variance: Floats | None = None

    @abstractmethod
    def __call__(self, y: Floats, method: int) -> Floats:
        """Return A at sorted responses, for the conventional fit or the RBC one; (size, rows)."""

    def sensitivity(self, rows: WeightedRows, value: Floats) -> Floats:
        """Return how the estimates `value` change as aligned rows shift and widen; (size, 2).

        The rows are moved a little each way, which suits any A that is defined between them.
        """
        assert rows.cell.stage is not None
        transform = rows.cell.stage.transform
        inside, b = rows.weights()
        e = np.nan_to_num(transform.to_e(rows.cell.y[inside]))

        def change(below: Floats, above: Floats) -> Floats:
            return (self(transform.to_y(above), 0) - self(transform.to_y(below), 0)) @ b[0]

        shifted = change(e - _MOVE, e + _MOVE)
        widened = change(e * np.exp(-_MOVE), e * np.exp(_MOVE))
        return np.column_stack([shifted, widened]) / (2 * _MOVE)


class Below(Functional):
    """Whether the response is at or below each of some `limits`, which have these `levels`."""

    def __init__(self, limits: Floats, levels: Floats) -> None:
        self.limits = limits
        self.variance = levels * (1 - levels)

    def __call__(self, y: Floats, method: int) -> Floats:
        """Return the indicators."""
        return (y <= self.limits[:, None]).astype(float)


class PseudoOutcomes(Functional):
    """Equation (3)'s A, from step 2 over the rows of `design`, at those rows' responses or beyond.

    It is found for some `methods`, and is called with their positions among those.

    Attributes
    ----------
    ok : ndarray of bool, shape (methods, grid)
        False where a window in y is too thin for its polynomial.
    """

    def __init__(
        self,
        design: Cell,
        smoother: Smoother,
        grid: Floats,
        hy: Floats,
        methods: tuple[int, ...] = (0, 1),
    ) -> None:
        orders = [smoother.orders(method)[0] for method in methods]
        step = ResponseStep(design, smoother, grid, hy, orders, CHUNK)
        features = [
            step.features(chunk)(np.arange(chunk.edges[-1])) for chunk in step.blocks.chunks
        ]
        self._features = np.vstack([np.hstack(features), np.ones(len(design))])
        self._y, self._edges = design.y, step.blocks.edges
        self._coefficients = [fit.pseudo_outcome for fit in step.fits]
        self.ok = np.array([fit.ok for fit in step.fits])
        self.windows = step.windows
        self.unit = step.half_width**-smoother.mu
        self._smoother = smoother
        low, high = design.support.reach
        self._beyond = (smoother.mu == 0) * np.array([grid >= low, grid > high])[..., None]

    def __call__(self, y: Floats, method: int) -> Floats:
        """Return A, which within each of the design's blocks is linear in its features."""
        rows = np.searchsorted(self._y, y).clip(max=len(self._y) - 1)
        out = np.empty((len(self.windows.grid), len(y)))
        features = self._features.take(rows, axis=1)
        for block, (start, stop) in enumerate(pairwise(np.searchsorted(rows, self._edges))):
            if stop > start:
                out[:, start:stop] = self._coefficients[method][:, block] @ features[:, start:stop]
        # Rows beyond the design count in full towards a CDF, or not at all.
        out[:, : np.searchsorted(y, self._y[0])] = self._beyond[0]
        out[:, np.searchsorted(y, self._y[-1], "right") :] = self._beyond[1]
        return out

    def sensitivity(self, rows: WeightedRows, value: Floats) -> Floats:
        """Return how the curve changes as aligned rows shift and widen."""
        return curve_sensitivity(rows, value, self.windows, self._smoother)
