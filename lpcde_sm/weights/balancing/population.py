"""Who an average's population is: the argument ``population``, less what ``trim`` leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataError, DataWarning, warn
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import as_frame, listing
from lpcde_sm.data.new_rows import new_rows
from lpcde_sm.weights.balancing.balanced_terms import moments
from lpcde_sm.weights.balancing.confounders import Confounders, Groups


def fitted_chances(
    confounders: Confounders, codes: Ints, weights: Floats | None, levels: Sequence[int]
) -> Floats:
    """Return all the confounders' rows' chances of these `levels`; shape (rows, levels).

    They come from a multinomial logit in the numbers, their squares and the dummies, which is
    fitted to the rows that have one of the levels. A standard normal prior keeps it finite.
    """
    rows = np.flatnonzero(np.isin(codes, levels))
    has = codes[rows, None] == np.asarray(levels)
    design = np.ones((confounders.z.shape[1], 1))
    if confounders.inputs:
        design = np.hstack([design, moments(confounders, int(has.sum(axis=0).min()))])
    own = design[rows]
    shares = np.ones(len(rows)) if weights is None else weights[rows]
    shares = (shares / shares.sum())[:, None]
    penalty = (np.arange(design.shape[1]) > 0)[:, None] / len(rows)

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        coef = flat.reshape(-1, len(levels))
        logs = log_softmax(own @ coef, axis=1)
        loss = (penalty * coef**2).sum() / 2 - (shares * logs)[has].sum()
        return loss, (penalty * coef + own.T @ (shares * (np.exp(logs) - has))).ravel()

    start = np.zeros(design.shape[1] * len(levels))
    close = {"gtol": 1e-9, "ftol": 1e-14}
    coef = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=close).x
    return softmax(design @ coef.reshape(-1, len(levels)), axis=1)


@dataclass(frozen=True)
class Scope:
    """The rows that may be in a population. The model's n come first, and then another table's m.

    Attributes
    ----------
    mask : ndarray of bool, shape (n,), or None
        The rows that the user chose.
    table : ndarray, shape (inputs, m), or None
        The other table's covariates and controls, if that is the population.
    trim : float
    kept : ndarray of bool, shape (n + m,), or None
        The rows that trimming leaves.
    """

    mask: Bools | None = None
    table: Floats | None = None
    trim: float = 0.0
    kept: Bools | None = None

    @property
    def n_more(self) -> int:
        """The number of rows of another table."""
        return 0 if self.table is None else self.table.shape[1]

    @property
    def is_whole(self) -> bool:
        """Whether no row was chosen, added or trimmed."""
        return self.mask is None and self.table is None and self.kept is None

    def untrimmed(self) -> "Scope":
        """Return the same before trimming."""
        return replace(self, trim=0.0, kept=None)

    def members(self, groups: Groups, over: int | None) -> Bools:
        """Mark the rows of the level with the code `over`, or else those chosen; shape (n + m,)."""
        n = len(groups.codes)
        if self.table is not None:
            inside = np.arange(n + self.n_more) >= n
        elif self.mask is not None:
            inside = self.mask
        else:
            inside = np.ones(n, dtype=bool) if over is None else groups.codes == over
        return inside if self.kept is None else inside & self.kept

    def used(self, groups: Groups) -> Bools:
        """Mark the rows that their level's curve is estimated from; shape (n,).

        A mask may depend on what the model lacks, so a level that has rows in it uses those alone.
        """
        used = np.ones(len(groups.codes), dtype=bool)
        if self.mask is not None:
            level_is_in_mask = np.isin(groups.codes, groups.codes[self.mask])
            used = self.mask | ~level_is_in_mask
        return used if self.kept is None else used & self.kept[: len(used)]


def _read_mask(dataset: Dataset, population: Any) -> Bools:
    column = dataset.source.align(population, "population", dataset.rows.positions)
    column = column.iloc[dataset.defined]
    if types.infer_dtype(column) != "boolean":
        raise ArgumentError(
            "`population` must be one level of `by`, a boolean mask such as data.age > 40, or a "
            "DataFrame. For a column of 0 and 1, pass `column == 1`."
        )
    if column.hasnans:
        raise DataError(
            f"`population` is missing in {column.isna().sum():,} rows. Set those to True or False."
        )
    if not column.any():
        raise DataError("`population` is False in every row that the model uses.")
    return np.asarray(column, dtype=bool)


def _read_table(dataset: Dataset, groups: Groups, population: Any) -> Floats:
    frame = as_frame(population, "population").copy(deep=False)
    needed = [name for name in dataset.variables.columns if name != groups.by]
    if lacking := [name for name in needed if name not in frame.columns]:
        raise DataError(
            f"`population` lacks the column {listing(lacking)}. It needs {listing(needed)}, as "
            "they are in the data, before any transform."
        )
    if groups.by in dataset.rows.columns:  # Every level is tried in turn, so any one will do here.
        column = dataset.rows.columns[groups.by].iloc[dataset.defined]
        frame[groups.by] = column.iloc[np.zeros(len(frame), dtype=int)].array
    points = new_rows(dataset, frame, "population")
    if points.unseen:
        raise DataError(
            f"{points.unseen} in the fitted data, but `population` has it. Leave those rows out of "
            "`population`, or merge levels."
        )
    values = np.hstack([points.x, points.codes, points.w])[points.valid]
    if len(values) < 2 or not np.isfinite(values).all():
        raise DataError("`population` needs at least two complete rows, and no infinite value.")
    if gaps := len(frame) - len(values):
        text = f"{gaps:,} of the {len(frame):,} rows of `population` have a missing value"
        if dataset.recipe.missing != "drop":
            raise DataError(f"{text}. Fill them, or pass missing='drop'.")
        warn(f"{text}, and are left out.", DataWarning)
    return values.T


def read_population(dataset: Dataset, groups: Groups, population: Any) -> tuple[Scope, int | None]:
    """Return the chosen rows, and the level that is the population if one is."""
    if population is None:
        return Scope(), None
    if isinstance(population, dict) and list(population) == [groups.by]:
        population = population[groups.by]  # A level, named as a curve is.
    if types.is_scalar(population) or isinstance(population, pd.Interval):
        return Scope(), groups.code(population, "population")
    if isinstance(population, dict) or hasattr(population, "columns"):
        return Scope(table=_read_table(dataset, groups, population)), None
    return Scope(mask=_read_mask(dataset, population)), None
