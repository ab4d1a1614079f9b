"""Tests of linear restrictions, and the sup-t test's result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults

from lpcde_sm._exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm._typing import Bools, Floats, Ints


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


@dataclass(frozen=True)
class Restrictions:
    """The hypothesis ``matrix @ params[rows] == constants``."""

    rows: Ints
    matrix: Floats
    constants: Floats

    @classmethod
    def read(cls, r_matrix: Any, labels: Sequence[str]) -> "Restrictions":
        """Read a string, a matrix, or a matrix with constants, as statsmodels does."""
        if isinstance(r_matrix, tuple) and len(r_matrix) == 2 and not isinstance(r_matrix[0], str):
            size = len(np.atleast_2d(r_matrix[0]))
            r_matrix = (
                r_matrix
                if np.size(r_matrix[1]) != 1
                else (r_matrix[0], np.full(size, np.ravel(r_matrix[1])[0]))
            )
        try:
            constraint = patsy.DesignInfo(list(labels)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
            raise ArgumentError(
                f"`r_matrix` cannot be read: {error}\nGive a matrix with {len(labels)} columns, "
                f"or a string of the labels in params.index, such as '{labels[0]} = 0'."
            ) from None
        if not constraint.coefs.any(axis=1).all():
            raise ArgumentError("`r_matrix` has a restriction whose coefficients are all zero.")
        rows = np.flatnonzero(constraint.coefs.any(axis=0))
        return cls(rows, constraint.coefs[:, rows], constraint.constants.ravel())

    def evaluate(
        self, params: Floats, reliable: Bools, covariance: Callable[[Ints], Floats]
    ) -> tuple[Floats, Floats, Bools]:
        """Return the contrasts, their covariance, and which of them use a withheld row."""
        used, matrix = self.matrix != 0, self.matrix
        spoilt = (used & ~reliable[self.rows]).any(axis=1)
        if spoilt.any():
            warn(
                "A restriction uses a row whose interval is withheld, so its test is NaN. "
                "Leave that row out, or use a larger bandwidth.",
                InferenceWarning,
            )
        effect = np.where(used, matrix * params[self.rows], 0.0).sum(axis=1)
        return effect, matrix @ np.nan_to_num(covariance(self.rows)) @ matrix.T, spoilt


def t_test(effect: Floats, covariance: Floats, spoilt: Bools, constants: Floats) -> ContrastResults:
    """Test each restriction by itself, against the normal law."""
    variance = np.diag(covariance)
    sd = np.sqrt(np.where(spoilt | (variance <= 0), np.nan, variance))
    return ContrastResults(
        effect=effect,
        statistic=(effect - constants) / sd,
        sd=sd,
        df_denom=np.inf,
        distribution="norm",
    )


def wald_test(
    effect: Floats, covariance: Floats, spoilt: Bools, constants: Floats
) -> ContrastResults:
    """Test the restrictions jointly, against chi-squared with their numerical rank."""
    statistic, rank = np.nan, len(effect)
    sd = np.sqrt(np.diag(covariance).clip(0))
    if not spoilt.any() and sd.all():
        values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
        kept = values > 1e-10 * values[-1]
        rank = int(kept.sum())
        statistic = float(
            ((((effect - constants) / sd) @ vectors[:, kept]) ** 2 / values[kept]).sum()
        )
        if rank < len(effect):
            warn(
                f"The {len(effect)} restrictions have rank {rank}: nearby grid points carry the "
                "same information. Use fewer, or test the whole curve with sup_test.",
                InferenceWarning,
            )
    return ContrastResults(
        chi2=statistic, df_denom=rank, statistic=statistic, distribution="chi2", dist_args=(rank,)
    )
