"""Which bandwidths a fit uses at new points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats, Ints, Key
from lpcde_sm.bandwidth.field import BandwidthField
from lpcde_sm.bandwidth.floors import floor_new_points
from lpcde_sm.bandwidth.pipeline import Pipeline, clusters_of
from lpcde_sm.bandwidth.rule import Rule
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother


def typical(curve: Curve, nobs_eff: Ints) -> Floats:
    """Return a curve's bandwidths, y first, where its data are dense and no floor binds."""
    dense = nobs_eff >= nobs_eff.max() / 2
    return np.median(np.column_stack([curve.hy, curve.hx])[dense], axis=0)


def field_for(
    rule: Rule, key: Key, cell: Cell, smoother: Smoother, workers: Workers
) -> BandwidthField:
    """Return a cell's field of density bandwidths, which the rule selects once and then keeps."""
    if key not in rule.fields and rule.selector is not None:
        rule.fields[key] = Pipeline(rule.selector, smoother, None, workers).field(cell)
    return rule.fields[key]


@dataclass(frozen=True)
class NewPointRule:
    """Bandwidths for new points, from a fit's rule, its curves and their counts (curves, grid)."""

    rule: Rule
    smoother: Smoother
    curves: Sequence[Curve]
    nobs_eff: Ints
    clusters: Ints | None
    workers: Workers

    def _given(self, curve: int, y: Floats | None, size: int) -> Floats:
        """Return a curve's bandwidths: at each `y`, or the typical ones for a whole curve."""
        own = self.curves[curve]
        if y is None:
            return np.tile(typical(own, self.nobs_eff[curve]), (size, 1))
        rising = np.argsort(own.grid)
        columns = np.column_stack([own.hy, own.hx])[rising].T
        return np.column_stack([np.interp(y, own.grid[rising], column) for column in columns])

    def _speaks_for_whole_curve(self, curve: Curve) -> bool:
        """Whether a curve's grid is wide enough for its bandwidths to suit a distribution."""
        return len(curve.grid) > 2 and bool(np.ptp(curve.grid) >= np.median(curve.hy))

    def __call__(self, key: Key, cell: Cell, x: Floats, y: Floats | None, mu: int) -> Floats:
        """Return bandwidths (rows, 1 + d) for the CDF or the density at `y`, or a whole curve."""
        if self.rule.given:
            return self._given(0, y, len(x))
        out = np.full((len(x), 1 + x.shape[1]), np.nan)
        if self.smoother.targeting(mu) is self.smoother:
            for k, curve in enumerate(self.curves):  # At the fit's own points, agree with it.
                rows = np.flatnonzero((x == curve.at).all(axis=1) & (curve.cell is cell))
                if rows.size and self._speaks_for_whole_curve(curve):
                    out[rows] = self._given(k, None if y is None else y[rows], rows.size)
        rows = np.flatnonzero(np.isnan(out[:, 0]))
        if rows.size:
            h = field_for(self.rule, key, cell, self.smoother, self.workers)(x[rows])
            if self.rule.floored:
                clusters, q = clusters_of(cell, self.clusters), self.smoother.targeting(mu).q_rbc
                h[:, 1:] = floor_new_points(cell.x, clusters, x[rows], h[:, 1:], q)
            out[rows] = h
        return out
