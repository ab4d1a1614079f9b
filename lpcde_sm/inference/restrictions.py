"""Tests of linear restrictions, and the sup-t test's result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy
from numpy.typing import ArrayLike
from scipy.special import fdtrc
from statsmodels.stats.contrast import ContrastResults

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm.inference.bands import LEAST_EIGENVALUE
from lpcde_sm.inference.pivots import QuadraticPivots, critical_value

#: Stands for the t statistic of a null that cannot be, such as a probability above one.
_IMPOSSIBLE = 1e100

#: As in statsmodels: a string of labels, a matrix, or a matrix with constants.
Hypothesis = str | ArrayLike | tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class SupTestResults:
    """The outcome of a sup-t test.

    Attributes
    ----------
    statistic : float
        The largest t statistic in the direction of the alternative.
    pvalue : float
        Simulated, so never below ``1 / (n_sim + 1)``.
    null : str
        The null hypothesis in words.
    alternative : str
    where : str or None
        The label of the row with the largest statistic.
    n_rows, n_withheld : int
        Rows tested, and rows left out because their intervals are withheld.
    """

    statistic: float
    pvalue: float
    null: str
    alternative: str
    where: str | None
    n_rows: int
    n_withheld: int

    def __str__(self) -> str:
        left_out = f" ({self.n_withheld} withheld rows left out)" if self.n_withheld else ""
        return (
            f"Sup-t test over {self.n_rows} rows{left_out}\n"
            f"H0: {self.null}\n"
            f"Statistic: {self.statistic:.3f}, at {self.where}\n"
            f"P-value: {self.pvalue:.4f}"
        )


class TTestResults(ContrastResults):
    """statsmodels' result, with the intervals that agree with its p-values."""

    def __init__(self, pivots: QuadraticPivots, sd: Floats, constants: Floats) -> None:
        t, dof = pivots.statistic(constants), pivots.dof
        kind: dict[str, Any] = {"t": t, "df_denom": dof}
        if np.isinf(dof).all():
            kind = {"statistic": t, "df_denom": np.inf, "distribution": "norm"}
        super().__init__(effect=pivots.centre, sd=sd, **kind)
        self._pivots = vars(pivots)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the values that each test would not reject; shape (restrictions, 2)."""
        pivots = QuadraticPivots(**self._pivots)
        return pivots.limits(critical_value(validate.level(alpha, "alpha"), pivots.dof)).T


@dataclass(frozen=True)
class Contrasts:
    """R params, their estimated covariance R V R', and their null values.

    The `pivots` have no variance where a restriction uses a withheld entry, and the fewest
    degrees of freedom of the entries that it uses.
    """

    pivots: QuadraticPivots
    covariance: Floats
    constants: Floats

    @property
    def _sd(self) -> Floats:
        variance = np.diag(self.covariance)
        return np.sqrt(np.where(self.pivots.given & (variance > 0), variance, np.nan))

    def t_test(self) -> ContrastResults:
        """Test each restriction by itself, against the standard normal or t."""
        return TTestResults(self.pivots, self._sd, self.constants)

    def wald_test(self) -> ContrastResults:
        """Test the restrictions jointly, against chi-squared with their numerical rank."""
        statistic = np.nan
        rank = len(self.constants)
        if self.pivots.given.all():
            scale = np.nan_to_num(1 / self._sd)
            correlation = self.covariance * np.outer(scale, scale)
            np.fill_diagonal(correlation, 1.0)
            values, vectors = np.linalg.eigh(correlation)
            kept = values > LEAST_EIGENVALUE * values[-1]
            t = self.pivots.statistic(self.constants).clip(-_IMPOSSIBLE, _IMPOSSIBLE)
            components = t @ vectors[:, kept]
            statistic = float((components**2 / values[kept]).sum())
            rank = int(kept.sum())
            if rank < len(t):
                warn(
                    f"The {len(t)} restrictions have rank {rank}: nearby grid points carry the "
                    "same information. Use fewer, or test the whole curve with sup_test.",
                    InferenceWarning,
                )
        result = ContrastResults(
            chi2=statistic,
            df_denom=rank,
            statistic=statistic,
            distribution="chi2",
            dist_args=(rank,),
        )
        if np.isfinite(self.pivots.dof.min()):
            result.distribution = f"{rank} times F({rank}, {self.pivots.dof.min():.1f})"
            result.pvalue = np.float64(fdtrc(rank, self.pivots.dof.min(), statistic / rank))
        return result


@dataclass(frozen=True)
class Restrictions:
    """The hypothesis ``matrix @ params[entries] == constants``."""

    entries: Ints
    matrix: Floats
    constants: Floats

    @classmethod
    def read(cls, r_matrix: Any, labels: Sequence[str]) -> "Restrictions":
        """Read a string, a matrix, or a matrix with constants, as statsmodels does."""
        if isinstance(r_matrix, tuple) and len(r_matrix) == 2 and not isinstance(r_matrix[0], str):
            matrix, constants = r_matrix
            if np.size(constants) == 1:
                r_matrix = matrix, np.resize(constants, len(np.atleast_2d(matrix)))
        try:
            constraint = patsy.DesignInfo(list(labels)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            raise ArgumentError(
                f"`r_matrix` cannot be read: {error}\nGive a matrix with {len(labels)} columns, "
                f"or a string of the labels in params.index, such as '{labels[0]} = 0'."
            ) from None
        if not constraint.coefs.any(axis=1).all():
            raise ArgumentError("`r_matrix` has a restriction whose coefficients are all zero.")
        entries = np.flatnonzero(constraint.coefs.any(axis=0))
        return cls(entries, constraint.coefs[:, entries], constraint.constants.ravel())

    def evaluate(
        self, pivots: QuadraticPivots, reliable: Bools, covariance: Callable[[Ints], Floats]
    ) -> Contrasts:
        """Apply the restrictions, and warn if any cannot be tested.

        One on a single entry takes the variance that its null implies, as the entry's interval
        does. One on several takes their estimated covariance, which must be `reliable`.
        """
        used, matrix = self.matrix != 0, self.matrix
        alone = used.sum(axis=1) == 1
        usable = np.where(alone[:, None], pivots.given[self.entries], reliable[self.entries])
        spoilt = (used & ~usable).any(axis=1)
        if spoilt.any():
            warn(
                "A restriction uses a row whose interval is withheld, or joins one that has few "
                "rows near it to others, so its test is NaN. Leave that row out, or use a larger "
                "bandwidth.",
                InferenceWarning,
            )
        effect = np.where(used, matrix * pivots.centre[self.entries], 0.0).sum(axis=1)
        variance = matrix @ np.nan_to_num(covariance(self.entries)) @ matrix.T

        apart = np.diag(variance)
        fewest = np.where(used, pivots.dof[self.entries], np.inf).min(axis=1)
        joined = QuadraticPivots.constant(effect, np.where(apart > 0, apart, np.nan), fewest)
        own = pivots.of(self.entries[used.argmax(axis=1)]).times(
            np.where(alone, matrix.sum(axis=1), 1.0)
        )
        pairs = zip(vars(own).values(), vars(joined).values(), strict=True)
        tested = QuadraticPivots(*(np.where(alone, *pair) for pair in pairs))
        tested = replace(tested, variance=np.where(spoilt, np.nan, tested.variance))
        return Contrasts(tested, variance, self.constants)
