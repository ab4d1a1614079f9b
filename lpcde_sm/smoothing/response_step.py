"""Step 2: the local polynomial in y, solved from block moments."""

from math import perm

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.smoothing.basis import invert
from lpcde_sm.smoothing.blocks import Blocks
from lpcde_sm.smoothing.kernels import Kernel
from lpcde_sm.smoothing.windows import ResponseWindows


def _multiply(left: Floats, right: Floats) -> Floats:
    """Multiply polynomials whose coefficients run along the first axis."""
    out = np.zeros((len(left) + len(right) - 1, left.shape[1]))
    for k, coefficient in enumerate(right):
        out[k : k + len(left)] += left * coefficient
    return out


class ResponseStep:
    """The fits in y of every window, up to one polynomial order.

    Each window's basis is powers of ``v``, the response mapped to [-1, 1] over the rows that
    the window holds, which stays well conditioned at a boundary and for a huge bandwidth.

    Parameters
    ----------
    windows : ResponseWindows
    blocks : Blocks
    moments : ndarray, shape (2 * degree + kernel.degree + 1, blocks)
        Sums of `Blocks.powers` over each block.
    kernel : Kernel
    mu : int
    degree : int
        The highest order that will be asked for.
    """

    def __init__(
        self,
        windows: ResponseWindows,
        blocks: Blocks,
        moments: Floats,
        kernel: Kernel,
        mu: int,
        degree: int,
    ) -> None:
        self.windows, self.blocks, self.mu, self.degree = windows, blocks, mu, degree
        y = blocks.cell.y
        first = y[np.minimum(windows.low, len(y) - 1)]
        last = y[np.maximum(windows.high - 1, 0)]
        self.centre = first + (last - first) / 2
        self.half_width = np.where(last > first, (last - first) / 2, windows.bandwidth)

        # One entry for each pair of a window and a block inside it.
        self._first = np.searchsorted(blocks.edges, windows.low)
        counts = np.searchsorted(blocks.edges, windows.high) - self._first
        self._window = window = np.repeat(np.arange(len(counts)), counts)
        self._block = block = np.arange(counts.sum()) + np.repeat(
            self._first - np.cumsum(counts) + counts, counts
        )
        centre, half = blocks.centre[block], blocks.half_width[block]
        h, scale = windows.bandwidth[window], self.half_width[window]
        self._kernel = kernel.expand((centre - windows.grid[window]) / h, half / h)
        self._v = np.array([(centre - self.centre[window]) / scale, half / scale])
        self._moments = moments[:, block]
        self._size = degree + kernel.degree + 1

        span = 2 * degree + 1
        mixed = np.sum(
            [c * self._moments[k : k + span] for k, c in enumerate(self._kernel)], axis=0
        )
        sums = np.empty((span, len(counts)))
        for k in range(span):
            sums[k] = np.bincount(window, mixed[0], len(counts))
            mixed = self._v[0] * mixed[:-1] + self._v[1] * mixed[1:]
        index = np.arange(degree + 1)
        self.gram = sums.T[:, index[:, None] + index]

    def target(self, p: int) -> Floats:
        """Return what takes a window's coefficients to its derivative at the grid point."""
        v = np.where(self.windows.void, 0.0, (self.windows.grid - self.centre) / self.half_width)
        columns = [perm(k, self.mu) * v ** max(k - self.mu, 0) for k in range(p + 1)]
        return np.array(columns).T / self.half_width[:, None] ** self.mu

    def solve(self, p: int) -> tuple[Floats, Floats, Bools]:
        """Return the inverse Gram matrices, the weights' polynomials and where they exist.

        The step-2 weight of row j is its kernel weight times the polynomial at ``v_j``.
        """
        inverse, ok = invert(self.gram[:, : p + 1, : p + 1])
        # Rows on the window's very edge carry rounding error for a weight.
        ok &= self.gram[:, 0, 0] > 1e-8 * np.bincount(self._window, self._moments[0], len(ok))
        inverse *= (ok & ~self.windows.void)[:, None, None]
        return inverse, np.einsum("gij,gj->gi", inverse, self.target(p)), ok | self.windows.void

    def pseudo_outcome(self, polynomial: Floats, total: float) -> Floats:
        """Write each window's suffix sum of weights as a linear function within each block.

        Parameters
        ----------
        polynomial : ndarray, shape (windows, p + 1)
        total : float
            What the weights sum to: known exactly, and the value below the window.

        Returns
        -------
        ndarray, shape (windows, blocks, features)
            Coefficients on the running sums of `Blocks.powers`, and last on a constant.
        """
        weights = polynomial[self._window, -1][None]
        for k in range(polynomial.shape[1] - 2, -1, -1):
            weights = _multiply(weights, self._v)
            weights[0] += polynomial[self._window, k]
        weights = _multiply(weights, self._kernel)
        out = np.zeros((len(polynomial), len(self.blocks), self._size + 1))
        out[self._window, self._block, : len(weights)] = -weights.T
        sums = np.zeros(out.shape[:2])
        sums[self._window, self._block] = (weights * self._moments[: len(weights)]).sum(axis=0)
        below = np.arange(len(self.blocks)) < self._first[:, None]
        out[..., -1] = np.where(below, total, np.cumsum(sums[:, ::-1], axis=1)[:, ::-1])
        return out

    def estimator(self, polynomial: Floats) -> Floats:
        """Return the pseudo-outcomes of the estimate, which is unsmoothed where void."""
        out = self.pseudo_outcome(polynomial, float(self.mu == 0))
        if self.mu == 0 and self.windows.void.any():
            void = np.flatnonzero(self.windows.void)
            out[void, :, -1] = self.step_function(void)
        return out

    def step_function(self, which: Ints) -> Bools:
        """Mark the blocks that count towards the unsmoothed CDF at these grid points."""
        support, grid = self.blocks.cell.support, self.windows.grid[which]
        below = self.windows.mid[which]
        below = np.where(grid > support.reach[1], len(self.blocks.cell), below)
        below = np.where(grid < support.reach[0], 0, below)
        return self.blocks.edges[:-1] < below[:, None]

    def kernel_weights(self) -> Floats:
        """Return each window's kernel in powers of ``t``; shape (windows, blocks, powers)."""
        out = np.zeros((len(self.centre), len(self.blocks), len(self._kernel)))
        out[self._window, self._block] = self._kernel.T
        return out
