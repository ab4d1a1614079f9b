"""Clusters inside the levels of a control, such as villages inside the pairs of a trial.

A level's dummy absorbs the shock of a cluster that it holds alone. That shock then leaves no trace
in the residuals, and the clustered variance leaves it out (de Chaisemartin and Ramirez-Cuellar,
2024).
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import Finding, InferenceWarning
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.fitting.record import Layout
from lpcde_sm.weights.balancing.balanced_rows import BalancedRows

#: With this share of an average's weight on such clusters, a tenth of its variance may be missed.
_MUCH = 0.25
#: A curve at one level of a control needs this many clusters there.
_FEWEST = 5


def _factors(inputs: Sequence[Input], values: Floats) -> Iterator[tuple[Input, Ints]]:
    """Yield each factor among the inputs, with its codes."""
    starts = np.cumsum([0, *(one.width for one in inputs)])
    for one, start in zip(inputs, starts, strict=False):
        if one.levels:
            yield one, values[start].astype(int)


def _clusters_in(blocks: Ints, n_blocks: int, clusters: Clustering) -> Ints:
    """Count the clusters in each block, in the way that has fewer."""
    pairs = (np.unique(way * np.int64(n_blocks) + blocks) for way in clusters.ways)
    return np.min([np.bincount(own % n_blocks, minlength=n_blocks) for own in pairs], axis=0)


def _column(control: Input) -> str:
    name = control.name
    return name[2:-1] if name.startswith("C(") else name


def of_averages(rows: BalancedRows, clusters: Clustering | None) -> Iterator[Finding]:
    """Warn where a control's levels hold several clusters, but only one of a compared group."""
    if clusters is None:
        return
    comparison = rows.comparison
    confounders = comparison.confounders
    fitted = slice(len(comparison.dataset.y))
    for control, blocks in _factors(confounders.inputs, confounders.z[:, fitted]):
        shared = _clusters_in(blocks, control.levels, clusters.of(fitted)) > 1
        for average, cell, b in zip(comparison.averages, comparison.cells, rows.b, strict=True):
            own = blocks[cell.ids]
            alone = _clusters_in(own, control.levels, clusters.of(cell.ids)) == 1
            if average.population and b @ (alone & shared)[own] > _MUCH:
                yield (
                    f"Many levels of {control.name!r} hold a single cluster of "
                    f"{comparison.groups.label(average.level)}, as the pairs of a paired trial do. "
                    "The control then absorbs that cluster's shock, and the intervals are too "
                    f"narrow. Cluster on it instead: cov_kwds={{'groups': {_column(control)!r}}}.",
                    InferenceWarning,
                )
                return


def of_points(layout: Layout, clusters: Clustering | None) -> Iterator[Finding]:
    """Warn where a curve is held at a level of a control that has very few of its clusters."""
    if clusters is None:
        return
    inputs = layout.dataset.variables.controls.inputs
    at_points = _factors(inputs, layout.points.w.T)
    for (control, blocks), (_, held) in zip(
        _factors(inputs, layout.dataset.w), at_points, strict=True
    ):
        for curve, level, label in zip(layout.curves, held, layout.rows.labels, strict=True):
            ids = curve.cell.ids
            # With two ways, the one that has more clusters there measures the level's error.
            count = max(len(np.unique(way)) for way in clusters.of(ids[blocks[ids] == level]).ways)
            if count < _FEWEST:
                yield (
                    f"The curve at {label} is for one level of {control.name!r}, where it has "
                    f"{count} cluster{'s' * (count != 1)}: too few for intervals. To compare "
                    "groups over all the levels, as in a trial within pairs or blocks, use "
                    f"fit_average with cov_kwds={{'groups': {_column(control)!r}}}. Otherwise "
                    "leave that control out.",
                    InferenceWarning,
                )
                return
