"""Plots of estimated curves with their intervals, and of calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import binom

from lpcde_sm._typing import Floats
from lpcde_sm.output.axes import COLOURS, STYLES, add_legend, get_axes, label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Marks our curves, so that a second plot on the same axes goes on to the next style.
_CURVE = "lpcde_sm-curve"
_MAX_LEGEND = 8


@dataclass(frozen=True)
class Line:
    """One curve. `limits` holds an array of shape (2, points) per kind of interval."""

    label: str
    estimate: Floats
    limits: Sequence[Floats]
    rug: Floats | None


def _shade(ax: "Axes", y: Floats, limits: Floats, colour: Any, style: Any, inner: bool) -> None:
    """Shade between limits, with gaps where they are withheld and a bar where one is alone."""
    from matplotlib.colors import to_rgba

    shown = np.pad(np.isfinite(limits).all(axis=0), 1)
    ax.fill_between(
        y,
        *limits,
        facecolor=to_rgba(colour, 0.2 if inner else 0.14),
        edgecolor=to_rgba(colour, 0 if inner else 0.7),
        linestyle=style,
        linewidth=0.5,
    )
    alone = shown[1:-1] & ~shown[:-2] & ~shown[2:]
    if alone.any():
        ax.vlines(y[alone], *limits[:, alone], color=colour, linewidth=3 if inner else 1, alpha=0.6)


def plot_curves(
    grid: Floats,
    lines: Sequence[Line],
    axis_labels: tuple[str, str],
    interval_names: Sequence[str],
    zero_line: bool,
    ax: "Axes | None",
    line_options: dict[str, Any],
) -> "Figure":
    """Draw curves over a grid; `interval_names` go from the widest kind inwards."""
    from matplotlib import colormaps
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    figure, ax = get_axes(ax)
    rising = np.argsort(grid)
    y, many = grid[rising], len(lines) > len(COLOURS)
    earlier = sum(line.get_gid() == _CURVE for line in ax.lines)
    for k, line in enumerate(lines):
        turn = (earlier + k) % len(COLOURS)
        options: dict[str, Any] = {
            "color": colormaps["viridis"](0.9 * k / (len(lines) - 1)) if many else COLOURS[turn],
            "linestyle": "-" if many else STYLES[turn],
            "linewidth": 1.0 if many else 1.7,
            "marker": "o" if len(y) < 3 else "",
            "label": line.label,
        } | normalize_kwargs(line_options, Line2D)
        ax.plot(y, line.estimate[rising], **options)[0].set_gid(_CURVE)
        for depth, limits in enumerate(line.limits):
            _shade(ax, y, limits[:, rising], options["color"], options["linestyle"], depth > 0)
        if line.rug is not None:
            ticks = line.rug[(line.rug >= y[0]) & (line.rug <= y[-1])]
            bottom = 0.002 + 0.016 * turn
            ax.vlines(
                ticks,
                bottom,
                bottom + 0.014,
                transform=ax.get_xaxis_transform(),
                color=options["color"],
                linewidth=0.5,
                alpha=0.6,
            )
    if any(line.rug is not None for line in lines):
        ax.set_ymargin(0.06 + 0.02 * min(earlier + len(lines), len(COLOURS)))
    if zero_line:
        ax.axhline(0, color="0.4", linewidth=0.7, zorder=1)
    label_axes(ax, *axis_labels)

    ours = [line for line in ax.lines if line.get_gid() == _CURVE]
    listed = np.unique(np.linspace(0, len(ours) - 1, _MAX_LEGEND).round().astype(int))
    others = [artist for artist in ax.get_legend_handles_labels()[0] if artist not in ours]
    handles = [*(ours[k] for k in listed), *others]
    patches = [Patch(facecolor=grey, edgecolor="0.6", linewidth=0.5) for grey in ("0.88", "0.7")]
    labels = [str(handle.get_label()) for handle in handles]
    add_legend(ax, [*handles, *patches[: len(interval_names)]], [*labels, *interval_names])
    return figure


def plot_pit(values: Floats, bins: int, alpha: float, response: str, ax: "Axes | None") -> "Figure":
    """Draw the histogram of held-out CDF values against what chance allows."""
    figure, ax = get_axes(ax)
    low, high = np.array(binom.interval(1 - alpha, len(values), 1 / bins)) * bins / len(values)
    heights, edges = np.histogram(values, bins, range=(0, 1), density=True)
    band = ax.axhspan(low, high, color="0.88", linewidth=0, zorder=0)
    bars = ax.bar(
        edges[:-1], heights, 1 / bins, align="edge", fill=False, edgecolor=COLOURS[0], linewidth=1.4
    )
    flat = ax.axhline(1, color="black", linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.3 * max(high, heights.max())))
    label_axes(ax, f"Estimated CDF at the observed {response} (PIT)", "Relative frequency")
    names = [
        f"{len(values):,} rows",
        "Perfect calibration",
        f"{100 * (1 - alpha):g}% range of one bar",
    ]
    add_legend(ax, [bars, flat, band], names)
    return figure
