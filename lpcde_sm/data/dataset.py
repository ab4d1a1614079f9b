"""From the user's table to one clean sample, with one mask over every column."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import ArgumentError, DataError, DataWarning, warn
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data import checks
from lpcde_sm.data.columns import (
    as_frame,
    as_numbers,
    as_table,
    clean,
    compact,
    get_column,
    is_numeric,
    listing,
)
from lpcde_sm.data.formula import Columns, parse, resolve
from lpcde_sm.data.sample import Sample
from lpcde_sm.data.source import Source
from lpcde_sm.data.variables import Recipe, Variables, build_variables


def take(column: pd.Series, keep: Bools) -> pd.Series:
    """Return the complete rows of a cleaned column, in a form that formulas can compute with."""
    if not keep.all():
        column = column[keep].reset_index(drop=True)
    return column.astype(bool) if column.dtype == "boolean" else column


@dataclass(frozen=True)
class Rows:
    """The columns that a model reads, cut to the rows that are complete.

    Attributes
    ----------
    columns : mapping
    weights : ndarray or None
    positions : ndarray or None
        Where the rows are in the source; None for all of it.
    n_missing, n_zero_weight : int
        Rows dropped so far.
    """

    columns: Columns
    weights: Floats | None
    positions: Ints | None
    n_missing: int = 0
    n_zero_weight: int = 0

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def complete(self, missing: str, extra: Mapping[Hashable, pd.Series]) -> "Rows":
        """Drop rows of zero weight, and rows with a gap in a column, the weights or `extra`."""
        gaps = {
            name: column.isna().to_numpy() for name, column in {**self.columns, **extra}.items()
        }
        counted = np.ones(len(self), dtype=bool)
        if self.weights is not None:
            gaps["sampling weights"], counted = np.isnan(self.weights), self.weights != 0
        counts = {name: int((gap & counted).sum()) for name, gap in gaps.items() if gap.any()}
        counts = {name: count for name, count in counts.items() if count}
        _refuse_missing(counts, missing)
        keep = counted & ~np.logical_or.reduce(list(gaps.values()))
        n_kept, n_counted = int(np.count_nonzero(keep)), int(np.count_nonzero(counted))
        checks.refuse_few_rows(n_kept, counts)
        positions = self.positions
        if n_kept < len(self):
            positions = np.flatnonzero(keep) if positions is None else positions[keep]
        return Rows(
            columns={name: take(column, keep) for name, column in self.columns.items()},
            weights=None if self.weights is None else self.weights[keep],
            positions=positions,
            n_missing=self.n_missing + n_counted - n_kept,
            n_zero_weight=self.n_zero_weight + len(self) - n_counted,
        )


def _refuse_missing(counts: Mapping[Any, int], missing: str) -> None:
    if counts and missing != "drop":
        where = ", ".join(f"{count} in {name!r}" for name, count in counts.items())
        raise DataError(f"There are missing values: {where}. Fill them, or pass missing='drop'.")


@dataclass(frozen=True)
class Dataset:
    """Everything that a model holds. `y`, `x`, `codes` and `weights` are in the user's order.

    Attributes
    ----------
    recipe : Recipe
    source : Source
    rows : Rows
    defined : ndarray or slice
        Those of `rows` for which the formula's transforms give a value.
    variables : Variables
    y : ndarray, shape (n,)
    x : ndarray, shape (d, n)
    codes : ndarray, shape (k, n)
    weights : ndarray or None
    sample : Sample
    undefined : mapping
        How many rows each transform left without a value.
    """

    recipe: Recipe
    source: Source
    rows: Rows
    defined: Bools | slice
    variables: Variables
    y: Floats
    x: Floats
    codes: Ints
    weights: Floats | None
    sample: Sample
    undefined: Mapping[Hashable, int]

    @classmethod
    def build(cls, recipe: Recipe, source: Source, rows: Rows) -> "Dataset":
        """Evaluate, check and sort complete rows."""
        variables, y, x, codes = build_variables(recipe, rows.columns)
        terms = [variables.response, *variables.covariates, *variables.factors]
        for name in {name for term in terms if not term.plain for name in term.columns}:
            if is_numeric(rows.columns[name]):
                checks.refuse_infinite(rows.columns[name].to_numpy(), name)
        gaps = [np.isnan(y), *np.isnan(x), *(codes < 0)]
        undefined: dict[Hashable, int] = {
            term.name: int(gap.sum()) for term, gap in zip(terms, gaps, strict=True) if gap.any()
        }
        _refuse_missing(undefined, recipe.missing)
        defined = ~np.logical_or.reduce(gaps) if undefined else slice(None)
        y, x, codes = y[defined], x[:, defined], codes[:, defined]
        weights = None if rows.weights is None else rows.weights[defined]

        checks.refuse_few_rows(len(y), undefined)
        name = variables.response.name
        checks.refuse_degenerate(y, name, "A constant has no density.")
        for values, covariate in zip(x, variables.covariate_names, strict=True):
            checks.refuse_degenerate(values, covariate, "Remove it; no intercept is needed.")
        checks.refuse_collinear(x, variables.covariate_names)
        if recipe.support and (y.min() < recipe.support[0] or y.max() > recipe.support[1]):
            raise DataError(
                f"{name!r} runs from {y.min():g} to {y.max():g}, beyond `support`="
                f"{recipe.support}. Widen `support`, which is on the scale of the formula's "
                "left side, or remove those rows."
            )
        for array in (y, x, weights):
            if array is not None:
                array.flags.writeable = False
        sample = Sample(y, x, codes, weights, recipe.support)
        return cls(
            recipe, source, rows, defined, variables, y, x, codes, weights, sample, undefined
        )

    @property
    def index(self) -> pd.Index:
        """The labels of `rows` in the user's table."""
        index, positions = self.source.frame.index, self.rows.positions
        return index if positions is None else index[positions]

    @property
    def n_missing(self) -> int:
        """Rows dropped for a missing value, in the data or after a transform."""
        return self.rows.n_missing + len(self.rows) - len(self.y)

    def with_groups(self, groups: Any) -> tuple["Dataset", Ints]:
        """Return the rows that have a cluster, and their clusters' codes."""
        column = self.source.align(groups, "groups", self.rows.positions)
        dataset = self
        if column.isna().any():
            name = groups if isinstance(groups, str) else "groups"
            rows = self.rows.complete(self.recipe.missing, {name: column})
            dataset, column = Dataset.build(self.recipe, self.source, rows), column.dropna()
        codes, clusters = pd.factorize(column.to_numpy()[dataset.defined])
        if len(clusters) < 2:
            raise DataError("`groups` has a single cluster; clustered errors need many.")
        return dataset, codes


def _recipe(formula: str | None, scope: Mapping[str, Any], missing: str, support: Any) -> Recipe:
    if missing not in ("drop", "raise", "none"):
        raise ArgumentError(f"`missing` must be 'drop' or 'raise', not {missing!r}.")
    if support is not None:
        try:
            low, high = support
            support = (
                -np.inf if low is None else float(low),
                np.inf if high is None else float(high),
            )
            if not support[0] < support[1]:
                raise ValueError
        except (TypeError, ValueError):
            raise ArgumentError(
                f"`support` must be (low, high) with low < high, not {support!r}. "
                "Use None for an open end."
            ) from None
    return Recipe(formula, scope, missing, support)


def _read_weights(source: Source, weights: Any, positions: Ints | None) -> Floats | None:
    if weights is None:
        return None
    label = weights if isinstance(weights, str) else "weights"
    column = source.align(weights, "weights", positions)
    if column.dtype.kind == "b":
        column = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    values = as_numbers(column, label, "Pass sampling weights as numbers.")
    for cause, bad in (("negative", values < 0), ("infinite", np.isinf(values))):
        if bad.any():
            raise DataError(
                f"`weights` ({label!r}) is {cause} in {bad.sum()} rows. Sampling weights must be "
                "finite and not negative; a weight of zero drops its row."
            )
    if len(values) and not values.any():
        raise DataError(f"`weights` ({label!r}) is zero in every row, which leaves no data.")
    return values


def _finish(recipe: Recipe, source: Source, rows: Rows) -> Dataset:
    dataset = Dataset.build(recipe, source, rows.complete(recipe.missing, {}))
    if dataset.undefined:
        where = ", ".join(f"{name!r} in {count}" for name, count in dataset.undefined.items())
        warn(
            f"Rows were dropped because a transform is undefined for them: {where}. "
            "Exclude them with `subset` if that is intended.",
            DataWarning,
        )
    for term, levels in zip(dataset.variables.factors, dataset.variables.levels, strict=True):
        folded = pd.Index([compact(str(level)).rstrip(".") for level in levels])
        alike = [
            level for level, twin in zip(levels, folded.duplicated(False), strict=True) if twin
        ]
        if any(len(str(level)) > 1 for level in alike):
            warn(
                f"{term.name!r} has levels that differ only in how they are typed, and are kept "
                f"apart: {listing(alike)}. Tidy the column if they mean the same.",
                DataWarning,
            )
    return dataset


def from_formula(
    formula: str,
    data: Any,
    subset: Any,
    weights: Any,
    missing: str,
    support: Any,
    outer: Mapping[str, Any],
) -> Dataset:
    """Build the dataset of a formula, which may name what is in the scope `outer`."""
    response, terms = parse(formula)
    frame = as_frame(data, "data")
    plain = isinstance(frame.index, pd.RangeIndex) and frame is not data
    source = Source(frame.copy(deep=False), labelled=not plain)
    found, scope = resolve([response, *(code for term in terms for code in term)], frame, outer)
    positions = source.subset(subset)
    columns = {
        name: clean(get_column(frame, name), name, positions)
        if vector is None
        else source.align(vector, name, positions)
        for name, vector in found.items()
    }
    if not columns:
        raise DataError(f"The formula {formula!r} uses no column of the data.")
    rows = Rows(columns, _read_weights(source, weights, positions), positions)
    return _finish(_recipe(formula, scope, missing, support), source, rows)


def from_arrays(endog: Any, exog: Any, weights: Any, missing: str, support: Any) -> Dataset:
    """Build the dataset of a response and a table of covariates."""
    response = as_table(endog, "endog")
    if response.shape[1] != 1:
        raise DataError(
            f"`endog` has {response.shape[1]} columns, but the response must be one. "
            "Fit one response at a time."
        )
    table = pd.DataFrame(index=response.index) if exog is None else as_table(exog, "exog")
    if len(table) != len(response):
        raise DataError(
            f"`endog` has length {len(response)} but `exog` has {len(table)} rows: give one row "
            "of `exog` per observation."
        )
    if isinstance(table.columns, pd.RangeIndex):
        table = table.set_axis([f"x{k + 1}" for k in range(table.shape[1])], axis=1)
    name = "y" if isinstance(response.columns, pd.RangeIndex) else response.columns[0]
    if name in table.columns:
        if isinstance(endog, pd.Series | pd.DataFrame):
            raise DataError(
                f"{name!r} names both `endog` and a column of `exog`: rename or drop one."
            )
        name = "endog"
    source = Source(table.copy(deep=False), isinstance(exog, pd.Series | pd.DataFrame))
    if not source.labelled and isinstance(endog, pd.Series | pd.DataFrame):
        source = replace(source, frame=table.set_axis(response.index), labelled=True)
    columns = {name: source.align(endog, "endog", None)}
    # A column named as the weights is no covariate.
    names = [
        column for column in table.columns if not (isinstance(weights, str) and column == weights)
    ]
    columns |= {column: clean(get_column(table, column), column) for column in names}
    rows = Rows(columns, _read_weights(source, weights, None), None)
    return _finish(_recipe(None, {}, missing, support), source, rows)
