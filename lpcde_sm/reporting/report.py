"""The words and cells of a summary."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.frames.labels import describe, list_terms
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit, Layout
from lpcde_sm.inference.pivots import WITHHELD_UP_TO
from lpcde_sm.output.numbers import MISSING, format_columns, format_grid, span
from lpcde_sm.output.tables import MOST_WIDTH, Table
from lpcde_sm.smoothing.smoother import Smoother

#: A figure's title names no more controls than this.
_NAMED = 8

Column = tuple[tuple[str, str], list[str]]


def estimand(layout: Layout) -> str:
    """Name what is estimated."""
    mu, nu = layout.smoother.mu, layout.smoother.nu
    base = "CDF" if mu == 0 else "density"
    names = layout.bandwidth_names
    orders = [(name, k) for name, k in zip(names, (max(mu - 1, 0), *nu), strict=True) if k]
    along = ", ".join(name if k == 1 else f"{name} (order {k})" for name, k in orders)
    return f"{base} derivative in {along}" if along else base


def subject(curves: EstimatedCurves) -> str:
    """Say what some curves estimate."""
    layout = curves.fit.layout
    if curves.sides:
        return f"difference in {estimand(layout)}"
    return f"{layout.rows.adjective} {estimand(layout)}"


def caption(curves: EstimatedCurves) -> str:
    """Like `subject`, for a figure or a table, which call a count's density its probability."""
    layout = curves.fit.layout
    support = layout.curves[0].cell.support
    counts = support.discrete and support.step == 1 and layout.smoother.mu == 1
    return subject(curves).replace("density", "probability") if counts else subject(curves)


def difference_heading(layout: Layout, i: int, j: int) -> str:
    """Write 'a=1 minus a=2 (b=0)', with what the two points share said once."""
    frame = layout.points.frame.drop(columns=layout.rows.held)
    whole = layout.rows.labels
    parts = [describe(frame[[name]], layout.dataset.times) for name in frame.columns]
    shared = [labels[i] for labels in parts if labels[i] == labels[j]]
    own = [", ".join(labels[k] for labels in parts if labels[i] != labels[j]) for k in (i, j)]
    if not (all(own) and shared) or whole != describe(frame, layout.dataset.times):
        return f"{whole[i]} minus {whole[j]}"
    return f"{own[0]} minus {own[1]} ({', '.join(shared)})"


def sentence_case(text: str) -> str:
    """Capitalise the first letter alone."""
    return text[0].upper() + text[1:]


def _orders(smoother: Smoother) -> str:
    return f"{smoother.p}, {smoother.q} (RBC {smoother.p_rbc}, {smoother.q_rbc})"


def layout_facts(layout: Layout) -> list[tuple[str, str]]:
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
        ("Estimand", estimand(layout)),
        ("Orders p, q", _orders(smoother)),
        ("Kernel", smoother.kernel),
        ("Design", smoother.design),
        ("Bandwidth rule", layout.rule.name),
    ]
    return [(name, value) for name, value in (dict(facts) | layout.rows.facts).items() if value]


def fit_facts(fit: Fit) -> list[tuple[str, str]]:
    """Return the heading of a table of estimates."""
    options, covariance = fit.options, fit.options.covariance
    facts = layout_facts(fit.layout)
    facts.append(("Covariance", "off" if options.cov_flag == "off" else covariance.name))
    facts += covariance.facts(len(fit.layout.dataset.y), options.group_name)
    if options.nonneg:
        facts.append(("Constraint", "normalised" if options.normalize else "non-negative"))
    return facts


def window_columns(
    layout: Layout, bandwidths: Floats | None, nobs_eff: Ints, digits: int, response: str
) -> list[Column]:
    """Return the columns of grid points, bandwidths and effective sample sizes."""
    names = [response, *layout.bandwidth_names[1:]]
    repeats = len(nobs_eff) // len(layout.grid)
    columns: list[Column] = [(("", names[0]), format_grid(layout.grid, digits) * repeats)]
    if bandwidths is not None:
        columns += [
            (("Bandwidth", name), format_columns(values[None], max(digits - 1, 2))[0])
            for name, values in zip(names, bandwidths.reshape(len(nobs_eff), -1).T, strict=True)
        ][layout.curves[0].cell.support.by_value(layout.smoother.mu) :]
    return [*columns, (("", "Eff. n"), [str(count) for count in nobs_eff])]


def interval_name(alpha: float, method: str, uniform: bool | str, spelt_out: bool = False) -> str:
    """Name an interval, such as '95% RBC band'."""
    scope, noun = ("uniform", "band") if uniform else ("pointwise", "interval")
    words = [f"{100 * (1 - alpha):g}%", scope * spelt_out, "RBC" * (method == "rbc"), noun]
    return " ".join(filter(None, words))


def estimate_columns(
    value: Floats, se: Floats, limits: Floats | None, name: str, digits: int
) -> list[Column]:
    """Return the columns of estimates, standard errors and limits (2, rows), if there are any.

    `value` holds the estimates, and then the RBC ones if the limits are centred on those.
    """
    if limits is None:
        return [(("", "Estimate"), format_columns(value[:1], digits)[0])]
    centre = [(name, "centre")] * (len(value) - 1)
    headings = [("", "Estimate"), ("", "Std. err."), *centre, (name, "lower"), (name, "upper")]
    numbers = np.vstack([value[0], se, value[1:], limits])
    return list(zip(headings, format_columns(numbers, digits, se), strict=True))


def held_at(layout: Layout, others: pd.DataFrame) -> str:
    """Say, for a figure's title, where the columns of `others` are held."""
    controls = [column for column in others.columns if column in layout.rows.held]
    if len(controls) <= _NAMED:
        return describe(others, layout.dataset.times)[0]
    named = describe(others.drop(columns=controls), layout.dataset.times)[0]
    return f"{named}{' and ' * bool(named)}fixed values of {len(controls)} controls"


def narrowed(columns: list[Column], headings: list[str]) -> tuple[list[Column], list[str]]:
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
            in_x = f", x={rho_x:.3g}" * (len(layout.bandwidth_names) > 1)
            text += f" The first's bandwidths are rho (y={rho_y:.3g}{in_x}) times the second's"
            text += "." if layout.smoother.given_rho else ", or more where rows are few."
    scored = " These are score intervals, which need not be symmetric."
    return text + scored * curves.scored


def interval_notes(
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


def freedom_notes(dof: Floats, uniform: bool | str, limits: Floats) -> list[str]:
    """Say how many degrees of freedom the pointwise intervals shown have, if those are few."""
    shown = dof[np.isfinite(dof + limits[0])]
    if uniform or not shown.size:
        return []
    count = span(f"{shown.min():,.0f}", f"{shown.max():,.0f}")
    return [f"Critical values are Student's t, with {count} effective degrees of freedom."]


def table(
    title: str,
    facts: Sequence[tuple[str, str]],
    headings: Sequence[str],
    columns: Sequence[Column],
    notes: Sequence[str],
) -> Table:
    """Group the rows of some columns under one heading per curve."""
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    size = len(rows) // len(headings)
    groups = [(heading, rows[k * size : (k + 1) * size]) for k, heading in enumerate(headings)]
    return Table(title, facts, [heading for heading, _ in columns], groups, notes)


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
