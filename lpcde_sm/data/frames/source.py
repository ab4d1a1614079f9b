"""The user's table, what lines up with its rows, and those of them that are complete."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from lpcde_sm._base.aliases import Bools, ColumnLike, Floats, Ints
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.frames import checks
from lpcde_sm.data.frames.columns import Columns, as_table, clean, get_column, listing

#: Frequency weights add this many rows at most, or as many as were given: milliseconds of work.
_MOST_COPIES = 100_000


@dataclass(frozen=True)
class Source:
    """A table as the user gave it.

    Attributes
    ----------
    frame : DataFrame
    labelled : bool
        Whether its index is the user's own; if not, a Series lines up by position.
    """

    frame: pd.DataFrame
    labelled: bool
    _lacking = "which the data lack."

    @classmethod
    def of(cls, frame: pd.DataFrame, labelled: bool) -> "Source":
        """Keep a table as it is now, whatever is done to the user's later."""
        on_write = int(pd.__version__.split(".")[0]) > 2 or pd.options.mode.copy_on_write is True
        return cls(frame.copy(deep=not on_write), labelled)

    def align(self, values: ColumnLike, argument: Hashable, rows: Ints | None) -> pd.Series:
        """Return cleaned `rows` of a named column or index level, a Series or a vector.

        A Series is matched by index.
        """
        frame = self.frame
        if isinstance(values, str):
            if values not in frame.columns and values in frame.index.names:
                return clean(frame.index.get_level_values(values).to_series(), values, rows)
            if values not in frame.columns:
                raise DataError(
                    f"`{argument}` names the column {values!r}, {self._lacking} "
                    f"The columns are {listing(frame.columns)}."
                )
            return clean(get_column(frame, values), values, rows)
        table = as_table(values, str(argument))
        if table.shape[1] != 1:
            raise DataError(f"`{argument}` must be one column, but has {table.shape[1]}.")
        column = table.iloc[:, 0]
        by_index = self.labelled and isinstance(values, pd.Series | pd.DataFrame)
        if by_index and not column.index.equals(frame.index):
            if not (column.index.is_unique and frame.index.is_unique):
                raise DataError(
                    f"`{argument}` cannot be aligned: its index differs from the data's, and "
                    "labels repeat. Pass an array in the data's order."
                )
            wanted = frame.index if rows is None else frame.index[rows]
            found = column.index.get_indexer(wanted)
            if (found < 0).any():
                raise DataError(
                    f"The index of `{argument}` (length {len(column)}) lacks labels that the data "
                    f"(length {len(frame)}) have: {listing(wanted[found < 0].tolist(), 3)}. Give "
                    "it the data's index, or pass an array in the data's order."
                )
            return clean(column, argument, found)
        if len(column) != len(frame):
            raise DataError(
                f"`{argument}` has length {len(column)}, but the data have {len(frame)} rows. "
                "Give one value for every row, before any subset."
            )
        return clean(column, argument, rows)

    def subset(self, subset: ArrayLike | pd.Series | None) -> Ints | None:
        """Return the positions that a mask or a list of index labels selects, repeats included."""
        if subset is None:
            return None
        subset = subset(self.frame) if callable(subset) else subset
        if not isinstance(subset, slice):
            mask = as_table(subset, "subset").iloc[:, 0] if np.size(subset) else pd.Series([])
            if types.infer_dtype(mask) == "boolean":
                aligned = self.align(subset, "subset", None)
                return np.flatnonzero(aligned.to_numpy(dtype=bool, na_value=False))
            if len(mask) == len(self.frame) > 2 and mask.isin([0, 1]).all():
                raise DataError("`subset` holds only 0 and 1. For a mask, pass `subset == 1`.")
        positions = pd.Series(np.arange(len(self.frame)), index=self.frame.index)
        try:
            return np.sort(np.ravel(positions.loc[subset]))
        except (KeyError, TypeError):
            raise DataError(
                "`subset` must be a boolean mask, such as data.age > 25, or labels of the "
                "data's index."
            ) from None


@dataclass(frozen=True)
class SavedColumns(Source):
    """The rows and columns that a model used, which are all that is saved of a table's values."""

    _lacking = (
        "which was not kept when the model was pickled or saved, as joblib does too. Pass its "
        "values if they are groups or weights; otherwise build the model from the table again."
    )


@dataclass(frozen=True)
class SavedTable(Source):
    """A table's whole index, with the values that were `saved` for the rows at `positions`.

    The rows that a model leaves out still count among a survey's units, and as gaps in time.
    """

    saved: SavedColumns
    positions: Ints

    def align(self, values: ColumnLike, argument: Hashable, rows: Ints | None) -> pd.Series:
        """Take values for the whole table, or for the saved rows alone."""
        if not isinstance(values, str) and len(as_table(values, str(argument))) >= len(self.frame):
            return super().align(values, argument, rows)
        column = self.saved.align(values, argument, None).set_axis(self.positions)
        return column.reindex(range(len(self.frame)) if rows is None else rows).reset_index(
            drop=True
        )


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
        keep = counted & ~np.logical_or.reduce([~counted, *gaps.values()])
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
