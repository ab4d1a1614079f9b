"""The sorted sample that every estimate is computed from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.sorting import PROBE, sort_rows, subsample
from lpcde_sm.data.support import Support, estimate_support, tame_range


@dataclass(frozen=True, eq=False)
class Cell:
    """The rows of one combination of factor levels, sorted by the response.

    Attributes
    ----------
    y : ndarray, shape (n,)
    x : ndarray, shape (d, n)
        The continuous covariates.
    weights : ndarray or None
        Sampling weights, scaled to a mean of one over the whole sample.
    groups : ndarray or None
        Cluster codes, shared by all cells.
    tied : bool
        Whether any two responses are equal.
    support : Support
    """

    y: Floats
    x: Floats
    weights: Floats | None
    groups: Ints | None
    tied: bool
    support: Support

    def __len__(self) -> int:
        return len(self.y)

    def __sizeof__(self) -> int:
        # Dask sends an argument to its workers once only if it knows that it is large.
        return self.y.nbytes + self.x.nbytes

    def cuts(self, size: int) -> Ints:
        """Split the rows into runs of about `size` that never part equal responses."""
        return np.append(np.unique(np.searchsorted(self.y, self.y[::size])), len(self))

    @cached_property
    def continuous(self) -> tuple[Floats, Floats, Floats]:
        """The read-only y, x and weights (ones if none) of the rows not on a mass point."""
        atoms = self.support.atoms
        rows = ~np.isin(self.y, atoms) if atoms else slice(None)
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
            _, _, width = tame_range(np.sort(subsample(column, PROBE)))
            if np.ptp(ends[:, k]) > 10 * width:  # Only then can sorting it all find a wild value.
                ordered = np.sort(column)
                start, stop, _ = tame_range(ordered)
                ends[:, k] = ordered[start], ordered[stop - 1]
        return ends

    def overshoot(self, points: Floats) -> Floats:
        """Return how far each point's coordinates lie outside the data, in ranges."""
        low, high = self.x_range
        beyond = np.maximum(np.maximum(low - points, points - high), 0)
        with np.errstate(divide="ignore"):
            return np.divide(beyond, high - low, out=np.zeros_like(beyond), where=beyond > 0)


class Sample:
    """All rows, sorted once and split by factor levels.

    Parameters
    ----------
    y : ndarray, shape (n,)
    x : ndarray, shape (d, n)
    codes : ndarray, shape (k, n)
        Level codes of the factors.
    weights : ndarray or None
    stated : tuple of float or None
        The response's bounds, if the user gave them.
    """

    def __init__(
        self,
        y: Floats,
        x: Floats,
        codes: Ints,
        weights: Floats | None,
        stated: tuple[float, float] | None,
    ) -> None:
        order, y = sort_rows(y, [*x] if weights is None else [weights, *x])
        starts = np.zeros(1, dtype=np.intp)
        if len(codes):
            by_cell = np.lexsort(codes[:, order])
            order, y = order[by_cell], y[by_cell]
            starts = np.append(0, np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1)
        x = x.take(order, axis=1)
        if weights is not None:
            weights = weights.take(order) / weights.max()
            weights /= weights.mean()
        for array in (y, x, weights):
            if array is not None:
                array.flags.writeable = False
        self._order, self._y, self._x, self._weights = order, y, x, weights
        self._stated = stated
        keys = map(tuple, codes[:, order[starts]].T.tolist())
        self._rows = dict(zip(keys, map(slice, starts, [*starts[1:], len(y)]), strict=True))

    @property
    def keys(self) -> list[tuple[int, ...]]:
        """The combinations of level codes that have rows."""
        return list(self._rows)

    def cell(self, key: tuple[int, ...], groups: Ints | None = None) -> Cell:
        """Return the rows with these level codes, given cluster codes in the user's order."""
        rows = self._rows[key]
        y = self._y[rows]
        tied = bool((y[1:] == y[:-1]).any())
        return Cell(
            y=y,
            x=self._x[:, rows],
            weights=None if self._weights is None else self._weights[rows],
            groups=None if groups is None else groups[self._order[rows]],
            tied=tied,
            support=estimate_support(y, tied, self._stated),
        )


class Cells(dict[tuple[int, ...], Cell]):
    """A sample's cells with one fit's clusters, each built when first asked for."""

    def __init__(self, sample: Sample, groups: Ints | None) -> None:
        self.sample, self.groups = sample, groups
        self.known = frozenset(sample.keys)

    def __missing__(self, key: tuple[int, ...]) -> Cell:
        return self.setdefault(key, self.sample.cell(key, self.groups))
