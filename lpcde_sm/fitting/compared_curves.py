"""Curves that are estimated alike, so that they can be compared: equation (27) of the method.

Curves that are smoothed apart have different biases, which on a rough density a test takes for an
effect. Here all are weighted means of the same pseudo-outcomes, from step 2 over their pooled rows
at one bandwidth. If the distributions are equal, so are those means, however rough they are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.bandwidth.floors import with_correction
from lpcde_sm.bandwidth.for_differences import common, common_in_x, floor_in_y
from lpcde_sm.data.cells import Cell, pooled, within
from lpcde_sm.data.response.support import Support
from lpcde_sm.fitting.record import Fit, Layout, Options
from lpcde_sm.inference.curve_numbers import CurveNumbers, curve_estimate, row_weight
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.pivots import ceilings
from lpcde_sm.inference.score_sources import ScoreSource
from lpcde_sm.smoothing.functionals import PseudoOutcomes
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve, in_pieces
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.weighted_rows import WeightedRows
from lpcde_sm.smoothing.windows import ResponseWindows, locate
from lpcde_sm.weights.curve_rows import CurveRows

#: A rule's window in y holds this many of the smaller curve's rows, if the two curves are equal.
_EXPECTED_ROWS = 20


def _in_window(curve: Curve, hx: Floats) -> Ints:
    return rows_within(curve.cell.x, curve.at - hx, curve.at + hx)


def _count(rows: Cell, edges: Floats, mu: int) -> Floats:
    """Count the rows in windows with `edges` (3, grid); for a CDF, on the middle's rarer side."""
    assert rows.counts is not None
    total = np.append(0, np.cumsum(rows.counts))
    low, below, high = total[np.searchsorted(rows.y, edges)]
    return high - low if mu else np.minimum(below, total[-1] - below)


@dataclass(frozen=True)
class _Nearby:
    """The curves' rows in their windows in x.

    Attributes
    ----------
    rows, smaller : Cell
        Those of all the curves, and of the one that has fewest.
    share : float
        The smaller curve's, of them all.
    """

    rows: Cell
    smaller: Cell
    share: float

    @classmethod
    def of(cls, curves: Sequence[Curve], entry: int) -> "_Nearby":
        """Return those in the windows of one of the grid's points."""
        parts = [curve.cell.of(_in_window(curve, curve.hx[entry])) for curve in curves]
        sizes = [len(part) if part.counts is None else part.counts.sum() for part in parts]
        smaller = pooled([parts[np.argmin(sizes)]])
        return cls(pooled(parts), smaller, min(sizes) / max(sum(sizes), 1))

    def effective(self, design: Cell, windows: ResponseWindows, mu: int) -> Ints:
        """Count the smaller curve's rows in each window, or its share of both's if that is more.

        So a window is not withheld because the smaller curve shuns it, which may be the effect.
        """
        edges = np.append(design.y, np.inf)[[windows.low, windows.mid, windows.high]]
        expected = np.round(self.share * _count(self.rows, edges, mu))
        return np.maximum(expected, _count(self.smaller, edges, mu)).astype(int)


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
        design = _pooled_design(curves, smoother)
        for piece in in_pieces(grid, np.hstack(list(hx))):
            near = _Nearby.of(curves, piece[0])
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


def _pooled_design(curves: Sequence[Curve], smoother: Smoother) -> Cell:
    """Return the rows of step 2: those of all the curves, once if they are the same rows."""
    if smoother.shares_step_2:
        return pooled(list(dict.fromkeys(curve.cell for curve in curves)))
    return pooled([c.cell.of(_in_window(c, c.hx.max(axis=0))) for c in curves])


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
    unlike : bool
        Whether they keep the user's own bandwidths, which differ.
    """

    positions: list[int]
    curves: list[Curve]
    estimate: Estimate
    refitted: bool
    unlike: bool = False


class _Stretch(NamedTuple):
    """One curve at some `entries`, with what is `implied` there as in `Score`."""

    entries: Ints
    means: Estimate
    implied: Floats
    counts: Ints


def _stretches(
    layout: Layout, options: Options, curves: dict[int, Curve], lenders: list[Curve]
) -> Iterator[_Stretch]:
    """Estimate curves, by position, with the pseudo-outcomes of the `lenders`' pooled rows.

    Where the grid lies among every lender's rows, step 2 keeps to the support that they share.
    Elsewhere each curve keeps to its own.
    """
    smoother, grid = layout.smoother, lenders[0].grid
    by_method = [[curve.for_method(smoother, method) for curve in lenders] for method in (0, 1)]
    designs = [_pooled_design(own, smoother) for own in by_method]
    supports = tuple(curve.cell.support for curve in lenders)
    shared = np.all([(grid >= one.low) & (grid <= one.high) for one in supports], axis=0)
    for piece in in_pieces(
        grid, np.column_stack([*(curve.hx for curve in curves.values()), shared])
    ):
        windows = locate(designs[0], grid[piece], lenders[0].hy[piece], smoother.mu)
        counts = _Nearby.of(lenders, piece[0]).effective(designs[0], windows, smoother.mu)
        known: dict[tuple[Support, ...], list[PseudoOutcomes]] = {}
        for position, curve in curves.items():
            kept_to = supports if shared[piece[0]] else (curve.cell.support,)
            if kept_to not in known:
                known[kept_to] = [
                    PseudoOutcomes(
                        within(designs[m], kept_to),
                        smoother,
                        grid[piece],
                        by_method[m][0].hy[piece],
                        m,
                    )
                    for m in (0, 1)
                ]
            rows = layout.rows_of(position, curve.on(piece))
            means, implied = _means(rows, known[kept_to], curve.cell, options)
            yield _Stretch(position * len(grid) + piece, means, implied, counts)


def _means(
    rows: CurveRows, outcomes: list[PseudoOutcomes], cell: Cell, options: Options
) -> tuple[Estimate, Floats]:
    """Return the means of each method's pseudo-outcomes, and what they imply."""
    means = rows.mean(outcomes, options.covariance)
    means = means * np.where([own.ok for own in outcomes], 1.0, np.nan)
    implied = np.full((2, 2, len(means)), np.nan)
    for method, own in enumerate(outcomes if options.cov_flag != "off" else ()):
        weighted = rows.weighted(method)
        sum_b2 = weighted.b2.sum() if weighted else np.nan
        weight = row_weight(cell, own.windows.grid, sum_b2, means.errors(method).design_effect)
        implied[method] = weight, ceilings(own.design, own.windows, own.smoother, method)
    return means, implied


def _gathered(
    layout: Layout, options: Options, stretches: list[_Stretch], positions: Sequence[int]
) -> Estimate:
    """Return the curves at some positions as one estimate, with the fit's kind of interval."""
    size = len(layout.grid)
    filled = np.concatenate([one.entries for one in stretches])
    wanted = (size * np.array(positions)[:, None] + np.arange(size)).ravel()
    order = np.argsort(filled)[np.searchsorted(np.sort(filled), wanted)]

    def errors(method: int) -> Errors:
        if options.cov_flag == "off":
            return Errors.of(
                ScoreSource.known(order * np.nan, np.full(len(order), np.inf), options.covariance)
            )
        return Errors.joined([one.means.errors(method) for one in stretches])[order]

    value = np.hstack([one.means.value for one in stretches])[:, order]
    counts = np.concatenate([one.counts for one in stretches])[order]
    implied = np.concatenate([one.implied for one in stretches], axis=2)[..., order]
    scored = options.interval == "score"
    return curve_estimate(
        value,
        errors,
        implied if scored else None,
        counts,
        layout.smoother.bounds,
        layout.is_probability,
    )


def each_by_itself(layout: Layout, options: Options) -> Estimate:
    """Return all of a layout's curves, each with step 2 over its own cell."""
    stretches = [
        one
        for k, curve in enumerate(layout.curves)
        for one in _stretches(layout, options, {k: curve}, [curve])
    ]
    return _gathered(layout, options, stretches, range(len(layout.curves)))


def numbers_by_itself(layout: Layout, options: Options) -> CurveNumbers:
    """Return that estimate's numbers, as a fit records them."""
    if options.normalize:
        raise ArgumentError(f"`normalize` is not available for {layout.rows.adjective} curves.")
    estimate, clusters = each_by_itself(layout, options), options.covariance.clusters
    errors = [estimate.errors(method) for method in (0, 1)]
    n_clusters = np.zeros(len(layout.curves), dtype=int)
    for k, curve in enumerate(layout.curves):
        if clusters and (rows := layout.rows_of(k, curve).weighted(0)):
            n_clusters[k] = clusters.of(rows.ids).count
    return CurveNumbers(
        value=estimate.value,
        se=np.array([own.se for own in errors]),
        dof=np.array([own.dof for own in errors]),
        nobs_eff=estimate.counts.astype(int),
        n_clusters=np.repeat(n_clusters, len(layout.grid)),
        void=np.concatenate([curve.cell.support.excludes(curve.grid) for curve in layout.curves]),
    )


def _same_bandwidths(first: Curve, second: Curve) -> bool:
    """Whether two curves' windows are equally wide in y, and in each covariate that they share."""
    shared = first.at == second.at
    return np.array_equal(first.hy, second.hy) and bool((first.hx == second.hx)[:, shared].all())


def as_fitted(fit: Fit, own: Estimate, positions: list[int], unlike: bool = False) -> Alike:
    """Return some curves of a fit's `own` estimate, as they are."""
    entries = fit.by_curve(np.arange(len(own)))[positions].ravel()
    return Alike(positions, [fit.layout.curves[k] for k in positions], own[entries], False, unlike)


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
        return as_fitted(fit, own, positions, unlike=True)
    elif len({curve.cell for curve in curves.values()}) == 1 and layout.smoother.shares_step_2:
        return as_fitted(fit, own, positions)  # They have one step 2 already.
    stretches = list(_stretches(layout, fit.options, curves, lenders))
    return Alike(
        positions, list(curves.values()), _gathered(layout, fit.options, stretches, positions), True
    )
