"""What the built-in data-driven selectors share: fallbacks and floors."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.base import BandwidthProblem, Bandwidths, BandwidthSelector
from lpcde_sm.bandwidth.floors import floor_covariates, floor_response
from lpcde_sm.data.heaps import Rounding
from lpcde_sm.data.sorting import subsample
from lpcde_sm.smoothing.plan import same_window


@dataclass(frozen=True)
class Choice:
    """Bandwidths of shape (grid,) and (grid, d), and anything that the summary should say."""

    y: Floats
    x: Floats
    note: str | None = None

    @classmethod
    def constant(cls, n_grid: int, y: float, x: Floats, note: str | None = None) -> "Choice":
        """Return the same bandwidths for every grid point."""
        return cls(np.full(n_grid, y), np.tile(x, (n_grid, 1)), note)


def apply_floors(problem: BandwidthProblem, choice: Choice) -> Choice:
    """Widen the windows that are too thin for the bias-corrected fit."""
    rounding = Rounding.of(subsample(problem.y, 20_000))
    # A window that holds one heap at a time draws the heaps, not the density.
    hy = np.maximum(choice.y, 1.5 * rounding.typical_step if rounding else 0.0)
    x, hx = problem.x.T, choice.x.copy()
    for rows in same_window(choice.x):
        hx[rows] = floor_covariates(x, problem.at[None], hx[rows[:1]], problem.q_rbc)
        hy[rows] = floor_response(problem, problem.grid[rows], hy[rows], hx[rows[0]])
    return Choice(hy, hx, choice.note)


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
        choice = apply_floors(problem, self._choose(problem))
        return Bandwidths(choice.y, choice.x, choice.note)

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
