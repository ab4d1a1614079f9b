"""A smooth change of scale that evens out a skewed or long-tailed response."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.choosing import nearness
from lpcde_sm._base.sorting import evenly
from lpcde_sm.bandwidth.neighbourhood import NUDGE, Neighbourhood, spread
from lpcde_sm.smoothing.windows import Profile

#: Candidate scales, in standard deviations: from nearly straight to nearly logarithmic.
_SCALES = np.array([20, 4, 2, 1, 0.5, 0.25, 0.125])
#: A log's scales, which make sense at either end alone.
_SHARP = 2.0 ** np.array([-5, -7, -9, -12])
#: Mean log likelihoods that differ by this over the root of the rows are about equally good.
_TOLERANCE = 0.1
#: The midpoint rule on [-1, 1], on which a log-quadratic is normalised.
_NODES = (np.arange(100) + 0.5) / 50 - 1
_TERMS = np.array([_NODES, _NODES**2])
#: Newton steps for that fit, and the least variance to start from; it has settled by then.
_STEPS, _LEAST_VARIANCE = 12, 1e-3
#: Quantiles enough to tell the candidates apart. They leave out so many rows at each end, which
#: may be strays, or this share if that is fewer.
_ROWS, _STRAYS, _STRAY_SHARE = 400, 3, 0.005
#: A bend must gain more log likelihood than chance would give it: this much in all, and per row.
_PRICE, _PRICE_PER_ROW = 6, 0.003
#: Beyond this bend the axis is a log's, and a sharper one costs no more.
_MOST_BEND = 4
#: A growing bandwidth is level to this multiple of the axis's scale, or over this share of rows.
_SOFTENING, _LEVEL_SHARE = 2, 0.2
#: The range runs on by this share of itself, past the mean of so many rows at each end.
_MARGIN, _AT_END = 0.18, 5


def _truncated_normal_fit(values: Floats) -> Floats:
    """Return each sorted row's mean log likelihood, under a log-quadratic on its range."""
    half = np.maximum(values[:, -1:] - values[:, :1], NUDGE**2) / 2
    # Values that crowd closer than the nodes can tell must not earn an unbounded likelihood.
    v = ((values - values[:, :1]) / half - 1).clip(_NODES[1], _NODES[-2])
    observed = np.column_stack([v.mean(axis=1), (v**2).mean(axis=1) + np.diff(_NODES)[0] ** 2 / 2])
    variance = np.maximum(v.var(axis=1, keepdims=True), _LEAST_VARIANCE)
    theta = np.column_stack([observed[:, 0], np.full(len(v), -0.5)]) / variance
    best, step = np.full(len(v), -np.inf), np.zeros_like(theta)
    for _ in range(_STEPS):
        eta = (theta + step) @ _TERMS
        peak = eta.max(axis=1, keepdims=True)
        p = np.exp(eta - peak)
        likelihood = ((theta + step) * observed).sum(axis=1) - peak[:, 0] - np.log(p.mean(axis=1))
        better = (likelihood > best)[:, None]
        best = np.maximum(best, likelihood)
        theta = theta + step * better
        p /= p.sum(axis=1, keepdims=True)
        mean = p @ _TERMS.T
        cov = (p[:, None] * _TERMS) @ _TERMS.T - mean[:, :, None] * mean[:, None]
        newton = np.linalg.solve(cov + NUDGE * np.eye(2), (observed - mean)[..., None])[..., 0]
        # A step that went too far is halved.
        step = np.where(better, newton, step / 2)
    return best - np.log(2 * half[:, 0])


@dataclass(frozen=True)
class ResponseAxis:
    """The map ``asinh((y - centre) / scale)``, shifted and scaled to take a range to [0, 1].

    Attributes
    ----------
    centre, scale : float
    start, length : float
        The range, after the inverse hyperbolic sine.
    spread : float
        A robust standard deviation of the neighbourhood's responses.
    stretch : Profile
        How a step on the axis grows along y. It is level over some of the rows at the centre, so
        that a window there holds them.
    """

    centre: float
    scale: float
    start: float
    length: float
    spread: float
    stretch: Profile

    @classmethod
    def of(cls, near: Neighbourhood) -> "ResponseAxis":
        """Fit the map that makes the neighbourhood's responses most like a truncated normal.

        The range ends at the whole sample's end where that is close, for the estimator
        adapts to that boundary alone. Elsewhere it runs on past the neighbourhood's last
        value, so that a density which stops short is seen to stop.
        """
        y, everything = near.y, near.sample.sorted_y
        size = spread(y) or 1.0
        strays = min(_STRAYS, _STRAY_SHARE * len(y))
        probe = evenly(y, _ROWS, strays)
        ladders = [_SCALES, *[np.append(_SCALES, _SHARP)] * 2]
        places = np.repeat([0.5, 0, 1], list(map(len, ladders)))
        centres = np.quantile(probe, places)
        scales = np.concatenate(ladders) * size
        z = (probe - centres[:, None]) / scales[:, None]
        jacobian = np.log(scales) + np.log1p(z**2).mean(axis=1) / 2
        price = (_PRICE / len(y) + _PRICE_PER_ROW) * np.minimum(np.sqrt(size / scales), _MOST_BEND)
        loss = jacobian + price - _truncated_normal_fit(np.arcsinh(z))
        weights = nearness(loss, _TOLERANCE / np.sqrt(len(y)))
        # A centre matters as far as its axis is bent.
        centre = float(np.average(centres, weights=weights / scales))
        scale = float(np.exp(weights @ np.log(scales)))

        ends = [*y[:_AT_END], *y[-_AT_END:], everything[0], everything[-1]]
        *own, least, most = np.arcsinh((np.array(ends) - centre) / scale)
        low, high = np.reshape(own, (2, -1)).mean(axis=1)
        margin = _MARGIN * (high - low) + NUDGE
        start = max(low - margin, least - NUDGE)
        stop = min(high + margin, most + NUDGE)
        knee = max(scale * _SOFTENING, float(np.quantile(np.abs(probe - centre), _LEVEL_SHARE)))
        return cls(centre, scale, start, stop - start, size, Profile(knee, 1.0, centre))

    def position(self, y: Floats) -> Floats:
        """Map responses onto the axis."""
        return (np.arcsinh((y - self.centre) / self.scale) - self.start) / self.length

    def edges(self, n_bins: int) -> Floats:
        """Return the edges of bins that are equally wide on the axis."""
        position = np.linspace(0, 1, n_bins + 1)
        return self.centre + self.scale * np.sinh(self.start + self.length * position)
