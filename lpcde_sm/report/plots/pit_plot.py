"""The plot of calibration."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import binom

from lpcde_sm._base.aliases import Floats
from lpcde_sm.report.plots.axes import get_axes, ink, label_axes, line_style
from lpcde_sm.report.plots.legends import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_pit(values: Floats, bins: int, alpha: float, response: str, ax: "Axes | None") -> "Figure":
    """Draw the histogram of held-out CDF values against what chance allows."""
    figure, ax = get_axes(ax)
    low, high = np.array(binom.interval(1 - alpha, len(values), 1 / bins)) * bins / len(values)
    heights, edges = np.histogram(values, bins, range=(0, 1), density=True)
    band = ax.axhspan(low, high, color=ink(0.12), linewidth=0, zorder=0)
    colour = line_style(0)["color"]
    bars = ax.bar(
        edges[:-1], heights, 1 / bins, align="edge", fill=False, edgecolor=colour, linewidth=1.4
    )
    flat = ax.axhline(1, color=ink(), linestyle="--", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1.3 * max(high, heights.max())))
    label_axes(ax, f"Estimated CDF at the observed {response} (PIT)", "Relative frequency")
    names = [
        f"{len(values):,} rows",
        "Perfect calibration",
        f"{100 * (1 - alpha):g}% range of one bar",
    ]
    add_legend(ax, [bars, flat, band], names)
    return figure
