"""What a fit consists of."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lpcde_sm._copying import Shared
from lpcde_sm._parallel import Workers
from lpcde_sm._typing import Bools, Floats, Ints, Key
from lpcde_sm.alignment.aligned import INDEX, Alignment
from lpcde_sm.bandwidth.rule import Rule
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.labels import describe, distinct_labels
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell, Sample, Site
from lpcde_sm.distribution.bandwidths import NewPointRule
from lpcde_sm.distribution.prediction import Predictor
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.inference.estimates import Estimates
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother

#: Beyond this many of a covariate's ranges outside it, a fit is not extrapolated.
_TOO_FAR = 1.0


def sites_of(
    dataset: Dataset, alignment: Alignment | None, points: Points, smoother: Smoother
) -> list[Site]:
    """Return each point's rows, moved to it if they are aligned, and its covariates."""
    if alignment:
        return alignment.sites(points, hold_x=any(smoother.nu))
    return [
        (dataset.sample[key], x)
        for key, x in zip(points.keys(dataset.sample), points.x, strict=True)
    ]


@dataclass(frozen=True)
class Layout(Shared):
    """Where to estimate what, and with which bandwidths.

    Attributes
    ----------
    dataset : Dataset
    smoother : Smoother
    points : Points
    grid : ndarray
    bandwidths : ndarray, shape (points, grid, 1 + d)
        For y, then x.
    profiles : ndarray, shape (points, 3)
        The bandwidth at any y, before floors; NaN where the selector gave none.
    rule : Rule
    alignment : Alignment or None
    grid_is_default : bool
        Whether the user left the grid to the fit, so that a plot may use a finer one.
    """

    dataset: Dataset
    smoother: Smoother
    points: Points
    grid: Floats
    bandwidths: Floats
    profiles: Floats
    rule: Rule
    alignment: Alignment | None
    grid_is_default: bool

    @cached_property
    def sites(self) -> list[Site]:
        """Each conditioning point's rows and covariates."""
        return sites_of(self.dataset, self.alignment, self.points, self.smoother)

    def facts(self) -> dict[str, str]:
        """Return the rows of a summary's heading that differ from a conditional fit's."""
        return {}

    @property
    def sample(self) -> Sample:
        """The rows that new points are estimated from."""
        return (self.alignment or self.dataset).sample

    def cell(self, key: Key) -> Cell:
        """Return one cell of those."""
        return self.alignment.cell(key) if self.alignment else self.sample[key]

    @cached_property
    def held(self) -> list[Hashable]:
        """The columns of controls that are the same at every point, which labels leave out."""
        variables, frame = self.dataset.variables, self.points.frame
        own = {name for term in variables.terms[1:] for name in term.columns}
        return [name for name in frame.columns if name not in own and frame[name].nunique() == 1]

    @property
    def held_label(self) -> str:
        """Those columns as 'name=value, ...'."""
        return describe(self.points.frame[self.held], self.dataset.times)[0] if self.held else ""

    @cached_property
    def curves(self) -> list[Curve]:
        """One curve per conditioning point."""
        sites = zip(self.sites, self.bandwidths, strict=True)
        return [Curve(*site, self.grid, h[:, 0], h[:, 1:]) for site, h in sites]

    @cached_property
    def point_labels(self) -> list[str]:
        """Each conditioning point as 'name=value, ...'."""
        return describe(self.points.frame.drop(columns=self.held), self.dataset.times)

    @property
    def symbol(self) -> str:
        """The target's symbol in row labels, such as ``f`` or ``df/dx``."""
        mu, nu = self.smoother.mu, self.smoother.nu
        base = "F" if mu == 0 else "f" + "'" * (mu - 1)
        names = self.bandwidth_names[1:]
        below = "".join(
            f"d{name}{k if k > 1 else ''}" for name, k in zip(names, nu, strict=True) if k
        )
        return f"d{sum(nu) if sum(nu) > 1 else ''}{base}/{below}" if below else base

    def row_labels(self, points: list[str]) -> pd.Index:
        """Return a unique label for each grid point at each of these conditioning points."""
        # linspace leaves rounding error where it passes through zero.
        grid = np.where(np.abs(self.grid) < 1e-14 * np.abs(self.grid).max(), 0.0, self.grid)
        symbol, values = self.symbol, distinct_labels(grid.tolist())
        labels = [
            f"{symbol}({value}{' | ' * bool(point)}{point})" for point in points for value in values
        ]
        if len(set(labels)) < len(labels):
            repeat = pd.Series(labels).groupby(labels).cumcount()
            labels = [
                f"{text}#{k + 1}" if k else text for text, k in zip(labels, repeat, strict=True)
            ]
        return pd.Index(labels)

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the entries."""
        return self.row_labels(self.point_labels)

    @property
    def bandwidth_names(self) -> list[str]:
        """The response's name, then each continuous covariate's."""
        variables = self.dataset.variables
        index = [INDEX] if self.alignment and self.alignment.index else []
        return [variables.response.name, *variables.covariate_names, *index]

    def bandwidth_frame(self) -> pd.DataFrame:
        """Return the bandwidths, one row per entry."""
        values = self.bandwidths.reshape(len(self.index), -1)
        return pd.DataFrame(
            values, index=self.index.copy(), columns=self.bandwidth_names, copy=True
        )

    def for_new_points(
        self, nobs_eff: Ints, clusters: Clustering | None, workers: Workers
    ) -> NewPointRule:
        """Return the bandwidths' rule at new points, given each entry's effective n."""
        own = self.curves, self.profiles, nobs_eff.reshape(len(self.curves), -1)
        return NewPointRule(
            self.rule, self.smoother, *own, clusters, workers, len(self.dataset.sample.spans)
        )

    def compared_with(self, i: int, j: int) -> list[int]:
        """Return the curves to be treated alike when these two are compared.

        The first two of them lend their rows and their bandwidths to all.
        """
        return [i, j]

    def too_far(self) -> Bools:
        """Mark the points that lie too far outside the data to be extrapolated to."""
        return self.overshoot().max(axis=1, initial=0) > _TOO_FAR

    def overshoot(self) -> Floats:
        """Return how far outside the data each point lies, in ranges; shape (points, d)."""
        return np.array([curve.cell.overshoot(curve.at) for curve in self.curves])


@dataclass(frozen=True)
class Options:
    """The arguments of ``fit`` that shape inference and proper densities.

    A fit from an earlier release lacks the last two, and keeps its own answers: a difference is
    the plain subtraction, and a predicted density is the papers' estimate.
    """

    covariance: Covariance
    cov_flag: str
    group_name: str | None
    nonneg: bool
    normalize: bool
    pools_differences: bool = True
    interpolates: bool = True


@dataclass(frozen=True)
class Fit(Shared):
    """A finished fit.

    Attributes
    ----------
    layout : Layout
    options : Options
    estimates : Estimates
        Normalised if asked, but not yet cut at zero.
    notes : tuple of str
        What the user was warned of, and should know.
    workers : Workers
    """

    layout: Layout
    options: Options
    estimates: Estimates
    notes: tuple[str, ...]
    workers: Workers

    def by_curve(self, values: Floats | Ints) -> np.ndarray:
        """Split the last axis, of entries, into conditioning points and grid points."""
        return values.reshape(*values.shape[:-1], len(self.layout.points), -1)

    @cached_property
    def predictor(self) -> Predictor:
        """The fit's sample and rules, for new rows."""
        covariance, dataset = self.options.covariance, self.layout.dataset
        rule = self.layout.for_new_points(
            self.estimates.nobs_eff, covariance.clusters, self.workers
        )
        exact = not (self.layout.rule.floored and self.options.interpolates)
        normalize, alignment = self.options.normalize, self.layout.alignment
        return Predictor(dataset, rule, covariance, normalize, exact, alignment)
