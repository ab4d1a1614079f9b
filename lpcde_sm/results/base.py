"""What the results of conditional fits and of averages share: points, differences and saving."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Floats
from lpcde_sm.describing.intervals import Subject
from lpcde_sm.diagnostics.differences import difference_notes
from lpcde_sm.diagnostics.findings import announce
from lpcde_sm.distribution.quantiles import QuantileFunction
from lpcde_sm.fitting.curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit
from lpcde_sm.fitting.refining import refined
from lpcde_sm.fitting.rows import CurveRows
from lpcde_sm.frames.columns import listing
from lpcde_sm.inference.joint import MAX_FULL_ENTRIES
from lpcde_sm.results.curves import CurveResults
from lpcde_sm.results.difference import DifferenceResults
from lpcde_sm.saving import archive
from lpcde_sm.saving.schema import State
from lpcde_sm.saving.state import decode_fit, encode_fit


class FitResults(CurveResults):
    """The curves of one fit."""

    #: The class that a saved fit is opened as, by the kind of its rows.
    _classes: ClassVar[dict[type[CurveRows], type["FitResults"]]] = {}

    def __init_subclass__(cls, rows: tuple[type[CurveRows], ...] = ()) -> None:
        FitResults._classes.update(dict.fromkeys(rows, cls))

    def __init__(self, fit: Fit, origin: Model | None = None) -> None:
        super().__init__(EstimatedCurves.of(fit), origin)
        self._finer: dict[tuple[bool, bool], EstimatedCurves] = {}

    def __getstate__(self) -> State:
        return encode_fit(self._fit)

    def __setstate__(self, state: State) -> None:
        FitResults.__init__(self, decode_fit(state))

    @abstractmethod
    def quantile(self, probs: ArrayLike, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the curves' quantiles with intervals."""

    @abstractmethod
    def _quantile_functions(self, curves: list[int]) -> list[QuantileFunction]:
        """Return some curves' quantile functions."""

    def _quantiles(self, levels: Floats, alpha: float, uniform: bool) -> pd.DataFrame:
        if uniform:
            raise ArgumentError("Only a difference's quantiles have a band: leave `uniform` out.")
        return self.quantile(levels, alpha=alpha)

    def _subjects(self) -> list[Subject]:
        functions = self._quantile_functions(list(range(len(self._curves.headings))))
        return [Subject.of(function, self._fit.options.covariance) for function in functions]

    def _refined(self, own_spans: bool, tails: bool) -> EstimatedCurves:
        """Return the same curves on fine grids, if the grid was the default."""
        if (own_spans, tails) not in self._finer:
            fine = refined(self._fit, own_spans, tails)
            self._finer[own_spans, tails] = EstimatedCurves.of(fine) if fine else self._curves
        return self._finer[own_spans, tails]

    def _drawn(self, tails: bool) -> EstimatedCurves:
        return self._refined(own_spans=True, tails=tails)

    @property
    def at(self) -> pd.DataFrame:
        """The conditioning points, in the data's own columns."""
        return self._fit.layout.points.frame.copy()

    @property
    def bandwidth(self) -> pd.DataFrame:
        """One row per result row: the response's bandwidth, then each continuous covariate's."""
        return self._fit.layout.bandwidth_frame()

    @property
    def bandwidth_rbc(self) -> pd.DataFrame:
        """Those of the bias-corrected fit, in the same shape."""
        return self._fit.layout.bandwidth_frame(1)

    @property
    def cov_type(self) -> str:
        """The covariance estimator: ``"plugin"``, ``"jackknife"``, ``"cluster"`` or ``"HAC"``."""
        return self._fit.options.covariance.name

    def difference(self, i: int, j: int) -> DifferenceResults:
        """Return curve `i` minus curve `j`, with the two smoothed alike.

        Bandwidths that you gave are kept, with a warning if they differ between the two curves.

        Parameters
        ----------
        i, j : int
            Positions in `at`.

        Returns
        -------
        DifferenceResults
        """
        size = len(self._curves.headings)
        valid = all(isinstance(k, int | np.integer) and -size <= k < size for k in (i, j))
        if not valid or i % size == j % size:
            raise ArgumentError(
                f"`i` and `j` must be two different positions in `at`, which has {size} "
                f"point{'s' * (size > 1)}, not {i!r} and {j!r}. In order, "
                f"{listing(self._curves.headings, 6)}."
            )
        if 2 * len(self._fit.layout.grid) > MAX_FULL_ENTRIES:
            raise ArgumentError(
                f"A difference is limited to {MAX_FULL_ENTRIES // 2:,} grid points: use fewer."
            )
        found = self._difference(int(i) % size, int(j) % size)
        assert found._curves.pair is not None
        announce(list(difference_notes(self._fit, found._curves.pair)))
        return found

    def _difference(self, i: int, j: int) -> DifferenceResults:
        """Return the difference without its warning. Pickles name this method."""
        return DifferenceResults(self, i, j)

    def save(self, path: archive.Target) -> None:
        """Save the fit, with the columns that it used and no others.

        Parameters
        ----------
        path : str, path or binary file
            If saving fails, a file already there is left whole.

        Raises
        ------
        StorageError
            If the formula needs a function that another process could not import.
        """
        archive.write(encode_fit(self._fit), path)

    @classmethod
    def load(cls, path: archive.Target) -> Any:
        """Load a fit written by `save`.

        A saved formula is code, which the fit runs: load only files that you trust.

        Parameters
        ----------
        path : str, path or binary file

        Returns
        -------
        CDEResults, or AverageResults if that is what was saved

        Raises
        ------
        StorageError
            If the file is damaged, or in a newer format.
        """
        fit = archive.read(path, decode_fit)
        kind = cls._classes[type(fit.layout.rows)]
        return (cls if issubclass(cls, kind) else kind)(fit)
