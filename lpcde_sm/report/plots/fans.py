"""Fans of quantiles, across a covariate or along the rows of a table."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._base.aliases import Floats
from lpcde_sm.report.plots.axes import (
    along,
    get_axes,
    ink,
    label_axes,
    line_style,
    shades,
    use_dates,
)
from lpcde_sm.report.plots.legends import add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A fan breaks where rows are this many usual steps apart, which is more than a long weekend.
_GAP = 5

#: A legend's handles and labels.
Entries = tuple[list[Any], list[str]]


def draw_fan(ax: "Axes", x: Floats, levels: Floats, quantiles: Floats) -> Entries:
    """Shade between pairs of `quantiles`, which have a row for each of the rising `levels`."""
    handles: list[Any] = []
    labels = []
    for k, colour in enumerate(shades(len(levels) // 2)):
        low, high = quantiles[k], quantiles[-1 - k]
        handles.append(ax.fill_between(x, low, high, color=colour, linewidth=0))
        labels.append(f"Quantiles {levels[k]:g} to {levels[-1 - k]:g}")
    for k, (level, values) in enumerate(zip(levels, quantiles, strict=True)):
        is_middle = 2 * k + 1 == len(levels)
        if is_middle:
            handles += ax.plot(x, values, "-", color=ink(), linewidth=1.4)
            labels.append("Median" if level == 0.5 else f"Quantile {level:g}")
        else:
            ax.plot(x, values, "-", color=line_style(0)["color"], linewidth=0.6)
    return handles, labels


def _places(index: pd.Index, middles: Floats) -> tuple[Floats, str, bool]:
    """Return the rows' places on an axis, its label, and whether they are dates.

    An index of distinct times or numbers gives the places. Under any other, the rows are ranked by
    the `middles` of their predictions.
    """
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if index.is_unique and (dated or types.is_numeric_dtype(index)):
        return along(index.to_series()), str(index.name or ("" if dated else "Row")), dated
    ranks = np.argsort(np.argsort(middles, kind="stable"))
    return (ranks + 1).astype(float), "Rows, in order of their predictions", False


def plot_rows(
    index: pd.Index,
    levels: Floats,
    quantiles: Floats,
    observed: Floats | None,
    response: str,
    ax: "Axes | None",
) -> "Figure":
    """Draw each row's predicted quantiles along the index, with the responses if there are any."""
    figure, ax = get_axes(ax)
    x, label, dated = _places(index, quantiles[len(levels) // 2])
    order = np.argsort(x)
    x, quantiles = x[order], quantiles[:, order]
    steps = np.diff(x)
    gaps = 1 + np.flatnonzero(steps > _GAP * (np.median(steps) if steps.size else 0))
    broken = np.insert(quantiles, gaps, np.nan, axis=1)
    handles, labels = draw_fan(ax, np.insert(x, gaps, np.nan), levels, broken)
    if observed is not None:
        dots: dict[str, Any] = {
            "markersize": 3.5,
            "markeredgewidth": 0.4,
            "markeredgecolor": ink(0),
        }
        handles += ax.plot(x, observed[order], "o", color=line_style(1)["color"], **dots)
        labels.append("Observed")
    label_axes(ax, label, response)
    if dated:
        use_dates(ax.xaxis)
    add_legend(ax, handles, labels)
    return figure
