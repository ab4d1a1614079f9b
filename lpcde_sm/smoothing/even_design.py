"""Step 2 over evenly spread responses, for windows whose own rows are few or lopsided.

The papers fit the polynomial in y at the rows' own responses. Where those lie to one side of the
point, it is extrapolated, and gives a notch or a spike. The same fit over the whole window, with
the sums of equation (2) as integrals, has the same order of bias and is not extrapolated.
"""

from math import perm

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.smoothing.basis import invert
from lpcde_sm.smoothing.kernels import Kernel

_ROOTS, _SHARES = np.polynomial.legendre.leggauss(12)  # Exact for the highest order allowed.


def derivative_of_powers(v: Floats, half_width: Floats, mu: int, p: int) -> Floats:
    """Return e, the `mu`-th derivative in y of each power of `v`; shape (windows, p + 1)."""
    columns = [perm(k, mu) * v ** max(k - mu, 0) for k in range(p + 1)]
    return np.array(columns).T / half_width[:, None] ** mu


class EvenDesign:
    """The fits of order `p` in some windows, each cut to its `stretch`, of shape (2, windows).

    Attributes
    ----------
    noise : ndarray, shape (windows,)
        e' S^-1 e, times the sum of K: how much the fit amplifies an error in the CDF.
    """

    def __init__(
        self, grid: Floats, hy: Floats, stretch: Floats, kernel: Kernel, mu: int, p: int
    ) -> None:
        self.grid, self.hy, self.kernel, self.p = grid, hy, kernel, p
        self.low = stretch[0].clip(grid - hy, grid)
        self.high = stretch[1].clip(grid, grid + hy)
        self.half_width = np.where(self.high > self.low, (self.high - self.low) / 2, hy)
        weights, basis = self._nodes(np.arange(len(grid)), self.low)
        gram = np.einsum("wn,wni,wnj->wij", weights, basis, basis)
        target = derivative_of_powers(
            (grid - self.low) / self.half_width - 1, self.half_width, mu, p
        )
        self.polynomial = np.einsum("wij,wj->wi", invert(gram)[0], target)
        self.noise = gram[:, 0, 0] * (self.polynomial * target).sum(axis=1)

    def _nodes(self, window: Ints, start: Floats) -> tuple[Floats, Floats]:
        """Return K and P at Gauss's nodes, from each `start` to the end of its `window`."""
        grid, low, high = self.grid[window], self.low[window], self.high[window]
        start = start.clip(low, high)
        # A triangular kernel has a corner at the point, so each side gets its own nodes.
        cuts = np.column_stack([start, np.maximum(start, grid), high]) - grid[:, None]
        half = np.diff(cuts)[..., None] / 2
        distance = (cuts[:, :2, None] + half * (1 + _ROOTS)).reshape(len(grid), -1)
        weights = (half * _SHARES).reshape(len(grid), -1)
        weights *= self.kernel.shape(distance / self.hy[window, None])
        v = (distance + (grid - low)[:, None]) / self.half_width[window, None] - 1
        return weights, np.polynomial.polynomial.polyvander(v, self.p)

    def pseudo_outcome(self, window: Ints, y: Floats) -> Floats:
        """Return equation (3)'s A at each response `y`, for its own `window`."""
        weights, basis = self._nodes(window, y)
        return np.einsum("wn,wni,wi->w", weights, basis, self.polynomial[window])
