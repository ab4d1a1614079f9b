"""A gap between two groups, split into structure and composition."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary

from lpcde_sm._base import validate
from lpcde_sm._base.exceptions import ArgumentError, StorageError
from lpcde_sm.estimands.describing import StatisticsLike
from lpcde_sm.inference.limits import Intervals
from lpcde_sm.report import wording
from lpcde_sm.report.plots.panels import panels
from lpcde_sm.report.tables import summaries
from lpcde_sm.report.tables.statistic_frames import Asked, described
from lpcde_sm.results.averages import AverageResults
from lpcde_sm.results.difference import DifferenceResults
from lpcde_sm.saving import archive
from lpcde_sm.saving.fit_state import encode_decomposition

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class DecompositionResults:
    """The parts of a gap, from `ConditionalDensityModel.decompose`. They add up exactly.

    Attributes
    ----------
    total, structure, composition : DifferenceResults
        a - b, a - c and c - b, where c is the distribution that a's rows would have at level b.
    curves : AverageResults
        a, c and b.
    """

    def __init__(self, curves: AverageResults) -> None:
        self.curves = curves
        self.total = curves._announced_difference(0, 2)  # Its warning stands for all three parts.
        self.structure = curves._contrast((0, 1))
        self.composition = curves._contrast((1, 2))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.curves,)

    def __repr__(self) -> str:
        return f"<DecompositionResults: {wording.subject(self.total._curves)}, {self._heading}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def _heading(self) -> str:
        return self.total._curves.headings[0]

    @property
    def _parts(self) -> dict[str, DifferenceResults]:
        return {"total": self.total, "structure": self.structure, "composition": self.composition}

    def save(self, path: archive.Target) -> None:
        """Save the decomposition, as `CDEResults.save` does a fit.

        Parameters
        ----------
        path : str, path or binary file
        """
        archive.write(encode_decomposition(self.curves._fit), path)

    @classmethod
    def load(cls, path: archive.Target) -> "DecompositionResults":
        """Load a decomposition written by `save`. Load only files that you trust.

        Parameters
        ----------
        path : str, path or binary file

        Returns
        -------
        DecompositionResults
        """
        found = AverageResults.load(path)
        if not isinstance(found, DecompositionResults):
            raise StorageError(f"{path} holds no decomposition. Open it with CDEResults.load.")
        return found

    def summary(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool = False,
        digits: int = 3,
        title: str | None = None,
    ) -> Summary:
        """Return one table of the three parts, side by side.

        Parameters
        ----------
        alpha, method, uniform, digits, title
            As for `CDEResults.summary`. A band holds along each part.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        parts = {name: part._curves for name, part in self._parts.items()}
        wanted = Intervals(alpha, method, uniform)
        digits = validate.whole(digits, "digits", 1)
        return summaries.of_decomposition(parts, wanted, digits, title)

    def table(self, alpha: float = 0.05, **options: Any) -> Summary:
        """Return a table for a paper: the three parts, each interval under its estimate.

        Parameters
        ----------
        alpha, **options
            As for `CDEResults.table`; with `probs` or `statistics`, the parts of the gap in those.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        if options.get("sides"):
            raise ArgumentError("`sides` is for one part, as in total.table(sides=True).")
        what = wording.estimand(self.curves._fit.layout)
        if options.get("statistics") is not None:
            what = "statistics"
        elif options.get("probs") is not None:
            what = "quantiles"
        response = options.get("yname") or self.curves._fit.layout.bandwidth_names[0]
        own: dict[str, Any] = {
            "beside": [self.structure, self.composition],
            "names": [name.title() for name in self._parts],
            "title": f"Gap in the {what} of {response}: {self._heading}",
        }
        return self.total.table(alpha, **own | options)

    def describe(
        self,
        statistics: StatisticsLike | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool = False,
    ) -> pd.DataFrame:
        """Return the three parts of the gap in some statistics, which add up too.

        Parameters
        ----------
        statistics, alpha, uniform
            As for `CDEResults.describe`.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``std_err``, ``lower`` and ``upper``, indexed by part and then by
            statistic.
        """
        headed = [(name, part._headed()[0][1]) for name, part in self._parts.items()]
        wanted = Intervals(alpha, "rbc", uniform)
        found = described([headed], Asked.of(statistics), wanted, self.curves._fit.workers)
        return found.frame("part").rename_axis(columns=self._heading)

    def summary_frame(self, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """Return the parts' tidy frames in one, with a first column ``part``.

        Parameters
        ----------
        alpha, **options
            As for `CDEResults.summary_frame`.

        Returns
        -------
        DataFrame
        """
        frames = {name: part.summary_frame(alpha, **options) for name, part in self._parts.items()}
        frame = pd.concat(frames.values())
        frame.insert(0, "part", np.repeat(list(frames), len(frame) // 3), allow_duplicates=True)
        return frame

    def _plot(self, draw: Callable[..., "Figure"], ax: "Axes | None", **options: Any) -> "Figure":
        """Draw each part in a panel of its own, or all on the axes given."""
        if ax is not None:
            for name, part in self._parts.items():
                figure = draw(part, ax=ax, **{"label": name} | options)
            return figure
        with panels([name.title() for name in self._parts], self._heading) as axes:
            options = {"label": "Estimate"} | options
            figures = [
                draw(p, ax=own, **options)
                for p, own in zip(self._parts.values(), axes, strict=True)
            ]
        return figures[0]

    def plot_density(
        self, alpha: float = 0.05, *, ax: "Axes | None" = None, **options: Any
    ) -> "Figure":
        """Draw the three parts, each in a panel.

        Parameters
        ----------
        alpha, **options
            As for `CDEResults.plot_density`.
        ax : matplotlib.axes.Axes, optional
            Axes to draw all three on instead.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self._plot(DifferenceResults.plot_density, ax, alpha=alpha, **options)

    def plot_quantiles(
        self, probs: ArrayLike | None = None, *, ax: "Axes | None" = None, **options: Any
    ) -> "Figure":
        """Draw the three parts of the gap in quantiles, which add up too.

        Parameters
        ----------
        probs, **options
            As for `DifferenceResults.plot_quantiles`.
        ax : matplotlib.axes.Axes, optional
            Axes to draw all three on instead.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self._plot(DifferenceResults.plot_quantiles, ax, probs=probs, **options)
