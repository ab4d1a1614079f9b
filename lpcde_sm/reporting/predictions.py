"""What the plot of predictions along a table's rows shows."""

import numpy as np
import pandas as pd
from pandas.api import types

from lpcde_sm._base.aliases import Floats
from lpcde_sm.reporting.surfaces import along


def places(index: pd.Index, middles: Floats) -> tuple[Floats, str, bool]:
    """Return the rows' places on an axis, its label, and whether they are dates.

    An index of distinct times or numbers gives the places. Under any other, the rows are ranked by
    the `middles` of their predictions.
    """
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if index.is_unique and (dated or types.is_numeric_dtype(index)):
        return along(index.to_series()), str(index.name or ("" if dated else "Row")), dated
    ranks = np.argsort(np.argsort(middles, kind="stable"))
    return (ranks + 1).astype(float), "Rows, in order of their predictions", False
