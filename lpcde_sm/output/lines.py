"""One curve as it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints

#: A line is about this share of the plot's height wide.
_HAIR = 0.005
#: An interval that is missing at this share of the points needs a word.
_MUCH = 0.3
#: A tail without an interval is left out where it is lower than this share of the peak, up to
#: this share of the area.
_FAINT, _LIGHT = 0.05, 0.02


@dataclass(frozen=True)
class Line:
    """One curve at points `y`. `limits` holds an array (2, points) per kind of interval.

    `unbounded`, of that shape too, marks the limits that are infinite, and are drawn as arrows.
    """

    label: str
    y: Floats
    estimate: Floats
    limits: Sequence[Floats]
    corrected: Floats | None = None
    rug: Floats | None = None
    masses: dict[float, float] = field(default_factory=dict)
    unbounded: Bools | None = None

    def where_it_strays(self) -> "Line":
        """Keep the corrected curve only where it explains an estimate outside its interval.

        Each stretch runs from where the corrected curve parts from the estimate to where they meet.
        """
        if self.corrected is None or not self.limits:
            return replace(self, corrected=None)
        low, high = self.limits[-1]
        above = self.corrected > self.estimate
        stretch = np.cumsum(np.append(0, above[1:] != above[:-1]))
        # An interval that is cut at a bound may miss the estimate by less than a line's width.
        hair = _HAIR * np.nanmax(np.abs(self.estimate), initial=0)
        outside = (self.estimate < low - hair) | (self.estimate > high + hair)
        kept = np.isin(stretch, stretch[outside])
        shown = np.where(kept & np.isfinite(low), self.corrected, np.nan)
        return replace(self, corrected=shown if kept.any() else None)

    def without_faint_tails(self) -> "Line":
        """Cut a density's ends that have no interval and little mass: single rows shape them."""
        if not self.limits:
            return self
        heights = np.abs(np.nan_to_num(self.estimate))
        area = np.cumsum(heights * np.gradient(self.y))
        firm = np.isfinite(self.limits[0][0]) | (heights >= _FAINT * heights.max())
        firm |= np.minimum(area, area[-1] - area) > _LIGHT * area[-1]
        first, last = np.flatnonzero(firm)[[0, -1]]
        return self._of(np.arange(first, last + 1))

    def middle_half(self, cumulative: bool) -> Floats:
        """Return the ends of the middle half of what a density or a CDF shows."""
        heights = np.abs(np.nan_to_num(self.estimate))
        area = (
            np.maximum.accumulate(heights)
            if cumulative
            else np.cumsum(heights * np.gradient(self.y))
        )
        return np.interp(area[0] + np.array([0.25, 0.75]) * np.ptp(area), area, self.y)

    def lacks_limits(self, cumulative: bool, own_range: bool) -> bool:
        """Whether the widest interval is withheld in the middle half, or in much of `own_range`."""
        if not self.limits or len(self.y) < 2:
            return False
        low, high = self.middle_half(cumulative)
        blank = np.isnan(self.limits[0][0])
        return bool(
            blank[(self.y >= low) & (self.y <= high)].any() or own_range * blank.mean() > _MUCH
        )

    def rising(self) -> "Line":
        """Return it with `y` in order."""
        return self._of(np.argsort(self.y))

    def _of(self, k: Ints) -> "Line":
        corrected = None if self.corrected is None else self.corrected[k]
        limits = [pair[:, k] for pair in self.limits]
        own = replace(self, y=self.y[k], estimate=self.estimate[k], limits=limits)
        unbounded = None if self.unbounded is None else self.unbounded[:, k]
        return replace(own, corrected=corrected, unbounded=unbounded)
