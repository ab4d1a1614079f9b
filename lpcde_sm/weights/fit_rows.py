"""Which rows each curve of a fit is estimated from.

Each class gives a curve a cell and a point in x, on which its grid and bandwidths are chosen, and
the `CurveRows` that stand for it. Everything after that is the same for all of them.
"""

from collections.abc import Collection, Hashable
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Floats, Key
from lpcde_sm.data.cells import Cell, EvalPoint, Sample
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.labels import describe
from lpcde_sm.data.new_rows import Points
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.weights.alignment.moved_rows import Alignment
from lpcde_sm.weights.curve_rows import CurveRows, KernelRows


class FitRows:
    """The plain kind: the rows at a conditioning point's levels, under a kernel in x."""

    alignment: Alignment | None = None
    #: What a table calls its curves, and whether they are at points whose windows can be checked.
    adjective, at_points = "conditional", True
    #: Whether each curve is the papers' two steps on its cell, and so can be found from moments.
    #: A class that overrides `of_curve` sets this to False.
    by_moments = True

    def __init__(self, dataset: Dataset, smoother: Smoother, points: Points) -> None:
        self.dataset, self.smoother, self.points = dataset, smoother, points

    @property
    def sample(self) -> Sample:
        """All the rows, in their cells."""
        return self.dataset.sample

    def cell(self, key: Key) -> Cell:
        """Return one of those cells, as new points are estimated from it."""
        return self.sample[key]

    @cached_property
    def eval_points(self) -> list[EvalPoint]:
        """Each curve's rows, and its point in x."""
        cells = map(self.cell, self.points.keys(self.sample))
        return list(zip(cells, self.points.x, strict=True))

    @property
    def covariate_names(self) -> list[str]:
        """What is smoothed over."""
        return self.dataset.variables.covariate_names

    @property
    def factors(self) -> Collection[Hashable]:
        """The points' columns that hold levels."""
        return self.dataset.variables.level_columns

    @cached_property
    def held(self) -> list[Hashable]:
        """The columns of controls that are the same at every point, which labels leave out."""
        variables, frame = self.dataset.variables, self.points.frame
        own = {name for term in variables.terms[1:] for name in term.columns}
        return [name for name in frame.columns if name not in own and frame[name].nunique() == 1]

    @cached_property
    def labels(self) -> list[str]:
        """Each curve's point as 'name=value, ...'."""
        return describe(self.points.frame.drop(columns=self.held), self.dataset.times)

    @property
    def held_label(self) -> str:
        """The held columns as 'name=value, ...'."""
        return describe(self.points.frame[self.held], self.dataset.times)[0] if self.held else ""

    @property
    def compares_groups(self) -> bool:
        """Whether the curves are at different levels of a factor."""
        return len(np.unique(self.points.codes, axis=0)) > 1

    def of_curve(self, position: int, hx: tuple[Floats, Floats]) -> CurveRows:
        """Return who stands for a curve, with each method's bandwidths in x."""
        cell, at = self.eval_points[position]
        return KernelRows(cell, self.smoother, at, hx)

    def compared_with(self, positions: list[int]) -> list[int]:
        """Return the curves that lend their rows and their bandwidths when these are compared."""
        return positions

    @property
    def facts(self) -> dict[str, str]:
        """What it changes in a summary's heading; a blank is left out."""
        return {}

    @property
    def balanced_on(self) -> list[str]:
        """The names of the inputs that are balanced."""
        return []

    def in_sentence(self, heading: str) -> str:
        """Return a difference's heading as it can stand in a note."""
        return heading
