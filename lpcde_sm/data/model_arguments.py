"""From the arguments of a model to its dataset."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import ColumnLike, Floats, Ints, RowsLike, TableLike
from lpcde_sm._base.exceptions import ArgumentError, DataError, DataWarning, warn
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.expressions import filled_columns
from lpcde_sm.data.formulas.formula import parse, parse_controls, resolve
from lpcde_sm.data.formulas.variables import Recipe
from lpcde_sm.data.frames.checks import as_numbers, compact, vet_levels
from lpcde_sm.data.frames.columns import (
    Columns,
    as_frame,
    as_table,
    clean,
    get_column,
    listing,
    named,
)
from lpcde_sm.data.frames.complete_rows import CompleteRows
from lpcde_sm.data.frames.source import Source


class Weights(NamedTuple):
    """The two arguments of that kind, as they were given."""

    weights: ColumnLike | None
    freq_weights: ColumnLike | None


def _read_options(
    weights: ColumnLike | None,
    freq_weights: ColumnLike | None,
    missing: str,
    support: Any,
    discrete: bool | None,
) -> tuple[Weights, Recipe]:
    """Check the arguments that every model has."""
    if not isinstance(discrete, bool | np.bool_ | None):
        raise ArgumentError(f"`discrete` must be True, False or None, not {discrete!r}.")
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
    recipe = Recipe(None, {}, missing, support, None if discrete is None else bool(discrete))
    return Weights(weights, freq_weights), recipe


def _read_weights(
    source: Source, weights: ColumnLike | None, positions: Ints | None, argument: str
) -> Floats | None:
    if weights is None:
        return None
    label = weights if isinstance(weights, str) else argument
    column = source.align(weights, argument, positions)
    if column.dtype.kind == "b":
        column = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    values = as_numbers(column, label, f"Pass `{argument}` as numbers.")
    for cause, bad in (("negative", values < 0), ("infinite", np.isinf(values))):
        if bad.any():
            raise DataError(
                f"`{argument}` ({label!r}) is {cause} in {bad.sum()} rows. Weights must be "
                "finite and not negative; a weight of zero drops its row."
            )
    if len(values) and not values.any():
        raise DataError(f"`{argument}` ({label!r}) is zero in every row, which leaves no data.")
    if argument == "freq_weights" and ((values % 1 > 0).any() or np.nansum(values) > 2.0**53):
        raise DataError(
            f"`freq_weights` ({label!r}) must count rows, in whole numbers that sum to under 9e15. "
            "Pass sampling weights as `weights`."
        )
    return values


def _read_rows(
    source: Source, columns: Columns, positions: Ints | None, weights: Weights, missing: str
) -> CompleteRows:
    sampling, frequencies = (
        _read_weights(source, given, positions, name)
        for name, given in zip(Weights._fields, weights, strict=True)
    )
    rows = CompleteRows(columns, sampling, positions)
    return rows if frequencies is None else rows.repeated(frequencies, missing)


def _read_controls(
    source: Source, controls: RowsLike | None, taken: Columns
) -> dict[Hashable, pd.Series]:
    """Return the columns of a table of controls, lined up with the source's rows."""
    if isinstance(controls, str):
        raise ArgumentError("`controls` must be a table here; for a formula, use from_formula.")
    table = named(as_table(controls, "controls"), "w")
    if twice := [name for name in table.columns if name in taken]:
        raise DataError(
            f"`controls` repeats {listing(twice)}, which the model has: rename or drop it."
        )
    source = replace(
        source, labelled=source.labelled and isinstance(controls, pd.Series | pd.DataFrame)
    )
    return {name: source.align(get_column(table, name), "controls", None) for name in table.columns}


def _finish(recipe: Recipe, source: Source, rows: CompleteRows) -> Dataset:
    dataset = Dataset.evaluate(recipe, source, rows.complete(recipe.missing, {}, recipe.filled))
    if dataset.undefined:
        where = ", ".join(f"{name!r} in {count}" for name, count in dataset.undefined.items())
        warn(
            f"Rows were dropped because a transform is undefined for them: {where}. "
            "Exclude them with `subset` if that is intended.",
            DataWarning,
        )
    for term, levels in dataset.variables.with_levels:
        if term.plain and not term.factor and (doubt := vet_levels(levels, term.name)):
            warn(doubt, DataWarning)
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
    data: TableLike,
    subset: ArrayLike | None,
    outer: Mapping[str, object],
    controls: str | None,
    **options: Any,
) -> Dataset:
    """Build the dataset of a formula, which may name what is in the scope `outer`."""
    weights, recipe = _read_options(**options)
    response, terms = parse(formula)
    recipe = replace(recipe, controls=controls)
    frame = as_frame(data, "data")
    plain = isinstance(frame.index, pd.RangeIndex) and frame is not data
    source = Source.of(frame, labelled=not plain)
    terms += parse_controls(recipe.controls)
    codes = [response, *(code for term in terms for code in term)]
    found, scope = resolve(codes, frame, outer)
    positions = source.subset(subset)
    columns = {
        name: clean(get_column(frame, name), name, positions)
        if vector is None
        else source.align(vector, name, positions)
        for name, vector in found.items()
    }
    if not columns:
        raise DataError(f"The formula {formula!r} uses no column of the data.")
    rows = _read_rows(source, columns, positions, weights, recipe.missing)
    filled = tuple(filled_columns(codes, columns, scope))
    return _finish(replace(recipe, formula=formula, scope=scope, filled=filled), source, rows)


def from_arrays(
    endog: RowsLike, exog: RowsLike | None, controls: RowsLike | None, **options: Any
) -> Dataset:
    """Build the dataset of a response and a table of covariates."""
    weights, recipe = _read_options(**options)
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
    table = named(table, "x")
    name = "y" if isinstance(response.columns, pd.RangeIndex) else response.columns[0]
    if name in table.columns:
        if isinstance(endog, pd.Series | pd.DataFrame):
            raise DataError(
                f"{name!r} names both `endog` and a column of `exog`: rename or drop one."
            )
        name = "endog"
    source = Source.of(table, isinstance(exog, pd.Series | pd.DataFrame))
    if not source.labelled and isinstance(endog, pd.Series | pd.DataFrame):
        source = replace(source, frame=source.frame.set_axis(response.index), labelled=True)
    columns = {name: source.align(endog, "endog", None)}
    # A column named as the weights is no covariate, nor is statsmodels' constant.
    taken = [given for given in weights if isinstance(given, str)]
    ones = [c for c in ("const", "Intercept") if c in table and (table[c] == 1).all(axis=None)]
    names = [column for column in table.columns if column not in taken + ones]
    columns |= {column: clean(get_column(table, column), column) for column in names}
    if controls is not None:
        modelled = _read_controls(source, controls, columns)
        columns = columns | modelled
        recipe = replace(recipe, controls=tuple(modelled))
    rows = _read_rows(source, columns, None, weights, recipe.missing)
    dataset = _finish(recipe, source, rows)
    notes = (f"The constant {name!r} is left out: every local fit has one." for name in ones)
    variables = replace(dataset.variables, notes=(*dataset.variables.notes, *notes))
    return replace(dataset, variables=variables)


class EvaluatedFormula:
    """A dataset that `build` made with `options`, and its terms as the `arrays` endog and exog."""

    def __init__(self, build: Callable[..., Dataset], options: dict[str, Any]) -> None:
        self.build = build
        self.options = options
        self.dataset = build(**options)
        data, variables, own = self.dataset, self.dataset.variables, self.dataset.originals
        index = data.index[data.defined][own]
        names = [term.name for term in variables.terms]
        pairs = zip(data.codes, variables.levels, strict=True)
        factors = (
            pd.Categorical.from_codes(c[own], pd.Index(levels, object)) for c, levels in pairs
        )
        columns = dict(zip(names[1:], [*data.x[:, own], *factors], strict=True))
        self.arrays = (
            pd.Series(data.y[own], index, name=names[0], copy=False),
            pd.DataFrame(columns, index, copy=False),
        )

    def dataset_for(self, endog: Any, exog: Any, options: dict[str, Any]) -> Dataset:
        """Return the dataset, with whatever a subclass's constructor added or changed."""
        added, given = (
            {
                k: v
                for k, v in each.items()
                if v is not None and not (k == "missing" and v == "drop")
            }
            for each in (options, self.options)
        )
        pairs = zip((endog, exog), self.arrays, strict=True)
        if all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in pairs):
            return self.build(**self.options | added) if added else self.dataset
        if lost := [name for name in ("controls", "weights", "freq_weights") if name in given]:
            raise ArgumentError(
                f"The subclass's constructor changed `endog` or `exog`, so `{lost[0]}` no longer "
                "lines up with them. Make that change in the formula."
            )
        return from_arrays(endog, exog, **options | given | added)
