"""The two steps together, for grid points that share a window in x."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.blocks import CHUNK, Blocks, Chunk, RunningSums
from lpcde_sm.smoothing.covariate_step import (
    CovariateStep,
    CovariateWindow,
    WindowRows,
    fit_covariates,
)
from lpcde_sm.smoothing.response_step import ResponseStep
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import locate


@dataclass(frozen=True)
class ResponseFit:
    """Step 2 at one polynomial order; see `ResponseStep` for the members."""

    inverse: Floats
    polynomial: Floats
    ok: Bools
    pseudo_outcome: Floats


@dataclass(frozen=True)
class Patch:
    """A fitted piece of a curve. Leading axes of length two are conventional, then RBC.

    Attributes
    ----------
    estimate : ndarray, shape (2, grid)
        NaN where a window is too thin.
    nobs_eff : ndarray, shape (grid,)
    variance : ndarray, shape (2, grid), or None
        The plug-in variance; NaN where the residuals vanish.
    gram : ndarray, shape (2, grid, grid), or None
        The Gram matrix of the first score term.
    covariates, response, fits
        The solved steps.
    beta : ndarray, shape (2, grid, terms)
        Coefficients of the pseudo-outcomes' regressions on x.
    weighted : ndarray, shape (2, blocks, features)
        Sums of ``b_i`` times each feature.
    """

    estimate: Floats
    nobs_eff: Ints
    variance: Floats | None
    gram: Floats | None
    covariates: CovariateStep
    response: ResponseStep
    fits: tuple[ResponseFit, ...]
    beta: Floats
    weighted: Floats


def features(running: RunningSums, part: WindowRows) -> Floats:
    """Stack what a residual is linear in: the running sums, then the monomials in x."""
    return np.concatenate([running.at(part.rows), part.basis])


def residual_coefficients(pseudo_outcome: Floats, beta: Floats) -> Floats:
    """Write the residuals in terms of `features`; shape (grid, blocks, features)."""
    grid, blocks, size = pseudo_outcome.shape
    out = np.empty((grid, blocks, size + beta.shape[1] - 1))
    out[..., :size] = pseudo_outcome
    out[..., size - 1] -= beta[:, :1]
    out[..., size:] = -beta[:, None, 1:]
    return out


class _Sums:
    """One x window's weighted moments of the features, block by block."""

    def __init__(self, step: CovariateStep, blocks: Blocks, n_running: int, layers: int) -> None:
        self.step, self.layers = step, layers
        self.terms = step.coef.shape[1]
        self.size = n_running + self.terms
        self.moments = np.zeros((len(blocks), self.terms + layers * self.size, self.size))
        self.counts = np.zeros(len(blocks) + 1, dtype=np.int64)
        self.sum_b2 = np.zeros(2)

    def add(self, chunk: Chunk, running: RunningSums, part: WindowRows) -> None:
        right = features(running, part)
        left = np.empty((self.moments.shape[1], len(part.rows)))
        np.multiply(part.basis, part.weight, out=left[: self.terms])
        if self.layers:
            b2 = self.step.influence(part) ** 2
            self.sum_b2 += b2.sum(axis=1)
            weights = np.concatenate([self.step.inflation(part) * part.weight, b2])
            stacked = left[self.terms :].reshape(self.layers, *right.shape)
            np.multiply(weights[: self.layers, None], right, out=stacked)
        for block, span in chunk.split(part.rows):
            np.matmul(left[:, span], right[:, span].T, out=self.moments[block])
            self.counts[block + 1] = span.stop - span.start

    def _layer(self, layer: int, residual: Floats) -> Floats:
        start = self.terms + layer * self.size
        product = residual.swapaxes(0, 1) @ self.moments[:, start : start + self.size]
        return product.swapaxes(0, 1)

    def finish(self, response: ResponseStep, fits: tuple[ResponseFit, ...]) -> Patch:
        step, windows = self.step, response.windows
        n_grid = len(windows.grid)
        cross = self.moments[:, : self.terms, : self.size - self.terms + 1].swapaxes(1, 2)
        flat = cross.reshape(-1, self.terms)
        products = np.array([fit.pseudo_outcome.reshape(n_grid, -1) @ flat for fit in fits])
        beta = products @ step.inverse
        ok = np.array([fit.ok for fit in fits]) & step.ok[:, None]
        estimate = np.where(ok, np.einsum("ogt,ot->og", products, step.coef), np.nan)

        variance = np.full((2, n_grid), np.nan) if self.layers else None
        gram = np.zeros((2, n_grid, n_grid)) if self.layers > 2 else None
        for k in (0, 1):
            if variance is None or not step.ok[k]:
                continue
            residual = residual_coefficients(fits[k].pseudo_outcome, beta[k])
            pooled = np.einsum("gbf,gbf->g", self._layer(k, residual), residual)
            pooled /= step.total_weight
            varies = ok[k] & (pooled * response.half_width ** (2 * response.mu) > 1e-13)
            variance[k, varies] = self.sum_b2[k] * pooled[varies]
            if gram is not None:
                weighted = self._layer(2 + k, residual).reshape(n_grid, -1)
                gram[k] = weighted @ residual.reshape(n_grid, -1).T

        before = np.cumsum(self.counts)
        low, high = np.searchsorted(response.blocks.edges, [windows.low, windows.high])
        return Patch(
            estimate=estimate + 0.0,  # Never a negative zero.
            nobs_eff=before[high] - before[low],
            variance=variance,
            gram=gram,
            covariates=step,
            response=response,
            fits=fits,
            beta=beta,
            weighted=np.einsum("bft,ot->obf", cross, step.coef),
        )


def fit_patches(
    cell: Cell,
    smoother: Smoother,
    grid: Floats,
    bandwidth: Floats,
    sites: Sequence[CovariateWindow],
    cov_flag: str,
    chunk_size: int = CHUNK,
) -> list[Patch]:
    """Estimate on one grid at several conditioning points, which share step 2 where they can.

    Parameters
    ----------
    cell : Cell
    smoother : Smoother
    grid, bandwidth : ndarray
        The grid points and their bandwidths in y.
    sites : sequence of CovariateWindow
    cov_flag : {"off", "diag", "full"}
        Whether to add the plug-in variance, and the Gram matrix too.
    chunk_size : int
    """
    local = smoother.design == "local"
    if local and len(sites) > 1:
        return [
            fit_patches(cell, smoother, grid, bandwidth, [site], cov_flag, chunk_size)[0]
            for site in sites
        ]
    kernel, mu, degree = smoother.kernel_function, smoother.mu, smoother.p_rbc
    windows = locate(cell, grid, bandwidth, mu)
    blocks = Blocks(cell, windows, kernel.degree == 1 or mu == 0, chunk_size)
    n_running = degree + kernel.degree + 1
    layers = {"off": 0, "diag": 2, "full": 4}[cov_flag]
    orders = (smoother.q, smoother.q_rbc)
    sums = [
        _Sums(fit_covariates(cell, site, smoother.nu, orders), blocks, n_running, layers)
        for site in sites
    ]
    moments = np.zeros((n_running + degree, len(blocks)))
    for chunk in blocks.chunks:
        parts = [item.step.select(cell, chunk.rows) for item in sums]
        powers = blocks.powers(chunk, len(moments) - 1, parts[0].rows if local else None)
        moments[:, chunk.blocks] = np.add.reduceat(powers, chunk.edges[:-1], axis=1)
        running = blocks.running(chunk, powers[:n_running])
        for item, part in zip(sums, parts, strict=True):
            item.add(chunk, running, part)

    response = ResponseStep(windows, blocks, moments, kernel, mu, degree)
    fits = []
    for p in (smoother.p, smoother.p_rbc):
        inverse, polynomial, ok = response.solve(p)
        fits.append(ResponseFit(inverse, polynomial, ok, response.estimator(polynomial)))
    return [item.finish(response, tuple(fits)) for item in sums]
