"""One curve as it is drawn: its line or bars, its band, its rug and its arrows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

#: An interval that is missing at this share of the points needs a word.
_MUCH = 0.3
#: A density's tail may be left out up to this share of the area.
_LIGHT = 0.02
#: Marks our curves, so that a second plot on the same axes goes on to the next style.
CURVE = "lpcde_sm-curve"
#: The opacity of the outer band and of an inner one.
_OPACITY = (0.16, 0.22)
#: With room for more bars than this, their markers would overlap.
_CROWDED = 90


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


def _shade(
    ax: "Axes", y: Floats, limits: Floats, colour: "ColorType", depth: int, steps: bool
) -> Any:
    """Shade between limits, with gaps where they are withheld; return a swatch of it."""
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    look: dict[str, Any] = {"facecolor": to_rgba(colour, _OPACITY[depth]), "linewidth": 0}
    if steps:  # Each pair of limits holds up to the next value, even if that one has none.
        y = np.repeat(y, 2)[1:]
        limits = np.repeat(limits, 2, axis=1)[:, :-1]
    ax.fill_between(y, limits[0], limits[1], **look)
    shown = np.pad(np.isfinite(limits).all(axis=0), 1)
    alone = shown[1:-1] & ~shown[:-2] & ~shown[2:]
    if alone.any():
        ax.vlines(y[alone], *limits[:, alone], color=colour, linewidth=1 + 2 * depth, alpha=0.3)
    # An inner band lies on the outer one.
    seen = 1 - np.prod(1 - np.array(_OPACITY[: depth + 1]))
    return Patch(facecolor=to_rgba(colour, float(seen)), linewidth=0)


def draw_line(ax: "Axes", line: Line, steps: bool, options: dict[str, Any]) -> list[Any]:
    """Draw a curve; return the swatch of each interval, and then of any bias-corrected curve."""
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    colour = options["color"]
    options = {"drawstyle": "steps-post" if steps else "default"} | options
    ax.plot(line.y, line.estimate, **options)[0].set_gid(CURVE)
    swatches = [_shade(ax, line.y, pair, colour, k, steps) for k, pair in enumerate(line.limits)]
    if line.corrected is not None:
        look: dict[str, Any] = {"color": colour, "linewidth": 0.7, "alpha": 0.8}
        ax.add_collection(LineCollection([np.column_stack([line.y, line.corrected])], **look))
        swatches.append(Line2D([], [], **look))
    return swatches


def draw_stems(ax: "Axes", lines: Sequence[Line], turn: int, options: dict[str, Any]) -> list[Any]:
    """Draw a discrete response's probabilities as bars, side by side, with error bars."""
    from matplotlib.lines import Line2D

    colour = options["color"]
    line, count = lines[turn], len(lines)
    values = np.unique(np.concatenate([each.y for each in lines]))
    width = 0.8 * np.diff(values).min(initial=np.ptp(values) or 1.0) / count
    y = line.y + (turn - (count - 1) / 2) * width
    swatches = []
    crowded = np.ptp(values) > _CROWDED * width
    look: dict[str, Any] = {"color": colour, "alpha": 0.75 if crowded else 0.3, "linewidth": 0}
    ax.bar(y, np.nan_to_num(line.estimate), 0.92 * width, **look)
    dots: dict[str, Any] = {
        "linestyle": "",
        "marker": "osD^v<>"[turn % 7],
        "markersize": 1.5 if crowded else 4 if count < 3 else 3,
    }
    ax.plot(y, line.estimate, **options | dots)[0].set_gid(CURVE)
    for depth, limits in enumerate(line.limits):
        ax.vlines(y, *limits, color=colour, linewidth=(1 + depth) / (1 + crowded))
        swatches.append(
            Line2D(
                [],
                [],
                color=colour,
                linestyle="",
                marker="|",
                markersize=9,
                markeredgewidth=1 + depth,
            )
        )
    if line.corrected is not None:
        swatches += ax.plot(y, line.corrected, "_", color=colour)
    return swatches


def draw_arrows(ax: "Axes", line: Line, colour: "ColorType") -> None:
    """Mark each infinite limit at the edge of the axes."""
    sides = () if line.unbounded is None else line.unbounded
    for marked, height, marker in zip(sides, (0.02, 0.98), "v^", strict=False):
        if marked.any():
            heights = np.full(marked.sum(), height)
            ax.scatter(
                line.y[marked],
                heights,
                25,
                [colour],
                marker=marker,
                transform=ax.get_xaxis_transform(),
            )


def draw_rug(ax: "Axes", line: Line, turn: int, colour: "ColorType") -> None:
    """Mark the responses along the axis, in a row of the curve's own."""
    if line.rug is not None:
        ticks = line.rug[(line.rug >= line.y[0]) & (line.rug <= line.y[-1])]
        bottom = 0.002 + 0.016 * turn
        where = ax.get_xaxis_transform()
        ax.vlines(
            ticks, bottom, bottom + 0.014, transform=where, color=colour, linewidth=0.5, alpha=0.6
        )
