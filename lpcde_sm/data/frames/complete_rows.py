"""The rows that a model reads: complete, and repeated by their frequency weights."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.frames import checks
from lpcde_sm.data.frames.columns import Columns

#: Frequency weights add this many rows at most, or as many as were given: milliseconds of work.
_MOST_COPIES = 100_000


def take(column: pd.Series, keep: Bools) -> pd.Series:
    """Return the complete rows of a cleaned column, in a form that formulas can compute with."""
    if not keep.all():
        column = column[keep].reset_index(drop=True)
    return column.astype(bool) if column.dtype == "boolean" and not column.hasnans else column


@dataclass(frozen=True)
class CompleteRows:
    """The columns that a model reads, cut to the rows that are complete.

    Attributes
    ----------
    columns : mapping
    weights : ndarray or None
    positions : ndarray or None
        Where the rows are in the source; None for all of it.
    n_missing, n_zero_weight : int
        Rows dropped so far.
    counts, originals : ndarray or None
        Under frequency weights: how many equal rows each stands for, if any is more than one; and
        which is the first copy of a row that the user gave.
    """

    columns: Columns
    weights: Floats | None
    positions: Ints | None
    n_missing: int = 0
    n_zero_weight: int = 0
    counts: Floats | None = None
    originals: Bools | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def total(self, marked: Bools | None = None) -> int:
        """Count the rows that some of these stand for, or all."""
        if self.counts is None:
            return len(self) if marked is None else int(np.count_nonzero(marked))
        return int(self.counts.sum(where=True if marked is None else marked))

    def repeated(self, frequencies: Floats, missing: str) -> "CompleteRows":
        """Repeat each row as often as its frequency weight says.

        Beyond `_MOST_COPIES` the copies are fewer in proportion, and each has a count. Estimates
        and standard errors take the counts exactly, and rules of thumb see a thinned sample.
        """
        gaps = np.isnan(frequencies)
        known = np.nan_to_num(frequencies).astype(np.int64)
        refuse_missing({"freq_weights": int(gaps.sum())} if gaps.any() else {}, missing)
        share = min(max(_MOST_COPIES, len(known)) / max(known.sum(), 1), 1.0)
        copies = np.ceil(known * share).astype(np.int64).clip(max=known)
        rows = np.repeat(np.arange(len(known)), copies)
        place = np.arange(len(rows)) - (np.cumsum(copies) - copies)[rows]
        # A row's count is dealt out among its copies, and the first ones take the remainder.
        counts = (known[rows] + copies[rows] - 1 - place) // copies[rows]
        return CompleteRows(
            columns={k: c.iloc[rows].reset_index(drop=True) for k, c in self.columns.items()},
            weights=None if self.weights is None else self.weights[rows],
            positions=rows if self.positions is None else self.positions[rows],
            n_missing=int(gaps.sum()),
            n_zero_weight=int((frequencies == 0).sum()),
            counts=counts.astype(float) if (counts > 1).any() else None,
            originals=place == 0,
        )

    def complete(
        self, missing: str, extra: Mapping[Hashable, pd.Series], filled: Collection[Hashable]
    ) -> "CompleteRows":
        """Drop rows of zero weight, and those with a gap in the weights, `extra` or a column.

        The `filled` columns may keep their gaps.
        """
        needed = {name: column for name, column in self.columns.items() if name not in filled}
        gaps = {name: column.isna().to_numpy() for name, column in {**needed, **extra}.items()}
        counted = np.ones(len(self), dtype=bool)
        if self.weights is not None:
            gaps["sampling weights"] = np.isnan(self.weights)
            counted = self.weights != 0
        counts = {name: self.total(gap & counted) for name, gap in gaps.items() if gap.any()}
        counts = {name: count for name, count in counts.items() if count}
        refuse_missing(counts, missing)
        keep = ~np.logical_or.reduce([~counted, *gaps.values()])
        n_kept, n_counted = self.total(keep), self.total(counted)
        checks.refuse_few_rows(n_kept, counts)
        positions = self.positions
        if not keep.all():
            positions = np.flatnonzero(keep) if positions is None else positions[keep]
        return CompleteRows(
            columns={name: take(column, keep) for name, column in self.columns.items()},
            weights=None if self.weights is None else self.weights[keep],
            positions=positions,
            n_missing=self.n_missing + n_counted - n_kept,
            n_zero_weight=self.n_zero_weight + self.total() - n_counted,
            counts=None if self.counts is None else self.counts[keep],
            originals=None if self.originals is None else self.originals[keep],
        )


def refuse_missing(counts: Mapping[Any, int], missing: str) -> None:
    """Raise if columns have these counts of missing values, unless they are to be dropped."""
    if counts and missing != "drop":
        where = ", ".join(f"{count} in {name!r}" for name, count in counts.items())
        raise DataError(f"There are missing values: {where}. Fill them, or pass missing='drop'.")
