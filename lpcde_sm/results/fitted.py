"""The results of a fit."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Floats
from lpcde_sm.data.columns import listing
from lpcde_sm.distribution.doubts import causes, warn_of
from lpcde_sm.distribution.quantiles import Side
from lpcde_sm.fitting import report
from lpcde_sm.fitting.diagnostics import announce
from lpcde_sm.fitting.difference_notes import difference_notes
from lpcde_sm.fitting.record import Fit, Layout
from lpcde_sm.fitting.refining import refined
from lpcde_sm.inference.joint import MAX_FULL_ENTRIES, Joint, JointCurves
from lpcde_sm.results.difference import DifferenceResults
from lpcde_sm.results.display import CurveDisplay
from lpcde_sm.results.judging import Judging
from lpcde_sm.results.surfaces import Surfaces
from lpcde_sm.saving import archive
from lpcde_sm.saving.state import decode_fit, encode_fit


class FittedCurves(CurveDisplay):
    """What conditional fits and averages share."""

    #: The class of results for each kind of layout.
    _kinds: ClassVar[dict[type[Layout], type["FittedCurves"]]] = {}

    def __init_subclass__(cls, layout: type[Layout] | None = None) -> None:
        if layout:
            FittedCurves._kinds[layout] = cls

    @abstractmethod
    def _sides(self, curves: list[int]) -> list[Side]:
        """Return what some curves' quantiles rest on."""

    def __init__(self, fit: Fit) -> None:
        self._adopt(fit)

    def _adopt(self, fit: Fit) -> None:
        layout, estimates = fit.layout, fit.estimates
        self._fit, self._index, self._headings = fit, layout.index, layout.point_labels
        self._sources, self._bandwidths = [[curve] for curve in layout.curves], layout.bandwidths
        self._finer: dict[tuple[bool, bool], FittedCurves | None] = {}
        self._centre, self._counts = estimates.value, estimates.nobs_eff
        self._cut_at_zero, self._bounds = fit.options.nonneg, layout.smoother.bounds
        self._shown = estimates.value.clip(0) if fit.options.nonneg else estimates.value
        self._curves = JointCurves(
            layout.curves,
            layout.smoother,
            fit.options.covariance,
            estimates.se,
            estimates.dof,
            estimates.gram,
        )

    @property
    def _joint(self) -> Joint:
        return self._curves

    def _refined(self, own_spans: bool, tails: bool) -> "FittedCurves":
        """Return the same curves on fine grids, if the grid was the default."""
        if (key := (own_spans, tails)) not in self._finer:
            fine = refined(self._fit, *key)
            self._finer[key] = self._kinds[type(fine.layout)](fine) if fine else None
        return self._finer[key] or self

    def _drawn(self, tails: bool) -> "FittedCurves":
        return self._refined(True, tails)

    def _quantiles(self: Any, levels: Floats, alpha: float, uniform: bool) -> list[Floats]:
        if uniform:
            raise ArgumentError("Only a difference's quantiles have a band: leave `uniform` out.")
        return np.split(
            self.quantile(levels, alpha=alpha).to_numpy().T, len(self._headings), axis=1
        )

    def _one_curve(self, curve: int) -> Joint:
        return self._curves.of_curves([curve])

    def _keys(self) -> list[tuple[Any, Any]]:
        at, size = self._fit.layout.points.frame, len(self._fit.layout.grid)
        return [(name, at[name].repeat(size).array) for name in at.columns]

    @property
    def at(self) -> pd.DataFrame:
        """The conditioning points, in the data's own columns."""
        return self._fit.layout.points.frame.copy()

    @property
    def bandwidth(self) -> pd.DataFrame:
        """One row per result row: the response's bandwidth, then each continuous covariate's."""
        return self._fit.layout.bandwidth_frame()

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
        size = len(self._headings)
        valid = all(isinstance(k, int | np.integer) and -size <= k < size for k in (i, j))
        if not valid or i % size == j % size:
            raise ArgumentError(
                f"`i` and `j` must be two different positions in `at`, which has {size} "
                f"point{'s' * (size > 1)}, not {i!r} and {j!r}. In order, "
                f"{listing(self._headings, 6)}."
            )
        if 2 * len(self._fit.layout.grid) > MAX_FULL_ENTRIES:
            raise ArgumentError(
                f"A difference is limited to {MAX_FULL_ENTRIES // 2:,} grid points: use fewer."
            )
        found = self._difference(int(i) % size, int(j) % size)
        announce(list(difference_notes(self._fit, found._both, found._positions)))
        return found

    def _difference(self, i: int, j: int) -> DifferenceResults:
        """Return the difference without its warning. Pickles name this method."""
        with one_thread():
            return DifferenceResults(self, self._curves, self._sides, i, j)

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
        kind = cls._kinds[type(fit.layout)]
        return (cls if issubclass(cls, kind) else kind)(fit)

    def __getstate__(self) -> dict[str, Any]:
        return encode_fit(self._fit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(decode_fit(state))


class CDEResults(FittedCurves, Judging, Surfaces, layout=Layout):
    """A fitted conditional density, CDF or derivative, from `ConditionalDensityModel.fit`.

    There is one row per conditioning point and grid point, all of the first conditioning
    point first. Rows have labels such as ``f(5.2 | petal=1.6)``, which `t_test` can name.
    """

    @property
    def _subject(self) -> str:
        return f"conditional {report.estimand(self._fit.layout)}"

    def _sides(self, curves: list[int]) -> list[Side]:
        points = self._fit.layout.points.of(curves)
        sides, doubts = self._fit.predictor.sides(points)
        if not all(sides):
            raise ArgumentError(
                f"There are no quantiles: a point of `at` lies {causes(doubts, points)}."
            )
        warn_of(doubts, points)
        return list(filter(None, sides))


def _unpickled(content: bytes) -> Any:
    """Read a saved file for `pickle.load`. Those files name this function, so it stays here."""
    return CDEResults.load(archive.unwrapped(content))
