"""What the built-in selectors share: fallbacks, floors, and selecting for step 1's CDF."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lpcde_sm._base.choosing import ramp
from lpcde_sm.bandwidth.base import BandwidthProblem, Bandwidths, BandwidthSelector, Choice, Traits
from lpcde_sm.bandwidth.floors import floor, no_window, unsmoothed
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.windows import Profile

#: The rows and distinct responses that a nonparametric rule needs, and that a line needs.
FOR_A_CURVE, FOR_A_LINE = (40, 6), (10, 3)
#: Mass points count in full for the windows in x once they hold this share of the rows.
_FELT = 0.1


def _on_normal_scores(problem: BandwidthProblem, cell: Cell) -> BandwidthProblem:
    """Return the problem of the CDF, for the normal scores of all of a cell's rows.

    Tied rows share their ranks, so a mass point or a discrete value becomes a stretch of a
    continuous response, and a pilot sees how its share changes with x.
    """
    n = len(cell)
    values = [*problem.grid, *cell.support.atoms]
    ranks = np.add(*(np.searchsorted(cell.y, values, side) for side in ("left", "right"))) / 2
    return replace(
        problem,
        y=ndtri((np.arange(n) + 0.5) / n),
        x=cell.x.T,
        weights=np.ones(n) if cell.weights is None else cell.weights,
        grid=ndtri(ranks.clip(0.5, n - 0.5) / n),
        _ids=cell.ids,
        _recorded=cell.y,
        mu=0,
        p=1,
        p_rbc=2,
        design="all",
    )


class AutomaticSelector(BandwidthSelector):
    """A selector that always answers, with windows wide enough to fit."""

    def select(self, problem: BandwidthProblem) -> Bandwidths:
        """Choose bandwidths for one conditioning point.

        Parameters
        ----------
        problem : BandwidthProblem

        Returns
        -------
        Bandwidths
            One row per grid point.
        """
        cell = problem._cell
        if cell is None or not (cell.support.atoms or unsmoothed(cell, problem.mu)):
            return floor(problem, self._choose(problem))
        ranked = self._choose(_on_normal_scores(problem, cell))
        hx = np.median(ranked.x, axis=0)
        if unsmoothed(cell, problem.mu):
            choice = Choice.along(problem.grid, Profile(no_window(cell)), hx, ranked.note)
        else:  # The density of the other rows rises and falls with the mass points' share.
            choice = self._choose(problem)
            share = 1 - len(problem.y) / len(cell)
            narrower = np.minimum(hx / choice.x, 1) ** ramp(share, 0, _FELT)
            choice = replace(choice, x=choice.x * narrower)
        return floor(problem, choice)

    def _traits(self) -> Traits:
        # A subclass is its author's code: it is not saved, and what it selects is left alone.
        ours = type(self).__module__.startswith(f"{__package__}.")
        built_in = type(self).select is AutomaticSelector.select
        settings = self._settings()
        return Traits(
            False, built_in, settings.get("criterion") == "mse", settings if ours else None
        )

    @abstractmethod
    def _settings(self) -> dict[str, str | int]:
        """Return the keywords that build this selector."""

    def _choose(self, problem: BandwidthProblem) -> Choice:
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise", under="ignore"):
                return self._attempt(problem)
        except (np.linalg.LinAlgError, FloatingPointError):
            return self._fall_back(problem)

    @abstractmethod
    def _attempt(self, problem: BandwidthProblem) -> Choice:
        """Choose, or raise ``LinAlgError`` if the data cannot support this rule."""

    @abstractmethod
    def _fall_back(self, problem: BandwidthProblem) -> Choice:
        """Choose by a simpler rule, and say so."""


def require(problem: BandwidthProblem, rows: int, distinct: int) -> None:
    """Raise ``LinAlgError`` unless there are this many rows and distinct responses."""
    y = problem.y
    if len(y) < rows or np.count_nonzero(y[1:] != y[:-1]) + 1 < distinct:
        raise np.linalg.LinAlgError("too few rows or distinct responses")
