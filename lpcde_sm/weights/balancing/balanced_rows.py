"""The curves of `fit_average` and `decompose`."""

from collections.abc import Collection, Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm.data.cells import EvalPoint, Sample
from lpcde_sm.data.frames.labels import list_terms
from lpcde_sm.data.new_rows import Points
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.weights.balancing.comparison import Comparison
from lpcde_sm.weights.fit_rows import FitRows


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
        trimmed = "trimmed" if comparison.scope.trim else ""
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
