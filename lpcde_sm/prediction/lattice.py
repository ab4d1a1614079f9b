"""A lattice in x, fixed by the fit, between whose vertices new rows are interpolated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.sorting import PROBE, normal_scores, subsample
from lpcde_sm.data.cells import Cell

#: Knots are as few bandwidths apart as the limit on vertices allows. At the last of these
#: spacings, neighbouring windows still overlap.
_SPACINGS = np.geomspace(0.2, 1.9, 11)
#: Where covariates are correlated, a bandwidth counts as at most this many of the spreads that one
#: has given the others. The corners of a wider box would lie far from the data.
_SPREADS = 1.2
#: A covariate's bandwidth is looked up at this many of its quantiles.
_LOOKED_UP = 60
#: Knots are chosen, and vertices counted, on at most this many rows.
_ROWS = 20_000

#: Takes points (m, d) to their bandwidths in x.
BandwidthsAt = Callable[[Floats], Floats]


def _free_spreads(x: Floats) -> Floats:
    """Return the spread of each covariate's normal scores, given those of the others."""
    covariance = np.atleast_2d(np.cov([normal_scores(column) for column in x], bias=True))
    # The ridge bounds the number of knots where one covariate is a function of another.
    return np.diag(np.linalg.inv(covariance + 0.01 * np.eye(len(x)))) ** -0.5


@dataclass(frozen=True)
class _Axis:
    """A covariate's distinct `values`, their `counts`, and their `distances` in bandwidths."""

    values: Floats
    counts: Ints
    distances: Floats

    @classmethod
    def of(cls, cell: Cell, k: int, bandwidths: BandwidthsAt, spread: float) -> "_Axis":
        """Measure along covariate `k`, with the others at their medians."""
        column = np.sort(cell.x[k])
        low, high = cell.x_range[:, k]
        column = column[(column >= low) & (column <= high)]
        scores = np.linspace(-1, 1, _LOOKED_UP) * np.sqrt(2 * np.log(len(column)))
        quantiles = column[(ndtr(scores) * len(column)).astype(int)]
        places, first = np.unique(quantiles, return_index=True)

        points = np.tile(np.median(subsample(cell.x, PROBE), axis=1), (len(places), 1))
        points[:, k] = places
        h = bandwidths(points)[:, k]
        in_bandwidths = np.diff(places) / np.minimum(h[1:], h[:-1])
        # Scores crowd at a bound, and values spread out in a long tail: neither needs knots.
        in_deviations = np.minimum(np.diff(scores[first]), np.diff(places) / (column.std() or 1.0))
        steps = np.maximum(in_bandwidths, in_deviations / (_SPREADS * spread))

        values, counts = np.unique(
            np.append(subsample(column, _ROWS), [low, high]), return_counts=True
        )
        return cls(values, counts, np.interp(values, places, np.append(0, np.cumsum(steps))))

    def knots(self, spacing: float) -> Floats:
        """Return the two ends, and the commonest value near each multiple of `spacing`."""
        steps = self.distances / spacing
        multiple = np.round(steps)
        best_first = np.lexsort([np.abs(steps - multiple), -self.counts, multiple])
        chosen = best_first[np.unique(multiple[best_first], return_index=True)[1]]
        return self.values[np.union1d(chosen[1:-1], [0, len(steps) - 1])]


@dataclass(frozen=True)
class Box:
    """Some `rows`, the `vertices` (k, d) around them, and their `weights` (rows, k) on those."""

    rows: Ints
    vertices: Floats
    weights: Floats


@dataclass(frozen=True)
class Lattice:
    """All combinations of some `knots` along each covariate."""

    knots: list[Floats]

    @classmethod
    def over(cls, cell: Cell, own: Floats, bandwidths: BandwidthsAt, most: float) -> "Lattice":
        """Return a lattice through the points `own`, of which a cell's rows use `most` vertices."""
        spreads = _free_spreads(subsample(cell.x, PROBE))
        axes = [_Axis.of(cell, k, bandwidths, spread) for k, spread in enumerate(spreads)]
        x = subsample(cell.x, _ROWS).T
        for spacing in _SPACINGS:
            knots = [np.union1d(axis.knots(spacing), own[:, k]) for k, axis in enumerate(axes)]
            if cls(knots).count(x) <= most:
                break
        return cls(knots)

    def _sides(self, x: Floats) -> Ints:
        """Return the knots at or below, and at or above, each point (m, d); shape (d, 2, m)."""
        sides = np.zeros((len(self.knots), 2, len(x)), dtype=int)
        for side, knots, column in zip(sides, self.knots, x.T, strict=True):
            side[:] = np.searchsorted(knots, column, "right") - 1, np.searchsorted(knots, column)
        return sides

    def count(self, x: Floats) -> int:
        """Count the vertices that these points need."""
        shape = [len(knots) for knots in self.knots]
        corners = product(*self._sides(x[self.holds(x)]))
        return len(np.unique([np.ravel_multi_index(corner, shape) for corner in corners]))

    def snapped(self, x: Floats) -> Floats:
        """Move the points (m, d) that only rounding error puts outside it onto its edge."""
        low, high = (np.array([knots[end] for knots in self.knots]) for end in (0, -1))
        inside = x.clip(low, high)
        return np.where(np.abs(x - inside) <= 1e-9 * (high - low), inside, x)

    def holds(self, x: Floats) -> Bools:
        """Mark the points (m, d) that lie within it."""
        low, high = ([knots[end] for knots in self.knots] for end in (0, -1))
        return np.logical_and.reduce((x >= low) & (x <= high), axis=1)

    def boxes(self, x: Floats, rows: Ints) -> Iterator[Box]:
        """Group those `rows` of `x` by the vertices around them, with multilinear weights."""
        sides = self._sides(x[rows])
        places = sides.sum(axis=1)
        rising = np.lexsort(places)
        starts = np.flatnonzero(np.diff(places[:, rising], axis=1).any(axis=0)) + 1
        for members in np.split(rising, starts) if len(rows) else ():
            own = rows[members]
            edges = []
            weights = np.ones((len(members), 1))
            for k, (below, above) in enumerate(sides[:, :, members[0]].tolist()):
                edges.append(self.knots[k][below : above + 1])
                if above > below:
                    share = (x[own, k, None] - edges[k][0]) / (edges[k][1] - edges[k][0])
                    weights = np.stack([weights * (1 - share), weights * share], axis=2)
                    weights = weights.reshape(len(own), -1)
            yield Box(own, np.array(list(product(*edges))), weights)
