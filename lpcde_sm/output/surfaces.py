"""Plots of the whole conditional distribution across one covariate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.output.axes import COLOURS, add_legend, as_text, get_axes, label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Each kind's default number of covariate values, and its default probabilities.
KINDS: dict[str, tuple[int, tuple[float, ...]]] = {
    "heatmap": (80, ()),
    "ridge": (10, ()),
    "quantiles": (60, (0.1, 0.25, 0.5, 0.75, 0.9)),
    "hdr": (120, (0.5, 0.9)),
}


@dataclass(frozen=True)
class Surface:
    """Distributions at evenly spaced values of a covariate; None where there is none."""

    x: Floats
    dists: Sequence[ConditionalDistribution | None]
    covariate: str
    response: str
    held: str
    #: Whether `x` is in days since 1970, to be shown as dates.
    dated: bool = False

    def table(self, method: str, points: Floats) -> Floats:
        """Evaluate a method of every distribution; shape (covariate values, points)."""
        blank = np.full(len(points), np.nan)
        return np.array(
            [blank if dist is None else getattr(dist, method)(points) for dist in self.dists]
        )

    def response_axis(self, tail: float = 0.01) -> Floats:
        """Return points that span the bulk of every distribution."""
        ends = self.table("ppf", np.array([tail, 1 - tail]))
        return np.linspace(np.nanmin(ends), np.nanmax(ends), 300)


def _blues(count: int) -> list[Any]:
    from matplotlib import colormaps

    return [colormaps["Blues"](0.22 + 0.45 * k / max(count - 1, 1)) for k in range(count)]


def _heatmap(ax: "Axes", surface: Surface, probs: Floats) -> None:
    y = surface.response_axis()
    mesh = ax.pcolormesh(
        surface.x,
        y,
        surface.table("pdf", y).T,
        cmap="viridis",
        vmin=0,
        shading="nearest",
        rasterized=True,
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label=f"Density of {surface.response}")
    as_text([bar.ax.yaxis.label])


def _ridge(ax: "Axes", surface: Surface, probs: Floats) -> None:
    y = surface.response_axis(0.005)
    density = surface.table("pdf", y)
    heights = density * 1.8 * (surface.x[1] - surface.x[0]) / np.nanmax(density)
    for k, (base, height) in enumerate(zip(surface.x, heights, strict=True)):
        depth = 2 + 2 * (len(heights) - k)  # Lower ridges stand in front.
        ax.fill_between(
            y, base, base + height, color=_blues(1)[0], alpha=0.9, linewidth=0, zorder=depth
        )
        ax.plot(y, base + height, color=COLOURS[0], linewidth=1.1, zorder=depth + 1)


def _quantiles(ax: "Axes", surface: Surface, probs: Floats) -> None:
    levels = np.unique(probs)
    quantiles = surface.table("ppf", levels).T
    handles: list[Any] = []
    labels = []
    for k, colour in enumerate(_blues(len(levels) // 2)):
        handles.append(
            ax.fill_between(surface.x, quantiles[k], quantiles[-1 - k], color=colour, linewidth=0)
        )
        labels.append(f"Quantiles {levels[k]:g} to {levels[-1 - k]:g}")
    for k, (level, values) in enumerate(zip(levels, quantiles, strict=True)):
        middle = 2 * k + 1 == len(levels)
        (line,) = ax.plot(
            surface.x,
            values,
            color="black" if middle else COLOURS[0],
            linewidth=1.6 if middle else 0.6,
        )
        if middle:
            handles.append(line)
            labels.append("Median" if level == 0.5 else f"Quantile {level:g}")
    add_legend(ax, handles, labels)


def _hdr(ax: "Axes", surface: Surface, probs: Floats) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    half = (surface.x[1] - surface.x[0]) / 2
    dists = [
        (x, dist) for x, dist in zip(surface.x, surface.dists, strict=True) if dist is not None
    ]
    levels = np.unique(probs)[::-1]
    colours = _blues(len(levels))
    for level, colour in zip(levels, colours, strict=True):
        boxes = [
            [(x - half, low), (x + half, low), (x + half, high), (x - half, high)]
            for x, dist in dists
            for low, high in dist.hdr(level)
        ]
        ax.add_collection(PolyCollection(boxes, color=colour, linewidth=0.4))
    modes = np.array([(x, mode) for x, dist in dists for mode in dist.modes()])
    (dots,) = ax.plot(*modes.T, ".", color="black", markersize=2.5)
    ax.autoscale_view()
    names = [f"{100 * level:g}% highest-density region" for level in levels]
    add_legend(ax, [*(Patch(color=colour) for colour in colours), dots], [*names, "Modes"])


def plot_surface(kind: str, surface: Surface, probs: Floats, ax: "Axes | None") -> "Figure":
    """Draw one of `KINDS`."""
    figure, ax = get_axes(ax)
    {"heatmap": _heatmap, "ridge": _ridge, "quantiles": _quantiles, "hdr": _hdr}[kind](
        ax, surface, probs
    )
    names = (surface.covariate, surface.response)
    label_axes(ax, *(names[::-1] if kind == "ridge" else names))
    if surface.dated:
        from matplotlib import dates

        axis, ticks = ax.yaxis if kind == "ridge" else ax.xaxis, dates.AutoDateLocator(maxticks=9)
        axis.set(major_locator=ticks, major_formatter=dates.ConciseDateFormatter(ticks))
    if surface.held:
        as_text([ax.set_title(f"At {surface.held}", fontsize="medium")])
    return figure
