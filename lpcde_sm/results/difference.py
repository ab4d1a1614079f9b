"""One curve minus another."""

from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm.fitting import report
from lpcde_sm.inference.joint import CurveLaw, DifferenceLaw, Joint
from lpcde_sm.results.display import CurveDisplay


def _heading(first: str, second: str) -> str:
    """Write 'a=1 minus a=2 (b=0)', with what the two points share said once."""
    parts = first.split(", "), second.split(", ")
    shared = [part for part in parts[0] if part in parts[1]]
    own = [", ".join(part for part in side if part not in shared) for side in parts]
    if not (all(own) and shared):
        return f"{first} minus {second}"
    return f"{own[0]} minus {own[1]} ({', '.join(shared)})"


class DifferenceResults(CurveDisplay):
    """The difference of two curves of one fit, from `CDEResults.difference`.

    Its standard errors allow for the rows and clusters that the two curves share. It has the
    estimates, intervals, tests, tables and plot of `CDEResults`.
    """

    def __init__(self, parent: CurveDisplay, law: CurveLaw, i: int, j: int) -> None:
        self._parent, fit, layout = parent, parent._fit, parent._fit.layout
        first, second = layout.point_labels[i], layout.point_labels[j]
        self._fit, self._pair, self._positions = fit, DifferenceLaw(law.of_curves([i, j])), [i, j]
        self._headings = [_heading(first, second)]
        self._sources = [[layout.curves[i], layout.curves[j]]]
        self._index = layout.row_labels(self._headings)
        self._shown, self._centre = (
            values[:, i] - values[:, j]
            for values in map(fit.by_curve, (parent._shown, fit.estimates.value))
        )
        self._counts = np.minimum(*fit.by_curve(fit.estimates.nobs_eff)[[i, j]])

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller("difference", *self._positions), (self._parent,)

    @property
    def at(self) -> pd.DataFrame:
        """The two conditioning points: the second is subtracted from the first."""
        return self._fit.layout.points.frame.iloc[self._positions].copy()

    @property
    def _joint(self) -> Joint:
        return self._pair

    @property
    def _subject(self) -> str:
        return f"difference in {report.estimand(self._fit.layout)}"

    def _own_notes(self) -> list[str]:
        layout, sides = self._fit.layout, []
        for k in self._positions:
            widths = zip(
                layout.bandwidth_names, np.median(layout.bandwidths[k], axis=0), strict=True
            )
            sides.append(
                f"{', '.join(f'{name} {h:.4g}' for name, h in widths)} at {layout.point_labels[k]}"
            )
        return [
            f"The effective n is the smaller of the two. Median bandwidths: {'; '.join(sides)}."
        ]

    def _keys(self) -> list[tuple[Any, Any]]:
        return []
