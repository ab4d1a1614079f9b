"""The figure of an average's balance and overlap."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm.diagnostics.overlap import UNBALANCED
from lpcde_sm.output.axes import as_text, label_axes
from lpcde_sm.output.legends import make_legend
from lpcde_sm.output.style import ink, line_style, open_frame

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


def _draw_overlap(ax: "Axes", chances: Mapping[str, Floats], of_what: str, trim: float) -> None:
    edges = np.linspace(0, 1, 26)
    for k, (label, values) in enumerate(chances.items()):
        shares = np.histogram(values, edges)[0] / len(values)
        look = {key: line_style(k)[key] for key in ("color", "linestyle")}
        ax.stairs(shares, edges, linewidth=1.5, label=label, **look)
    if trim:
        ax.axvspan(0, trim, color=ink(0.1), zorder=0, linewidth=0, label="Trimmed")
    if trim and len(chances) == 2:
        ax.axvspan(1 - trim, 1, color=ink(0.1), zorder=0, linewidth=0)
    ax.set_xlim(0, 1)
    label_axes(ax, f"Fitted chance of {of_what}", "Share of the level's rows")


def plot_balance(
    gaps: pd.DataFrame, chances: Mapping[str, Floats], of_what: str, trim: float
) -> "Figure":
    """Draw each covariate's `gaps` before and after weighting, beside each level's `chances`."""
    import matplotlib.pyplot as plt

    shown = gaps.sort_values(gaps.columns[0]).tail(_MOST_SHOWN)
    size = (9.0, max(3.8, 2.0 + 0.2 * len(shown)))
    figure, (left, right) = plt.subplots(1, 2, figsize=size, layout="constrained")
    _draw_balance(left, shown)
    _draw_overlap(right, chances, of_what, trim)
    some = f" ({len(shown)} of {len(gaps)} terms)" * (len(shown) < len(gaps))
    for ax, title in ((left, f"Balance{some}"), (right, "Overlap")):
        ax.set_title(title, fontsize="medium")
        open_frame(ax)
    handles, labels = map(
        list.__add__, left.get_legend_handles_labels(), right.get_legend_handles_labels()
    )
    make_legend(figure, handles, labels, "", loc="outside lower center", ncols=6)
    return figure
