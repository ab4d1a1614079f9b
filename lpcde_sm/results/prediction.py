"""Predictions with their standard errors."""

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm.inference.covariances.base import PluginCovariance
from lpcde_sm.inference.curve_numbers import curve_estimate
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.limits import Inference, Intervals, method_of
from lpcde_sm.inference.score_sources import ScoreSource
from lpcde_sm.prediction.exact_rows import RowEstimates
from lpcde_sm.report.tables import summaries


class PredictionResults:
    """Densities or CDFs at new rows, from `CDEResults.get_prediction`."""

    #: What predictions pickled by earlier releases lack.
    _dof: Floats = np.full((2, 1), np.inf)
    _implied: Floats | None = None
    _bounded = False

    def __init__(
        self, index: pd.Index, found: RowEstimates, mu: int, interval: str, discrete: bool
    ) -> None:
        self._index, self._centre, self._se = index, found.centre, found.se
        self._dof, self._counts = found.dof, found.counts
        self._implied = found.implied if interval == "score" else None
        self._bounded = discrete or not mu
        self._most = np.inf if mu else 1.0
        self._shown = np.array([found.value, found.centre[1].clip(0, self._most)])

    @property
    def _estimate(self) -> Estimate:
        def errors(method: int) -> Errors:
            dof = np.broadcast_to(self._dof[method], len(self._index))
            return Errors.of(ScoreSource.known(self._se[method], dof, PluginCovariance()))

        return curve_estimate(
            self._centre, errors, self._implied, self._counts, (0, self._most), self._bounded
        )

    @property
    def predicted(self) -> pd.Series:
        """The values that `CDEResults.predict` gives.

        A density alone differs where the response has large heaps. There it smooths over them, as
        its interval and ``fit`` do.
        """
        return pd.Series(self._shown[0], index=self._index.copy(), name="estimate", copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors that ``fit`` would give at these rows."""
        return pd.Series(self._se[0], index=self._index.copy(), name="std_err", copy=True)

    def conf_int(self, alpha: float = 0.05, *, method: str = "rbc") -> pd.DataFrame:
        """Return pointwise intervals, cut to the values that a density or CDF can take.

        Parameters
        ----------
        alpha : float
        method : {"rbc", "conventional"}

        Returns
        -------
        DataFrame
            Columns 0 and 1. They are of the fit's kind, and NaN where that fit's would be.
        """
        wanted = Intervals(alpha, method)
        limits, _ = Inference([self._estimate], method_of(method)).limits(wanted)
        return pd.DataFrame(limits.clip(0, self._most).T, index=self._index.copy())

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
        frame = summaries.tidy_frame(self._index, [], self._counts, self._shown, self._se, limits)
        return frame[[*frame.columns[1:], "nobs_eff"]]

    def __repr__(self) -> str:
        return f"<PredictionResults: {len(self._index)} rows; see summary_frame()>"
