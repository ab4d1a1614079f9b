"""Bring a state of an earlier format up to today's."""

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm.bandwidth.floors import floor_in_x
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import is_numeric
from lpcde_sm.data.new_rows import new_rows
from lpcde_sm.fitting.record import Layout
from lpcde_sm.saving.model_state import decode_inputs, encode_dataset, encode_points
from lpcde_sm.saving.plain_values import decode_column, encode_label
from lpcde_sm.saving.schema import State, check_stamp
from lpcde_sm.smoothing.plan import same_window


def _from_version_1(old: State) -> State:
    """Add what version 1 did not hold. The formula is run once more, but nothing is refused."""
    index = old["model"]["index"]
    index = index and {"levels": [index | {"name": None}], "multi": False, "freq": None}
    # Every response was then taken as continuous.
    later = {"discrete": False, "counts": None, "originals": None, "filled": encode_label(())}
    recipe, source, rows = decode_inputs(old["model"] | {"index": index} | later)
    dataset = Dataset.evaluate(recipe, source, rows, vet=False)
    new = old | {"model": encode_dataset(dataset), "supports": [], "extensions": {}}
    if "at" in old:
        at = pd.DataFrame(
            {c["name"]: c["list"] if "list" in c else decode_column(c) for c in old["at"]}
        )
        for name in at:  # A Decimal was written as text.
            if is_numeric(dataset.rows.columns[name]) and at[name].dtype.kind == "O":
                at[name] = pd.to_numeric(at[name])
        rule = old["rule"]
        size = old["rule"]["n_candidates"]
        settings = {"n_candidates": size} if size else {"criterion": rule["name"].split("-")[0]}
        selector = {"name": rule["name"], "settings": settings} if rule["built_in"] else None
        new["at"] = encode_points(new_rows(dataset, at, "at"))
        new["rule"] = rule | {"floored": rule["built_in"], "selector": selector}
        new["fields"] = old.get("fields", [])
        new["grid_is_default"] = False
        new["profiles"] = np.full((len(at), 3), np.nan)
    if "options" in old:
        codes = {} if old["groups"] is None else {"groups": old["groups"]}
        se = old["estimates"]["se"]
        name = old["options"]["cov_type"]
        added = {"dof": np.full_like(se, np.inf)}
        new["estimates"] = old["estimates"] | added
        new["covariance"] = {"type": "cluster, version 1" if codes else name, "codes": codes}
    return new


def _with_growth(field: State) -> State:
    """Give a field from version 1, which may have been saved again since, constant profiles."""
    known = field.get("growth") is not None
    return field if known else field | {"growth": np.zeros((len(field["anchors"]), 2))}


def migrated(state: State) -> State:
    """Return a state in today's format; raise if it is in a later one."""
    check_stamp(state)
    if state["format_version"] == 1:
        state = _from_version_1(state)
    return state | {"fields": [_with_growth(field) for field in state.get("fields", [])]}


def earlier_correction(layout: Layout) -> Floats | None:
    """Return the `wider` of a fit that was saved without it.

    Its RBC fit had a window in x of 3/2 the volume, less what a floor had added already.
    """
    smoother, curves = layout.smoother, layout.curves
    if curves[0].wider is None or not smoother.nu:
        return None
    rho = 1.5 ** (-1 / len(smoother.nu))
    wider = np.array([curve.wider for curve in curves])
    for curve, (_, in_x) in zip(curves, wider, strict=True):
        for own in same_window(curve.hx):
            hx = curve.hx[own[:1]]
            floored = floor_in_x(
                curve.cell, layout.clusters, curve.at[None], rho * hx, smoother.q_rbc
            )
            in_x[own] = max((hx / floored).min(), 1.0)
    return wider
