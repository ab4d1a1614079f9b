"""Bandwidths for any point in x, blended from selections at a few anchors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.rank_polynomials import explained, rank_polynomials
from lpcde_sm._base.sorting import subsample
from lpcde_sm.data.cells import Cell

#: The quantiles that take a covariate to its ranks, and the rows enough to estimate them.
_LEVELS, _ROWS = np.linspace(0, 1, 41), 5000
#: Anchors' ranks along each covariate, by the number of covariates: fewer as there are more.
_RANKS = {1: (0.02, 0.15, 0.32, 0.5, 0.68, 0.85, 0.98)} | dict.fromkeys(
    (2, 3), (0.05, 0.3, 0.7, 0.95)
)
#: With more covariates, there is one anchor in the middle and two at these ranks of each. The same
#: holds for two or three in a cell of this many rows, where more anchors would take seconds.
_FEWEST_RANKS, _LARGE = (0.05, 0.95), 10_000
#: An anchor's other covariates are the medians of the rows within this much of its rank.
_SLAB = 0.05
#: Twice the variance, in ranks, of an anchor's Gaussian weight: it reaches to the next anchor.
_REACH = 0.02
#: A slower growth is a far anchor's trace, and changes nothing.
_LEAST_GROWTH = 1e-9
#: Where points are to share step 2, bandwidths in y are rounded to this many steps per doubling.
_STEPS = 8
#: A cell needs this many rows per covariate to show that it is plain, and must pass at this level.
_ROWS_TO_TELL, _LEVEL = 30, 0.01


def place_anchors(x: Floats) -> Floats:
    """Return anchors that run along each covariate through the middle of the points `x` (d, n)."""
    d, n = x.shape
    if d == 0:
        return np.zeros((1, 0))
    x = subsample(x, _ROWS)
    few = d not in _RANKS or (d > 1 and n >= _LARGE)
    anchors = [np.quantile(x, 0.5, axis=1, method="inverted_cdf")] if few else []
    for k, column in enumerate(x):
        for rank in _FEWEST_RANKS if few else _RANKS[d]:
            ranks = np.clip([rank - _SLAB, rank, rank + _SLAB], 0, 1)
            low, middle, high = np.quantile(column, ranks, method="inverted_cdf")
            slab = x[:, (column >= low) & (column <= high)]
            anchors.append(np.quantile(slab, 0.5, axis=1, method="inverted_cdf"))
            anchors[-1][k] = middle
    return np.unique(anchors, axis=0)


def one_will_do(cell: Cell) -> bool:
    """Whether y is a line in x plus noise that shows no dependence on x, as one anchor assumes."""
    y, x = (subsample(values, _ROWS) for values in (cell.y, cell.x))
    if cell.support.discrete or cell.support.atoms or not 0 < len(x) * _ROWS_TO_TELL <= len(y):
        return False
    centred = x - x.mean(axis=1, keepdims=True)
    e = y - np.linalg.lstsq(centred.T, y - y.mean(), rcond=None)[0] @ centred
    terms = np.concatenate([rank_polynomials(column, (1, 2, 3, 4)) for column in x])
    shares, rank = explained(rank_polynomials(e, (1, 2, 3)), terms)
    return bool(chdtrc(3 * rank, len(y) * shares.sum()) > _LEVEL)


def in_steps(hy: Floats, unit: float) -> Floats:
    """Round bandwidths to a ladder that passes through `unit`."""
    return unit * 2 ** (np.round(_STEPS * np.log2(hy / unit)) / _STEPS)


def blend(weight: Floats, bandwidths: Floats, growth: Floats) -> tuple[Floats, Floats]:
    """Average bandwidths (k, ...) in logs, and growth (k, 2), by weights (points, k) of sum 1."""
    rate, moment = weight @ growth[:, 0], weight @ growth.prod(axis=1)
    centre = np.divide(moment, rate, out=np.zeros_like(rate), where=rate > _LEAST_GROWTH)
    blended = np.exp(np.tensordot(weight, np.log(bandwidths), axes=1))
    return blended, np.column_stack([rate * (rate > _LEAST_GROWTH), centre])


@dataclass(frozen=True)
class BandwidthField:
    """A smooth map from x to bandwidths.

    Attributes
    ----------
    anchors : ndarray, shape (anchors, d)
    quantiles : ndarray, shape (d, levels)
        Of each covariate; distances are measured in ranks.
    bandwidths : ndarray, shape (anchors, ..., 1 + d)
        For y, which is a profile's least, then for x.
    growth : ndarray, shape (anchors, 2)
        The growth and the centre of each profile.
    """

    anchors: Floats
    quantiles: Floats
    bandwidths: Floats
    growth: Floats

    @classmethod
    def over(
        cls, x: Floats, anchors: Floats, bandwidths: Floats, growth: Floats
    ) -> "BandwidthField":
        """Return the field over the points `x`, of shape (d, n)."""
        quantiles = [np.quantile(column, _LEVELS) for column in subsample(x, _ROWS)]
        return cls(anchors, np.reshape(quantiles, (len(x), len(_LEVELS))), bandwidths, growth)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the points' bandwidths and growth, by weights that fall with distance in rank."""
        distance = np.zeros((len(points), len(self.anchors)))
        for quantiles, own, anchor in zip(self.quantiles, points.T, self.anchors.T, strict=True):
            values, which = np.unique(quantiles, return_inverse=True)
            ranks = np.bincount(which, _LEVELS) / np.bincount(which)
            rank = np.interp(own, values, ranks)
            anchor_rank = np.interp(anchor, values, ranks)
            distance += (rank[:, None] - anchor_rank) ** 2
        distance -= distance.min(axis=1, keepdims=True)
        weight = np.exp(-distance / _REACH / max(points.shape[1], 1))
        weight /= weight.sum(axis=1, keepdims=True)
        return blend(weight, self.bandwidths, self.growth)
