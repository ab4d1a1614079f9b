"""Distributions along one covariate, and the axes that suit them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.prediction.distributions.single import ConditionalDistribution

#: The response's axis is logarithmic if a densest half would span less than this share of it, and
#: logs widen the narrowest by this factor.
_SQUEEZED, _WORTH_LOGS = 0.04, 2
#: The axis shows every distribution but for this much on each side, with this share to spare.
_INNER, _ROOM = 0.1, 0.1
#: And a usual one but for this much.
_TAIL = 0.01
#: Columns are blended over this share of their gaps, and at most this share of the axis.
_BLEND, _MOST_BLEND = 0.5, 0.05


@dataclass(frozen=True)
class Surface:
    """Distributions at evenly spaced values of a covariate; None where there is none."""

    x: Floats
    dists: Sequence[ConditionalDistribution | None]
    covariate: str
    response: str
    held: str
    #: How far each of `x` lies from the data's nearest values.
    gaps: Floats
    #: Whether `x` and `gaps` are in logs of the covariate.
    in_logs: bool = False
    #: Whether `x` is in days since 1970, to be shown as dates.
    dated: bool = False
    #: The data's covariate and response (2, rows), if they are to be shown.
    points: Floats | None = None
    #: The columns that are held in the surface, but not among the points.
    unmatched: str = ""
    #: Whether a heatmap scales each column by itself; None to decide.
    relative: bool | None = None
    #: A discrete response's step, or 0.
    step: float = 0.0
    #: Whether mass points are left out of the picture, so that one at 0 need not be on the axis.
    densities: bool = False
    #: The place along `x` where one level of a factor gives way to another, and which is where.
    cutoff: float | None = None
    sides: str = ""
    #: In one of several panels: whether the response's axis is logarithmic, and its ends.
    common_logs: bool | None = None
    common_ends: tuple[float, float] | None = None
    colour_bar: bool = True

    def shown(self, x: Floats) -> Floats:
        """Return places along `x` in the covariate's own units."""
        return np.exp(x) if self.in_logs else x

    def table(self, method: str, points: Floats) -> Floats:
        """Evaluate a method of every distribution; shape (covariate values, points)."""
        blank = np.full(len(points), np.nan)
        return np.array(
            [blank if dist is None else getattr(dist, method)(points) for dist in self.dists]
        )

    def _quantiles(self, levels: Sequence[float], for_logs: bool) -> Floats:
        """Return every distribution's quantiles; `for_logs`, without a mass at 0 that is unseen."""
        out = np.full((len(self.dists), len(levels)), np.nan)
        for row, dist in zip(out, self.dists, strict=True):
            zeros = dist.mass_points.get(0.0, 0.0) if dist and for_logs and self.densities else 0.0
            if dist and zeros < 1:
                zeros *= dist.support()[0] == 0
                row[:] = dist.ppf(zeros + (1 - zeros) * np.array(levels))
        return out

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The range of the bulk of every distribution."""
        return self.common_ends or self._ends(self.logarithmic)

    def _ends(self, for_logs: bool) -> tuple[float, float]:
        ends, inner = (self._quantiles([tail, 1 - tail], for_logs) for tail in (_TAIL, _INNER))
        # The widest distributions' far tails would leave most of the plot empty.
        usual = np.nanmedian(ends, axis=0)
        low = min(np.nanmin(inner), usual[0])
        high = max(np.nanmax(inner), usual[1])
        room = _ROOM * (high - low)
        return float(max(np.nanmin(ends), low - room)), float(min(np.nanmax(ends), high + room))

    def blended(self, table: Floats) -> Floats:
        """Average a table's rows across the gaps in the data, where single rows make seams."""
        known = np.isfinite(table.sum(axis=1))
        widths = np.minimum(_BLEND * self.gaps, _MOST_BLEND * np.ptp(self.x)) + 1e-9 * np.ptp(
            self.x
        )
        distances = (self.x[:, None] - self.x) / widths[:, None]
        # As far on one side as on the other, so that the ends keep their level.
        reach = np.minimum(self.x - self.x[0], self.x[-1] - self.x) + 1e-9 * np.ptp(self.x)
        weights = (
            np.exp(-(distances**2) / 2) * known * (np.abs(distances) <= (reach / widths)[:, None])
        )
        if self.cutoff is not None:
            above = self.x > self.cutoff
            weights *= above[:, None] == above
        blend = weights @ np.nan_to_num(table) / np.maximum(weights.sum(axis=1), 1e-300)[:, None]
        return np.where(known[:, None], blend, np.nan)

    @property
    def mass_points(self) -> list[dict[float, float]]:
        """Each distribution's mass points, unless the response is discrete."""
        return [{} if dist is None or self.step else dist.mass_points for dist in self.dists]

    @cached_property
    def logarithmic(self) -> bool:
        """Whether the response is better shown on a log scale."""
        if self.common_logs is not None:
            return self.common_logs
        quantiles = self._quantiles([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL], True)
        if self.step or not 0 < np.nanmin(quantiles, initial=np.inf) < np.inf:
            return False
        ends = np.array(self._ends(True))
        even, logs = (
            np.nanquantile((q[:, 2:] - q[:, :-2]).min(axis=1), 0.1) / np.ptp(both)
            for q, both in ((quantiles, ends), (np.log(quantiles), np.log(ends)))
        )
        return bool(even < _SQUEEZED and logs > _WORTH_LOGS * even)

    def response_axis(self) -> Floats:
        """Return the edges of cells that span the bulk of every distribution."""
        low, high = self.ends
        if self.step and high - low < 300 * self.step:
            return np.arange(low - self.step / 2, high + self.step, self.step)
        # The first cell takes in a mass point at the very end.
        low -= 1e-9 * abs(low or high)
        return (np.geomspace if self.logarithmic else np.linspace)(low, high, 300)
