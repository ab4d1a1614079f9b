"""What the results of conditional fits and of averages share: points, differences and saving."""

from typing import Any, ClassVar

import pandas as pd
from statsmodels.base.model import Model

import lpcde_sm
from lpcde_sm._base.aliases import Seed
from lpcde_sm._base.exceptions import ArgumentError, NoSuchResult
from lpcde_sm._base.workers import one_thread
from lpcde_sm.fitting import hypothesis_tests
from lpcde_sm.fitting.compared_curves import alike
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.fine_grids import refined
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.bands import N_SIM
from lpcde_sm.inference.errors import MAX_FULL_ENTRIES
from lpcde_sm.inference.limits import Simulation
from lpcde_sm.inference.restrictions import SupTestResults
from lpcde_sm.report import wording
from lpcde_sm.report.notes.findings import announce
from lpcde_sm.report.notes.on_differences import difference_notes
from lpcde_sm.results.curves import CurveResults
from lpcde_sm.results.difference import Contrast, DifferenceResults
from lpcde_sm.results.naming import CurveName, two_curves
from lpcde_sm.saving import archive
from lpcde_sm.saving.fit_state import decode_fit, encode_fit, is_decomposition, predates_refitting
from lpcde_sm.saving.schema import State
from lpcde_sm.weights.fit_rows import FitRows


class FitResults(CurveResults):
    """The curves of one fit."""

    #: The class that a saved fit is opened as, by the kind of its rows.
    _classes: ClassVar[dict[type[FitRows], type["FitResults"]]] = {}

    #: A difference is pickled as its fit and a call. So that it comes back exactly, the differences
    #: of a fit that was pickled when they were plain subtractions still are.
    _was_subtracted = False

    def __init_subclass__(cls, rows: tuple[type[FitRows], ...] = ()) -> None:
        FitResults._classes.update(dict.fromkeys(rows, cls))

    def __init__(self, fit: Fit, origin: Model | None = None) -> None:
        super().__init__(EstimatedCurves.of(fit), origin)
        self._finer: dict[tuple[bool, bool], EstimatedCurves] = {}

    def __getstate__(self) -> State:
        return encode_fit(self._fit)

    def __setstate__(self, state: State) -> None:
        FitResults.__init__(self, decode_fit(state))
        self._was_subtracted = predates_refitting(state)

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
        """The bandwidths of the bias-corrected fit, shaped like `bandwidth`."""
        return self._fit.layout.bandwidth_frame(1)

    @property
    def cov_type(self) -> str:
        """The covariance estimator: ``"plugin"``, ``"jackknife"``, ``"cluster"`` or ``"HAC"``."""
        return self._fit.options.covariance.name

    def difference(self, i: CurveName, j: CurveName) -> DifferenceResults:
        """Return curve `i` minus curve `j`, with the two smoothed alike.

        Bandwidths that you gave are kept, with a warning if they differ between the two curves.

        Parameters
        ----------
        i, j : dict, str or int
            A dict names a curve by columns of `at`, as in ``difference({"year": 85}, {"year":
            78})``, and a string by its level of the one column that varies. An integer is a
            position in `at`, with a warning if as a level it would mean another curve.

        Returns
        -------
        DifferenceResults
        """
        rows = self._fit.layout.rows
        named = two_curves(rows.points.frame, i, j, rows.factors, self._curves.headings)
        return self._announced_difference(*named)

    @property
    def effect(self) -> DifferenceResults:
        """The second of a fit's two curves minus the first: ``difference(1, 0)``."""
        if (count := len(self._curves.headings)) != 2:
            raise NoSuchResult(
                f"`effect` needs a fit with exactly two curves, and this has {count}. Name two "
                "with difference(i, j); or fit two, by giving `at` two points or with fit_average."
            )
        return self._announced_difference(1, 0)

    def _announced_difference(self, i: int, j: int) -> DifferenceResults:
        if 2 * len(self._fit.layout.grid) > MAX_FULL_ENTRIES:
            raise ArgumentError(
                f"A difference is limited to {MAX_FULL_ENTRIES // 2:,} grid points: use fewer."
            )
        found = self._difference(i, j)
        announce(list(difference_notes(self._fit, found._curves.compared)))
        return found

    def _contrast(self, contrast: Contrast, refit: bool = True) -> DifferenceResults:
        """Return any contrast of the curves. Pickles name this method."""
        return DifferenceResults(self, contrast, refit)

    def _difference(self, i: int, j: int) -> DifferenceResults:
        """Return a difference without its warning. Earlier pickles name this method."""
        return self._contrast((i, j), refit=not self._was_subtracted)

    @one_thread()
    def equality_test(
        self,
        *,
        method: str = "rbc",
        n_sim: int = N_SIM,
        rng: Seed = None,
        critical: str = "bootstrap",
    ) -> SupTestResults:
        """Test whether all the curves have one distribution.

        The curves are smoothed alike, and each is compared along the grid with the mean of the
        others. With two curves, this is the test of ``effect.sup_test()``.

        Parameters
        ----------
        method, n_sim, rng, critical
            As for `conf_int`.

        Returns
        -------
        SupTestResults
            Its ``where`` names the curve and the point that stand out most.
        """
        how = Simulation(n_sim, rng, critical)
        self._curves.require(("full",), "A sup-t test")
        positions = list(range(len(self._curves.headings)))
        if len(positions) < 2:
            raise ArgumentError(
                "This fit has one curve, so there is nothing to compare: give `at` several points."
            )
        compared = alike(self._fit, self._curves.estimate, positions)
        announce(list(difference_notes(self._fit, [compared])))
        return hypothesis_tests.equality_test(
            compared, self._fit, wording.estimand(self._fit.layout), method, how
        )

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
        CDEResults, AverageResults or DecompositionResults, whichever was saved

        Raises
        ------
        StorageError
            If the file is damaged, or in a newer format.
        """
        fit, whole = archive.read(path, lambda s: (decode_fit(s), is_decomposition(s)))
        kind = cls._classes[type(fit.layout.rows)]
        results: Any = (cls if issubclass(cls, kind) else kind)(fit)
        # That class's module imports this one, so it is looked up only now.
        return lpcde_sm.DecompositionResults(results) if whole else results
