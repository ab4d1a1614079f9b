"""Whole curves by the papers' two steps: their numbers, and the estimate that those make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lpcde_sm._base.aliases import Bools, Bounds, Floats, Ints
from lpcde_sm._base.workers import Workers
from lpcde_sm.data.cells import Cell
from lpcde_sm.inference.covariances.base import Covariance, Variances
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.pivots import ceilings
from lpcde_sm.inference.rules import Score, Wald
from lpcde_sm.inference.score_sources import Piece, ScoreSource
from lpcde_sm.inference.sums import CurveSums, Sums
from lpcde_sm.smoothing.blocks import CHUNK
from lpcde_sm.smoothing.plan import Curve, Job, plan
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import fit_two_steps

#: Scores held in memory at a time: 16 MB.
_MAX_SCORES = 1 << 21


@dataclass(frozen=True)
class CurveNumbers:
    """Results by entry. Leading axes of length two are the methods.

    Attributes
    ----------
    value, se, dof : ndarray, shape (2, entries)
        `dof` are the degrees of freedom of `se`.
    nobs_eff : ndarray, shape (entries,)
    n_clusters : ndarray, shape (entries,)
        Clusters in the entry's window in x; zero for independent rows.
    void : ndarray of bool
        Entries outside the support, or in a gap of it.
    gram : ndarray, shape (2, entries, entries), or None
        The scores' Gram matrices, where they came at little cost.
    implied : ndarray, shape (2, 2, entries), or None
        For each method, the weights and the ceilings of `Score`. None for Wald's intervals.
    """

    value: Floats
    se: Floats
    dof: Floats
    nobs_eff: Ints
    n_clusters: Ints
    void: Bools
    gram: Floats | None = None
    implied: Floats | None = None


def curve_estimate(
    value: Floats,
    errors: Callable[[int], Errors],
    implied: Floats | None,
    counts: Ints,
    bounds: Bounds,
    bounded: bool,
) -> Estimate:
    """Return curves' values as an estimate, with score intervals if they have what is `implied`.

    A probability is `bounded` by its ceiling, which for a density is only typical.
    """
    if implied is None:
        return Estimate.of(value, errors, Wald(), counts, bounds)
    top = np.nan_to_num(implied[0, 1], nan=np.inf) if bounded else np.full(len(counts), np.inf)
    return Estimate.of(value, errors, Score(implied), counts, [np.zeros(len(top)), top])


def row_weight(cell: Cell, grid: Floats, sum_b2: float, design_effect: Floats) -> Floats:
    """Return the weight of `Score`: one over the effective rows, or 0 where the truth is known."""
    low, high = cell.support.stated or (-np.inf, np.inf)
    return sum_b2 * design_effect * ((grid >= low) & (grid <= high))


def _design_effect(sums: Sums, found: Variances) -> Floats:
    """Return how many times dependence raises each variance; NaN where that is unknown."""
    varies = np.isfinite(sums.pooled)
    effect = np.where(varies & np.isfinite(found.dof), np.maximum(found.values / sums.pooled, 1), 1)
    return np.where((varies & np.isnan(found.values)) | (found.n_clusters == 1), np.nan, effect)


def _run(
    cell: Cell, job: Job, smoother: Smoother, covariance: Covariance, cov_flag: str
) -> list[CurveNumbers]:
    """Return the estimates of each of a job's points, by the job's methods."""
    full, out = cov_flag == "full", []
    # A local fit's own Gram matrix is that of b r, which is of use to no other kind of score.
    moments = "diag" if full and (covariance.leave_out or cell.kinds) else cov_flag
    for local_fit in fit_two_steps(cell, smoother, job, moments):
        windows = local_fit.response.windows
        found = [Variances(own, np.full_like(own, np.inf)) for own in local_fit.variance]
        implied = np.full((len(job.methods), 2, len(job.grid)), np.nan)
        for order, method in enumerate(job.methods if cov_flag != "off" else ()):
            sums = CurveSums(local_fit, order, smoother)
            found[order] = covariance.measure(sums, full)
            weight = row_weight(
                cell, job.grid, sums.sum_b2[order], _design_effect(sums, found[order])
            )
            implied[order] = weight, ceilings(cell, windows, smoother, method)
        grams = [own.gram for own in found if own.gram is not None]
        out.append(
            CurveNumbers(
                value=local_fit.estimate,
                se=np.sqrt([own.values for own in found]),
                dof=np.array([own.dof for own in found]),
                nobs_eff=local_fit.nobs_eff,
                n_clusters=np.full(len(job.grid), found[0].n_clusters),
                void=windows.void,
                gram=np.array(grams) if grams else local_fit.gram,
                implied=implied,
            )
        )
    return out


def _at_bandwidths_of(
    method: int,
    curves: Sequence[Curve],
    smoother: Smoother,
    covariance: Covariance,
    cov_flag: str,
    workers: Workers,
) -> CurveNumbers:
    """Fit all the curves by one method, and by the other if that shares its bandwidths."""
    jobs = plan(curves, smoother, method)
    entries = [entries for _, job in jobs for entries in job.entries]
    # A matrix that spans several local fits is built on demand.
    if cov_flag == "full" and len(entries) > 1:
        cov_flag = "diag"
    tasks = [(cell, job, smoother, covariance, cov_flag) for cell, job in jobs]
    parts = [part for parts in workers.map(_run, tasks, "Fitting") for part in parts]
    back = np.argsort(np.concatenate(entries))
    gram = parts[0].gram
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1)[..., back]
        for name in vars(parts[0]).keys() - {"gram"}
    }
    return CurveNumbers(**joined, gram=None if gram is None else gram[:, back][:, :, back])


def fit_curves(
    curves: Sequence[Curve],
    smoother: Smoother,
    covariance: Covariance,
    cov_flag: str,
    workers: Workers,
) -> CurveNumbers:
    """Fit all the curves by both methods."""
    conventional = _at_bandwidths_of(0, curves, smoother, covariance, cov_flag, workers)
    if smoother.rho == (1, 1):
        return conventional
    corrected = _at_bandwidths_of(1, curves, smoother, covariance, cov_flag, workers)
    by_method = {}
    for name in ("value", "se", "dof", "gram", "implied"):
        first, second = getattr(conventional, name), getattr(corrected, name)
        by_method[name] = (
            None if first is None or second is None else np.array([first[0], second[0]])
        )
    return replace(conventional, **by_method)  # type: ignore[arg-type]


def curve_source(
    curves: Sequence[Curve],
    smoother: Smoother,
    covariance: Covariance,
    method: int,
    se: Floats,
    dof: Floats,
    gram: Floats | None,
) -> ScoreSource:
    """Return the errors of fitted curves. Those whose scores are needed are fitted again."""
    width = len(curves[0].grid)
    shared = smoother.rho == (1, 1)  # Both methods then come from one local fit.

    @cache
    def refitted(chosen: tuple[int, ...]) -> list[Piece]:
        columns = (width * np.array(chosen)[:, None] + np.arange(width)).ravel()
        size = min(CHUNK, max(_MAX_SCORES // len(columns), CHUNK // 8))
        pieces: list[Piece] = []
        for cell, job in plan([curves[k] for k in chosen], smoother, 0 if shared else method):
            local_fits = fit_two_steps(cell, smoother, job, "off", size)
            for local_fit, entries in zip(local_fits, job.entries, strict=True):
                pieces.append(
                    (CurveSums(local_fit, job.methods.index(method), smoother), columns[entries])
                )
        return pieces

    def pieces(columns: Ints) -> list[Piece]:
        return refitted(tuple(np.unique(columns // width).tolist()))

    return ScoreSource(covariance, se, dof, se**2, pieces, width, gram)
