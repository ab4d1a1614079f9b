"""What a fit says at new points: predictions, distributions, quantiles, scores and surfaces."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, DataError, DataWarning, warn
from lpcde_sm._typing import Floats
from lpcde_sm.data.conditioning import conditioning_points, sweep
from lpcde_sm.data.labels import describe
from lpcde_sm.data.points import Points, covariates, observations
from lpcde_sm.distribution import scoring
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.prediction import NO_ESTIMATE, Reducer, law_of, warn_unestimated
from lpcde_sm.distribution.quantiles import quantile_intervals
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.bands import SEED
from lpcde_sm.output import curves, surfaces
from lpcde_sm.results.prediction import PredictionResults, predict_with_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MU = {"cdf": 0, "pdf": 1}


class NewPoints:
    """The methods of `CDEResults` that estimate away from the fitted grid."""

    _fit: Fit

    def _at(self, at: Any) -> Points:
        layout = self._fit.layout
        return layout.points if at is None else conditioning_points(layout.dataset, at)

    def predict(
        self, exog: Any = None, endog: ArrayLike | None = None, *, which: str = "pdf"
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
            ``"pdf"`` and ``"cdf"`` are the estimates that ``fit`` gives, cut to valid values;
            the others are those of `get_distribution`.

        Returns
        -------
        Series
            With the index of `exog`. NaN for a row with a missing value and, with a warning,
            for one far outside the covariates' range.
        """
        _validate.one_of(which, "which", (*_MU, *scoring.SUMMARIES))
        predictor, dataset = self._fit.predictor, self._fit.layout.dataset
        if which in _MU:
            points, y = observations(dataset, exog, endog)
            values = predictor.values(points, y, _MU[which]) * predictor.scale(points, _MU[which])
            complete = points.valid & ~np.isnan(y)
        else:
            points = covariates(dataset, exog)
            values = predictor.numbers(points, partial(scoring.summary, which))
            complete = points.valid
        warn_unestimated(complete & np.isnan(values))
        return pd.Series(values, index=points.frame.index, name=which)

    def get_prediction(
        self, exog: Any = None, endog: ArrayLike | None = None, *, which: str = "pdf"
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
        mu = _MU[_validate.one_of(which, "which", _MU)]
        points, y = observations(self._fit.layout.dataset, exog, endog)
        result = predict_with_errors(self._fit, points, y, mu)
        warn_unestimated(points.valid & ~np.isnan(y) & result.predicted.isna().to_numpy())
        return result

    def get_distribution(self, at: Any = None) -> ConditionalDistribution:
        """Return the proper distribution of the response at one conditioning point.

        Parameters
        ----------
        at : optional
            One point, as for ``fit``. By default the fit's own, if it has just one.

        Returns
        -------
        ConditionalDistribution
        """
        points = self._at(at)
        if len(points) != 1:
            raise ArgumentError(
                f"A distribution is at one conditioning point, but there are {len(points)}. "
                "Pass one as `at`, such as at=results.at.iloc[0]."
            )
        (law,) = self._fit.predictor.reduce(points, law_of)
        if law is None:
            raise ArgumentError(
                f"There is no distribution at {describe(points.frame)[0]}: `at` lies {NO_ESTIMATE}"
            )
        return law

    def quantile(self, probs: ArrayLike, at: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return conditional quantiles with bias-corrected intervals.

        The estimates are those of ``get_distribution(at).ppf``, so they never cross. Each
        interval inverts the RBC estimate of the CDF, and is widened if need be to hold the
        estimate; it is NaN where the data cannot bound the quantile.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        at : optional
            As for ``fit``. By default the fit's own points.
        alpha : float

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by level; with several
            points, by point and then level.
        """
        fit = self._fit
        levels = _validate.levels(probs, "probs")
        alpha = _validate.level(alpha, "alpha")
        points, smoother = self._at(at), fit.layout.smoother.targeting(1)
        table = np.full((len(points), 3, len(levels)), np.nan)
        laws = fit.predictor.reduce(points, law_of)
        for batch in fit.predictor.batches(points, None, 1):
            for row, x, h in zip(batch.rows, batch.x, batch.bandwidths, strict=True):
                if laws[row] is not None:
                    value = laws[row].ppf(levels)
                    low, high = quantile_intervals(
                        batch.cell, smoother, x, h[1:], levels, alpha, fit.options.cov_type
                    )
                    table[row] = value, np.minimum(low, value), np.maximum(high, value)
        warn_unestimated(np.isnan(table[:, 0, 0]))
        index = pd.Index(levels, name="prob")
        if len(points) > 1:
            index = pd.MultiIndex.from_product(
                [describe(points.frame), index], names=["at", "prob"]
            )
        return pd.DataFrame(
            np.hstack(list(table)).T, index=index, columns=["estimate", "lower", "upper"]
        )

    def _held_out(self, exog: Any, endog: Any, reducer: Reducer) -> Floats:
        """Apply `reducer` to the held-out rows that can be judged, and warn of the rest."""
        points, y = observations(self._fit.layout.dataset, exog, endog)
        results = self._fit.predictor.reduce(points, reducer, y)
        complete = points.valid & ~np.isnan(y)
        judged = complete & np.array([result is not None for result in results], dtype=bool)
        if not judged.any():
            raise DataError(
                f"No row of `exog` can be judged: each has a missing value, or lies {NO_ESTIMATE}"
            )
        if not complete.all():
            warn(
                f"{(~complete).sum()} of {len(y)} rows are left out for missing values.",
                DataWarning,
            )
        warn_unestimated(complete & ~judged, "are left out")
        return np.array([results[row] for row in np.flatnonzero(judged)])

    def score(
        self, exog: Any, endog: ArrayLike | None = None, *, metric: str = "cde_loss"
    ) -> float:
        """Judge the fitted distributions on held-out rows.

        Parameters
        ----------
        exog, endog
            As for `predict`. Rows that cannot be predicted are left out, with a warning.
        metric : {"cde_loss", "loglik"}
            The mean of the integral of f squared minus twice f at the response, for which
            lower is better; or the mean log density, for which higher is better. There the
            density is floored at 1 / (n times the support's length).

        Returns
        -------
        float
        """
        reducers: dict[str, Reducer] = {
            "cde_loss": scoring.cde_loss,
            "loglik": partial(scoring.log_likelihood, len(self._fit.layout.dataset.y)),
        }
        return float(
            self._held_out(
                exog, endog, reducers[_validate.one_of(metric, "metric", reducers)]
            ).mean()
        )

    def plot_pit(
        self,
        exog: Any,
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
        bins, alpha = _validate.whole(bins, "bins", 2), _validate.level(alpha, "alpha")
        low, high = self._held_out(exog, endog, scoring.transform_range).T
        values = low + (high - low) * np.random.default_rng(SEED).random(len(low))
        return curves.plot_pit(values, bins, alpha, self._fit.layout.bandwidth_names[0], ax)

    def plot_surface(
        self,
        kind: str = "heatmap",
        *,
        covariate: str | None = None,
        at: Any = None,
        probs: ArrayLike | None = None,
        n_points: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the conditional distribution across the middle 96% of a covariate.

        Parameters
        ----------
        kind : {"heatmap", "ridge", "quantiles", "hdr"}
            The density as colour or as stacked curves, a fan of quantiles, or
            highest-density regions with the modes.
        covariate : str, optional
            The data's column to vary. By default, the first continuous one.
        at : optional
            Where the other columns are held. By default, the fit's first point.
        probs : array_like, optional
            The levels of the fan, or the probabilities of the regions.
        n_points : int, optional
            How many values of the covariate to estimate at.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        layout = self._fit.layout
        size, default = surfaces.KINDS[_validate.one_of(kind, "kind", surfaces.KINDS)]
        size = size if n_points is None else _validate.whole(n_points, "n_points", 2)
        levels = np.array(default) if probs is None else _validate.levels(probs, "probs")
        name, points = sweep(layout.dataset, self._at(at), covariate, size)
        laws = self._fit.predictor.reduce(points, law_of)
        if not any(laws):
            raise ArgumentError(f"There is nothing to plot: every point lies {NO_ESTIMATE}")
        warn_unestimated(np.array([law is None for law in laws]), "are left blank")
        held = "".join(describe(points.frame.iloc[:1].drop(columns=[name])))
        surface = surfaces.Surface(
            points.frame[name].to_numpy(), laws, str(name), layout.bandwidth_names[0], held
        )
        return surfaces.plot_surface(kind, surface, levels, ax)
