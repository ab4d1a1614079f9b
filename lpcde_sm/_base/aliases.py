"""Type aliases shared by the whole package."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
#: One number for one number, and an array for an array.
Values: TypeAlias = Floats | np.float64

#: One level code per factor, which names a cell.
Key = tuple[int, ...]
Bounds = tuple[float, float]

#: A user's table: a pandas, polars or pyarrow one, or a dict of columns.
TableLike: TypeAlias = pd.DataFrame | Mapping[Hashable, ArrayLike]
#: Points or new rows: a table, a list of dicts, or numbers.
RowsLike: TypeAlias = TableLike | pd.Series | Sequence[Mapping[Hashable, object]] | ArrayLike
#: One value for each row, or the name of the column that holds them.
ColumnLike: TypeAlias = Hashable | pd.Series | ArrayLike
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


@runtime_checkable
class Regressor(Protocol):
    """A scikit-learn regressor."""

    def fit(self, x: Floats, y: Floats) -> "Regressor":
        """Fit it."""

    def predict(self, x: Floats) -> Floats:
        """Return its predictions."""
