"""Selected bandwidths."""

import pandas as pd
from statsmodels.iolib.summary import Summary

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.copying import Copied
from lpcde_sm.fitting.record import Layout
from lpcde_sm.report.tables import summaries
from lpcde_sm.saving import fit_state as saved
from lpcde_sm.saving.schema import State


class BandwidthResults(Copied):
    """Bandwidths from `ConditionalDensityModel.select_bandwidth`; pass them to ``fit`` as `bw`."""

    def __init__(self, layout: Layout, nobs_eff: Ints) -> None:
        self._layout, self._counts = layout, nobs_eff

    @property
    def bandwidth(self) -> pd.DataFrame:
        """One row per result row: the response's bandwidth, then each continuous covariate's."""
        return self._layout.bandwidth_frame()

    @property
    def nobs_eff(self) -> pd.Series:
        """The rows inside both windows."""
        return pd.Series(self._counts, index=self._layout.index, name="nobs_eff", copy=True)

    @property
    def at(self) -> pd.DataFrame:
        """The conditioning points."""
        return self._layout.points.frame.copy()

    @property
    def grid(self) -> Floats:
        """The values of the response."""
        return self._layout.grid.copy()

    def summary(self, *, digits: int = 4) -> Summary:
        """Return the table of bandwidths.

        Parameters
        ----------
        digits : int
            As for `CDEResults.summary`.
        """
        digits = validate.whole(digits, "digits", 1)
        return summaries.of_bandwidths(self._layout, self._counts, digits)

    def __repr__(self) -> str:
        return f"<BandwidthResults: {self._layout.rule.name}, {len(self._counts)} rows>"

    def __getstate__(self) -> State:
        return saved.encode_selection(self._layout, self._counts)

    def __setstate__(self, state: State) -> None:
        self._layout, self._counts = saved.decode_selection(state)
