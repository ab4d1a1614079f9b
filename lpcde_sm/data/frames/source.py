"""The user's table, and how weights, groups and subsets line up with its rows."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from lpcde_sm._base.aliases import ColumnLike, Ints
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.frames.columns import as_table, clean, get_column, listing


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
        """Return the positions that a mask, index labels or a function selects, with repeats."""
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
