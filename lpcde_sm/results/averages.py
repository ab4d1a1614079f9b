"""Each level's distribution over one population."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import RowsLike
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import ONE_WORKER
from lpcde_sm.bandwidth.default_grid import N_GRID, default_grid
from lpcde_sm.bandwidth.pipeline import Pipeline
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.estimands.describing import StatisticsLike
from lpcde_sm.estimands.responses import Responses
from lpcde_sm.fitting.record import Fit
from lpcde_sm.prediction.distributions.mixtures import Mixtures
from lpcde_sm.prediction.distributions.piecewise import Piecewise
from lpcde_sm.prediction.distributions.proper import distribution
from lpcde_sm.prediction.distributions.single import ConditionalDistribution, single
from lpcde_sm.report.notes import overlap
from lpcde_sm.report.plots.balance_plot import plot_balance
from lpcde_sm.report.tables.statistic_frames import Asked, Headed
from lpcde_sm.results.base import FitResults
from lpcde_sm.results.naming import CurveName, matching
from lpcde_sm.weights.balancing.balanced_rows import BalancedRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _average_distribution(fit: Fit, k: int) -> Piecewise | None:
    """Return that of curve `k`; None if its rows have no CDF."""
    layout = fit.layout
    curve = layout.curves[k]
    profile = layout.profile(k)
    cell = curve.cell
    eval_point = layout.rows.eval_points[k]
    if layout.rule.built_in and not layout.smoother.is_density:
        density = replace(layout.smoother.targeting(1), q=0, q_rbc=0)
        pipeline = Pipeline(PlugIn(), density, None, ONE_WORKER)
        grid = default_grid([eval_point], N_GRID, "equal")
        profile = pipeline.at_points([eval_point], grid)[0].profile
    rows = layout.rows_of(k, curve).weighted(0)
    return rows and distribution(cell, rows.y, rows.b, float(rows.b2.sum()), profile)


class AverageResults(FitResults, rows=(BalancedRows,)):
    """The density or CDF at each level, from `ConditionalDensityModel.fit_average`.

    It has the estimates, intervals, tests, tables, plot and differences of `CDEResults`. `at`
    holds the levels.
    """

    @property
    def _rows(self) -> BalancedRows:
        return cast(BalancedRows, self._fit.layout.rows).arms

    def _responses(self, positions: list[int]) -> list[Responses]:
        layout, covariance = self._fit.layout, self._fit.options.covariance
        curves = ((k, layout.curves[k]) for k in positions)
        return [
            Responses(
                layout.rows_of(k, curve),
                covariance,
                curve.cell.support,
                layout.dataset.extent,
                curve.hx[0],
            )
            for k, curve in curves
        ]

    def _at(self, at: Any) -> list[Headed]:
        headed = self._headed()
        return [headed[k] for k in self._chosen(at)]

    def _chosen(self, at: Any) -> list[int]:
        """Return the curves at a level, at several, or at all."""
        comparison = cast(BalancedRows, self._fit.layout.rows).comparison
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
        return plot_balance(comparison, self.balance)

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
        law = _average_distribution(self._fit, curves[0])
        if law is None:
            raise ArgumentError("A level's weights give no distribution: the overlap is too poor.")
        return single(Mixtures.one(law))

    def quantile(
        self,
        probs: ArrayLike,
        at: RowsLike | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool | str = False,
    ) -> pd.DataFrame:
        """Return the quantiles of each level's weighted rows, with intervals.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        at : optional
            A level of the factor, several, or a dict as for `get_distribution`. By default, all.
        alpha, uniform
            As for `CDEResults.quantile`.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``; with several curves, indexed by curve
            and then by probability.
        """
        return self._read(self._at(at), Asked.quantiles(probs), alpha, uniform)

    def describe(
        self,
        statistics: StatisticsLike | None = None,
        at: RowsLike | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool | str = False,
    ) -> pd.DataFrame:
        """Return statistics of each level's distribution, as `CDEResults.describe` does.

        Parameters
        ----------
        statistics, alpha, uniform
            As for `CDEResults.describe`.
        at : optional
            As for `quantile`.

        Returns
        -------
        DataFrame
        """
        return self._read(self._at(at), Asked.of(statistics), alpha, uniform)
