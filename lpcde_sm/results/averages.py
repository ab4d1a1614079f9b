"""Each level's distribution over one population."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import RowsLike
from lpcde_sm.describing.intervals import Subject
from lpcde_sm.describing.names import StatisticsLike
from lpcde_sm.diagnostics import overlap
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.quantiles import QuantileFunction, quantile_table
from lpcde_sm.fitting.averages import quantile_function
from lpcde_sm.fitting.rows import BalancedRows
from lpcde_sm.frames.columns import listing
from lpcde_sm.output.balance import plot_balance
from lpcde_sm.reporting import report
from lpcde_sm.reporting.statistics import described
from lpcde_sm.results.base import FitResults
from lpcde_sm.results.naming import CurveName, matching

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AverageResults(FitResults, rows=(BalancedRows,)):
    """The density or CDF at each level, from `ConditionalDensityModel.fit_average`.

    It has the estimates, intervals, tests, tables, plot and differences of `CDEResults`. `at`
    holds the levels.
    """

    @property
    def _rows(self) -> BalancedRows:
        assert isinstance(self._fit.layout.rows, BalancedRows)
        return self._fit.layout.rows

    @cached_property
    def _known_functions(self) -> dict[int, QuantileFunction | None]:
        return {}

    def _quantile_functions(self, curves: list[int]) -> list[QuantileFunction]:
        for k in set(curves) - set(self._known_functions):
            self._known_functions[k] = quantile_function(self._fit, k, self._rows.b[k])
        functions = [function for k in curves if (function := self._known_functions[k])]
        if len(functions) < len(curves):
            raise ArgumentError("A level's weights give no distribution: the overlap is too poor.")
        return functions

    def _chosen(self, at: Any) -> list[int]:
        """Return the curves at a level, at several, or at all."""
        comparison = self._rows.comparison
        levels = [each.level for each in comparison.averages]
        groups = comparison.groups
        if at is None:
            return list(range(len(levels)))
        frame = self._fit.layout.points.frame
        allowed = list(range(len(levels)))
        if isinstance(at, dict | pd.Series | pd.DataFrame) and groups.by in at:
            allowed = matching(frame, {name: at[name] for name in frame if name in at}, "at")
            at = at[groups.by]
        elif isinstance(at, dict):
            return self._some(matching(frame, at, "at"))
        codes = [groups.code(level, "at") for level in (at if np.ndim(at) else [at])]
        return self._some([k for code in codes for k in allowed if levels[k] == code])

    def _some(self, curves: list[int]) -> list[int]:
        if not curves:
            raise ArgumentError(f"`at` fits no curve. They are {listing(self._curves.headings)}.")
        return curves

    @property
    def balance(self) -> pd.DataFrame:
        """Each covariate's mean in the population, and in each level before and after weighting.

        The last two columns are their differences in standard deviations.
        """
        return overlap.balance_table(self._rows)

    @property
    def effective_sizes(self) -> pd.Series:
        """How many equally weighted rows each curve is as informative as."""
        sizes = map(overlap.effective_size, self._rows.comparison.cells, self._rows.b)
        return pd.Series(list(sizes), self._rows.labels, name="effective_size")

    @property
    def weights(self) -> pd.DataFrame:
        """Each fitted row's weight in each curve, or 0. Columns sum to 1; a few may be negative."""
        dataset = self._fit.layout.dataset
        table = np.zeros((len(dataset.y), len(self._rows.b)))
        for k, (cell, b) in enumerate(zip(self._rows.comparison.cells, self._rows.b, strict=True)):
            table[cell.ids, k] = b
        # A row with a frequency weight has the sum of its copies'.
        firsts = np.arange(len(table))[dataset.originals]
        index = dataset.index[dataset.defined][firsts]
        return pd.DataFrame(np.add.reduceat(table, firsts), index, self._rows.labels)

    def plot_balance(self) -> "Figure":
        """Draw how well the weights balance the covariates, and how far the levels overlap.

        The left panel has each covariate's largest standardised difference from the population,
        over the curves and after any trimming, with a line at the usual limit of 0.1. The right
        panel has each level's propensity scores. With more than two levels, it shows the smallest
        of a row's scores.

        Returns
        -------
        matplotlib.figure.Figure
        """
        comparison = self._rows.comparison
        if not comparison.confounders.inputs:
            raise ArgumentError("Nothing is balanced: the model has no covariate or control.")
        gaps = self.balance[["std_diff_before", "std_diff_after"]].abs()
        groups = comparison.groups
        levels = sorted({average.level for average in comparison.averages})
        chances = comparison.chances(levels)[: len(groups.codes)]
        shown, of_what = chances[:, -1], groups.label(levels[-1])
        if len(levels) > 2:
            shown, of_what = chances.min(axis=1), "the least likely level"
        by_level = {groups.label(k): shown[groups.codes == k] for k in levels}
        largest = gaps.groupby(level="covariate", sort=False).max()
        return plot_balance(largest, by_level, of_what, comparison.scope.trim)

    def get_distribution(self, at: CurveName) -> ConditionalDistribution:
        """Return the proper distribution that the population would have at one level.

        Parameters
        ----------
        at
            The level, or a dict that names a curve by the columns of `at`.

        Returns
        -------
        ConditionalDistribution
        """
        curves = self._chosen(at)
        if len(curves) != 1:
            example = self.at.iloc[curves[:1]].to_dict("records")[0]
            raise ArgumentError(
                f"`at` must be the level of one curve, but fits {len(curves)}. Name one by the "
                f"columns of this fit's `at`, as in {example!r}."
            )
        return self._quantile_functions(curves)[0].distribution

    def quantile(
        self, probs: ArrayLike, at: RowsLike | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return each level's quantiles with intervals, as `CDEResults.quantile` does.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        at : optional
            A level of the factor, several, or a dict as for `get_distribution`. By default, all.
        alpha : float

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``; with several curves, indexed by curve
            and then by probability.
        """
        levels = _validate.levels(probs, "probs")
        alpha = _validate.level(alpha, "alpha")
        curves = self._chosen(at)
        covariance = self._fit.options.covariance
        tables = [
            quantile_table(function, levels, covariance, alpha)
            for function in self._quantile_functions(curves)
        ]
        return report.quantile_frame(tables, levels, [self._curves.headings[k] for k in curves])

    def describe(
        self,
        statistics: StatisticsLike | None = None,
        at: RowsLike | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return statistics of each level's distribution, as `CDEResults.describe` does.

        Parameters
        ----------
        statistics, alpha
            As for `CDEResults.describe`.
        at : optional
            As for `quantile`.

        Returns
        -------
        DataFrame
        """
        fit, curves = self._fit, self._chosen(at)
        functions = self._quantile_functions(curves)
        subjects = [Subject.of(function, fit.options.covariance) for function in functions]
        headings = [self._curves.headings[k] for k in curves]
        return described(subjects, headings, statistics, alpha, fit.workers).frame()
