"""New rows, given in the data's own columns and taken through the formula."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, Ints, Key, RowsLike
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm.data.cells import Sample
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.variables import UNSEEN
from lpcde_sm.data.frames.checks import as_numbers
from lpcde_sm.data.frames.columns import (
    Columns,
    Label,
    as_frame,
    as_table,
    clean,
    get_column,
    is_numeric,
    listing,
)
from lpcde_sm.data.frames.complete_rows import take
from lpcde_sm.data.frames.dates import as_times, like_times
from lpcde_sm.data.frames.labels import describe
from lpcde_sm.data.frames.source import Source


@dataclass(frozen=True)
class Points:
    """Rows to condition on.

    Attributes
    ----------
    frame : DataFrame
        As the user gave them.
    x : ndarray, shape (n, d)
    codes : ndarray, shape (n, k)
    w : ndarray, shape (n, width)
        The controls' inputs; infinite at a level that was not fitted.
    valid : ndarray of bool
        False where a value is missing; `x` and `codes` then mean nothing.
    unseen : str
        Names the levels that were not fitted, if any row has one.
    """

    frame: pd.DataFrame
    x: Floats
    codes: Ints
    w: Floats
    valid: Bools
    unseen: str = ""

    def __len__(self) -> int:
        return len(self.valid)

    @property
    def at_unseen(self) -> Bools:
        """Mark the rows at a level that was not fitted, or at an infinite value of a control."""
        return (self.codes == UNSEEN).any(axis=1) | np.isinf(self.w).any(axis=1)

    def of(self, rows: Ints | list[int]) -> "Points":
        """Return some of the rows."""
        return Points(
            self.frame.iloc[rows], self.x[rows], self.codes[rows], self.w[rows], self.valid[rows]
        )

    def keys(self, sample: Sample) -> list[Key]:
        """Return each row's cell's key; raise if there is no such cell."""
        keys = list(map(tuple, self.codes.tolist()))
        for k in (k for k, key in enumerate(keys) if key not in sample.spans):
            raise DataError(
                f"No row has the combination of levels in `at`, {describe(self.frame)[k]}. "
                "Choose one that occurs in the data, or merge levels."
            )
        return keys

    def by_key(self) -> dict[Key, Ints]:
        """Group the valid rows by their factor levels."""
        rows = np.flatnonzero(self.valid)
        if not self.codes.shape[1]:
            return {(): rows} if rows.size else {}
        rows = rows[np.lexsort(self.codes[rows].T)]
        groups = np.split(rows, np.flatnonzero(np.diff(self.codes[rows], axis=0).any(axis=1)) + 1)
        return {tuple(self.codes[own[0]].tolist()): own for own in groups if own.size}


def _by_label(dataset: Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """For a model of arrays, take labels 0, 1, ... and x1, x2, ... for each other."""
    needed = dataset.variables.columns
    if dataset.recipe.formula is not None or any(name in table.columns for name in needed):
        return table
    given = [
        name
        for name in list(dataset.rows.columns)[1:]
        if name not in (dataset.recipe.controls or ())
    ]
    numbered = [f"x{k + 1}" for k in range(len(given))]
    if given == numbered and set(table.columns) <= set(range(len(given))):
        return table.rename(columns=dict(enumerate(given)))
    whole = all(isinstance(name, int) for name in given)
    return table.rename(columns=dict(zip(numbered, given, strict=True))) if whole else table


def to_frame(dataset: Dataset, values: Any, argument: str) -> pd.DataFrame:
    """Read any accepted form of rows as a DataFrame with named columns."""
    needed = list(dataset.variables.columns)
    if isinstance(values, pd.Series) and needed and (len(needed) > 1 or needed[0] in values.index):
        values = values.to_dict()
    if isinstance(values, list | tuple) and values and isinstance(values[0], Mapping):
        values = pd.DataFrame(list(values))
    if isinstance(values, Mapping):
        return _by_label(dataset, as_frame(values, argument))
    table = as_table(values, argument)
    labelled = isinstance(values, pd.DataFrame) or not isinstance(table.columns, pd.RangeIndex)
    if labelled and not isinstance(values, pd.Series):
        table = _by_label(dataset, table)
        # Rising labels that the model does not know are no more than places.
        places = isinstance(table.columns, pd.RangeIndex) and table.columns.is_monotonic_increasing
        if not places or any(isinstance(name, int) for name in needed):
            return table
    if not needed:
        return table
    if len(needed) > 1:
        if dataset.recipe.formula is not None:
            raise ArgumentError(
                f"`{argument}` must name its columns, {listing(needed)}: "
                "pass a dict or a DataFrame."
            )
        if np.ndim(values) == 1:
            table = table.T
    if dataset.recipe.formula is None and table.shape[1] == len(dataset.rows.columns) - 1:
        needed = list(dataset.rows.columns)[1:]  # With any column that the fit had no need of.
    if table.shape[1] != len(needed):
        raise ArgumentError(
            f"`{argument}` must have {len(needed)} values per row, for {listing(needed)}, "
            f"but has {table.shape[1]}."
        )
    return table.set_axis(needed, axis=1)


def typed(dataset: Dataset, frame: pd.DataFrame, name: Hashable, argument: str) -> pd.Series:
    """Return a cleaned column of new rows; as times, if the fitted one holds those."""
    column = clean(get_column(frame, name), name)
    fitted = dataset.rows.columns[name]
    # A transform, or a level's label, is made from a column of objects as it is.
    like = dataset.times.get(name, None if fitted.dtype == object else as_times(fitted))
    return column if like is None else like_times(column, like, name, argument)


def _complete(
    dataset: Dataset,
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    argument: str,
    remedy: str = "",
) -> tuple[Columns, Bools]:
    lacking = [name for name in names if name not in frame.columns]
    if lacking:
        raise DataError(
            f"`{argument}` lacks the column {listing(lacking)}. It needs {listing(names)}, as "
            f"they are in the data, before any transform{remedy}."
        )
    columns = {name: typed(dataset, frame, name, argument) for name in names}
    gaps = [c.isna().to_numpy() for name, c in columns.items() if name not in dataset.recipe.filled]
    keep = ~np.any([np.zeros(len(frame)), *gaps], axis=0)
    factors = dataset.variables.level_columns
    for name, column in columns.items():
        if keep.any() and is_numeric(dataset.rows.columns[name]) and name not in factors:
            as_numbers(column, name, f"Give `{argument}` numbers, as in the fitted data.")
    return {name: take(column, keep) for name, column in columns.items()}, keep


def new_rows(dataset: Dataset, frame: pd.DataFrame, argument: str) -> Points:
    """Apply the formula's right side to rows, which may have missing values."""
    variables = dataset.variables
    columns, keep = _complete(dataset, frame, variables.columns, argument)
    x = np.full((len(frame), len(variables.covariates)), np.nan)
    codes = np.full((len(frame), len(variables.factors)), -1)
    w = np.full((len(frame), len(dataset.w)), np.nan)
    n = int(keep.sum())
    unseen: dict[str, list[Label]] = {}
    if n:
        x[keep], codes[keep], unseen = variables.transform(columns, n)
        w[keep] = variables.controls.evaluate(columns, n).T
        unseen |= variables.controls.unseen(columns) if np.isinf(w).any() else {}
    defined = ~np.isnan(np.hstack([x, w])).any(axis=1) & (codes != -1).all(axis=1)
    named = "; ".join(f"{name!r} has no level {listing(new)}" for name, new in unseen.items())
    return Points(frame, x, codes, w, keep & defined, named)


def covariates(dataset: Dataset, exog: RowsLike | None) -> Points:
    """Read the argument `exog`; None stands for the fitted rows, under their own index."""
    if exog is not None:
        return new_rows(dataset, to_frame(dataset, exog, "exog"), "exog")
    own = dataset.originals
    index = dataset.index[dataset.defined][own]
    x, codes, w = (dataset.x, dataset.codes, dataset.w)
    return Points(
        pd.DataFrame(index=index), x.T[own], codes.T[own], w.T[own], np.ones(len(index), bool)
    )


def observations(dataset: Dataset, exog: RowsLike | None, endog: Any) -> tuple[Points, Floats]:
    """Read new rows with their responses. One row, or one response, is repeated as needed."""
    points = covariates(dataset, exog)
    if endog is None and exog is None:
        return points, dataset.y[dataset.originals]
    if endog is None:
        names = dataset.variables.response.columns
        columns, keep = _complete(
            dataset, points.frame, names, "exog", "; or pass the response as `endog`"
        )
        y = np.full(len(points), np.nan)
        if keep.any():
            y[keep] = dataset.variables.transform_response(columns)
        return points, y
    if np.ndim(endog) == 0:
        endog = [endog] * len(points)
    elif len(points) == 1 and len(endog) > 1:
        index = endog.index if isinstance(endog, pd.Series) else pd.RangeIndex(len(endog))
        first = np.zeros(len(index), dtype=int)
        points = Points(
            pd.DataFrame(index=index),
            points.x[first],
            points.codes[first],
            points.w[first],
            points.valid[first],
            points.unseen,
        )
    labelled = exog is None or isinstance(exog, pd.DataFrame | pd.Series)
    if not labelled and isinstance(endog, pd.Series) and len(endog) == len(points):
        points = replace(points, frame=points.frame.set_axis(endog.index))
    column = Source(points.frame, labelled).align(endog, "endog", None)
    return points, as_numbers(column, "endog", "Give the response's values as numbers.")
