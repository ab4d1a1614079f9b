"""Each level's distribution over one population."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.quantiles import Side, quantile_table
from lpcde_sm.fitting import overlap, report
from lpcde_sm.fitting.averages import AverageLayout
from lpcde_sm.results.fitted import FittedCurves


class AverageResults(FittedCurves, layout=AverageLayout):
    """The density or CDF at each level, from `ConditionalDensityModel.fit_average`.

    It has the estimates, intervals, tests, tables, plot and differences of `CDEResults`. `at`
    holds the levels.
    """

    @property
    def _layout(self) -> AverageLayout:
        assert isinstance(self._fit.layout, AverageLayout)
        return self._fit.layout

    @property
    def _subject(self) -> str:
        return f"counterfactual {report.estimand(self._layout)}"

    @cached_property
    def _known_sides(self) -> dict[int, Side | None]:
        return {}

    def _sides(self, curves: list[int]) -> list[Side]:
        for k in set(curves) - set(self._known_sides):
            self._known_sides[k] = self._layout.side(k)
        sides = [side for k in curves if (side := self._known_sides[k])]
        if len(sides) < len(curves):
            raise ArgumentError("A level's weights give no distribution: the overlap is too poor.")
        return sides

    def _chosen(self, at: Any) -> list[int]:
        """Return the curves at a level, at several, or at all."""
        comparison = self._layout.comparison
        levels, groups = [each.level for each in comparison.averages], comparison.groups
        if at is None:
            return list(range(len(levels)))
        if isinstance(at, dict | pd.Series | pd.DataFrame) and groups.by in at:
            at = at[groups.by]
        codes = [groups.code(level, "at") for level in (at if np.ndim(at) else [at])]
        return [k for code in codes for k, level in enumerate(levels) if level == code]

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's mean in the population, and in each level before and after weighting.

        The last two columns are their differences in standard deviations.
        """
        layout = self._layout
        return overlap.balance_table(layout.comparison, layout.row_weights(), layout.point_labels)

    @property
    def effective_sizes(self) -> pd.Series:
        """How many equally weighted rows each curve is as informative as."""
        layout = self._layout
        sizes = map(overlap.effective_size, layout.comparison.cells, layout.row_weights())
        return pd.Series(list(sizes), layout.point_labels, name="effective_size")

    def get_distribution(self, at: Any) -> ConditionalDistribution:
        """Return the proper distribution that the population would have at one level.

        Parameters
        ----------
        at
            The level.

        Returns
        -------
        ConditionalDistribution
        """
        curves = self._chosen(at)
        if len(curves) != 1:
            raise ArgumentError(f"`at` must be the level of one curve, but fits {len(curves)}.")
        return self._sides(curves)[0].distribution

    def quantile(self, probs: ArrayLike, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each level's quantiles with intervals, as `CDEResults.quantile` does.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        at : optional
            A level of the factor, or several. By default, all.
        alpha : float

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``; with several curves, indexed by curve
            and then by probability.
        """
        levels, alpha = _validate.levels(probs, "probs"), _validate.level(alpha, "alpha")
        curves, covariance = self._chosen(at), self._fit.options.covariance
        tables = [
            quantile_table(side, levels, covariance, alpha)[0] for side in self._sides(curves)
        ]
        return report.quantile_frame(tables, levels, [self._headings[k] for k in curves])
