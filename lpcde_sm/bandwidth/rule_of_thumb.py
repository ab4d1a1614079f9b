"""Bandwidths that would be best if y given x were Gaussian and linear."""

from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.sorting import subsample
from lpcde_sm.bandwidth.automatic import FOR_A_LINE, require
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.bandwidth.neighbourhood import ROWS, Neighbourhood, Standardised
from lpcde_sm.bandwidth.pilot_based import PilotSelector
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from lpcde_sm.smoothing.windows import Profile

#: The least slope allowed, in residual standard deviations per standard deviation of x. A
#: line cannot see a curved mean, so a flat one must not be taken for independence.
_LEAST_SLOPE = 0.5
#: No Gaussian row lies this many standard deviations out; one that does must not tilt the line.
_WILD = 5
#: The least residual standard deviation, in standard units, which an exact line needs.
_LEAST_SD = 1e-3
#: Windows that span the data reach this far past it, so that every row has weight.
_SPAN = 1.5


def _winsorise(values: Floats) -> Floats:
    """Pull values in standard units to within `_WILD` of their median, along the last axis."""
    middle = np.median(subsample(values, ROWS), axis=-1, keepdims=True) if values.size else 0.0
    return np.clip(values, middle - _WILD, middle + _WILD)


@dataclass(frozen=True)
class _GaussianLine:
    intercept: float
    slope: Floats
    sd: float

    @property
    def reshapes(self) -> Floats:
        return np.zeros(len(self.slope))

    def log_density(self, y: Floats, x: Floats) -> Floats:
        return -(((y - self.intercept - (self.slope @ x)[:, None]) / self.sd) ** 2) / 2


@dataclass(frozen=True)
class RuleOfThumb(PilotSelector):
    """Bandwidths from a Gaussian linear model of y given x: ``"imse-rot"``, ``"mse-rot"``.

    It is quick and stable, but smooths too much where the density has several modes or the
    mean bends sharply.

    Parameters
    ----------
    criterion : {"imse", "mse"}
        Minimise the mean squared error on average over the grid, or at each of its points.
    """

    @property
    def name(self) -> str:
        """What ``summary()`` calls this rule."""
        return f"{self.criterion}-rot"

    def _pilot(
        self, problem: BandwidthProblem, near: Neighbourhood, axis: ResponseAxis
    ) -> _GaussianLine:
        sample = near.sample
        y = _winsorise(sample.y)
        x = _winsorise(sample.x)
        weights = sample.weights
        design = np.vstack([np.ones(len(y)), x])
        coef = np.linalg.lstsq((design * weights) @ design.T, design @ (weights * y), rcond=None)[0]
        sd = max(float(np.sqrt(np.average((y - coef @ design) ** 2, weights=weights))), _LEAST_SD)
        least = _LEAST_SLOPE * sd
        slope = np.where(coef[1:] < -1e-9, -1, 1) * np.maximum(np.abs(coef[1:]), least)
        return _GaussianLine(float(coef[0]), slope, sd)

    def _attempt(self, problem: BandwidthProblem) -> Choice:
        require(problem, *FOR_A_LINE)
        return self._minimise(problem, Standardised.of(problem).bulk())

    def _fall_back(self, problem: BandwidthProblem) -> Choice:
        reach = np.abs(problem.x - problem.at).max(axis=0)
        return Choice.along(
            problem.grid,
            Profile(float(np.ptp(problem.y)) or 1.0),
            np.where(reach > 0, _SPAN * reach, 1.0),
            "The data were too few or too coarse for any bandwidth rule, so the windows span them.",
        )


def rule_of_thumb(problem: BandwidthProblem, criterion: str, why: str | None = None) -> Choice:
    """Return the rule of thumb before floors; `why` says what it stands in for."""
    choice = RuleOfThumb(criterion)._choose(problem)
    if why is None or choice.note:
        return choice
    return replace(choice, note=f"{why}, so the bandwidths fall back to the rule of thumb.")
