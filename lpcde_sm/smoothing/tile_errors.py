"""Both estimates and their plug-in variances at many nearby new rows, in one pass over the cell.

This is `patch.py` for a tile, each of whose points has one y. The leverages of equation (5) are
taken as equal within a window, which changes nothing visible once it holds many rows.
"""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.covariate_step import NormalEquations, weighted_products
from lpcde_sm.smoothing.patch import LEAST_VARIANCE
from lpcde_sm.smoothing.response_step import ResponseStep, ResponseSums
from lpcde_sm.smoothing.smoother import Smoother

#: Rows handled at a time.
_CHUNK = 8192
#: With this many rows in a window for each term, the leverages are all below a few percent.
_ROWS_PER_TERM = 100


@dataclass(frozen=True)
class TileErrors:
    """Estimates and variances (2, points), effective n, and where all of those can be used."""

    estimate: Floats
    variance: Floats
    nobs_eff: Ints
    ok: Bools


def tile_errors(
    cell: Cell, smoother: Smoother, x: Floats, hx: Floats, y: Floats, hy: Floats
) -> TileErrors:
    """Evaluate equations (3) and (5) at each point's own y; `x` and `hx` are (points, d)."""
    weighting, points = smoother.weighting(x, hx), np.arange(len(x))
    sums = ResponseSums(cell, smoother, y, hy, smoother.p_rbc, _CHUNK)
    terms, size = weighting.target(smoother.q_rbc).shape[1], sums.n_running + 1
    pairs = np.triu_indices(size)
    products = np.zeros((len(x), len(sums.blocks), size * terms + len(pairs[0])))
    gram, squares = np.zeros((2, len(x), terms, terms))
    counts = np.zeros((len(x), len(sums.blocks) + 1), dtype=np.int64)
    for chunk in sums.blocks.chunks:
        part = weighting.regressors(cell, chunk.rows, smoother.q_rbc)
        running = sums.add(chunk, part.rows)
        if not part.rows.size:
            continue
        features = np.concatenate([running.at(part.rows), part.basis[:1]])
        mixed = (features[:, None] * part.basis).reshape(size * terms, -1)
        right = np.concatenate([mixed, features[pairs[0]] * features[pairs[1]]])
        for block, span in chunk.split(part.rows):
            np.matmul(part.weight[:, span], right[:, span].T, out=products[:, block])
            counts[:, block + 1] = np.count_nonzero(part.weight[:, span], axis=1)
        gram += weighted_products(part.weight, part.basis, part.basis)
        squares += weighted_products(
            np.square(part.weight, out=part.weight), part.basis, part.basis
        )

    response, before = ResponseStep(sums), np.cumsum(counts, axis=1)
    crossed = products[..., : size * terms].reshape(len(x), -1, terms)
    estimate, variance = np.empty((2, 2, len(x)))
    ok = before[:, -1] >= _ROWS_PER_TERM * terms
    for k, (p, q) in enumerate(((smoother.p, smoother.q), (smoother.p_rbc, smoother.q_rbc))):
        equations = NormalEquations(weighting, (q,))
        used = slice(equations.target.shape[1])
        equations.gram[:], equations.count[:] = gram[:, used, used], before[:, -1]
        step, (_, polynomial, solved) = equations.solve(), response.solve(p)
        pseudo, own = response.estimator(polynomial), squares[:, used, used]
        moment = np.einsum("mf,mft->mt", pseudo.reshape(len(x), -1), crossed[..., used])
        doubled = pseudo[..., pairs[0]] * pseudo[..., pairs[1]] * (2 - (pairs[0] == pairs[1]))
        left = np.einsum("mbf,mbf->m", doubled, products[..., size * terms :])
        left -= np.einsum("mt,mts,ms->m", moment, step.inverse, moment)
        pooled = left / np.maximum(
            step.total_weight - (step.inverse * own).sum(axis=(1, 2)), 1e-300
        )
        varies = pooled * response.half_width ** (2 * response.mu) > LEAST_VARIANCE
        estimate[k] = np.einsum("mt,mt->m", moment, step.coef)
        variance[k] = np.where(
            varies, pooled * np.einsum("mt,mts,ms->m", step.coef, own, step.coef), np.nan
        )
        ok &= step.ok & (solved if k else response.trusted(polynomial, solved))
    return TileErrors(estimate, variance, response.rows_in_both(before, points), ok)
