"""Fix what a term takes from the fitted rows as a whole, and check that nothing else is taken."""

import ast
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Ints
from lpcde_sm._base.exceptions import DataError
from lpcde_sm._base.sorting import PROBE, subsample
from lpcde_sm.data.formulas.formula import is_call, names_in
from lpcde_sm.data.frames.columns import Columns, is_numeric

#: A longer array is no summary, and would swamp the code that is saved.
_LONGEST = 1000


def _literal(value: Any, n: int) -> str | None:
    """Write a summary of n rows as code, with `formula.BUILTINS`; None if it is no summary."""
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        kind = "_instant" if isinstance(value, pd.Timestamp) else "_duration"
        return f"{kind}({str(value)!r})"
    if isinstance(value, pd.Period):
        return f"_period({str(value.start_time)!r}, {value.freqstr!r})"
    value = value.item() if isinstance(value, np.number) else value
    if isinstance(value, int | float):
        return repr(value) if np.isfinite(value) else None
    if not isinstance(value, np.ndarray | pd.Series | list | tuple) or len(value) in (0, n):
        return None
    if isinstance(value, list | tuple):
        parts = [_literal(part, n) for part in value]
        return (
            None
            if None in parts
            else ("[{}]" if isinstance(value, list) else "({},)").format(", ".join(map(str, parts)))
        )
    if np.size(value) > _LONGEST or value.dtype.kind not in "fiu" or not np.isfinite(value).all():
        return None
    if isinstance(value, np.ndarray):
        return f"_array({value.tolist()!r})"
    labels = value.index.tolist()
    plain = all(type(label) in (str, int, float, bool) for label in labels)
    return f"_series({value.tolist()!r}, {labels!r})" if plain else None


class Freeze(ast.NodeTransformer):
    """Replace summaries such as ``x.mean()`` by their values, so new rows cannot move them."""

    def __init__(self, evaluate: Callable[[str], Any], columns: Columns) -> None:
        self.evaluate = evaluate
        self.columns = columns
        self.n = len(next(iter(columns.values())))

    def visit(self, node: ast.AST) -> Any:
        """Return a node with its largest summaries frozen."""
        # The names inside these are their own.
        if isinstance(
            node, ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.DictComp | ast.SetComp
        ):
            return node
        summarises = isinstance(node, ast.Call) and not any(is_call(node, f) for f in "IQC")
        if isinstance(node, ast.Subscript | ast.Attribute):
            summarises = any(name in self.columns for name in names_in(node)[0])
        if summarises and (text := _literal(self.evaluate(ast.unparse(node)), self.n)):
            return ast.parse(text, mode="eval").body
        return self.generic_visit(node)


def _same(got: pd.Series, expected: pd.Series) -> bool:
    gaps = got.isna().to_numpy()
    if (gaps != expected.isna().to_numpy()).any():
        return False
    if is_numeric(got) and is_numeric(expected):
        a = got.to_numpy(float)[~gaps]
        b = expected.to_numpy(float)[~gaps]
        return bool(np.allclose(a, b, 1e-7, 1e-12 * np.abs(b[np.isfinite(b)]).max(initial=0)))
    return bool((got.to_numpy(object)[~gaps] == expected.to_numpy(object)[~gaps]).all())


def is_rowwise(
    evaluate: Callable[[Columns], list[pd.Series]], columns: Columns, values: list[pd.Series]
) -> bool:
    """Whether the fitted rows get their own `values` again, in whatever company they come.

    They are tried alone, as the low and the high end of each column, and with other rows added.
    """
    n = len(values[0])
    rng = np.random.default_rng(0)
    some = subsample(np.arange(n), PROBE)

    def again(rows: Ints, added: dict[Hashable, Ints] | None = None) -> bool:
        picks = {name: np.append(rows, added[name] if added else rows[:0]) for name in columns}
        got = evaluate({k: c.iloc[picks[k]].reset_index(drop=True) for k, c in columns.items()})
        pairs = zip(got, values, strict=False)
        return len(got) == len(values) and all(
            _same(a[: len(rows)], b.iloc[rows]) for a, b in pairs
        )

    trials = [np.array([row]) for row in (0, n // 2, n - 1)]
    ends = {}
    for name, column in columns.items():
        key = column.to_numpy(float) if is_numeric(column) else pd.factorize(column)[0]
        rising = some[np.argsort(key[some], kind="stable")]
        ends[name] = rising[-len(rising) // 3 :]
        gaps = np.flatnonzero(column.isna())
        lowest_third = rising[: len(rising) // 3 + 1]
        trials += [lowest_third, ends[name][::-1], rising[:1], rising[-1:]]
        trials += [gaps[-PROBE:]] if gaps.size else []
    try:
        if not all(map(again, trials)):
            return False
    except DataError:
        return False
    try:
        return again(some, {name: rng.choice(rows, len(some)) for name, rows in ends.items()})
    except DataError:  # The added rows mix values that never meet, which a term may refuse.
        return True
