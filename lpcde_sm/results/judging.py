"""How well a fit does on held-out rows: scores and calibration."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import DataError, DataWarning, warn
from lpcde_sm._typing import Floats
from lpcde_sm.data.points import observations
from lpcde_sm.distribution import scoring
from lpcde_sm.distribution.doubts import Doubt, causes, warn_of
from lpcde_sm.distribution.mixtures import Mixtures
from lpcde_sm.distribution.several import ConditionalDistributions
from lpcde_sm.inference.bands import SEED
from lpcde_sm.output.calibration import plot_pit
from lpcde_sm.results.predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Judging(Predicting):
    """The methods of `CDEResults` that judge its distributions."""

    def _held_out(self, exog: Any, endog: Any) -> tuple[ConditionalDistributions, Floats]:
        """Return the distributions and responses of the rows that can be judged; warn of others."""
        points, y = observations(self._fit.layout.dataset, exog, endog)
        laws, doubts = self._fit.predictor.distributions(points)
        complete = points.valid & ~np.isnan(y)
        judged, doubts = complete & laws._known, np.where(complete, doubts, Doubt.NONE)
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
        self, exog: Any, endog: ArrayLike | None = None, *, metric: str = "cde_loss"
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
            probability score, in the response's units, for which lower is better.

        Returns
        -------
        float
        """
        metrics: dict[str, Callable[[Mixtures, Floats], Floats]] = {
            "cde_loss": scoring.cde_loss,
            "crps": scoring.crps,
            "loglik": partial(scoring.log_likelihood, self._fit.layout.dataset.nobs),
        }
        judge = metrics[_validate.one_of(metric, "metric", metrics)]
        laws, y = self._held_out(exog, endog)
        return float(laws._at(partial(scoring.in_chunks, judge), y, "y").mean())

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
        laws, y = self._held_out(exog, endog)
        values = laws.cdf(y) - laws.pmf(y) * np.random.default_rng(SEED).random(len(y))
        return plot_pit(values, bins, alpha, self._fit.layout.bandwidth_names[0], ax)
