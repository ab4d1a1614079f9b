"""A lattice in x, fixed by the sample, between whose nodes many rows' results are interpolated."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import PROBE, has_at_most, subsample

#: Nodes to a bandwidth. An estimate's noise then strays from a cubic through four by under a
#: fiftieth of its standard error, along each covariate.
_PER_BANDWIDTH, _POINTS = 8, 4
#: Further nodes across a range, along which bandwidths change; by the number of covariates.
_PER_RANGE = {1: 100, 2: 30}
#: The bandwidths are looked up at this many quantiles, and as many evenly spaced values.
_LOOKED_UP = 100
#: A covariate with up to this many times as many values as nodes has its values for nodes.
_OWN_VALUES = 4
#: With more nodes than this along a covariate, its windows are narrow and need no lattice.
_MOST = 20_000
#: Nodes are too rough if a parabola through three parts from the cubic by this many errors.
_ROUGH = 0.05


def _lagrange(knots: Floats, x: Floats) -> Floats:
    """Return the weights of a polynomial through knots (points, m), at each `x` (m,)."""
    weights = np.ones_like(knots)
    for j, k in permutations(range(len(knots)), 2):
        weights[j] *= (x - knots[k]) / (knots[j] - knots[k])
    return weights


@dataclass(frozen=True)
class Lattice:
    """The `knots` along each covariate, and whether it is `smooth` enough to interpolate along."""

    knots: list[Floats]
    smooth: list[bool]

    @classmethod
    def over(cls, cell: Cell, own: Floats, bandwidths: Callable[[Floats], Floats]) -> "Lattice":
        """Return a cell's lattice, through the points `own`; `bandwidths` gives those in x."""
        knots, smooth, probe = [], [], subsample(cell.x, PROBE)
        for k, (low, high) in enumerate(cell.x_range.T):
            shares = np.linspace(0, 1, _LOOKED_UP)
            places = np.union1d(
                low + shares * (high - low), np.quantile(probe[k], shares).clip(low, high)
            )
            points = np.tile(np.median(probe, axis=1), (len(places), 1))
            points[:, k] = places
            h = bandwidths(points)[:, k]
            steps = (
                np.append(0, np.cumsum(np.diff(places) / np.minimum(h[1:], h[:-1])))
                * _PER_BANDWIDTH
            )
            # However wide the windows, a quantile may bend.
            steps += (places - low) / (high - low or 1.0) * _PER_RANGE.get(len(cell.x), 0)
            count = int(min(steps[-1], _MOST)) + _POINTS
            smooth.append(count < _MOST and not has_at_most(cell.x[k], _OWN_VALUES * count))
            even = np.interp(np.linspace(0, steps[-1], count), steps, places)
            # Every other knot may give way to a fitted point, so that no two come close.
            inner = own[(own[:, k] > even[1]) & (own[:, k] < even[-2]), k]
            for value in inner:
                nearest = int(np.argmin(np.abs(even - value)))
                even[nearest] = (
                    even[nearest]
                    if np.isin(even[nearest - 1 : nearest + 2], inner).any()
                    else value
                )
            knots.append(even if smooth[-1] else np.union1d(cell.x[k], own[:, k]))
        return cls(knots, smooth)

    def interpolate(self, x: Floats, evaluate: Callable[[Floats], Floats]) -> Floats:
        """Return the values that `evaluate` gives at points `x` (m, d), from the nodes around them.

        It gives each node a row of values and a row of their standard errors. A value is NaN
        outside the lattice, and where its nodes are too rough for their errors, as when a quantile
        leaps across a gap or leaves a mass point.
        """
        inside, ends, shares = np.ones(len(x), dtype=bool), [], []
        for column, knots, smooth in zip(x.T, self.knots, self.smooth, strict=True):
            low = (np.searchsorted(knots, column, "right") - 1).clip(0)
            on_knot = column == knots[low]
            inside &= on_knot | (smooth & (column > knots[0]) & (column < knots[-1]))
            if not smooth:
                ends.append(low[None])
                shares.append(np.ones((1, 2, len(x))))
                continue
            stencil = (low - 1).clip(0, len(knots) - _POINTS) + np.arange(_POINTS)[:, None]
            ends.append(np.where(on_knot, low, stencil))
            lower = np.pad(_lagrange(knots[stencil[:-1]], column), [(0, 1), (0, 0)])
            shares.append(np.stack([_lagrange(knots[stencil], column), lower], axis=1))
        sizes = [len(knots) for knots in self.knots]
        corners = np.array([np.ravel_multi_index(each, sizes) for each in product(*ends)])[
            :, inside
        ]
        weights = np.array([np.prod(each, axis=0) for each in product(*shares)])[..., inside]
        used, which = np.unique(corners, return_inverse=True)
        places = zip(self.knots, np.unravel_index(used, sizes), strict=True)
        table = evaluate(np.column_stack([knots[k] for knots, k in places]))
        which = which.reshape(corners.shape)
        values, least = table[:, 0][which], table[:, 1][which].min(axis=0)
        steps = values - values[0]
        cubic, parabola = np.einsum("cwm,cmk->wmk", weights, steps)
        torn = (np.abs(cubic - parabola) > _ROUGH * least) | ((least == 0) & steps.any(axis=0))
        out = np.full((len(x), table.shape[2]), np.nan)
        out[inside] = np.where(torn, np.nan, values[0] + cubic)
        return out
