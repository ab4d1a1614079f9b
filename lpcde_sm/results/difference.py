"""One curve minus another."""

from dataclasses import replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from lpcde_sm._base import validate
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.estimands.describing import StatisticsLike
from lpcde_sm.estimands.responses import Responses
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit
from lpcde_sm.report import wording
from lpcde_sm.report.plots.curve_plot import plot_quantile_effects
from lpcde_sm.report.tables.statistic_frames import Asked
from lpcde_sm.results.curves import CurveResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: The levels that are drawn by default.
_PROBS = np.arange(2, 19) / 20

#: A curve's position in a fit, or one such thing minus another.
Contrast: TypeAlias = "int | tuple[Contrast, Contrast]"


def _estimated(own: EstimatedCurves, contrast: Any, refit: bool) -> EstimatedCurves:
    """Return a contrast of a fit's `own` curves. Any two subtracted are smoothed alike."""
    left, right = contrast
    if isinstance(left, tuple):
        first, second = _estimated(own, left, refit), _estimated(own, right, refit)
        return first.minus(second, f"[{first.headings[0]}] minus [{second.headings[0]}]")
    first, second = own.apart([left, right], refit)
    return first.minus(second, wording.difference_heading(own.fit.layout, left, right))


class _Parent(Protocol):
    """The results that a difference was taken from."""

    _fit: Fit
    _curves: EstimatedCurves
    _origin: Model | None

    def _responses(self, positions: list[int]) -> list[Responses]: ...

    def _refined(self, own_spans: bool, tails: bool) -> EstimatedCurves: ...


class DifferenceResults(CurveResults):
    """The difference of two curves of one fit, from `CDEResults.difference`.

    Both curves are estimated again with one bandwidth and one design in y, so that equal
    distributions have equal smoothing biases. The result is therefore close to, but not exactly,
    the subtraction of the fit's own curves. Its standard errors allow for the rows and clusters
    that the two share. It has the estimates, intervals, tests, tables and plot of `CDEResults`,
    and the difference in quantiles.

    One difference minus another of the same fit, ``effect - other``, is a difference too.
    """

    def __init__(self, parent: _Parent, contrast: Contrast, refit: bool) -> None:
        super().__init__(_estimated(parent._curves, contrast, refit), parent._origin)
        self._parent, self._contrast, self._refit = parent, contrast, refit

    def __reduce__(self) -> tuple[object, ...]:
        return methodcaller("_contrast", self._contrast, self._refit), (self._parent,)

    def __sub__(self, other: "DifferenceResults") -> "DifferenceResults":
        if not isinstance(other, DifferenceResults):
            return NotImplemented
        if other._fit is not self._fit:
            raise ArgumentError(
                "Both differences must come from one fit, so that their errors can be combined. "
                "Fit all their curves at once, by listing the points in `at`."
            )
        found = DifferenceResults(self._parent, (self._contrast, other._contrast), self._refit)
        if not found._curves.coefficients[0]:
            raise ArgumentError("These two differences are the same, so nothing is left.")
        return found

    @property
    def at(self) -> pd.DataFrame:
        """The conditioning points: the second is subtracted from the first, and so on in pairs."""
        positions = [one.position for one in self._curves.sources[0]]
        return self._fit.layout.points.frame.iloc[positions].copy()

    def _drawn(self, tails: bool) -> EstimatedCurves:
        fine = self._parent._refined(own_spans=False, tails=False)
        return (
            self._curves if fine.fit is self._fit else _estimated(fine, self._contrast, self._refit)
        )

    def _responses(self, positions: list[int]) -> list[Responses]:
        # Step 1's own quantiles are compared, since smoothing in y would bias each differently.
        return [replace(one, predicted=None) for one in self._parent._responses(positions)]

    def _frame(self, asked: Asked, alpha: float, uniform: bool, sides: bool) -> pd.DataFrame:
        headed = self._headed(validate.flag(sides, "sides"))
        frame = self._read(headed, asked, alpha, validate.flag(uniform, "uniform"))
        return frame if sides else frame.rename_axis(columns=self._curves.headings[0])

    def describe(
        self,
        statistics: StatisticsLike | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool = False,
        sides: bool = False,
    ) -> pd.DataFrame:
        """Return the first curve's statistics minus the second's, with errors and intervals.

        Parameters
        ----------
        statistics, alpha, uniform
            As for `CDEResults.describe`.
        sides : bool
            As for `quantile`.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by statistic.
        """
        return self._frame(Asked.of(statistics), alpha, uniform, sides)

    def quantile(
        self, probs: ArrayLike, *, alpha: float = 0.05, uniform: bool = False, sides: bool = False
    ) -> pd.DataFrame:
        """Return the first curve's quantiles minus the second's, whatever `mu` and `nu` were.

        The quantiles are those of each curve's weighted rows, and are not smoothed in y. Without
        covariates they are the fit's own, and with covariates they differ a little from its smooth
        ones. Reject the hypothesis of no effect if a band leaves out zero anywhere, and that of a
        constant effect if no flat line fits in it. Where the response has few values, every sample
        may give the same effect, and the limits meet.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        alpha : float
        uniform : bool
            Whether the limits hold for all the rows at once.
        sides : bool
            Whether the first curve's rows and the second's come before the difference's. They are
            as they were compared, so the estimates subtract exactly.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by level; with `sides`, by curve
            and then level. A limit is infinite where the level is too extreme for the rows to
            bound it.
        """
        return self._frame(Asked.quantiles(probs), alpha, uniform, sides)

    def plot_quantiles(
        self,
        probs: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool = True,
        ax: "Axes | None" = None,
        **line_options: Any,
    ) -> "Figure":
        """Draw the difference in quantiles against their level.

        An arrow at the edge marks a level whose limit is infinite on that side.

        Parameters
        ----------
        probs : array_like, optional
            By default 0.1 to 0.9, in steps of 0.05.
        alpha, uniform
            As for `quantile`.
        ax : matplotlib.axes.Axes, optional
        **line_options
            Passed to matplotlib, such as ``color`` or ``label``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        table = self.quantile(_PROBS if probs is None else probs, alpha=alpha, uniform=uniform)
        return plot_quantile_effects(self._curves, table, alpha, uniform, ax, line_options)
