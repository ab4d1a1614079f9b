"""Densities, CDFs and whole distributions for new rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints, Key
from lpcde_sm.alignment.aligned import Alignment
from lpcde_sm.bandwidth.floors import too_few_rows
from lpcde_sm.data.checks import MIN_ROWS
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell
from lpcde_sm.distribution import per_tile
from lpcde_sm.distribution.bandwidths import NewPointRule
from lpcde_sm.distribution.doubts import MOST_NOISE, Doubt
from lpcde_sm.distribution.engine import Engine
from lpcde_sm.distribution.mixtures import Restoring
from lpcde_sm.distribution.per_tile import Found, Moved, Tile
from lpcde_sm.distribution.quantiles import Side, quantile_table
from lpcde_sm.distribution.several import ConditionalDistributions, Group
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.smoothing.tiles import split_into_tiles

#: This share of a covariate's range outside it, a prediction would be the polynomial's own shape.
_FAR = 0.2


def _doubt(cell: Cell, x: Floats, has_factors: bool, rule: NewPointRule) -> Ints:
    """Return what the covariates `x` of a cell's new rows say against them."""
    far = (cell.overshoot(x) > _FAR).any(axis=1)
    thin = rule.rule.floored and too_few_rows(cell, rule.smoother.targeting(1).q_rbc)
    # Other levels may have rows where this one has none, which a user cannot see.
    beyond = has_factors and cell.beyond(x)
    kinds = (
        Doubt.TINY_CELL,
        Doubt.FAR_IN_CELL if has_factors else Doubt.FAR,
        Doubt.EXTRAPOLATED,
        Doubt.THIN_CELL,
    )
    return np.select([far & (len(cell) < MIN_ROWS), far, beyond, thin], kinds, Doubt.NONE)


def _doubt_controls(dataset: Dataset, points: Points) -> Ints:
    """Return what the levels and controls of new rows say against them."""
    far = (dataset.control_overshoot(points.w) > _FAR).any(axis=1)
    return np.select([points.at_unseen, far], [Doubt.UNSEEN, Doubt.CONTROLS], Doubt.NONE)


class Placement:
    """New rows in their cells, as the sample has them once it is aligned.

    Attributes
    ----------
    x : ndarray, shape (rows, d)
    moved : Moved or None
    cells : list of (key, Cell, rows)
        Without the rows that are not `wanted`, have a missing value, or can get no value.
    doubts : ndarray of Doubt
    """

    def __init__(self, predictor: "Predictor", points: Points, wanted: Bools | None = None) -> None:
        alignment, overall = predictor.alignment, _doubt_controls(predictor.dataset, points)
        sample, self.x = (alignment or predictor.dataset).sample, points.x
        self.moved: Moved | None = None
        if alignment:
            placed = alignment.place(points)
            of_response = alignment.bounds, alignment.caps, alignment.rounding
            self.moved = Moved(placed.frame, placed.regressors, *of_response)
            self.x = placed.x
            self.x[:, : points.x.shape[1]] = points.x
        self.doubts = np.zeros(len(points), dtype=int)
        self.cells: list[tuple[Key, Cell, Ints]] = []
        for key, rows in points.by_key().items():
            rows = rows if wanted is None else rows[wanted[rows]]
            if key not in sample.spans:
                self.doubts[rows] = np.maximum(Doubt.NO_CELL, overall[rows])
                continue
            cell = alignment.cell(key) if alignment else sample[key]
            own = _doubt(cell, self.x[rows], len(sample.spans) > 1, predictor.rule)
            self.doubts[rows] = np.maximum(own, overall[rows])
            if (rows := rows[self.doubts[rows] < Doubt.NO_CELL]).size:
                self.cells.append((key, cell, rows))


class Batch:
    """New rows in tiles, with bandwidths for `mu` at their responses `y`, or for whole curves.

    Attributes
    ----------
    tiles : list of (Cell, Tile)
    doubts : ndarray of Doubt
        For each row; `map` adds to them. A row with a missing value has none, and no tile.
    slopes : ndarray
        dy/de at each row: ones, unless the rows are aligned. Tiles then hold e, not y.
    """

    def __init__(
        self, predictor: "Predictor", points: Points, y: Floats | None, mu: int | None
    ) -> None:
        rule, y = predictor.rule, np.zeros(len(points)) if y is None else y
        self.workers, self.smoother = rule.workers, rule.smoother.targeting(1 if mu is None else mu)
        self.tiles: list[tuple[Cell, Tile]] = []
        placed = Placement(predictor, points, ~np.isnan(y))
        x, moved, self.doubts, self.slopes, own = (
            placed.x,
            placed.moved,
            placed.doubts,
            np.ones(len(y)),
            y,
        )
        if moved:
            frame = moved.frame
            self.slopes = frame.slope(frame.to_y(0.0) if mu is None else y.clip(-1e300, 1e300))
            own = y if mu is None else frame.to_e(y)
        for key, cell, rows in placed.cells:
            at = own[rows]
            if mu is not None:  # Move far responses, infinite ones too, to just outside.
                (low, high), width = cell.support.reach, cell.support.width or 1.0
                at = at.clip(low - width, high + width)
            asked = y[rows] if moved and rule.rule.given else at
            h = rule(key, cell, x[rows], None if mu is None else asked, self.smoother.mu)
            if rule.rule.given:  # Given bandwidths are in the units of y.
                h[:, 0] /= self.slopes[rows]
            for k in split_into_tiles(x[rows], h[:, 3:], self.smoother):
                some = rows[k]
                tile = Tile(some, x[some], at[k], h[k, :3], h[k, 3:], moved and moved.of(some))
                self.tiles.append((cell, tile))

    def map(self, function: Callable[..., Found], blank: Any, *args: Any) -> list[Any]:
        """Run `function` on each tile; return the rows' results, with `blank` for want of one."""
        out, tasks = (
            [blank] * len(self.doubts),
            [(*tile, self.smoother, *args) for tile in self.tiles],
        )
        for (cell, tile), found in zip(
            self.tiles, self.workers.map(function, tasks, "Predicting"), strict=True
        ):
            for row, (result, noise) in zip(tile.rows.tolist(), found, strict=True):
                if result is None:
                    self.doubts[row] = (
                        Doubt.TINY_CELL if len(cell) < MIN_ROWS else Doubt.THIN_WINDOW
                    )
                    continue
                out[row] = result
                if noise > MOST_NOISE:
                    self.doubts[row] = Doubt.EXTRAPOLATED
        return out


@dataclass(frozen=True)
class Predictor:
    """A fit's sample and rules, applied to new rows. Each method gives the rows' doubts last."""

    dataset: Dataset
    rule: NewPointRule
    covariance: Covariance
    normalize: bool
    #: Whether a row's density and CDF are the papers' estimates, and not its distribution's.
    exact: bool
    alignment: Alignment | None
    engines: dict[Key, Engine] = field(default_factory=dict)

    def distributions(self, points: Points) -> tuple[ConditionalDistributions, Ints]:
        """Return each row's distribution."""
        placed, groups = Placement(self, points), []
        moved, doubts, unit, restoring = placed.moved, placed.doubts, np.ones(len(points)), None
        if moved and moved.bounds:
            restoring = Restoring(moved.frame, moved.bounds, moved.caps)
        if moved and self.rule.rule.given:  # Given bandwidths are in the units of y.
            unit = moved.frame.slope(moved.frame.to_y(0.0))
        for key, cell, members in placed.cells:
            engine = self.engines.setdefault(key, Engine(key, cell, self.rule))
            for rows, vertices, weights in engine(placed.x, members, unit):
                parts = [law for law, _ in vertices if law]
                if not parts:
                    doubts[rows] = Doubt.TINY_CELL if len(cell) < MIN_ROWS else Doubt.THIN_WINDOW
                    continue
                if vertices[0].noise > MOST_NOISE:
                    doubts[rows] = Doubt.EXTRAPOLATED
                groups.append(Group(rows, parts, weights, restoring and restoring.of(rows)))
        return ConditionalDistributions(groups, points.frame.index.copy()), doubts

    def sides(self, points: Points) -> tuple[list[Side | None], Ints]:
        """Return what each row's quantiles rest on; None where there is no distribution."""
        (laws, doubts), placed = self.distributions(points), Placement(self, points)
        moved, smoother = placed.moved, self.rule.smoother.targeting(1)
        sides: list[Side | None] = [None] * len(points)
        for key, cell, rows in placed.cells:
            bandwidths = self.rule(key, cell, placed.x[rows], None, 1)[:, 3:]
            for k, hx in zip(rows.tolist(), bandwidths, strict=True):
                if doubts[k] >= Doubt.NO_CELL:
                    continue
                side = Side(laws[k], cell, placed.x[k], hx, smoother)
                if moved:
                    side = replace(
                        side,
                        cell=moved.staged(cell, k),
                        frame=moved.frame.of(k),
                        bounds=moved.bounds or side.bounds,
                        rounding=moved.rounding,
                    )
                sides[k] = side
        return sides, doubts

    def quantiles(self, points: Points, levels: Floats, alpha: float) -> tuple[Floats, Ints]:
        """Return each row's quantiles, then their lower and upper limits; (rows, 3, levels)."""
        sides, doubts = self.sides(points)
        tables = np.full((len(points), 3, len(levels)), np.nan)
        rows = [k for k, side in enumerate(sides) if side]
        tasks = [(sides[k], levels, self.covariance, alpha) for k in rows]
        found = self.rule.workers.map(quantile_table, tasks, "Finding intervals")
        for k, (table, disputed) in zip(rows, found, strict=True):
            tables[k] = table
            if disputed and self.rule.rule.floored and not doubts[k]:
                doubts[k] = Doubt.DISPUTED
        return tables, doubts

    def values(self, points: Points, y: Floats, mu: int) -> tuple[Floats, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0)."""
        if self.exact:
            values, *_, doubts = self.fitted(points, y, mu, errors=False)
            return values, doubts
        laws, doubts = self.distributions(points)
        return laws.pdf(y) if mu else laws.cdf(y), np.where(np.isnan(y), Doubt.NONE, doubts)

    def fitted(
        self, points: Points, y: Floats, mu: int, errors: bool
    ) -> tuple[Floats, Floats, Floats, Floats, Ints, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0), cut to the values that it can take.

        With `errors`, each row is also fitted as a curve of one point, for its uncut estimates
        with their standard errors and degrees of freedom, each (2, rows), and its effective n.
        """
        batch = Batch(self, points, y, mu)
        if errors:
            found = batch.map(per_tile.with_errors, np.full(8, np.nan), self.covariance)
            values, counts, *rest = np.reshape(found, (-1, 8)).T
            (centre, se, dof), counts = (
                np.reshape(rest, (3, 2, -1)),
                np.nan_to_num(counts).astype(int),
            )
        else:
            values = np.reshape(batch.map(per_tile.values, (np.nan, False)), (-1, 2))[:, 0]
            centre, se, dof, counts = *np.full((3, 2, len(y)), np.nan), np.zeros(len(y), dtype=int)
        values, scale = values.clip(0, np.inf if mu else 1) + 0.0, batch.slopes**-mu
        if self.normalize and mu:
            whole = Batch(self, points, y, None)
            for _, tile in whole.tiles:
                tile.profiles[:] = self.rule.rounded(tile.profiles)
            scale *= np.array(whole.map(per_tile.normalising, np.nan))
        return values * scale, centre * scale, se * scale, dof, counts, batch.doubts
