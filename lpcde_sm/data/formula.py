"""Formulas: everything that touches patsy, and its quirks."""

import ast
import builtins
import copy
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from lpcde_sm._exceptions import DataError
from lpcde_sm.data.columns import as_categorical, clean, listing, refuse_disguised

Columns = Mapping[Hashable, pd.Series]

COVERED = "The local polynomial already covers curvature and interactions"


class _Standardize:
    """patsy's ``standardize``, without its loop over rows."""

    def memorize_chunk(
        self, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
    ) -> None:
        self.shift = np.mean(x) if center else 0.0
        self.scale = np.std(np.asarray(x), ddof=ddof) if rescale else 1.0

    def memorize_finish(self) -> None:
        pass

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        return (x - self.shift) / self.scale


def _factor(data: Any, contrast: Any = None, levels: Any = None) -> pd.Series:
    """Patsy's ``C``. Exact matching has no use for a coding."""
    return as_categorical(pd.Series(data))


_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {
    "C": _factor,
    "standardize": patsy.stateful_transform(_Standardize),
    "scale": patsy.stateful_transform(_Standardize),
}


def capture(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """Return the names visible `depth` frames above this function's caller."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if isinstance(eval_env, int) and eval_env == -1:
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


def parse(formula: str) -> tuple[str, list[tuple[str, ...]]]:
    """Return the response's code, and the codes of each right-hand term's parts."""
    if not isinstance(formula, str):
        raise DataError(f"`formula` must be a string such as 'y ~ x', not {formula!r}.")
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except patsy.PatsyError as error:
        raise DataError(
            f"The formula cannot be read: {error}\nWrite a column whose name is not a Python "
            'name as Q("my column").'
        ) from None
    left = [part.code for term in description.lhs_termlist for part in term.factors]
    if len(left) != 1:
        found = f"{len(left)}: {listing(left)}" if left else "none"
        raise DataError(
            f"The formula needs exactly one response on the left of '~', but has {found}. "
            "Fit one response at a time."
        )
    terms = [tuple(part.code for part in term.factors) for term in description.rhs_termlist]
    return left[0], [term for term in terms if term]


def _tree(code: str) -> ast.expr:
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError:
        raise DataError(
            f"{code!r} in the formula is not a Python expression. If it is a column's name, "
            f"write Q({code!r})."
        ) from None


def _is_call(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == name


def _column_named(node: ast.AST) -> Hashable | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and _is_call(node, "Q") and len(node.args) == 1:
        return node.args[0].value if isinstance(node.args[0], ast.Constant) else None
    return None


def _names(tree: ast.AST) -> tuple[list[Hashable], list[str]]:
    """Return the names that an expression reads, and those that it calls."""
    called = [n.func for n in ast.walk(tree) if isinstance(n, ast.Call)]
    read = [_column_named(n) for n in ast.walk(tree) if n not in called]
    return (
        list(dict.fromkeys(name for name in read if name is not None)),
        [node.id for node in called if isinstance(node, ast.Name)],
    )


def resolve(
    codes: Collection[str], frame: pd.DataFrame, outer: Mapping[str, Any]
) -> tuple[dict[Hashable, Any], dict[str, Any]]:
    """Split the names in some expressions into columns and a private scope.

    A column maps to None if it is the frame's, and otherwise to the caller's vector of that
    name. Only what is not a column is kept in scope, so new data can never fall back on it.
    """
    columns: dict[Hashable, Any] = {}
    scope: dict[str, Any] = {}
    for code in codes:
        read, called = _names(_tree(code))
        for name in [*read, *called]:
            if name in read and name in frame.columns:
                columns[name] = None
                continue
            known = isinstance(name, str) and name in outer
            value = outer[str(name)] if known else None
            own = (
                name in called
                and name in _BUILTINS
                and (not callable(value) or getattr(value, "__module__", "").startswith("patsy"))
            )
            if known and not own:
                if isinstance(value, pd.Series | np.ndarray | list) and np.shape(value) == (
                    len(frame),
                ):
                    columns[name] = value
                else:
                    mutable = isinstance(value, list | dict | set | np.ndarray)
                    scope[str(name)] = copy.deepcopy(value) if mutable else value
            elif code == name or not (name in _BUILTINS or hasattr(builtins, str(name))):
                raise _unknown(name, code, frame)
    return columns, scope


def _unknown(name: Hashable, code: str, frame: pd.DataFrame) -> DataError:
    if code in frame.columns:
        return DataError(f"Write the column {code!r} as Q({code!r}) in the formula.")
    folded = {str(column).casefold(): column for column in frame.columns}
    close = get_close_matches(str(name).casefold(), list(folded), n=1)
    hint = (
        f"Did you mean {folded[close[0]]!r}?"
        if close
        else f"The columns are {listing(frame.columns)}."
    )
    return DataError(f"{name!r} in the formula is neither a column nor a known name. {hint}")


@dataclass(frozen=True)
class Expression:
    """One variable of a model: a column, or a transform whose state is fixed.

    Attributes
    ----------
    name : str
        What tables call it.
    columns : tuple
        The data's columns that it reads.
    plain : bool
        Whether it is one column's own values.
    evaluate : callable
        Takes complete, cleaned columns to a cleaned column.
    """

    name: str
    columns: tuple[Hashable, ...]
    plain: bool
    evaluate: Callable[[Columns], pd.Series]

    @classmethod
    def of_column(cls, column: Hashable, factor: bool = False) -> "Expression":
        """Return the expression that is a column itself."""

        def evaluate(columns: Columns) -> pd.Series:
            return as_categorical(columns[column]) if factor else columns[column]

        return cls(str(column), (column,), True, evaluate)


class _Freeze(ast.NodeTransformer):
    """Replace summaries such as ``x.mean()`` by their values, so new rows cannot move them."""

    def __init__(self, scope: Mapping[str, Any], columns: Columns) -> None:
        self.environment = patsy.EvalEnvironment([_namespace(columns), scope, _BUILTINS])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if any(_is_call(node, name) for name in ("I", "Q", "C")):
            return self.generic_visit(node)
        value = self.environment.eval(ast.unparse(node))
        if isinstance(value, np.number):
            value = value.item()
        if isinstance(value, int | float) and np.isfinite(value):
            return ast.parse(repr(value), mode="eval").body
        return self.generic_visit(node)


def _namespace(columns: Columns) -> dict[Hashable, Any]:
    # Copies, in case a user's function changes its argument.
    copies = {name: column.copy() for name, column in columns.items()}
    return {"Q": copies.__getitem__} | copies


def _guarded(code: str, columns: Columns, action: Callable[[], Any]) -> Any:
    """Run part of a formula, turning its failure into a message about the data."""
    try:
        with np.errstate(all="ignore"):  # Infinities and NaNs are reported by column later.
            return action()
    except Exception as error:
        for name, column in columns.items():
            refuse_disguised(column, name)
        cause = (
            error.__cause__ if isinstance(error, patsy.PatsyError) and error.__cause__ else error
        )
        raise DataError(f"{code!r} cannot be evaluated: {type(cause).__name__}: {cause}") from error


def _one_column(value: Any, code: str, n: int) -> pd.Series:
    shape = np.shape(value)
    if len(shape) == 2 and shape[1] > 1:
        raise DataError(
            f"{code!r} has {shape[1]} columns, but the response and each covariate must be "
            f"one. {COVERED}, so splines and polynomials are not needed: name the variable alone."
        )
    if not shape or shape[0] != n:
        raise DataError(f"{code!r} must give one value for each of the {n} rows.")
    if len(shape) == 2:
        value = np.asarray(value)[:, 0]
    return clean(pd.Series(value), code)


def compile_expression(code: str, scope: Mapping[str, Any], data: Columns) -> Expression:
    """Learn an expression's state from complete, cleaned columns."""
    tree = _tree(code)
    inner = (
        tree.args[0] if isinstance(tree, ast.Call) and _is_call(tree, "C") and tree.args else tree
    )
    if _column_named(inner) in data:
        return Expression.of_column(_column_named(inner), factor=inner is not tree)
    used = tuple(name for name in _names(tree)[0] if name in data)
    if not used:
        raise DataError(f"{code!r} in the formula uses no column of the data.")
    training = {name: data[name] for name in used}
    state: dict[str, Any] = {}

    def learn() -> Any:
        factor = patsy.EvalFactor(ast.unparse(_Freeze(scope, training).visit(tree)))
        environment = patsy.EvalEnvironment([scope, _BUILTINS])
        for step in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(state, step, _namespace(training))
            factor.memorize_finish(state, step)
        return factor

    factor = _guarded(code, training, learn)

    def evaluate(columns: Columns) -> pd.Series:
        own = {name: columns[name] for name in used}
        value = _guarded(code, own, lambda: factor.eval(state, _namespace(own)))
        return _one_column(value, code, len(own[used[0]]))

    return Expression(code, used, False, evaluate)
