"""Bandwidths that are best under a flexible pilot fitted near the conditioning point."""

from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm.bandwidth.automatic import FOR_A_CURVE, require
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.bandwidth.cross_validation import CrossValidation
from lpcde_sm.bandwidth.log_density import LogDensity, fit_log_density
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood, Standardised
from lpcde_sm.bandwidth.pilot_based import PilotSelector
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from lpcde_sm.bandwidth.roughness import homogeneous
from lpcde_sm.bandwidth.rule_of_thumb import rule_of_thumb

#: A pilot on a few rough rows cannot see a spike. Cross-validation's bandwidth in y is taken
#: there if it is below this share of the pilot's, which its own noise seldom makes it.
_PLAINLY_NARROWER = 0.6


@dataclass(frozen=True)
class PlugIn(PilotSelector):
    """Bandwidths from a nonparametric pilot: ``"imse-dpi"``, the default, and ``"mse-dpi"``.

    The pilot is a penalised log-density model that adapts to boundaries, skew and several
    modes, and drops a covariate without effect, whose window then spans the data. Where it
    cannot be fitted the rule of thumb is used, and the summary says so.

    Parameters
    ----------
    criterion : {"imse", "mse"}
        Minimise the mean squared error on average over the grid, or at each of its points.
    """

    @property
    def name(self) -> str:
        """What ``summary()`` calls this rule."""
        return f"{self.criterion}-dpi"

    def _pilot(
        self, problem: BandwidthProblem, near: Neighbourhood, axis: ResponseAxis
    ) -> LogDensity:
        # What was too rough for a cubic farther out, such as a kink, may still be in here.
        return fit_log_density(near, axis, degree=problem.q + 2 + near.rough)

    def _attempt(self, problem: BandwidthProblem) -> Choice:
        require(problem, *FOR_A_CURVE)
        near = homogeneous(Standardised.of(problem))
        choice = self._minimise(problem, near)
        if near.cramped and problem._smoother.is_density:
            checked = CrossValidation(n_jobs=1, progress=False)._choose(problem)
            if np.median(checked.y / choice.y) < _PLAINLY_NARROWER:
                return replace(checked, x=choice.x)
        return choice

    def _fall_back(self, problem: BandwidthProblem) -> Choice:
        return rule_of_thumb(problem, self.criterion, "The plug-in pilot could not be fitted")
