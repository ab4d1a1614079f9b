"""A cell's rows with step 1's weights b, from which every estimate is a sum of b_i A(y_i)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.covariate_step import CovariateStep, Regressors, fit_covariates
from lpcde_sm.smoothing.smoother import Smoother


@dataclass(frozen=True, eq=False)
class WeightedRows:
    """A cell's rows, and step 1 solved on them at one polynomial order or at two."""

    cell: Cell
    step: CovariateStep

    @classmethod
    def at(
        cls, cell: Cell, smoother: Smoother, at: Floats, hx: Floats, orders: tuple[int, ...]
    ) -> "WeightedRows":
        """Solve step 1 at a point, with bandwidths `hx`."""
        return cls(cell, fit_covariates(cell, smoother.weighting_for(cell, at, hx), orders))

    @property
    def spans(self) -> list[slice]:
        """The spans of the cell that are handled at a time."""
        return [slice(start, start + CHUNK) for start in range(0, len(self.cell), CHUNK)]

    def chunks(self) -> Iterator[tuple[slice, Regressors]]:
        """Yield each span of the cell, with those of its rows that lie in the window in x."""
        return ((span, self.step.regressors(self.cell, span)) for span in self.spans)

    def weights(self) -> tuple[Ints, Floats]:
        """Return the positions of the rows in the window, and their b; shape (orders, rows)."""
        return self._weights

    @cached_property
    def _weights(self) -> tuple[Ints, Floats]:
        parts = [
            (span.start + part.rows, self.step.row_weights(part)) for span, part in self.chunks()
        ]
        rows, b = zip(*parts, strict=True)
        return np.concatenate(rows), np.hstack(b)

    @cached_property
    def sum_b2(self) -> Floats:
        """Each order's sum of b^2, which is one over its effective number of rows."""
        rows, b = self.weights()
        return self.cell.each(b**2, rows).sum(axis=1)
