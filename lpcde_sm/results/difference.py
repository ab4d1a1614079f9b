"""One curve minus another."""

from collections.abc import Callable
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._typing import Floats
from lpcde_sm.data.labels import describe
from lpcde_sm.distribution.effects import quantile_effects, rounding_step
from lpcde_sm.distribution.quantiles import Side
from lpcde_sm.fitting import pairs, report
from lpcde_sm.fitting.difference_notes import difference_notes
from lpcde_sm.fitting.record import Layout
from lpcde_sm.inference.joint import Combination, Joint, JointCurves
from lpcde_sm.output.curves import Line, Style, plot_curves
from lpcde_sm.results.display import CurveDisplay

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: The levels that are drawn by default.
_PROBS = np.arange(2, 19) / 20


def _heading(layout: Layout, i: int, j: int) -> str:
    """Write 'a=1 minus a=2 (b=0)', with what the two points share said once."""
    frame, whole = layout.points.frame.drop(columns=layout.held), layout.point_labels
    parts = [describe(frame[[name]], layout.dataset.times) for name in frame.columns]
    shared = [labels[i] for labels in parts if labels[i] == labels[j]]
    own = [", ".join(labels[k] for labels in parts if labels[i] != labels[j]) for k in (i, j)]
    if not (all(own) and shared) or whole != describe(frame, layout.dataset.times):
        return f"{whole[i]} minus {whole[j]}"
    return f"{own[0]} minus {own[1]} ({', '.join(shared)})"


class DifferenceResults(CurveDisplay):
    """The difference of two curves of one fit, from `CDEResults.difference`.

    Both curves are estimated again with one bandwidth and one design in y, so that equal
    distributions have equal smoothing biases. The result is therefore close to, but not exactly,
    the subtraction of the fit's own curves. Its standard errors allow for the rows and clusters
    that the two share. It has the estimates, intervals, tests, tables and plot of `CDEResults`,
    and the difference in quantiles.
    """

    def __init__(
        self,
        parent: Any,
        joint: JointCurves,
        sides: Callable[[list[int]], list[Side]],
        i: int,
        j: int,
    ) -> None:
        self._parent, fit, layout = parent, parent._fit, parent._fit.layout
        self._sides, self._origin = sides, parent._origin
        self._fit, self._positions, signs = fit, [i, j], np.array([1.0, -1.0])
        self._both = both = pairs.pair(fit, joint, i, j)
        self._pair = Combination(both.joint, signs)
        self._headings = [_heading(layout, i, j)]
        self._sources = [both.curves]
        self._index = layout.row_labels(self._headings)
        self._shown = signs @ (both.value.clip(0) if fit.options.nonneg else both.value)
        self._centre, self._counts = signs @ both.value, both.nobs_eff

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller("_difference", *self._positions), (self._parent,)

    @property
    def at(self) -> pd.DataFrame:
        """The two conditioning points: the second is subtracted from the first."""
        return self._fit.layout.points.frame.iloc[self._positions].copy()

    @property
    def _joint(self) -> Joint:
        return self._pair

    @property
    def _subject(self) -> str:
        return f"difference in {report.estimand(self._fit.layout)}"

    def _own_notes(self) -> list[str]:
        notes = [note for note, _ in difference_notes(self._fit, self._both, self._positions)]
        if (self._shown != self._centre)[np.isfinite(self._centre)].any():
            notes.append("Intervals and tests use the two curves before they were cut at zero.")
        return notes

    def _drawn(self, tails: bool) -> CurveDisplay:
        fine = self._parent._refined(False, False)
        return self if fine is self._parent else fine._difference(*self._positions)

    def _quantiles(self, levels: Floats, alpha: float, uniform: bool) -> list[Floats]:
        return [self.quantile(levels, alpha=alpha, uniform=uniform).to_numpy().T]

    def _keys(self) -> list[tuple[Any, Any]]:
        return []

    def quantile(
        self, probs: ArrayLike, *, alpha: float = 0.05, uniform: bool = False
    ) -> pd.DataFrame:
        """Return the first curve's quantiles minus the second's, whatever `mu` and `nu` were.

        The estimates and their limits come from the same two bias-corrected CDFs, which are not
        smoothed in y. So the estimates lie within their limits, and differ a little from the
        subtraction of the fit's own, smooth quantiles. A band rejects no effect if it leaves out
        zero anywhere, and a constant effect if no flat line fits in it.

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
            Columns ``estimate``, ``lower`` and ``upper``, indexed by level. Limits are NaN where
            the level is too extreme for the rows.
        """
        levels, alpha = _validate.levels(probs, "probs"), _validate.level(alpha, "alpha")
        covariance, uniform = self._fit.options.covariance, _validate.flag(uniform, "uniform")
        sides = pairs.sides_alike(self._fit, self._sides(self._positions))
        compared = self._fit.layout.compared_with(*self._positions)
        step = rounding_step(sides if compared == self._positions else self._sides(compared))
        table = quantile_effects(sides, levels, step, covariance, alpha, uniform)
        return report.quantile_frame([table], levels, self._headings)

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
        values, name = table.to_numpy().T, self._fit.layout.bandwidth_names[0]
        line = Line(self._headings[0], table.index.to_numpy(), values[0], [values[1:]])
        labels = "Quantile level", f"Difference in quantiles of {name}"
        names = [report.interval_name(alpha, "rbc", uniform, True)] * bool(table.lower.count())
        shape = "stems" if self._fit.layout.curves[0].cell.support.discrete else "line"
        return plot_curves([line], Style(*labels, names, True, shape), ax, line_options)
