"""The words and cells of a table for a paper."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Floats
from lpcde_sm.fitting.curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit
from lpcde_sm.fitting.rows import BalancedRows
from lpcde_sm.frames.labels import split_shared
from lpcde_sm.output.numbers import MISSING, format_columns, format_grid, leading, span
from lpcde_sm.output.tables import Table
from lpcde_sm.reporting import report
from lpcde_sm.reporting.statistics import Described
from lpcde_sm.smoothing.plan import Curve

#: Longer headings than this are numbered, and spelt out in a note.
_LONGEST = 26
#: Columns are of like size if their largest values' powers of ten differ by no more than this.
_ALIKE = 1


class Column(NamedTuple):
    """One curve: what it is, its estimates and limits (3, rows), and what lies behind it."""

    heading: str
    subject: str
    values: Floats
    fit: Fit
    curves: Sequence[Curve]


def columns_of(curves: EstimatedCurves, subject: str, values: Floats) -> list[Column]:
    """Split estimates and limits (3, entries) into a column for each curve."""
    each = zip(
        curves.headings, np.split(values, len(curves.headings), axis=1), curves.sources, strict=True
    )
    return [Column(heading, subject, own, curves.fit, sources) for heading, own, sources in each]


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


def _bandwidths(column: Column, smoothed_in_y: bool) -> str:
    def write(h: float) -> str:
        return np.format_float_positional(h, 3, fractional=False, trim="-")

    h = np.vstack([np.column_stack([curve.hy, curve.hx]) for curve in column.curves]).T
    # A window in y that is shut, as a CDF's may be, is as good as none.
    layout, support = column.fit.layout, column.curves[0].cell.support
    h[0] *= h[0] > 1e-6 * support.width
    unused = not smoothed_in_y or support.by_value(layout.smoother.mu)
    pairs = list(zip(layout.bandwidth_names, h, strict=True))[unused:]
    return ", ".join(
        f"{name} {span(write(values.min()), write(values.max()))}" for name, values in pairs
    )


def _covariance(fit: Fit) -> str:
    facts = dict(report.fit_facts(fit))
    more = [
        f"{name.lower()}: {facts[name]}"
        for name in ("Clusters", "Strata", "Series", "Lags")
        if name in facts
    ]
    return ", ".join([facts["Covariance"], *more])


def _balanced(fit: Fit) -> str:
    rows = fit.layout.rows
    inputs = rows.comparison.confounders.inputs if isinstance(rows, BalancedRows) else []
    return ", ".join(one.name for one in inputs)


def _directions(columns: Sequence[Column], names: Sequence[str]) -> list[str]:
    """Say which curve each difference takes from which, since other `names` would hide that."""
    named: dict[str, list[str]] = {}
    for name, column in zip(names, columns, strict=True):
        if len(column.curves) > 1:
            heading, rows = column.heading, column.fit.layout.rows
            if isinstance(rows, BalancedRows) and rows.decomposed:
                counterfactual = rows.labels[1]
                heading = heading.replace(counterfactual, f"({counterfactual})")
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
    notes = [f"At {shared}."] * bool(shared)
    if len(set(own)) == len(own) and max(map(len, own)) <= _LONGEST:
        return [text or "Estimate" for text in own], notes
    numbers = [f"({k})" for k in range(1, len(own) + 1)]
    return numbers, [*notes, "; ".join(map("{} {}".format, numbers, own)) + "."] if any(
        own
    ) else notes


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
    if len({len(column.curves) for column in columns}) > 1:
        notes.append(
            "A difference estimates its two curves alike, so it need not be the subtraction of "
            "their own columns."
        )
    facts = {
        "Controls": [column.fit.layout.rows.held_label for column in columns],
        "Balanced on": [_balanced(column.fit) for column in columns],
        "Population": [dict(report.fit_facts(c.fit)).get("Population", "") for c in columns],
        "Bandwidths": [_bandwidths(column, first is None) for column in columns],
        "Covariance": [_covariance(column.fit) for column in columns],
        "Observations": [f"{column.fit.layout.dataset.nobs:,}" for column in columns],
    }
    notes += [
        f"{name}: {_by_column(texts, headings)}." for name, texts in facts.items() if any(texts)
    ]
    title = words.title or f"{report.sentence_case(' and '.join(subjects))} of {response}"
    heads = [("", text) for text in (first or response, *headings)]
    return Table(title, [], heads, [("", rows)], [" ".join(notes)], compact=True)


def of_curves(
    grid: Floats, columns: Sequence[Column], words: Words, interval: str, digits: int
) -> Table:
    """Return a table of curves along their grid."""
    stub = None, format_grid(grid, digits)
    return _table(stub, _cells(columns, digits), columns, words, interval)


def of_quantiles(
    levels: Floats, columns: Sequence[Column], words: Words, interval: str, digits: int
) -> Table:
    """Return a table of quantiles."""
    stub = "Level", format_grid(levels, digits)
    return _table(stub, _cells(columns, digits), columns, words, interval)


def of_statistics(
    sources: Sequence[EstimatedCurves], found: Described, words: Words, alpha: float, digits: int
) -> Table:
    """Return a table of statistics. Each has units of its own, and so its own decimals."""
    values = found.tables[:, [0, 2, 3]]
    columns: list[Column] = []
    for curves in sources:
        own = values[len(columns) : len(columns) + len(curves.headings)]
        subject = "difference in statistics" if curves.pair else "statistics"
        columns += columns_of(curves, subject, np.hstack(list(own)))
    by_statistic = [format_columns(own, digits) for own in values.transpose(2, 0, 1)]
    cells = np.transpose(by_statistic, (1, 2, 0)).tolist()
    interval = f"{100 * (1 - alpha):g}% interval, which allows for bias and skewness"
    table = _table(("Statistic", found.labels), cells, columns, words, interval, found.notes)
    return replace(table, named_rows=True)
