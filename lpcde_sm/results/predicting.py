"""What a fit says at new points: predictions, distributions and quantiles."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._threads import one_thread
from lpcde_sm.data.conditioning import completed, conditioning_points
from lpcde_sm.data.labels import describe
from lpcde_sm.data.points import Points, covariates, new_rows, observations
from lpcde_sm.distribution.doubts import Doubt, causes, warn_of
from lpcde_sm.fitting import report
from lpcde_sm.fitting.record import Fit
from lpcde_sm.results.prediction import PredictionResults

_MU = {"cdf": 0, "pdf": 1}


class Predicting:
    """The methods of `CDEResults` that estimate away from the fitted grid."""

    _fit: Fit

    def _at(self, at: Any) -> Points:
        layout = self._fit.layout
        return layout.points if at is None else conditioning_points(layout.dataset, at)

    @one_thread()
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
            Each is that of `get_distribution`. With bandwidths or a selector of your own, ``"pdf"``
            and ``"cdf"`` are instead the estimates that ``fit`` gives, cut to valid values.

        Returns
        -------
        Series
            With the index of `exog`. NaN for a row with a missing value and, with a warning,
            for one far outside the covariates' range or at a level that was not fitted.
        """
        _validate.one_of(which, "which", (*_MU, "mean", "median", "mode"))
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
        predictor = self._fit.predictor
        values, centre, se, dof, counts, doubts = predictor.fitted(points, y, mu, errors=True)
        if not predictor.exact:
            values, doubts = predictor.values(points, y, mu)
        warn_of(doubts, points)
        return PredictionResults(points.frame.index, values, centre, se, dof, counts, mu)

    @one_thread()
    def get_distribution(self, at: Any = None) -> Any:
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
            points = new_rows(dataset, frame, "at") if len(frame) > 1 else self._at(frame)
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
        self, probs: ArrayLike, at: Any = None, *, alpha: float | None = 0.05
    ) -> pd.DataFrame:
        """Return conditional quantiles with bias-corrected intervals.

        The estimates are those of ``get_distribution(at).ppf``, so they never cross. Each
        interval inverts the RBC estimate of the CDF, so it is not centred on the estimate;
        it is NaN where the data cannot bound the quantile.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        at : optional
            As for ``fit``. By default the fit's own points.
        alpha : float or None
            None leaves the intervals out, which is far faster for many points.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by level; with several
            points, by point and then level.
        """
        levels = _validate.levels(probs, "probs")
        alpha = None if alpha is None else _validate.level(alpha, "alpha")
        points = self._at(at)
        if alpha is None:
            laws, doubts = self._fit.predictor.distributions(points)
            tables = np.full((len(points), 3, len(levels)), np.nan)
            tables[:, 0] = laws.ppf(levels[:, None]).T
        else:
            tables, doubts = self._fit.predictor.quantiles(points, levels, alpha)
        warn_of(doubts, points)
        return report.quantile_frame(
            tables, levels, describe(points.frame, self._fit.layout.dataset.times)
        )
