"""The results of a conditional fit."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats, RowsLike
from lpcde_sm._base.exceptions import ArgumentError, DataError, DataWarning, warn
from lpcde_sm._base.workers import one_thread
from lpcde_sm.data.conditioning_points import completed, conditioning_points, labelled_rows
from lpcde_sm.data.frames.labels import describe
from lpcde_sm.data.new_rows import Points, covariates, new_rows, observations
from lpcde_sm.estimands.at_new_rows import quantiles_at, responses_at
from lpcde_sm.estimands.describing import StatisticsLike
from lpcde_sm.estimands.responses import Responses
from lpcde_sm.inference.bands import SEED
from lpcde_sm.prediction.distributions import scoring
from lpcde_sm.prediction.distributions.mixtures import Mixtures
from lpcde_sm.prediction.distributions.several import ConditionalDistributions
from lpcde_sm.prediction.placement import Doubt, causes, warn_of
from lpcde_sm.report.plots import surface_plot
from lpcde_sm.report.plots.fans import plot_rows
from lpcde_sm.report.plots.pit_plot import plot_pit
from lpcde_sm.report.plots.sweeps import surfaces_of
from lpcde_sm.report.tables.statistic_frames import Asked, Described, Headed
from lpcde_sm.results.base import FitResults
from lpcde_sm.results.naming import warn_if_another_point
from lpcde_sm.results.prediction import PredictionResults
from lpcde_sm.saving import archive
from lpcde_sm.weights.alignment.aligned_rows import AlignedRows
from lpcde_sm.weights.fit_rows import FitRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MU = {"cdf": 0, "pdf": 1}


class CDEResults(FitResults, rows=(FitRows, AlignedRows)):
    """A fitted conditional density, CDF or derivative, from `ConditionalDensityModel.fit`.

    There is one row per conditioning point and grid point, all of the first conditioning
    point first. Rows have labels such as ``f(5.2 | petal=1.6)``, which `t_test` can name.
    """

    def _responses(self, positions: list[int]) -> list[Responses]:
        self._warn_if_slopes()
        points = self._fit.layout.points.of(positions)
        found, doubts = responses_at(self._fit.predictor, points)
        if not all(found):
            raise ArgumentError(
                f"There are no quantiles: a point of `at` lies {causes(doubts, points)}."
            )
        warn_of(doubts, points)
        return list(filter(None, found))

    def _headed_at(self, at: RowsLike | None) -> list[Headed]:
        """Return the curves at some points; one that has no distribution is empty."""
        self._warn_if_slopes()
        points = self._at(at)
        found, doubts = responses_at(self._fit.predictor, points)
        warn_of(doubts, points)
        headings = describe(points.frame, self._fit.layout.dataset.times)
        return [
            (heading, [(1.0, one)] if one else [])
            for heading, one in zip(headings, found, strict=True)
        ]

    def _warn_if_slopes(self) -> None:
        if any(self._fit.layout.smoother.nu):
            warn(
                "Quantiles and statistics are those of the distribution itself, and not their "
                "slopes: `nu` applies to the fit's own curves alone.",
                DataWarning,
            )

    def _at(self, at: RowsLike | None) -> Points:
        layout = self._fit.layout
        if at is None:
            return layout.points
        frame = completed(layout.dataset, at)
        if len(frame) > 1:  # As in `predict`, a row that has no answer gets NaN.
            return labelled_rows(layout.dataset, frame)
        points = conditioning_points(layout.dataset, at)
        if isinstance(at, dict):
            warn_if_another_point(layout.points.frame, at, points.frame)
        return points

    @one_thread()
    def predict(
        self, exog: RowsLike | None = None, endog: ArrayLike | None = None, *, which: str = "pdf"
    ) -> pd.Series:
        """Return one value for each new row.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            Rows in the data's own columns, in any form that ``at`` takes. By default, the
            rows that were fitted.
        endog : array_like, optional
            Responses as the formula's left side gives them, like `grid`. By default they are
            read from `exog`, and transformed.
        which : {"pdf", "cdf", "mean", "median", "mode"}
            Each is that of `get_distribution`. With bandwidths or a selector of your own, ``"pdf"``
            and ``"cdf"`` are instead the estimates that ``fit`` gives, cut to valid values.

        Returns
        -------
        Series
            With the index of `exog`. NaN for a row with a missing value and, with a warning,
            for one far outside the covariates' range or at a level that was not fitted.
        """
        validate.one_of(which, "which", (*_MU, "mean", "median", "mode"))
        predictor, dataset = self._fit.predictor, self._fit.layout.dataset
        if which in _MU:
            points, y = observations(dataset, exog, endog)
            values, doubts = predictor.values(points, y, _MU[which])
        else:
            points = covariates(dataset, exog)
            laws, doubts = predictor.distributions(points)
            values = getattr(laws, which)()
        warn_of(doubts, points)
        return pd.Series(values, index=points.frame.index.copy(), name=which)

    @one_thread()
    def get_prediction(
        self, exog: RowsLike | None = None, endog: ArrayLike | None = None, *, which: str = "pdf"
    ) -> PredictionResults:
        """Return densities or CDFs for new rows, with standard errors and RBC intervals.

        Parameters
        ----------
        exog, endog
            As for `predict`.
        which : {"pdf", "cdf"}
            For the median and its interval, use `quantile`.

        Returns
        -------
        PredictionResults
        """
        mu = _MU[validate.one_of(which, "which", _MU)]
        points, y = observations(self._fit.layout.dataset, exog, endog)
        found = self._fit.predictor.with_errors(points, y, mu)
        warn_of(found.doubts, points)
        discrete = self._fit.layout.curves[0].cell.support.discrete
        return PredictionResults(
            points.frame.index, found, mu, self._fit.options.interval, discrete
        )

    @one_thread()
    def get_distribution(self, at: RowsLike | None = None) -> Any:
        """Return the proper distribution of the response at one conditioning point, or at many.

        Parameters
        ----------
        at : optional
            As for ``fit``, or a table of new rows. By default the fit's own points.

        Returns
        -------
        ConditionalDistribution, or ConditionalDistributions for several points
            Among several, a row that cannot be predicted gives NaN, with one warning.
        """
        dataset, points = self._fit.layout.dataset, self._fit.layout.points
        if at is not None:
            frame = completed(dataset, at)
            points = new_rows(dataset, frame, "at") if len(frame) > 1 else self._at(at)
        laws, doubts = self._fit.predictor.distributions(points)
        if len(points) > 1:
            warn_of(np.where(points.valid, doubts, Doubt.MISSING), points)
            return laws
        if not laws._known[0]:
            where = describe(points.frame)[0]
            raise ArgumentError(
                f"There is no distribution at {where}: `at` lies {causes(doubts, points)}."
            )
        warn_of(doubts, points)
        return laws[0]

    @one_thread()
    def quantile(
        self,
        probs: ArrayLike,
        at: RowsLike | None = None,
        *,
        alpha: float | None = 0.05,
        uniform: bool | str = False,
    ) -> pd.DataFrame:
        """Return conditional quantiles with bias-corrected intervals.

        With continuous covariates the estimates are those of ``get_distribution(at).ppf``, and
        without any they are the weighted sample's own. They never cross. Each interval inverts the
        RBC estimate of the CDF, so it holds the estimate but is not centred on it.
        A limit that the data cannot bound is infinite, or the end of a stated support.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        at : optional
            As for ``fit``. By default the fit's own points.
        alpha : float or None
            None leaves the intervals out, which is far faster for many points.
        uniform : bool or "curve"
            True for a band that holds over all the rows; ``"curve"`` for one band per point.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by level; with several
            points, by point and then level.
        """
        asked = Asked.quantiles(probs)
        if alpha is not None:
            return self._read(self._headed_at(at), asked, alpha, uniform)
        if uniform:
            raise ArgumentError("`uniform` asks for a band, which `alpha`=None leaves out.")
        self._warn_if_slopes()
        points = self._at(at)
        tables = np.full((len(points), 4, len(asked.labels)), np.nan)
        tables[:, 0], doubts = quantiles_at(self._fit.predictor, points, asked.labels.to_numpy())
        warn_of(doubts, points)
        headings = describe(points.frame, self._fit.layout.dataset.times)
        return Described(headings, asked.labels, tables, ()).frame()

    @one_thread()
    def describe(
        self,
        statistics: StatisticsLike | None = None,
        at: RowsLike | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool | str = False,
    ) -> pd.DataFrame:
        """Return statistics of the conditional distribution, with errors and intervals.

        They are those of the weighted rows near each point, whatever `mu` and `nu` were. An
        interval allows for smoothing bias and for skewness, so it is not centred on the estimate.

        Parameters
        ----------
        statistics : list, optional
            Any of ``"mean"``, ``"std"``, ``"var"``, ``"median"``, ``"iqr"``, ``"gini"`` and
            ``"theil"``, and instances of `Quantile`, `QuantileRange`, `QuantileRatio`,
            `Probability`, `Shortfall`, `Share` or your own `Statistic`. By default the mean, the
            standard deviation and the quartiles.
        at : optional
            As for ``fit``. By default the fit's own points.
        alpha : float
        uniform : bool or "curve"
            True for a band that holds over all the rows; ``"curve"`` for one band per point.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by statistic; with
            several points, by point and then statistic.

        Warns
        -----
        CDEWarning
            Once, naming any statistic that has no meaning here and so is NaN, or whose interval a
            long tail puts in doubt.
        """
        return self._read(self._headed_at(at), Asked.of(statistics), alpha, uniform)

    def _held_out(
        self, exog: RowsLike, endog: ArrayLike | None
    ) -> tuple[ConditionalDistributions, Floats]:
        """Return the distributions and responses of the rows that can be judged; warn of others."""
        points, y = observations(self._fit.layout.dataset, exog, endog)
        laws, doubts = self._fit.predictor.distributions(points)
        complete = points.valid & ~np.isnan(y)
        judged = complete & laws._known
        doubts = np.where(complete, doubts, Doubt.NONE)
        if not judged.any():
            raise DataError(
                f"No row of `exog` can be judged: each lies {why}."
                if (why := causes(doubts, points))
                else "No row of `exog` can be judged: each has a missing value."
            )
        if not complete.all():
            message = f"{(~complete).sum()} of {len(y)} rows are left out for missing values."
            warn(message, DataWarning)
        warn_of(doubts, points, "are left out")
        return laws[judged], y[judged]

    def score(
        self, exog: RowsLike, endog: ArrayLike | None = None, *, metric: str = "cde_loss"
    ) -> float:
        """Judge the fitted distributions on held-out rows.

        Parameters
        ----------
        exog, endog
            As for `predict`. Rows that cannot be predicted are left out, with a warning.
        metric : {"cde_loss", "loglik", "crps"}
            The mean of the integral of f squared minus twice f at the response, for which
            lower is better; or the mean log density, for which higher is better. There the
            density is floored at 1 / (n times the support's length). Or the mean continuous ranked
            probability score, in the response's units, for which lower is better. In the first
            two, a mass point's probability stands in for the density there.

        Returns
        -------
        float
        """
        metrics: dict[str, Callable[[Mixtures, Floats], Floats]] = {
            "cde_loss": scoring.cde_loss,
            "crps": scoring.crps,
            "loglik": partial(scoring.log_likelihood, self._fit.layout.dataset.nobs),
        }
        judge = metrics[validate.one_of(metric, "metric", metrics)]
        laws, y = self._held_out(exog, endog)
        return float(laws._at(partial(scoring.in_chunks, judge), y, "y").mean())

    def plot_pit(
        self,
        exog: RowsLike,
        endog: ArrayLike | None = None,
        *,
        bins: int = 10,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot calibration: the histogram of each held-out response's place in its distribution.

        It is flat if the fit is right, humped if the distributions are too wide, and U-shaped
        if they are too narrow. A response on a mass point is placed at random within the jump.

        Parameters
        ----------
        exog, endog
            As for `score`.
        bins : int
        alpha : float
            A calibrated bar leaves the shaded range with this probability.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        bins = validate.whole(bins, "bins", 2)
        alpha = validate.level(alpha, "alpha")
        laws, y = self._held_out(exog, endog)
        values = laws.cdf(y) - laws.pmf(y) * np.random.default_rng(SEED).random(len(y))
        return plot_pit(values, bins, alpha, self._fit.layout.bandwidth_names[0], ax)

    def plot_surface(
        self,
        kind: str = "heatmap",
        *,
        covariate: str | None = None,
        at: RowsLike | None = None,
        probs: ArrayLike | None = None,
        n_points: int | None = None,
        points: bool = False,
        relative: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the conditional distribution across the middle 96% of a covariate.

        Each level of the fit's factors and controls gets a panel. The two sides of a cutoff share
        one, which spans the fit's windows around it.

        Where the covariate's values are sparse, neighbouring distributions are blended.
        A skewed covariate whose log is in the formula gets a log scale.

        Parameters
        ----------
        kind : {"heatmap", "ridge", "quantiles", "hdr"}
            The density as colour or as stacked curves, a fan of quantiles, or
            highest-density regions with the modes in them.
        covariate : str, optional
            The data's column to vary. By default, the first continuous one.
        at : optional
            Where the other columns are held. By default, as at the fit's own points.
        probs : array_like, optional
            The levels of the fan, or the probabilities of the regions.
        n_points : int, optional
            How many values of the covariate to estimate at.
        points : bool
            Whether to show up to 2,000 rows of the data, from those at the plot's levels of the
            factors. The plot names the columns in which they may differ from `at`.
        relative : bool, optional
            Whether a heatmap or a ridge shows each density over its own peak, and says so. By
            default, where the peaks differ so much that most of it would be blank.
        ax : matplotlib.axes.Axes, optional
            Axes to draw on. They hold the first level alone, or both sides of a cutoff.

        Returns
        -------
        matplotlib.figure.Figure
        """
        size, default = surface_plot.KINDS[validate.one_of(kind, "kind", surface_plot.KINDS)]
        size = size if n_points is None else validate.whole(n_points, "n_points", 2)
        levels = np.array(default) if probs is None else validate.levels(probs, "probs")
        points = validate.flag(points, "points")
        relative = None if relative is None else validate.flag(relative, "relative")
        layout = self._fit.layout
        base = layout.points if at is None else conditioning_points(layout.dataset, at)
        shown = surfaces_of(self._fit, base, kind, covariate, size, points, relative, ax is None)
        if len(shown) > 1:
            return surface_plot.plot_surfaces(kind, shown, levels)
        return surface_plot.plot_surface(kind, shown[0], levels, ax)

    def plot_predict(
        self,
        exog: RowsLike | None = None,
        *,
        probs: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95),
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot each row's predicted quantiles along the index, with the observed responses.

        On a time series this is the fan chart of growth at risk, or of value at risk. If the index
        is not of distinct times or numbers, the rows are put in order of their predictions.

        Parameters
        ----------
        exog : DataFrame, optional
            As for `predict`. Their responses are drawn if they have that column.
        probs : array_like
            The levels of the fan.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        levels = np.unique(validate.levels(probs, "probs"))
        dataset = self._fit.layout.dataset
        points, observed = covariates(dataset, exog), None
        if exog is None or set(dataset.variables.response.columns) <= set(points.frame):
            observed = observations(dataset, exog, None)[1]
        laws, doubts = self._fit.predictor.distributions(points)
        warn_of(doubts, points, "are left blank")
        quantiles = laws.ppf(levels[:, None])
        response = self._fit.layout.bandwidth_names[0]
        return plot_rows(points.frame.index, levels, quantiles, observed, response, ax)


def _unpickled(content: bytes) -> FitResults:
    """Read a saved file for `pickle.load`. Those files name this function."""
    return CDEResults.load(archive.unwrapped(content))
