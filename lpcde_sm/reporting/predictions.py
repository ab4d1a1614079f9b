"""What the plot of predictions along a table's rows shows."""

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._typing import Floats
from lpcde_sm.reporting.surfaces import along


def places(index: pd.Index) -> tuple[Floats, str, bool]:
    """Return the rows' places on an axis, its label, and whether they are dates.

    An index of distinct times or numbers gives the places. Any other leaves the rows in order.
    """
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if index.is_unique and (dated or types.is_numeric_dtype(index)):
        return along(index.to_series()), str(index.name or ("" if dated else "Row")), dated
    return np.arange(len(index), dtype=float), "Row", False
