"""The rows sorted by the response, in cells; and several cells pooled, as a difference needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Bools, Bounds, Floats, Ints, Key
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.sorting import PROBE, sort_rows, subsample
from lpcde_sm.data.kinds import Kind
from lpcde_sm.data.response.support import (
    MARGIN_SPACINGS,
    N_SPACINGS,
    Response,
    Support,
    estimate_support,
    inlier_range,
    natural_bounds,
)
from lpcde_sm.data.response.ties import find_atoms, lattice_step, why_discrete

#: A fit bridges a gap of up to this share of its rows' own range.
_LONGEST_GAP = 0.5


@dataclass(frozen=True, eq=False)
class Cell(Shared):
    """The rows of one combination of factor levels, sorted by the response.

    Attributes
    ----------
    y : ndarray, shape (n,)
    x : ndarray, shape (d, n)
        The continuous covariates.
    weights : ndarray, shape (n,), or None
        Sampling weights, scaled to a mean of one over the whole sample.
    ids : ndarray, shape (n,)
        Each row's position among the model's rows, by which it keeps its cluster.
    tied : bool
        Whether any two responses are equal.
    support : Support
    kinds : tuple of Kind
        What was done to the rows, such as aligning them to a point.
    counts : ndarray, shape (n,), or None
        How many equal rows each stands for, if any is more than one. Its weight is theirs in all.
    """

    y: Floats
    x: Floats
    weights: Floats | None
    ids: Ints
    tied: bool
    support: Support
    kinds: tuple[Kind, ...] = ()
    counts: Floats | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __sizeof__(self) -> int:
        # Dask sends an argument to its workers once only if it knows that it is large.
        return self.y.nbytes + self.x.nbytes

    def each(self, totals: Floats, rows: slice | Ints = slice(None)) -> Floats:
        """Divide rows' totals, along the last axis, among the equal rows that they stand for."""
        return totals if self.counts is None else totals / self.counts[rows]

    @property
    def spanned(self) -> bool:
        """Whether it has a kind whose error only the RBC fit's weights allow for."""
        return not all(kind.n_scored for kind in self.kinds)

    @property
    def n_scored(self) -> int:
        """The number of the model's rows, if those outside the cell have scores too; or else 0."""
        return max((kind.n_scored for kind in self.kinds), default=0)

    @property
    def ridge(self) -> Floats:
        """The penalties on the terms that its kinds add to step 1."""
        return np.concatenate([np.zeros(0), *(kind.ridge for kind in self.kinds)])

    @cached_property
    def unevenness(self) -> float:
        """By how much the weights, of mean one, raise a variance."""
        weights = np.ones(1) if self.weights is None else self.weights
        return float(self.each(weights) @ weights / weights.sum())

    def of(self, rows: Ints) -> "Cell":
        """Return some of the rows, in this sequence and without their kinds."""
        weights, counts = (None if a is None else a[rows] for a in (self.weights, self.counts))
        y = self.y[rows]
        x = self.x.take(rows, axis=1)
        ids = self.ids[rows]
        return Cell(y, x, weights, ids, self.tied, self.support, (), counts)

    def cuts(self, size: int) -> Ints:
        """Split the rows into runs of about `size` that never part equal responses."""
        return np.append(np.unique(np.searchsorted(self.y, self.y[::size])), len(self))

    @cached_property
    def off_atoms(self) -> Bools | slice:
        """The rows not on a mass point; all, if there are none such."""
        rest = ~np.isin(self.y, self.support.atoms) if self.support.atoms else None
        return rest if rest is not None and rest.any() else slice(None)

    @cached_property
    def continuous(self) -> tuple[Floats, Floats, Floats]:
        """The read-only y, x and weights (ones if none) of the rows not on a mass point."""
        rows = self.off_atoms
        y, x = self.y[rows], self.x[:, rows]
        weights = 1.0 if self.weights is None else self.weights[rows]
        # Broadcasting gives read-only views.
        return (
            np.broadcast_to(y, y.shape),
            np.broadcast_to(x, x.shape),
            np.broadcast_to(weights, y.shape),
        )

    @cached_property
    def x_range(self) -> Floats:
        """The least and greatest value of each covariate, bar wild ones; shape (2, d)."""
        ends = np.array([self.x.min(axis=1), self.x.max(axis=1)])
        for k, column in enumerate(self.x):
            _, _, width = inlier_range(np.sort(subsample(column, PROBE)))
            if np.ptp(ends[:, k]) > 10 * width:  # Only then can sorting it all find a wild value.
                ordered = np.sort(column)
                start, stop, _ = inlier_range(ordered)
                ends[:, k] = ordered[start], ordered[stop - 1]
        return ends

    def beyond(self, points: Floats) -> Bools:
        """Mark the points (m, d) that lie farther outside the data than chance would put a row."""
        low, high = self.x_range
        out = np.zeros(len(points), dtype=bool)
        for k in np.flatnonzero(((points < low) | (points > high)).any(axis=0)):
            column = np.sort(self.x[k])
            count = min(N_SPACINGS, len(self) - 1)
            at_bottom, at_top = column[count] - column[0], column[-1] - column[-1 - count]
            spacings = np.array([at_bottom, at_top]) / (count or 1)
            below, above = MARGIN_SPACINGS * spacings
            out |= (points[:, k] < low[k] - below) | (points[:, k] > high[k] + above)
        return out

    def overshoot(self, points: Floats) -> Floats:
        """Return how far each point's coordinates lie outside the data, in ranges."""
        low, high = self.x_range
        beyond = np.maximum(np.maximum(low - points, points - high), 0)
        with np.errstate(divide="ignore"):
            return np.divide(beyond, high - low, out=np.zeros_like(beyond), where=beyond > 0)


#: A conditioning point: its cell, and its continuous covariates, of shape (d,).
EvalPoint = tuple[Cell, Floats]


def make_read_only(*arrays: np.ndarray | None) -> None:
    """Keep arrays that fits share from being changed."""
    for array in arrays:
        if array is not None:
            array.flags.writeable = False


class Sample:
    """All rows, sorted once; ``sample[key]`` is the cell with those level codes.

    Parameters
    ----------
    y : ndarray, shape (n,)
    x : ndarray, shape (d, n)
    codes : ndarray, shape (k, n)
        Level codes of the factors.
    weights : ndarray or None
    stated : tuple of float or None
        The response's bounds, if the user gave them.
    discrete : bool or None
        Whether the response is; None to decide from its values.
    counts : ndarray or None
    more : sequence of ndarray
        Further columns by which to order equal responses.
    supports : mapping, optional
        Those of the cells, if they were saved. Others are estimated when first needed.

    Attributes
    ----------
    spans : dict
        The sorted rows of each combination of level codes that has any.
    """

    def __init__(
        self,
        y: Floats,
        x: Floats,
        codes: Ints,
        weights: Floats | None,
        stated: Bounds | None,
        discrete: bool | None,
        counts: Floats | None = None,
        more: Sequence[Floats] = (),
        supports: Mapping[Key, Support] | None = None,
    ) -> None:
        ids, y = sort_rows(y, [*more, *x] if weights is None else [*more, weights, *x])
        starts = np.zeros(1, dtype=np.intp)
        if len(codes):
            by_cell = np.lexsort(codes[:, ids])
            ids, y = ids[by_cell], y[by_cell]
            starts = np.append(0, np.flatnonzero(np.diff(codes[:, ids]).any(axis=0)) + 1)
        x = x.take(ids, axis=1)
        if weights is not None:
            weights = weights.take(ids) / weights.max()
            weights /= weights.mean()
        make_read_only(y, x, weights)
        self.ids = ids
        self._y = y
        self._x = x
        self._weights = weights
        self._stated = stated
        self._discrete = discrete
        self._counts = None if counts is None else counts.take(ids)
        keys = map(tuple, codes[:, ids[starts]].T.tolist())
        self.spans = dict(zip(keys, map(slice, starts, [*starts[1:], len(y)]), strict=True))
        self._supports = supports or {}
        self._cells: dict[Key, Cell] = {}

    def _inliers(self, rows: slice | Ints) -> tuple[Floats, Floats | None]:
        """Return the responses and weights of rows that are sorted by y, without wild ones."""
        y = self._y[rows]
        tame = slice(*inlier_range(y)[:2])
        return y[tame], None if self._weights is None else self._weights[rows][tame]

    @cached_property
    def _pooled(self) -> tuple[Floats, Floats | None]:
        return self._inliers(
            np.argsort(self._y, kind="stable") if len(self.spans) > 1 else slice(None)
        )

    @cached_property
    def why_discrete(self) -> str | None:
        """Why the response is taken as discrete; None if it is not."""
        if self._discrete is not None:
            return "`discrete`=True" if self._discrete else None
        y = self._pooled[0]
        why = why_discrete(y) if (y[1:] == y[:-1]).any() else None
        if self._supports:
            return (
                (why or "it was saved so")
                if any(s.discrete for s in self._supports.values())
                else None
            )
        return why

    @cached_property
    def response(self) -> Response:
        """What holds for the response in every cell."""
        y, weights = self._pooled
        step = None
        atoms = [np.zeros(0)]
        if self.why_discrete:
            step = lattice_step(y)
        elif self._supports:
            atoms += [np.array(support.atoms) for support in self._supports.values()]
        elif (y[1:] == y[:-1]).any():
            cells = map(self._inliers, self.spans.values() if len(self.spans) > 1 else ())
            atoms = [find_atoms(*rows) for rows in [(y, weights), *cells]]
        natural = natural_bounds(y[0], y[-1])
        return Response(
            step, np.unique(np.concatenate(atoms)), self._stated, natural, self._discrete is False
        )

    def across_gap(self, cell: Cell, points: Floats) -> Bools:
        """Mark the points (m, d) that only a short gap in all the data parts from a cell's rows.

        So it is at a cutoff whose score is a whole number, or whose nearest rows were left out.
        """
        overshoot = cell.overshoot(points)
        short = overshoot.any(axis=1) & (overshoot <= _LONGEST_GAP).all(axis=1)
        marked = np.asarray(short & (len(self.spans) > 1))
        for k in np.flatnonzero(overshoot[marked].any(axis=0)):
            low, high = cell.x_range[:, k]
            column, at = self._x[k], points[:, k]
            # The nearest rows of other cells, on each side; the cell's own edge if there is none.
            below, above = column[column < low], column[column > high]
            marked &= at >= (below.max() if below.size else low)
            marked &= at <= (above.min() if above.size else high)
        return marked

    def __getitem__(self, key: Key) -> Cell:
        if key in self._cells:
            return self._cells[key]
        span = self.spans[key]
        y = self._y[span]
        weights = None if self._weights is None else self._weights[span]
        tied = bool((y[1:] == y[:-1]).any())
        support = self._supports.get(key) or estimate_support(y, tied, self.response)
        counts = None if self._counts is None else self._counts[span]
        x = self._x[:, span]
        ids = self.ids[span]
        tied = tied or counts is not None
        cell = Cell(y, x, weights, ids, tied, support, (), counts)
        return self._cells.setdefault(key, cell)


def _pooled_support(supports: Sequence[Support]) -> Support:
    """Return the union of some supports."""
    low = min(one.low for one in supports)
    high = max(one.high for one in supports)
    reaches = [end for one in supports for end in one.reach]
    edges = [end for one in supports for end in one.edges]
    return replace(
        supports[0],
        low=low,
        high=high,
        reach=(min(reaches), max(reaches)),
        edges=(min(edges), max(edges)),
        width=max(one.width for one in supports),
        atoms=tuple(sorted({atom for one in supports for atom in one.atoms})),
    )


def pooled(cells: Sequence[Cell]) -> Cell:
    """Return all the cells' rows, without covariates. Their sequence leaves no trace."""
    y = np.concatenate([cell.y for cell in cells])
    weights = np.concatenate([np.ones(len(c)) if c.weights is None else c.weights for c in cells])
    counts = np.concatenate([np.ones(len(c)) if c.counts is None else c.counts for c in cells])
    ids = np.concatenate([cell.ids for cell in cells])
    rising = np.lexsort([weights / counts, y])
    y = y[rising]
    support = _pooled_support([cell.support for cell in cells])
    tied = bool((y[1:] == y[:-1]).any() or counts.max() > 1)
    no_covariates = np.zeros((0, len(y)))
    return Cell(y, no_covariates, weights[rising], ids[rising], tied, support, (), counts[rising])


def within(design: Cell, supports: Sequence[Support]) -> Cell:
    """Return the pooled rows that lie in all these supports, past whose ends a CDF has a kink."""
    low, start, edge = np.max([[one.low, one.reach[0], one.edges[0]] for one in supports], axis=0)
    high, stop, end = np.min([[one.high, one.reach[1], one.edges[1]] for one in supports], axis=0)
    support = replace(design.support, low=low, high=high, reach=(start, stop), edges=(edge, end))
    y = design.y
    rows = np.arange(
        np.searchsorted(y, min(low, edge)), np.searchsorted(y, max(high, end), "right")
    )
    return replace(design.of(rows), support=support)
