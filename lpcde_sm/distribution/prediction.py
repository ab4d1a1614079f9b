"""Densities, CDFs and whole distributions for new rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpcde_sm._exceptions import ThinWindowWarning, warn
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell, Cells
from lpcde_sm.distribution.bandwidths import NewPointRule
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.proper import distributions
from lpcde_sm.smoothing.plan import same_window
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tiles import smooth_tile, split_into_tiles

#: A new point is too far if it lies this share of a covariate's range outside that range.
_FAR = 0.2

#: Takes a distribution, its normalising factor and the row's response to a result.
Reducer = Callable[[ConditionalDistribution, float, float], Any]

NO_ESTIMATE = (
    "far outside the range of the covariates, at a combination of levels that has no rows, or "
    "where the window in x holds too few. Stay within the data, or use a larger `bw`."
)


@dataclass(frozen=True)
class Batch:
    """New rows of one cell, with their bandwidths (y first)."""

    cell: Cell
    rows: Ints
    x: Floats
    bandwidths: Floats


def _values(cell: Cell, smoother: Smoother, x: Floats, y: Floats, h: Floats) -> Floats:
    return smooth_tile(cell, smoother, x, h[:, 1:], y, h[:, 0], paired=True).values


def _reduced(
    cell: Cell, smoother: Smoother, x: Floats, y: Floats, h: Floats, reducer: Reducer
) -> list[Any]:
    laws = distributions(cell, smoother, x, h[:, 1:], float(h[0, 0]))
    return [
        None if law is None else reducer(law, factor, float(value))
        for (law, factor), value in zip(laws, y, strict=True)
    ]


def factor_of(law: ConditionalDistribution, factor: float, y: float) -> float:
    """Reduce a distribution to its normalising factor."""
    return factor


def law_of(law: ConditionalDistribution, factor: float, y: float) -> ConditionalDistribution:
    """Keep the whole distribution."""
    return law


def warn_unestimated(failed: Bools, outcome: str = "are NaN") -> None:
    """Give one warning for the complete rows that got no value."""
    if failed.any():
        warn(
            f"{failed.sum()} of {len(failed)} rows {outcome}: they lie {NO_ESTIMATE}",
            ThinWindowWarning,
        )


@dataclass(frozen=True)
class Predictor:
    """A fit's sample and rules, applied to new rows."""

    cells: Cells
    rule: NewPointRule
    normalize: bool
    workers: Workers

    def batches(self, points: Points, y: Floats | None, mu: int) -> Iterator[Batch]:
        """Group the rows that can be estimated by cell, and give them bandwidths."""
        for key, rows in points.by_key().items():
            if key not in self.cells.known:
                continue
            cell = self.cells[key]
            usable = (cell.overshoot(points.x[rows]) <= _FAR).all(axis=1)
            rows = rows[usable if y is None else usable & ~np.isnan(y[rows])]
            if rows.size:
                x = points.x[rows]
                h = self.rule(key, cell, x, None if y is None else y[rows], mu, self.workers)
                yield Batch(cell, rows, x, h)

    def values(self, points: Points, y: Floats, mu: int) -> Floats:
        """Return each row's density (`mu` = 1) or CDF (0), cut to the values that it can take."""
        smoother, tasks, places = self.rule.smoother.targeting(mu), [], []
        for batch in self.batches(points, y, mu):
            own = within_reach(batch.cell, y[batch.rows])
            for tile in split_into_tiles(batch.x, batch.bandwidths[:, 1:], smoother):
                tasks.append(
                    (batch.cell, smoother, batch.x[tile], own[tile], batch.bandwidths[tile])
                )
                places.append(batch.rows[tile])
        out = np.full(len(points), np.nan)
        for rows, values in zip(
            places, self.workers.map(_values, tasks, "Predicting"), strict=True
        ):
            out[rows] = values
        return out.clip(0, np.inf if mu else 1) + 0.0

    def scale(self, points: Points, mu: int) -> Floats:
        """Return what each row's density is multiplied by: 1 unless the fit normalises."""
        return self.numbers(points, factor_of) if self.normalize and mu else np.ones(len(points))

    def reduce(self, points: Points, reducer: Reducer, y: Floats | None = None) -> list[Any]:
        """Apply `reducer` to each row's distribution; None where there is none."""
        smoother, tasks, places = self.rule.smoother.targeting(1), [], []
        y = np.zeros(len(points)) if y is None else y
        for batch in self.batches(points, None, 1):
            for group in same_window(batch.bandwidths[:, :1]):
                x, h, rows = batch.x[group], batch.bandwidths[group], batch.rows[group]
                for tile in split_into_tiles(x, h[:, 1:], smoother):
                    tasks.append((batch.cell, smoother, x[tile], y[rows[tile]], h[tile], reducer))
                    places.append(rows[tile])
        out: list[Any] = [None] * len(points)
        for rows, results in zip(
            places, self.workers.map(_reduced, tasks, "Predicting"), strict=True
        ):
            for row, result in zip(rows, results, strict=True):
                out[row] = result
        return out

    def numbers(self, points: Points, reducer: Reducer, y: Floats | None = None) -> Floats:
        """Like `reduce`, for a reducer that gives a number; NaN where there is none."""
        return np.array(self.reduce(points, reducer, y), dtype=float)


def within_reach(cell: Cell, y: Floats) -> Floats:
    """Move responses far outside the support, infinite ones too, to just outside it."""
    (low, high), width = cell.support.reach, cell.support.width or 1.0
    return y.clip(low - width, high + width)
