"""Selectors that minimise the mean squared error under a pilot model."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats
from lpcde_sm.bandwidth.automatic import AutomaticSelector
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from lpcde_sm.bandwidth.risk import Pilot, Risk
from lpcde_sm.bandwidth.search import best_of, covariate_ladders, minimise, zoom

#: Candidates for each covariate, 20% to 30% apart.
_RUNGS = 14
#: The pilot is fitted again closer in while it spans more than this many bandwidths.
_SLACK = 3
#: An MSE rule's bandwidths in x lie between these multiples of the IMSE rule's.
_MULTIPLES = (0.4, 3)
#: Errors that differ by this share are about equally good, for all that a pilot can tell.
_TOLERANCE = 0.02
#: How y's shape changes with x is anyone's guess, and a cubic follows it over a few spreads only.
#: So the pilot is fitted again closer in, as if the bandwidth were no more than this.
_FOR_SHAPES = 0.35
#: The IMSE is averaged over at most this many of the grid's points.
_MAX_POINTS = 25
#: The MSE is minimised at this many points across the response's range, and interpolated.
_KNOTS = 37


def _imse_points(grid: Floats, axis: ResponseAxis) -> Floats:
    """Return the grid, thinned if long, and widened if it could sit on an inflection point."""
    ends = axis.edges(1)
    low, high = ends + np.array([-1, 1]) * axis.spread / 4
    inside = np.sort(grid[(grid >= low) & (grid <= high)])
    if not inside.size:
        return axis.edges(_MAX_POINTS - 1)
    if np.ptp(inside) < axis.spread:
        return inside.mean() + axis.spread * np.linspace(-0.5, 0.5, 9)
    return inside[np.unique(np.linspace(0, len(inside) - 1, _MAX_POINTS).round().astype(int))]


def _at_each_point(
    risk: Risk, knots: Floats, near: Neighbourhood, hx: Floats
) -> tuple[Floats, Floats]:
    """Minimise at each knot, over y and a common multiple of `hx`; interpolate to the grid."""
    multiples = np.geomspace(*_MULTIPLES, _RUNGS)
    in_y = risk.hy[-risk.ladders.ladders.shape[1] :]  # The ladder that grows, if one does.
    errors = risk(np.minimum(multiples[:, None] * hx, near.widest), cancel=False)[:, -len(in_y) :]
    best = []
    for ladder, loss in zip(in_y.T, errors.transpose(2, 0, 1), strict=True):
        tolerance = _TOLERANCE * loss.min()
        own = best_of(ladder, loss.min(axis=0), tolerance)
        best.append((own, best_of(multiples, loss.min(axis=1), tolerance)))
    hy, multiple = (np.exp(np.interp(near.sample.grid, knots, h)) for h in np.log(best).T)
    return hy, np.minimum(multiple[:, None] * hx, near.widest)


@dataclass(frozen=True)
class PilotSelector(AutomaticSelector):
    """Minimise the exact finite-sample error that the estimator has under a pilot."""

    criterion: str = "imse"

    def __post_init__(self) -> None:
        validate.one_of(self.criterion, "criterion", ("imse", "mse"))

    def _settings(self) -> dict[str, str | int]:
        return {"criterion": self.criterion}

    @abstractmethod
    def _pilot(self, problem: BandwidthProblem, near: Neighbourhood, axis: ResponseAxis) -> Pilot:
        """Fit the pilot."""

    def _minimise(self, problem: BandwidthProblem, start: Neighbourhood) -> Choice:
        sample = start.sample

        def solve(near: Neighbourhood) -> tuple[Choice, Floats]:
            axis = ResponseAxis.of(near)
            averaged = self.criterion == "imse"
            points = _imse_points(sample.grid, axis) if averaged else axis.edges(_KNOTS - 1)
            pilot = self._pilot(problem, near, axis)
            risk = Risk(problem._smoother, near, axis, pilot, points, on_axis=averaged)
            ladders = covariate_ladders(near, _RUNGS)
            loss, hx = minimise(lambda h: risk(h).mean(axis=2), ladders, _TOLERANCE)
            choice = Choice.along(sample.grid, risk.ladders.best(loss, _TOLERANCE * loss.min()), hx)
            if not averaged:
                choice = Choice(*_at_each_point(risk, points, near, hx), None, choice.profile)
            return choice, hx * np.minimum(_FOR_SHAPES / hx, 1) ** pilot.reshapes

        return sample.in_own_units(zoom(start, solve, _SLACK))
