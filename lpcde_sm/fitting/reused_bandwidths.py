"""Bandwidths from ``select_bandwidth``, given to a fit that may not be the one they were for."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError, Finding, InferenceWarning
from lpcde_sm.bandwidth.bw_argument import BandwidthRule
from lpcde_sm.bandwidth.floors import clusters_in_x
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.new_rows import Points
from lpcde_sm.fitting.record import Layout
from lpcde_sm.weights.fit_rows import FitRows


def _same_points(a: Points, b: Points) -> bool:
    return np.array_equal(np.hstack([a.x, a.w]), np.hstack([b.x, b.w])) and np.array_equal(
        a.codes, b.codes
    )


def _sorted_rows(dataset: Dataset) -> Floats:
    weights = [] if dataset.weights is None else [dataset.weights / dataset.weights.max()]
    table = np.vstack([dataset.y, dataset.x, dataset.codes, dataset.w, *weights])
    return table[:, np.lexsort(table[::-1])]


def _same_rows(a: Dataset, b: Dataset) -> bool:
    return a is b or np.array_equal(_sorted_rows(a), _sorted_rows(b))


def reused_bandwidths(
    chosen: Layout, rows: FitRows, grid: Floats, clusters: Clustering | None
) -> Floats:
    """Match the bandwidths to these points, and floor them for clusters; (points, grid, 1 + d)."""
    dataset, points, eval_points = rows.dataset, rows.points, rows.eval_points
    if (
        chosen.dataset.variables.covariate_names != dataset.variables.covariate_names
        or chosen.bandwidths.shape[2] != 1 + len(eval_points[0][1])
    ):
        raise ArgumentError("`bw` was selected for other covariates: call select_bandwidth again.")
    h = chosen.bandwidths
    matches = {"at": _same_points(chosen.points, points), "grid": np.array_equal(chosen.grid, grid)}
    for axis, name in enumerate(matches):
        if not matches[name]:
            if (h != h.take([0], axis=axis)).any():
                raise ArgumentError(
                    f"`bw` was selected for another `{name}`, and varies along it. Leave `{name}` "
                    "out to use the same, or call select_bandwidth again."
                )
            h = h.take([0], axis=axis)
    h = np.broadcast_to(h, (len(points), len(grid), h.shape[2])).copy()
    for (cell, at), hx in zip(eval_points, h[..., 1:], strict=True):
        if chosen.rule.built_in:
            hx[:] = clusters_in_x(cell, clusters, np.broadcast_to(at, hx.shape), hx)
    return h


def reused_rule(
    chosen: Layout, dataset: Dataset, rows: FitRows, grid: Floats
) -> tuple[BandwidthRule, list[Finding]]:
    """Return the rule as it holds for this fit, and a finding if it was run for another."""
    rule, response = chosen.rule, chosen.dataset.variables.response.name
    was, now = chosen.smoother.settings, rows.smoother.settings
    others = [f"`{name}`={was[name]!r}" for name in was if was[name] != now[name]]
    if bool(chosen.rows.alignment) != bool(rows.alignment):
        others.append(f"`align`={bool(chosen.rows.alignment)}")
    if not _same_rows(chosen.dataset, dataset):
        renamed = response != dataset.variables.response.name
        others.insert(0, f"the response {response!r}" if renamed else "other data")
    # One window at several points, or on a finer grid, is a fair use and needs no warning.
    category = InferenceWarning if others else None
    rule = replace(rule, fields={} if others or rule.selector else rule.fields)
    if not _same_points(chosen.points, rows.points):
        others.append("another `at`")
    if not np.array_equal(chosen.grid, grid):
        others.append("another `grid`")
    if not others or chosen.rule.given:
        return rule, []
    note = (
        f"`bw` was selected for {', '.join(others)}, so it may not suit this fit. Call "
        "select_bandwidth with this fit's arguments, or pass a FixedBandwidth if you mean it."
    )
    return replace(rule, name="reused"), [(note, category)]
