"""Tests of linear restrictions, and the sup-t test's result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from numpy.typing import ArrayLike
from scipy.special import fdtrc
from statsmodels.stats.contrast import ContrastResults

from lpcde_sm._exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.bands import LEAST_EIGENVALUE
from lpcde_sm.inference.pivots import Pivots

#: Stands for the variance of a null that allows no other estimate, such as a probability of one.
_NO_VARIANCE = 1e-200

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


@dataclass(frozen=True)
class Contrasts:
    """R params, their covariance R V R', which use a withheld entry, and their null values.

    `dof` are, for each, the fewest degrees of freedom of the entries that it uses.
    """

    effect: Floats
    covariance: Floats
    spoilt: Bools
    constants: Floats
    dof: Floats

    def t_test(self) -> ContrastResults:
        """Test each restriction by itself, against the standard normal or t."""
        variance = np.diag(self.covariance)
        sd = np.sqrt(np.where(self.spoilt | (variance <= 0), np.nan, variance))
        t = (self.effect - self.constants) / sd
        if np.isfinite(self.dof).any():
            return ContrastResults(effect=self.effect, t=t, sd=sd, df_denom=self.dof)
        return ContrastResults(
            effect=self.effect, statistic=t, sd=sd, df_denom=np.inf, distribution="norm"
        )

    def wald_test(self) -> ContrastResults:
        """Test the restrictions jointly, against chi-squared with their numerical rank."""
        statistic = np.nan
        rank = len(self.effect)
        sd = np.sqrt(np.diag(self.covariance).clip(0))
        if not self.spoilt.any() and sd.all():
            values, vectors = np.linalg.eigh(self.covariance / np.outer(sd, sd))
            kept = values > LEAST_EIGENVALUE * values[-1]
            components = ((self.effect - self.constants) / sd) @ vectors[:, kept]
            statistic = float((components**2 / values[kept]).sum())
            rank = int(kept.sum())
            if rank < len(sd):
                warn(
                    f"The {len(sd)} restrictions have rank {rank}: nearby grid points carry the "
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
        if np.isfinite(self.dof.min()):
            result.distribution = f"{rank} times F({rank}, {self.dof.min():.1f})"
            result.pvalue = np.float64(fdtrc(rank, self.dof.min(), statistic / rank))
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
        self, pivots: Pivots, reliable: Bools, covariance: Callable[[Ints], Floats], dof: Floats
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

        factors = matrix[alone].sum(axis=1)
        own = pivots.of(self.entries[used[alone].argmax(axis=1)])
        estimated = np.sqrt(np.diag(variance).clip(0))
        sd = estimated.copy()
        sd[alone] = np.abs(factors) * np.nan_to_num(own.sd(self.constants[alone] / factors))
        scale = np.divide(sd, estimated, out=np.zeros_like(sd), where=estimated > 0)
        variance = variance * np.outer(scale, scale)
        np.fill_diagonal(variance, np.where(alone, np.maximum(sd**2, _NO_VARIANCE), sd**2))
        fewest = np.where(used, dof[self.entries], np.inf).min(axis=1)
        return Contrasts(effect, variance, spoilt, self.constants, fewest)
