"""A table for a paper: curves, quantiles or statistics, side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.frames.labels import split_shared
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.limits import Intervals
from lpcde_sm.report import wording
from lpcde_sm.report.number_formats import MISSING, format_columns, format_grid, leading, span
from lpcde_sm.report.tables.formats import Table
from lpcde_sm.report.tables.statistic_frames import Described, Headed
from lpcde_sm.report.tables.table_summary import TableSummary

#: Longer headings than this are numbered, and spelt out in a note.
_LONGEST = 26
#: Columns are of like size if their largest values' powers of ten differ by no more than this.
_ALIKE = 1

#: The curves whose quantiles or statistics are shown, each with its fit.
FitsCurves = Sequence[tuple[Fit, Headed]]


class Column(NamedTuple):
    """One curve: what it is, its estimates and limits (3, rows), and what lies behind it.

    Attributes
    ----------
    windows : ndarray, shape (some, 1 + d)
        The bandwidths that were used: in y, or NaN for none, and in x.
    is_difference : bool
    as_compared : bool
        Whether its numbers are those that a difference subtracts.
    """

    heading: str
    subject: str
    values: Floats
    fit: Fit
    windows: Floats
    is_difference: bool
    as_compared: bool


def _curve_columns(curves: EstimatedCurves, wanted: Intervals) -> list[Column]:
    """Return a column for each of some curves."""
    fit, subject = curves.fit, wording.caption(curves)
    values = np.vstack([curves.shown[0], curves.limits(wanted)[0]])
    columns = []
    for heading, own, sources in zip(
        curves.headings, np.split(values, len(curves.headings), axis=1), curves.sources, strict=True
    ):
        windows = np.vstack([np.column_stack([one.curve.open_hy, one.curve.hx]) for one in sources])
        support = sources[0].curve.cell.support
        if support.by_value(fit.layout.smoother.mu):
            windows[:, 0] = np.nan
        columns.append(
            Column(heading, subject, own, fit, windows, bool(curves.sides), bool(curves.compared))
        )
    return columns


def _statistic_column(fit: Fit, headed: Headed, table: Floats, subject: str) -> Column:
    """Return the column of a curve's quantiles or statistics, which are not smoothed in y."""
    heading, combination = headed
    windows = np.array([[np.nan, *curve.hx] for _, curve in combination])
    is_difference = len(combination) > 1
    as_compared = not any(curve.predicted for _, curve in combination)
    subject = f"difference in {subject}" if is_difference else subject
    return Column(heading, subject, table[[0, 2, 3]], fit, windows, is_difference, as_compared)


class Words(NamedTuple):
    """What the user calls the columns, the table and the response."""

    names: Sequence[str] | None
    title: str | None
    response: str | None


def _by_column(texts: Iterable[str], headings: Sequence[str]) -> str:
    """Write each text once, with the columns that it is for unless that is all."""
    names: dict[str, list[str]] = {}
    for text, name in zip(texts, headings, strict=True):
        names.setdefault(text or "none", []).append(name)
    if len(names) == 1:
        return next(iter(names))
    return "; ".join(f"for {' and '.join(own)}, {text}" for text, own in names.items())


def _bandwidths(column: Column) -> str:
    def write(h: float) -> str:
        return np.format_float_positional(h, 3, fractional=False, trim="-")

    pairs = zip(column.fit.layout.bandwidth_names, column.windows.T, strict=True)
    return ", ".join(
        f"{name} {span(write(h.min()), write(h.max()))}" for name, h in pairs if not np.isnan(h[0])
    )


def _covariance(fit: Fit) -> str:
    options = fit.options
    facts = options.covariance.facts(len(fit.layout.dataset.y), options.group_name)
    return ", ".join(
        [options.covariance.name, *(f"{name.lower()}: {value}" for name, value in facts)]
    )


def _directions(columns: Sequence[Column], names: Sequence[str]) -> list[str]:
    """Say which curve each difference takes from which, since other `names` would hide that."""
    named: dict[str, list[str]] = {}
    for name, column in zip(names, columns, strict=True):
        if column.is_difference:
            heading = column.fit.layout.rows.in_sentence(column.heading)
            named.setdefault(heading, []).append(str(name))
    return [f"{' and '.join(own)}: {heading}." for heading, own in named.items()]


def _headings(
    columns: Sequence[Column], names: Sequence[str] | None
) -> tuple[list[str], list[str]]:
    """Return the columns' headings, and any note that explains them."""
    if names is not None:
        if isinstance(names, str) or len(names) != len(columns):
            raise ArgumentError(
                f"`names` must list a heading for each of the {len(columns)} columns."
            )
        return list(map(str, names)), _directions(columns, names)
    own, shared = split_shared([column.heading for column in columns])
    notes = [f"At {shared}."] if shared else []
    if len(set(own)) == len(own) and max(map(len, own)) <= _LONGEST:
        return [text or "Estimate" for text in own], notes
    numbers = [f"({k})" for k in range(1, len(own) + 1)]
    if any(own):
        notes.append("; ".join(map("{} {}".format, numbers, own)) + ".")
    return numbers, notes


def _cells(columns: Sequence[Column], digits: int) -> list[list[list[str]]]:
    """Write each column. Those of like size share their decimals, so that they can be compared."""
    tops = np.array([leading(column.values) for column in columns])
    alike = np.abs(tops[:, None] - tops) <= _ALIKE
    return [
        format_columns(column.values, digits + int(top - tops[peers].min()))
        for column, top, peers in zip(columns, tops, alike, strict=True)
    ]


def _table(
    stub: tuple[str | None, list[str]],
    cells: list[list[list[str]]],
    columns: Sequence[Column],
    words: Words,
    interval: str,
    more_notes: Sequence[str] = (),
) -> Table:
    """Set curves side by side, with each interval under its estimate.

    The `stub` is the first column's heading, or None for the response, and its labels. The `cells`
    are each column's estimates and limits.
    """
    first, labels = stub
    headings, notes = _headings(columns, words.names)
    response = words.response or " and ".join(
        dict.fromkeys(c.fit.layout.bandwidth_names[0] for c in columns)
    )
    rows = []
    for k, value in enumerate(labels):
        pairs = ((low[k], high[k]) for _, low, high in cells)
        rows.append([value, *(estimates[k] for estimates, _, _ in cells)])
        rows.append(
            ["", *(MISSING if MISSING in pair else "[{}, {}]".format(*pair) for pair in pairs)]
        )
    subjects = list(dict.fromkeys(column.subject for column in columns))
    notes.append(f"In brackets, the {interval}.")
    if "RBC" in interval:
        notes.append("It has a robust bias correction (RBC), so it is not centred on the estimate.")
    notes += more_notes
    if any(MISSING in row for row in rows) and not more_notes:
        notes.append(f"It is withheld ({MISSING}) where too few rows are near.")
    if len(subjects) > 1:
        notes.append(f"Estimands: {_by_column((c.subject for c in columns), headings)}.")
    if any(c.is_difference for c in columns) and not all(c.as_compared for c in columns):
        notes.append(
            "A difference estimates its two curves alike, so it need not be the subtraction of "
            "their own columns."
        )
    facts = {
        "Controls": [column.fit.layout.rows.held_label for column in columns],
        "Balanced on": [", ".join(column.fit.layout.rows.balanced_on) for column in columns],
        "Population": [c.fit.layout.rows.facts.get("Population", "") for c in columns],
        "Bandwidths": [_bandwidths(column) for column in columns],
        "Covariance": [_covariance(column.fit) for column in columns],
        "Observations": [f"{column.fit.layout.dataset.nobs:,}" for column in columns],
    }
    notes += [
        f"{name}: {_by_column(texts, headings)}." for name, texts in facts.items() if any(texts)
    ]
    title = words.title or f"{wording.sentence_case(' and '.join(subjects))} of {response}"
    heads = [("", text) for text in (first or response, *headings)]
    return Table(title, [], heads, [("", rows)], [" ".join(notes)], compact=True)


def _interval(wanted: Intervals) -> str:
    return wording.interval_name(wanted.alpha, wanted.method, wanted.uniform, spelt_out=True)


def _statistic_columns(each: FitsCurves, found: Described, subject: str) -> list[Column]:
    tables = zip(each, found.tables, strict=True)
    return [_statistic_column(fit, headed, table, subject) for (fit, headed), table in tables]


def of_curves(
    shown: Sequence[EstimatedCurves], wanted: Intervals, words: Words, digits: int
) -> TableSummary:
    """Return a table of curves along their grid."""
    columns = [column for curves in shown for column in _curve_columns(curves, wanted)]
    stub = None, format_grid(shown[0].fit.layout.grid, digits)
    return TableSummary(_table(stub, _cells(columns, digits), columns, words, _interval(wanted)))


def of_quantiles(
    each: FitsCurves, found: Described, wanted: Intervals, words: Words, digits: int
) -> TableSummary:
    """Return a table of quantiles."""
    columns = _statistic_columns(each, found, "quantiles")
    stub = "Level", format_grid(found.labels.to_numpy(), digits)
    return TableSummary(_table(stub, _cells(columns, digits), columns, words, _interval(wanted)))


def of_statistics(
    each: FitsCurves, found: Described, wanted: Intervals, words: Words, digits: int
) -> TableSummary:
    """Return a table of statistics. Each has units of its own, and so its own decimals."""
    columns = _statistic_columns(each, found, "statistics")
    values = np.array([column.values for column in columns])
    by_statistic = [format_columns(own, digits) for own in values.transpose(2, 0, 1)]
    cells = np.transpose(by_statistic, (1, 2, 0)).tolist()
    kind = "uniform band" if wanted.uniform else "interval"
    allowed = "bias and skewness" if wanted.method == "rbc" else "skewness"
    interval = f"{100 * (1 - wanted.alpha):g}% {kind}, which allows for {allowed}"
    table = _table(("Statistic", list(found.labels)), cells, columns, words, interval, found.notes)
    return TableSummary(replace(table, named_rows=True))
