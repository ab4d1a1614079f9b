"""Two curves of a fit, estimated alike so that they can be compared: equation (27) of the method.

Curves that are smoothed apart have different biases, which on a rough density a test takes for an
effect. Here both are weighted means of the same pseudo-outcomes, from step 2 over their pooled rows
at one bandwidth. If the two distributions are equal, so are those means, however rough they are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.fitting.alike import Nearby, pooled_design, with_common_bandwidths
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.estimates import implied_by
from lpcde_sm.inference.joint import AtEntries, Groups, JointScores
from lpcde_sm.inference.means import weighted_means
from lpcde_sm.inference.pivots import Pivots, ceilings
from lpcde_sm.sample.pooling import within
from lpcde_sm.smoothing.functionals import PseudoOutcomes
from lpcde_sm.smoothing.plan import Curve, in_pieces, methods_with
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.smoothing.windows import locate


@dataclass(frozen=True)
class Pair:
    """Two curves on one grid, the second of which is to be taken from the first.

    Attributes
    ----------
    positions : list of int
        Theirs in the fit.
    curves : list of Curve
    value : ndarray, shape (methods, 2, grid)
    nobs_eff : ndarray, shape (grid,)
    joint : JointScores
    implied : ndarray, shape (methods, 2, 2 * grid), or None
        As in `Estimates`.
    refitted : bool
        Whether they were estimated again, on their pooled rows.
    unlike : bool
        Whether they keep the user's own bandwidths, which differ.
    """

    positions: list[int]
    curves: list[Curve]
    value: Floats
    nobs_eff: Ints
    joint: JointScores
    implied: Floats | None
    refitted: bool
    unlike: bool = False

    def pivots(self, method: int, bounded: bool) -> tuple[Pivots, Pivots]:
        """Return the two curves' own score pivots."""
        assert self.implied is not None
        value, se = self.value[method].ravel(), self.joint.se[method]
        both = Pivots.score(value, se, self.implied[method], bounded)
        first, second = np.split(np.arange(len(value)), 2)
        return both.of(first), both.of(second)


class _Side(NamedTuple):
    """Both curves by one method, as in `Pair`, and their scores."""

    value: Floats
    se: Floats
    dof: Floats
    implied: Floats
    nobs_eff: Ints
    groups: Groups


def _by_method(fit: Fit, method: int, curves: list[Curve], lenders: list[Curve]) -> _Side:
    """Estimate both curves with the pseudo-outcomes of the `lenders`' pooled rows."""
    smoother, covariance = fit.layout.smoother, fit.options.covariance
    curves, lenders = ([c.for_method(smoother, method) for c in own] for own in (curves, lenders))
    design = pooled_design(lenders, smoother)
    grid, hy = curves[0].grid, curves[0].hy
    value, se, dof = np.full((3, 2, len(grid)), np.nan)
    implied = np.full((2, 2, len(grid)), np.nan)
    counts = np.zeros(len(grid), dtype=int)
    groups: Groups = []
    methods = (1,) if method else methods_with(0, curves[0].cell, smoother)
    orders = tuple(smoother.orders(k)[1] for k in methods)
    supports = [curve.cell.support for curve in lenders]
    among_rows = np.array([(grid >= one.low) & (grid <= one.high) for one in supports])
    for piece in in_pieces(grid, np.hstack([*(curve.hx for curve in curves), among_rows.T])):
        near = Nearby.of(lenders, piece[0])
        counts[piece] = near.effective(
            design, locate(design, grid[piece], hy[piece], smoother.mu), smoother.mu
        )
        shared = among_rows[:, piece[0]].all()
        for k, curve in enumerate(curves):
            if k == 0 or not shared:
                own = within(design, supports if shared else [curve.cell.support])
                outcomes = PseudoOutcomes(own, smoother, grid[piece], hy[piece], methods)
                ceiling = np.array([ceilings(own, outcomes.windows, smoother, m) for m in methods])
            rows = WeightedRows.at(curve.cell, smoother, curve.at, curve.hx[piece[0]], orders)
            means = weighted_means(rows, outcomes)
            value[k, piece] = np.where(outcomes.ok[0], means.value[0], np.nan)
            groups.append([AtEntries(means, k * len(grid) + piece)])
            if fit.options.cov_flag == "off":
                continue
            found = covariance.measure(means, False)
            # A curve with no row in a window adds no variance; the other's then tells them apart.
            constant = np.isnan(means.pooled[0]) & rows.step.ok[0]
            se[k, piece] = np.where(
                outcomes.ok[0], np.where(constant, 0.0, found.values[0]) ** 0.5, np.nan
            )
            dof[k, piece] = found.dof[0]
            implied[:, k, piece] = implied_by(means, found, rows.sum_b2, ceiling, grid[piece])[0]
    return _Side(value, se, dof.ravel(), implied.reshape(2, -1), counts, groups)


def _estimated(fit: Fit, positions: list[int], curves: list[Curve], lenders: list[Curve]) -> Pair:
    sides = [_by_method(fit, method, curves, lenders) for method in (0, 1)]
    value = np.array([side.value for side in sides])
    se = np.array([side.se for side in sides])
    se = se.reshape(2, -1)
    dof = np.array([side.dof for side in sides])
    implied = np.array([side.implied for side in sides])
    groups = [side.groups for side in sides]
    joint = JointScores(groups.__getitem__, fit.options.covariance, se, dof, len(groups[0]))
    return Pair(positions, curves, value, sides[0].nobs_eff, joint, implied, refitted=True)


def _same_bandwidths(first: Curve, second: Curve) -> bool:
    """Whether two curves' windows are equally wide in y, and in each covariate that they share."""
    shared = first.at == second.at
    return np.array_equal(first.hy, second.hy) and bool((first.hx == second.hx)[:, shared].all())


def _as_fitted(fit: Fit, which: list[int], unlike: bool = False) -> Pair:
    curves = [fit.layout.curves[k] for k in which]
    value = fit.by_curve(fit.estimates.value)[:, which]
    counts = fit.by_curve(fit.estimates.nobs_eff)[which].min(axis=0)
    implied = fit.estimates.implied
    if implied is not None:
        implied = fit.by_curve(implied)[:, :, which].reshape(2, 2, -1)
    joint = fit.joint.of_curves(which)
    return Pair(which, curves, value, counts, joint, implied, refitted=False, unlike=unlike)


def pair(fit: Fit, i: int, j: int) -> Pair:
    """Return curves `i` and `j` of a fit, to be compared."""
    layout, smoother = fit.layout, fit.layout.smoother
    if layout.too_far()[[i, j]].any() or fit.options.legacy:
        return _as_fitted(fit, [i, j])
    curves = [layout.curves[i], layout.curves[j]]
    compared = [layout.curves[k] for k in layout.rows.compared_with(i, j)]
    lenders = compared[:2]
    if layout.rule.built_in:
        lenders = with_common_bandwidths(layout, layout.rows.compared_with(i, j)[:2])
        curves = [
            replace(c, hy=own.hy, hx=own.hx, wider=own.wider)
            for c, own in zip(curves, lenders, strict=True)
        ]
    elif not all(_same_bandwidths(compared[0], other) for other in compared):
        return _as_fitted(fit, [i, j], unlike=True)
    elif curves[0].cell is curves[1].cell and smoother.shares_step_2:
        return _as_fitted(fit, [i, j])  # They have one step 2 already.
    return _estimated(fit, [i, j], curves, lenders)
