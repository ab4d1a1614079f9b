"""The saved state of a model's data, and of conditioning points."""

import numpy as np
import pandas as pd

from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.controls import Controls
from lpcde_sm.data.formulas.expressions import Expression
from lpcde_sm.data.formulas.variables import Recipe, Variables
from lpcde_sm.data.frames.complete_rows import CompleteRows
from lpcde_sm.data.frames.dates import measured
from lpcde_sm.data.frames.source import SavedColumns, SavedTable, Source
from lpcde_sm.data.new_rows import Points
from lpcde_sm.saving.plain_values import (
    decode_column,
    decode_index,
    decode_label,
    decode_value,
    encode_column,
    encode_index,
    encode_label,
    encode_value,
)
from lpcde_sm.saving.schema import RECIPE, ROWS, TERM, State


def _encode_table(dataset: Dataset) -> State | None:
    """Describe where the rows lie in the user's table, if they are only some of it."""
    rows, index = dataset.rows, dataset.source.frame.index
    if rows.positions is None:
        return None
    positions = rows.positions if rows.originals is None else rows.positions[rows.originals]
    if len(positions) >= len(index) or not np.diff(positions).all():
        return None
    return {"index": encode_index(index), "size": len(index), "positions": positions}


def encode_dataset(dataset: Dataset) -> State:
    """Describe a model by its recipe, the columns that it uses, and what they were made into."""
    recipe, rows, variables = dataset.recipe, dataset.rows, dataset.variables
    terms = [TERM.encode(t) | {"columns": encode_label(t.columns)} for t in variables.terms]
    for state, term, values in zip(terms, variables.terms, [dataset.y, *dataset.x], strict=False):
        state["values"] = None if term.plain else values  # A column is not stored twice.
    return {
        **RECIPE.encode(recipe),
        **ROWS.encode(rows),
        "scope": {name: encode_value(name, value) for name, value in recipe.scope.items()},
        "columns": [encode_column(name, column) for name, column in rows.columns.items()],
        "index": encode_index(dataset.index),
        "table": _encode_table(dataset),
        "defined": None if isinstance(dataset.defined, slice) else dataset.defined,
        "terms": terms,
        "levels": list(map(list, variables.levels)),
        "codes": dataset.codes,
        "filled": encode_label(recipe.filled),
        "notes": list(variables.notes),
        "right_side": encode_label(variables.columns),
        "response_is_rowwise": variables.response_is_rowwise,
    }


def decode_inputs(state: State) -> tuple[Recipe, Source, CompleteRows]:
    """Rebuild what a model was made from."""
    scope = {name: decode_value(value) for name, value in state["scope"].items()}
    columns = {column.name: column.rename(None) for column in map(decode_column, state["columns"])}
    frame = pd.DataFrame(columns)
    index = decode_index(state["index"])
    frame = frame if index is None else frame.set_axis(index)
    own = state["originals"]
    saved = SavedColumns(frame if own is None else frame[own], labelled=True)
    source: Source = saved
    positions = None if own is None else np.cumsum(own) - 1
    if table := state.get("table"):
        whole = decode_index(table["index"]) if table["index"] else pd.RangeIndex(table["size"])
        source = SavedTable(pd.DataFrame(index=whole), True, saved, table["positions"])
        positions = table["positions"] if positions is None else table["positions"][positions]
    rows = CompleteRows(columns, positions=positions, **ROWS.decode(state))
    return (
        Recipe(scope=scope, filled=decode_label(state["filled"]), **RECIPE.decode(state)),
        source,
        rows,
    )


def decode_dataset(state: State) -> Dataset:
    """Rebuild a dataset as it was: no formula is run, and nothing is checked again."""
    recipe, source, rows = decode_inputs(state)
    defined = slice(None) if state["defined"] is None else state["defined"]
    terms, values = [], []
    for term in state["terms"]:
        own = TERM.decode(term) | {"columns": decode_label(term["columns"])}
        terms.append(Expression(scope=recipe.scope, training=rows.columns, **own))
        if "values" in term:
            plain = term["values"] is None
            column = rows.columns[own["columns"][0]]
            values.append(measured(column).to_numpy(float)[defined] if plain else term["values"])
    kinds = terms[0], tuple(terms[1 : len(values)]), tuple(terms[len(values) :])
    levels = tuple(map(tuple, state["levels"]))
    right = decode_label(state["right_side"])
    variables = Variables(
        *kinds, levels, right, state["response_is_rowwise"], Controls(), tuple(state["notes"])
    )
    table = np.array(values)
    return Dataset(
        recipe, source, rows, defined, variables, table[0], table[1:], state["codes"], table[:0]
    )


def encode_points(points: Points) -> State:
    """Describe conditioning points as they were given, and after the formula's transforms."""
    columns = [encode_column(name, column) for name, column in points.frame.items()]
    return {"columns": columns, "x": points.x, "codes": points.codes, "w": points.w}


def decode_points(state: State) -> Points:
    """Rebuild conditioning points."""
    frame = pd.DataFrame(
        {column.name: column for column in map(decode_column, state["columns"])},
        index=range(len(state["x"])),
    )
    return Points(
        frame, state["x"], state["codes"], state["w"], np.ones(len(state["x"]), dtype=bool)
    )
