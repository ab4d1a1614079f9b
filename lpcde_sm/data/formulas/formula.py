"""Formulas: their terms, and which names in them are columns."""

import ast
import builtins
import copy
from collections.abc import Collection, Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.frames.columns import as_categorical, listing

COVERED = "The local polynomial already covers curvature and interactions"
#: What people call modules, and R's or Stata's names for NumPy's functions.
_IMPORTS = {"np": "numpy as np", "pd": "pandas as pd", "numpy": "numpy", "math": "math"}
_FUNCTIONS = {"ln": "np.log", "factor": "C", "ifelse": "np.where", "poly": "bs", "sd": "np.std"}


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


def _factor(data: Any, contrast: object = None, levels: Any = None) -> pd.Series:
    """Patsy's ``C``. Exact matching has no use for a coding."""
    return as_categorical(pd.Series(data))


BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {
    "C": _factor,
    "standardize": patsy.stateful_transform(_Standardize),
    "scale": patsy.stateful_transform(_Standardize),
    # Frozen summaries are saved as calls of these, so the names are part of the format.
    "_array": np.array,
    "_series": pd.Series,
    "_instant": pd.Timestamp,
    "_duration": pd.Timedelta,
    "_period": pd.Period,
}


def capture(eval_env: Any, depth: int) -> Mapping[str, object]:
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


def parse_controls(controls: object) -> list[tuple[str, ...]]:
    """Return the codes of the parts of each term in `controls`."""
    if not isinstance(controls, str | None):
        raise DataError(
            f"`controls` must be a formula's right side, such as 'a + C(b)', not a "
            f"{type(controls).__name__}. For a table of controls, use the constructor."
        )
    if controls is not None and "~" in controls.lstrip()[1:]:
        raise DataError(
            f"`controls` must be a formula's right side, such as 'a + C(b)', not {controls!r}."
        )
    return [] if controls is None else parse(f"_ ~ {controls.lstrip().removeprefix('~')}")[1]


def _bare(name: Hashable) -> str:
    return "".join(c for c in str(name) if c.isprintable() and not c.isspace())


def syntax_tree(code: str, columns: Iterable[Hashable] = ()) -> ast.expr:
    """Parse one part of a formula; `columns` are for the message if that fails."""
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError:
        # patsy has put spaces between what it took for tokens.
        spelt = next((c for c in columns if _bare(c) == _bare(code)), code)
        raise DataError(
            f"{code!r} in the formula is not a Python expression. If it is a column's name, "
            f"write Q({spelt!r})."
        ) from None


def is_call(node: ast.AST, name: str) -> bool:
    """Whether a node calls the function of that name."""
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == name


def column_named(node: ast.AST) -> Hashable | None:
    """Return the column that a node names, bare or as ``Q("...")``."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and is_call(node, "Q") and len(node.args) == 1:
        return node.args[0].value if isinstance(node.args[0], ast.Constant) else None
    return None


def names_in(tree: ast.AST) -> tuple[list[Hashable], list[str]]:
    """Return the names that an expression reads, and those that it calls."""
    called = [n.func for n in ast.walk(tree) if isinstance(n, ast.Call)]
    # A lambda's arguments and a comprehension's targets are their own.
    own = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
    own |= {
        n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    read = [
        column_named(n) for n in ast.walk(tree) if n not in called and column_named(n) not in own
    ]
    return (
        list(dict.fromkeys(name for name in read if name is not None)),
        [node.id for node in called if isinstance(node, ast.Name)],
    )


def resolve(
    codes: Collection[str], frame: pd.DataFrame, outer: Mapping[str, object]
) -> tuple[dict[Hashable, Any], dict[str, object]]:
    """Split the names in some expressions into columns and a private scope.

    A column maps to None if it is the frame's, and otherwise to the caller's vector of that
    name. Only what is not a column is kept in scope, so new data can never fall back on it.
    """
    columns: dict[Hashable, Any] = {}
    scope: dict[str, object] = {}
    for code in codes:
        read, called = names_in(syntax_tree(code, frame.columns))
        for name in [*read, *called]:
            if name in read and name in frame.columns:
                columns[name] = None
                continue
            if name in read and name in frame.index.names and name not in outer:
                columns[name] = frame.index.get_level_values(name)
                continue
            known = isinstance(name, str) and name in outer
            value = outer[str(name)] if known else None
            own = (
                name in called
                and name in BUILTINS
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
            elif code == name or not (name in BUILTINS or hasattr(builtins, str(name))):
                raise _unknown(name, code, frame, name in called)
    return columns, scope


def _hint(name: Hashable, frame: pd.DataFrame, called: bool) -> str:
    if called and (name in _FUNCTIONS or isinstance(getattr(np, str(name), None), np.ufunc)):
        return f"Write {_FUNCTIONS.get(str(name), f'np.{name}')}(...)."
    if name in _IMPORTS:
        return f"Run `import {_IMPORTS[str(name)]}` first."
    for column in (column for column in frame.columns if _bare(column) == _bare(name)):
        return (
            f"The column {column!r} has a stray space or an invisible character: write "
            f"Q({column!r}), or tidy the names with data.columns.str.strip()."
        )
    folded = {str(column).casefold(): column for column in frame.columns}
    close = get_close_matches(str(name).casefold(), list(folded), n=1)
    return (
        f"Did you mean {folded[close[0]]!r}?"
        if close
        else f"The columns are {listing(frame.columns)}."
    )


def _unknown(name: Hashable, code: str, frame: pd.DataFrame, called: bool) -> DataError:
    if code in frame.columns:
        return DataError(f"Write the column {code!r} as Q({code!r}) in the formula.")
    return DataError(
        f"{name!r} in the formula or its controls is neither a column nor a known name. "
        + _hint(name, frame, called)
    )
