"""Intervals, bands and tests: what estimated curves and their differences share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri
from statsmodels.stats.contrast import ContrastResults

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference import bands, hypotheses
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.inference.estimates import WITHHELD_UP_TO
from lpcde_sm.inference.hypotheses import SupTestResults
from lpcde_sm.inference.joint import Joint

_METHODS = ("conventional", "rbc")
_RELATIONS = {"two-sided": "=", "larger": "<=", "smaller": ">="}


def order_of(method: str) -> int:
    """Return 0 for the conventional fit and 1 for the bias-corrected one."""
    return _METHODS.index(_validate.one_of(method, "method", _METHODS))


def _check_simulation(n_sim: int, critical: str) -> None:
    _validate.whole(n_sim, "n_sim", 1)
    _validate.one_of(critical, "critical", ("bootstrap", "gaussian"))


def _refuse_small_sample_law(wanted: bool | None, name: str) -> None:
    if wanted:
        raise ArgumentError(f"These tests have no degrees of freedom to spend: leave `{name}` out.")


class CurveInference(ABC):
    """Labelled estimates along one or more curves, with their inference.

    Arrays of shape (2, rows) hold the conventional fit and then the RBC fit.
    """

    _fit: Fit
    _index: pd.Index
    #: The estimates as reported, and as intervals are centred: before any cut at zero.
    _shown: Floats
    _centre: Floats
    _counts: Ints
    _cut_at_zero = False

    @property
    @abstractmethod
    def _joint(self) -> Joint:
        """The joint law of all rows."""

    def _curve_law(self, curve: int) -> Joint:
        """Return the joint law of one curve's rows."""
        return self._joint

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._index, name=name, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._shown[0], "params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; NaN where none can be estimated."""
        return self._series(self._joint.se[0], "bse")

    @property
    def params_rbc(self) -> pd.Series:
        """The robust bias-corrected (RBC) estimates, on which intervals are centred."""
        return self._series(self._shown[1], "params_rbc")

    @property
    def bse_rbc(self) -> pd.Series:
        """The standard errors of `params_rbc`."""
        return self._series(self._joint.se[1], "bse_rbc")

    @property
    def nobs_eff(self) -> pd.Series:
        """The rows inside both windows; for a difference, the smaller of the two counts."""
        return self._series(self._counts, "nobs_eff")

    @property
    def tvalues(self) -> pd.Series:
        """``params_rbc / bse_rbc``; NaN where the interval is withheld."""
        ratio = self._shown[1] / self._joint.se[1]
        return self._series(np.where(self._reliable(1), ratio, np.nan), "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, which agree with ``conf_int()``."""
        return self._series(2 * ndtr(-np.abs(self.tvalues.to_numpy())), "pvalues")

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._fit.layout.dataset.y)

    @property
    def grid(self) -> Floats:
        """The values of the response, shared by all conditioning points."""
        return self._fit.layout.grid.copy()

    def _reliable(self, order: int) -> Bools:
        return np.isfinite(self._joint.se[order]) & (self._counts > WITHHELD_UP_TO)

    def _require(self, flags: tuple[str, ...], what: str) -> None:
        if self._fit.options.cov_flag not in flags:
            raise ArgumentError(
                f"{what} cannot be computed from a fit with `cov_flag`="
                f"{self._fit.options.cov_flag!r}. Fit again with cov_flag={flags[0]!r}."
            )

    def _covariance(self, order: int, rows: Ints) -> Floats:
        se = self._joint.se[order, rows]
        if len(rows) == 1:
            return se[:, None] ** 2
        self._require(("full",), "A covariance between rows")
        return self._joint.correlation(order)[np.ix_(rows, rows)] * np.outer(se, se)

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
        self._require(("full",), "The covariance matrix")
        matrix = self._covariance(order_of(method), np.arange(len(self._index)))
        return pd.DataFrame(matrix, index=self._index, columns=self._index)

    @cached_property
    def _simulated(self) -> dict[tuple[Any, ...], bands.Extremes]:
        return {}

    def _extremes(
        self, order: int, curve: int | None, n_sim: int, rng: Any, critical: str
    ) -> bands.Extremes:
        """Simulate the extreme t statistics over the rows shown, of one curve or of all."""
        key = (order, curve, n_sim, critical)
        if rng is not None or key not in self._simulated:
            grid, shown = self._fit.layout.grid, self._reliable(order)
            shown = shown.reshape(-1, len(grid))[slice(None) if curve is None else [curve]]
            # In the grid's own order, so that the order it was given in leaves no trace.
            rows = (np.arange(len(shown))[:, None] * len(grid) + np.argsort(grid)).ravel()
            extremes = bands.simulate(
                self._joint if curve is None else self._curve_law(curve),
                order,
                rows[shown.ravel()[rows]],
                critical == "bootstrap",
                n_sim,
                _validate.generator(bands.SEED if rng is None else rng, "rng"),
            )
            if rng is not None:
                return extremes
            self._simulated[key] = extremes
        return self._simulated[key]

    def _limits(
        self,
        alpha: float,
        method: str,
        uniform: bool | str,
        n_sim: int,
        rng: Any,
        critical: str,
    ) -> tuple[Floats, Floats]:
        """Return the limits, of shape (2, rows), and each row's critical value."""
        alpha, order = _validate.level(alpha, "alpha"), order_of(method)
        _check_simulation(n_sim, critical)
        if not isinstance(uniform, bool | np.bool_) and uniform != "curve":
            raise ArgumentError(f"`uniform` must be True, False or 'curve', not {uniform!r}.")
        self._require(
            ("full",) if uniform else ("full", "diag"), "A band" if uniform else "An interval"
        )
        shown = self._reliable(order).reshape(-1, len(self._fit.layout.grid))
        value = np.full(shown.shape, ndtri(1 - alpha / 2))
        if uniform == "curve" and len(shown) > 1:
            for curve in np.flatnonzero(shown.any(axis=1)).tolist():
                value[curve] = self._extremes(order, curve, n_sim, rng, critical).critical_value(
                    alpha
                )
        elif uniform and shown.any():
            value[:] = self._extremes(order, None, n_sim, rng, critical).critical_value(alpha)
        half = np.where(shown, value, np.nan).ravel() * self._joint.se[order]
        limits = self._centre[order] + np.array([-half, half])
        return (limits.clip(0) if self._cut_at_zero else limits), value.ravel()

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Sequence[int] | Sequence[str] | None = None,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        n_sim: int = N_SIM,
        rng: Any = None,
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
            RBC intervals allow for smoothing bias, and are centred on `params_rbc`.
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
            Columns 0 and 1; NaN where `nobs_eff` is 15 or less.
        """
        limits, _ = self._limits(alpha, method, uniform, n_sim, rng, critical)
        frame = pd.DataFrame(limits.T, index=self._index)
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

    def _contrasts(self, r_matrix: Any, method: str) -> tuple[Floats, Floats, Bools, Floats]:
        order = order_of(method)
        self._require(("full", "diag"), "A test")
        tested = hypotheses.Restrictions.read(r_matrix, self._index)
        found = tested.evaluate(
            self._centre[order], self._reliable(order), lambda rows: self._covariance(order, rows)
        )
        return (*found, tested.constants)

    def t_test(
        self, r_matrix: Any, *, method: str = "rbc", use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: a string of row labels such as ``"f(0 | x=1) = 0.4"``, a matrix
            R for ``R params = 0``, or a tuple (R, q).
        method : {"rbc", "conventional"}
        use_t : bool, optional
            As in statsmodels, but must not be true: the theory is asymptotic.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            NaN for a restriction that uses a withheld row.
        """
        _refuse_small_sample_law(use_t, "use_t")
        return hypotheses.t_test(*self._contrasts(r_matrix, method))

    def wald_test(
        self, r_matrix: Any, *, method: str = "rbc", use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear restrictions jointly, against the chi-squared law.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.
        method : {"rbc", "conventional"}
        use_f : bool, optional
            As in statsmodels, but must not be true: the theory is asymptotic.
        scalar : bool
            As in statsmodels: False gives the statistic as an array of shape (1, 1).

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        _refuse_small_sample_law(use_f, "use_f")
        result = hypotheses.wald_test(*self._contrasts(r_matrix, method))
        if not _validate.flag(scalar, "scalar"):
            result.statistic = np.array([[result.statistic]])
        return result

    def _null_values(self, null: Any) -> Floats:
        grid = self.grid
        if isinstance(null, pd.Series) and self._index.isin(null.index).all():
            null = null[self._index]
        values = _validate.numbers(null(grid) if callable(null) else null, "null").ravel()
        if len(values) not in (1, len(grid), len(self._index)):
            raise ArgumentError(
                f"`null` must give one value, one per grid point ({len(grid)}) or one per row "
                f"({len(self._index)}), but gives {len(values)}."
            )
        return np.resize(values, len(self._index))

    def sup_test(
        self,
        null: ArrayLike | Callable[[Floats], ArrayLike] = 0,
        *,
        alternative: str = "two-sided",
        method: str = "rbc",
        n_sim: int = N_SIM,
        rng: Any = None,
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
        order = order_of(method)
        _check_simulation(n_sim, critical)
        relation = _RELATIONS[_validate.one_of(alternative, "alternative", _RELATIONS)]
        self._require(("full",), "A sup-t test")
        values, rows = self._null_values(null), np.flatnonzero(self._reliable(order))
        if not np.isfinite(values[rows]).all():
            raise ArgumentError("`null` is missing or infinite at some grid points.")
        statistic, pvalue, where = np.nan, np.nan, None
        if rows.size:
            t = (self._centre[order] - values)[rows] / self._joint.se[order, rows]
            t = {"two-sided": np.abs(t), "larger": t, "smaller": -t}[alternative]
            statistic, where = float(t.max()), self._index[rows[np.argmax(t)]]
            pvalue = self._extremes(order, None, n_sim, rng, critical).pvalue(
                statistic, alternative
            )
        else:
            warn(
                "Every row is withheld, so the test is NaN. Use a larger bandwidth.",
                InferenceWarning,
            )
        target = f"{values[0]:g}" if (values == values[0]).all() else "the given values"
        return SupTestResults(
            statistic=statistic,
            pvalue=pvalue,
            null=f"{self._subject} {relation} {target} at every point",
            alternative=alternative,
            where=where,
            n_rows=len(rows),
            n_withheld=len(self._index) - len(rows),
        )

    @property
    @abstractmethod
    def _subject(self) -> str:
        """What the rows estimate, in words."""
