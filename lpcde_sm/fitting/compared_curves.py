"""Curves that are estimated alike, so that they can be compared: equation (27) of the method.

Curves that are smoothed apart have different biases, which on a rough density a test takes for an
effect. Here all are weighted means of the same pseudo-outcomes, from step 2 over their pooled rows
at one bandwidth. If the distributions are equal, so are those means, however rough they are.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lpcde_sm.bandwidth.floors import with_correction
from lpcde_sm.bandwidth.for_differences import common, common_in_x, floor_in_y
from lpcde_sm.fitting.curves_from_rows import Nearby, estimated_stretches, gathered, pooled_design
from lpcde_sm.fitting.record import Fit, Layout
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.smoothing.plan import Curve, in_pieces
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows

#: A rule's window in y holds this many of the smaller curve's rows, if the two curves are equal.
_EXPECTED_ROWS = 20


def _variance(curve: Curve, smoother: Smoother) -> float:
    """Return the conventional fit's sum of b^2, to which its variance is proportional."""
    rows = WeightedRows.at(
        curve.cell, smoother, curve.at, np.median(curve.hx, axis=0), (smoother.q,)
    )
    return float(rows.sum_b2[0]) if rows.step.ok[0] else 1.0


def _with_common_bandwidths(layout: Layout, positions: list[int]) -> list[Curve]:
    """Return some of a fit's curves, with a rule's bandwidths made common to them."""
    curves = [layout.curves[k] for k in positions]
    smoother, grid = layout.smoother, curves[0].grid
    variances = np.array([_variance(curve, smoother) for curve in curves])
    eval_points = [(c.cell, c.at) for c in curves]
    hx = np.array([curve.hx for curve in curves])
    hx = common_in_x(eval_points, hx, variances, smoother.q_rbc, layout.clusters)
    curves = [replace(curve, hx=own) for curve, own in zip(curves, hx, strict=True)]
    hy = common(np.array([curve.hy for curve in curves]), variances)
    if smoother.mu and not curves[0].cell.support.discrete:
        design = pooled_design(curves, smoother)
        for piece in in_pieces(grid, np.hstack(list(hx))):
            near = Nearby.of(curves, piece[0])
            rows = int(np.ceil(_EXPECTED_ROWS / max(near.share, 1e-9)))
            hy[piece] = floor_in_y(
                design, near.rows.y, grid[piece], hy[piece], rows, smoother.p_rbc
            )
    selected = [layout.profile(k).at(grid) for k in positions]
    hy_selected = common(np.array(selected), variances)
    curves = [with_correction(replace(curve, hy=hy), hy_selected, smoother) for curve in curves]
    if curves[0].wider is None:
        return curves
    wider = np.array([curve.wider for curve in curves]).min(axis=0)
    if layout.wider is not None:  # A saved fit keeps its own `rho` in x.
        wider[1] = layout.wider[positions, 1].min(axis=0)
    return [replace(curve, wider=wider) for curve in curves]


class Alike(NamedTuple):
    """Some of a fit's curves, one after another in an estimate.

    Attributes
    ----------
    positions : list of int
        Theirs in the fit.
    curves : list of Curve
    estimate : Estimate
    refitted : bool
        Whether they were estimated again, on their pooled rows.
    bandwidths_differ : bool
        Whether they keep the user's own bandwidths, which differ.
    """

    positions: list[int]
    curves: list[Curve]
    estimate: Estimate
    refitted: bool
    bandwidths_differ: bool = False


def _same_bandwidths(first: Curve, second: Curve) -> bool:
    """Whether two curves' windows are equally wide in y, and in each covariate that they share."""
    shared = first.at == second.at
    return np.array_equal(first.hy, second.hy) and bool((first.hx == second.hx)[:, shared].all())


def as_fitted(
    fit: Fit, own: Estimate, positions: list[int], bandwidths_differ: bool = False
) -> Alike:
    """Return some curves of a fit's `own` estimate, as they are."""
    entries = fit.by_curve(np.arange(len(own)))[positions].ravel()
    return Alike(
        positions, [fit.layout.curves[k] for k in positions], own[entries], False, bandwidths_differ
    )


def alike(fit: Fit, own: Estimate, positions: list[int]) -> Alike:
    """Return some curves of a fit, to be compared. `own` is the fit's estimate."""
    layout = fit.layout
    if layout.too_far()[positions].any():
        return as_fitted(fit, own, positions)
    lending = layout.rows.compared_with(positions)
    lenders = [layout.curves[k] for k in lending]
    curves = {k: layout.curves[k] for k in positions}
    if layout.rule.built_in:
        lenders = _with_common_bandwidths(layout, lending)
        for k, curve in curves.items():
            like = lenders[lending.index(k) if k in lending else 0]
            curves[k] = replace(curve, hy=like.hy, hx=like.hx, wider=like.wider)
    elif not all(_same_bandwidths(*two) for two in combinations([*lenders, *curves.values()], 2)):
        return as_fitted(fit, own, positions, bandwidths_differ=True)
    elif len({curve.cell for curve in curves.values()}) == 1 and layout.smoother.shares_step_2:
        return as_fitted(fit, own, positions)  # They have one step 2 already.
    stretches = list(estimated_stretches(layout, fit.options, curves, lenders))
    return Alike(
        positions, list(curves.values()), gathered(layout, fit.options, stretches, positions), True
    )
