"""What all plots share: colours and sizes, labels, titles and scales."""

import re
from collections.abc import Iterable, Sequence
from math import ceil, log10
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.frames.dates import as_times, measured
from lpcde_sm.report.number_formats import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

#: Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
#: Line styles that keep curves apart in greyscale too.
_DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))
#: More curves than this are shades of one colour map.
MOST_STYLES = len(_DASHES)
#: The characters in a line of a title.
_TITLE_WIDTH = 64
#: A decimal number in a label such as 'age=24.1321, sex=F'.
_VALUE = re.compile(r"(?<==)-?\d+\.\d+(?=$|[ ,)])")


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


def _tint(colour: Any, strength: float) -> Any:
    """Return a colour that is faded towards the background, and is still opaque."""
    from matplotlib.colors import to_rgba

    *background, opacity = to_rgba(setting("axes.facecolor", "white"))
    behind = np.array(background) if opacity else np.ones(3)
    return tuple(behind + strength * (to_rgba(colour)[:3] - behind))


def ink(strength: float = 1.0) -> Any:
    """Return the text's colour, or a grey on the way to it."""
    return _tint(setting("text.color", "black"), strength)


def shades(count: int) -> list[Any]:
    """Return tints of the first colour for nested regions, from the outermost inwards."""
    return [_tint(line_style(0)["color"], 0.2 + 0.3 * k / max(count - 1, 1)) for k in range(count)]


def open_frame(ax: "Axes") -> None:
    """Leave out the top and right of the frame, unless the user's style has its own frame."""
    if not (setting("axes.edgecolor", None) or setting("axes.linewidth", None)):
        ax.spines[["top", "right"]].set_visible(False)


def get_axes(ax: "Axes | None") -> tuple["Figure", "Axes"]:
    """Return the given axes, or new ones, with their figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=setting("figure.figsize", (6.5, 4.2)), layout="constrained")
        open_frame(ax)
    elif not hasattr(ax, "fill_between"):
        raise ArgumentError(f"`ax` must be one matplotlib Axes, not {type(ax).__name__}.")
    figure: Any = ax.figure
    return figure.figure, ax


def as_text(texts: Iterable["Text"]) -> None:
    """Keep labels from being set as mathematics."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)


def rounded(labels: Sequence[str]) -> list[str]:
    """Round the labels' values to four digits, or to whole numbers, if they then still differ."""
    values = {value for label in labels for value in _VALUE.findall(label)}
    if len({brief(float(value)) for value in values}) < len(values):
        return list(labels)
    return [_VALUE.sub(lambda match: brief(float(match[0])), label) for label in labels]


def label_axes(ax: "Axes", x: str, y: str, whole: bool = False) -> None:
    """Label both axes; x has ticks at `whole` numbers if asked.

    Very small or large ticks get a common power of ten.
    """
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    as_text([ax.set_xlabel(x), ax.set_ylabel(y)])
    if whole:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ScalarFormatter):
            formatter.set_powerlimits((-4, 6))
            formatter.set_useMathText(True)


def set_title(ax: "Axes", text: str) -> None:
    """Set the title above any remarks, which stand at the right."""
    remarks = len(ax.get_title("right").splitlines())
    as_text([ax.set_title(text + "\n" * remarks, fontsize="medium")])


def title_held(ax: "Axes", held: str) -> None:
    """Say in the title at which values the columns that are not shown are held."""
    if held:
        set_title(ax, fill(f"At {rounded([held])[0]}", _TITLE_WIDTH))


def _log_tick(value: float, _: object = None) -> str:
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:,.0f}{letter}"
    return f"{value:,.0f}" if abs(value) >= 1 else f"{value:g}"


def use_log_scale(ax: "Axes", which: str, low: float, small: float) -> None:
    """Give an axis that starts at `low` a log scale; from 0 or below, it is even up to `small`."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axis = getattr(ax, f"{which}axis")
    start, stop = getattr(ax.dataLim, f"interval{which}")
    options: dict[str, Any] = (
        {"value": "log"}
        if low > 0
        else {"value": "symlog", "linthresh": 10 ** ceil(log10(small or stop / 1000))}
    )
    getattr(ax, f"set_{which}scale")(**options)
    if low > 0 and stop < 1000 * start:
        crowded = which == "x" and stop > 1e5  # Long labels, side by side.
        axis.set_major_locator(LogLocator(subs=(1, 3) if crowded else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(_log_tick))
    axis.set_minor_formatter(NullFormatter())
    even = "" if low > 0 else f" beyond {_log_tick(options['linthresh'])}"
    axis.label.set_text(f"{axis.label.get_text()} (log scale{even})")


def use_dates(axis: Any) -> None:
    """Show an axis that is in days since 1970 as dates."""
    from matplotlib import dates

    ticks = dates.AutoDateLocator(maxticks=9)
    axis.set(major_locator=ticks, major_formatter=dates.ConciseDateFormatter(ticks))


def along(column: pd.Series) -> Floats:
    """Return a covariate's places on an axis; dates as matplotlib counts them."""
    times = as_times(column)
    if isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        periods = isinstance(times, pd.PeriodIndex)
        column = pd.Series(times.to_timestamp() if periods else times.tz_localize(None))
    return measured(column).to_numpy(dtype=float)
