"""New rows, given in the data's own columns and taken through the formula."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import ArgumentError, DataError
from lpcde_sm._typing import Bools, Floats, Ints, Key
from lpcde_sm.data.columns import as_frame, as_table, clean, get_column, is_numeric, listing
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.disguises import as_numbers
from lpcde_sm.data.formula import Columns
from lpcde_sm.data.labels import describe
from lpcde_sm.data.rows import take
from lpcde_sm.data.sample import Sample
from lpcde_sm.data.source import Source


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
    """

    frame: pd.DataFrame
    x: Floats
    codes: Ints
    w: Floats
    valid: Bools

    def __len__(self) -> int:
        return len(self.valid)

    def of(self, rows: list[int]) -> "Points":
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
        keys, which = np.unique(self.codes[rows], axis=0, return_inverse=True)
        return {tuple(key): rows[which.ravel() == k] for k, key in enumerate(keys.tolist())}


def to_frame(dataset: Dataset, values: Any, argument: str) -> pd.DataFrame:
    """Read any accepted form of rows as a DataFrame with named columns."""
    needed = dataset.variables.columns
    if not needed:
        return (
            as_frame(values, argument)
            if isinstance(values, Mapping)
            else as_table(values, argument)
        )
    if isinstance(values, pd.Series) and (len(needed) > 1 or needed[0] in values.index):
        values = values.to_dict()
    if isinstance(values, list | tuple) and values and isinstance(values[0], Mapping):
        values = pd.DataFrame(list(values))
    if isinstance(values, Mapping):
        return as_frame(values, argument)
    table = as_table(values, argument)
    positional = isinstance(table.columns, pd.RangeIndex) and needed[0] not in table.columns
    if not (positional or isinstance(values, pd.Series)):
        return table
    if len(needed) > 1:
        if dataset.recipe.formula is not None:
            raise ArgumentError(
                f"`{argument}` must name its columns, {listing(needed)}: "
                "pass a dict or a DataFrame."
            )
        if np.ndim(values) == 1:
            table = table.T
    if table.shape[1] != len(needed):
        raise ArgumentError(
            f"`{argument}` must have {len(needed)} values per row, for {listing(needed)}, "
            f"but has {table.shape[1]}."
        )
    return table.set_axis(list(needed), axis=1)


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
    columns = {name: clean(get_column(frame, name), name) for name in names}
    gaps = [column.isna().to_numpy() for column in columns.values()]
    keep, factors = ~np.any([np.zeros(len(frame)), *gaps], axis=0), dataset.variables.level_columns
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
    w, n = np.full((len(frame), len(dataset.w)), np.nan), int(keep.sum())
    if n:
        (x[keep], codes[keep]), w[keep] = (
            variables.transform(columns, n),
            variables.controls.evaluate(columns, n).T,
        )
    defined = ~np.isnan(np.hstack([x, w])).any(axis=1) & (codes >= 0).all(axis=1)
    return Points(frame, x, codes, w, keep & defined)


def covariates(dataset: Dataset, exog: Any) -> Points:
    """Read the argument `exog`; None stands for the fitted rows, under their own index."""
    if exog is not None:
        return new_rows(dataset, to_frame(dataset, exog, "exog"), "exog")
    own = dataset.originals
    index, (x, codes, w) = (
        dataset.index[dataset.defined][own],
        (dataset.x, dataset.codes, dataset.w),
    )
    return Points(
        pd.DataFrame(index=index), x.T[own], codes.T[own], w.T[own], np.ones(len(index), bool)
    )


def observations(dataset: Dataset, exog: Any, endog: Any) -> tuple[Points, Floats]:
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
        )
    labelled = exog is None or isinstance(exog, pd.DataFrame | pd.Series)
    if not labelled and isinstance(endog, pd.Series) and len(endog) == len(points):
        points = replace(points, frame=points.frame.set_axis(endog.index))
    column = Source(points.frame, labelled).align(endog, "endog", None)
    return points, as_numbers(column, "endog", "Give the response's values as numbers.")
