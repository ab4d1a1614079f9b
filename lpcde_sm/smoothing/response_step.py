"""Step 2: the local polynomial in y, solved from block moments."""

from math import perm

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.sample.cells import Cell
from lpcde_sm.smoothing.basis import invert
from lpcde_sm.smoothing.blocks import Blocks, Chunk, RunningSums
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import locate

#: A window with a smaller mean kernel weight has rows on its very edge alone.
_LEAST_KERNEL = 1e-8
#: To be trusted, a fit in y needs this many rows in its window.
_MIN_ROWS = 10
#: It may amplify noise this many times more than it would at a boundary with an even design.
_MAX_AMPLIFICATION = 8
#: Its point lies within this many half-widths of its rows' middle, or it would be extrapolated.
_MOST_REACH = 1.25


def _multiply(left: Floats, right: Floats) -> Floats:
    """Multiply polynomials whose coefficients run along the first axis."""
    out = np.zeros((len(left) + len(right) - 1, left.shape[1]))
    for k, coefficient in enumerate(right):
        out[k : k + len(left)] += left * coefficient
    return out


class ResponseSums:
    """Step 2's sums over each block, gathered chunk by chunk, for polynomials up to `order`.

    `grid` and `hy` have shape (windows,), and a chunk has about `size` rows.
    """

    def __init__(
        self, cell: Cell, smoother: Smoother, grid: Floats, hy: Floats, order: int, size: int
    ) -> None:
        self.kernel, self.mu, self.order = smoother.kernel_function, smoother.mu, order
        self.windows = locate(cell, grid, hy, smoother.mu)
        self.blocks = Blocks(cell, self.windows, smoother, size)
        #: A step-2 weight is a polynomial in ``t`` with this many coefficients.
        self.n_running = order + self.kernel.degree + 1
        self.moments = np.zeros((self.n_running + order, len(self.blocks)))

    def add(self, chunk: Chunk, inside: Ints) -> RunningSums:
        """Add a chunk, and return the running sums that its pseudo-outcomes are linear in."""
        powers = self.blocks.powers(chunk, len(self.moments) - 1, inside)
        self.moments[:, chunk.blocks] = np.add.reduceat(powers, chunk.edges[:-1], axis=1)
        return self.blocks.running(chunk, powers[: self.n_running])


class ResponseStep:
    """The fits in y of every window, from complete sums: equation (2) of docs/method.md.

    Each window's basis P is powers of ``v``, the response mapped to [-1, 1] over the rows that
    the window holds, which stays well conditioned at a boundary and for a huge bandwidth.

    Attributes
    ----------
    gram : ndarray, shape (windows, order + 1, order + 1)
        The sums of K P P'.
    """

    def __init__(self, sums: ResponseSums) -> None:
        windows = sums.windows
        blocks = sums.blocks
        kernel = sums.kernel
        order = sums.order
        self.windows = windows
        self.blocks = blocks
        self.kernel = kernel
        self.mu = sums.mu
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
        centre = blocks.centre[block]
        half = blocks.half_width[block]
        h = windows.bandwidth[window]
        scale = self.half_width[window]
        self._kernel = kernel.expand((centre - windows.grid[window]) / h, half / h)
        self._v = np.array([(centre - self.centre[window]) / scale, half / scale])
        self._moments = sums.moments[:, block]
        self._size = sums.n_running

        length = 2 * order + 1
        mixed = np.sum(
            [c * self._moments[k : k + length] for k, c in enumerate(self._kernel)], axis=0
        )
        totals = np.empty((length, len(counts)))
        for k in range(length):
            totals[k] = np.bincount(window, mixed[0], len(counts))
            mixed = self._v[0] * mixed[:-1] + self._v[1] * mixed[1:]
        index = np.arange(order + 1)
        self.gram = totals.T[:, index[:, None] + index]

    def target(self, p: int) -> Floats:
        """Return e, which takes coefficients to the derivative at the grid; (windows, p + 1)."""
        v = np.where(self.windows.raw, 0.0, (self.windows.grid - self.centre) / self.half_width)
        columns = [perm(k, self.mu) * v ** max(k - self.mu, 0) for k in range(p + 1)]
        return np.array(columns).T / self.half_width[:, None] ** self.mu

    def solve(self, p: int) -> tuple[Floats, Floats, Bools]:
        """Return the inverse Gram matrices, the weights' polynomials and where they exist.

        Equation (2)'s a_j is K_j times the polynomial at ``v_j``. The shapes are
        (windows, p + 1, p + 1), (windows, p + 1) and (windows,).
        """
        inverse, ok = invert(self.gram[:, : p + 1, : p + 1])
        weight = np.bincount(self._window, self._moments[0], len(ok))
        ok &= self.gram[:, 0, 0] > _LEAST_KERNEL * weight
        inverse *= (ok & ~self.windows.raw)[:, None, None]
        return inverse, np.einsum("gij,gj->gi", inverse, self.target(p)), ok | self.windows.raw

    def trusted(self, polynomial: Floats, ok: Bools) -> Bools:
        """Mark the solved windows that are neither too thin nor too lopsided, as in a tail."""
        windows = self.windows
        index = np.arange(polynomial.shape[1])
        mu = self.mu
        h = np.minimum(windows.bandwidth, self.blocks.cell.support.width)
        noise = (
            self.gram[:, 0, 0] * (polynomial * self.target(index[-1])).sum(axis=1) * h ** (2 * mu)
        )
        at_boundary = np.linalg.inv(1 / (index[:, None] + index + 1))[mu, mu]
        stable = noise <= _MAX_AMPLIFICATION * at_boundary
        stable &= np.abs(windows.grid - self.centre) <= _MOST_REACH * self.half_width
        return ok & stable & (windows.high - windows.low >= _MIN_ROWS) | windows.raw

    def pseudo_outcome(self, polynomial: Floats, total: float) -> Floats:
        """Write equation (3)'s A_i, the sum of a_j over y_j >= y_i, as linear within each block.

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
        """Like `pseudo_outcome`, for the estimate itself, which is unsmoothed where raw."""
        out = self.pseudo_outcome(polynomial, float(self.mu == 0))
        windows = self.windows
        raw = np.flatnonzero(windows.raw & (~windows.void | (self.mu == 0)))
        starts = self.blocks.edges[:-1]
        if self.mu == 0:
            out[raw, :, -1] = self.step_function(raw)
        else:  # A discrete value's probability, per step.
            on_value = (starts >= windows.low[raw, None]) & (starts < windows.high[raw, None])
            out[raw, :, -1] = on_value / windows.bandwidth[raw, None]
        return out

    def step_function(self, which: Ints) -> Bools:
        """Mark the blocks that count towards the unsmoothed CDF at these grid points."""
        support = self.blocks.cell.support
        grid = self.windows.grid[which]
        below = self.windows.mid[which]
        below = np.where(grid > support.reach[1], len(self.blocks.cell), below)
        below = np.where(grid < support.reach[0], 0, below)
        return self.blocks.edges[:-1] < below[:, None]

    def rows_in_both(self, before: Ints, points: Ints | int) -> Ints:
        """Return the effective n, from the rows in x `before` each block (points, blocks + 1).

        `points` says whose each window is. For an unsmoothed CDF it is the rarer side's rows.
        """
        windows = self.windows
        ends = np.searchsorted(self.blocks.edges, [windows.low, windows.mid, windows.high])
        low, below, high = before[points, ends]
        rarer = np.minimum(below, before[points, -1] - below)
        return np.where(windows.raw & (self.mu == 0), rarer, high - low)

    def kernel_weights(self) -> Floats:
        """Return each window's kernel in powers of ``t``; shape (windows, blocks, powers)."""
        out = np.zeros((len(self.centre), len(self.blocks), len(self._kernel)))
        out[self._window, self._block] = self._kernel.T
        return out
