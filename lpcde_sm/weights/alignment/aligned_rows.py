"""The curves of a fit with controls or `align`."""

from functools import cached_property

from lpcde_sm._base.aliases import Key
from lpcde_sm.data.cells import Cell, EvalPoint, Sample
from lpcde_sm.data.new_rows import Points
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.weights.alignment.moved_rows import INDEX, Alignment
from lpcde_sm.weights.fit_rows import FitRows


class AlignedRows(FitRows):
    """The same rows, moved to each point by a fitted location and scale: equation (17)."""

    alignment: Alignment

    def __init__(self, alignment: Alignment, smoother: Smoother, points: Points) -> None:
        super().__init__(alignment.dataset, smoother, points)
        self.alignment = alignment

    @property
    def sample(self) -> Sample:
        """The residuals, in their cells."""
        return self.alignment.sample

    def cell(self, key: Key) -> Cell:
        """Return a cell of residuals, with its first stage."""
        return self.alignment.cell(key)

    @cached_property
    def eval_points(self) -> list[EvalPoint]:
        """Each curve's moved rows, and its point in x."""
        return self.alignment.eval_points(self.points, hold_x=any(self.smoother.nu))

    @property
    def covariate_names(self) -> list[str]:
        """The covariates, and then the controls' index if there is one."""
        names = super().covariate_names
        return [*names, INDEX] if self.alignment.index else names
