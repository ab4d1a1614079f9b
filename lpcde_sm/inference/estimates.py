"""Estimates and their standard errors, for every entry of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.inference.covariances import Covariance, Variances
from lpcde_sm.inference.first_stage import with_stage
from lpcde_sm.inference.scores import LocalFitScores
from lpcde_sm.sample.cells import Cell
from lpcde_sm.smoothing.plan import Curve, Job, plan
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.two_steps import fit_two_steps

#: With this many rows in both windows, or fewer, the normal approximation fails: no interval.
WITHHELD_UP_TO = 15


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
    trusted : ndarray of bool
        Where the RBC fit in y is neither too thin nor too lopsided.
    gram : ndarray, shape (2, entries, entries), or None
        The scores' Gram matrices, where they came at little cost.
    """

    value: Floats
    se: Floats
    dof: Floats
    nobs_eff: Ints
    n_clusters: Ints
    void: Bools
    trusted: Bools
    gram: Floats | None = None


def possible(limits: Floats, low: float, high: float) -> Floats:
    """Withhold the intervals (2, entries) that lie wholly outside what their estimand can be."""
    return np.where((limits[1] < low) | (limits[0] > high), np.nan, limits)


def _run(
    cell: Cell, job: Job, smoother: Smoother, covariance: Covariance, cov_flag: str
) -> list[Estimates]:
    """Return the estimates of each of a job's points."""
    full, out = cov_flag == "full", []
    # A local fit's own Gram matrix is that of b r, which is of use to no other kind of score.
    moments = "diag" if full and (covariance.leave_out or cell.stage) else cov_flag
    for local_fit in fit_two_steps(cell, smoother, job, moments):
        found = Variances(local_fit.variance, np.full_like(local_fit.variance, np.inf))
        if cov_flag != "off":
            scores = with_stage(LocalFitScores(local_fit, np.arange(len(job.grid)), smoother))
            found = covariance.measure(scores, full)
        se = np.sqrt(found.values)
        gram = found.gram if local_fit.gram is None else local_fit.gram
        n_clusters = np.full(len(job.grid), found.n_clusters)
        void = local_fit.response.windows.void
        trusted = local_fit.response.trusted(local_fit.fits[1].polynomial, local_fit.fits[1].ok)
        counts = local_fit.nobs_eff, n_clusters
        out.append(Estimates(local_fit.estimate, se, found.dof, *counts, void, trusted, gram))
    return out


def estimate(
    curves: Sequence[Curve],
    smoother: Smoother,
    covariance: Covariance,
    cov_flag: str,
    workers: Workers,
) -> Estimates:
    """Fit all the curves."""
    jobs = plan(curves, smoother)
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
