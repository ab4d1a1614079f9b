"""Tests of single entries and of whole curves."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm._typing import Floats
from lpcde_sm.inference import hypotheses
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.inference.hypotheses import SupTestResults
from lpcde_sm.results.curves import CurveInference, Simulation, method_of

_RELATIONS = {"two-sided": "=", "larger": "<=", "smaller": ">="}


class CurveTests(CurveInference):
    """Curves whose values can be tested."""

    def _contrasts(
        self, r_matrix: Any, method: str, jointly: bool, **refused: Any
    ) -> hypotheses.Contrasts:
        for name in filter(refused.get, refused):
            raise ArgumentError(
                f"These tests take their degrees of freedom from `cov_type`: leave `{name}` out."
            )
        which = method_of(method)
        self._require(("full", "diag"), "A test")
        tested = hypotheses.Restrictions.read(r_matrix, self._index)
        covariance = partial(
            self._covariance,
            which,
            apart=not jointly and (np.count_nonzero(tested.matrix, axis=1) == 1).all(),
        )
        return tested.evaluate(
            self._centre[which], self._reliable(which), covariance, self._joint.dof[which]
        )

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
            As in statsmodels, but must not be true. The distribution is the normal; under
            clusters or HAC, t with the least `df_inference` of the rows used.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            NaN for a restriction that uses a withheld row.
        """
        return self._contrasts(r_matrix, method, False, use_t=use_t).t_test()

    def wald_test(
        self, r_matrix: Any, *, method: str = "rbc", use_f: bool | None = None, scalar: bool = True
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
        result = self._contrasts(r_matrix, method, True, use_f=use_f).wald_test()
        if not _validate.flag(scalar, "scalar"):
            result.statistic = np.array([[result.statistic]])
        return result

    def f_test(self, r_matrix: Any, *, method: str = "rbc") -> ContrastResults:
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
        contrasts = self._contrasts(r_matrix, method, True)
        wald = contrasts.wald_test()
        rank, dof = wald.df_denom, contrasts.dof.min()
        result = ContrastResults(F=wald.statistic / rank, df_num=rank, df_denom=dof)
        result.pvalue = wald.pvalue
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
        which, how = method_of(method), Simulation(n_sim, rng, critical)
        relation = _RELATIONS[_validate.one_of(alternative, "alternative", _RELATIONS)]
        self._require(("full",), "A sup-t test")
        values, tested = self._null_values(null), np.flatnonzero(self._reliable(which))
        if not np.isfinite(values[tested]).all():
            raise ArgumentError("`null` is missing or infinite at some grid points.")
        statistic, pvalue, where = np.nan, np.nan, None
        if tested.size:
            t = (self._centre[which] - values)[tested] / self._joint.se[which, tested]
            t = {"two-sided": np.abs(t), "larger": t, "smaller": -t}[alternative]
            statistic, where = float(t.max()), self._index[tested[np.argmax(t)]]
            pvalue = self._extremes(which, None, how).pvalue(statistic, alternative)
        else:
            message = "Every row is withheld, so the test is NaN. Use a larger bandwidth."
            warn(message, InferenceWarning)
        target = f"{values[0]:g}" if (values == values[0]).all() else "the given values"
        words, counts = f"{self._subject} {relation} {target} at every point", len(tested)
        return SupTestResults(
            statistic, pvalue, words, alternative, where, counts, len(values) - counts
        )
