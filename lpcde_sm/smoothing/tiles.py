"""Point estimates of the density or CDF at many nearby conditioning points at once.

Prediction needs no variances, so the points of a tile share every matrix product. It does
need a value everywhere, so where step 2 is too thin or too lopsided to trust, as in a sparse
tail, a plain kernel takes its place.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.basis import monomials, n_terms, solve_estimable
from lpcde_sm.smoothing.blocks import Blocks
from lpcde_sm.smoothing.covariate_step import rows_within
from lpcde_sm.smoothing.kernels import Kernel, radius
from lpcde_sm.smoothing.response_step import ResponseStep
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import locate

_TILE = 128
_CHUNK = 8192
#: Step 2 needs this many rows in its window.
_MIN_ROWS = 10
#: It may amplify noise this many times more than it would at a boundary with an even design.
_MAX_AMPLIFICATION = 8


@dataclass(frozen=True)
class TileValues:
    """Estimates at a tile's points; NaN where the window in x is too thin.

    Attributes
    ----------
    values : ndarray, shape (points,) or (points, grid)
    atoms : ndarray, shape (points, mass points)
        The probability of each mass point.
    noise : ndarray, shape (points,)
        Roughly the sum of the squared step-1 weights.
    plain : ndarray, shape (grid,)
        Where a plain kernel took the place of step 2.
    """

    values: Floats
    atoms: Floats
    noise: Floats
    plain: Bools


def split_into_tiles(x: Floats, hx: Floats, smoother: Smoother) -> list[Ints]:
    """Group points that lie within a few bandwidths of each other."""
    if smoother.design == "local":  # Step 2 then differs from point to point.
        return list(np.arange(len(x))[:, None])
    octave = np.round(np.log2(hx))
    box = np.column_stack([np.zeros(len(x)), octave, np.floor(x / 2 ** (octave + 1))])
    order = np.lexsort([*x.T[:1], *box.T])
    groups = np.split(order, np.flatnonzero(np.diff(box[order], axis=0).any(axis=1)) + 1)
    return [tile for group in groups for tile in np.array_split(group, -(-len(group) // _TILE))]


def _kernel_weights(z: Floats, offsets: Floats, slopes: Floats, kernel: Kernel) -> Floats:
    """Return the product kernel at ``offsets + slopes * z``; shape (points, rows)."""
    factors = []
    for column, offset, slope in zip(z, offsets.T, slopes.T, strict=True):
        if kernel.degree == 2:  # One polynomial on both sides, so one matrix product.
            factor = kernel.expand(offset, slope).T @ monomials(column[None], 2)
            factors.append(np.maximum(factor, 0.0, out=factor))
        else:
            factors.append(kernel.shape(np.outer(slope, column) + offset[:, None]))
    return reduce(np.multiply, factors) if factors else np.ones((len(offsets), z.shape[1]))


def _boundary_amplification(mu: int, p: int) -> float:
    """Return the variance of step 2 at the boundary of an even design, in a flat window."""
    index = np.arange(p + 1)
    return float(np.linalg.inv(1 / (index[:, None] + index + 1))[mu, mu])


def _pseudo_outcome(response: ResponseStep, kernel: Kernel, p: int) -> tuple[Floats, Bools]:
    """Return coefficients on the running sums and on powers of ``t``, and where they are plain."""
    windows, support, mu = response.windows, response.blocks.cell.support, response.mu
    _, polynomial, ok = response.solve(p)
    h = np.minimum(windows.bandwidth, support.width)
    noise = response.gram[:, 0, 0] * (polynomial * response.target(p)).sum(axis=1) * h ** (2 * mu)
    stable = noise <= _MAX_AMPLIFICATION * _boundary_amplification(mu, p)
    untrusted = ~(ok & stable & (windows.high - windows.low >= _MIN_ROWS) | windows.void)
    plain = np.flatnonzero(untrusted)
    fitted = response.estimator(polynomial)
    constant = fitted.shape[2] - 1
    out = np.concatenate([fitted, np.zeros((*fitted.shape[:2], kernel.degree))], axis=2)
    out[plain] = 0.0
    if mu == 0:
        out[plain, :, constant] = response.step_function(plain)
    elif plain.size:
        h = windows.bandwidth[plain]
        inside = kernel.mass(*(np.array(support.edges)[:, None] - windows.grid[plain]) / h)
        height = (kernel.height / h / np.maximum(inside, 0.5))[:, None, None]
        out[plain, :, constant:] = response.kernel_weights()[plain] * height
    return out, untrusted


def smooth_tile(
    cell: Cell,
    smoother: Smoother,
    points: Floats,
    hx: Floats,
    grid: Floats,
    hy: Floats,
    paired: bool,
) -> TileValues:
    """Estimate at every point and grid value, or if `paired` at each point's own value."""
    kernel, p, mu = smoother.kernel_function, smoother.p, smoother.mu
    windows = locate(cell, grid, hy, mu)
    blocks = Blocks(cell, windows, kernel.degree == 1 or mu == 0, _CHUNK)
    reach, centre, unit = radius(points, hx), points.mean(axis=0), hx.mean(axis=0)
    low, high = (points - reach).min(axis=0), (points + reach).max(axis=0)
    atoms = np.array(cell.support.atoms)
    terms, n_running = n_terms(points.shape[1], smoother.q), p + kernel.degree + 1

    moments = np.zeros((n_running + p, len(blocks)))
    sums = np.zeros((len(points), len(blocks), (n_running + kernel.degree + 1) * terms))
    totals = np.zeros((len(points), (terms + len(atoms)) * terms))
    count = np.zeros(len(points))
    for chunk in blocks.chunks:
        x = cell.x[:, chunk.rows]
        rows = rows_within(x, low, high)
        powers = blocks.powers(
            chunk, len(moments) - 1, rows if smoother.design == "local" else None
        )
        moments[:, chunk.blocks] = np.add.reduceat(powers, chunk.edges[:-1], axis=1)
        if not rows.size:
            continue
        z = (x.take(rows, axis=1) - centre[:, None]) / unit[:, None]
        weight = _kernel_weights(z, (centre - points) / hx, unit / hx, kernel)
        if count.min() <= terms:
            count += np.count_nonzero(weight > 1e-12, axis=1)
        basis = monomials(z, smoother.q)
        weighted = basis if cell.weights is None else basis * cell.weights[chunk.rows][rows]
        shared = np.concatenate([basis, cell.y[chunk.rows][rows] == atoms[:, None]])
        totals += weight @ (shared[:, None] * weighted).reshape(-1, len(rows)).T
        running = blocks.running(chunk, powers[:n_running]).at(rows)
        own = monomials(blocks.position(chunk)[None, rows], kernel.degree)
        right = (np.concatenate([running, own])[:, None] * weighted).reshape(-1, len(rows))
        for block, span in chunk.split(rows):
            np.matmul(weight[:, span], right[:, span].T, out=sums[:, block])

    gram, on_atoms = np.split(totals.reshape(len(points), -1, terms), [terms], axis=1)
    target = monomials(((points - centre) / unit).T, smoother.q).T
    inverse, ok = solve_estimable(gram, target, count)
    coef = np.where(ok[:, None], np.einsum("mij,mj->mi", inverse, target), np.nan)
    features = sums.reshape(len(points), -1, terms) @ coef[..., None]
    response = ResponseStep(windows, blocks, moments, kernel, mu, p)
    pseudo, plain = _pseudo_outcome(response, kernel, p)
    pseudo = pseudo.reshape(len(grid), -1)
    features = features.reshape(len(points), -1)
    unevenness = 1.0 if cell.weights is None else cell.weights @ cell.weights / cell.weights.sum()
    return TileValues(
        values=np.einsum("mk,mk->m", features, pseudo) if paired else features @ pseudo.T,
        atoms=np.einsum("mat,mt->ma", on_atoms, coef),
        noise=(coef * target).sum(axis=1) * 0.8 ** points.shape[1] * unevenness,
        plain=plain,
    )
