"""Tables and plots: what estimated curves and their differences share."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from lpcde_sm import _validate
from lpcde_sm._typing import Floats
from lpcde_sm.data.sorting import subsample
from lpcde_sm.fitting import report
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.output.curves import Line, plot_curves
from lpcde_sm.output.summary import TableSummary
from lpcde_sm.results.curves import Simulation, method_of
from lpcde_sm.results.testing import CurveTests
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A notebook shows the table of a fit with at most this many rows.
_MAX_DISPLAYED = 200
#: More ticks than this merge into a bar.
_MAX_RUG = 500


def _rug(curves: list[Curve]) -> Floats:
    """Return the responses of the rows inside the curves' windows in x, thinned."""
    values = []
    for curve in curves:
        h = np.median(curve.hx, axis=0)
        values.append(curve.cell.y[rows_within(curve.cell.x, curve.at - h, curve.at + h)])
    return subsample(np.concatenate(values), _MAX_RUG)


class CurveDisplay(CurveTests):
    """Curves that can be tabulated and drawn."""

    #: Each curve's heading, the fitted curves behind it, and its bandwidths if it has its own.
    _headings: list[str]
    _sources: list[list[Curve]]
    _bandwidths: Floats | None = None

    @abstractmethod
    def _keys(self) -> list[tuple[Any, Any]]:
        """Return the columns that say which curve each row belongs to."""

    def _own_notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        layout, curves = self._fit.layout, len(self._headings)
        where = self._headings[0] or "one point" if curves == 1 else f"{curves} points"
        return (
            f"<{type(self).__name__}: {self._subject} of {layout.bandwidth_names[0]} at {where}; "
            f"{len(layout.grid)} grid points, n={self.nobs:,}, bw={layout.rule.name}>"
        )

    def _repr_html_(self) -> str | None:
        return self.summary().as_html() if len(self._index) <= _MAX_DISPLAYED else None

    def _limits_if_any(
        self, alpha: float, method: str, uniform: bool | str, how: Simulation
    ) -> tuple[Floats, Floats] | None:
        """Like `_limits`, but None for pointwise intervals of a fit without covariance."""
        if self._fit.options.cov_flag == "off" and uniform is False:
            _validate.level(alpha, "alpha")
            method_of(method)
            return None
        return self._limits(alpha, method, uniform, how)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        digits: int = 4,
        title: str | None = None,
        yname: str | None = None,
        n_sim: int = N_SIM,
        rng: Any = None,
        critical: str = "bootstrap",
    ) -> Summary:
        """Return the table of estimates.

        Parameters
        ----------
        alpha, method, uniform, n_sim, rng, critical
            As for `conf_int`.
        digits : int
            Significant digits of the largest estimate; the others line up with it.
        title : str, optional
        yname : str, optional
            What the table calls the response.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_latex(caption=None, label=None, longtable=False)``,
            ``as_html()`` and ``as_csv()``.
        """
        fit, layout = self._fit, self._fit.layout
        digits = _validate.whole(digits, "digits", 1)
        found = self._limits_if_any(alpha, method, uniform, Simulation(n_sim, rng, critical))
        columns = report.window_columns(layout, self._bandwidths, self._counts, digits)
        name = report.interval_name(alpha, method, uniform)
        columns += report.estimate_columns(
            self._shown[0], self._joint.se[0], found and found[0], name, digits
        )
        notes = report.interval_notes(method, uniform, *found, self._counts) if found else []
        if found:
            notes += report.freedom_notes(self._joint.dof[method_of(method)], uniform, found[0])
        facts, response = report.fit_facts(fit), layout.bandwidth_names[0]
        if yname is not None:
            response, own = str(yname), 1 + (self._bandwidths is not None)
            facts[0] = facts[0][0], response
            columns[:own] = [((upper, response), cells) for (upper, _), cells in columns[:own]]
        title = (
            f"{report.sentence_case(self._subject)} of {response}" if title is None else str(title)
        )
        notes += [*self._own_notes(), *layout.rule.notes, *fit.notes]
        return TableSummary(report.table(title, facts, self._headings, columns, notes))

    def summary_frame(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        n_sim: int = N_SIM,
        rng: Any = None,
        critical: str = "bootstrap",
    ) -> pd.DataFrame:
        """Return the table of estimates as a tidy frame, at full precision.

        Parameters
        ----------
        alpha, method, uniform, n_sim, rng, critical
            As for `conf_int`.

        Returns
        -------
        DataFrame
            The conditioning columns, the response, ``bw_<name>`` for each bandwidth, then
            ``nobs_eff``, ``estimate``, ``std_err``, ``estimate_rbc``, ``std_err_rbc``,
            ``lower`` and ``upper``.
        """
        layout, se = self._fit.layout, self._joint.se
        found = self._limits_if_any(alpha, method, uniform, Simulation(n_sim, rng, critical))
        keys = [
            *self._keys(),
            (layout.bandwidth_names[0], np.resize(layout.grid, len(self._index))),
        ]
        if self._bandwidths is not None:
            columns = self._bandwidths.reshape(len(self._index), -1).T
            keys += [
                (f"bw_{name}", h) for name, h in zip(layout.bandwidth_names, columns, strict=True)
            ]
        limits = found[0] if found else np.full_like(se, np.nan)
        return report.tidy_frame(self._index, keys, self._counts, self._shown, se, limits)

    def plot_density(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        ax: "Axes | None" = None,
        pointwise: bool | None = None,
        rug: bool = False,
        n_sim: int = N_SIM,
        rng: Any = None,
        critical: str = "bootstrap",
        **line_options: Any,
    ) -> "Figure":
        """Draw each curve with its interval, which has gaps where it is withheld.

        Parameters
        ----------
        alpha, method, uniform, n_sim, rng, critical
            As for `conf_int`.
        ax : matplotlib.axes.Axes, optional
            Axes to draw on. Curves added to the same axes go on to the next style.
        pointwise : bool, optional
            Whether to draw pointwise intervals; by default, only if no band is drawn. Pass
            ``uniform=True, pointwise=True`` for both.
        rug : bool
            Whether to mark the responses of the rows in each window in x, at most 500.
        **line_options
            Passed to matplotlib for each curve, such as ``color`` or ``label``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        layout, size = self._fit.layout, len(self._headings)
        pointwise = not uniform if pointwise is None else _validate.flag(pointwise, "pointwise")
        rug = _validate.flag(rug, "rug")
        limits, names = [], []
        for kind in [uniform] * bool(uniform) + [False] * pointwise:
            found = self._limits_if_any(alpha, method, kind, Simulation(n_sim, rng, critical))
            if found and not np.isnan(found[0]).all():
                limits.append(found[0].reshape(2, size, -1))
                names.append(report.interval_name(alpha, method, kind, spelt_out=True))
        estimates = self._shown[0].reshape(size, -1)
        rugs = [_rug(curves) if rug else None for curves in self._sources]
        lines = [
            Line(heading, estimates[k], [pair[:, k] for pair in limits], rugs[k])
            for k, heading in enumerate(self._headings)
        ]
        labels = (layout.bandwidth_names[0], report.sentence_case(self._subject))
        return plot_curves(layout.grid, lines, labels, names, self._bounds[0] < 0, ax, line_options)
