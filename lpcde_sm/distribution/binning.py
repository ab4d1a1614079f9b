"""Step 1's weights at many nearby points, summed onto nodes and mass points in one pass."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts
from lpcde_sm.distribution.nodes import Nodes, place_nodes
from lpcde_sm.distribution.proper import WIDTH, monotone
from lpcde_sm.smoothing.basis import monomials, n_terms
from lpcde_sm.smoothing.covariate_step import NormalEquations
from lpcde_sm.smoothing.local_polynomial import LocalPolynomial, rows_within
from lpcde_sm.smoothing.profile import Profile

#: Weights held at a time, so that they stay in the cache.
_WEIGHTS = 1 << 16
#: The most sums held for all the points: 128 MB.
_MOST_SUMS = 1 << 24
#: A window that is worth under ten rows is left to `proper.py`, which sees each of them.
_MOST_NOISE = 0.1


def _sums(
    cell: Cell, weighting: LocalPolynomial, q: int, slot: Ints, upper: Floats, slots: int
) -> tuple[Floats, Floats, Floats, Bools]:
    """Return the sums of b, and of b times `upper`, in each slot (points, slots).

    Then come about the sum of b^2, and where b exists.

    b is not known until the end, so L is summed times each row's features: the products in S,
    which begin with Q, and Q times `upper`. Rows in slot number `slots` count in S alone.
    """
    z, sites = weighting.scaled(cell.x), len(weighting.offsets)
    basis = monomials(z, q)
    terms, pairs = len(basis), np.triu_indices(len(basis))
    features = np.empty((len(pairs[0]) + terms, len(cell)))
    for out, left, right in zip(features, *pairs, strict=False):
        np.multiply(basis[left], basis[right], out=out)
    np.multiply(basis, upper, out=features[-terms:])
    if cell.weights is not None:
        features *= cell.weights
    sums, size = np.zeros((slots + 1, len(features), sites)), _WEIGHTS // sites
    weights = np.ones(len(cell)) if cell.weights is None else cell.weights
    squared, squares = weights * cell.each(weights), np.zeros(sites)
    starts = np.union1d(run_starts(slot), np.arange(0, len(cell), size))
    runs = zip(pairwise(starts.tolist()), slot[starts[:-1]].tolist(), strict=True)
    for (first, last), own in runs:
        if (offset := first % size) == 0:
            kernel = weighting.kernel_at(z[:, first : first + size]).T
            squares += squared[first : first + size] @ np.square(kernel)
        sums[own] += features[:, first:last] @ kernel[offset : offset + last - first]
    equations, gram = NormalEquations(weighting, (q,)), sums[:, :-terms].sum(axis=0).T
    equations.gram[:, pairs[0], pairs[1]] = equations.gram[:, pairs[1], pairs[0]] = gram
    equations.count[:] = gram[:, 0]  # The rows, by their weight.
    step = equations.solve()
    coef, parts = step.coef.T.copy(), (sums[:-1, :terms], sums[:-1, -terms:])
    whole, above = (np.einsum("ntp,tp->np", part, coef).T for part in parts)
    # Exact for a local constant, and nearly so for a line.
    noise = (step.coef * equations.target).sum(axis=1) * squares / np.maximum(gram[:, 0], 1e-300)
    return whole, above, np.abs(noise), step.ok


@dataclass(frozen=True)
class Binned:
    """Many points' probabilities, which sum to one, on shared mass points and nodes.

    Attributes
    ----------
    values : ndarray, shape (values,)
        The mass points, heaps or discrete values.
    nodes : Nodes or None
        None if no row lies off the values.
    jumps, mass : ndarray, shapes (points, values) and (points, nodes)
    lean : ndarray, shape (points, nodes)
        By how much more than half of a node's mass comes from the rows below it.
    noise : ndarray, shape (points,)
        About the sum of b^2.
    ok : ndarray, shape (points,)
        False where the rest means nothing.
    """

    values: Floats
    nodes: Nodes | None
    jumps: Floats
    mass: Floats
    lean: Floats
    noise: Floats
    ok: Bools

    @classmethod
    def of(
        cls, cell: Cell, weighting: LocalPolynomial, q: int, profile: Profile
    ) -> "Binned | None":
        """Bin a cell's rows; None if none is near, or if that would take too much memory."""
        cell = cell.of(rows_within(cell.x, *weighting.box))
        y, support = cell.y, cell.support
        tame = (y >= support.low) & (y <= support.high)
        on, off = tame & support.jumps_at(y), tame & ~support.jumps_at(y)
        values, which = np.unique(y[on], return_inverse=True)
        nodes = place_nodes(y[off], support, profile, WIDTH) if off.any() else None
        places, count = np.append(values, nodes.y if nodes else []), len(values)
        held = len(places) * len(weighting.offsets) * n_terms(len(cell.x), q) ** 2
        if not 0 < held <= _MOST_SUMS:
            return None
        slot, upper = np.full(len(y), len(places)), np.zeros(len(y))
        slot[on] = which
        if nodes:
            below, upper[off] = nodes.between()
            slot[off] = count + below
        whole, above, noise, ok = _sums(cell, weighting, q, slot, upper, len(places))
        rising = np.argsort(places, kind="stable")
        mass = whole - np.diff(above, axis=1, prepend=0)
        total = np.cumsum(mass[:, rising], axis=1)
        ok &= (total[:, -1] > 0) & (noise <= _MOST_NOISE)
        unit = np.where(ok, total[:, -1], 1.0)[:, None]
        lean, total = (mass / 2 - whole + above)[:, count:] / unit, monotone(total / unit)
        total[:, -1] = 1.0
        mass = np.diff(total, axis=1, prepend=0).take(np.argsort(rising), axis=1)
        return cls(values, nodes, mass[:, :count], mass[:, count:], lean, noise, ok)
