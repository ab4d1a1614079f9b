"""Legends, which cover nothing that is drawn."""

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.report.plots.axes import as_text, rounded, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Room around a legend, as a share of the axes, for the layout to shift in.
_MARGIN = 0.03
#: A legend leaves the data at least this share of the height, or it goes beside the axes.
_LEAST_ROOM = 0.5
#: The characters in a line of a label.
_WIDTH = 60
#: A smaller marker's colour cannot be made out.
_LEAST_MARKER = 4


def make_legend(
    parent: "Axes | Figure",
    handles: Sequence[Any],
    labels: Sequence[str],
    title: str,
    **options: Any,
) -> Any:
    """Make a legend. A tuple of handles is drawn side by side."""
    from matplotlib.legend_handler import HandlerTuple
    from matplotlib.lines import Line2D

    # matplotlib drops a label that starts with an underscore, so the text is set afterwards.
    legend = parent.legend(
        handles,
        [" "] * len(labels),
        title=fill(rounded([title])[0], _WIDTH) or None,
        frameon=False,
        handlelength=2.8,
        fontsize=setting("legend.fontsize", "small"),
        title_fontsize=setting("legend.fontsize", "small"),
        alignment="left",
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        **options,
    )
    for text, label in zip(legend.get_texts(), rounded(labels), strict=True):
        text.set_text(fill(label, _WIDTH) if len(label) > _WIDTH else label)
    for handle in (h for h in legend.legend_handles if isinstance(h, Line2D)):
        handle.set_markersize(max(handle.get_markersize(), _LEAST_MARKER))
    as_text([*legend.get_texts(), legend.get_title()])
    vars(legend)["entries"] = list(zip(handles, labels, strict=True))
    return legend


def _outline(ax: "Axes") -> Floats:
    """Return points along all that is drawn, as shares of the axes; shape (points, 2)."""
    paths = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    for line in (line for line in ax.lines if line.get_transform() == ax.get_yaxis_transform()):
        paths.append(np.column_stack([ax.get_xlim(), line.get_ydata()]))  # One across the axes.
    for drawn in (c for c in ax.collections if c.get_transform() == ax.transData):
        paths += [path.vertices for path in drawn.get_paths()]
    paths += [
        bar.get_bbox().corners()
        for bars in ax.containers
        for bar in bars
        if hasattr(bar, "get_bbox")
    ]
    shares = np.linspace(0, 1, 6)[:, None, None]
    to_axes = ax.transData + ax.transAxes.inverted()
    along = [(p[:-1] + shares * np.diff(p, axis=0)).reshape(-1, 2) for p in map(np.asarray, paths)]
    points = np.vstack([np.zeros((0, 2)), *along])
    return to_axes.transform(points[np.isfinite(points).all(axis=1)])


def add_legend(ax: "Axes", handles: Sequence[Any], labels: Sequence[str], title: str = "") -> Any:
    """Add a legend in a free corner; failing that, make room for it above the data."""
    legend = make_legend(ax, handles, labels, title, loc="upper right")
    bottom, top = ax.get_ylim()
    width, height = (
        np.array(legend.get_window_extent().size) / ax.get_window_extent().size + 2 * _MARGIN
    )
    x, y = _outline(ax).T
    sides = {"right": x > 1 - width, "left": x < width}
    needs = {
        f"upper {side}": y[under].clip(max=1).max(initial=0) / (1 - height)
        for side, under in sides.items()
    }
    needs |= {f"lower {side}": 1.0 for side, under in sides.items() if (y[under] > height).all()}
    corner = min(needs, key=lambda name: max(needs[name], 1.0))
    if 1 - height < _LEAST_ROOM or width > 1:
        figure: Any = ax.figure
        # Only a layout engine keeps what is beside the axes inside the figure.
        if figure.figure.get_layout_engine() is None or width > _LEAST_ROOM:
            legend.set_loc("best")
            legend.set_in_layout(False)
            return legend
        return make_legend(ax, handles, labels, title, loc="upper left", bbox_to_anchor=(1, 1))
    legend.set_loc(corner)
    if needs[corner] > 1:
        scale = ax.yaxis.get_transform()
        low, high = scale.transform([bottom, top])
        ax.set_ylim(
            bottom, scale.inverted().transform([low + (high - low) * needs[corner]])[0], auto=None
        )
    return legend
