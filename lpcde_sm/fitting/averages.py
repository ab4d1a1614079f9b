"""Carry out `fit_average` and `decompose`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, Finding
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Floats
from lpcde_sm.averaging.comparison import Comparison, compare
from lpcde_sm.averaging.confounders import Groups
from lpcde_sm.bandwidth.grid import N_GRID, default_grid
from lpcde_sm.bandwidth.pipeline import Pipeline, stacked
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.bandwidth.rule import Rule, as_selector
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Site
from lpcde_sm.distribution.discrete import single
from lpcde_sm.distribution.mixtures import Mixtures
from lpcde_sm.distribution.proper import distribution
from lpcde_sm.distribution.quantiles import Side
from lpcde_sm.fitting import block_notes, overlap, report
from lpcde_sm.fitting.arguments import refuse_too_large
from lpcde_sm.fitting.diagnostics import announce, of_any_curves
from lpcde_sm.fitting.record import Fit, Layout, Options
from lpcde_sm.fitting.run import finished_estimates
from lpcde_sm.smoothing.covariate_step import CovariateStep, fit_covariates
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother

_NOWHERE = np.zeros(0)
_ASSUMED = (
    "Each curve is doubly robust: right if either the weights' model or the outcome's is. It is "
    "causal only if the covariates and controls hold every confounder."
)


def _labels(comparison: Comparison) -> list[str]:
    """Label each curve by its level, and by its population if those differ between curves."""
    label, one = comparison.groups.label, len({each.over for each in comparison.averages}) == 1
    return [
        label(each.level)
        if one or each.over in (None, each.level)
        else f"{label(each.level)} for the rows of {label(each.over or 0)}"
        for each in comparison.averages
    ]


def points_of(comparison: Comparison) -> Points:
    """Return each curve's level, and its population if those differ between curves."""
    groups, averages = comparison.groups, comparison.averages
    frame = pd.DataFrame({groups.by: [groups.levels[each.level] for each in averages]})
    if len({each.over for each in averages}) > 1:
        name = "population" + "_" * (groups.by == "population")
        frame[name] = [groups.levels[each.over or 0] for each in averages]
    none = np.zeros((len(frame), 0))
    return Points(frame, none, none.astype(int), none, np.ones(len(frame), dtype=bool))


def _steps(comparison: Comparison, smoother: Smoother) -> list[CovariateStep]:
    return [
        fit_covariates(cell, smoother.weighting_for(cell, _NOWHERE, _NOWHERE), (0,))
        for cell in comparison.cells
    ]


def _row_weights(comparison: Comparison, steps: Sequence[CovariateStep]) -> list[Floats]:
    pairs = zip(steps, comparison.cells, strict=True)
    return [step.row_weights(step.regressors(cell))[0] for step, cell in pairs]


@dataclass(frozen=True)
class AverageLayout(Layout):
    """A layout whose curves are a comparison's averages, and have no window in x."""

    comparison: Comparison

    @cached_property
    def sites(self) -> list[Site]:
        """Each level's weighted rows."""
        return [(cell, _NOWHERE) for cell in self.comparison.cells]

    @cached_property
    def held(self) -> list[Hashable]:
        """No column is held."""
        return []

    @cached_property
    def point_labels(self) -> list[str]:
        """Each curve's level."""
        return _labels(self.comparison)

    @property
    def bandwidth_names(self) -> list[str]:
        """The response's name."""
        return [self.dataset.variables.response.name]

    def facts(self) -> dict[str, str]:
        """Return what is compared, over whom, and what is balanced."""
        groups, inputs = self.comparison.groups, self.comparison.confounders.inputs
        over = [each.over for each in self.comparison.averages]
        names = report.names([one.name for one in inputs])
        population = "all rows" if over[0] is None else groups.label(over[0])
        orders = f"{self.smoother.p} (RBC {self.smoother.p_rbc})"
        return dict.fromkeys(
            ("Covariates", "Matched on", "Controls", "Orders p, q", "Design"), ""
        ) | {
            "Compared by": str(groups.by),
            "Population": population if len(set(over)) == 1 else "",
            "Balanced on": names or "nothing",
            "Order p": orders,
        }

    def compared_with(self, i: int, j: int) -> list[int]:
        """Return all three curves of a decomposition, so that its parts add up."""
        decomposed = len({each.over for each in self.comparison.averages}) > 1
        return [0, 1, 2] if decomposed else [i, j]

    @cached_property
    def steps(self) -> list[CovariateStep]:
        """Each curve's step 1."""
        return _steps(self.comparison, self.smoother)

    def row_weights(self) -> list[Floats]:
        """Return each curve's b."""
        return _row_weights(self.comparison, self.steps)

    def side(self, k: int) -> Side | None:
        """Return what a curve's quantiles rest on."""
        curve, step, profile = self.curves[k], self.steps[k], Profile(*self.profiles[k])
        if not (self.rule.given or self.smoother.is_density):
            density = replace(self.smoother.targeting(1), q=0, q_rbc=0)
            pipeline, site = Pipeline(PlugIn(), density, None, Workers()), self.sites[k]
            profile = pipeline.at_sites([site], default_grid([site], N_GRID, "equal"))[0].profile
        b, cell = step.row_weights(step.regressors(curve.cell))[0], curve.cell
        found = distribution(cell, cell.y, b, float(cell.each(b) @ b), profile)
        if found is None:
            return None
        return Side(single(Mixtures.one(found)), cell, _NOWHERE, _NOWHERE, self.smoother)


@dataclass(frozen=True)
class AverageRequest:
    """The arguments that `fit_average` and `decompose` share."""

    smoother: Smoother
    grid: Any
    n_grid: int
    grid_spacing: str
    bw: Any
    options: Options
    workers: Workers

    def _lay_out(self, comparison: Comparison) -> AverageLayout:
        n_grid = _validate.whole(self.n_grid, "n_grid", 1)
        spacing = _validate.one_of(self.grid_spacing, "grid_spacing", ("equal", "quantile"))
        sites, selector = [(cell, _NOWHERE) for cell in comparison.cells], as_selector(self.bw)
        grid = (
            default_grid(sites, n_grid, spacing)
            if self.grid is None
            else _validate.vector(self.grid, "grid")
        )
        refuse_too_large(len(sites), len(grid), self.options.cov_flag)
        clusters, traits = self.options.covariance.clusters, selector._traits()
        choices = Pipeline(selector, self.smoother, clusters, self.workers).at_sites(sites, grid)
        notes = tuple(dict.fromkeys(choice.note for choice in choices if choice.note))
        rule = Rule(selector.name, notes, traits.floored, PlugIn() if traits.floored else None)
        where = (
            points_of(comparison),
            grid,
            stacked(choices),
            np.array([c.profile for c in choices]),
        )
        return AverageLayout(
            comparison.dataset, self.smoother, *where, rule, None, self.grid is None, comparison
        )

    def fit(
        self,
        dataset: Dataset,
        groups: Groups,
        wanted: Sequence[tuple[int, int | None]],
        known: list[Finding],
    ) -> Fit:
        """Balance, select and estimate each wanted level and population."""
        if hasattr(self.bw, "_layout"):
            raise ArgumentError(
                "`bw` was selected at conditioning points, which an average has none of. Leave "
                "it out, or pass a number or a selector."
            )
        findings = known + overlap.refuse_no_overlap(Comparison(dataset, groups), wanted)
        clusters = self.options.covariance.clusters
        comparison = compare(dataset, groups, wanted, clusters)
        steps = _steps(comparison, self.smoother)
        weights = _row_weights(comparison, steps)
        findings += overlap.notes(comparison, weights, _labels(comparison))
        findings += block_notes.of_averages(comparison, weights, clusters)
        layout = self._lay_out(comparison)
        vars(layout)["steps"] = steps
        estimates = finished_estimates(layout, self.options, self.workers)
        if any(each.population for each in comparison.averages):
            findings.append((_ASSUMED, None))
        notes = announce([*findings, *of_any_curves(layout, self.options, estimates)])
        return Fit(layout, self.options, estimates, notes, self.workers)
