"""Step 2: the local polynomial in y, solved from block moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hilbert

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.choosing import ramp
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.basis import invert, monomials
from lpcde_sm.smoothing.blocks import Blocks, Chunk
from lpcde_sm.smoothing.even_design import EvenDesign, derivative_of_powers
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import locate, stretches

#: A window with a smaller mean kernel weight has rows on its very edge alone.
_LEAST_KERNEL = 1e-8
#: A window is thin with fewer rows than this; if it amplifies noise this many times more than an
#: even design at a boundary; or if its point lies this many half-widths from its rows' middle.
_MIN_ROWS, _MAX_AMPLIFICATION, _MOST_REACH = 10, 8, 1.25
#: Under a built-in rule, an even design takes over as the rows' own amplifies noise between these
#: many times more than it does, or as the rows fall between these counts.
_UNEVEN, _FEW_ROWS = (2.0, 5.0), (30, _MIN_ROWS)

#: Takes a chunk to those of its rows that lie in the window in x.
Inside = Callable[[Chunk], Ints]


def _multiply(left: Floats, right: Floats) -> Floats:
    """Multiply polynomials whose coefficients run along the first axis."""
    out = np.zeros((len(left) + len(right) - 1, left.shape[1]))
    for k, coefficient in enumerate(right):
        out[k : k + len(left)] += left * coefficient
    return out


@dataclass(frozen=True)
class ResponseFit:
    """Step 2 at one polynomial order.

    Attributes
    ----------
    inverse : ndarray, shape (windows, p + 1, p + 1)
        Of the Gram matrices.
    polynomial : ndarray, shape (windows, p + 1)
        Equation (2)'s a_j is K_j times this polynomial at ``v_j``, less any share that stands in.
    ok : ndarray of bool, shape (windows,)
        False where a window is too thin to have an estimate.
    pseudo_outcome : ndarray, shape (windows, blocks, features + 1)
        A's coefficients on `ResponseStep.features`, and last on a constant.
    """

    inverse: Floats
    polynomial: Floats
    ok: Bools
    pseudo_outcome: Floats


class ResponseStep:
    """The fits in y of every window, at each of some `orders`: equation (2) of docs/method.md.

    Each window's basis P is powers of ``v``, the response mapped to [-1, 1] over the rows that
    the window holds, which stays well conditioned at a boundary and for a huge bandwidth. A chunk
    has about `size` rows, and the local design keeps to those `inside` the window in x.

    Attributes
    ----------
    gram : ndarray, shape (windows, order + 1, order + 1)
        The sums of K P P'.
    fits : tuple of ResponseFit
    """

    def __init__(
        self,
        cell: Cell,
        smoother: Smoother,
        grid: Floats,
        hy: Floats,
        orders: Sequence[int],
        size: int,
        inside: Inside | None = None,
    ) -> None:
        self.kernel, self.mu = smoother.kernel_function, smoother.mu
        self.windows = locate(cell, grid, hy, smoother.mu)
        self.blocks = Blocks(cell, self.windows, smoother, size)
        self._inside = None if smoother.shares_step_2 else inside
        #: A step-2 weight is a polynomial in ``t`` with this many coefficients.
        self._n_running = max(orders) + self.kernel.degree + 1
        self._sum_up(max(orders))
        solved = [self._solve(p) for p in orders]
        self._stand_in = smoother.stand_in
        shares = [self._share_standing_in(a, ok) for _, a, ok in solved]
        #: What stands in has an A that is a polynomial in ``t`` itself, of this degree.
        self._n_powers = self._n_running if np.any(shares) else 0
        self.n_features = self._n_running + self._n_powers
        self.fits = tuple(self._fit(*own, share) for own, share in zip(solved, shares, strict=True))

    def powers(self, chunk: Chunk, degree: int) -> Floats:
        """Return the rows' weights in step 2 times each power of ``t``; (degree + 1, rows)."""
        return self.blocks.powers(chunk, degree, self._inside(chunk) if self._inside else None)

    def features(self, chunk: Chunk) -> Callable[[Ints], Floats]:
        """Return what takes a chunk's rows to the features that their A is linear in.

        The running sums come first, and then, if anything stands in, the powers of ``t`` from one.
        """
        running = self.blocks.running(chunk, self.powers(chunk, self._n_running - 1))
        if not self._n_powers:
            return running.at
        own = monomials(self.blocks.position(chunk)[None], self._n_powers)[1:]
        return lambda rows: np.concatenate([running.at(rows), own.take(rows, axis=1)])

    def _sum_up(self, order: int) -> None:
        """Sum the powers of ``t`` over each block, and from those find the Gram matrices."""
        windows, blocks, kernel = self.windows, self.blocks, self.kernel
        moments = np.zeros((self._n_running + order, len(blocks)))
        for chunk in blocks.chunks:
            powers = self.powers(chunk, len(moments) - 1)
            moments[:, chunk.blocks] = np.add.reduceat(powers, chunk.edges[:-1], axis=1)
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
        self._moments = moments[:, block]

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
        return derivative_of_powers(v, self.half_width, self.mu, p)

    def _solve(self, p: int) -> tuple[Floats, Floats, Bools]:
        """Return the `inverse`, `polynomial` and `ok` of a `ResponseFit` over the rows alone."""
        inverse, ok = invert(self.gram[:, : p + 1, : p + 1])
        weight = np.bincount(self._window, self._moments[0], len(ok))
        ok &= self.gram[:, 0, 0] > _LEAST_KERNEL * weight
        inverse *= (ok & ~self.windows.raw)[:, None, None]
        return inverse, np.einsum("gij,gj->gi", inverse, self.target(p)), ok | self.windows.raw

    def _even(self, p: int) -> EvenDesign:
        """Return the fits of order `p` over evenly spread responses."""
        windows = self.windows
        stretch = stretches(self.blocks.cell, windows.grid)
        return EvenDesign(windows.grid, windows.bandwidth, stretch, self.kernel, self.mu, p)

    def _share_standing_in(self, polynomial: Floats, ok: Bools) -> Floats:
        """Return the share of each window's estimate that does not come from its rows' own fit."""
        windows, support = self.windows, self.blocks.cell.support
        if (
            self._stand_in == "never"
            or windows.raw.all()
            or (self._stand_in == "kernel" and self.mu > 1)
        ):
            return np.zeros(len(ok))
        p = polynomial.shape[1] - 1
        noise = self.gram[:, 0, 0] * (polynomial * self.target(p)).sum(axis=1)
        rows = windows.high - windows.low
        if self._stand_in == "even":
            ratio = noise / (self._even(p).noise + 1e-300)
            share = np.maximum(ramp(ratio, *_UNEVEN), ramp(1.0 * rows, *_FEW_ROWS))
        else:
            # A flat design on [0, 1] has Hilbert's matrix as its Gram matrix.
            at_boundary = np.linalg.inv(hilbert(p + 1))[self.mu, self.mu]
            h = np.minimum(windows.bandwidth, support.width)
            unstable = noise * h ** (2 * self.mu) > _MAX_AMPLIFICATION * at_boundary
            extrapolated = np.abs(windows.grid - self.centre) > _MOST_REACH * self.half_width
            share = 1.0 * (unstable | extrapolated | (rows < _MIN_ROWS))
        return np.where(ok, share, 1.0) * ~windows.raw

    def _even_outcome(self, p: int, used: Bools) -> Floats:
        """Write an even design's A as `pseudo_outcome` does, in the windows that are `used`."""
        out = self.pseudo_outcome(np.zeros((len(used), p + 1)), float(self.mu == 0))
        pairs = used[self._window]
        window, block = self._window[pairs], self._block[pairs]
        if not window.size:
            return out
        # Within a block A is a polynomial, which its values at as many places fix.
        t = np.polynomial.chebyshev.chebpts1(self._n_powers + 1)
        y = self.blocks.centre[block] + np.outer(t, self.blocks.half_width[block])
        design = self._even(p)
        values = np.array([design.pseudo_outcome(window, own) for own in y])
        coefficients = np.linalg.solve(np.vander(t, increasing=True), values)
        constant, *powers = coefficients
        out[window, block, self._n_running :] = np.transpose([*powers, constant])
        return out

    def _kernel_outcome(self) -> Floats:
        """Write a plain kernel's A, or the unsmoothed CDF's, as `pseudo_outcome` does."""
        windows = self.windows
        out = np.zeros((len(windows.grid), len(self.blocks), self.n_features + 1))
        if self.mu == 0:
            out[..., -1] = self._step_function(np.arange(len(out)))
            return out
        edges = np.array(self.blocks.cell.support.edges)[:, None]
        inside = self.kernel.mass(*(edges - windows.grid) / windows.bandwidth)
        # At a boundary half of the kernel is inside; less would be extrapolation.
        height = self.kernel.height / windows.bandwidth / np.maximum(inside, 0.5)
        constant, *powers = self._kernel * height[self._window]
        out[self._window, self._block, -1] = constant
        for k, coefficient in enumerate(powers, self._n_running):
            out[self._window, self._block, k] = coefficient
        return out

    def _fit(self, inverse: Floats, polynomial: Floats, ok: Bools, share: Floats) -> ResponseFit:
        """Blend the fit over the rows with this `share` of what stands in for it."""
        outcome = self._estimator(polynomial)
        if share.any():
            even = self._stand_in == "even"
            other = (
                self._even_outcome(polynomial.shape[1] - 1, share > 0)
                if even
                else self._kernel_outcome()
            )
            outcome += share[:, None, None] * (other - outcome)
        return ResponseFit(inverse, polynomial * (1 - share[:, None]), ok | (share == 1), outcome)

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
            Coefficients on the `features`, and last on a constant.
        """
        weights = polynomial[self._window, -1][None]
        for k in range(polynomial.shape[1] - 2, -1, -1):
            weights = _multiply(weights, self._v)
            weights[0] += polynomial[self._window, k]
        weights = _multiply(weights, self._kernel)
        out = np.zeros((len(polynomial), len(self.blocks), self.n_features + 1))
        out[self._window, self._block, : len(weights)] = -weights.T
        sums = np.zeros(out.shape[:2])
        sums[self._window, self._block] = (weights * self._moments[: len(weights)]).sum(axis=0)
        below = np.arange(len(self.blocks)) < self._first[:, None]
        out[..., -1] = np.where(below, total, np.cumsum(sums[:, ::-1], axis=1)[:, ::-1])
        return out

    def _estimator(self, polynomial: Floats) -> Floats:
        """Like `pseudo_outcome`, for the estimate itself, which is unsmoothed where raw."""
        out = self.pseudo_outcome(polynomial, float(self.mu == 0))
        windows = self.windows
        raw = np.flatnonzero(windows.raw & (~windows.void | (self.mu == 0)))
        starts = self.blocks.edges[:-1]
        if self.mu == 0:
            out[raw, :, -1] = self._step_function(raw)
        else:  # A discrete value's probability, per step.
            on_value = (starts >= windows.low[raw, None]) & (starts < windows.high[raw, None])
            out[raw, :, -1] = on_value / windows.bandwidth[raw, None]
        return out

    def _step_function(self, which: Ints) -> Bools:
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
