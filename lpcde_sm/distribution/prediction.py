"""Densities, CDFs and whole distributions for new rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpcde_sm._typing import Bounds, Floats, Ints
from lpcde_sm.alignment.aligned import Alignment
from lpcde_sm.bandwidth.floors import too_few_rows
from lpcde_sm.data.checks import MIN_ROWS
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.stage import Frame
from lpcde_sm.distribution.bandwidths import NewPointRule
from lpcde_sm.distribution.doubts import Doubt
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.normalising import normalisers
from lpcde_sm.distribution.proper import distributions
from lpcde_sm.distribution.quantiles import Side, quantile_table
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.estimates import estimate
from lpcde_sm.smoothing.covariate_step import fit_covariates
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tiles import smooth_tile, split_into_tiles

#: This share of a covariate's range outside it, a prediction would be the polynomial's own shape.
_FAR = 0.2
#: No row of the sample has a sum of b^2 above one, and a new row from the same source seldom has
#: one above this: it lies outside them all.
_MOST_NOISE = 3.0

#: Takes a row's distribution and its response to a result.
Reducer = Callable[[ConditionalDistribution, float], Any]
#: For each of a tile's rows, a result or None, and its sum of b^2.
Found = list[tuple[Any, float]]


@dataclass(frozen=True)
class Moved:
    """For aligned rows: their frames, first-stage terms (rows, k), and the bounds and caps of y.

    Bounds of None say that the responses stay as they are.
    """

    frame: Frame
    regressors: Floats
    bounds: Bounds | None
    caps: Bounds

    def of(self, rows: Ints) -> "Moved":
        """Return some of the rows."""
        return Moved(self.frame.of(rows), self.regressors[rows], self.bounds, self.caps)


@dataclass(frozen=True)
class Tile:
    """Nearby new rows of one cell: their positions, covariates, responses and bandwidths."""

    rows: Ints
    x: Floats
    y: Floats
    profiles: Floats
    hx: Floats
    moved: Moved | None

    def staged(self, cell: Cell, k: int) -> Cell:
        """Return the cell, with its first stage at row `k` if it has one."""
        if self.moved is None or cell.stage is None:
            return cell
        at, unit = self.moved.regressors[k], self.moved.frame.scale[k]
        return replace(cell, stage=replace(cell.stage, at=at, unit=unit))


def _values(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    found = smooth_tile(cell, smoother, tile.x, tile.hx, tile.y, tile.profiles[:, 0], paired=True)
    pairs = zip(found.values.tolist(), found.plain.tolist(), found.noise.tolist(), strict=True)
    return [(None if np.isnan(value) else (value, plain), noise) for value, plain, noise in pairs]


def _reduced(cell: Cell, tile: Tile, smoother: Smoother, reducer: Reducer | None) -> Found:
    out: Found = []
    for k, (one, noise) in enumerate(distributions(cell, smoother, tile.x, tile.hx, tile.profiles)):
        if one and tile.moved and tile.moved.bounds:
            one = one._moved(tile.moved.frame.of(k), tile.moved.bounds, tile.moved.caps)
        out.append((reducer(one, float(tile.y[k])) if one and reducer else one, noise))
    return out


def _side(
    cell: Cell, tile: Tile, smoother: Smoother, k: int, found: ConditionalDistribution
) -> Side:
    own = tile.staged(cell, k)
    step = fit_covariates(
        own, smoother.weighting_for(own, tile.x[k], tile.hx[k]), (smoother.q_rbc,)
    )
    side = Side(found, own, step, Profile(*tile.profiles[k]))
    if tile.moved is None:
        return side
    return replace(side, frame=tile.moved.frame.of(k), bounds=tile.moved.bounds or side.bounds)


def _sides(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    found = enumerate(_reduced(cell, tile, smoother, None))
    return [(one and _side(cell, tile, smoother, k, one), noise) for k, (one, noise) in found]


def _quantiles(
    cell: Cell,
    tile: Tile,
    smoother: Smoother,
    levels: Floats,
    covariance: Covariance,
    alpha: float | None,
) -> Found:
    found, blank = _reduced(cell, tile, smoother, None), np.full((2, len(levels)), np.nan)
    for k, (one, noise) in enumerate(found):
        if one and alpha is None:
            found[k] = (np.vstack([one.ppf(levels), blank]), False), noise
        elif one and alpha:
            side = _side(cell, tile, smoother, k, one)
            found[k] = quantile_table(side, levels, covariance, alpha), noise
    return found


def _normalisers(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    profiles, out = tile.profiles, np.empty(len(tile.rows))
    for k in same_window(profiles):
        out[k] = normalisers(cell, smoother, tile.x[k], tile.hx[k], Profile(*profiles[k[0]]))
    return [(factor, 0.0) for factor in out.tolist()]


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
        rule, alignment = predictor.rule, predictor.alignment
        self.workers, self.smoother = rule.workers, rule.smoother.targeting(1 if mu is None else mu)
        self.tiles: list[tuple[Cell, Tile]] = []
        self.doubts, y = np.zeros(len(points), dtype=int), np.zeros(len(points)) if y is None else y
        sample, x, moved = (
            alignment.sample if alignment else predictor.dataset.sample,
            points.x,
            None,
        )
        self.slopes, own, overall = np.ones(len(y)), y, _doubt_controls(predictor.dataset, points)
        if alignment:
            placed = alignment.place(points)
            x, moved = (
                placed.x,
                Moved(placed.frame, placed.regressors, alignment.bounds, alignment.caps),
            )
            x[:, : points.x.shape[1]] = points.x
            self.slopes = placed.frame.slope(
                placed.frame.to_y(0.0) if mu is None else y.clip(-1e300, 1e300)
            )
            own = y if mu is None else placed.frame.to_e(y)
        for key, rows in points.by_key().items():
            rows = rows[~np.isnan(y[rows])]
            if key not in sample.spans:
                self.doubts[rows] = np.maximum(Doubt.NO_CELL, overall[rows])
                continue
            cell = alignment.cell(key) if alignment else sample[key]
            self.doubts[rows] = np.maximum(
                _doubt(cell, x[rows], len(sample.spans) > 1, rule), overall[rows]
            )
            rows = rows[self.doubts[rows] < Doubt.NO_CELL]
            if not rows.size:
                continue
            at = own[rows]
            if mu is not None:  # Move far responses, infinite ones too, to just outside.
                (low, high), width = cell.support.reach, cell.support.width or 1.0
                at = at.clip(low - width, high + width)
            asked = y[rows] if alignment and rule.rule.given else at
            h = rule(key, cell, x[rows], None if mu is None else asked, self.smoother.mu)
            if rule.rule.given:  # Given bandwidths are in the units of y.
                h[:, 0] /= self.slopes[rows]
            for k in split_into_tiles(x[rows], h[:, 3:], self.smoother):
                some = rows[k]
                self.tiles.append(
                    (cell, Tile(some, x[some], at[k], h[k, :3], h[k, 3:], moved and moved.of(some)))
                )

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
                if noise > _MOST_NOISE:
                    self.doubts[row] = Doubt.EXTRAPOLATED
        return out


@dataclass(frozen=True)
class Predictor:
    """A fit's sample and rules, applied to new rows. Each method gives the rows' doubts last."""

    dataset: Dataset
    rule: NewPointRule
    covariance: Covariance
    normalize: bool
    alignment: Alignment | None

    def reduce(
        self, points: Points, reducer: Reducer | None, y: Floats | None = None
    ) -> tuple[list[Any], Ints]:
        """Return each row's distribution, or `reducer` of it; None where there is none."""
        batch = Batch(self, points, y, None)
        return batch.map(_reduced, None, reducer), batch.doubts

    def sides(self, points: Points) -> tuple[list[Side | None], Ints]:
        """Return what each row's quantiles rest on; None where there is no distribution."""
        batch = Batch(self, points, None, None)
        return batch.map(_sides, None), batch.doubts

    def quantiles(
        self, points: Points, levels: Floats, alpha: float | None
    ) -> tuple[list[Floats], Ints]:
        """Return each row's quantiles, then their lower and upper limits; each (3, levels)."""
        batch, blank = (
            Batch(self, points, None, None),
            np.full((3, len(levels)), np.nan),
        )
        found = batch.map(_quantiles, (blank, False), levels, self.covariance, alpha)
        disputed = [doubted and self.rule.rule.floored for _, doubted in found] & (
            batch.doubts == 0
        )
        return [table for table, _ in found], np.where(disputed, Doubt.DISPUTED, batch.doubts)

    def values(
        self, points: Points, y: Floats, mu: int, errors: bool
    ) -> tuple[Floats, Floats, Floats, Floats, Ints, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0), cut to the values that it can take.

        With `errors`, each row is also fitted as a curve of one point, for its uncut estimates
        with their standard errors and degrees of freedom, each (2, rows), and its effective n.
        """
        batch = Batch(self, points, y, mu)
        values, plain = np.reshape(batch.map(_values, (np.nan, False)), (-1, 2)).T
        centre, se, dof, counts = *np.full((3, 2, len(y)), np.nan), np.zeros(len(y), dtype=int)
        if errors and batch.tiles:
            curves = [
                Curve(
                    tile.staged(cell, k),
                    tile.x[k],
                    tile.y[[k]],
                    tile.profiles[[k], 0],
                    tile.hx[[k]],
                )
                for cell, tile in batch.tiles
                for k in range(len(tile.rows))
            ]
            fitted = estimate(curves, batch.smoother, self.covariance, "diag", batch.workers)
            rows = np.concatenate([tile.rows for _, tile in batch.tiles])
            centre[:, rows], se[:, rows], counts[rows] = fitted.value, fitted.se, fitted.nobs_eff
            dof[:, rows] = fitted.dof
            # Where a plain kernel stood in, the polynomial's errors are not the estimate's.
            centre[:, plain > 0] = se[:, plain > 0] = np.nan
        values, scale = values.clip(0, np.inf if mu else 1) + 0.0, batch.slopes**-mu
        if self.normalize and mu:
            whole = Batch(self, points, y, None)
            for _, tile in whole.tiles:
                tile.profiles[:] = self.rule.rounded(tile.profiles)
            scale *= np.array(whole.map(_normalisers, np.nan))
        return values * scale, centre * scale, se * scale, dof, counts, batch.doubts
