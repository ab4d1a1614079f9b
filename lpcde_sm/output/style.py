"""Colours and sizes: those of the user's matplotlib style, and ours where it sets none."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
#: Line styles that keep curves apart in greyscale too.
_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))
#: More curves than this are shades of one colour map.
MOST_STYLES = len(_DASHES)


def setting(name: str, ours: Any) -> Any:
    """Return one of matplotlib's settings if the user has changed it, and otherwise ours."""
    from matplotlib import rcParams, rcParamsDefault

    settings: Any = rcParams, rcParamsDefault
    chosen, default = (each[name] for each in settings)
    return ours if chosen == default else chosen


def line_style(k: int) -> dict[str, Any]:
    """Return the k-th curve's colour and dashes, with any marker that the user's cycle has."""
    ours = [{"color": own} for own in _COLOURS]
    cycle = list(setting("axes.prop_cycle", ours))
    return {"color": ink(), "linestyle": _DASHES[k % MOST_STYLES]} | cycle[k % len(cycle)]


def tint(colour: Any, strength: float) -> Any:
    """Return a colour that is faded towards the background, and is still opaque."""
    from matplotlib.colors import to_rgba

    *background, opacity = to_rgba(setting("axes.facecolor", "white"))
    behind = np.array(background) if opacity else np.ones(3)
    return tuple(behind + strength * (to_rgba(colour)[:3] - behind))


def ink(strength: float = 1.0) -> Any:
    """Return the text's colour, or a grey on the way to it."""
    return tint(setting("text.color", "black"), strength)


def shades(count: int) -> list[Any]:
    """Return tints of the first colour for nested regions, from the outermost inwards."""
    return [tint(line_style(0)["color"], 0.2 + 0.3 * k / max(count - 1, 1)) for k in range(count)]


def open_frame(ax: "Axes") -> None:
    """Leave out the top and right of the frame, unless the user's style has its own frame."""
    if not (setting("axes.edgecolor", None) or setting("axes.linewidth", None)):
        ax.spines[["top", "right"]].set_visible(False)
