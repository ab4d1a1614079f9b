"""The plot of estimated curves, and of their differences."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import binary_opening

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Floats
from lpcde_sm.data.sorting import subsample
from lpcde_sm.fitting import report
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.output.curves import Style, plot_curves, plot_panels
from lpcde_sm.output.lines import Line
from lpcde_sm.results.curves import Simulation, method_of
from lpcde_sm.results.testing import CurveTests
from lpcde_sm.smoothing.covariate_step import fit_covariates
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: More ticks than this merge into a bar.
_MAX_RUG = 500
#: With more curves than this on one pair of axes, a second line for each is clutter.
_FEW = 3
#: On a fine grid, fewer points than this between two gaps of an interval are a sliver.
_SLIVER = 6


def _rug(curves: list[Curve]) -> Floats:
    """Return the responses of the rows inside the curves' windows in x, thinned."""
    values = []
    for curve in curves:
        h = np.median(curve.hx, axis=0)
        values.append(curve.cell.y[rows_within(curve.cell.x, curve.at - h, curve.at + h)])
    return subsample(np.concatenate(values), _MAX_RUG)


def _masses(curves: list[Curve], smoother: Smoother) -> dict[float, float]:
    """Return step 1's probability of each mass point; for two curves, the difference."""
    out: dict[float, float] = {}
    for sign, curve in zip((1, -1), curves, strict=False):
        if curve.cell.support.atoms:
            weighting = smoother.weighting_for(curve.cell, curve.at, np.median(curve.hx, axis=0))
            step = fit_covariates(curve.cell, weighting, (smoother.q,))
            part = step.regressors(curve.cell)
            for atom in curve.cell.support.atoms:
                mass = step.row_weights(part)[0] @ (curve.cell.y[part.rows] == atom)
                out[atom] = out.get(atom, 0.0) + sign * float(np.clip(mass, 0, 1))
    return out


def _without_slivers(limits: Floats) -> Floats:
    shown = binary_opening(np.isfinite(limits[0]), np.ones(_SLIVER))
    return np.where(shown, limits, np.nan)


class CurvePlots(CurveTests):
    """Curves that can be drawn."""

    #: Each curve's heading, and the fitted curves behind it.
    _headings: list[str]
    _sources: list[list[Curve]]

    @abstractmethod
    def _drawn(self, tails: bool) -> "CurvePlots":
        """Return the same curves on the grids that they are drawn on."""

    @property
    def _caption(self) -> str:
        """What a figure or a paper's table calls the estimand."""
        layout = self._fit.layout
        support = layout.curves[0].cell.support
        counts = support.discrete and support.step == 1 and layout.smoother.mu == 1
        return self._subject.replace("density", "probability") if counts else self._subject

    def _limits_if_any(
        self, alpha: float, method: str, uniform: bool | str, how: Simulation
    ) -> tuple[Floats, Floats] | None:
        """Like `_limits`, but None for pointwise intervals of a fit without covariance."""
        if self._fit.options.cov_flag == "off" and uniform is False:
            _validate.level(alpha, "alpha")
            method_of(method)
            return None
        return self._limits(alpha, method, uniform, how)

    def _lines(self, limits: list[Floats], bounds: tuple[float, float], rug: bool) -> list[Line]:
        """Split the estimates and some limits (2, entries) by curve, cut to `bounds`."""
        smoother, shape = self._fit.layout.smoother, (2, len(self._headings), -1)
        shown, *pairs = (values.clip(*bounds).reshape(shape) for values in (self._shown, *limits))
        return [
            Line(
                label=heading,
                y=curves[0].grid,
                estimate=shown[0, k],
                limits=[pair[:, k] for pair in pairs],
                corrected=shown[1, k],
                rug=_rug(curves) if rug else None,
                masses=_masses(curves, smoother)
                if smoother.mu < 2 and not any(smoother.nu)
                else {},
            )
            for k, (heading, curves) in enumerate(zip(self._headings, self._sources, strict=True))
        ]

    @one_thread()
    def plot_density(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        ax: "Axes | None" = None,
        pointwise: bool | None = None,
        rug: bool = False,
        corrected: bool | None = None,
        panels: bool = False,
        n_sim: int = N_SIM,
        rng: Any = None,
        critical: str = "bootstrap",
        **line_options: Any,
    ) -> "Figure":
        """Draw each curve with its interval, which has gaps where it is withheld.

        If the grid was the default, each curve is estimated again on a fine one over its own bulk,
        and cut to the values that it can take; a band then holds over the points drawn.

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
        corrected : bool, optional
            Whether to draw the bias-corrected curve, which RBC intervals are centred on. By
            default, only along the stretches of a fine grid where an estimate leaves its interval,
            for up to three curves.
        panels : bool
            Whether to give each curve a panel of its own.
        **line_options
            Passed to matplotlib for each curve, such as ``color`` or ``label``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        pointwise = not uniform if pointwise is None else _validate.flag(pointwise, "pointwise")
        if _validate.flag(panels, "panels") and ax is not None:
            raise ArgumentError("`panels` makes axes of its own: leave `ax` out.")
        # A few rows in a tail would widen a band along its whole length.
        layout, drawn, limits, names = self._fit.layout, self._drawn(tails=not uniform), [], []
        withheld = False
        for kind in [uniform] * bool(uniform) + [False] * pointwise:
            found = drawn._limits_if_any(alpha, method, kind, Simulation(n_sim, rng, critical))
            if found and not np.isnan(found[0]).all():
                limits.append(found[0])
                names.append(report.interval_name(alpha, method, kind, spelt_out=True))
            elif found:
                withheld = True
        fine, mu = drawn is not self, layout.smoother.mu
        shape = ("steps", "stems")[mu] if layout.curves[0].cell.support.by_value(mu) else "line"
        cut = fine or mu == 0 or (shape == "stems" and layout.grid_is_default)
        fine = fine and shape == "line"
        limits = [_without_slivers(pair) for pair in limits] if fine else limits
        bounds = self._bounds if cut else (-np.inf, np.inf)
        lines = drawn._lines(limits, bounds, _validate.flag(rug, "rug"))
        if fine and layout.smoother.is_density and self._bounds[0] == 0 and not uniform:
            lines = [line.without_faint_tails() if np.ptp(line.y) else line for line in lines]
        if corrected is None and fine and method == "rbc" and (panels or len(lines) <= _FEW):
            lines = [line.where_it_strays() for line in lines]
        elif corrected is None or not _validate.flag(corrected, "corrected"):
            lines = [replace(line, corrected=None) for line in lines]
        labels = layout.bandwidth_names[0], report.sentence_case(self._caption)
        held = report.held_at(layout, layout.points.frame[layout.held]) if layout.held else ""
        signed, step = self._bounds[0] < 0, layout.curves[0].cell.support.step
        style = Style(
            *labels,
            names,
            signed,
            shape,
            free=layout.grid_is_default,
            cumulative=mu == 0,
            held=held,
            withheld=withheld,
            step=step if shape == "stems" and layout.grid_is_default and not signed else 0.0,
        )
        return (
            plot_panels(lines, style, line_options)
            if panels
            else plot_curves(lines, style, ax, line_options)
        )
