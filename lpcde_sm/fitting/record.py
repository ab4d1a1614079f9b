"""What a fit consists of."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.workers import Workers
from lpcde_sm.bandwidth.bw_argument import BandwidthRule
from lpcde_sm.bandwidth.floors import with_correction
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.labels import distinct_labels
from lpcde_sm.data.new_rows import Points
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.inference.curve_numbers import CurveNumbers
from lpcde_sm.prediction.new_bandwidths import NewPointRule
from lpcde_sm.prediction.predictor import Predictor
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile
from lpcde_sm.weights.curve_rows import CurveRows
from lpcde_sm.weights.fit_rows import FitRows

#: Beyond this many of a covariate's ranges outside it, a fit is not extrapolated.
_TOO_FAR = 1.0


@dataclass(frozen=True)
class Layout(Shared):
    """Where to estimate what, and with which bandwidths.

    Attributes
    ----------
    rows : FitRows
    grids : ndarray, shape (points, grid)
        The same for every curve, except in a fit that is made to be drawn.
    bandwidths : ndarray, shape (points, grid, 1 + d)
        For y, then x.
    profiles : ndarray, shape (points, 3)
        The bandwidth at any y, before floors; NaN where the selector gave none.
    rule : BandwidthRule
    grid_is_default : bool
        Whether the user left the grid to the fit, so that a plot may use a finer one.
    clusters : Clustering or None
        Those that the bandwidths allow for.
    wider : ndarray, shape (points, 2, grid), or None
        As in `Curve`, if they were saved.
    """

    rows: FitRows
    grids: Floats
    bandwidths: Floats
    profiles: Floats
    rule: BandwidthRule
    grid_is_default: bool
    clusters: Clustering | None = None
    wider: Floats | None = None

    @property
    def dataset(self) -> Dataset:
        """The model's rows that the fit uses."""
        return self.rows.dataset

    @property
    def smoother(self) -> Smoother:
        """What is estimated, and with which polynomials."""
        return self.rows.smoother

    @property
    def points(self) -> Points:
        """The conditioning points."""
        return self.rows.points

    @property
    def grid(self) -> Floats:
        """The values of the response."""
        return self.grids[0]

    @cached_property
    def curves(self) -> list[Curve]:
        """One curve per conditioning point."""
        each = zip(self.rows.eval_points, self.grids, self.bandwidths, strict=True)
        curves = [Curve(*eval_point, grid, h[:, 0], h[:, 1:]) for eval_point, grid, h in each]
        if self.wider is not None:
            return [replace(c, wider=own) for c, own in zip(curves, self.wider, strict=True)]
        selected = (
            Profile(*profile).at(curve.grid) if profile[0] > 0 else curve.hy
            for curve, profile in zip(curves, self.profiles, strict=True)
        )
        return [
            with_correction(curve, hy, self.smoother)
            for curve, hy in zip(curves, selected, strict=True)
        ]

    def rows_of(self, position: int, curve: Curve) -> CurveRows:
        """Return who stands for the curve at a position, at this one's median bandwidths in x."""
        both = (np.median(curve.for_method(self.smoother, method).hx, axis=0) for method in (0, 1))
        return self.rows.of_curve(position, (next(both), next(both)))

    def profile(self, curve: int) -> Profile:
        """Return a curve's bandwidth at any y; for want of a profile, its median one."""
        known = self.profiles[curve, 0] > 0
        return (
            Profile(*self.profiles[curve]) if known else Profile(np.median(self.curves[curve].hy))
        )

    @property
    def is_probability(self) -> bool:
        """Whether the target is a CDF or a discrete value's probability, which have ceilings."""
        return self.smoother.mu == 0 or self.curves[0].cell.support.discrete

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
        symbol = self.symbol
        values = distinct_labels(grid.tolist())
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
        return self.row_labels(self.rows.labels)

    @property
    def bandwidth_names(self) -> list[str]:
        """The response's name, then each continuous covariate's."""
        return [self.dataset.variables.response.name, *self.rows.covariate_names]

    def bandwidth_frame(self, method: int = 0) -> pd.DataFrame:
        """Return a method's bandwidths, one row per entry."""
        curves = (curve.for_method(self.smoother, method) for curve in self.curves)
        values = np.vstack([np.column_stack([curve.hy, curve.hx]) for curve in curves])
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

    def too_far(self) -> Bools:
        """Mark the points that lie too far outside the data to be extrapolated to."""
        return self.overshoot().max(axis=1, initial=0) > _TOO_FAR

    def overshoot(self) -> Floats:
        """Return how far outside the data each point lies, in ranges; shape (points, d)."""
        return np.array([curve.cell.overshoot(curve.at) for curve in self.curves])


@dataclass(frozen=True)
class Options:
    """The arguments of ``fit`` that shape inference and proper densities."""

    covariance: Covariance
    cov_flag: str
    group_name: str | None
    nonneg: bool
    normalize: bool
    interval: str = "wald"


@dataclass(frozen=True)
class Fit(Shared):
    """A finished fit.

    Attributes
    ----------
    layout : Layout
    options : Options
    estimates : CurveNumbers
        Normalised if asked, but not yet cut at zero.
    notes : tuple of str
        What the user was warned of, and should know.
    workers : Workers
    """

    layout: Layout
    options: Options
    estimates: CurveNumbers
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
        return Predictor(
            dataset, rule, covariance, self.options.normalize, self.layout.rows.alignment
        )
