"""Which bandwidths a fit uses at new points."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.bandwidth.base import BandwidthSelector
from lpcde_sm.bandwidth.field import BandwidthField
from lpcde_sm.bandwidth.floors import floor_clusters, floor_covariates
from lpcde_sm.bandwidth.selection import select_field
from lpcde_sm.data.sample import Cell
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother


def typical(curve: Curve, nobs_eff: Ints) -> Floats:
    """Return a curve's bandwidths, y first, where its data are dense and no floor binds."""
    dense = nobs_eff >= nobs_eff.max() / 2
    return np.median(np.column_stack([curve.hy, curve.hx])[dense], axis=0)


@dataclass(frozen=True)
class NewPointRule:
    """Bandwidths for new points, by the rule that a fit used.

    Attributes
    ----------
    smoother : Smoother
        The fit's own.
    curves : sequence of Curve
    nobs_eff : ndarray, shape (curves, grid)
    fixed : bool
        Whether the user gave the bandwidths.
    selector : BandwidthSelector or None
        None if `fixed`, or if `fields` is complete.
    floors : bool
        Whether thin windows in x are widened.
    fields : dict
        By factor levels; filled as needed.
    """

    smoother: Smoother
    curves: Sequence[Curve]
    nobs_eff: Ints
    fixed: bool
    selector: BandwidthSelector | None
    floors: bool
    fields: dict[tuple[int, ...], BandwidthField] = field(default_factory=dict)

    def field_for(self, key: tuple[int, ...], cell: Cell, workers: Workers) -> BandwidthField:
        """Return a cell's field of density bandwidths."""
        if key not in self.fields:
            assert self.selector is not None
            self.fields[key] = select_field(
                cell, self.smoother.targeting(1), self.selector, workers
            )
        return self.fields[key]

    def _given(self, curve: int, y: Floats | None, size: int) -> Floats:
        """Return a curve's bandwidths: at each `y`, or the typical ones for a whole curve."""
        own = self.curves[curve]
        if y is None:
            return np.tile(typical(own, self.nobs_eff[curve]), (size, 1))
        order = np.argsort(own.grid)
        columns = np.column_stack([own.hy, own.hx])[order].T
        return np.column_stack([np.interp(y, own.grid[order], column) for column in columns])

    def _speaks_for_whole_curve(self, curve: Curve) -> bool:
        """Whether a curve's grid is wide enough for its bandwidths to suit a distribution."""
        return len(curve.grid) > 2 and bool(np.ptp(curve.grid) >= np.median(curve.hy))

    def __call__(
        self,
        key: tuple[int, ...],
        cell: Cell,
        x: Floats,
        y: Floats | None,
        mu: int,
        workers: Workers,
    ) -> Floats:
        """Return bandwidths, y first, for the CDF or the density at `y`, or for a whole curve."""
        if self.fixed:
            return self._given(0, y, len(x))
        out = np.full((len(x), 1 + x.shape[1]), np.nan)
        if self.smoother.targeting(mu) is self.smoother:
            for k, curve in enumerate(self.curves):  # At the fit's own points, agree with it.
                rows = np.flatnonzero((x == curve.at).all(axis=1) & (curve.cell is cell))
                if rows.size and self._speaks_for_whole_curve(curve):
                    out[rows] = self._given(k, None if y is None else y[rows], rows.size)
        rows = np.flatnonzero(np.isnan(out[:, 0]))
        if rows.size:
            h = self.field_for(key, cell, workers)(x[rows])
            if self.floors:
                hx = floor_covariates(cell.x, x[rows], h[:, 1:], self.smoother.targeting(mu).q_rbc)
                h[:, 1:] = floor_clusters(cell, x[rows], hx)
            out[rows] = h
        return out
