"""The density or CDF at many nearby points at once, and what scales it to unit mass.

Prediction needs no variances, so the points of a batch share every matrix product. It does
need a value everywhere, so in a sparse tail something stands in for step 2.
"""

from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.cells import Cell
from lpcde_sm.prediction.distributions.nodes import place_nodes
from lpcde_sm.smoothing.blocks import Chunk
from lpcde_sm.smoothing.covariate_step import CovariateStep, NormalEquations, weighted_products
from lpcde_sm.smoothing.response_step import ResponseStep
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: A batch's points, and the rows handled at a time: their product stays in the cache.
_BATCH, _CHUNK = 128, 8192
#: The integral of the Epanechnikov kernel's squared shape over that of its shape. For each
#: covariate, it takes e' S^-1 e to the sum of b squared.
_SQUARED_SHAPE = 0.8
#: A pass's arrays grow with the square of its nodes; and the most nodes take seconds.
_NODES_AT_A_TIME, _MAX_NODES = 256, 100_000
#: A smaller probability is rounding error where no row is near, and must not pass for mass.
_LEAST_MASS = 1e-10


@dataclass(frozen=True)
class BatchValues:
    """Estimates at a batch's points; NaN where the window in x is too thin.

    Attributes
    ----------
    values : ndarray, shape (points,) or (points, grid)
    atoms : ndarray, shape (points, mass points)
        The probability of each mass point.
    noise : ndarray, shape (points,)
        Roughly the sum of the squared step-1 weights.
    """

    values: Floats
    atoms: Floats
    noise: Floats


def split_into_batches(x: Floats, hx: Floats, smoother: Smoother) -> list[Ints]:
    """Group points that lie within a few bandwidths of each other."""
    if not smoother.shares_step_2:
        return list(np.arange(len(x))[:, None])
    octave = np.round(np.log2(hx))
    box = np.column_stack([np.zeros(len(x)), octave, np.floor(x / 2 ** (octave + 1))])
    by_box = np.lexsort([*x.T[:1], *box.T])
    groups = np.split(by_box, np.flatnonzero(np.diff(box[by_box], axis=0).any(axis=1)) + 1)
    return [batch for group in groups for batch in np.array_split(group, -(-len(group) // _BATCH))]


def _rough_noise(step: CovariateStep, d: int) -> Floats:
    """Return about the sum of b^2 at each point, for `d` covariates and rows of equal weight."""
    return (step.coef * step.weighting.target(step.order)).sum(axis=1) * _SQUARED_SHAPE**d


def smooth_batch(
    cell: Cell, smoother: Smoother, x: Floats, hx: Floats, grid: Floats, hy: Floats, paired: bool
) -> BatchValues:
    """Evaluate equation (3) at every point and grid value, or if `paired` at each point's own.

    `x` and `hx` have shape (points, d). Both steps are summed in one pass, so b is not known
    until the end: the pass sums L Q times each feature of A, and S^-1 e is applied afterwards.
    """
    weighting = smoother.weighting(x, hx)
    equations = NormalEquations(weighting, (smoother.q,))

    def inside(chunk: Chunk) -> Ints:
        return weighting.regressors(cell, chunk.rows, 0).rows

    response = ResponseStep(cell, smoother, grid, hy, [smoother.p], _CHUNK, inside)
    blocks = response.blocks
    atoms = np.array(cell.support.atoms)
    terms = equations.target.shape[1]
    products = np.zeros((len(x), len(blocks), (response.n_features + 1) * terms))
    on_atoms = np.zeros((len(x), len(atoms), terms))
    for chunk in blocks.chunks:
        part = weighting.regressors(cell, chunk.rows, smoother.q)
        rows = part.rows
        if not rows.size:
            continue
        equations.add(part)
        if atoms.size:
            on_atom = cell.y[chunk.rows][rows] == atoms[:, None]
            on_atoms += weighted_products(part.weight, on_atom, part.basis)
        features = np.concatenate([response.features(chunk)(rows), part.basis[:1]])
        right = (features[:, None] * part.basis).reshape(-1, len(rows))
        for block, span in chunk.split(rows):
            np.matmul(part.weight[:, span], right[:, span].T, out=products[:, block])

    step = equations.solve()
    coef = np.where(step.ok[:, None], step.coef, np.nan)
    features = (products.reshape(len(x), -1, terms) @ coef[..., None])[..., 0]
    pseudo = response.fits[0].pseudo_outcome.reshape(len(grid), -1)
    return BatchValues(
        values=np.einsum("mk,mk->m", features, pseudo) if paired else features @ pseudo.T,
        atoms=np.einsum("mat,mt->ma", on_atoms, coef),
        noise=np.where(step.ok, _rough_noise(step, x.shape[1]), np.nan) * cell.unevenness,
    )


def _on_grid(
    cell: Cell, smoother: Smoother, points: Floats, hx: Floats, grid: Floats, hy: Floats
) -> BatchValues:
    """Estimate at a batch's points on a grid of any length."""
    pieces = np.array_split(np.arange(len(grid)), -(-len(grid) // _NODES_AT_A_TIME))
    parts = [smooth_batch(cell, smoother, points, hx, grid[k], hy[k], paired=False) for k in pieces]
    values = np.concatenate([part.values for part in parts], axis=1)
    return replace(parts[0], values=values)


def normalisers(
    cell: Cell, smoother: Smoother, points: Floats, hx: Floats, profile: Profile
) -> Floats:
    """Return what gives each point's density, cut at zero, the mass that no mass point has."""
    support = cell.support
    if support.width == 0 and not support.discrete:
        return np.full(len(points), np.nan)
    nodes = np.unique(cell.y) if support.discrete else place_nodes(cell.y, support, profile).y
    if len(nodes) > _MAX_NODES:
        raise ArgumentError(
            f"With a bandwidth of {profile.least:g} in y, `normalize` needs more than "
            f"{_MAX_NODES:,} nodes. Use a larger `bw`, or take the log of a long-tailed response."
        )
    raw = _on_grid(cell, smoother, points, hx, nodes, profile.at(nodes))
    density = np.where(raw.values * (support.width or 1.0) > _LEAST_MASS, raw.values, 0.0)
    trapezoids = (density[:, 1:] + density[:, :-1]) @ np.diff(nodes) / 2
    mass = density.sum(axis=1) * support.step if support.discrete else trapezoids
    rest = (1 - raw.atoms.clip(0).sum(axis=1)).clip(0)
    return np.divide(rest, mass, out=np.where(rest < 1, 0.0, np.nan), where=mass > 0)
