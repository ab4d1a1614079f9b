"""Densities, CDFs and whole distributions for new rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.bandwidth.floors import too_few_rows
from lpcde_sm.data.checks import MIN_ROWS
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell, Sample
from lpcde_sm.distribution.bandwidths import NewPointRule
from lpcde_sm.distribution.doubts import Doubt
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.normalising import normalisers
from lpcde_sm.distribution.proper import distributions
from lpcde_sm.distribution.quantiles import quantile_intervals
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
class Tile:
    """Nearby new rows of one cell: their positions, covariates, responses and bandwidths."""

    rows: Ints
    x: Floats
    y: Floats
    profiles: Floats
    hx: Floats


def _values(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    found = smooth_tile(cell, smoother, tile.x, tile.hx, tile.y, tile.profiles[:, 0], paired=True)
    pairs = zip(found.values.tolist(), found.plain.tolist(), found.noise.tolist(), strict=True)
    return [(None if np.isnan(value) else (value, plain), noise) for value, plain, noise in pairs]


def _reduced(cell: Cell, tile: Tile, smoother: Smoother, reducer: Reducer | None) -> Found:
    found = zip(
        distributions(cell, smoother, tile.x, tile.hx, tile.profiles), tile.y.tolist(), strict=True
    )
    return [(reducer(one, y) if one and reducer else one, noise) for (one, noise), y in found]


def _quantiles(
    cell: Cell, tile: Tile, smoother: Smoother, levels: Floats, covariance: Covariance, alpha: float
) -> Found:
    found = _reduced(cell, tile, smoother, None)
    for k, (distribution, noise) in enumerate(found):
        if distribution:
            weighting = smoother.weighting(tile.x[[k]], tile.hx[[k]])
            step = fit_covariates(cell, weighting, (smoother.q_rbc,))
            values = distribution.ppf(levels)
            limits, disputed = quantile_intervals(cell, step, levels, values, covariance, alpha)
            found[k] = (np.vstack([values, limits]), disputed), noise
    return found


def _normalisers(cell: Cell, tile: Tile, smoother: Smoother) -> Found:
    profiles, out = tile.profiles, np.empty(len(tile.rows))
    for k in same_window(profiles):
        out[k] = normalisers(cell, smoother, tile.x[k], tile.hx[k], Profile(*profiles[k[0]]))
    return [(factor, 0.0) for factor in out.tolist()]


class Batch:
    """New rows in tiles, with bandwidths for `mu` at their responses `y`, or for whole curves.

    Attributes
    ----------
    tiles : list of (Cell, Tile)
    doubts : ndarray of Doubt
        For each row; `map` adds to them. A row with a missing value has none, and no tile.
    """

    def __init__(
        self, sample: Sample, rule: NewPointRule, points: Points, y: Floats | None, mu: int | None
    ) -> None:
        self.workers, self.smoother = rule.workers, rule.smoother.targeting(1 if mu is None else mu)
        self.tiles: list[tuple[Cell, Tile]] = []
        self.doubts, y = np.zeros(len(points), dtype=int), np.zeros(len(points)) if y is None else y
        for key, rows in points.by_key().items():
            rows = rows[~np.isnan(y[rows])]
            if key not in sample.spans:
                self.doubts[rows] = Doubt.NO_CELL
                continue
            cell = sample[key]
            far = (cell.overshoot(points.x[rows]) > _FAR).any(axis=1)
            thin = rule.rule.floored and too_few_rows(cell, self.smoother.q_rbc)
            # Other levels may have rows where this one has none, which a user cannot see.
            beyond = len(sample.spans) > 1 and cell.beyond(points.x[rows])
            outside = Doubt.FAR_IN_CELL if len(sample.spans) > 1 else Doubt.FAR
            kinds = Doubt.TINY_CELL, outside, Doubt.EXTRAPOLATED, Doubt.THIN_CELL
            self.doubts[rows] = np.select(
                [far & (len(cell) < MIN_ROWS), far, beyond, thin], kinds, Doubt.NONE
            )
            rows = rows[~far]
            x, own = points.x[rows], y[rows]
            if mu is not None:  # Move far responses, infinite ones too, to just outside.
                (low, high), width = cell.support.reach, cell.support.width or 1.0
                own = own.clip(low - width, high + width)
            if rows.size:
                h = rule(key, cell, x, None if mu is None else own, self.smoother.mu)
                for k in split_into_tiles(x, h[:, 3:], self.smoother):
                    self.tiles.append((cell, Tile(rows[k], x[k], own[k], h[k, :3], h[k, 3:])))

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

    sample: Sample
    rule: NewPointRule
    covariance: Covariance
    normalize: bool

    def reduce(
        self, points: Points, reducer: Reducer | None, y: Floats | None = None
    ) -> tuple[list[Any], Ints]:
        """Return each row's distribution, or `reducer` of it; None where there is none."""
        batch = Batch(self.sample, self.rule, points, y, None)
        return batch.map(_reduced, None, reducer), batch.doubts

    def quantiles(self, points: Points, levels: Floats, alpha: float) -> tuple[list[Floats], Ints]:
        """Return each row's quantiles, then their lower and upper limits; each (3, levels)."""
        batch, blank = (
            Batch(self.sample, self.rule, points, None, None),
            np.full((3, len(levels)), np.nan),
        )
        found = batch.map(_quantiles, (blank, False), levels, self.covariance, alpha)
        disputed = [doubted and self.rule.rule.floored for _, doubted in found] & (
            batch.doubts == 0
        )
        return [table for table, _ in found], np.where(disputed, Doubt.DISPUTED, batch.doubts)

    def values(
        self, points: Points, y: Floats, mu: int, errors: bool
    ) -> tuple[Floats, Floats, Floats, Ints, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0), cut to the values that it can take.

        With `errors`, each row is also fitted as a curve of one point, for its uncut estimates
        and their standard errors, both (2, rows), and its effective n.
        """
        batch = Batch(self.sample, self.rule, points, y, mu)
        values, plain = np.reshape(batch.map(_values, (np.nan, False)), (-1, 2)).T
        centre, se, counts = *np.full((2, 2, len(y)), np.nan), np.zeros(len(y), dtype=int)
        if errors and batch.tiles:
            curves = [
                Curve(cell, tile.x[k], tile.y[[k]], tile.profiles[[k], 0], tile.hx[[k]])
                for cell, tile in batch.tiles
                for k in range(len(tile.rows))
            ]
            fitted = estimate(curves, batch.smoother, self.covariance, "diag", batch.workers)
            rows = np.concatenate([tile.rows for _, tile in batch.tiles])
            centre[:, rows], se[:, rows], counts[rows] = fitted.value, fitted.se, fitted.nobs_eff
            # Where a plain kernel stood in, the polynomial's errors are not the estimate's.
            centre[:, plain > 0] = se[:, plain > 0] = np.nan
        values, scale = values.clip(0, np.inf if mu else 1) + 0.0, np.ones(len(y))
        if self.normalize and mu:
            whole = Batch(self.sample, self.rule, points, y, None)
            for _, tile in whole.tiles:
                tile.profiles[:] = self.rule.rounded(tile.profiles)
            scale = np.array(whole.map(_normalisers, np.nan))
        return values * scale, centre * scale, se * scale, counts, batch.doubts
