"""Columns whose missing values a formula fills in, as ``x.fillna(0)`` does."""

import ast
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence

from lpcde_sm._base.exceptions import DataError
from lpcde_sm.formulas.expressions import compile_expression
from lpcde_sm.formulas.formula import column_named, names_in, syntax_tree
from lpcde_sm.frames.columns import Columns, is_numeric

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
