"""One table, as text, LaTeX, HTML and CSV."""

import csv
import html
import io
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from lpcde_sm.report.number_formats import MISSING, in_one_unit
from lpcde_sm.report.tables import escape

#: A full table is at least as wide as statsmodels', and tries to stay within the second width.
_TEXT_WIDTH, MOST_WIDTH = 78, 100


@dataclass(frozen=True)
class Table:
    """A table's content. The cells of `groups` may be numbers; all else is plain text.

    Attributes
    ----------
    title : str
    facts : sequence of (name, value)
    columns : sequence of (upper, lower)
        Headings of two lines; neighbours with the same upper line share it.
    groups : sequence of (heading, rows)
    notes : sequence of str
    compact : bool
        Whether it is for a paper: narrow, with centred cells and notes that have no numbers.
    named_rows : bool
        Whether the first column holds names, of quantities that each have their own units.
    """

    title: str
    facts: Sequence[tuple[str, str]]
    columns: Sequence[tuple[str, str]]
    groups: Sequence[tuple[str, Sequence[Sequence[str]]]]
    notes: Sequence[str]
    compact: bool = False
    named_rows: bool = False

    @property
    def spans(self) -> list[tuple[str, int, int]]:
        """The upper headings, each with its first column and one past its last."""
        spans: list[tuple[str, int, int]] = []
        for k, (upper, _) in enumerate(self.columns):
            if upper and spans and spans[-1][0] == upper:
                spans[-1] = (upper, spans[-1][1], k + 1)
            else:
                spans.append((upper, k, k + 1))
        return spans

    @property
    def has_spans(self) -> bool:
        """Whether any heading has an upper line."""
        return any(upper for upper, _ in self.columns)

    @property
    def fact_rows(self) -> list[tuple[str, ...]]:
        """The facts in two columns: name, value, name, value."""
        half = -(-len(self.facts) // 2)
        pairs = zip_longest(self.facts[:half], self.facts[half:], fillvalue=("", ""))
        return [(*left, *right) for left, right in pairs]

    @property
    def flat_columns(self) -> list[str]:
        """The headings on one line each."""
        return [f"{upper} {lower}".strip() for upper, lower in self.columns]

    @property
    def numbered_notes(self) -> list[str]:
        """The notes, each after its number."""
        return [note if self.compact else f"[{k}] {note}" for k, note in enumerate(self.notes, 1)]


def _width(text: str) -> int:
    """Return how many columns of a terminal the text fills."""
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _right(text: str, width: int) -> str:
    return " " * (width - _width(text)) + text


def as_text(table: Table) -> str:
    """Write a table as plain text."""
    headings = [escape.one_line(lower) for _, lower in table.columns]
    rows = [row for _, group in table.groups for row in group]
    widths = [max(map(_width, column)) + 2 for column in zip(headings, *rows, strict=True)]
    for upper, start, stop in table.spans:
        widths[start] += max(_width(upper) + 2 - sum(widths[start:stop]), 0)
    facts = [[escape.one_line(text) for text in row] for row in table.fact_rows]
    left, right = (
        max((_width(row[k] + row[k + 1]) for row in facts), default=0) + 2 for k in (0, 2)
    )
    least = min(max(len(table.title), 50), _TEXT_WIDTH) if table.compact else _TEXT_WIDTH
    width = max(sum(widths), left + right + 4, least)
    spare, over = divmod(width - sum(widths), len(widths) or 1)
    widths = [w + spare + (k < over) for k, w in enumerate(widths)]
    left += (width - left - right - 4) // 2

    def fact(name: str, value: str, room: int) -> str:
        return f"{name}:" + _right(value, room - len(name) - 1) if name else ""

    def line(cells: Sequence[str]) -> str:
        if table.named_rows:
            cells = [cells[0] + " " * (widths[0] - _width(cells[0])), *cells[1:]]
        if table.compact:
            return "".join(
                text.center(w + len(text) - _width(text))
                for text, w in zip(cells, widths, strict=True)
            )
        return "".join(map(_right, cells, widths))

    lines = [table.title.center(width), "=" * width]
    lines += [f"{fact(a, b, left)}    {fact(c, d, width - left - 4)}" for a, b, c, d in facts]
    above = (
        text.center(sum(widths[a:b]) - 4).rjust(sum(widths[a:b]))
        if b - a > 1
        else text.rjust(widths[a])
        for text, a, b in table.spans
    )
    lines += (
        (["=" * width] if facts else [])
        + ["".join(above)] * table.has_spans
        + ([line(headings)] if headings else [])
    )
    for heading, group in table.groups:
        lines += ["-" * width, *textwrap.wrap(escape.one_line(heading), width), *map(line, group)]
    lines += ["=" * width] if headings else []
    for note in table.numbered_notes:
        lines += textwrap.wrap(
            escape.one_line(note), width, subsequent_indent=("    " if not table.compact else "")
        )
    return "\n".join(text.rstrip() for text in lines)


def as_latex(table: Table, caption: str | None, label: str | None, longtable: bool) -> str:
    """Write a table as LaTeX, with booktabs' rules."""
    size, power = len(table.columns), 0
    # A power of ten in each number is too wide.
    if table.compact and len(table.groups) == 1 and not table.named_rows:
        ((heading, rows),) = table.groups
        values, power = in_one_unit([cells[1:] for cells in rows])
        rows = [[cells[0], *own] for cells, own in zip(rows, values, strict=True)]
        table = replace(table, groups=[(heading, rows)])

    def row(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    def numbers(cells: Sequence[str]) -> str:
        return row([escape.latex_number(cell) for cell in cells])

    head = [
        r"\toprule",
        row(
            [
                rf"\multicolumn{{{b - a}}}{{c}}{{{escape.latex(t)}}}" if t else ""
                for t, a, b in table.spans
            ]
        ),
        " ".join(rf"\cmidrule(lr){{{a + 1}-{b}}}" for t, a, b in table.spans if t),
        row([escape.latex(lower) for _, lower in table.columns]),
        r"\midrule",
    ]
    head = head if table.has_spans else [head[0], *head[3:]]
    if power:
        head.insert(-1, row(["", *[rf"($\times 10^{{{power}}}$)"] * (size - 1)]))
    body = []
    for k, (heading, group) in enumerate(table.groups):
        body += [r"\addlinespace"] if k else []
        if heading:
            body.append(
                row([rf"\multicolumn{{{size}}}{{l}}{{\textit{{{escape.latex(heading)}}}}}"])
            )
        for cells in group:  # A little space parts one estimate and its interval from the next.
            body += ([r"\addlinespace[2pt]"] if table.compact and cells[0] and body else []) + [
                numbers(cells)
            ]
    facts = "; ".join(f"{name}: {value}" for name, value in table.facts) + (
        "." if table.facts else ""
    )
    notes = [
        r"\begin{minipage}{0.92\linewidth}\footnotesize",
        "\\par\n".join(map(escape.latex, filter(None, [facts, *table.numbered_notes]))),
        r"\end{minipage}",
    ]
    title = rf"\caption{{{escape.latex(caption or table.title)}}}"
    title += rf"\label{{{label}}}" if label else ""
    layout = ("l" if table.named_rows else "r") + ("c" if table.compact else "r") * (size - 1)
    widths = (
        max(map(len, column))
        for column in zip(*(r for _, rows in table.groups for r in rows), strict=True)
    )
    font = (
        r"\small"
        if sum(widths) + 2 * size <= _TEXT_WIDTH
        else r"\footnotesize\setlength{\tabcolsep}{3pt}"
    )
    if longtable:
        start = [r"\begingroup" + font, rf"\begin{{longtable}}{{{layout}}}", title + r" \\"]
        start += [*head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule", r"\endfoot"]
        end = [r"\end{longtable}", r"\begin{center}", *notes, r"\end{center}", r"\endgroup"]
    else:
        start = [r"\begin{table}[htbp]", r"\centering" + font, title, r"\smallskip"]
        start += [rf"\begin{{tabular}}{{{layout}}}", *head]
        end = [r"\bottomrule", r"\end{tabular}\par\medskip", *notes, r"\end{table}"]
    return "\n".join([*start, *body, *end]) + "\n"


def as_html(table: Table) -> str:
    """Write a table as HTML."""

    def cell(tag: str, text: str, style: str = "", span: int = 1, align: str = "") -> str:
        align = align or ("center" if table.compact else "right")
        columns = f' colspan="{span}"' if span > 1 else ""
        css = f"padding:0.15em 0.7em;text-align:{align};{style}"
        return f'<{tag}{columns} style="{css}">{html.escape(text)}</{tag}>'

    def row(cells: Sequence[str]) -> str:
        return f"<tr>{''.join(cells)}</tr>"

    opening = '<table style="border-collapse:collapse;width:100%;margin:0;border-top:2px solid;{}">'
    rule = "border-bottom:1px solid"
    first = "left" if table.named_rows else ""
    size = len(table.columns)
    lines = [
        '<div style="display:inline-block;font-variant-numeric:tabular-nums">',
        opening.format(""),
    ]
    lines.append(
        f'<caption style="font-weight:bold;padding:0.3em">{html.escape(table.title)}</caption>'
    )
    lines += [
        row(
            [
                cell("td", text) if k % 2 else cell("th", text, align="left")
                for k, text in enumerate(facts)
            ]
        )
        for facts in table.fact_rows
    ]
    lines += ["</table>", opening.format("border-bottom:2px solid"), "<thead>"]
    lines.append(
        row(
            [
                cell("th", t, span=b - a, align="center" if b - a > 1 else "right")
                for t, a, b in table.spans
            ]
        )
    )
    lines += [row([cell("th", lower, rule) for _, lower in table.columns]), "</thead>"]
    for heading, group in table.groups:
        lines += [
            "<tbody>",
            *([row([cell("td", heading, "font-style:italic", size, "left")])] if heading else []),
        ]
        lines += [
            row([cell("td", cells[0], align=first), *(cell("td", text) for text in cells[1:])])
            for cells in group
        ]
        lines.append("</tbody>")
    lines += ["</table>", '<div style="font-size:0.85em;width:0;min-width:100%">']
    lines += [f'<p style="margin:0.3em 0">{html.escape(note)}</p>' for note in table.numbered_notes]
    body = "\n".join([*lines, "</div>", "</div>"])
    # The class keeps a notebook from setting text between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def as_csv(table: Table) -> str:
    """Write a table as CSV."""
    out = io.StringIO()
    guard = escape.spreadsheet
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows(
        [[guard(table.title)], *([guard(name), guard(value)] for name, value in table.facts), []]
    )
    first = int(table.compact)  # Such a table has no groups to name.
    writer.writerow(["At", *map(guard, table.flat_columns)][first:])
    for heading, group in table.groups:
        for cells in group:
            writer.writerow(
                [
                    guard(heading),
                    *(
                        "" if c == MISSING else c if escape.is_number(c) else guard(c)
                        for c in cells
                    ),
                ][first:]
            )
    writer.writerows([[], *([note] for note in table.numbered_notes)])
    return out.getvalue()
