"""A fit's distributions drawn across a covariate."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Bools, Floats
from lpcde_sm.data.conditioning import sweep
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.dates import as_times, measured
from lpcde_sm.data.sorting import nearest
from lpcde_sm.distribution.doubts import causes, warn_of
from lpcde_sm.fitting import report
from lpcde_sm.output import surfaces
from lpcde_sm.output.slices import Surface
from lpcde_sm.results.predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A remark names no more columns than this.
_LISTED = 4
#: More points than this hide the surface.
_MOST_POINTS = 2000
#: A gap in the data reaches to this many of the covariate's nearest values.
_NEIGHBOURS = 3


def _along(column: pd.Series) -> Floats:
    """Return a covariate's places on an axis; dates as matplotlib counts them."""
    times = as_times(column)
    if isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        periods = isinstance(times, pd.PeriodIndex)
        column = pd.Series(times.to_timestamp() if periods else times.tz_localize(None))
    return measured(column).to_numpy()


def _matching(dataset: Dataset, others: pd.DataFrame) -> tuple[Bools, str]:
    """Mark the rows that have the held values of all columns with few; name the other columns."""
    alike, unmatched = np.ones(len(dataset.y), dtype=bool), []
    for name, (value,) in others.items():
        column = dataset.rows.columns[name][dataset.defined]
        same = (column == value).to_numpy(dtype=bool, na_value=False)
        if name in dataset.variables.level_columns or (same.any() and column.nunique() == 2):
            alike &= same
        elif name not in {own for term in dataset.variables.factors for own in term.columns}:
            unmatched.append(str(name))
    return alike, ", ".join(unmatched[:_LISTED]) + ", ..." * (len(unmatched) > _LISTED)


def _some(data: Floats) -> Floats:
    return data[:, np.random.default_rng(0).permutation(data.shape[1])[:_MOST_POINTS]]


class Surfaces(Predicting):
    """The method of `CDEResults` that draws surfaces."""

    def plot_surface(
        self,
        kind: str = "heatmap",
        *,
        covariate: str | None = None,
        at: Any = None,
        probs: ArrayLike | None = None,
        n_points: int | None = None,
        points: bool = False,
        relative: bool | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the conditional distribution across the middle 96% of a covariate.

        Where the covariate's values are sparse, all but ridges are blended across the gaps.
        A skewed covariate whose log is in the formula gets a log scale.

        Parameters
        ----------
        kind : {"heatmap", "ridge", "quantiles", "hdr"}
            The density as colour or as stacked curves, a fan of quantiles, or
            highest-density regions with the modes in them.
        covariate : str, optional
            The data's column to vary. By default, the first continuous one.
        at : optional
            Where the other columns are held. By default, the fit's first point.
        probs : array_like, optional
            The levels of the fan, or the probabilities of the regions.
        n_points : int, optional
            How many values of the covariate to estimate at.
        points : bool
            Whether to show the data: at most 2,000 of the rows that have the levels held, those of
            controls too. The plot names the columns in which they may differ.
        relative : bool, optional
            Whether a heatmap or a ridge shows each density over its own peak, and says so. By
            default, where the peaks differ so much that most of it would be blank.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        layout = self._fit.layout
        size, default = surfaces.KINDS[_validate.one_of(kind, "kind", surfaces.KINDS)]
        size = size if n_points is None else _validate.whole(n_points, "n_points", 2)
        levels = np.array(default) if probs is None else _validate.levels(probs, "probs")
        base = self._at(at)
        name, swept, in_logs = sweep(layout.dataset, base, covariate, size)
        laws, doubts = self._fit.predictor.distributions(swept)
        found = [law if known else None for law, known in zip(laws, laws._known, strict=True)]
        if not any(found):
            raise ArgumentError(
                f"There is nothing to plot: every point lies {causes(doubts, swept)}."
            )
        warn_of(doubts, swept, "are left blank")
        dataset, support, x = (
            layout.dataset,
            layout.curves[0].cell.support,
            _along(swept.frame[name]),
        )
        rows = np.flatnonzero((base.codes[0] == dataset.codes.T).all(axis=1))
        data = np.array(
            [_along(dataset.rows.columns[name])[dataset.defined][rows], dataset.y[rows]]
        )
        values = np.unique(data[0, np.isfinite(data[0])])
        x, values = (np.log(x), np.log(values)) if in_logs else (x, values)
        others = swept.frame.iloc[:1].drop(columns=[name])
        seen, unmatched = None, ""
        if _validate.flag(points, "points"):
            alike, unmatched = _matching(dataset, others)
            seen = _some(data[:, alike[rows]])
        times = as_times(swept.frame[name])
        surface = Surface(
            x=x,
            dists=found,
            covariate=str(name) + " (days)" * isinstance(times, pd.TimedeltaIndex),
            response=layout.bandwidth_names[0],
            held=report.held_at(layout, others),
            in_logs=in_logs,
            dated=isinstance(times, pd.DatetimeIndex | pd.PeriodIndex),
            points=seen,
            unmatched=unmatched,
            relative=None if relative is None else _validate.flag(relative, "relative"),
            gaps=nearest(values, x, _NEIGHBOURS),
            step=support.step * support.discrete,
            densities=kind in ("heatmap", "ridge"),
        )
        return surfaces.plot_surface(kind, surface, levels, ax)
