"""One curve's rows on the response's own scale, from which quantiles and statistics are read."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lpcde_sm._base.aliases import Bounds, Floats, Ints
from lpcde_sm._base.sorting import run_starts
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.data.response.support import Extent, Support
from lpcde_sm.estimands.statistic import Quantiles, WeightedSample, around
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.prediction.distributions.piecewise import LEAST_MASS
from lpcde_sm.prediction.distributions.proper import monotone
from lpcde_sm.weights.curve_rows import CurveRows, Weighted


class StepCDF:
    """Equation (1)'s Fhat, made monotone, at the distinct values of sorted `y` with weights `b`."""

    def __init__(self, y: Floats, b: Floats) -> None:
        last = run_starts(y)[1:] - 1
        self.values = y[last]
        self.cdf = monotone(np.cumsum(b)[last])

    def _reaching(self, levels: Floats) -> Ints:
        return np.searchsorted(self.cdf[:-1], levels - LEAST_MASS)

    def invert(self, levels: Floats) -> Floats:
        """Return the least values at which it reaches these levels."""
        return self.values[self._reaching(levels)]

    def spread(self, levels: Floats, step: float) -> Floats:
        """Invert it, with the rows of a rounded value spread evenly over its `step`."""
        k = self._reaching(levels)
        heights = np.append(0, self.cdf)
        through = (levels - heights[k]) / np.maximum(heights[k + 1] - heights[k], LEAST_MASS)
        return self.values[k] + step * (through.clip(0, 1) - 0.5)


@dataclass(frozen=True, eq=False)
class Responses:
    """The rows that stand for one curve. They hold e, which `transform` takes to y.

    Attributes
    ----------
    rows : CurveRows
    covariance : Covariance
    support : Support
        Of e.
    extent : Extent
        Of y.
    hx : ndarray, shape (d,)
        The bandwidths in x, for a table's note.
    predicted : callable or None
        Takes levels to the quantiles that are reported, if those are not the rows' own.
    transform : LocationScale
    bounds : tuple of float
        What moved rows are kept within.
    rounding : float
        The step that y is rounded to, where e does not show it.
    """

    rows: CurveRows
    covariance: Covariance
    support: Support
    extent: Extent
    hx: Floats
    predicted: Quantiles | None = None
    transform: LocationScale = field(default_factory=LocationScale)
    bounds: Bounds = (-np.inf, np.inf)
    rounding: float = 0.0

    @cached_property
    def weighted(self) -> list[Weighted | None]:
        """The rows, with each method's weights."""
        return [self.rows.weighted(method) for method in (0, 1)]

    @cached_property
    def cdfs(self) -> list[StepCDF | None]:
        """Each method's CDF of e."""
        return [own and StepCDF(own.y, own.b) for own in self.weighted]

    def to_y(self, e: Floats) -> Floats:
        """Return the responses that have these residuals."""
        return self.transform.to_y(e).clip(*self.bounds)

    def quantiles(self, method: int, levels: Floats) -> Floats:
        """Return a method's quantiles; NaN if its window is too thin."""
        if self.predicted and not method:
            return self.predicted(levels)
        cdf = self.cdfs[method]
        return self.to_y(cdf.invert(levels)) if cdf else levels * np.nan

    def slopes(self, method: int, levels: Floats, errors: Floats) -> Floats:
        """Return the quantile function's slope, which is one over the density (Siddiqui, 1960).

        It is taken over the levels that a CDF with these standard `errors` may have.
        """
        cdf, support = self.cdfs[method], self.support
        if cdf is None:
            return levels * np.nan
        ends = around(levels, errors)
        exact = support.discrete or support.heaped or support.atoms
        low, high = self.to_y(cdf.spread(ends, 0.0 if exact else support.step))
        return (high - low) / (ends[1] - ends[0])

    def limits(self, method: int, levels: Floats, lean: Floats) -> Floats:
        """Return the quantiles at any levels, which past 0 and 1 are the response's known ends.

        A rounded value stands for all that rounds to it, so it leans by up to half a step.
        """
        cdf, support = self.cdfs[method], self.support
        if cdf is None:
            return levels * np.nan
        e = cdf.invert(levels)
        exact = support.jumps_at(e) | support.excludes(e)
        y = self.to_y(np.where(exact, e, (e + lean * support.step / 2).clip(*support.edges)))
        y = np.where(np.isin(y, self.bounds), y, (y + lean * self.rounding / 2).clip(*self.bounds))
        return np.select([levels <= 0, levels >= 1], list(self.extent.known), y)

    def sample(self, method: int) -> WeightedSample | None:
        """Return the rows as a statistic sees them."""
        rows = self.weighted[method]
        if rows is None:
            return None
        design_effect = 1.0
        if clusters := self.covariance.clusters:  # That of the CDF at its middle.
            scores = rows.b * np.sign(np.cumsum(rows.b) - 0.5)
            design_effect = float(clusters.of(rows.ids).inflation(scores[None])[0])
        return WeightedSample(
            self.to_y(rows.y),
            rows.b,
            1 / float(rows.b2.sum()),
            quantiles=partial(self.quantiles, method),
            slopes=partial(self.slopes, method),
            design_effect=design_effect,
            extent=self.extent,
        )
