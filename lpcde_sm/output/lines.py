"""One curve as it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints

#: An interval that is missing at this share of the points needs a word.
_MUCH = 0.3
#: A density's tail may be left out up to this share of the area.
_LIGHT = 0.02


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

    @property
    def is_drawn(self) -> bool:
        """Whether it has an estimate anywhere."""
        return bool(np.isfinite(self.estimate).any())

    def without_faint_tails(self) -> "Line":
        """End a density where its band is lowest, within a light tail that may well be zero.

        Beyond there, single rows shape the curve, and the band flares for want of them.
        """
        if not self.limits:
            return self
        low, high = self.limits[0]
        area = np.cumsum(np.abs(np.nan_to_num(self.estimate)) * np.gradient(self.y))
        firm = (low > 0) | (np.minimum(area, area[-1] - area) > _LIGHT * area[-1])
        if not firm.any():
            return self
        first, last = np.flatnonzero(firm)[[0, -1]]
        heights = np.nan_to_num(high, nan=np.inf)
        first -= np.argmin(heights[first::-1])
        last += np.argmin(heights[last:])
        return self._of(np.arange(first, last + 1))

    def between(self, marked: Bools) -> "Line":
        """Return it from the first of some points to the last; whole, if there are none."""
        places = np.flatnonzero(marked)
        return self._of(np.arange(places[0], places[-1] + 1)) if places.size else self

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
