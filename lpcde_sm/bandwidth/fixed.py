"""Bandwidths that the user gives."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from lpcde_sm.bandwidth.base import (
    BandwidthProblem,
    Bandwidths,
    BandwidthSelector,
    Traits,
    positive,
)


@dataclass(frozen=True, eq=False)
class FixedBandwidth(BandwidthSelector):
    """Bandwidths used exactly as given: half-widths of the windows, in each variable's units.

    Parameters
    ----------
    y : float or array_like
        One number, or one per grid point.
    x : float or array_like
        One number, one per continuous covariate, or a row of those per grid point. For dates or
        durations, days or a Timedelta; for periods, their number.
    """

    y: ArrayLike
    x: ArrayLike

    def __post_init__(self) -> None:
        for name in ("y", "x"):
            object.__setattr__(self, name, positive(getattr(self, name), f"The `bw` for {name}"))

    @property
    def name(self) -> str:
        """What ``summary()`` calls this rule."""
        return "fixed"

    def _traits(self) -> Traits:
        return Traits(given=True)

    def select(self, problem: BandwidthProblem) -> Bandwidths:
        """Return the given bandwidths, whatever the problem."""
        return Bandwidths(self.y, self.x)
