"""What the results of fits, averages and differences share: estimates, tests, tables and plots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

import lpcde_sm
from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats, Seed
from lpcde_sm._base.copying import Copied
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import one_thread
from lpcde_sm.estimands.describing import StatisticsLike
from lpcde_sm.estimands.responses import Responses
from lpcde_sm.fitting import hypothesis_tests
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.inference.limits import Intervals, Simulation, method_of
from lpcde_sm.inference.restrictions import Hypothesis, SupTestResults
from lpcde_sm.report import wording
from lpcde_sm.report.plots.curve_plot import lines_and_style, plot_curves, plot_panels
from lpcde_sm.report.tables import compact, summaries
from lpcde_sm.report.tables.statistic_frames import Asked, Headed, described
from lpcde_sm.results.statsmodels_habits import refuse_habit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A notebook shows the table of a fit with at most this many rows.
_MAX_DISPLAYED = 200


class CurveResults(Copied, ABC):
    """Labelled estimates along one or more curves.

    Parameters
    ----------
    curves : EstimatedCurves
    origin : Model or None
        The model that was fitted, if this was not loaded.
    """

    def __init__(self, curves: EstimatedCurves, origin: Model | None) -> None:
        self._curves, self._fit, self._origin = curves, curves.fit, origin

    @abstractmethod
    def _drawn(self, tails: bool) -> EstimatedCurves:
        """Return the same curves on the grids that they are drawn on."""

    @abstractmethod
    def _responses(self, positions: list[int]) -> list[Responses]:
        """Return the rows of some of the fit's curves."""

    def _headed(self, sides: bool = False) -> list[Headed]:
        """Return the curves as statistics are read from them, after any `sides` that they have."""
        shown = [*(self._curves.sides if sides else ()), self._curves]
        positions = sorted({one.position for own in self._curves.sources for one in own})
        responses = dict(zip(positions, self._responses(positions), strict=True))
        out: list[Headed] = []
        for curves in shown:
            for heading, signs in zip(curves.headings, curves.coefficients, strict=True):
                out.append((heading, [(sign, responses[k]) for k, sign in signs.items()]))
        return out

    def _read(
        self, headed: list[Headed], asked: Asked, alpha: float, uniform: bool | str
    ) -> pd.DataFrame:
        return described(
            [headed], asked, Intervals(alpha, "rbc", uniform), self._fit.workers
        ).frame()

    def __repr__(self) -> str:
        layout = self._fit.layout
        curves = len(self._curves.headings)
        where = self._curves.headings[0] or "one point" if curves == 1 else f"{curves} points"
        subject = wording.subject(self._curves)
        return (
            f"<{type(self).__name__}: {subject} of {layout.bandwidth_names[0]} at {where}; "
            f"{len(layout.grid)} grid points, n={self.nobs:,}, bw={layout.rule.name}>"
        )

    def _repr_html_(self) -> str | None:
        return self.summary().as_html() if len(self._curves.index) <= _MAX_DISPLAYED else None

    if not TYPE_CHECKING:  # Type checkers should still find misspelt members.

        def __getattr__(self, name: str) -> Any:
            refuse_habit(name)
            return object.__getattribute__(self, name)

    # Estimates

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._curves.index.copy(), name=name, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._curves.shown[0], "params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; NaN where none can be estimated."""
        return self._series(self._curves.se(0), "bse")

    @property
    def params_rbc(self) -> pd.Series:
        """The robust bias-corrected (RBC) estimates, from which intervals are built."""
        return self._series(self._curves.shown[1], "params_rbc")

    @property
    def bse_rbc(self) -> pd.Series:
        """The standard errors of `params_rbc`."""
        return self._series(self._curves.se(1), "bse_rbc")

    @property
    def nobs_eff(self) -> pd.Series:
        """The rows inside both windows; for a difference, see the summary's note."""
        return self._series(self._curves.counts, "nobs_eff")

    @property
    def tvalues(self) -> pd.Series:
        """The RBC statistics for a true value of zero; NaN where there is no interval.

        With Wald's intervals they are ``params_rbc / bse_rbc``, before any cut at zero. With score
        intervals they take the standard error that a value of zero implies.
        """
        pivots = self._curves.inference(1).quadratic
        return self._series(pivots.statistic(np.zeros(len(pivots.centre))), "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, which agree with `t_test`."""
        return self._series(
            self._curves.inference(1).pvalues(np.zeros(len(self._curves.index))), "pvalues"
        )

    @property
    def df_inference(self) -> pd.Series:
        """The degrees of freedom of `tvalues`; infinite unless errors are clustered or HAC."""
        return self._series(self._curves.inference(1).dof, "df_inference")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.layout.dataset.nobs

    @cached_property
    def model(self) -> Model:
        """The model, on the rows that this fit used.

        It shares the fitted model's data but is an object of its own, because statsmodels'
        ``summary_col`` reads each fit's row labels from its model.
        """
        # The model's module imports this one, so its class is looked up only now.
        kind = lpcde_sm.ConditionalDensityModel
        return kind._labelled(self._fit.layout.dataset, list(self._curves.index), self._origin)

    @property
    def grid(self) -> Floats:
        """The values of the response, shared by all conditioning points."""
        return self._fit.layout.grid.copy()

    # Intervals and tests

    def cov_params(self, *, method: str = "conventional") -> pd.DataFrame:
        """Return the covariance matrix of the estimates, across all rows.

        Parameters
        ----------
        method : {"conventional", "rbc"}

        Returns
        -------
        DataFrame
            Its diagonal is ``bse**2`` or ``bse_rbc**2``.
        """
        self._curves.require(("full",), "The covariance matrix")
        matrix = self._curves.covariance(method_of(method), np.arange(len(self._curves.index)))
        return pd.DataFrame(
            matrix, index=self._curves.index.copy(), columns=self._curves.index.copy()
        )

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Sequence[int] | Sequence[str] | None = None,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        n_sim: int = N_SIM,
        rng: Seed = None,
        critical: str = "bootstrap",
    ) -> pd.DataFrame:
        """Return pointwise confidence intervals, or a uniform band.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : sequence of int or str, optional
            The positions or labels of the rows to return. A band still holds over all rows.
        method : {"rbc", "conventional"}
            RBC intervals allow for smoothing bias, and are built around `params_rbc`.
        uniform : bool or "curve"
            True for a band that holds jointly over all rows; ``"curve"`` for one band per
            conditioning point.
        n_sim : int
            Draws behind a band's critical value.
        rng : int or Generator, optional
            By default a fixed seed. Global random state is never used.
        critical : {"bootstrap", "gaussian"}
            How a band's critical value is found. The studentised multiplier bootstrap holds
            better where data are sparse, and agrees with the Gaussian value elsewhere.

        Returns
        -------
        DataFrame
            Columns 0 and 1. A score interval is NaN only where the fit is not identified. Wald's
            is also NaN where `nobs_eff` is 15 or less, and where it would lie wholly outside what
            a density or a CDF can be.
        """
        limits, _ = self._curves.limits(
            Intervals(alpha, method, uniform, Simulation(n_sim, rng, critical))
        )
        frame = pd.DataFrame(limits.T, index=self._curves.index.copy())
        if cols is None:
            return frame
        wanted = np.atleast_1d(cols)
        try:
            return frame.iloc[wanted] if wanted.dtype.kind in "iub" else frame.loc[wanted]
        except (KeyError, IndexError):
            raise ArgumentError(
                f"`cols` must hold positions below {len(frame)} or labels of params.index, "
                f"not {cols!r}."
            ) from None

    def t_test(
        self, r_matrix: Hypothesis, *, method: str = "rbc", use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: a string of row labels such as ``"f(0 | x=1) = 0.4"``, a matrix
            R for ``R params = 0``, or a tuple (R, q).
        method : {"rbc", "conventional"}
        use_t : bool, optional
            As in statsmodels, but must not be true. The distribution is the normal; under
            clusters or HAC, t with the least `df_inference` of the rows used.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            NaN for a restriction that uses a withheld row.
        """
        return hypothesis_tests.contrasts(
            self._curves, r_matrix, method, jointly=False, use_t=use_t
        ).t_test()

    def wald_test(
        self,
        r_matrix: Hypothesis,
        *,
        method: str = "rbc",
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear restrictions jointly, against the chi-squared distribution.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.
        method : {"rbc", "conventional"}
        use_f : bool, optional
            As in statsmodels, but must not be true. Under clusters or HAC, the p-value is that
            of F, with the least `df_inference` of the rows used.
        scalar : bool
            As in statsmodels: False gives the statistic as an array of shape (1, 1).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        result = hypothesis_tests.contrasts(
            self._curves, r_matrix, method, jointly=True, use_f=use_f
        ).wald_test()
        if not validate.flag(scalar, "scalar"):
            result.statistic = np.array([[result.statistic]])
        return result

    def f_test(self, r_matrix: Hypothesis, *, method: str = "rbc") -> ContrastResults:
        """Test linear restrictions jointly, by `wald_test`'s statistic over their number.

        Parameters
        ----------
        r_matrix, method
            As for `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `wald_test`'s p-value. Its ``df_denom`` is infinite for independent rows.
        """
        contrasts = hypothesis_tests.contrasts(self._curves, r_matrix, method, jointly=True)
        wald = contrasts.wald_test()
        rank = wald.df_denom
        dof = contrasts.pivots.dof.min()
        result = ContrastResults(F=wald.statistic / rank, df_num=rank, df_denom=dof)
        result.pvalue = wald.pvalue
        return result

    def sup_test(
        self,
        null: ArrayLike | Callable[[Floats], ArrayLike] = 0,
        *,
        alternative: str = "two-sided",
        method: str = "rbc",
        n_sim: int = N_SIM,
        rng: Seed = None,
        critical: str = "bootstrap",
    ) -> SupTestResults:
        """Test all rows at once, by the largest t statistic.

        The two-sided test rejects just when `null` leaves the uniform band. Withheld rows are
        left out. The null is taken as known, so the test ignores the error of one that was
        fitted to the same data.

        Parameters
        ----------
        null : float, array_like or callable
            A number, one per grid point or per row, or a function of the grid.
        alternative : {"two-sided", "larger", "smaller"}
            Whether the curve differs from the null somewhere, lies above it somewhere, or
            lies below it somewhere.
        method, n_sim, rng, critical
            As for `conf_int`.

        Returns
        -------
        SupTestResults
        """
        how = Simulation(n_sim, rng, critical)
        subject = wording.subject(self._curves)
        return hypothesis_tests.sup_test(self._curves, subject, null, alternative, method, how)

    # Tables and the plot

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
        rng: Seed = None,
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
        wanted = Intervals(alpha, method, uniform, Simulation(n_sim, rng, critical))
        digits = validate.whole(digits, "digits", 1)
        return summaries.of_curves(self._curves, wanted, digits, title, yname)

    def summary_frame(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        n_sim: int = N_SIM,
        rng: Seed = None,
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
        wanted = Intervals(alpha, method, uniform, Simulation(n_sim, rng, critical))
        return summaries.summary_frame(self._curves, wanted)

    def table(
        self,
        alpha: float = 0.05,
        *,
        probs: ArrayLike | None = None,
        statistics: StatisticsLike | None = None,
        beside: "Sequence[CurveResults]" = (),
        sides: bool = False,
        names: Sequence[str] | None = None,
        method: str = "rbc",
        uniform: bool | str = False,
        digits: int = 3,
        title: str | None = None,
        yname: str | None = None,
    ) -> Summary:
        """Return a table for a paper: curves side by side, each interval under its estimate.

        Parameters
        ----------
        alpha, method, uniform, digits, title, yname
            As for `summary`.
        probs : array_like, optional
            Levels, for a table of quantiles instead.
        statistics : list, optional
            As for `describe`, for a table of those instead.
        beside : sequence of results
            Other fits or differences, on the same grid, whose curves follow these.
        sides : bool
            For a difference, whether its two curves come before it, as they were compared.
        names : sequence of str, optional
            A heading for each column.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            In the same four formats as `summary`. The bandwidths are in a note.
        """
        parts = [self, beside] if isinstance(beside, CurveResults) else [self, *beside]
        if not all(isinstance(part, CurveResults) for part in parts):
            raise ArgumentError("`beside` must be a list of this package's fits or differences.")
        digits = validate.whole(digits, "digits", 1)
        words = compact.Words(names, title, yname)
        wanted = Intervals(alpha, method, uniform)
        if validate.flag(sides, "sides") and not self._curves.sides:
            raise ArgumentError("`sides` is for a difference, such as results.difference(1, 0).")
        if probs is None and statistics is None:
            if not all(_same_grid(part.grid, self.grid) for part in parts):
                raise ArgumentError(
                    "The fits in `beside` need this one's grid: pass grid=results.grid."
                )
            shown = [*(self._curves.sides if sides else ()), *(part._curves for part in parts)]
            return compact.of_curves(shown, wanted, words, digits)
        if probs is not None and statistics is not None:
            raise ArgumentError(
                "A table takes either `probs` or `statistics`, and not both. For quantiles "
                "among statistics, list Quantile(0.9) and the like."
            )
        asked = Asked.of(statistics) if probs is None else Asked.quantiles(probs)
        headed = [self._headed(sides), *(part._headed() for part in parts[1:])]
        found = described(headed, asked, wanted, self._fit.workers)
        each = [(part._fit, one) for part, own in zip(parts, headed, strict=True) for one in own]
        table = compact.of_statistics if probs is None else compact.of_quantiles
        return table(each, found, wanted, words, digits)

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
        rng: Seed = None,
        critical: str = "bootstrap",
        **line_options: Any,
    ) -> "Figure":
        """Draw each curve with its interval, which has gaps where too few rows are near.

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
            Whether to add the bias-corrected curve, which RBC intervals are built around.
        panels : bool
            Whether to give each curve a panel of its own.
        **line_options
            Passed to matplotlib for each curve, such as ``color`` or ``label``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if validate.flag(panels, "panels") and ax is not None:
            raise ArgumentError("`panels` makes axes of its own: leave `ax` out.")
        rug = validate.flag(rug, "rug")
        corrected = corrected is not None and validate.flag(corrected, "corrected")
        pointwise = not uniform if pointwise is None else validate.flag(pointwise, "pointwise")
        how = Simulation(n_sim, rng, critical)
        wanted = [Intervals(alpha, method, uniform, how)] if uniform else []
        if pointwise:
            wanted.append(Intervals(alpha, method, False, how))
        # A few rows in a tail would widen a band along its whole length.
        drawn = self._drawn(tails=not uniform)
        lines, style = lines_and_style(self._curves, drawn, wanted, rug, corrected)
        if panels:
            return plot_panels(lines, style, line_options)
        return plot_curves(lines, style, ax, line_options)


def _same_grid(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0)
