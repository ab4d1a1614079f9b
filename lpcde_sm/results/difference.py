"""One curve minus another."""

from operator import methodcaller
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from lpcde_sm import _validate
from lpcde_sm._typing import Floats
from lpcde_sm.describing.intervals import Subject
from lpcde_sm.describing.names import StatisticsLike
from lpcde_sm.distribution.effects import rounding_step
from lpcde_sm.distribution.quantiles import QuantileFunction
from lpcde_sm.fitting.alike import with_common_windows
from lpcde_sm.fitting.curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit
from lpcde_sm.output.curves import Style, plot_curves
from lpcde_sm.output.lines import Line
from lpcde_sm.reporting import report
from lpcde_sm.results.curves import CurveResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: The levels that are drawn by default.
_PROBS = np.arange(2, 19) / 20


class _Parent(Protocol):
    """The results that a difference was taken from."""

    _fit: Fit
    _origin: Model | None

    def _quantile_functions(self, curves: list[int]) -> list[QuantileFunction]: ...

    def _refined(self, own_spans: bool, tails: bool) -> EstimatedCurves: ...


class DifferenceResults(CurveResults):
    """The difference of two curves of one fit, from `CDEResults.difference`.

    Both curves are estimated again with one bandwidth and one design in y, so that equal
    distributions have equal smoothing biases. The result is therefore close to, but not exactly,
    the subtraction of the fit's own curves. Its standard errors allow for the rows and clusters
    that the two share. It has the estimates, intervals, tests, tables and plot of `CDEResults`,
    and the difference in quantiles.
    """

    def __init__(self, parent: _Parent, i: int, j: int) -> None:
        heading = report.difference_heading(parent._fit.layout, i, j)
        super().__init__(EstimatedCurves.difference(parent._fit, i, j, heading), parent._origin)
        self._parent = parent
        self._positions = [i, j]

    def __reduce__(self) -> tuple[object, ...]:
        return methodcaller("_difference", *self._positions), (self._parent,)

    @property
    def at(self) -> pd.DataFrame:
        """The two conditioning points: the second is subtracted from the first."""
        return self._fit.layout.points.frame.iloc[self._positions].copy()

    def _drawn(self, tails: bool) -> EstimatedCurves:
        fine = self._parent._refined(own_spans=False, tails=False).fit
        if fine is self._fit:
            return self._curves
        i, j = self._positions
        return EstimatedCurves.difference(fine, i, j, self._curves.headings[0])

    def _subjects(self) -> list[Subject]:
        own = self._parent._quantile_functions(self._positions)
        functions = with_common_windows(self._fit, own)
        compared = self._fit.layout.rows.compared_with(*self._positions)
        step = rounding_step(
            functions if compared == self._positions else self._parent._quantile_functions(compared)
        )
        return [Subject(functions, self._fit.options.covariance, step)]

    def describe(
        self, statistics: StatisticsLike | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the first curve's statistics minus the second's, with errors and intervals.

        At conditioning points both curves get a common window in x, so this is close to, but not
        exactly, the subtraction of the fit's own statistics.

        Parameters
        ----------
        statistics, alpha
            As for `CDEResults.describe`.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by statistic.
        """
        return (
            self._described(statistics, alpha).frame().rename_axis(columns=self._curves.headings[0])
        )

    def _quantiles(self, levels: Floats, alpha: float, uniform: bool) -> pd.DataFrame:
        return self.quantile(levels, alpha=alpha, uniform=uniform)

    def quantile(
        self, probs: ArrayLike, *, alpha: float = 0.05, uniform: bool = False
    ) -> pd.DataFrame:
        """Return the first curve's quantiles minus the second's, whatever `mu` and `nu` were.

        The estimates and their limits come from the same two bias-corrected CDFs, which are not
        smoothed in y. So the estimates lie within their limits, and differ a little from the
        subtraction of the fit's own, smooth quantiles. Reject the hypothesis of no effect if a band
        leaves out zero anywhere, and that of a constant effect if no flat line fits in it. Where
        the response has few values, every sample may give the same effect, and the limits meet.

        Parameters
        ----------
        probs : float or array_like
            Levels strictly between 0 and 1.
        alpha : float
        uniform : bool
            Whether the limits hold at all the levels at once.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``, indexed by level. A limit is infinite
            where the level is too extreme for the rows to bound it.
        """
        levels = _validate.levels(probs, "probs")
        alpha = _validate.level(alpha, "alpha")
        table = self._subjects()[0].quantiles(levels, alpha, _validate.flag(uniform, "uniform"))
        frame = report.quantile_frame([table], levels, self._curves.headings)
        return frame.rename_axis(columns=self._curves.headings[0])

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
        values = table.to_numpy(copy=True).T
        unbounded = np.isinf(values[1:])
        values[1:, unbounded.any(axis=0)] = np.nan
        name = self._fit.layout.bandwidth_names[0]
        line = Line(
            self._curves.headings[0],
            table.index.to_numpy(),
            values[0],
            [values[1:]],
            unbounded=unbounded,
        )
        labels = "Quantile level", f"Difference in quantiles of {name}"
        names = [report.interval_name(alpha, "rbc", uniform, True)] * bool(
            np.isfinite(values[1]).any()
        )
        shape = "stems" if self._fit.layout.curves[0].cell.support.discrete else "line"
        return plot_curves([line], Style(*labels, names, True, shape), ax, line_options)
