"""Estimates and their standard errors, for every entry of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.covariances import Covariance, Linearised, Variances
from lpcde_sm.inference.first_stage import with_stage
from lpcde_sm.inference.pivots import ceilings
from lpcde_sm.inference.scores import LocalFitScores
from lpcde_sm.sample.cells import Cell
from lpcde_sm.smoothing.plan import Curve, Job, plan
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import fit_two_steps


@dataclass(frozen=True)
class Estimates:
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
        For each method, the weights and the ceilings of `Pivots.score`. None for Wald's intervals.
    """

    value: Floats
    se: Floats
    dof: Floats
    nobs_eff: Ints
    n_clusters: Ints
    void: Bools
    gram: Floats | None = None
    implied: Floats | None = None


def implied_by(
    estimates: Linearised, found: Variances, sum_b2: Floats, ceiling: Floats, grid: Floats
) -> Floats:
    """Return the `implied` of `Estimates`. A weight is the sum of b^2, times any design effect."""
    plain = estimates.pooled
    dependent = np.isfinite(found.dof) & np.isfinite(plain)
    weight = sum_b2[:, None] * np.where(dependent, np.maximum(found.values / plain, 1), 1)
    weight[np.isfinite(plain) & np.isnan(found.values) | (found.n_clusters == 1)] = np.nan
    # Outside a stated support, the truth is known.
    low, high = estimates.rows.cell.support.stated or (-np.inf, np.inf)
    return np.stack([weight * ((grid >= low) & (grid <= high)), ceiling], axis=1)


def _run(
    cell: Cell, job: Job, smoother: Smoother, covariance: Covariance, cov_flag: str
) -> list[Estimates]:
    """Return the estimates of each of a job's points, by the job's methods."""
    full, out = cov_flag == "full", []
    # A local fit's own Gram matrix is that of b r, which is of use to no other kind of score.
    moments = "diag" if full and (covariance.leave_out or cell.stage) else cov_flag
    for local_fit in fit_two_steps(cell, smoother, job, moments):
        response = local_fit.response
        found = Variances(local_fit.variance, np.full_like(local_fit.variance, np.inf))
        implied = np.full((len(job.methods), 2, len(job.grid)), np.nan)
        if cov_flag != "off":
            scores = with_stage(LocalFitScores(local_fit, np.arange(len(job.grid)), smoother))
            found = covariance.measure(scores, full)
            ceiling = np.array([ceilings(cell, response.windows, smoother, k) for k in job.methods])
            implied = implied_by(scores, found, local_fit.sum_b2, ceiling, job.grid)
        out.append(
            Estimates(
                value=local_fit.estimate,
                se=np.sqrt(found.values),
                dof=found.dof,
                nobs_eff=local_fit.nobs_eff,
                n_clusters=np.full(len(job.grid), found.n_clusters),
                void=response.windows.void,
                gram=found.gram if local_fit.gram is None else local_fit.gram,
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
) -> Estimates:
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
    return Estimates(**joined, gram=None if gram is None else gram[:, back][:, :, back])


def estimate(
    curves: Sequence[Curve],
    smoother: Smoother,
    covariance: Covariance,
    cov_flag: str,
    workers: Workers,
) -> Estimates:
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
