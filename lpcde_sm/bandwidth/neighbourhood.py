"""The rows near a conditioning point, in standard units, which selectors work from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, ndtri

from lpcde_sm._sorting import subsample
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.response.rounding import unheap
from lpcde_sm.response.support import inlier_range
from lpcde_sm.sample.clustering import Clustering
from lpcde_sm.smoothing.profile import Profile

#: Selection looks at no more rows than this; variances are scaled to the whole sample.
_MAX_ROWS = 60_000
#: A neighbourhood is not narrowed below this many rows per covariate, plus one such share.
_MIN_ROWS = 60
#: Unless y is plainly rough in it: then a noisy pilot is better than a wrong one.
_FEWEST_ROWS = 11
#: Nudges comparisons so that values on a regular lattice fall the same way in any units.
NUDGE = 1e-6
#: Rows enough to place a quantile, or to test a trend, for a selector's purposes.
ROWS = 4000
#: Tail shares for a robust standard deviation: quartiles, or wider where those are tied.
_TAILS = (0.25, 0.1, 0.02)
#: A gap in y is closed to this many times the shortest range that holds this share of the rows.
_GAP, _CROWD = 4, 0.2
#: The bulk of x reaches this many times as far as this share of the rows: all of a normal's.
_BULK, _BULK_SHARE = 2.5, 0.9
#: At this many times the data's extent, a kernel is all but flat.
_FLAT = 3.0
#: By the number of covariates, boxes along each and the most rows: at most about 1,500 hold any.
_BOXES = {
    0: (1, _MAX_ROWS),
    1: (48, _MAX_ROWS),
    2: (22, _MAX_ROWS),
    3: (9, _MAX_ROWS),
    4: (8, 2500),
}
_FEWEST_BOXES = (6, 1500)
#: A neighbourhood shrinks by the first factor at a time; short of the second it has not shrunk.
_SHRINK, _HARDLY = 0.65, 0.85
#: A cubic is tested against this degree, at a level that repeated tests seldom reach by chance.
_HIGH_DEGREE, _LEVEL = 9, 3e-3
#: In a small neighbourhood the degree is lower, so that each term has this many rows.
_ROWS_PER_DEGREE = 4
#: It is tested on this many polynomials of y's rank besides: for its scale, skew and tails.
_SHAPES = 4


def spread(ordered: Floats) -> float:
    """Return a robust standard deviation of sorted values; positive unless all are equal."""
    last = len(ordered) - 1
    for tail in _TAILS:
        k = int(tail * last)
        if ordered[last - k] > ordered[k]:
            return float(ordered[last - k] - ordered[k]) / (-2 * ndtri(tail))
    return float(ordered[-1] - ordered[0]) / 4


def _close_gaps(y: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """Move groups of sorted responses that lie far apart together, and the grid with them.

    No window should cross such a gap, and a pilot would spend its detail on it.
    """
    k = max(int(_CROWD * len(y)), _FEWEST_ROWS)
    trim = int(_TAILS[-1] * len(y))
    most = _GAP * (y[k:] - y[:-k]).min() if k < len(y) else 0.0
    wide = trim + np.flatnonzero(np.diff(y[trim : len(y) - trim]) > most)
    if not most or not wide.size:
        return y, grid
    excess = y[wide + 1] - y[wide] - most
    knots = np.ravel([y[wide], y[wide + 1]], "F")
    shifts = np.repeat(np.append(0, np.cumsum(excess)), 2)[1:-1]
    return y - np.interp(y, knots, shifts), grid - np.interp(grid, knots, shifts)


def _sum_by(index: Ints, values: Floats, size: int = 0) -> Floats:
    return np.asarray(np.bincount(index, values, size), dtype=float)


@dataclass(frozen=True, eq=False)
class Standardised:
    """A problem's rows, thinned, with x centred at the conditioning point.

    Attributes
    ----------
    y, weights : ndarray, shape (n,)
        `y` is sorted.
    x : ndarray, shape (d, n)
    grid : ndarray
    y_centre, y_unit : float
    x_unit : ndarray
        One standard unit, in the data's own units.
    share : float
        These rows' share of all the problem's observations.
    clusters : Clustering or None
    """

    y: Floats
    x: Floats
    weights: Floats
    grid: Floats
    y_centre: float
    y_unit: float
    x_unit: Floats
    share: float
    clusters: Clustering | None

    @classmethod
    def of(cls, problem: BandwidthProblem) -> "Standardised":
        """Thin and standardise a problem's rows, leaving out wild responses."""
        start, stop, _ = inlier_range(problem.y)
        y, x, weights = (
            subsample(values[..., start:stop], _MAX_ROWS)
            for values in (problem.y, problem.x.T, problem.weights)
        )
        y, grid = _close_gaps(y, problem.grid)
        centre = y[len(y) // 2]
        y_unit = spread(y) or 1.0
        x_unit = np.array([spread(np.sort(subsample(column, ROWS))) or 1.0 for column in x])
        y = unheap((y - centre) / y_unit)
        rising = np.argsort(y, kind="stable")
        cell = problem._cell
        share = len(y) / (stop - start)
        if cell and cell.counts is not None and cell.weights is not None:
            share *= float(cell.each(cell.weights) @ cell.weights / (cell.weights @ cell.weights))
        clusters = problem._clusters and problem._clusters_of(
            subsample(np.arange(start, stop), _MAX_ROWS)[rising]
        )
        return cls(
            y=y[rising],
            x=(x[:, rising] - problem.at[:, None]) / x_unit[:, None],
            weights=weights[rising],
            grid=(grid - centre) / y_unit,
            y_centre=centre,
            y_unit=y_unit,
            x_unit=x_unit,
            share=share,
            clusters=clusters,
        )

    def in_own_units(self, choice: Choice) -> Choice:
        """Take bandwidths from standard units to the data's."""
        (least, growth, centre), unit = choice.profile, self.y_unit
        profile = Profile(least * unit, growth, self.y_centre + centre * unit if growth else 0.0)
        return Choice(choice.y * unit, choice.x * self.x_unit, choice.note, profile)

    @cached_property
    def extent(self) -> Floats:
        """Each covariate's greatest distance from the conditioning point."""
        return np.maximum(np.abs(self.x).max(axis=1), NUDGE)

    def around(self, half_width: Floats, rows_each: int = _MIN_ROWS) -> "Neighbourhood":
        """Return the rows in a box, widened if it holds too few."""
        distance = (np.abs(self.x) / half_width[:, None]).max(axis=0, initial=0.0)
        need = min(rows_each * (len(self.x) + 1), len(distance))
        factor = max(1.0, np.partition(distance, need - 1)[need - 1])
        rows = np.flatnonzero(distance <= factor * (1 + NUDGE))
        return Neighbourhood(self, np.minimum(half_width * factor, self.extent), rows)

    def bulk(self) -> "Neighbourhood":
        """Return all rows but those far out in a covariate's long tail."""
        distance = np.sort(np.abs(subsample(self.x, ROWS)), axis=1)
        most = _BULK * distance[:, int(_BULK_SHARE * (distance.shape[1] - 1))]
        return self.around(np.where(most > 0, np.minimum(most, self.extent), self.extent))


@dataclass(frozen=True, eq=False)
class BinnedRows:
    """A neighbourhood's rows, pooled into small boxes in x.

    Attributes
    ----------
    x : ndarray, shape (d, boxes)
        The mean of each box that holds rows.
    count, weight, weight2 : ndarray, shape (boxes,)
        Its number of rows, and the sums of their weights and squared weights.
    y, row_weight, box : ndarray
        The rows themselves.
    share : float
        The share of the problem's rows in this neighbourhood that they are.
    clusters : Clustering or None
    """

    x: Floats
    count: Ints
    weight: Floats
    weight2: Floats
    y: Floats
    row_weight: Floats
    box: Ints
    share: float
    clusters: Clustering | None

    def table(self, edges: Floats, weights: Floats) -> Floats:
        """Sum one value per row by box and by bin of y, leaving out rows beyond the bins."""
        n_bins = len(edges) + 1
        index = self.box * n_bins + np.searchsorted(edges, self.y)
        return _sum_by(index, weights, len(self.count) * n_bins).reshape(-1, n_bins)[:, 1:-1]


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The rows in a box around the conditioning point; `rough` if a wider one was too uneven."""

    sample: Standardised
    half_width: Floats
    rows: Ints
    rough: bool = False

    @cached_property
    def y(self) -> Floats:
        """The sorted responses."""
        return self.sample.y[self.rows]

    @property
    def cramped(self) -> bool:
        """Whether roughness left fewer rows than a pilot needs."""
        return self.rough and len(self.rows) < _MIN_ROWS * (len(self.half_width) + 1)

    @property
    def widest(self) -> Floats:
        """The largest bandwidths that these rows can speak for."""
        whole = self.half_width >= self.sample.extent * (1 - NUDGE)
        return self.half_width * np.where(whole, _FLAT, 1.0)

    @cached_property
    def binned(self) -> BinnedRows:
        """The rows pooled into at most about 1,500 boxes."""
        d = len(self.half_width)
        per_axis, limit = _BOXES.get(d, _FEWEST_BOXES)
        rows = subsample(self.rows, limit)
        x = self.sample.x[:, rows]
        weights = self.sample.weights[rows]
        index = np.zeros(len(rows), dtype=np.int64)
        for column in x:
            position = (column - column.min()) / (np.ptp(column) or 1.0)
            index = index * per_axis + (position * (per_axis - 2 * NUDGE) + NUDGE).astype(np.int64)
        if d not in _BOXES:
            box = np.unique(index, return_inverse=True)[1]
        else:
            box = (np.cumsum(np.bincount(index) > 0) - 1)[index]
        weight = _sum_by(box, weights)
        means = [_sum_by(box, weights * column) / weight for column in x]
        return BinnedRows(
            x=np.array(means).reshape(d, len(weight)),
            count=np.bincount(box),
            weight=weight,
            weight2=_sum_by(box, weights**2),
            y=self.sample.y[rows],
            row_weight=weights,
            box=box,
            share=self.sample.share * len(rows) / len(self.rows),
            clusters=self.sample.clusters and self.sample.clusters.of(rows),
        )

    def narrowed(self, half_width: Floats, rows_each: int = _MIN_ROWS) -> "Neighbourhood | None":
        """Return a smaller neighbourhood, or None if it could hardly be smaller."""
        smaller = self.sample.around(np.minimum(half_width, self.half_width), rows_each)
        smaller = replace(smaller, rough=self.rough)
        return smaller if (smaller.half_width < _HARDLY * self.half_width).any() else None


def _inflation(clusters: Clustering, basis: Floats, low: Bools, outcomes: Floats, d: int) -> Floats:
    """Return the design effect on each covariate's terms past the `low` ones; (d, outcomes)."""
    both = np.hstack([basis[:, ~low], outcomes - outcomes.mean(axis=0)])
    both -= basis[:, low] @ np.linalg.lstsq(basis[:, low], both, rcond=None)[0]
    terms, residuals = np.split(both.T, [np.count_nonzero(~low)])
    found = np.array([clusters.inflation(terms * residual) for residual in residuals])
    return found.reshape(len(residuals), d, -1).mean(axis=2).T


def _too_uneven(near: Neighbourhood) -> Bools:
    """Mark the covariates along which y moves too unevenly for a cubic model."""
    rows = subsample(near.rows, ROWS)
    x = near.sample.x[:, rows]
    n, d, low = len(rows), len(x), 3
    high = min(_HIGH_DEGREE, n // (_ROWS_PER_DEGREE * d))
    if high <= low:
        return np.zeros(d, dtype=bool)
    ranks = (np.arange(n) + 0.5) / n
    normal = ndtri(ranks)
    start = x.min(axis=1, keepdims=True)
    scaled = 2 * (x - start) / np.maximum(x.max(axis=1, keepdims=True) - start, NUDGE) - 1
    basis = np.polynomial.legendre.legvander(scaled, high)[..., 1:].transpose(1, 0, 2)
    basis = (basis - basis.mean(axis=0)).reshape(n, -1)
    outcomes = np.column_stack(
        [normal, np.polynomial.legendre.legvander(2 * ranks - 1, _SHAPES)[:, 2:]]
    )
    gram = basis.T @ basis + NUDGE * n * np.eye(d * high)
    moment = basis.T @ outcomes
    covariate, degree = np.divmod(np.arange(d * high), high)

    def residual(kept: np.ndarray) -> Floats:
        explained = moment[kept] * np.linalg.solve(gram[kept][:, kept], moment[kept])
        return (outcomes**2).sum(axis=0) - explained.sum(axis=0)

    full = residual(degree >= 0)
    free = n - d * high - 1
    rough = np.array([residual((covariate != k) | (degree < low)) for k in range(d)])
    statistic = np.maximum(rough - full, 0) / (high - low) / (full / free)
    if near.sample.clusters and (fdtrc(high - low, free, statistic) < _LEVEL).any():
        statistic /= _inflation(near.sample.clusters.of(rows), basis, degree < low, outcomes, d)
    return (fdtrc(high - low, free, statistic) < _LEVEL).any(axis=1)


def homogeneous(sample: Standardised) -> Neighbourhood:
    """Return the widest neighbourhood that one smooth model can describe."""
    near = sample.bulk()
    while len(sample.x):
        uneven = _too_uneven(near)
        smaller = near.narrowed(near.half_width * np.where(uneven, _SHRINK, 1.0), _FEWEST_ROWS)
        if smaller is None or not uneven.any():
            break
        near = replace(smaller, rough=True)
    return near
