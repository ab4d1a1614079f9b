"""A formula's variables, each evaluated with the state that it learnt from the fitted rows."""

import ast
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.formulas.formula import BUILTINS, column_named, is_call, names_in, syntax_tree
from lpcde_sm.data.formulas.freezing import Freeze, is_rowwise
from lpcde_sm.data.frames.checks import refuse_disguised, vet_levels
from lpcde_sm.data.frames.columns import Columns, as_categorical, clean, is_numeric
from lpcde_sm.data.response.rounding import as_typed

#: Code that has one of these words means to deal with missing values.
_DELIBERATE = re.compile(r"fillna|isna|isnull|notna|notnull|nan_to_num|isfinite|combine_first")


def _fills(code: str, name: Hashable, columns: Columns, scope: Mapping[str, object]) -> bool:
    """Whether a term means to give a value where a column has none; ``x > 0`` does by accident."""
    try:
        term = compile_expression(code, scope, columns)
        values = term.evaluate_all(columns)[0]
    except DataError:
        return False
    # The column must itself be a value, as in ``x.where(x > 0, 0)``, and not just be compared.
    tree = syntax_tree(code)
    compared = {
        n for node in ast.walk(tree) if isinstance(node, ast.Compare) for n in ast.walk(node)
    }
    passed_on = any(column_named(node) == name for node in set(ast.walk(tree)) - compared)
    numbers = is_numeric(values) and is_numeric(columns[name])
    meant = bool(_DELIBERATE.search(code)) or (numbers and passed_on)
    return meant and bool(values[columns[name].isna()].notna().any())


def filled_columns(
    codes: Sequence[str], columns: Columns, scope: Mapping[str, object]
) -> Iterator[Hashable]:
    """Yield the columns with gaps that every term which reads them fills."""
    reads = {code: names_in(syntax_tree(code))[0] for code in codes}
    for name, column in columns.items():
        users = [code for code in codes if name in reads[code]]
        if (
            name not in users
            and column.hasnans
            and all(_fills(c, name, columns, scope) for c in users)
        ):
            yield name


def _namespace(columns: Columns) -> dict[Hashable, Any]:
    # Copies, in case a user's function changes its argument; and np.log(y) meets np.log(7.3).
    copies = {
        name: pd.Series(as_typed(column)) if column.dtype == float else column.copy()
        for name, column in columns.items()
    }
    return {"Q": copies.__getitem__} | copies


def _guarded(code: str, columns: Columns, action: Callable[[], Any]) -> Any:
    """Run part of a formula, turning its failure into a message about the data."""
    try:
        with np.errstate(all="ignore"):  # Infinities and NaNs are reported by column later.
            return action()
    except Exception as error:
        for name, column in columns.items():
            refuse_disguised(column, name)
            if isinstance(column.dtype, pd.CategoricalDtype) and (
                doubt := vet_levels(list(column.cat.categories), name)
            ):
                raise DataError(doubt) from error
        cause = (
            error.__cause__ if isinstance(error, patsy.PatsyError) and error.__cause__ else error
        )
        raise DataError(f"{code!r} cannot be evaluated: {type(cause).__name__}: {cause}") from error


def _one_column(value: Any, code: str, n: int) -> pd.Series:
    shape = np.shape(value)
    if len(shape) == 2 and shape[1] > 1:
        raise DataError(
            f"{code!r} has {shape[1]} columns, but the response must be one. "
            "Fit one response at a time."
        )
    if not shape or shape[0] != n:
        raise DataError(f"{code!r} must give one value for each of the {n} rows.")
    if len(shape) == 2:
        value = np.asarray(value)[:, 0]
    return clean(pd.Series(value), code)


@dataclass(frozen=True, eq=False)
class Expression:
    """One variable of a model: a column, or a transform whose state is fixed.

    Attributes
    ----------
    name : str
        What tables call it.
    columns : tuple
        The data's columns that it reads.
    code : str or None
        The transform, with its summaries frozen; None for a column's own values.
    factor : bool
        Whether that column is taken as levels.
    scope, training : mapping
        The other names that the code may use, and the columns that it learns its state from.
    """

    name: str
    columns: tuple[Hashable, ...]
    code: str | None
    factor: bool
    scope: Mapping[str, object]
    training: Columns

    @property
    def plain(self) -> bool:
        """Whether it is one column's own values."""
        return self.code is None

    @cached_property
    def _learnt(self) -> Callable[[Columns], Any]:
        factor = patsy.EvalFactor(self.code)
        environment = patsy.EvalEnvironment([self.scope, BUILTINS])
        state: dict[str, Any] = {}
        for step in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(
                state, step, _namespace({c: self.training[c] for c in self.columns})
            )
            factor.memorize_finish(state, step)
        return lambda columns: factor.eval(state, _namespace(columns))

    def evaluate_all(self, columns: Columns) -> list[pd.Series]:
        """Like `evaluate`, for what may give several columns, as a spline does."""
        if self.plain:
            return [self.evaluate(columns)]
        own = {name: columns[name] for name in self.columns}
        value = _guarded(self.name, own, lambda: self._learnt(own))
        values = np.asarray(value).T if np.ndim(value) == 2 else [value]
        return [_one_column(one, self.name, len(own[self.columns[0]])) for one in values]

    def is_rowwise(self, columns: Columns, values: list[pd.Series]) -> bool:
        """Whether each of the fitted rows' `values` depends on that row alone."""
        own = {name: columns[name] for name in self.columns}
        return self.plain or is_rowwise(self.evaluate_all, own, values)

    def evaluate(self, columns: Columns) -> pd.Series:
        """Take complete, cleaned columns to a cleaned column."""
        own = {name: columns[name] for name in self.columns}
        first = columns[self.columns[0]]
        if self.plain:
            return as_categorical(first) if self.factor else first
        value = _guarded(self.name, own, lambda: self._learnt(own))
        return _one_column(value, self.name, len(first))


def of_column(column: Hashable, factor: bool = False) -> Expression:
    """Return the expression that is a column itself."""
    return Expression(str(column), (column,), None, factor, {}, {})


def compile_expression(code: str, scope: Mapping[str, object], data: Columns) -> Expression:
    """Return the expression that some code is, on complete, cleaned columns."""
    tree = syntax_tree(code)
    inner = (
        tree.args[0] if isinstance(tree, ast.Call) and is_call(tree, "C") and tree.args else tree
    )
    if column_named(inner) in data:
        return of_column(column_named(inner), factor=inner is not tree)
    training = {name: data[name] for name in names_in(tree)[0] if name in data}
    if not training:
        raise DataError(f"{code!r} in the formula uses no column of the data.")
    freeze = Freeze(patsy.EvalEnvironment([_namespace(training), scope, BUILTINS]).eval, training)
    frozen = _guarded(code, training, lambda: ast.unparse(freeze.visit(tree)))
    return Expression(code, tuple(training), frozen, False, scope, training)
