"""Estimates and their standard errors, for every row of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.inference.scores import Fitted, gram_matrix, stream
from lpcde_sm.smoothing.patch import Patch, fit_patches
from lpcde_sm.smoothing.plan import Curve, Job, plan
from lpcde_sm.smoothing.smoother import Smoother

#: With this many rows in both windows, or fewer, no interval is given.
WITHHELD_UP_TO = 15


@dataclass(frozen=True)
class Estimates:
    """Results by row. Leading axes of length two are conventional, then RBC.

    Attributes
    ----------
    value, se : ndarray, shape (2, rows)
    nobs_eff : ndarray, shape (rows,)
    n_clusters : ndarray, shape (rows,)
        Clusters in the row's window in x; zero unless errors are clustered.
    void : ndarray of bool
        Rows outside the support, or in a gap of it.
    gram : ndarray, shape (2, rows, rows), or None
        The scores' Gram matrices, where they came at little cost.
    """

    value: Floats
    se: Floats
    nobs_eff: Ints
    n_clusters: Ints
    void: Bools
    gram: Floats | None = None


def cluster_factor(n_clusters: int) -> float:
    """Return the small-sample factor of a clustered variance; NaN for a single cluster."""
    return n_clusters / (n_clusters - 1) if n_clusters > 1 else np.nan


def _finish(cell: Cell, patch: Patch, smoother: Smoother, cov_type: str, full: bool) -> Estimates:
    size = len(patch.nobs_eff)
    variance, gram, n_clusters = patch.variance, patch.gram, 0
    if np.isfinite(variance).any() and cov_type != "plugin":
        fitted: Fitted = {cell: [(np.arange(size), patch)]}
        grams = np.array([gram_matrix(stream(fitted, smoother, k, cov_type), size) for k in (0, 1)])
        summed = np.einsum("ogg->og", grams)
        # Where the plug-in found no residuals, the scores are rounding error.
        variance = np.where(np.isfinite(variance) & (summed > 0), summed, np.nan)
        gram = grams if full else None
        if cell.groups is not None:
            inside = patch.covariates.weighting.regressors(cell, slice(None), 0)
            n_clusters = int(
                np.count_nonzero(np.bincount(cell.groups[inside.rows], inside.weight[0]))
            )
            variance = variance * cluster_factor(n_clusters)
    void = patch.response.windows.void
    return Estimates(
        patch.estimate, np.sqrt(variance), patch.nobs_eff, np.full(size, n_clusters), void, gram
    )


def _run(cell: Cell, job: Job, smoother: Smoother, cov_type: str, cov_flag: str) -> list[Estimates]:
    moments = "diag" if cov_flag == "full" and cov_type != "plugin" else cov_flag
    patches = fit_patches(cell, smoother, job, moments)
    return [_finish(cell, patch, smoother, cov_type, cov_flag == "full") for patch in patches]


def estimate(
    curves: Sequence[Curve], smoother: Smoother, cov_type: str, cov_flag: str, workers: Workers
) -> Estimates:
    """Fit all the curves."""
    jobs = plan(curves, smoother)
    rows = [rows for _, job in jobs for rows in job.entries]
    if cov_flag == "full" and len(rows) > 1:  # The matrix spans patches; it is built on demand.
        cov_flag = "diag"
    tasks = [(cell, job, smoother, cov_type, cov_flag) for cell, job in jobs]
    parts = [part for parts in workers.map(_run, tasks, "Fitting") for part in parts]
    back = np.argsort(np.concatenate(rows))

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts], axis=-1)[..., back]

    gram = parts[0].gram
    return Estimates(
        value=joined("value"),
        se=joined("se"),
        nobs_eff=joined("nobs_eff"),
        n_clusters=joined("n_clusters"),
        void=joined("void"),
        gram=None if gram is None else gram[:, back][:, :, back],
    )
