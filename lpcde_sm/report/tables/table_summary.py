"""A table as a statsmodels ``Summary``, which prints as its `tables` were edited."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from lpcde_sm.report.tables import formats
from lpcde_sm.report.tables.escape import one_line
from lpcde_sm.report.tables.formats import Table


def _cells(table: SimpleTable, width: int) -> list[list[str]]:
    """Return a table's rows as text, padded to a common width of at least `width`."""
    rows = [["" if c is None else str(getattr(c, "data", c)) for c in row] for row in table]
    width = max([width, *map(len, rows)])
    return [row + [""] * (width - len(row)) for row in rows]


class TableSummary(Summary):
    """A statsmodels ``Summary`` whose every format keeps names as text.

    `tables` holds the facts and the estimates. Edits to them, and tables that are added, show in
    every format.
    """

    def __init__(self, table: Table) -> None:
        super().__init__()
        rows = [[heading, *cells] for heading, group in table.groups for cells in group]
        self._facts = SimpleTable(table.fact_rows or [("",) * 4], title=table.title)
        self._body = SimpleTable(rows, headers=["At", *table.flat_columns])
        self.tables = [self._facts, self._body]
        self._table = table
        self.extra_txt = "\n".join(map(one_line, table.numbered_notes))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_body" not in state:  # The first release kept no hold on its own two tables.
            self._facts, self._body = self.tables[:2]

    def _edited(self) -> tuple[Table, list[SimpleTable]]:
        """Return what `tables` and `extra_txt` now hold: our table, and any others."""
        old = self._table
        ours = (self._facts, self._body)
        has_facts, has_body = (any(own is table for table in self.tables) for own in ours)
        rows = _cells(self._facts, 4) if has_facts else []
        facts = [(row[k], row[k + 1]) for k in (0, 2) for row in rows if row[k] or row[k + 1]]
        headers, *body = (_cells(self._body, 1) if has_body else None) or [[""]]
        known = dict(zip(old.flat_columns, old.columns, strict=True))
        groups = [
            (at, [row[1:] for row in group]) for at, group in groupby(body, lambda row: row[0])
        ]
        title = str((self._body.title if has_body else None) or self._facts.title or "")
        lines = (self.extra_txt or "").splitlines()
        notes = [line.removeprefix(f"[{k}] ") for k, line in enumerate(lines, 1)]
        table = Table(
            title,
            facts,
            [known.get(text, ("", text)) for text in headers[1:]],
            groups,
            notes,
            old.compact,
            old.named_rows,
        )
        return table, [other for other in self.tables if not any(other is own for own in ours)]

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Leave notebooks to the HTML: they cannot set a LaTeX table."""

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes under the table."""
        lines = (self.extra_txt or "").splitlines()
        added = (
            (f"[{k}] " if not self._table.compact else "") + note
            for k, note in enumerate(etext, len(lines) + 1)
        )
        self.extra_txt = "\n".join([*lines, *added])

    def as_text(self) -> str:
        """Return the table as plain text."""
        table, others = self._edited()
        return "\n\n".join([formats.as_text(table), *(other.as_text() for other in others)])

    def as_latex(
        self, caption: str | None = None, label: str | None = None, longtable: bool = False
    ) -> str:
        """Return the table as LaTeX, which needs the package ``booktabs``.

        Parameters
        ----------
        caption : str, optional
            Plain text; by default the table's title.
        label : str, optional
            The key to refer to the table by.
        longtable : bool
            Whether to break across pages, with the package ``longtable``.
        """
        table, others = self._edited()
        own = formats.as_latex(table, caption, label, longtable)
        return "\n".join([own, *(other.as_latex_tabular() for other in others)])

    def as_html(self) -> str:
        """Return the table as HTML."""
        table, others = self._edited()
        return "\n".join([formats.as_html(table), *(other.as_html() for other in others)])

    def as_csv(self) -> str:
        """Return the table as CSV; a missing number is an empty cell."""
        table, others = self._edited()
        return "\n".join([formats.as_csv(table), *(other.as_csv() for other in others)])
