"""The papers' estimate, equation (3), at each of some new rows.

It is what `predict` gives at the user's own bandwidths, and what a predicted interval rests on.
Nearby rows are estimated together, in batches.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.workers import ONE_WORKER
from lpcde_sm.bandwidth.floors import with_correction
from lpcde_sm.data.cells import Cell
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.inference.curve_numbers import CurveNumbers, fit_curves
from lpcde_sm.prediction.batches import BatchValues, normalisers, smooth_batch, split_into_batches
from lpcde_sm.prediction.new_bandwidths import NewPointRule
from lpcde_sm.prediction.placement import Placement
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile


@dataclass(frozen=True)
class RowEstimates:
    """The density or the CDF at each new row.

    Attributes
    ----------
    value : ndarray, shape (rows,)
        Cut to the values that it can take.
    centre, se, dof : ndarray, shape (methods, rows)
        The uncut estimates, with standard errors and degrees of freedom; NaN if not asked for.
    counts : ndarray, shape (rows,)
        The effective n.
    implied : ndarray, shape (methods, 2, rows)
        As in `CurveNumbers`.
    doubts : ndarray of Doubt
    """

    value: Floats
    centre: Floats
    se: Floats
    dof: Floats
    counts: Ints
    implied: Floats
    doubts: Ints


@dataclass(frozen=True)
class _Batch:
    """Nearby new rows of one cell: their positions, covariates, responses and bandwidths."""

    rows: Ints
    x: Floats
    y: Floats
    profiles: Floats
    hx: Floats


def _stretch(placed: Placement, y: Floats | None) -> Floats:
    """Return dy/de at the rows' responses, or at their locations; ones if they are not aligned."""
    if placed.aligned is None:
        return np.ones(len(placed.x))
    transform = placed.aligned.transform
    return transform.slope(transform.to_y(0.0) if y is None else y.clip(-1e300, 1e300))


def _batches(
    placed: Placement, rule: NewPointRule, y: Floats | None, mu: int
) -> Iterator[tuple[Cell, _Batch]]:
    """Group the rows, with bandwidths at their responses `y`, or without those for whole curves."""
    stretch = _stretch(placed, y)
    e = np.zeros(len(stretch)) if y is None else y
    if placed.aligned and y is not None:
        e = placed.aligned.transform.to_e(y)
    for key, cell, rows in placed.cells:
        # Far responses, infinite ones too, are moved to just outside.
        low, high = cell.support.reach
        width = cell.support.width or 1.0
        x = placed.x[rows]
        at = e[rows].clip(low - width, high + width)
        if y is None:
            h = rule(key, cell, x, None, mu)
        else:
            h = rule(key, cell, x, y[rows] if placed.aligned and rule.rule.given else at, mu)
        if rule.rule.given:  # Given bandwidths are in the units of y.
            h[:, 0] /= stretch[rows]
        profiles = rule.rounded(h[:, :3]) if y is None else h[:, :3]
        for k in split_into_batches(x, h[:, 3:], rule.smoother):
            yield cell, _Batch(rows[k], x[k], at[k], profiles[k], h[k, 3:])


def _values(cell: Cell, batch: _Batch, smoother: Smoother) -> BatchValues:
    hy = batch.profiles[:, 0]
    return smooth_batch(cell, smoother, batch.x, batch.hx, batch.y, hy, paired=True)


def _errors(
    cells: list[Cell], batch: _Batch, smoother: Smoother, covariance: Covariance
) -> CurveNumbers:
    """Fit each row as a curve of one point; `cells` have the first stage at each."""
    curves = [
        Curve(cell, batch.x[k], batch.y[[k]], batch.profiles[[k], 0], batch.hx[[k]])
        for k, cell in enumerate(cells)
    ]
    curves = [with_correction(curve, curve.hy, smoother) for curve in curves]
    return fit_curves(curves, smoother, covariance, "diag", ONE_WORKER)


def _normalisers(cell: Cell, batch: _Batch, smoother: Smoother) -> Floats:
    out = np.empty(len(batch.rows))
    for k in same_window(batch.profiles):
        profile = Profile(*batch.profiles[k[0]])
        out[k] = normalisers(cell, smoother, batch.x[k], batch.hx[k], profile)
    return out


def _to_unit_mass(placed: Placement, rule: NewPointRule) -> Floats:
    """Return what scales each row's density to a proper one."""
    out = np.full(len(placed.x), np.nan)
    tasks = [(*pair, rule.smoother.targeting(1)) for pair in _batches(placed, rule, None, 1)]
    for (_, batch, _), found in zip(
        tasks, rule.workers.map(_normalisers, tasks, "Normalising"), strict=True
    ):
        out[batch.rows] = found
    return out


def estimate_rows(
    placed: Placement,
    rule: NewPointRule,
    y: Floats,
    mu: int,
    normalize: bool,
    covariance: Covariance | None,
) -> RowEstimates:
    """Estimate the density (`mu` = 1) or the CDF (0); with errors, if there is a `covariance`."""
    smoother = rule.smoother.targeting(mu)
    if smoother.stand_in == "never":  # A prediction needs a value everywhere.
        smoother = replace(smoother, stand_in="kernel")
    batches = list(_batches(placed, rule, y, mu))
    value = np.full(len(y), np.nan)
    found = rule.workers.map(_values, [(*pair, smoother) for pair in batches], "Predicting")
    for (cell, batch), own in zip(batches, found, strict=True):
        value[batch.rows] = own.values
        placed.doubt_fit(cell, batch.rows, own.noise)

    centre, se, dof = np.full((3, 2, len(y)), np.nan)
    counts = np.zeros(len(y), dtype=int)
    implied = np.full((2, 2, len(y)), np.nan)
    if covariance:
        tasks = [
            ([placed.cell_at(cell, row) for row in batch.rows], batch, smoother, covariance)
            for cell, batch in batches
        ]
        for (_, batch), fit in zip(
            batches, rule.workers.map(_errors, tasks, "Finding errors"), strict=True
        ):
            centre[:, batch.rows], se[:, batch.rows] = fit.value, fit.se
            dof[:, batch.rows], counts[batch.rows] = fit.dof, fit.nobs_eff
            implied[..., batch.rows] = fit.implied
    scale = _stretch(placed, y) ** -mu
    if normalize and mu:
        scale *= _to_unit_mass(placed, rule)
    value = value.clip(0, np.inf if mu else 1) + 0.0  # Never a negative zero.
    implied[:, 1] *= scale
    return RowEstimates(
        value * scale, centre * scale, se * scale, dof, counts, implied, placed.doubts
    )
