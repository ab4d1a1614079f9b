"""The two steps together, for grid points that share a window in x."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.blocks import CHUNK, Chunk
from lpcde_sm.smoothing.covariate_step import CovariateStep, Regressors, fit_covariates
from lpcde_sm.smoothing.plan import Job
from lpcde_sm.smoothing.response_step import ResponseStep
from lpcde_sm.smoothing.smoother import Smoother

#: A residual variance below this, in the window's own units, is rounding error.
LEAST_VARIANCE = 1e-13
#: How many weighted moment matrices each `cov_flag` needs for a method: one for the plug-in
#: variance and one for the Gram matrix.
_LAYERS = {"off": 0, "diag": 1, "full": 2}


@dataclass(frozen=True)
class LocalFit:
    """A fitted piece of a curve. Leading axes, shown as of length two, are the job's methods.

    Attributes
    ----------
    estimate : ndarray, shape (2, grid)
        Equation (3); NaN where a window is too thin.
    nobs_eff : ndarray, shape (grid,)
        The rows in both windows; for an unsmoothed CDF, those on the rarer side of the point.
    variance : ndarray, shape (2, grid)
        The plug-in's, equation (5); NaN where the residuals vanish, or if not asked for.
    gram : ndarray, shape (2, grid, grid), or None
        The Gram matrix of the first score term.
    covariates, response
        The solved steps.
    beta : ndarray, shape (2, grid, terms)
        Coefficients of the pseudo-outcomes' regressions on x.
    weighted : ndarray, shape (2, blocks, features)
        Sums of ``b_i`` times each feature.
    sum_b2 : ndarray, shape (2,)
        Zero if no variance was asked for.
    """

    estimate: Floats
    nobs_eff: Ints
    variance: Floats
    gram: Floats | None
    covariates: CovariateStep
    response: ResponseStep
    beta: Floats
    weighted: Floats
    sum_b2: Floats


def _residual_coefficients(pseudo_outcome: Floats, beta: Floats) -> Floats:
    """Write the residuals r in terms of the features; shape (grid, blocks, features)."""
    grid, blocks, size = pseudo_outcome.shape
    out = np.empty((grid, blocks, size + beta.shape[1] - 1))
    out[..., :size] = pseudo_outcome
    out[..., size - 1] -= beta[:, :1]
    out[..., size:] = -beta[:, None, 1:]
    return out


class _Moments:
    """One point's weighted moments of the features, block by block.

    Within a block every residual is linear in a row's features: its running sums, then Q. So
    their moments give estimates and plug-in variances at a cost that does not grow with the grid.
    """

    def __init__(self, step: CovariateStep, response: ResponseStep, layers: int) -> None:
        self.step = step
        self.response = response
        self.methods = len(step.ok)
        self.layers = layers = layers * self.methods
        self.terms = step.coef.shape[1]
        self.size = response.n_features + self.terms
        self.moments = np.zeros((len(response.blocks), self.terms + layers * self.size, self.size))
        self.counts = np.zeros(len(response.blocks) + 1, dtype=np.int64)
        self.sum_b2 = np.zeros(self.methods)

    def add(self, chunk: Chunk, features: Floats, part: Regressors) -> None:
        """Add a chunk's features times L Q, and their squares times L / (1 - l) and b^2."""
        right = np.concatenate([features, part.basis])
        left = np.empty((self.moments.shape[1], len(part.rows)))
        np.multiply(part.basis, part.weight, out=left[: self.terms])
        if self.layers:
            b2 = part.each(self.step.row_weights(part) ** 2)
            self.sum_b2 += b2.sum(axis=1)
            weights = np.concatenate([self.step.inflation(part) * part.weight, b2])
            stacked = left[self.terms :].reshape(self.layers, *right.shape)
            np.multiply(weights[: self.layers, None], right, out=stacked)
        for block, span in chunk.split(part.rows):
            np.matmul(left[:, span], right[:, span].T, out=self.moments[block])
            self.counts[block + 1] = (
                span.stop - span.start if part.counts is None else part.counts[span].sum()
            )

    def _layer(self, layer: int, residual: Floats) -> Floats:
        """Multiply residuals' coefficients (grid, blocks, features) by one layer's moments."""
        start = self.terms + layer * self.size
        product = residual.swapaxes(0, 1) @ self.moments[:, start : start + self.size]
        return product.swapaxes(0, 1)

    def finish(self) -> LocalFit:
        """Evaluate equations (3) and (5) from the moments."""
        step, response = self.step, self.response
        windows, fits = response.windows, response.fits
        n_grid = len(windows.grid)
        cross = self.moments[:, : self.terms, : self.size - self.terms + 1].swapaxes(1, 2)
        flat = cross.reshape(-1, self.terms)
        products = np.array([fit.pseudo_outcome.reshape(n_grid, -1) @ flat for fit in fits])
        beta = step.regress(products)
        ok = np.array([fit.ok for fit in fits]) & step.ok[:, None]
        estimate = np.where(ok, np.einsum("ogt,ot->og", products, step.coef), np.nan)

        methods = self.methods
        variance = np.full((methods, n_grid), np.nan)
        gram = np.zeros((methods, n_grid, n_grid)) if self.layers > methods else None
        for k in range(methods):
            if not self.layers or not step.ok[k]:
                continue
            residual = _residual_coefficients(fits[k].pseudo_outcome, beta[k])
            pooled = np.einsum("gbf,gbf->g", self._layer(k, residual), residual)
            pooled /= step.total_weight
            varies = ok[k] & (pooled * response.half_width ** (2 * response.mu) > LEAST_VARIANCE)
            variance[k, varies] = self.sum_b2[k] * pooled[varies]
            if gram is not None:
                weighted = self._layer(methods + k, residual).reshape(n_grid, -1)
                gram[k] = weighted @ residual.reshape(n_grid, -1).T

        counts = response.rows_in_both(np.cumsum(self.counts)[None], 0)
        return LocalFit(
            estimate=estimate + 0.0,  # Never a negative zero.
            nobs_eff=counts,
            variance=variance,
            gram=gram,
            covariates=step,
            response=response,
            sum_b2=self.sum_b2,
            beta=beta,
            weighted=np.einsum("bft,ot->obf", cross, step.coef),
        )


def fit_two_steps(
    cell: Cell, smoother: Smoother, job: Job, cov_flag: str, size: int = CHUNK
) -> list[LocalFit]:
    """Estimate at each of a job's points, which share step 2, in chunks of `size` rows.

    With `cov_flag` "diag" they have the plug-in variance, and with "full" the Gram matrix.
    """
    p, q = zip(*map(smoother.orders, job.methods), strict=True)
    steps = [fit_covariates(cell, one, q) for one in job.weightings]

    def inside(chunk: Chunk) -> Ints:
        return steps[0].regressors(cell, chunk.rows).rows

    response = ResponseStep(cell, smoother, job.grid, job.hy, p, size, inside)
    moments = [_Moments(step, response, _LAYERS[cov_flag]) for step in steps]
    for chunk in response.blocks.chunks:
        features = response.features(chunk)
        for own in moments:
            part = own.step.regressors(cell, chunk.rows)
            own.add(chunk, features(part.rows), part)
    return [own.finish() for own in moments]
