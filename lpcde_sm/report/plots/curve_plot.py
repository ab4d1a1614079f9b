"""The plots of estimated curves and of quantile effects, with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.ndimage import binary_opening

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm._base.sorting import subsample
from lpcde_sm.data.frames.labels import split_shared
from lpcde_sm.data.response.support import FELT_MASS
from lpcde_sm.fitting.estimated_curves import EstimatedCurves, Signed
from lpcde_sm.fitting.record import Layout
from lpcde_sm.inference.limits import Intervals
from lpcde_sm.report import wording
from lpcde_sm.report.number_formats import brief, probability
from lpcde_sm.report.plots.axes import (
    MOST_STYLES,
    get_axes,
    ink,
    label_axes,
    line_style,
    setting,
    title_held,
    use_log_scale,
)
from lpcde_sm.report.plots.legends import add_legend
from lpcde_sm.report.plots.lines import CURVE, Line, draw_arrows, draw_line, draw_rug, draw_stems
from lpcde_sm.report.plots.panels import panels, share_width
from lpcde_sm.smoothing.plan import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_LEGEND = 8
#: A band may reach this many times the highest estimate before it runs off the top.
_HEADROOM = 2.5
#: A curve is squeezed if its middle half spans less than this share of the axis.
_SQUEEZED = 0.035
#: A log scale helps only if that curve, and the axis's start, lie within this share of it from 0.
_NEAR_ZERO = 0.2
#: Curves whose peaks differ by more than this factor get a square-root scale.
_UNEVEN = 8
#: Bars that leave out this much probability say so.
_UNSEEN = 0.03
#: A mass point with this probability gets a line beside its marker.
_LARGE_MASS = 0.1
#: The axis takes in a mass point that lies this share of its length beyond the curves.
_BEYOND = 0.1
#: Panels share an axis unless that shrinks a curve's range, or its height, by this factor.
_SHARED_RANGE, _SHARED_HEIGHT = 2.5, 4
#: More ticks than this merge into a bar.
_MAX_RUG = 500
#: On a fine grid, fewer points than this between two gaps of an interval are a sliver.
_SLIVER = 6


@dataclass(frozen=True)
class Style:
    """What a plot's curves share. `intervals` go from the widest kind inwards.

    `shape` is "line", "steps" or "stems"; the axes' scales and limits are ours to choose if `free`.
    """

    x_label: str
    y_label: str
    intervals: Sequence[str]
    zero_line: bool
    shape: str = "line"
    free: bool = False
    cumulative: bool = False
    held: str = ""
    #: Whether an interval was asked for, and is withheld everywhere.
    withheld: bool = False
    #: What turns the height of a bar into a probability; 0 if nothing does.
    step: float = 0.0


def _listed(shares: Sequence[float]) -> str:
    """Write the first few curves' probabilities of something."""
    return ", ".join(map(probability, shares[:4])) + (", ..." if len(shares) > 4 else "")


def _mark_masses(ax: "Axes", lines: Sequence[Line], style: Style) -> list[tuple[Any, str]]:
    """Mark the mass points that are in view; return a legend's entry for each."""
    from matplotlib.lines import Line2D

    dotted: dict[str, Any] = {"color": ink(0.75), "linewidth": 1.0, "linestyle": (0, (1, 2))}
    low = min(c.y[0] for c in lines)
    high = max(c.y[-1] for c in lines)
    entries = []
    heights = np.nan_to_num(np.concatenate([line.estimate for line in lines]))
    felt = {atom for line in lines for atom, mass in line.masses.items() if abs(mass) >= FELT_MASS}
    for atom in sorted(felt)[:3]:
        seen = low - _BEYOND * (high - low) <= atom <= high + _BEYOND * (high - low)
        tall = style.cumulative or max(abs(c.masses.get(atom, 0)) for c in lines) >= _LARGE_MASS
        if seen:
            ax.scatter([atom], [0], 25, [ink(0.75)], marker="^", zorder=3)
        if seen and tall:
            own = (
                [np.interp(atom, line.y, line.estimate) for line in lines]
                if style.cumulative
                else heights
            )
            ax.vlines([atom], min(*own, 0), max(*own, 0), **dotted)
        shares = _listed([line.masses.get(atom, 0) for line in lines])
        name = f"Mass at {brief(atom)}" + (" (off the axis)" if not seen else "")
        name += " differs by" if style.zero_line else ":"
        marker = Line2D([], [], alpha=1.0 * seen, color=ink(0.75), linestyle="", marker="^", ms=5)
        entries.append((marker, f"{name} {shares}"))
    return entries


def _set_scales(ax: "Axes", lines: Sequence[Line], style: Style) -> None:
    """Keep a long tail from squeezing a curve, and a wide band from flattening it."""
    low = min(line.y[0] for line in lines)
    high = max(line.y[-1] for line in lines)
    middles = np.array([line.middle_half(style.cumulative) for line in lines])
    narrowest = middles[np.argmin(np.diff(middles))]
    near_zero = max(np.abs(narrowest).max(), -low) < _NEAR_ZERO * (high - low)
    if np.ptp(narrowest) < _SQUEEZED * (high - low) and near_zero:
        use_log_scale(ax, "x", low, float(np.abs(narrowest).min()))
        ax.autoscale_view(scaley=False)
    peaks = np.array([np.nan_to_num(line.estimate).max() for line in lines])
    if style.zero_line or style.cumulative or not peaks.min() > 0:
        return
    top = min(_HEADROOM * peaks.max(), ax.get_ylim()[1])
    if peaks.max() > _UNEVEN * peaks.min():
        ax.set_yscale(
            "function", functions=(lambda v: np.sign(v) * np.abs(v) ** 0.5, lambda v: v * np.abs(v))
        )
        label_axes(ax, ax.get_xlabel(), f"{style.y_label} (square-root scale)")
        ax.set_ylim(0, top, auto=None)
    elif top < ax.get_ylim()[1]:
        ax.set_ylim(-0.04 * top, top, auto=None)


def plot_curves(
    lines: Sequence[Line], style: Style, ax: "Axes | None", line_options: dict[str, Any]
) -> "Figure":
    """Draw curves on one pair of axes."""
    from matplotlib import colormaps
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    figure, ax = get_axes(ax)
    lines = [line.rising() for line in lines]
    many = len(lines) > MOST_STYLES
    swatches = []
    earlier = sum(line.get_gid() == CURVE for line in ax.lines)
    empty = not ax.has_data()
    for k, line in enumerate(lines):
        turn = (earlier + k) % MOST_STYLES
        options: dict[str, Any] = {
            "linewidth": setting("lines.linewidth", 1.0 if many else 1.7),
            "marker": "o" if len(line.y) < 3 else "",
            "label": line.label or "Estimate",
        }
        if many:
            options["color"] = colormaps[setting("image.cmap", "viridis")](0.9 * k / len(lines))
        else:
            options |= line_style(turn)
        options |= normalize_kwargs(line_options, Line2D)
        if style.shape == "stems":
            swatches.append(draw_stems(ax, lines, k, options))
        else:
            swatches.append(draw_line(ax, line, style.shape == "steps", options))
        draw_rug(ax, line, turn, options["color"])
        draw_arrows(ax, line, options["color"])
    if any(line.rug is not None for line in lines):
        ax.set_ymargin(0.06 + 0.02 * min(earlier + len(lines), MOST_STYLES))
    if style.zero_line:
        ax.use_sticky_edges = False  # Or bars would end the axis at 0, and hide what lies there.
        ax.axhline(0, color=ink(0.6), linewidth=0.7, zorder=1)
    masses = _mark_masses(ax, lines, style)
    whole = style.shape != "line" and not (lines[0].y % 1).any()
    label_axes(ax, style.x_label, style.y_label, whole)
    if not ax.get_title() and empty:
        title_held(ax, style.held)
    if style.free and not style.zero_line:
        ax.update_datalim([(lines[0].y[0], 0.0)])
    ax.autoscale_view()
    if style.free and empty and style.shape == "line" and len(lines[0].y) > 2:
        _set_scales(ax, lines, style)

    _explain(ax, lines, style, swatches, masses)
    if style.cumulative and not style.zero_line and ax.get_ylim()[1] > 1.1 and empty:
        ax.set_yticks(np.linspace(0, 1, 6))  # The room above 1 is the legend's.
    return figure


def _explain(
    ax: "Axes",
    lines: Sequence[Line],
    style: Style,
    swatches: Sequence[list[Any]],
    masses: Sequence[tuple[Any, str]],
) -> None:
    """Add the legend of all that is drawn on the axes, and of what is missing."""
    from matplotlib.lines import Line2D

    curves = [line for line in ax.lines if line.get_gid() == CURVE]
    ours = [line for line in curves if np.isfinite(line.get_ydata()).any()]
    swatches = [own for own, line in zip(swatches, lines, strict=True) if line.is_drawn]
    picks = np.linspace(0, len(ours) - 1, min(len(ours), _MAX_LEGEND)).round().astype(int)
    listed = [ours[k] for k in picks]
    others = [artist for artist in ax.get_legend_handles_labels()[0] if artist not in curves]
    labels, title = split_shared([str(line.get_label()) for line in listed] or [""])
    kinds = len(style.intervals)
    corrected = tuple(own[kinds] for own in swatches if len(own) > kinds)[:4]
    by_interval = zip(*swatches[:4], strict=False)  # One entry shows the first curves' shades.
    entries = [
        *zip(listed, labels, strict=False),
        *((artist, str(artist.get_label())) for artist in others),
        *zip(by_interval, style.intervals, strict=False),
        *([(corrected, "Bias-corrected estimate")] if corrected else []),
        *masses,
    ]
    left = np.nan_to_num([1 - line.estimate.sum() * style.step for line in lines])
    if style.step and max(left) >= _UNSEEN:
        shares = _listed(left.clip(0).tolist())
        entries.append((Line2D([], [], alpha=0), f"Probability of other values: {shares}"))
    drawn = [line for line in lines if line.is_drawn]
    if len(drawn) < len(lines):
        entries.append((Line2D([], [], alpha=0), "No curve where few rows are near"))
    elif style.withheld or any(line.lacks_limits(style.cumulative, style.free) for line in drawn):
        entries.append((Line2D([], [], alpha=0), "No interval where few rows are near"))
    add_legend(ax, [handle for handle, _ in entries], [text for _, text in entries], title)


def plot_panels(lines: Sequence[Line], style: Style, line_options: dict[str, Any]) -> "Figure":
    """Draw each curve in a panel; they share the axes that they can."""
    peaks = [np.abs(np.nan_to_num(line.estimate)).max() for line in lines]
    same_height = max(peaks) < _SHARED_HEIGHT * min(peaks)
    ends = np.array([[line.y.min(), line.y.max()] for line in lines])
    heading = f"At {style.held}" if style.held else ""
    with panels([line.label for line in lines], heading, same_height) as axes:
        for line, ax in zip(lines, axes, strict=True):
            figure = plot_curves([line], style, ax, {"label": "Estimate"} | line_options)
        alike = np.ptp(ends) < _SHARED_RANGE * np.diff(ends).min()
        if alike and all(ax.get_xscale() == "linear" for ax in axes):
            share_width(axes)
    return figure


def plot_quantile_effects(
    curves: EstimatedCurves,
    table: pd.DataFrame,
    alpha: float,
    uniform: bool,
    ax: "Axes | None",
    line_options: dict[str, Any],
) -> "Figure":
    """Draw the `table` of a difference in quantiles, with arrows for its infinite limits."""
    values = table.to_numpy(copy=True).T
    unbounded = np.isinf(values[1:])
    values[1:, unbounded.any(axis=0)] = np.nan
    response = curves.fit.layout.bandwidth_names[0]
    line = Line(
        curves.headings[0],
        table.index.to_numpy(),
        values[0],
        [values[1:]],
        unbounded=unbounded,
    )
    labels = "Quantile level", f"Difference in quantiles of {response}"
    name = wording.interval_name(alpha, "rbc", uniform, spelt_out=True)
    names = [name] if np.isfinite(values[1]).any() else []
    shape = "stems" if curves.fit.layout.curves[0].cell.support.discrete else "line"
    return plot_curves([line], Style(*labels, names, True, shape), ax, line_options)


def _rug(curves: list[Curve]) -> Floats:
    """Return the responses of the rows inside the curves' windows in x, thinned."""
    values = [curve.cell.y[curve.rows_inside()] for curve in curves]
    return subsample(np.concatenate(values), _MAX_RUG)


def _masses(sources: list[Signed], layout: Layout) -> dict[float, float]:
    """Return step 1's probability of each mass point; for several curves, their signed sum."""
    out: dict[float, float] = {}
    if layout.smoother.mu > 1 or any(layout.smoother.nu):
        return out
    for sign, position, curve in sources:
        atoms = curve.cell.support.atoms
        if atoms and (rows := layout.rows_of(position, curve).weighted(0)):
            for atom in atoms:
                mass = rows.b @ (rows.y == atom)
                out[atom] = out.get(atom, 0.0) + sign * float(np.clip(mass, 0, 1))
    return out


def _without_slivers(limits: Floats) -> Floats:
    shown = binary_opening(np.isfinite(limits[0]), np.ones(_SLIVER))
    return np.where(shown, limits, np.nan)


def _lines(drawn: EstimatedCurves, limits: list[Floats], bounds: Bounds, rug: bool) -> list[Line]:
    """Split the estimates and some limits (2, entries) by curve, cut to `bounds`."""
    shape = (2, len(drawn.headings), -1)
    shown, *pairs = (values.clip(*bounds).reshape(shape) for values in (drawn.shown, *limits))
    return [
        Line(
            label=heading,
            y=sources[0].curve.grid,
            estimate=shown[0, k],
            limits=[pair[:, k] for pair in pairs],
            corrected=shown[1, k],
            rug=_rug([one.curve for one in sources]) if rug else None,
            masses=_masses(sources, drawn.fit.layout),
        )
        for k, (heading, sources) in enumerate(zip(drawn.headings, drawn.sources, strict=True))
    ]


def lines_and_style(
    curves: EstimatedCurves,
    drawn: EstimatedCurves,
    wanted: Sequence[Intervals],
    rug: bool,
    corrected: bool,
) -> tuple[list[Line], Style]:
    """Return what to draw of some `curves`; `drawn` are the same, perhaps on finer grids."""
    layout, bounds = curves.fit.layout, curves.bounds
    mu, support = layout.smoother.mu, layout.curves[0].cell.support
    shape = "line"
    if support.by_value(mu):
        shape = "stems" if mu else "steps"
    default_stems = shape == "stems" and layout.grid_is_default
    refined = drawn is not curves
    smooth = refined and shape == "line"

    limits, names, withheld = [], [], False
    for kind in wanted:
        found = drawn.limits_if_any(kind)
        if found and np.isnan(found[0]).all():
            withheld = True
        elif found:
            limits.append(_without_slivers(found[0]) if smooth else found[0])
            names.append(
                wording.interval_name(kind.alpha, kind.method, kind.uniform, spelt_out=True)
            )

    cut = refined or mu == 0 or default_stems
    lines = _lines(drawn, limits, bounds if cut else (-np.inf, np.inf), rug)
    has_band = any(kind.uniform for kind in wanted)
    signed = bounds[0] < 0
    if smooth and layout.smoother.is_density and not (curves.sides or has_band):
        lines = [line.without_faint_tails() if np.ptp(line.y) else line for line in lines]
    elif smooth and limits:
        lines = [line.between(np.isfinite(line.limits[0][0])) for line in lines]
    elif default_stems and not signed and len(lines) > 1:
        # The grid spans all the curves, and each is drawn over its own values.
        lines = [line.between(line.estimate > 0) for line in lines]
    if not corrected:
        lines = [replace(line, corrected=None) for line in lines]

    held = layout.rows.held
    return lines, Style(
        layout.bandwidth_names[0],
        wording.sentence_case(wording.caption(curves)),
        names,
        signed,
        shape,
        free=layout.grid_is_default,
        cumulative=mu == 0,
        held=wording.held_at(layout, layout.points.frame[held]) if held else "",
        withheld=withheld,
        step=support.step if default_stems and not signed else 0.0,
    )
