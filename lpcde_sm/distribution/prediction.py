"""Densities, CDFs and whole distributions for new rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpcde_sm._exceptions import ThinWindowWarning, warn
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell, Sample
from lpcde_sm.distribution.bandwidths import NewPointRule
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.proper import distributions
from lpcde_sm.distribution.quantiles import StepCDF, quantile_intervals
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.estimates import estimate
from lpcde_sm.smoothing.covariate_step import fit_covariates
from lpcde_sm.smoothing.plan import Curve, same_window
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.tiles import smooth_tile, split_into_tiles

#: This share of a covariate's range outside it, a prediction would be the polynomial's own shape.
_FAR = 0.2

#: Takes a row's distribution and its response to a result.
Reducer = Callable[[ConditionalDistribution, float], Any]

NO_ESTIMATE = (
    "far outside the range of the covariates, at a combination of levels that has no rows, or "
    "where the window in x holds too few. Stay within the data, or use a larger `bw`."
)


def warn_unestimated(failed: Bools, outcome: str = "are NaN") -> None:
    """Give one warning for the complete rows that got no value."""
    if failed.any():
        warn(
            f"{failed.sum()} of {len(failed)} rows {outcome}: they lie {NO_ESTIMATE}",
            ThinWindowWarning,
        )


@dataclass(frozen=True)
class Tile:
    """Nearby new rows of one cell: their positions, covariates, responses and bandwidths."""

    rows: Ints
    x: Floats
    y: Floats
    hy: Floats
    hx: Floats


def _values(cell: Cell, tile: Tile, smoother: Smoother) -> list[tuple[float, bool]]:
    found = smooth_tile(cell, smoother, tile.x, tile.hx, tile.y, tile.hy, paired=True)
    return list(zip(found.values.tolist(), found.plain.tolist(), strict=True))


def _reduced(cell: Cell, tile: Tile, smoother: Smoother, reducer: Reducer | None) -> list[Any]:
    found = distributions(cell, smoother, tile.x, tile.hx, float(tile.hy[0]))
    return [
        reducer(distribution, y) if distribution and reducer else distribution
        for distribution, y in zip(found, tile.y.tolist(), strict=True)
    ]


def _quantiles(
    cell: Cell, tile: Tile, smoother: Smoother, levels: Floats, covariance: Covariance, alpha: float
) -> list[Floats]:
    out = np.full((len(tile.rows), 3, len(levels)), np.nan)
    for k, distribution in enumerate(_reduced(cell, tile, smoother, None)):
        if distribution:
            weighting = smoother.weighting(tile.x[[k]], tile.hx[[k]])
            value = distribution.ppf(levels)
            cdf = StepCDF(cell, fit_covariates(cell, weighting, (smoother.q_rbc,)), levels)
            low, high = quantile_intervals(cdf, covariance, alpha)
            out[k] = value, np.minimum(low, value), np.maximum(high, value)
    return list(out)


def _normaliser(distribution: ConditionalDistribution, y: float) -> float:
    return distribution._normaliser


@dataclass(frozen=True)
class Predictor:
    """A fit's sample and rules, applied to new rows."""

    sample: Sample
    rule: NewPointRule
    covariance: Covariance
    normalize: bool

    def _tiles(
        self, points: Points, y: Floats | None, mu: int | None
    ) -> Iterator[tuple[Cell, Tile]]:
        """Give bandwidths to the rows that can be estimated: for `mu` at `y`, or a whole curve."""
        y = np.zeros(len(points)) if y is None else y
        for key, rows in points.by_key().items():
            if key not in self.sample.spans:
                continue
            cell = self.sample[key]
            rows = rows[(cell.overshoot(points.x[rows]) <= _FAR).all(axis=1) & ~np.isnan(y[rows])]
            if not rows.size:
                continue
            x, own = points.x[rows], y[rows]
            h = self.rule(key, cell, x, None if mu is None else own, 1 if mu is None else mu)
            if mu is not None:  # Move far responses, infinite ones too, to just outside.
                (low, high), width = cell.support.reach, cell.support.width or 1.0
                own = own.clip(low - width, high + width)
            # Whole curves in one tile share their nodes, and so their bandwidth in y.
            for group in same_window(h[:, :1]) if mu is None else [np.arange(len(h))]:
                for part in split_into_tiles(x[group], h[group, 1:], self.rule.smoother):
                    k = group[part]
                    yield cell, Tile(rows[k], x[k], own[k], h[k, 0], h[k, 1:])

    def _map(
        self,
        function: Callable[..., Any],
        tiles: list[tuple[Cell, Tile]],
        out: list[Any],
        *args: Any,
    ) -> list[Any]:
        """Run `function` on each tile, and put its rows' results in their places in `out`."""
        results = self.rule.workers.map(function, [(*tile, *args) for tile in tiles], "Predicting")
        for (_, tile), found in zip(tiles, results, strict=True):
            for row, result in zip(tile.rows.tolist(), found, strict=True):
                out[row] = result
        return out

    def reduce(self, points: Points, reducer: Reducer | None, y: Floats | None = None) -> list[Any]:
        """Return each row's distribution, or `reducer` of it; None where there is none."""
        tiles, smoother = list(self._tiles(points, y, None)), self.rule.smoother.targeting(1)
        return self._map(_reduced, tiles, [None] * len(points), smoother, reducer)

    def quantiles(self, points: Points, levels: Floats, alpha: float) -> list[Floats]:
        """Return each row's quantiles, then their lower and upper limits; each (3, levels)."""
        tiles, smoother = list(self._tiles(points, None, None)), self.rule.smoother.targeting(1)
        blank = [np.full((3, len(levels)), np.nan)] * len(points)
        return self._map(_quantiles, tiles, blank, smoother, levels, self.covariance, alpha)

    def values(
        self, points: Points, y: Floats, mu: int, errors: bool
    ) -> tuple[Floats, Floats, Floats, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0), cut to the values that it can take.

        With `errors`, each row is also fitted as a curve of one point, for its uncut estimates
        and their standard errors, both (2, rows), and its effective n.
        """
        tiles, smoother = list(self._tiles(points, y, mu)), self.rule.smoother.targeting(mu)
        found = self._map(_values, tiles, [(np.nan, False)] * len(y), smoother)
        values, plain = np.reshape(found, (-1, 2)).T
        centre, se, counts = *np.full((2, 2, len(y)), np.nan), np.zeros(len(y), dtype=int)
        if errors and tiles:
            curves = [
                Curve(cell, tile.x[k], tile.y[[k]], tile.hy[[k]], tile.hx[[k]])
                for cell, tile in tiles
                for k in range(len(tile.rows))
            ]
            fitted = estimate(curves, smoother, self.covariance, "diag", self.rule.workers)
            rows = np.concatenate([tile.rows for _, tile in tiles])
            centre[:, rows], se[:, rows], counts[rows] = fitted.value, fitted.se, fitted.nobs_eff
            # Where a plain kernel stood in, the polynomial's errors are not the estimate's.
            centre[:, plain > 0] = se[:, plain > 0] = np.nan
        scale = np.array(self.reduce(points, _normaliser), float) if self.normalize and mu else 1.0
        values = values.clip(0, np.inf if mu else 1) + 0.0
        return values * scale, centre * scale, se * scale, counts
