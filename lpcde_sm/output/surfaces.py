"""Plots of the whole conditional distribution across one covariate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from lpcde_sm._typing import Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.output.axes import COLOURS, as_text, get_axes, label_axes, use_log_scale
from lpcde_sm.output.legends import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Each kind's default number of covariate values, and its default probabilities.
KINDS: dict[str, tuple[int, tuple[float, ...]]] = {
    "heatmap": (120, ()),
    "ridge": (10, ()),
    "quantiles": (60, (0.1, 0.25, 0.5, 0.75, 0.9)),
    "hdr": (120, (0.5, 0.9)),
}
#: Columns are scaled by themselves if their peaks differ by more than this factor.
_UNEVEN = 2
#: The response's axis is logarithmic if a middle half would span less than this share of it, and
#: logs widen the narrowest by this factor.
_SQUEEZED, _WORTH_LOGS = 0.04, 2
#: The axis shows every distribution but for this much on each side, with this share to spare.
_INNER, _ROOM = 0.1, 0.1
#: Columns are blended over this share of their gaps, and at most this share of the axis.
_BLEND, _MOST_BLEND = 0.5, 0.05
#: A column's peak is its highest mean over this many of the 300 cells.
_SPIKE = 5

#: A legend's handles and labels.
Entries = tuple[list[Any], list[str]]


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
    #: The data's covariate and response (2, rows), if they are to be shown.
    points: Floats | None = None
    #: Whether a heatmap scales each column by itself; None to decide.
    relative: bool | None = None
    #: A discrete response's step, or 0.
    step: float = 0.0
    #: How far each of `x` lies from the data's nearest values.
    gaps: Floats | None = None

    def table(self, method: str, points: Floats) -> Floats:
        """Evaluate a method of every distribution; shape (covariate values, points)."""
        blank = np.full(len(points), np.nan)
        return np.array(
            [blank if dist is None else getattr(dist, method)(points) for dist in self.dists]
        )

    def ends(self, tail: float = 0.01) -> tuple[float, float]:
        """Return the range of the bulk of every distribution."""
        ends = self.table("ppf", np.array([tail, 1 - tail]))
        # The widest distributions' far tails would leave most of the plot empty.
        inner, usual = self.table("ppf", np.array([_INNER, 1 - _INNER])), np.nanmedian(ends, axis=0)
        low, high = min(np.nanmin(inner), usual[0]), max(np.nanmax(inner), usual[1])
        room = _ROOM * (high - low)
        return float(max(np.nanmin(ends), low - room)), float(min(np.nanmax(ends), high + room))

    def blended(self, table: Floats) -> Floats:
        """Average a table's rows across the gaps in the data, where single rows make seams."""
        known = np.isfinite(table.sum(axis=1))
        if self.gaps is None:
            return table
        widths = np.minimum(_BLEND * self.gaps, _MOST_BLEND * np.ptp(self.x)) + 1e-9 * np.ptp(
            self.x
        )
        distances = (self.x[:, None] - self.x) / widths[:, None]
        # As far on one side as on the other, so that the ends keep their level.
        reach = np.minimum(self.x - self.x[0], self.x[-1] - self.x) + 1e-9 * np.ptp(self.x)
        weights = (
            np.exp(-(distances**2) / 2) * known * (np.abs(distances) <= (reach / widths)[:, None])
        )
        blend = weights @ np.nan_to_num(table) / np.maximum(weights.sum(axis=1), 1e-300)[:, None]
        return np.where(known[:, None], blend, np.nan)

    @property
    def mass_points(self) -> list[dict[float, float]]:
        """Each distribution's mass points, unless the response is discrete."""
        return [{} if dist is None or self.step else dist.mass_points for dist in self.dists]

    @cached_property
    def logarithmic(self) -> bool:
        """Whether the response is better shown on a log scale."""
        (low, high), quartiles = self.ends(), self.table("ppf", np.array([0.25, 0.75]))
        if low <= 0 or self.step:
            return False
        even = np.nanquantile(np.diff(quartiles), 0.1) / (high - low)
        logs = np.nanquantile(np.diff(np.log(quartiles)), 0.1) / np.log(high / low)
        return bool(even < _SQUEEZED and logs > _WORTH_LOGS * even)

    def response_axis(self, tail: float = 0.01) -> Floats:
        """Return the edges of cells that span the bulk of every distribution."""
        low, high = self.ends(tail)
        if self.step and high - low < 300 * self.step:
            return np.arange(low - self.step / 2, high + self.step, self.step)
        # The first cell takes in a mass point at the very end.
        low -= 1e-9 * abs(low or high)
        return (np.geomspace if self.logarithmic else np.linspace)(low, high, 300)


def _blues(count: int) -> list[Any]:
    from matplotlib import colormaps

    return [colormaps["Blues"](0.22 + 0.45 * k / max(count - 1, 1)) for k in range(count)]


def _title_masses(ax: "Axes", known: Sequence[dict[float, float]]) -> None:
    """Say how large the largest mass point is, which a density leaves out."""
    mass, atom = max(((p, atom) for points in known for atom, p in points.items()), default=(0, 0))
    if mass > 0.005:
        least = min(points.get(atom, 0.0) for points in known)
        text = f"Not shown: mass at {atom:.6g}, {least:.2f} to {mass:.2f}"
        before = ax.get_title("right")
        ax.set_title(f"{before}. {text}" if before else text, fontsize="small", loc="right")


def _heatmap(ax: "Axes", surface: Surface, probs: Floats) -> None:
    y, half = surface.response_axis(), (surface.x[1] - surface.x[0]) / 2
    masses = np.diff(surface.table("cdf", y))
    known = surface.mass_points
    for row, points in zip(masses, known, strict=True):  # A mass point would outshine all else.
        for atom, mass in points.items():
            if y[0] < atom <= y[-1]:
                row[np.searchsorted(y, atom) - 1] -= mass
    _title_masses(ax, known)
    widths = 1.0 if surface.step else np.diff(np.log(y) if surface.logarithmic else y)
    density, relative = surface.blended(masses.clip(0) / widths), surface.relative
    # A narrow spike is left to saturate, and so does not darken its column.
    peaks = uniform_filter1d(
        np.nan_to_num(density), 1 if surface.step else _SPIKE, mode="nearest"
    ).max(axis=1)
    if relative is None:
        relative = bool(peaks.any() and peaks.max() > _UNEVEN * np.quantile(peaks[peaks > 0], 0.25))
    what = "Probability" if surface.step else "Density"
    label = f"{what} of {'log ' * surface.logarithmic}{surface.response}"
    if relative:
        density = density / np.where(peaks > 0, peaks, 1.0)[:, None]
        label += f",\nover its peak at each {surface.covariate}"
    x, top = np.append(surface.x - half, surface.x[-1] + half), 1.0 if relative else peaks.max()
    mesh = ax.pcolormesh(x, y, density.T, cmap="viridis", vmin=0, vmax=top or None, rasterized=True)
    as_text([ax.figure.colorbar(mesh, ax=ax, label=label).ax.yaxis.label])


def _ridge(ax: "Axes", surface: Surface, probs: Floats) -> None:
    y = surface.response_axis(0.005)
    y = (y[1:] + y[:-1]) / 2
    density = surface.table("pdf", y)
    peaks = np.nan_to_num(density).max(axis=1, keepdims=True)
    if surface.relative or (
        surface.relative is None and peaks.max() > 3 * _UNEVEN * np.median(peaks)
    ):
        density /= np.where(peaks > 0, peaks, 1.0)
        ax.set_title("Each density over its own peak", fontsize="small", loc="right")
    _title_masses(ax, surface.mass_points)
    heights = density * 1.8 * (surface.x[1] - surface.x[0]) / np.nanmax(density)
    for k, (base, height) in enumerate(zip(surface.x, heights, strict=True)):
        depth = 2 + 2 * (len(heights) - k)  # Lower ridges stand in front.
        ax.fill_between(
            y, base, base + height, color=_blues(1)[0], alpha=0.9, linewidth=0, zorder=depth
        )
        ax.plot(y, base + height, color=COLOURS[0], linewidth=1.1, zorder=depth + 1)


def _quantiles(ax: "Axes", surface: Surface, probs: Floats) -> Entries:
    levels = np.unique(probs)
    quantiles = surface.blended(surface.table("ppf", levels)).T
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
    return handles, labels


def _hdr(ax: "Axes", surface: Surface, probs: Floats) -> Entries:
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
    return [*(Patch(color=colour) for colour in colours), dots], [*names, "Modes"]


def plot_surface(kind: str, surface: Surface, probs: Floats, ax: "Axes | None") -> "Figure":
    """Draw one of `KINDS`."""
    figure, ax = get_axes(ax)
    kinds: dict[str, Any] = {
        "heatmap": _heatmap,
        "ridge": _ridge,
        "quantiles": _quantiles,
        "hdr": _hdr,
    }
    entries, turn = kinds[kind](ax, surface, probs), -1 if kind == "ridge" else 1
    across, up = (surface.covariate, surface.response)[::turn]
    label_axes(ax, across, up)
    if surface.logarithmic:
        use_log_scale(ax, "yx"[turn < 0], surface.ends()[0], 0.0)
    if surface.points is not None:
        view, colour = (ax.get_xlim(), ax.get_ylim()), "white" if kind == "heatmap" else "0.2"
        size = 9 if surface.points.shape[1] < 500 else 3
        x, y = surface.points[::turn]
        ax.scatter(x, y, size, colour, alpha=0.55, linewidths=0, zorder=100)
        ax.set(xlim=view[0], ylim=view[1])
    if entries:
        add_legend(ax, *entries)
    if surface.dated:
        from matplotlib import dates

        axis, ticks = ax.yaxis if kind == "ridge" else ax.xaxis, dates.AutoDateLocator(maxticks=9)
        axis.set(major_locator=ticks, major_formatter=dates.ConciseDateFormatter(ticks))
    if surface.held:
        as_text(
            [
                ax.set_title(
                    f"At {surface.held}" + "\n" * bool(ax.get_title("right")), fontsize="medium"
                )
            ]
        )
    return figure
