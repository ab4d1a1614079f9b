"""One curve minus another."""

from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm.fitting import report
from lpcde_sm.inference.joint import Combination, Joint, JointCurves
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

    def __init__(self, parent: CurveDisplay, joint: JointCurves, i: int, j: int) -> None:
        self._parent, fit, layout = parent, parent._fit, parent._fit.layout
        first, second = layout.point_labels[i], layout.point_labels[j]
        self._fit, self._positions, signs = fit, [i, j], np.array([1.0, -1.0])
        self._pair = Combination(joint.of_curves([i, j]), signs)
        self._headings = [_heading(first, second)]
        self._sources = [[layout.curves[i], layout.curves[j]]]
        self._index = layout.row_labels(self._headings)
        self._shown = signs @ fit.by_curve(parent._shown)[:, [i, j]]
        self._centre = signs @ fit.by_curve(parent._centre)[:, [i, j]]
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
            h = np.median(layout.bandwidths[k], axis=0)
            widths = ", ".join(map("{} {:.4g}".format, layout.bandwidth_names, h))
            sides.append(f"{widths} at {layout.point_labels[k]}")
        notes = [
            f"The effective n is the smaller of the two. Median bandwidths: {'; '.join(sides)}."
        ]
        if (self._shown != self._centre)[np.isfinite(self._centre)].any():
            notes.append("Intervals and tests use the two curves before they were cut at zero.")
        return notes

    def _keys(self) -> list[tuple[Any, Any]]:
        return []
