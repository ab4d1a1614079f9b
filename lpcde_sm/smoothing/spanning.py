"""Step 1 on aligned or balanced rows: the RBC fit also spans the terms of their kinds."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.covariate_step import Regressors, Weighting


class Spanning(Weighting):
    """A weighting at one point that, from order `least` on, adds terms that vanish there.

    They are those of the cell's kinds, less their values at the point. So the target is as it
    was, and the row weights b cancel any error that is linear in those terms, as far as their
    `penalties` allow.
    """

    def __init__(self, inner: Weighting, penalties: Floats, least: int) -> None:
        self.inner, self.penalties, self.least = inner, penalties, least

    def regressors(self, cell: Cell, span: slice, order: int) -> Regressors:
        """Return the inner Q, then the kinds' terms."""
        part = self.inner.regressors(cell, span, order)
        if order < self.least:
            return part
        terms = (
            kind.regressors[:, span].take(part.rows, axis=1) - kind.at[:, None]
            for kind in cell.kinds
        )
        return replace(part, basis=np.concatenate([part.basis, *terms]))

    def target(self, order: int) -> Floats:
        """Return the inner e, then zeros."""
        return np.pad(self.inner.target(order), [(0, 0), (0, len(self.ridge(order)))])

    def ridge(self, order: int) -> Floats:
        """Return the penalties on the kinds' terms."""
        return self.penalties if order >= self.least else np.zeros(0)
