"""The saved state of a model and of a fit. docs/saving.md describes the format."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import StorageError
from lpcde_sm._parallel import Workers
from lpcde_sm._version import __version__
from lpcde_sm.bandwidth.cross_validation import CrossValidation
from lpcde_sm.bandwidth.field import BandwidthField
from lpcde_sm.bandwidth.selection import NAMED, is_built_in
from lpcde_sm.data.columns import clean, plain_label
from lpcde_sm.data.conditioning import conditioning_points
from lpcde_sm.data.dataset import Dataset, Rows
from lpcde_sm.data.sample import Cells
from lpcde_sm.data.source import Source
from lpcde_sm.data.variables import Recipe
from lpcde_sm.fitting.record import Fit, Layout, Options, Rule
from lpcde_sm.inference.estimates import Estimates
from lpcde_sm.saving.values import decode_column, decode_value, encode_column, encode_value
from lpcde_sm.smoothing.smoother import Smoother

FORMAT = "lpcde_sm"
FORMAT_VERSION = 1
#: With more cells than this, a built-in selector's fields are left to be selected on demand.
_EAGER_CELLS = 12

State = dict[str, Any]


def stamp(content: State) -> State:
    """Mark a state with the format's name and version."""
    return {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__} | content


def check_stamp(state: Any) -> None:
    """Raise unless this release can read the state."""
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise StorageError("This is not a fit saved by lpcde_sm.")
    if state["format_version"] > FORMAT_VERSION:
        raise StorageError(
            f"This fit is in format version {state['format_version']}, written by lpcde_sm "
            f"{state.get('written_by')}; this release ({__version__}) reads up to version "
            f"{FORMAT_VERSION}. Upgrade lpcde_sm to open it."
        )


def encode_dataset(dataset: Dataset) -> State:
    """Describe a model by its recipe and the columns that it uses."""
    recipe, rows = dataset.recipe, dataset.rows
    return {
        "formula": recipe.formula,
        "scope": {name: encode_value(name, value) for name, value in recipe.scope.items()},
        "missing": recipe.missing,
        "support": None if recipe.support is None else list(recipe.support),
        "columns": [encode_column(name, column) for name, column in rows.columns.items()],
        "index": _encode_index(dataset.index),
        "weights": rows.weights,
        "n_missing": rows.n_missing,
        "n_zero_weight": rows.n_zero_weight,
    }


def _encode_index(index: pd.Index) -> State | None:
    if index.equals(pd.RangeIndex(len(index))):
        return None
    return encode_column("index", pd.Series(index.to_flat_index().array))


def decode_dataset(state: State) -> Dataset:
    """Evaluate the recipe again, on the saved columns alone."""
    scope = {name: decode_value(value) for name, value in state["scope"].items()}
    support = None if state["support"] is None else tuple(state["support"])
    columns = {column["name"]: decode_column(column) for column in state["columns"]}
    rows = Rows(columns, state["weights"], None, state["n_missing"], state["n_zero_weight"])
    frame = pd.DataFrame(columns)
    if state["index"] is not None:
        frame = frame.set_axis(pd.Index(decode_column(state["index"])))
    recipe = Recipe(state["formula"], scope, state["missing"], support)
    return Dataset.build(recipe, Source(frame, labelled=True), rows)


def _encode_rule(rule: Rule) -> State:
    selector = rule.selector
    return {
        "name": str(rule.name),
        "fixed": rule.fixed,
        "built_in": is_built_in(selector),
        "n_candidates": int(selector.n_candidates)
        if isinstance(selector, CrossValidation)
        else None,
        "notes": list(rule.notes),
    }


def _decode_rule(state: State) -> Rule:
    selector = NAMED[state["name"]] if state["built_in"] else None
    if isinstance(selector, CrossValidation):
        selector = CrossValidation(state["n_candidates"])
    return Rule(state["name"], state["fixed"], selector, tuple(state["notes"]))


def encode_layout(layout: Layout) -> State:
    """Describe a model, and where and how it is to be estimated."""
    at = layout.points.frame
    return {
        "model": encode_dataset(layout.dataset),
        "groups": layout.cells.groups,
        "smoother": asdict(layout.smoother) | {"nu": list(layout.smoother.nu)},
        "at": [_encode_at(name, at[name]) for name in at.columns],
        "grid": layout.grid,
        "bandwidths": np.array(layout.bandwidths),
        "rule": _encode_rule(layout.rule),
    }


def _encode_at(name: Any, column: pd.Series) -> State:
    if column.dtype.kind in "mM":
        return encode_column(name, clean(column, name))
    labels = column.tolist() if column.dtype.kind == "f" else list(map(plain_label, column))
    return {"name": plain_label(name), "list": labels}


def decode_layout(state: State) -> Layout:
    """Rebuild what `encode_layout` described."""
    dataset = decode_dataset(state["model"])
    at = {c["name"]: c["list"] if "list" in c else decode_column(c) for c in state["at"]}
    return Layout(
        dataset=dataset,
        cells=Cells(dataset.sample, state["groups"]),
        smoother=Smoother(**state["smoother"] | {"nu": tuple(state["smoother"]["nu"])}),
        points=conditioning_points(dataset, at),
        grid=state["grid"],
        bandwidths=state["bandwidths"],
        rule=_decode_rule(state["rule"]),
    )


def encode_fit(fit: Fit) -> State:
    """Describe a fit. A user's own selector is not kept, only what it selects."""
    layout, rule = fit.layout, fit.layout.rule
    state = encode_layout(layout)
    keys = layout.dataset.sample.keys
    if rule.selector is not None and (len(keys) <= _EAGER_CELLS or not is_built_in(rule.selector)):
        for key in keys:
            fit.predictor.rule.field_for(key, layout.cells[key], fit.workers)
    return stamp(
        state
        | {
            "options": asdict(fit.options),
            "estimates": asdict(fit.estimates),
            "notes": list(fit.notes),
            "fields": [{"key": list(key)} | asdict(field) for key, field in fit.fields.items()],
        }
    )


def decode_fit(state: State) -> Fit:
    """Rebuild a fit, with the estimates as they were saved."""
    check_stamp(state)
    fields = {
        tuple(field["key"]): BandwidthField(
            field["anchors"], field["quantiles"], field["bandwidths"]
        )
        for field in state["fields"]
    }
    return Fit(
        layout=decode_layout(state),
        options=Options(**state["options"]),
        estimates=Estimates(**state["estimates"]),
        notes=tuple(state["notes"]),
        fields=fields,
        workers=Workers(),
    )
