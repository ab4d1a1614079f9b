"""Whether the rows depend on each other in a way that the covariance does not allow for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import Finding, InferenceWarning
from lpcde_sm._base.sorting import run_starts, subsample
from lpcde_sm.data.frames.dates import is_time_index
from lpcde_sm.fitting.record import Layout, Options
from lpcde_sm.inference.covariances.base import PluginCovariance
from lpcde_sm.inference.curve_numbers import CurveNumbers, curve_source
from lpcde_sm.inference.errors import Errors

#: The scores are looked at for this many of the earliest rows, curves and grid points.
_ROWS, _CURVES, _POINTS = 20_000, 3, 19
#: Lags enough to see the memory of most series.
_LAGS = 12
#: Dependence is clear at this many standard errors, and matters if it adds this share to the
#: variance, which takes a 95% interval's coverage to under 93%.
_CLEAR, _MATTERS = 3.5, 0.2


def _scores(layout: Layout, ids: Ints) -> Floats:
    """Return some curves' RBC scores b r on these rows alone, in their sequence; (entries, rows).

    Their squares sum to one.
    """
    place = np.full(len(layout.dataset.y), -1)
    curves = []
    place[ids] = np.arange(len(ids))
    own = subsample(np.arange(len(layout.grid)), _POINTS)
    for k in subsample(np.arange(len(layout.curves)), _CURVES):
        curve = layout.curves[k]
        if (rows := np.flatnonzero(place[curve.cell.ids] >= 0)).size:
            curves.append(replace(curve.on(own), cell=curve.cell.of(rows), wider=None))
    out = np.zeros((len(curves) * len(own), len(ids)))
    ones = np.ones(len(out))
    if curves:
        source = curve_source(curves, layout.smoother, PluginCovariance(), 1, ones, ones, None)
        for chunk in Errors.of(source).row_scores()(None):
            out[np.ix_(chunk.entries, place[chunk.ids])] = np.nan_to_num(chunk.values)
    out /= np.linalg.norm(out, axis=1, keepdims=True) + 1e-300
    return out / (np.linalg.norm(out) or 1.0)


def _clear(added: float, null_variance: float) -> bool:
    return bool(added > max(_CLEAR * np.sqrt(null_variance), _MATTERS))


def _follow_each_other(scores: Floats) -> bool:
    """Whether the products of rows up to `_LAGS` apart clearly add to the variance."""
    products = np.concatenate(
        [
            np.einsum("en,en->n", scores[:, lag:], scores[:, :-lag]) * 2 * (1 - lag / (_LAGS + 1))
            for lag in range(1, _LAGS + 1)
        ]
    )
    return _clear(products.sum(), products @ products)


def _move_together(scores: Floats, starts: Ints) -> bool:
    """Whether the products of rows within the runs that have these `starts` clearly do."""
    sums, own = (np.add.reduceat(a, starts, axis=-1) for a in (scores, (scores**2).sum(axis=0)))
    return _clear((sums**2).sum() - own.sum(), 2 * own @ own * ((scores @ scores.T) ** 2).sum())


def _autocorrelated(layout: Layout) -> Iterator[Finding]:
    dataset = layout.dataset
    if not is_time_index(dataset.source.frame.index) or dataset.rows.originals is not None:
        return
    index = dataset.index[dataset.defined]
    if _follow_each_other(
        _scores(layout, np.argsort(pd.factorize(index, sort=True)[0], kind="stable")[:_ROWS])
    ):
        remedy = "cov_type='HAC'" if index.is_unique else "cov_type='cluster' by time, or 'HAC'"
        yield (
            "The residuals are clearly autocorrelated over the time index, but the errors assume "
            f"independent rows, so the intervals are too narrow. Pass {remedy}.",
            None,
        )


def _common_shocks(layout: Layout, times: Ints) -> Iterator[Finding]:
    ids = np.argsort(times, kind="stable")[:_ROWS]
    if _move_together(_scores(layout, ids), run_starts(times[ids])[:-1]):
        yield (
            "The series move together, but HAC errors take `groups` to be independent, so the "
            "intervals are too narrow. Use cov_type='cluster' with both columns as `groups`.",
            InferenceWarning,
        )


def notes(layout: Layout, options: Options, estimates: CurveNumbers) -> Iterator[Finding]:
    """Yield what there is to say against a fit's covariance."""
    covariance = options.covariance
    if options.cov_flag == "off":
        return
    if covariance.clusters is None:
        yield from _autocorrelated(layout)
    yield from covariance.doubts(estimates.n_clusters)
    if covariance.panel_times is not None:
        yield from _common_shocks(layout, covariance.panel_times[: len(layout.dataset.y)])
