"""The estimator's finite-sample bias and variance, if a pilot model were the truth."""

from dataclasses import dataclass
from math import comb
from typing import Protocol

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats
from lpcde_sm.bandwidth.binned import ClusterPairs, box_weights, pseudo_outcomes
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from lpcde_sm.bandwidth.search import ResponseLadders
from lpcde_sm.smoothing.smoother import Smoother

#: Bins of y, fine enough for the narrowest candidate, and the number of candidates in y.
_BINS, _RUNGS = 144, 16
#: The pilot is differenced over a bin in y, and one part in this many of a window in x.
_FINE = 50
#: Far outside its range, the pilot's log density is capped at this, short of overflow.
_MAX_LOG = 50
#: An RBC bias of a third of a standard error, which costs about one point of coverage, is
#: priced at two thirds of the estimate's variance.
_COVERAGE_PRICE = 6


class Pilot(Protocol):
    """A smooth model of y given x, in standard units."""

    @property
    def reshapes(self) -> Floats:
        """How clearly, from 0 to 1, each covariate changes more than y's location and scale."""

    def log_density(self, y: Floats, x: Floats) -> Floats:
        """Return the log density, up to a term in x alone; shape (points in x, points in y)."""


@dataclass(frozen=True)
class _WeightedMoments:
    """One fit's pseudo-outcomes under the pilot: moments by box, and the bias from y alone.

    `mean` and `variance` have shape (boxes, candidates * points); `bias_y` (candidates, points).
    `correlations` are those within clusters, as `ClusterPairs` gives them.
    """

    q: int
    mean: Floats
    variance: Floats
    bias_y: Floats
    correlations: Floats | None


def _stencil(order: int, step: float) -> tuple[Floats, Floats]:
    """Return the offsets and weights of a central difference."""
    k = np.arange(order + 1)
    signed = np.array([(-1.0) ** (order - i) * comb(order, i) for i in k])
    return (k - order / 2) * step, signed / step**order


def _covariate_stencil(nu: tuple[int, ...], steps: Floats) -> tuple[Floats, Floats]:
    """Return the points (d, k) and weights (k,) of the central difference of order `nu` in x."""
    points = np.zeros((0, 1))
    weights = np.ones(1)
    for order, step in zip(nu, steps, strict=True):
        offsets, factors = _stencil(order, step)
        points = np.vstack([np.repeat(points, order + 1, axis=1), np.tile(offsets, len(weights))])
        weights = np.outer(weights, factors).ravel()
    return points, weights


class Risk:
    """Mean squared errors at some points, for a ladder of bandwidths in y and any in x.

    The realised weights of both steps are applied to the pilot, so boundaries, an uneven
    design and large bandwidths need no constants or expansions of their own. With `on_axis`, errors
    are those of the density on the bent axis, so that a long tail counts beside its peak.
    """

    def __init__(
        self,
        smoother: Smoother,
        near: Neighbourhood,
        axis: ResponseAxis,
        pilot: Pilot,
        points: Floats,
        on_axis: bool,
    ) -> None:
        self.smoother, self.binned = smoother, near.binned
        edges = axis.edges(_BINS)
        points = points.clip(edges[0], edges[-1])
        self.ladders = ResponseLadders(edges, axis, points, _RUNGS)
        self.hy = self.ladders.at(points)
        stencil, factors = _covariate_stencil(smoother.nu, near.half_width / _FINE)
        log_density = pilot.log_density(
            (edges[1:] + edges[:-1]) / 2, np.hstack([stencil, self.binned.x])
        )
        peak = log_density.max(axis=1, keepdims=True)
        probability = np.exp(log_density - peak) * np.diff(edges)
        total = probability.sum(axis=1, keepdims=True)
        probability /= total
        k = len(factors)
        at_point = factors @ probability[:k]

        if smoother.mu == 0:
            self.truth = np.interp(points, edges, np.append(0, np.cumsum(at_point)))
        else:
            offsets, weights = _stencil(smoother.mu - 1, 1.0)
            bin_width = np.interp(points, edges[1:], np.diff(edges))
            shifted = pilot.log_density((points + np.outer(offsets, bin_width)).T.ravel(), stencil)
            density = factors @ (np.exp(np.minimum(shifted - peak[:k], _MAX_LOG)) / total[:k])
            self.truth = density.reshape(len(points), -1) @ weights / bin_width ** (smoother.mu - 1)

        stretch = axis.stretch.at(points) ** smoother.mu if on_axis else np.ones(len(points))
        self.truth = self.truth * stretch
        self.fits = []
        self.pairs = ClusterPairs(self.binned, edges) if self.binned.clusters else None
        for method, hy in enumerate((self.hy, self.hy / smoother.rho[0])):
            p, q = smoother.orders(method)
            pseudo = pseudo_outcomes(smoother, near, edges, points, hy, p)
            pseudo = (pseudo * stretch[:, None]).reshape(-1, _BINS).T
            mean = probability[k:] @ pseudo
            variance = np.maximum(probability[k:] @ pseudo**2 - mean**2, 0)
            bias_y = (at_point @ pseudo).reshape(len(self.hy), -1) - self.truth
            correlations = self.pairs.correlations(pseudo, len(self.hy)) if self.pairs else None
            self.fits.append(_WeightedMoments(q, mean, variance, bias_y, correlations))

    def _bias_and_variance(
        self, fit: _WeightedMoments, bandwidths: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """Return the sum of b E[A] less the truth, the sum of b^2 Var[A], and where b exists."""
        binned = self.binned
        origin = np.zeros((1, bandwidths.shape[1]))
        b, ok = box_weights(self.smoother, binned, origin, bandwidths, fit.q)
        shape = (len(bandwidths), len(self.hy), -1)
        bias = ((b * binned.weight) @ fit.mean).reshape(shape) - self.truth
        variance = ((b**2 * binned.weight2) @ fit.variance).reshape(shape)
        if self.pairs is None or fit.correlations is None:
            return bias, variance * binned.share, ok
        # Thinning the rows leaves the pairs' part as it is.
        return (
            bias,
            variance * (binned.share + self.pairs.added(b, fit.correlations)[..., None]),
            ok,
        )

    def __call__(self, bandwidths: Floats, cancel: bool = True) -> Floats:
        """Return equation (11); shape (candidates in x, candidates in y, points).

        Each error is raised in proportion to the RBC fit's squared bias over its variance, which
        is what costs its interval coverage. That fit has the default `rho`, whatever the user's is.

        Unless `cancel`, the biases from y and from x are not allowed to offset each other:
        at a single point they nearly always can, by a balance that no pilot gets right.
        """
        main, corrected = self.fits
        bias, variance, ok = self._bias_and_variance(main, bandwidths)
        if not cancel:
            bias = np.abs(main.bias_y) + np.abs(bias - main.bias_y)
        error = bias**2 + variance
        rbc_bias, rbc_variance, _ = self._bias_and_variance(corrected, bandwidths)
        scale = variance.mean(axis=2, keepdims=True) if cancel else variance
        error += _COVERAGE_PRICE * scale * rbc_bias**2 / (rbc_variance + 1e-300)
        return np.where(ok[:, None, None], error, np.inf)
