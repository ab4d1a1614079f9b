"""The figure of an average's balance and overlap."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpcde_sm.report.notes.overlap import UNBALANCED
from lpcde_sm.report.plots.axes import as_text, ink, label_axes, line_style, open_frame
from lpcde_sm.report.plots.legends import make_legend
from lpcde_sm.weights.balancing.comparison import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The covariates shown, which are those that were least balanced.
_MOST_SHOWN = 20


def _draw_balance(ax: "Axes", gaps: pd.DataFrame) -> None:
    places = np.arange(len(gaps))
    before, after = gaps.to_numpy().T
    ax.hlines(places, after, before, color=ink(0.2), linewidth=1, zorder=1)
    ax.axvline(UNBALANCED, color=ink(0.5), linestyle=":", linewidth=1, label="Usual limit")
    ax.plot(before, places, "o", color=ink(0.65), markerfacecolor=ink(0), label="Before weighting")
    ax.plot(after, places, "o", color=ink(0.85), label="After weighting")
    ax.set_yticks(places, labels=gaps.index)
    as_text(ax.get_yticklabels())
    ax.set_ylim(-0.6, len(gaps) - 0.4)
    label_axes(ax, "Largest standardised difference\nfrom the population", "")


def _draw_overlap(ax: "Axes", comparison: Comparison) -> None:
    groups, trim = comparison.groups, comparison.scope.trim
    levels = sorted({average.level for average in comparison.averages})
    chances = comparison.chances(levels)[: len(groups.codes)]
    shown, of_what = chances[:, -1], groups.label(levels[-1])
    if len(levels) > 2:
        shown, of_what = chances.min(axis=1), "the least likely level"
    edges = np.linspace(0, 1, 26)
    for k, level in enumerate(levels):
        label, values = groups.label(level), shown[groups.codes == level]
        shares = np.histogram(values, edges)[0] / len(values)
        look = {key: line_style(k)[key] for key in ("color", "linestyle")}
        ax.stairs(shares, edges, linewidth=1.5, label=label, **look)
    if trim:
        ax.axvspan(0, trim, color=ink(0.1), zorder=0, linewidth=0, label="Trimmed")
    if trim and len(levels) == 2:
        ax.axvspan(1 - trim, 1, color=ink(0.1), zorder=0, linewidth=0)
    ax.set_xlim(0, 1)
    label_axes(ax, f"Fitted chance of {of_what}", "Share of the level's rows")


def plot_balance(comparison: Comparison, balance: pd.DataFrame) -> "Figure":
    """Draw each covariate's gap before and after weighting, beside each level's chances."""
    import matplotlib.pyplot as plt

    gaps = balance[["std_diff_before", "std_diff_after"]].abs()
    gaps = gaps.groupby(level="covariate", sort=False).max()
    shown = gaps.sort_values(gaps.columns[0]).tail(_MOST_SHOWN)
    size = (9.0, max(3.8, 2.0 + 0.2 * len(shown)))
    figure, (left, right) = plt.subplots(1, 2, figsize=size, layout="constrained")
    _draw_balance(left, shown)
    _draw_overlap(right, comparison)
    some = f" ({len(shown)} of {len(gaps)} terms)" if len(shown) < len(gaps) else ""
    for ax, title in ((left, f"Balance{some}"), (right, "Overlap")):
        ax.set_title(title, fontsize="medium")
        open_frame(ax)
    handles, labels = map(
        list.__add__, left.get_legend_handles_labels(), right.get_legend_handles_labels()
    )
    make_legend(figure, handles, labels, "", loc="outside lower center", ncols=6)
    return figure
