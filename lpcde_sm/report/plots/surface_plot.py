"""Plots of the whole conditional distribution across one covariate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.frames.labels import split_shared
from lpcde_sm.data.response.support import FELT_MASS
from lpcde_sm.report.number_formats import brief, probability, span
from lpcde_sm.report.plots.axes import (
    as_text,
    get_axes,
    ink,
    label_axes,
    line_style,
    setting,
    shades,
    title_held,
    use_dates,
    use_log_scale,
)
from lpcde_sm.report.plots.fans import Entries, draw_fan
from lpcde_sm.report.plots.legends import add_legend
from lpcde_sm.report.plots.panels import panels, share_width
from lpcde_sm.report.plots.sweeps import Surface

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
#: A column's peak is its highest mean over this many of the 300 cells.
_SPIKE = 5

#: Disjoint intervals of the response.
Region = Sequence[tuple[float, float]]


def _remark(ax: "Axes", text: str) -> None:
    """Add a line above the plot."""
    lines = "\n".join(filter(None, [ax.get_title("right"), text]))
    as_text([ax.set_title(lines, fontsize="small", loc="right")])


def _title_masses(ax: "Axes", known: Sequence[dict[float, float]], lead: str = "Not shown") -> None:
    """Say how large the largest mass point is, which takes no room in the plot."""
    mass, atom = max(((p, atom) for points in known for atom, p in points.items()), default=(0, 0))
    if mass >= FELT_MASS:
        least = min(points.get(atom, 0.0) for points in known)
        chances = span(probability(least), probability(mass))
        _remark(ax, f"{lead}: mass at {brief(atom)} (probability {chances})")


def _heatmap(ax: "Axes", surface: Surface, probs: Floats) -> None:
    y = surface.response_axis()
    half = (surface.x[1] - surface.x[0]) / 2
    masses = np.diff(surface.table("cdf", y))
    known = surface.mass_points
    for row, points in zip(masses, known, strict=True):  # A mass point would outshine all else.
        for atom, mass in points.items():
            if y[0] < atom <= y[-1]:
                row[np.searchsorted(y, atom) - 1] -= mass
    _title_masses(ax, known)
    widths = 1.0 if surface.step else np.diff(np.log(y) if surface.logarithmic else y)
    density = surface.blended(masses.clip(0) / widths)
    relative = surface.relative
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
    x = np.append(surface.x - half, surface.x[-1] + half)
    top = 1.0 if relative else peaks.max()
    mesh = ax.pcolormesh(
        surface.shown(x),
        y,
        density.T,
        cmap=setting("image.cmap", "viridis"),
        vmin=0,
        vmax=top or None,
        rasterized=True,
    )
    if surface.colour_bar:
        as_text([ax.figure.colorbar(mesh, ax=ax, label=label).ax.yaxis.label])


def _ridge(ax: "Axes", surface: Surface, probs: Floats) -> None:
    edges = surface.response_axis()
    y = (edges[1:] + edges[:-1]) / 2
    density = surface.table("pdf", y)
    if surface.step:  # Each value gets a whole cell.
        y = np.repeat(edges, 2)[1:-1]
        density = np.repeat(np.diff(surface.table("cdf", edges)), 2, 1)
    elif surface.logarithmic:
        density *= y
        _remark(ax, f"Density of log {surface.response}")
    peaks = np.nan_to_num(density).max(axis=1, keepdims=True)
    if surface.relative or (surface.relative is None and peaks.max() > _UNEVEN * np.median(peaks)):
        density /= np.where(peaks > 0, peaks, 1.0)
        _remark(ax, "Each density over its own peak")
    _title_masses(ax, surface.mass_points)
    tallest = 0.9 if surface.step else 1.8  # Overlapping steps could not be told apart.
    heights = density * tallest * (surface.x[1] - surface.x[0]) / np.nanmax(density)
    for k, (base, height) in enumerate(zip(surface.x, heights, strict=True)):
        depth = 2 + 2 * (len(heights) - k)  # Lower ridges stand in front.
        foot, top = surface.shown(base), surface.shown(base + height)
        ax.fill_between(y, foot, top, color=shades(1)[0], alpha=0.9, linewidth=0, zorder=depth)
        ax.plot(y, top, color=line_style(0)["color"], linewidth=1.1, zorder=depth + 1)


def _quantiles(ax: "Axes", surface: Surface, probs: Floats) -> Entries:
    levels = np.unique(probs)
    x = surface.x
    quantiles = surface.table("ppf", levels)
    if surface.step:  # A count's quantiles are values that occur, so they move in steps.
        x = (x[:, None] + np.array([-0.5, 0.5]) * (x[1] - x[0])).ravel()
        quantiles = np.repeat(quantiles, 2, axis=0)
    else:
        quantiles = surface.blended(quantiles)
    if surface.cutoff is not None:  # The lines break there.
        place = np.searchsorted(x, surface.cutoff)
        x, quantiles = np.insert(x, place, surface.cutoff), np.insert(quantiles, place, np.nan, 0)
    return draw_fan(ax, surface.shown(x), levels, quantiles.T)


def _runs(regions: Sequence[Region]) -> list[Ints]:
    """Split columns into runs along which the regions' intervals pair off and overlap."""
    breaks = [
        len(before) != len(own)
        or any(a > d or c > b for (a, b), (c, d) in zip(before, own, strict=True))
        for before, own in pairwise(regions)
    ]
    return np.split(np.arange(len(regions)), np.flatnonzero(breaks) + 1)


def _outlines(surface: Surface, regions: Sequence[Region]) -> Iterator[Floats]:
    """Join the columns' intervals into polygons (corners, 2); a count's are made of whole cells."""
    x = surface.x
    half = (surface.x[1] - surface.x[0]) / 2
    for rows in _runs(regions):
        ends = np.full((len(x), 2 * len(regions[rows[0]])), np.nan)
        ends[rows] = [np.ravel(regions[k]) for k in rows]
        along = np.repeat(x[rows], 2) + half * np.tile([-1, 1], len(rows))
        if surface.step:
            ends = ends[np.repeat(rows, 2)]
        else:
            along = np.concatenate([along[:1], x[rows], along[-1:]])
            ends = surface.blended(ends)[np.pad(rows, 1, "edge")]
        around = surface.shown(np.append(along, along[::-1]))
        spare = surface.step / 2
        for low, high in zip(ends.T[::2], ends.T[1::2], strict=True):
            yield np.column_stack([around, np.append(low - spare, high[::-1] + spare)])


def _hdr(ax: "Axes", surface: Surface, probs: Floats) -> Entries:
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    levels = np.unique(probs)[::-1]
    colours = shades(len(levels))
    regions = [[[] if d is None else d.hdr(level) for d in surface.dists] for level in levels]
    for own, colour in zip(regions, colours, strict=True):
        ax.add_collection(
            PolyCollection(list(_outlines(surface, own)), color=colour, linewidth=0.4)
        )
    modes = [
        (x, mode)
        for x, dist, widest in zip(surface.shown(surface.x), surface.dists, regions[0], strict=True)
        for mode in (() if dist is None else dist.modes())
        if any(low <= mode <= high for low, high in widest)
    ]
    _title_masses(ax, surface.mass_points, "In each region")
    colour = ink() if surface.points is None else line_style(1)["color"]
    (dots,) = ax.plot(*np.reshape(modes, (-1, 2)).T, ".", color=colour, markersize=2.5)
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
    entries = kinds[kind](ax, surface, probs)
    turn = -1 if kind == "ridge" else 1
    across, up = (surface.covariate, surface.response)[::turn]
    label_axes(ax, across, up)
    if surface.logarithmic:
        use_log_scale(ax, "yx"[turn < 0], surface.ends[0], 0.0)
    if surface.in_logs:
        use_log_scale(ax, "xy"[turn < 0], float(surface.shown(surface.x)[0]), 0.0)
    if surface.points is not None:
        view = (ax.get_xlim(), ax.get_ylim())
        colour = "white" if kind == "heatmap" else ink(0.8)
        size = np.clip(3000 / max(surface.points.shape[1], 1), 3, 9)
        x, y = surface.points[::turn]
        ax.scatter(x, y, size, [colour], alpha=0.55, linewidths=0, zorder=100)
        ax.set(xlim=view[0], ylim=view[1])
        if surface.unmatched:
            _remark(ax, f"Points are rows at any {surface.unmatched}")
    if surface.cutoff is not None:
        mark = ax.axhline if kind == "ridge" else ax.axvline
        mark(
            surface.cutoff,
            color="white" if kind == "heatmap" else ink(),
            linestyle=":",
            linewidth=1,
        )
        _remark(ax, surface.sides)
    if entries:
        legend = add_legend(ax, *entries)
        if surface.points is not None:
            legend.set(frame_on=True, zorder=101)
            legend.get_frame().set(linewidth=0, alpha=0.9)
    if surface.dated:
        use_dates(ax.yaxis if kind == "ridge" else ax.xaxis)
    title_held(ax, surface.held)
    return figure


def plot_surfaces(kind: str, surfaces: Sequence[Surface], probs: Floats) -> "Figure":
    """Draw each surface in a panel, all on the same scales."""
    titles, shared = split_shared([surface.held for surface in surfaces])
    logs = all(surface.logarithmic for surface in surfaces)
    ends = np.array([replace(surface, common_logs=logs).ends for surface in surfaces])
    # Heights over their own peaks can be compared between panels, and need one colour bar.
    relative = surfaces[0].relative is not False
    common: dict[str, Any] = {"common_logs": logs, "common_ends": (ends.min(), ends.max())}
    with panels(titles, shared and f"At {shared}", width=3.2) as axes:
        for surface, ax in zip(surfaces, axes, strict=True):
            colour_bar = ax is axes[-1] or not relative
            own = replace(surface, held="", relative=relative, colour_bar=colour_bar, **common)
            figure = plot_surface(kind, own, probs, ax)
        share_width(axes)
    return figure
