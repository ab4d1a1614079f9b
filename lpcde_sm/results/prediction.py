"""Predictions with their standard errors."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lpcde_sm import _validate
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.points import Points
from lpcde_sm.distribution.prediction import within_reach
from lpcde_sm.fitting import report
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.estimates import WITHHELD_UP_TO, estimate
from lpcde_sm.results.curves import order_of
from lpcde_sm.smoothing.plan import Curve


class PredictionResults:
    """Densities or CDFs at new rows, from `CDEResults.get_prediction`."""

    def __init__(
        self,
        index: pd.Index,
        predicted: Floats,
        centre: Floats,
        se: Floats,
        nobs_eff: Ints,
        most: float,
    ) -> None:
        self._index, self._centre, self._se, self._counts = index, centre, se, nobs_eff
        self._shown, self._most = np.array([predicted, centre[1].clip(0, most)]), most

    @property
    def predicted(self) -> pd.Series:
        """The values that `CDEResults.predict` gives."""
        return pd.Series(self._shown[0], index=self._index, name="estimate", copy=True)

    @property
    def se(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self._se[0], index=self._index, name="std_err", copy=True)

    def conf_int(self, alpha: float = 0.05, *, method: str = "rbc") -> pd.DataFrame:
        """Return pointwise intervals, cut to the values that a density or CDF can take.

        Parameters
        ----------
        alpha : float
        method : {"rbc", "conventional"}

        Returns
        -------
        DataFrame
            Columns 0 and 1; NaN where 15 or fewer rows lie in both windows.
        """
        order, z = order_of(method), ndtri(1 - _validate.level(alpha, "alpha") / 2)
        half = np.where(self._counts > WITHHELD_UP_TO, z * self._se[order], np.nan)
        limits = (self._centre[order] + np.array([-half, half])).clip(0, self._most)
        return pd.DataFrame(limits.T, index=self._index)

    def summary_frame(self, alpha: float = 0.05, *, method: str = "rbc") -> pd.DataFrame:
        """Return one row per prediction.

        Parameters
        ----------
        alpha, method
            As for `conf_int`.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``estimate_rbc``, ``std_err_rbc``, ``lower``, ``upper``
            and ``nobs_eff``.
        """
        limits = self.conf_int(alpha, method=method).to_numpy().T
        frame = report.tidy_frame(self._index, [], self._counts, self._shown, self._se, limits)
        return frame[[*frame.columns[1:], "nobs_eff"]]

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self._index)} rows; see summary_frame()>"


def predict_with_errors(fit: Fit, points: Points, y: Floats, mu: int) -> PredictionResults:
    """Fit each new row as a curve of one point."""
    predictor, size = fit.predictor, len(points)
    scale = predictor.scale(points, mu)
    predicted = predictor.values(points, y, mu) * scale
    curves: list[Curve] = []
    places: list[int] = []
    for batch in predictor.batches(points, y, mu):
        for x, value, h in zip(
            batch.x, within_reach(batch.cell, y[batch.rows]), batch.bandwidths, strict=True
        ):
            curves.append(Curve(batch.cell, x, value[None], h[:1], h[None, 1:]))
        places.extend(batch.rows)
    centre, se, counts = np.full((2, size), np.nan), np.full((2, size), np.nan), np.zeros(size, int)
    if curves:
        found = estimate(
            curves, fit.layout.smoother.targeting(mu), fit.options.cov_type, "diag", fit.workers
        )
        centre[:, places], se[:, places], counts[places] = found.value, found.se, found.nobs_eff
    centre, se, most = centre * scale, se * scale, np.inf if mu else 1.0
    # Where a plain kernel stood in for step 2, the polynomial's errors are not the estimate's.
    other = ~np.isclose(centre[0].clip(0, most), predicted, rtol=1e-6, atol=0)
    centre[:, other] = se[:, other] = np.nan
    return PredictionResults(points.frame.index, predicted, centre, se, counts, most)
