"""Estimates, intervals and bands: what estimated curves and their differences share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from lpcde_sm import _validate
from lpcde_sm._copying import Copied
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference import bands
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.inference.estimates import WITHHELD_UP_TO, possible
from lpcde_sm.inference.joint import Joint
from lpcde_sm.inference.student import critical_value, tail
from lpcde_sm.results.habits import Habits
from lpcde_sm.smoothing.smoother import METHODS

#: More draws than this would take gigabytes and many minutes.
_MOST_DRAWS = 10**8


def method_of(method: str) -> int:
    """Return 0 for the conventional fit and 1 for the bias-corrected one."""
    return METHODS.index(_validate.one_of(method, "method", METHODS))


@dataclass(frozen=True)
class Simulation:
    """The arguments that say how the largest t statistic is simulated."""

    n_sim: int
    rng: Any
    critical: str

    def __post_init__(self) -> None:
        if _validate.whole(self.n_sim, "n_sim", 1) > _MOST_DRAWS:
            raise ArgumentError(
                f"`n_sim` is limited to {_MOST_DRAWS:,}; the default is usually enough."
            )
        _validate.one_of(self.critical, "critical", ("bootstrap", "gaussian"))


class CurveInference(Copied, Habits, ABC):
    """Labelled estimates along one or more curves, with their inference.

    Arrays of shape (2, entries) hold the methods, of which `which` is an index.
    """

    _make_model: ClassVar[Callable[..., Model]]
    #: The model that was fitted, if this was not loaded.
    _origin: Model | None = None
    _fit: Fit
    _index: pd.Index
    #: The estimates as reported, and as all inference takes them: before any cut at zero.
    _shown: Floats
    _centre: Floats
    _counts: Ints
    _cut_at_zero = False
    #: What the true curve can be.
    _bounds = (-np.inf, np.inf)

    @property
    @abstractmethod
    def _joint(self) -> Joint:
        """The joint distribution of all entries."""

    def _one_curve(self, curve: int) -> Joint:
        """Return the joint distribution of one curve's entries."""
        return self._joint

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, index=self._index.copy(), name=name, copy=True)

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
        """The rows inside both windows; for a difference, see the summary's note."""
        return self._series(self._counts, "nobs_eff")

    @property
    def tvalues(self) -> pd.Series:
        """``params_rbc / bse_rbc``, before any cut at zero; NaN where the interval is withheld."""
        ratio = self._centre[1] / self._joint.se[1]
        return self._series(np.where(self._reliable(1), ratio, np.nan), "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, which agree with `t_test`."""
        return self._series(
            2 * tail(np.abs(self.tvalues.to_numpy()), self._joint.dof[1]), "pvalues"
        )

    @property
    def df_inference(self) -> pd.Series:
        """The degrees of freedom of `tvalues`; infinite unless errors are clustered or HAC."""
        return self._series(self._joint.dof[1], "df_inference")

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
        return CurveInference._make_model(self._fit.layout.dataset, list(self._index), self._origin)

    @property
    def grid(self) -> Floats:
        """The values of the response, shared by all conditioning points."""
        return self._fit.layout.grid.copy()

    def _reliable(self, which: int) -> Bools:
        return np.isfinite(self._joint.se[which]) & (self._counts > WITHHELD_UP_TO)

    def _require(self, flags: tuple[str, ...], what: str) -> None:
        if self._fit.options.cov_flag not in flags:
            raise ArgumentError(
                f"{what} cannot be computed from a fit with `cov_flag`="
                f"{self._fit.options.cov_flag!r}. Fit again with cov_flag={flags[0]!r}."
            )

    def _covariance(self, which: int, entries: Ints, apart: bool = False) -> Floats:
        """Return some entries' covariance; only its diagonal is right if they are used `apart`."""
        se = self._joint.se[which, entries]
        if apart or len(entries) == 1:
            return np.diag(se**2)
        self._require(("full",), "A covariance between rows")
        return self._joint.correlation(which)[np.ix_(entries, entries)] * np.outer(se, se)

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
        matrix = self._covariance(method_of(method), np.arange(len(self._index)))
        return pd.DataFrame(matrix, index=self._index.copy(), columns=self._index.copy())

    @cached_property
    def _simulated(self) -> dict[tuple[Any, ...], bands.Extremes]:
        return {}

    def _extremes(self, which: int, curve: int | None, how: Simulation) -> bands.Extremes:
        """Simulate the extreme t statistics over the entries shown, of one curve or of all."""
        key = (which, curve, how.n_sim, how.critical)
        known = self._simulated if how.rng is None else {}
        if key not in known:
            grid, shown = self._fit.layout.grid, self._reliable(which)
            shown = shown.reshape(-1, len(grid))[slice(None) if curve is None else [curve]]
            # Along the rising grid, so that the sequence in which it was given leaves no trace.
            entries = (np.arange(len(shown))[:, None] * len(grid) + np.argsort(grid)).ravel()
            entries, bootstrap = entries[shown.ravel()[entries]], how.critical == "bootstrap"
            joint = self._joint if curve is None else self._one_curve(curve)
            rng = _validate.generator(bands.SEED if how.rng is None else how.rng, "rng")
            known[key] = bands.simulate(joint, which, entries, bootstrap, how.n_sim, rng)
        return known[key]

    def _limits(
        self, alpha: float, method: str, uniform: bool | str, how: Simulation
    ) -> tuple[Floats, Floats]:
        """Return the limits, of shape (2, entries), and each entry's critical value."""
        alpha, which = _validate.level(alpha, "alpha"), method_of(method)
        if not isinstance(uniform, bool | np.bool_) and uniform != "curve":
            raise ArgumentError(f"`uniform` must be True, False or 'curve', not {uniform!r}.")
        self._require(
            ("full",) if uniform else ("full", "diag"), "A band" if uniform else "An interval"
        )
        shown = self._reliable(which).reshape(-1, len(self._fit.layout.grid))
        value = critical_value(alpha, self._joint.dof[which]).reshape(shown.shape)
        if uniform == "curve" and len(shown) > 1:
            for curve in np.flatnonzero(shown.any(axis=1)).tolist():
                value[curve] = self._extremes(which, curve, how).critical_value(alpha)
        elif uniform and shown.any():
            value[:] = self._extremes(which, None, how).critical_value(alpha)
        half = np.where(shown, value, np.nan).ravel() * self._joint.se[which]
        limits = possible(self._centre[which] + np.array([-half, half]), *self._bounds)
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
            Columns 0 and 1; NaN where `nobs_eff` is 15 or less, and where an interval would lie
            wholly outside what a density or a CDF can be.
        """
        limits, _ = self._limits(alpha, method, uniform, Simulation(n_sim, rng, critical))
        frame = pd.DataFrame(limits.T, index=self._index.copy())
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

    @property
    @abstractmethod
    def _subject(self) -> str:
        """What the rows estimate, in words."""
