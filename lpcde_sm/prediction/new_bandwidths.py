"""Which bandwidths a fit uses at new points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints, Key
from lpcde_sm._base.workers import Workers
from lpcde_sm.bandwidth.bw_argument import BandwidthRule
from lpcde_sm.bandwidth.field import BandwidthField, in_steps
from lpcde_sm.bandwidth.floors import STEPS, floor_in_x, no_window, unsmoothed
from lpcde_sm.bandwidth.pipeline import Pipeline
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: A CDF takes this share of a density's window in y, and so a sixth of its bias.
_FOR_CDF = 0.4
#: A fitted point's own bandwidths fade into the field's over this share of its window in x.
_FADE = 0.5
#: Nearer than this share of that, squared, a new point is the fitted one.
_SAME = 1e-20
#: For normalising, a profile's growth is rounded to this many steps per unit.
_STEPS = 16


@dataclass(frozen=True)
class NewPointRule:
    """Bandwidths for new points, from a fit's rule and its own curves.

    They come as arrays of shape (rows, 3 + d): a profile in y, then the bandwidths in x. For a
    value at one y, the profile is the constant that holds there.

    Attributes
    ----------
    profiles : ndarray, shape (curves, 3)
        NaN where a selector gave none.
    nobs_eff : ndarray, shape (curves, grid)
    """

    rule: BandwidthRule
    smoother: Smoother
    curves: Sequence[Curve]
    profiles: Floats
    nobs_eff: Ints
    clusters: Clustering | None
    workers: Workers
    n_cells: int

    def field(self, key: Key, cell: Cell) -> BandwidthField:
        """Return a cell's field of density bandwidths, which the rule selects once and keeps."""
        rule = self.rule
        if key not in rule.fields and rule.selector is not None:
            pipeline = Pipeline(rule.selector, self.smoother, self.clusters, self.workers)
            rule.fields[key] = pipeline.field(cell, self.n_cells)
        return rule.fields[key]

    def whole(self, curve: int) -> Floats:
        """Return a curve's bandwidths where its data are dense, and so no floor binds."""
        own = self.curves[curve]
        counts = self.nobs_eff[curve]
        hy, *hx = np.median(np.column_stack([own.hy, own.hx])[counts >= counts.max() / 2], axis=0)
        return np.array(
            [*(Profile(hy) if np.isnan(self.profiles[curve, 0]) else self.profiles[curve]), *hx]
        )

    def rounded(self, profiles: Floats) -> Floats:
        """Round profiles (rows, 3), so that rows share nodes; an integral hardly changes."""
        if self.rule.given:
            return profiles
        least = in_steps(profiles[:, 0], self.whole(0)[0])
        growth = np.round(profiles[:, 1] * _STEPS) / _STEPS
        centre = np.round(profiles[:, 2] / least) * least
        return np.column_stack([least, growth, centre * (growth > 0)])

    def _own(self, curve: int, y: Floats | None, size: int) -> Floats:
        """Return a curve's bandwidths: for a whole curve, or interpolated to each `y`."""
        own = self.curves[curve]
        out = np.tile(self.whole(curve), (size, 1))
        if y is not None:
            rising = np.argsort(own.grid)
            profile = Profile(*out[0, :3])
            table = np.column_stack([own.hy / profile.at(own.grid), own.hx])[rising].T
            ratio, *hx = (np.interp(y, own.grid[rising], column) for column in table)
            out = np.column_stack([ratio * profile.at(y), np.zeros((size, 2)), *hx])
        return out

    def _from_field(self, key: Key, cell: Cell, x: Floats, y: Floats | None, mu: int) -> Floats:
        h, growth = self.field(key, cell)(x)
        if y is not None:
            h[:, 0] = np.hypot(h[:, 0], growth[:, 0] * (y - growth[:, 1]))
            growth = np.zeros_like(growth)
        if self.rule.built_in:
            q = self.smoother.targeting(mu).q_rbc
            h[:, 1:] = floor_in_x(cell, self.clusters, x, h[:, 1:], q)
            if mu == 0:
                smooth = np.maximum(_FOR_CDF * h[:, 0], STEPS * cell.support.step)
                h[:, 0] = no_window(cell) if unsmoothed(cell, 0) else smooth
        return np.column_stack([h[:, 0], growth, h[:, 1:]])

    def _fitted(self, cell: Cell, mu: int) -> list[int]:
        """Return the cell's curves that have this target, on a grid wide enough to speak for it.

        An aligned fit has none: its curves are of y, and its cells of the residuals.
        """
        curves = enumerate(self.curves if self.smoother.targeting(mu) is self.smoother else ())
        return [
            k
            for k, c in curves
            if c.cell is cell and len(c.grid) > 2 and np.ptp(c.grid) >= np.median(c.hy)
        ]

    def __call__(self, key: Key, cell: Cell, x: Floats, y: Floats | None, mu: int) -> Floats:
        """Return bandwidths for the CDF or the density at `y`, or for a whole curve.

        They are the fit's own at its points, and change smoothly from there to the field's.
        """
        if self.rule.given:
            return self._own(0, y, len(x))
        sums, total = np.zeros((len(x), 3 + x.shape[1])), np.zeros(len(x))

        def add(rows: Ints, weight: Floats, h: Floats) -> None:
            # Bandwidths are averaged in logs, and the profiles' centres by their growth.
            least, growth, centre = h[:, :3].T
            terms = np.column_stack([np.log(least), growth, growth * centre, np.log(h[:, 3:])])
            sums[rows] += weight[:, None] * terms
            total[rows] += weight

        for k in self._fitted(cell, mu):
            distance = (((x - self.curves[k].at) / (_FADE * self.whole(k)[3:])) ** 2).sum(axis=1)
            rows = np.flatnonzero(distance <= 1)
            weight = (1 - distance[rows]) ** 2 / np.maximum(distance[rows], _SAME)
            if rows.size:
                add(rows, weight, self._own(k, None if y is None else y[rows], len(rows)))
        # At a fitted point itself the field has no weight, and so need not be selected.
        rows = np.flatnonzero(total < 1 / _SAME)
        if rows.size:
            add(
                rows,
                np.ones(len(rows)),
                self._from_field(key, cell, x[rows], None if y is None else y[rows], mu),
            )
        least, growth, moment, *hx = (sums / total[:, None]).T
        centre = np.divide(moment, growth, out=np.zeros_like(growth), where=growth > 0)
        return np.column_stack([np.exp(least), growth, centre, *np.exp(hx)])
