"""A fit's distributions drawn across a covariate."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm.data.conditioning import sweep
from lpcde_sm.data.dates import measured
from lpcde_sm.data.labels import describe
from lpcde_sm.distribution.doubts import causes, warn_of
from lpcde_sm.output import surfaces
from lpcde_sm.results.predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A title names no more controls than this.
_NAMED = 2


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
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the conditional distribution across the middle 96% of a covariate.

        Parameters
        ----------
        kind : {"heatmap", "ridge", "quantiles", "hdr"}
            The density as colour or as stacked curves, a fan of quantiles, or
            highest-density regions with the modes.
        covariate : str, optional
            The data's column to vary. By default, the first continuous one.
        at : optional
            Where the other columns are held. By default, the fit's first point.
        probs : array_like, optional
            The levels of the fan, or the probabilities of the regions.
        n_points : int, optional
            How many values of the covariate to estimate at.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        layout = self._fit.layout
        size, default = surfaces.KINDS[_validate.one_of(kind, "kind", surfaces.KINDS)]
        size = size if n_points is None else _validate.whole(n_points, "n_points", 2)
        levels = np.array(default) if probs is None else _validate.levels(probs, "probs")
        name, points = sweep(layout.dataset, self._at(at), covariate, size)
        found, doubts = self._fit.predictor.reduce(points, None)
        if not any(found):
            raise ArgumentError(
                f"There is nothing to plot: every point lies {causes(doubts, points)}."
            )
        warn_of(doubts, points, "are left blank")
        others = points.frame.iloc[:1].drop(columns=[name])
        controls = [column for column in others.columns if column in layout.held]
        held = "".join(describe(others, layout.dataset.times))
        if len(controls) > _NAMED:
            named = describe(others.drop(columns=controls))[0]
            held = f"{named}{' and ' * bool(named)}fixed values of {len(controls)} controls"
        along, label = points.frame[name], str(name)
        if isinstance(along.dtype, pd.PeriodDtype):
            along = along.dt.to_timestamp()
        label += " (days)" * (along.dtype.kind == "m")
        dated, x = (
            along.dtype.kind == "M",
            measured(along.dt.tz_localize(None) if along.dtype.kind == "M" else along).to_numpy(),
        )
        surface = surfaces.Surface(x, found, label, layout.bandwidth_names[0], held, dated)
        return surfaces.plot_surface(kind, surface, levels, ax)
