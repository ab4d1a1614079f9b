"""The saved states of a model, of selected bandwidths and of a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lpcde_sm._base.aliases import Ints
from lpcde_sm._base.exceptions import StorageError
from lpcde_sm._base.workers import Workers
from lpcde_sm.bandwidth.bw_argument import NAMED, BandwidthRule
from lpcde_sm.bandwidth.field import BandwidthField
from lpcde_sm.bandwidth.pipeline import MANY_CELLS
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.response.support import Support
from lpcde_sm.fitting.record import Fit, Layout, Options
from lpcde_sm.inference.covariances.base import Covariance, PluginCovariance
from lpcde_sm.inference.covariances.registry import COVARIANCES
from lpcde_sm.inference.curve_numbers import CurveNumbers
from lpcde_sm.saving import schema
from lpcde_sm.saving.extensions import (
    decode_alignment,
    decode_comparison,
    encode_alignment,
    encode_comparison,
    encode_controls,
    with_controls,
)
from lpcde_sm.saving.migration import earlier_correction, migrated
from lpcde_sm.saving.model_state import decode_dataset, decode_points, encode_dataset, encode_points
from lpcde_sm.saving.schema import FIELD, SUPPORT, State, stamp
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.weights.alignment.aligned_rows import AlignedRows
from lpcde_sm.weights.balancing.balanced_rows import BalancedRows
from lpcde_sm.weights.balancing.population import Scope
from lpcde_sm.weights.fit_rows import FitRows


def encode_model(dataset: Dataset) -> State:
    """Describe a model."""
    extensions = {"controls": encode_controls(dataset)} if len(dataset.w) else {}
    return stamp({"model": encode_dataset(dataset), "extensions": extensions})


def decode_model(state: State) -> Dataset:
    """Rebuild a model's dataset."""
    return _decode_dataset(migrated(state))


def _decode_dataset(state: State) -> Dataset:
    dataset = decode_dataset(state["model"])
    controls = state["extensions"].get("controls")
    return with_controls(dataset, controls) if controls else dataset


def _of_aligned(rows: AlignedRows) -> State:
    # The empty one keeps out the releases that took each term in full, and knew no knee.
    return {"alignment": encode_alignment(rows.alignment), "gradual_terms": {}}


def _of_balanced(rows: BalancedRows) -> State:
    scope = rows.comparison.scope
    chosen = {} if scope.is_whole else {"population": schema.SCOPE.encode(scope)}
    return {"averages": encode_comparison(rows.comparison), "gradual_terms": {}} | chosen


#: What each class of rows adds to the state.
_EXTENSIONS: dict[type[FitRows], Callable[[Any], State]] = {
    FitRows: lambda rows: {},
    AlignedRows: _of_aligned,
    BalancedRows: _of_balanced,
}


def _encode_layout(
    layout: Layout, clusters: Clustering | None, workers: Workers, eager: int
) -> State:
    """Describe a layout. A user's own selector is not kept, only what it selects.

    With more cells than `eager`, a built-in selector selects for them on demand, after loading.
    """
    state = encode_model(layout.dataset)
    rule = layout.rule
    sample = layout.dataset.sample
    settings = rule.selector._traits().settings if rule.selector else None
    selector = None
    if rule.selector and settings is not None:
        selector = {"name": rule.selector.name, "settings": settings}
    later = rule.given or (selector and len(sample.spans) > eager)
    rows = layout.rows
    if type(rows) not in _EXTENSIONS:
        raise StorageError(f"A fit of {rows.adjective} curves cannot be saved yet.")
    state["extensions"] |= _EXTENSIONS[type(rows)](rows)
    if rows.at_points and not later:
        at_new_points = layout.for_new_points(np.zeros(len(layout.index), int), clusters, workers)
        for key in sample.spans:
            at_new_points.field(key, rows.cell(key))
    return state | {
        "supports": [{"key": list(k)} | SUPPORT.encode(sample[k].support) for k in sample.spans],
        "smoother": schema.SMOOTHER.encode(layout.smoother),
        "at": encode_points(layout.points),
        "grid": layout.grid,
        "grid_is_default": layout.grid_is_default,
        "bandwidths": np.array(layout.bandwidths),
        "profiles": layout.profiles,
        "rule": schema.RULE.encode(rule) | {"selector": selector},
        "fields": [{"key": list(key)} | FIELD.encode(field) for key, field in rule.fields.items()],
    }


def _decode_rows(state: State, dataset: Dataset) -> FitRows:
    rho = state["extensions"].get("intervals", {}).get("rho", (1.0, 1.0))
    smoother = Smoother(given_rho=rho and tuple(rho), **schema.SMOOTHER.decode(state["smoother"]))
    stood_in = state["rule"]["floored"] or state.get("options", {}).get("normalize")
    earlier = {"stand_in": "kernel" if stood_in else "never"}
    smoother = replace(smoother, stand_in=state["extensions"].get("windows", earlier)["stand_in"])
    if averages := state["extensions"].get("averages"):
        chosen = state["extensions"].get("population")
        scope = Scope(**schema.SCOPE.decode(chosen)) if chosen else Scope()
        return BalancedRows(decode_comparison(dataset, averages, scope), smoother)
    points = decode_points(state["at"])
    if aligned := state["extensions"].get("alignment"):
        return AlignedRows(decode_alignment(dataset, aligned), smoother, points)
    return FitRows(dataset, smoother, points)


def _decode_layout(state: State, covariance: Covariance) -> Layout:
    supports = {tuple(item["key"]): Support(**SUPPORT.decode(item)) for item in state["supports"]}
    fields = {tuple(item["key"]): BandwidthField(**FIELD.decode(item)) for item in state["fields"]}
    named = state["rule"]["selector"]
    selector = named and type(NAMED[named["name"]])(**named["settings"])
    rule = BandwidthRule(selector=selector, fields=fields, **schema.RULE.decode(state["rule"]))
    rows = _decode_rows(
        state, covariance.marked(replace(_decode_dataset(state), supports=supports))
    )
    grids = np.tile(state["grid"], (len(rows.points), 1))
    return Layout(
        rows, grids, state["bandwidths"], state["profiles"], rule, state["grid_is_default"]
    )


def encode_selection(layout: Layout, nobs_eff: Ints) -> State:
    """Describe selected bandwidths."""
    return _encode_layout(layout, None, Workers(), 0) | {"nobs_eff": nobs_eff}


def decode_selection(state: State) -> tuple[Layout, Ints]:
    """Rebuild selected bandwidths."""
    return _decode_layout(migrated(state), PluginCovariance()), state["nobs_eff"]


def encode_fit(fit: Fit) -> State:
    """Describe a fit."""
    covariance = fit.options.covariance
    state = _encode_layout(fit.layout, covariance.clusters, fit.workers, MANY_CELLS)
    state["extensions"]["intervals"] = {
        "kind": fit.options.interval,
        "rho": fit.layout.smoother.given_rho and list(fit.layout.smoother.rho),
        "implied": fit.estimates.implied,
    }
    wider = [curve.wider for curve in fit.layout.curves]
    state["extensions"]["windows"] = {
        "wider": None if wider[0] is None else np.array(wider),
        "stand_in": fit.layout.smoother.stand_in,
    }
    return state | {
        "covariance": {"type": covariance.saved_as or covariance.name, "codes": covariance.codes},
        "options": schema.OPTIONS.encode(fit.options),
        "estimates": schema.ESTIMATES.encode(fit.estimates),
        "notes": list(fit.notes),
    }


def decode_fit(saved: State) -> Fit:
    """Rebuild a fit, with the estimates as they were saved."""
    state = migrated(saved)
    name = state["covariance"]["type"]
    kind = COVARIANCES.get(name)
    if kind is None:
        raise StorageError(f"This fit has cov_type={name!r}, which this release lacks: upgrade.")
    covariance = kind(**state["covariance"]["codes"])
    intervals = state["extensions"].get("intervals", {})
    options = Options(
        covariance,
        interval=intervals.get("kind", "wald"),
        **schema.OPTIONS.decode(state["options"]),
    )
    found = schema.ESTIMATES.decode(state["estimates"])
    estimates = CurveNumbers(implied=intervals.get("implied"), **found)
    layout = replace(_decode_layout(state, covariance), clusters=covariance.clusters)
    windows = state["extensions"].get("windows")
    layout = replace(layout, wider=windows["wider"] if windows else earlier_correction(layout))
    return Fit(layout, options, estimates, tuple(state["notes"]), Workers())


def encode_decomposition(fit: Fit) -> State:
    """Describe a decomposition: its three averages, marked to be opened as a whole."""
    state = encode_fit(fit)
    state["extensions"]["decomposition"] = {}
    return state


def is_decomposition(state: State) -> bool:
    """Whether a state has that mark."""
    return "decomposition" in state.get("extensions", {})


def predates_refitting(state: State) -> bool:
    """Whether a fit was saved when a difference was the plain subtraction of its curves."""
    return "intervals" not in state.get("extensions", {})
