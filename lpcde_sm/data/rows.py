"""The columns that a model reads, under one mask."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import DataError
from lpcde_sm._typing import Bools, Floats, Ints
from lpcde_sm.data import checks
from lpcde_sm.data.formula import Columns


def take(column: pd.Series, keep: Bools) -> pd.Series:
    """Return the complete rows of a cleaned column, in a form that formulas can compute with."""
    if not keep.all():
        column = column[keep].reset_index(drop=True)
    return column.astype(bool) if column.dtype == "boolean" else column


@dataclass(frozen=True)
class Rows:
    """The columns that a model reads, cut to the rows that are complete.

    Attributes
    ----------
    columns : mapping
    weights : ndarray or None
    positions : ndarray or None
        Where the rows are in the source; None for all of it.
    n_missing, n_zero_weight : int
        Rows dropped so far.
    """

    columns: Columns
    weights: Floats | None
    positions: Ints | None
    n_missing: int = 0
    n_zero_weight: int = 0

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def complete(self, missing: str, extra: Mapping[Hashable, pd.Series]) -> "Rows":
        """Drop rows of zero weight, and rows with a gap in a column, the weights or `extra`."""
        gaps = {
            name: column.isna().to_numpy() for name, column in {**self.columns, **extra}.items()
        }
        counted = np.ones(len(self), dtype=bool)
        if self.weights is not None:
            gaps["sampling weights"], counted = np.isnan(self.weights), self.weights != 0
        counts = {name: int((gap & counted).sum()) for name, gap in gaps.items() if gap.any()}
        counts = {name: count for name, count in counts.items() if count}
        refuse_missing(counts, missing)
        keep = counted & ~np.logical_or.reduce(list(gaps.values()))
        n_kept, n_counted = int(np.count_nonzero(keep)), int(np.count_nonzero(counted))
        checks.refuse_few_rows(n_kept, counts)
        positions = self.positions
        if n_kept < len(self):
            positions = np.flatnonzero(keep) if positions is None else positions[keep]
        return Rows(
            columns={name: take(column, keep) for name, column in self.columns.items()},
            weights=None if self.weights is None else self.weights[keep],
            positions=positions,
            n_missing=self.n_missing + n_counted - n_kept,
            n_zero_weight=self.n_zero_weight + len(self) - n_counted,
        )


def refuse_missing(counts: Mapping[Any, int], missing: str) -> None:
    """Raise if columns have these counts of missing values, unless they are to be dropped."""
    if counts and missing != "drop":
        where = ", ".join(f"{count} in {name!r}" for name, count in counts.items())
        raise DataError(f"There are missing values: {where}. Fill them, or pass missing='drop'.")
