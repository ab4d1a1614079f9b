"""Tables: what estimated curves and their differences share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.iolib.summary import Summary

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Floats
from lpcde_sm.fitting import compact, report
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.output.summary import TableSummary
from lpcde_sm.results.curves import Simulation, method_of
from lpcde_sm.results.plotting import CurvePlots

#: A notebook shows the table of a fit with at most this many rows.
_MAX_DISPLAYED = 200


class CurveDisplay(CurvePlots):
    """Curves that can be tabulated and drawn."""

    #: The curves' bandwidths, if they have their own.
    _bandwidths: Floats | None = None

    @abstractmethod
    def _keys(self) -> list[tuple[Any, Any]]:
        """Return the columns that say which curve each row belongs to."""

    @abstractmethod
    def _quantiles(self, levels: Floats, alpha: float, uniform: bool) -> list[Floats]:
        """Return each curve's quantiles and their limits, (3, levels)."""

    def _own_notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        layout, curves = self._fit.layout, len(self._headings)
        where = self._headings[0] or "one point" if curves == 1 else f"{curves} points"
        return (
            f"<{type(self).__name__}: {self._subject} of {layout.bandwidth_names[0]} at {where}; "
            f"{len(layout.grid)} grid points, n={self.nobs:,}, bw={layout.rule.name}>"
        )

    def _repr_html_(self) -> str | None:
        return self.summary().as_html() if len(self._index) <= _MAX_DISPLAYED else None

    def summary(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        digits: int = 4,
        title: str | None = None,
        yname: str | None = None,
        n_sim: int = N_SIM,
        rng: Any = None,
        critical: str = "bootstrap",
    ) -> Summary:
        """Return the table of estimates.

        Parameters
        ----------
        alpha, method, uniform, n_sim, rng, critical
            As for `conf_int`.
        digits : int
            Significant digits of the largest estimate; the others line up with it.
        title : str, optional
        yname : str, optional
            What the table calls the response.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_latex(caption=None, label=None, longtable=False)``,
            ``as_html()`` and ``as_csv()``.
        """
        fit, layout = self._fit, self._fit.layout
        digits = _validate.whole(digits, "digits", 1)
        found = self._limits_if_any(alpha, method, uniform, Simulation(n_sim, rng, critical))
        columns = report.window_columns(layout, self._bandwidths, self._counts, digits)
        name = report.interval_name(alpha, method, uniform)
        columns += report.estimate_columns(
            self._shown[: 1 + method_of(method)],
            self._joint.se[0],
            found and found[0],
            name,
            digits,
        )
        notes = report.interval_notes(method, uniform, *found, self._counts) if found else []
        if found:
            notes += report.freedom_notes(self._joint.dof[method_of(method)], uniform, found[0])
        facts, response = report.fit_facts(fit), layout.bandwidth_names[0]
        columns, headings = report.narrowed(columns, self._headings)
        if yname is not None:
            response, own = str(yname), 1 + (self._bandwidths is not None)
            facts[0] = facts[0][0], response
            columns[:own] = [((upper, response), cells) for (upper, _), cells in columns[:own]]
        title = (
            f"{report.sentence_case(self._caption)} of {response}" if title is None else str(title)
        )
        notes += [*self._own_notes(), *layout.rule.notes, *fit.notes]
        return TableSummary(report.table(title, facts, headings, columns, notes))

    def summary_frame(
        self,
        alpha: float = 0.05,
        *,
        method: str = "rbc",
        uniform: bool | str = False,
        n_sim: int = N_SIM,
        rng: Any = None,
        critical: str = "bootstrap",
    ) -> pd.DataFrame:
        """Return the table of estimates as a tidy frame, at full precision.

        Parameters
        ----------
        alpha, method, uniform, n_sim, rng, critical
            As for `conf_int`.

        Returns
        -------
        DataFrame
            The conditioning columns, the response, ``bw_<name>`` for each bandwidth, then
            ``nobs_eff``, ``estimate``, ``std_err``, ``estimate_rbc``, ``std_err_rbc``,
            ``lower`` and ``upper``.
        """
        layout, se = self._fit.layout, self._joint.se
        found = self._limits_if_any(alpha, method, uniform, Simulation(n_sim, rng, critical))
        keys = [
            *self._keys(),
            (layout.bandwidth_names[0], np.resize(layout.grid, len(self._index))),
        ]
        if self._bandwidths is not None:
            columns = self._bandwidths.reshape(len(self._index), -1).T
            keys += [
                (f"bw_{name}", h) for name, h in zip(layout.bandwidth_names, columns, strict=True)
            ]
        limits = found[0] if found else np.full_like(se, np.nan)
        return report.tidy_frame(self._index, keys, self._counts, self._shown, se, limits)

    def table(
        self,
        alpha: float = 0.05,
        *,
        probs: ArrayLike | None = None,
        beside: "Sequence[CurveDisplay]" = (),
        names: Sequence[str] | None = None,
        method: str = "rbc",
        uniform: bool | str = False,
        digits: int = 3,
        title: str | None = None,
        yname: str | None = None,
    ) -> Summary:
        """Return a table for a paper: curves side by side, each interval under its estimate.

        Parameters
        ----------
        alpha, method, uniform, digits, title, yname
            As for `summary`.
        probs : array_like, optional
            Levels, for a table of quantiles instead.
        beside : sequence of results
            Other fits or differences, on the same grid, whose curves follow these.
        names : sequence of str, optional
            A heading for each column.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            In the same four formats as `summary`. The bandwidths are in a note.
        """
        parts, how = (
            [self, *([beside] if isinstance(beside, CurveDisplay) else beside)],
            Simulation(N_SIM, None, "bootstrap"),
        )
        if not all(isinstance(part, CurveDisplay) for part in parts):
            raise ArgumentError("`beside` must be a list of this package's fits or differences.")
        if probs is None:
            if any(
                part.grid.shape != self.grid.shape or not np.allclose(part.grid, self.grid, 1e-9, 0)
                for part in parts
            ):
                raise ArgumentError(
                    "The fits in `beside` need this one's grid: pass grid=results.grid."
                )
            cells = (
                np.vstack([p._shown[0], p._limits(alpha, method, uniform, how)[0]]) for p in parts
            )
            values = [
                np.split(each, len(p._headings), axis=1)
                for p, each in zip(parts, cells, strict=True)
            ]
            stub, subjects = self.grid, [part._caption for part in parts]
        else:
            stub, method = _validate.levels(probs, "probs"), "rbc"
            values = [part._quantiles(stub, alpha, bool(uniform)) for part in parts]
            subjects = [
                "difference in quantiles" if len(p._sources[0]) > 1 else "quantiles" for p in parts
            ]
        columns = [
            compact.Column(heading, subject, own, part._fit, curves)
            for part, subject, each in zip(parts, subjects, values, strict=True)
            for heading, own, curves in zip(part._headings, each, part._sources, strict=True)
        ]
        interval = report.interval_name(alpha, method, uniform, spelt_out=True)
        words = compact.Words(names, title, yname, interval, probs is not None)
        return TableSummary(
            compact.table(stub, columns, words, _validate.whole(digits, "digits", 1))
        )
