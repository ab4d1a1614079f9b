"""The summaries of curves, of a decomposition and of bandwidths, as tables and as tidy frames."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.frames.labels import list_terms
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit, Layout
from lpcde_sm.inference.limits import Intervals, method_of
from lpcde_sm.inference.pivots import WITHHELD_UP_TO
from lpcde_sm.report import wording
from lpcde_sm.report.notes.on_differences import difference_notes
from lpcde_sm.report.number_formats import MISSING, format_columns, format_grid, span
from lpcde_sm.report.tables.formats import MOST_WIDTH, Table
from lpcde_sm.report.tables.table_summary import TableSummary
from lpcde_sm.smoothing.smoother import Smoother

HeadedCells = tuple[tuple[str, str], list[str]]


def _orders(smoother: Smoother) -> str:
    return f"{smoother.p}, {smoother.q} (RBC {smoother.p_rbc}, {smoother.q_rbc})"


def _layout_facts(layout: Layout) -> list[tuple[str, str]]:
    """Return the heading of a table of bandwidths."""
    dataset, smoother = layout.dataset, layout.smoother
    variables = dataset.variables
    controls = [one.name for one in variables.controls.inputs]
    dropped = f"{dataset.n_missing + dataset.rows.n_zero_weight:,}"
    if dataset.rows.n_zero_weight:
        dropped += f" ({dataset.rows.n_zero_weight:,} of zero weight)"
    observations = f"{dataset.nobs:,}"
    if dataset.rows.originals is not None:
        observations += f" in {len(dataset.y[dataset.originals]):,} rows"
    observations += "" if dataset.rows.weights is None else ", weighted"
    facts = [
        ("Response", variables.response.name),
        ("Covariates", list_terms(variables.covariate_names)),
        ("Matched on", list_terms([factor.name for factor in variables.factors])),
        ("Controls", list_terms(controls)),
        ("Observations", observations),
        ("Rows dropped", dropped),
        ("Estimand", wording.estimand(layout)),
        ("Orders p, q", _orders(smoother)),
        ("Kernel", smoother.kernel),
        ("Design", smoother.design),
        ("Bandwidth rule", layout.rule.name),
    ]
    return [(name, value) for name, value in (dict(facts) | layout.rows.facts).items() if value]


def _fit_facts(fit: Fit) -> list[tuple[str, str]]:
    """Return the heading of a table of estimates."""
    options, covariance = fit.options, fit.options.covariance
    facts = _layout_facts(fit.layout)
    facts.append(("Covariance", "off" if options.cov_flag == "off" else covariance.name))
    facts += covariance.facts(len(fit.layout.dataset.y), options.group_name)
    if options.nonneg:
        facts.append(("Constraint", "normalised" if options.normalize else "non-negative"))
    return facts


def _window_columns(
    layout: Layout, bandwidths: Floats | None, nobs_eff: Ints, digits: int, response: str
) -> list[HeadedCells]:
    """Return the columns of grid points, bandwidths and effective sample sizes."""
    names = [response, *layout.bandwidth_names[1:]]
    repeats = len(nobs_eff) // len(layout.grid)
    columns: list[HeadedCells] = [(("", names[0]), format_grid(layout.grid, digits) * repeats)]
    if bandwidths is not None:
        each = list(zip(names, bandwidths.reshape(len(nobs_eff), -1).T, strict=True))
        if layout.curves[0].cell.support.by_value(layout.smoother.mu):
            each = each[1:]  # There is no window in y.
        columns += [
            (("Bandwidth", name), format_columns(values[None], max(digits - 1, 2))[0])
            for name, values in each
        ]
    return [*columns, (("", "Eff. n"), [str(count) for count in nobs_eff])]


def _estimate_columns(
    value: Floats, se: Floats, limits: Floats | None, name: str, digits: int
) -> list[HeadedCells]:
    """Return the columns of estimates, standard errors and limits (2, rows), if there are any.

    `value` holds the estimates, and then the RBC ones if the limits are centred on those.
    """
    if limits is None:
        return [(("", "Estimate"), format_columns(value[:1], digits)[0])]
    centre = [(name, "centre")] * (len(value) - 1)
    headings = [("", "Estimate"), ("", "Std. err."), *centre, (name, "lower"), (name, "upper")]
    numbers = np.vstack([value[0], se, value[1:], limits])
    return list(zip(headings, format_columns(numbers, digits, se), strict=True))


def _narrowed(
    columns: list[HeadedCells], headings: list[str]
) -> tuple[list[HeadedCells], list[str]]:
    """Move bandwidths in x from columns to the curves' headings, if the table would be too wide."""
    if sum(max(map(len, [lower, *cells])) + 2 for (_, lower), cells in columns) <= MOST_WIDTH:
        return columns, headings
    response = columns[0][0][1]
    moved = [c for c in columns if c[0][0] == "Bandwidth" and c[0][1] != response]
    size = len(columns[0][1]) // len(headings)
    out = []
    for k, heading in enumerate(headings):
        ends = (
            (name, sorted(set(cells[k * size : (k + 1) * size]), key=float))
            for (_, name), cells in moved
        )
        spans = ", ".join(f"{name} {span(h[0], h[-1])}" for name, h in ends)
        out.append(f"{heading}; bandwidths {spans}" if spans else heading)
    return [column for column in columns if not any(column is other for other in moved)], out


def _kind_of_interval(curves: EstimatedCurves, method: str) -> str:
    """Say what the intervals are built from, and how."""
    text = "Conventional intervals ignore smoothing bias, and cover less often than they claim."
    if method == "rbc":
        layout = curves.fit.layout
        rho_y, rho_x = layout.smoother.rho
        if layout.wider is not None:
            rho_x = 1 / layout.wider[:, 1].max()
        text = (
            "Intervals use robust bias correction (RBC): they are built around a second estimate "
            "with less smoothing bias, so they are not centred on the estimate."
        )
        if layout.smoother.rho != (1, 1):
            in_x = f", x={rho_x:.3g}" if len(layout.bandwidth_names) > 1 else ""
            text += f" The first's bandwidths are rho (y={rho_y:.3g}{in_x}) times the second's"
            text += "." if layout.smoother.given_rho else ", or more where rows are few."
    if curves.scored:
        text += " These are score intervals, which need not be symmetric."
    return text


def _interval_notes(
    curves: EstimatedCurves,
    method: str,
    uniform: bool | str,
    limits: Floats,
    critical: Floats,
    nobs_eff: Ints,
) -> list[str]:
    """Explain the intervals: their centre, their kind and any that are withheld."""
    notes = [_kind_of_interval(curves, method)]
    withheld = np.isnan(limits).any(axis=0)
    if uniform and not withheld.all():
        values = ", ".join(f"{value:.3f}" for value in pd.unique(critical[~withheld])[:8])
        scope = "along each curve" if uniform == "curve" else "over all rows shown"
        notes.append(f"The band is uniform: it holds jointly {scope} (critical value {values}).")
    few = withheld & (nobs_eff <= WITHHELD_UP_TO) & (not curves.scored)
    if few.any():
        notes.append(
            f"Intervals are withheld ({MISSING}) in {few.sum()} of {len(few)} rows, where the "
            f"effective n, a count of nearby rows, is {WITHHELD_UP_TO} or less."
        )
    if (withheld & ~few).any():
        notes.append(
            f"Intervals are withheld ({MISSING}) in {(withheld & ~few).sum()} of {len(few)} rows, "
            "where the nearby rows are too few, or too much to one side, to give a standard error."
        )
    return notes


def _freedom_notes(dof: Floats, uniform: bool | str, limits: Floats) -> list[str]:
    """Say how many degrees of freedom the pointwise intervals shown have, if those are few."""
    shown = dof[np.isfinite(dof + limits[0])]
    if uniform or not shown.size:
        return []
    count = span(f"{shown.min():,.0f}", f"{shown.max():,.0f}")
    return [f"Critical values are Student's t, with {count} effective degrees of freedom."]


def _grouped(
    title: str,
    facts: Sequence[tuple[str, str]],
    headings: Sequence[str],
    columns: Sequence[HeadedCells],
    notes: Sequence[str],
) -> TableSummary:
    """Group the rows of some columns under one heading per curve."""
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    size = len(rows) // len(headings)
    groups = [(heading, rows[k * size : (k + 1) * size]) for k, heading in enumerate(headings)]
    return TableSummary(Table(title, facts, [heading for heading, _ in columns], groups, notes))


def tidy_frame(
    index: pd.Index,
    keys: Sequence[tuple[Hashable, ArrayLike]],
    nobs_eff: Ints,
    value: Floats,
    se: Floats,
    limits: Floats,
) -> pd.DataFrame:
    """Join the user's columns to ours; a clash of names gives theirs a trailing underscore."""
    ours = {
        "nobs_eff": nobs_eff,
        "estimate": value[0],
        "std_err": se[0],
        "estimate_rbc": value[1],
        "std_err_rbc": se[1],
        "lower": limits[0],
        "upper": limits[1],
    }
    theirs: dict[Hashable, ArrayLike] = {}
    for name, column in keys:
        while name in ours or name in theirs:
            name = f"{name}_"
        theirs[name] = column
    return pd.DataFrame(theirs | ours, index=index.copy(), copy=True)


def _difference_notes(curves: EstimatedCurves) -> list[str]:
    if not curves.compared:
        return []
    notes = [note for note, _ in difference_notes(curves.fit, curves.compared)]
    value = curves.estimate.value
    if curves.sides and (curves.shown != value)[np.isfinite(value)].any():
        notes.append("Intervals and tests use the curves before they were cut at zero.")
    return notes


def of_curves(
    curves: EstimatedCurves, wanted: Intervals, digits: int, title: str | None, yname: str | None
) -> TableSummary:
    """Return the table of estimates, with the response called `yname` if that is given."""
    fit = curves.fit
    layout = curves.fit.layout
    which = method_of(wanted.method)
    response = layout.bandwidth_names[0] if yname is None else str(yname)
    limits, notes = None, []
    if found := curves.limits_if_any(wanted):
        limits, critical = found
        notes += _interval_notes(
            curves, wanted.method, wanted.uniform, limits, critical, curves.counts
        )
        notes += _freedom_notes(curves.inference(which).dof, wanted.uniform, limits)
    if not curves.sides:
        notes.append("Eff. n is the number of rows that lie within the bandwidths of that point.")
    notes += [*_difference_notes(curves), *layout.rule.notes, *fit.notes]

    bandwidths = None if curves.sides else layout.bandwidths
    name = wording.interval_name(wanted.alpha, wanted.method, wanted.uniform)
    columns = _window_columns(layout, bandwidths, curves.counts, digits, response)
    values = curves.shown if wanted.method == "rbc" else curves.shown[:1]
    columns += _estimate_columns(values, curves.se(0), limits, name, digits)
    columns, headings = _narrowed(columns, curves.headings)

    facts = list((dict(_fit_facts(fit)) | {"Response": response}).items())
    if title is None:
        title = f"{wording.sentence_case(wording.caption(curves))} of {response}"
    return _grouped(str(title), facts, headings, columns, notes)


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
    return tidy_frame(curves.index, keys, curves.counts, curves.shown, se, limits)


def of_decomposition(
    parts: Mapping[str, EstimatedCurves], wanted: Intervals, digits: int, title: str | None
) -> TableSummary:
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
    name = wording.interval_name(wanted.alpha, wanted.method, wanted.uniform, spelt_out=True)
    counts = np.concatenate([part.counts for part in parts.values()])
    scope = "curve" if wanted.uniform else False
    notes = [
        f"Structure is {a} minus what its rows would have at {b}; composition is that minus "
        f"{b}. The limits are those of a {name}.",
        *_difference_notes(total),
        *_interval_notes(
            total, wanted.method, scope, np.hstack(limits), np.hstack(critical), counts
        ),
        *layout.rule.notes,
        *total.fit.notes,
    ]
    title = title or f"Gap in the {wording.estimand(layout)} of {response}, decomposed"
    return _grouped(title, _fit_facts(total.fit), total.headings, columns, notes)


def of_bandwidths(layout: Layout, counts: Ints, digits: int) -> TableSummary:
    """Return the table of selected bandwidths."""
    response = layout.bandwidth_names[0]
    columns = _window_columns(layout, layout.bandwidths, counts, digits, response)
    notes = [
        "A bandwidth is a window's half-width, in its variable's own units.",
        *layout.rule.notes,
    ]
    title = f"Bandwidths for the {wording.estimand(layout)} of {response}"
    return _grouped(title, _layout_facts(layout), layout.rows.labels, columns, notes)
