"""Which rows each curve of a fit is estimated from.

Each class gives a curve a cell and a point in x, on which its grid and bandwidths are chosen, and
the `CurveRows` that stand for it. Everything after that is the same for all of them.
"""

from collections.abc import Collection, Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats, Key
from lpcde_sm.alignment.aligned import INDEX, Alignment
from lpcde_sm.averaging.comparison import Comparison
from lpcde_sm.data.cells import Cell, EvalPoint, Sample
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.labels import describe, list_terms
from lpcde_sm.data.new_rows import Points
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.weights.kernel import CurveRows, KernelRows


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


class BalancedRows(FitRows):
    """Each level's rows, weighted to stand for a population: equation (25).

    Every covariate is balanced, so a point has no coordinates, and its one factor is the level.
    """

    adjective, at_points = "counterfactual", False

    def __init__(self, comparison: Comparison, smoother: Smoother) -> None:
        groups, averages = comparison.groups, comparison.averages
        self.comparison = comparison
        #: Whether the curves' populations differ, as a decomposition's do.
        self.decomposed = len({each.over for each in averages}) > 1
        frame = pd.DataFrame({groups.by: [groups.levels[each.level] for each in averages]})
        if self.decomposed:
            name = "population_" if groups.by == "population" else "population"
            frame[name] = [groups.levels[each.over or 0] for each in averages]
        x = np.zeros((len(frame), 0))
        codes = np.array([[each.level] for each in averages])
        points = Points(frame, x, codes, w=x, valid=np.ones(len(frame), dtype=bool))
        super().__init__(comparison.dataset, smoother, points)

    @property
    def arms(self) -> "BalancedRows":
        """The levels that were weighted: the curves' own, unless they have an instrument."""
        return self

    @property
    def sample(self) -> Sample:
        """The rows by level, before they are weighted."""
        return self.comparison.sample

    @cached_property
    def eval_points(self) -> list[EvalPoint]:
        """Each level's weighted rows."""
        return list(zip(self.comparison.cells, self.points.x, strict=True))

    @property
    def covariate_names(self) -> list[str]:
        """Nothing is smoothed over."""
        return []

    @property
    def factors(self) -> Collection[Hashable]:
        """The column that is compared."""
        return [self.comparison.groups.by]

    @cached_property
    def held(self) -> list[Hashable]:
        """No column is held."""
        return []

    @cached_property
    def labels(self) -> list[str]:
        """Each curve's level, with its population if that is another's rows in a decomposition."""
        label = self.comparison.groups.label
        return [
            f"{label(each.level)} for the rows of {label(each.over or 0)}"
            if self.decomposed and each.over != each.level
            else label(each.level)
            for each in self.comparison.averages
        ]

    def compared_with(self, positions: list[int]) -> list[int]:
        """Return the same two for every part of a decomposition, so that the parts add up."""
        return [0, 1] if self.decomposed else positions

    @property
    def facts(self) -> dict[str, str]:
        """What is compared, over whom, and what is balanced."""
        comparison, smoother = self.comparison, self.smoother
        trimmed = "trimmed" * bool(comparison.scope.trim)
        return dict.fromkeys(
            ("Covariates", "Matched on", "Controls", "Orders p, q", "Design"), ""
        ) | {
            "Compared by": str(comparison.groups.by),
            "Population": trimmed if self.decomposed else comparison.population_name,
            "Balanced on": list_terms(self.balanced_on) or "nothing",
            "Order p": f"{smoother.p} (RBC {smoother.p_rbc})",
        }

    @property
    def balanced_on(self) -> list[str]:
        """The covariates and the controls."""
        return [one.name for one in self.comparison.confounders.inputs]

    def in_sentence(self, heading: str) -> str:
        """Put a decomposition's counterfactual in brackets."""
        return (
            heading.replace(self.labels[1], f"({self.labels[1]})") if self.decomposed else heading
        )

    @cached_property
    def b(self) -> list[Floats]:
        """Each curve's weights in step 1, for all the rows of its level."""
        rows = (WeightedRows.at(cell, self.smoother, at, at, (0,)) for cell, at in self.eval_points)
        return [one.weights()[1][0] for one in rows]
