"""The summaries of estimated curves and of a decomposition, as tables and as tidy frames."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm.diagnostics.differences import difference_notes
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.inference.limits import Intervals, method_of
from lpcde_sm.output.numbers import format_columns, format_grid
from lpcde_sm.output.tables import Table
from lpcde_sm.reporting import report


def _difference_notes(curves: EstimatedCurves) -> list[str]:
    if not curves.compared:
        return []
    notes = [note for note, _ in difference_notes(curves.fit, curves.compared)]
    value = curves.estimate.value
    if curves.sides and (curves.shown != value)[np.isfinite(value)].any():
        notes.append("Intervals and tests use the curves before they were cut at zero.")
    return notes


def summary(
    curves: EstimatedCurves, wanted: Intervals, digits: int, title: str | None, yname: str | None
) -> Table:
    """Return the table of estimates, with the response called `yname` if that is given."""
    fit = curves.fit
    layout = curves.fit.layout
    which = method_of(wanted.method)
    response = layout.bandwidth_names[0] if yname is None else str(yname)
    limits, notes = None, []
    if found := curves.limits_if_any(wanted):
        limits, critical = found
        notes += report.interval_notes(
            curves, wanted.method, wanted.uniform, limits, critical, curves.counts
        )
        notes += report.freedom_notes(curves.inference(which).dof, wanted.uniform, limits)
    if not curves.sides:
        notes.append("Eff. n is the number of rows that lie within the bandwidths of that point.")
    notes += [*_difference_notes(curves), *layout.rule.notes, *fit.notes]

    bandwidths = None if curves.sides else layout.bandwidths
    name = report.interval_name(wanted.alpha, wanted.method, wanted.uniform)
    columns = report.window_columns(layout, bandwidths, curves.counts, digits, response)
    columns += report.estimate_columns(
        curves.shown[: 1 + which], curves.se(0), limits, name, digits
    )
    columns, headings = report.narrowed(columns, curves.headings)

    facts = list((dict(report.fit_facts(fit)) | {"Response": response}).items())
    if title is None:
        title = f"{report.sentence_case(report.caption(curves))} of {response}"
    return report.table(str(title), facts, headings, columns, notes)


def summary_frame(curves: EstimatedCurves, wanted: Intervals) -> pd.DataFrame:
    """Return the same at full precision, with the columns that say where each row is."""
    layout = curves.fit.layout
    se = np.array([curves.se(0), curves.se(1)])
    size = len(curves.index)
    names = layout.bandwidth_names
    keys: list[tuple[Hashable, ArrayLike]] = [(names[0], np.resize(layout.grid, size))]
    if not curves.sides:
        at = [
            (name, own.repeat(len(layout.grid)).array) for name, own in layout.points.frame.items()
        ]
        bandwidths = zip(names, layout.bandwidths.reshape(size, -1).T, strict=True)
        keys = [*at, *keys, *((f"bw_{name}", h) for name, h in bandwidths)]
    found = curves.limits_if_any(wanted)
    limits = found[0] if found else np.full_like(se, np.nan)
    return report.tidy_frame(curves.index, keys, curves.counts, curves.shown, se, limits)


def decomposition(
    parts: Mapping[str, EstimatedCurves], wanted: Intervals, digits: int, title: str | None
) -> Table:
    """Return one table of the total, the structure and the composition, side by side."""
    total = parts["total"]
    layout = total.fit.layout
    response = layout.bandwidth_names[0]
    limits, critical = zip(*(part.limits(wanted) for part in parts.values()), strict=True)
    values = [[part.shown[0], *own] for part, own in zip(parts.values(), limits, strict=True)]
    headings = [(name.title(), what) for name in parts for what in ("Estimate", "lower", "upper")]
    columns = [(("", response), format_grid(layout.grid, digits))]
    columns += zip(headings, format_columns(np.concatenate(values), digits), strict=True)

    a, _, b = layout.rows.labels
    name = report.interval_name(wanted.alpha, wanted.method, wanted.uniform, spelt_out=True)
    counts = np.concatenate([part.counts for part in parts.values()])
    scope = "curve" if wanted.uniform else False
    notes = [
        f"Structure is {a} minus what its rows would have at {b}; composition is that minus "
        f"{b}. The limits are those of a {name}.",
        *_difference_notes(total),
        *report.interval_notes(
            total, wanted.method, scope, np.hstack(limits), np.hstack(critical), counts
        ),
        *layout.rule.notes,
        *total.fit.notes,
    ]
    title = title or f"Gap in the {report.estimand(layout)} of {response}, decomposed"
    return report.table(title, report.fit_facts(total.fit), total.headings, columns, notes)
