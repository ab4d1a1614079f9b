"""The rows near a conditioning point, in standard units, which selectors work from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.choosing import ramp
from lpcde_sm._base.sorting import run_starts, subsample
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.response.rounding import places_in_ties, shuffled_in_ties, unheap
from lpcde_sm.data.response.support import inlier_range
from lpcde_sm.smoothing.windows import Profile

#: Selection looks at no more rows than this; variances are scaled to the whole sample.
_MAX_ROWS = 60_000
#: A neighbourhood is not narrowed below this many rows per covariate, plus one such share.
_MIN_ROWS = 60
#: Unless y is plainly rough in it: then a noisy pilot is better than a wrong one.
FEWEST_ROWS = 11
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
#: Rows fade out of a neighbourhood by this many half-widths, so that none enters at a stroke.
_FRINGE = 1.15


def spread(ordered: Floats) -> float:
    """Return a robust standard deviation of sorted values; positive unless all are equal."""
    last = len(ordered) - 1
    for tail in _TAILS:
        below, share = divmod(tail * last, 1)
        k = np.array([int(below), min(int(below) + 1, last)])
        width = (ordered[last - k] - ordered[k]) @ [1 - share, share]
        if ordered[last - k[1]] > ordered[k[1]]:
            return float(width) / (-2 * ndtri(tail))
    return float(ordered[-1] - ordered[0]) / 4


def _close_gaps(y: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """Move groups of sorted responses that lie far apart together, and the grid with them.

    No window should cross such a gap, and a pilot would spend its detail on it.
    """
    k = max(int(_CROWD * len(y)), FEWEST_ROWS)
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
        The rows are sorted by the recorded response, and `y` has its ties spread over their steps.
    ties : ndarray, shape (n,)
        Numbers the recorded values. A row counts as lying evenly on all the `y` of its ties.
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
    ties: Ints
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
        recorded = problem.y if problem._recorded is None else problem._recorded
        y, recorded, x, weights = (
            subsample(values[..., start:stop], _MAX_ROWS)
            for values in (problem.y, recorded, problem.x.T, problem.weights)
        )
        y, grid = _close_gaps(y, problem.grid)
        centre = y[len(y) // 2]
        y_unit = spread(y) or 1.0
        x_unit = np.array([spread(np.sort(column)) or 1.0 for column in x])
        cell = problem._cell
        share = len(y) / (stop - start)
        if cell and cell.counts is not None and cell.weights is not None:
            share *= float(cell.each(cell.weights) @ cell.weights / (cell.weights @ cell.weights))
        rows = subsample(np.arange(start, stop), _MAX_ROWS)
        clusters = problem._clusters_of(rows)
        return cls(
            y=unheap((y - centre) / y_unit),
            ties=np.append(0, np.cumsum(recorded[1:] != recorded[:-1])),
            x=(x - problem.at[:, None]) / x_unit[:, None],
            weights=weights,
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
    def starts(self) -> Ints:
        """Where each run of ties starts, and then the number of rows."""
        return run_starts(self.ties)

    @property
    def tied(self) -> bool:
        """Whether any two rows have the same recorded response."""
        return bool(self.ties[-1] < len(self.y) - 1)

    @cached_property
    def sorted_y(self) -> Floats:
        """All the responses, rising. A heap's reach past its neighbours'."""
        return np.sort(self.y) if self.tied else self.y

    def responses(self, rows: Ints) -> Floats:
        """Return those of some rising rows, with their own ties spread evenly again."""
        if not self.tied:
            return self.y[rows]
        ties = self.ties[rows]
        first, last = self.starts[ties], self.starts[ties + 1] - 1
        places = first + places_in_ties(run_starts(ties)) * (last + 1 - first) - 0.5
        return np.interp(places.clip(first, last), np.arange(len(self.y)), self.y)

    @cached_property
    def extent(self) -> Floats:
        """Each covariate's greatest distance from the conditioning point."""
        return np.maximum(np.abs(self.x).max(axis=1), NUDGE)

    def around(self, half_width: Floats, rows_each: int = _MIN_ROWS) -> "Neighbourhood":
        """Return the rows in a box, widened if it holds too few."""
        distance = (np.abs(self.x) / half_width[:, None]).max(axis=0, initial=0.0)
        need = min(rows_each * (len(self.x) + 1), len(distance))
        factor = max(1.0, np.partition(distance, need - 1)[need - 1])
        fade = 1 - ramp(distance / factor, 1, _FRINGE)
        rows = np.flatnonzero(fade)
        return Neighbourhood(self, np.minimum(half_width * factor, self.extent), rows, fade[rows])

    def bulk(self) -> "Neighbourhood":
        """Return all rows but those far out in a covariate's long tail."""
        distance = np.abs(self.x)
        most = _BULK * np.quantile(distance, _BULK_SHARE, axis=1) if len(distance) else self.extent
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
    sample : Standardised
    rows, row_weight, fade, box : ndarray
        The rows themselves.
    share : float
        The share of the problem's rows in this neighbourhood that they are.
    clusters : Clustering or None
    """

    x: Floats
    count: Ints
    weight: Floats
    weight2: Floats
    sample: Standardised
    rows: Ints
    row_weight: Floats
    fade: Floats
    box: Ints
    share: float
    clusters: Clustering | None

    @cached_property
    def y(self) -> Floats:
        """One response for each row, with ties dealt out as if at random."""
        shuffled = shuffled_in_ties(self.sample.ties[self.rows])
        return self.sample.responses(self.rows)[np.argsort(shuffled)]

    def table(self, edges: Floats, weights: Floats) -> Floats:
        """Sum one value per row by box and by bin of y, leaving out rows beyond the bins."""
        sample, shape = self.sample, (len(self.count), len(edges) + 1)
        if not sample.tied:
            index = self.box * shape[1] + np.searchsorted(edges, sample.y[self.rows])
            return _sum_by(index, weights, shape[0] * shape[1]).reshape(shape)[:, 1:-1]
        counts = np.diff(sample.starts)
        by_tie = sparse.csr_array(
            (weights, (self.box, sample.ties[self.rows])), (shape[0], len(counts))
        )
        shares = 1 / counts[sample.ties], np.searchsorted(edges, sample.y), sample.starts
        return (by_tie @ sparse.csr_array(shares, (len(counts), shape[1]))).toarray()[:, 1:-1]


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The rows in a box around the point, and in its fringe, where their weights `fade` from one.

    `rough` is the evidence, from 0 to 1, that a wider one was too uneven.
    """

    sample: Standardised
    half_width: Floats
    rows: Ints
    fade: Floats
    rough: float = 0.0

    @cached_property
    def y(self) -> Floats:
        """The sorted responses."""
        return np.sort(self.sample.responses(self.rows), kind="stable")

    @property
    def cramped(self) -> bool:
        """Whether roughness left fewer rows than a pilot needs."""
        return self.rough > 0 and len(self.rows) < _MIN_ROWS * (len(self.half_width) + 1)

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
            sample=self.sample,
            rows=rows,
            row_weight=weights,
            fade=subsample(self.fade, limit),
            box=box,
            share=self.sample.share * len(rows) / len(self.rows),
            clusters=self.sample.clusters and self.sample.clusters.of(rows),
        )
