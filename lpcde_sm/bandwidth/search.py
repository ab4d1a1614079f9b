"""Minimise a criterion over ladders of candidate bandwidths."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.axis import ResponseAxis
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood
from lpcde_sm.smoothing.profile import Profile

T = TypeVar("T")

#: Candidates in y reach this many spreads, where a kernel is flat over the bulk, and span at least
#: this factor. Those in x start at this share of the neighbourhood.
_WIDEST, _LEAST_SPAN, _NARROWEST = 8, 8, 0.1
#: A growing bandwidth is tried if it changes over the points by more than this, in logs.
_BENT = 0.5
#: The bins must resolve a candidate at this share of the points, or they would hide its variance.
_RESOLVED = 0.75
#: Zooming stops after this many rounds. Each goes to this share of the slack, to spare another.
_ZOOMS, _CLOSER = 5, 0.75

#: Takes candidates for x, shape (k, d), to losses for each of them and each candidate for y.
Criterion = Callable[[Floats], Floats]


class ResponseLadders:
    """Candidates for y: a ladder of constant bandwidths, and one that grows as the axis bends.

    Parameters
    ----------
    edges : ndarray
        Those of the bins. A candidate is at least two bins wide at most of the points.
    axis : ResponseAxis
    points : ndarray
        Where the bandwidths are judged.
    size : int
        The rungs of each ladder.
    """

    def __init__(self, edges: Floats, axis: ResponseAxis, points: Floats, size: int) -> None:
        bent = np.ptp(np.log(axis.stretch.at(points))) > _BENT
        self.shapes = [Profile(1.0), axis.stretch] if bent else [Profile(1.0)]
        ladders = []
        bin_widths = np.interp(points, edges[1:], np.diff(edges))
        for shape in self.shapes:
            widest = min(float(np.ptp(edges)), _WIDEST * axis.spread) / np.median(shape.at(points))
            narrowest = 2 * np.quantile(bin_widths / shape.at(points), _RESOLVED)
            ladders.append(np.geomspace(min(narrowest, widest / _LEAST_SPAN), widest, size))
        self.ladders = np.array(ladders)

    def at(self, points: Floats) -> Floats:
        """Return every candidate's bandwidths; shape (candidates, points)."""
        shapes = np.array([shape.at(points) for shape in self.shapes])
        return (self.ladders[..., None] * shapes[:, None]).reshape(-1, len(points))

    def best(self, loss: Floats, handicap: float) -> Profile:
        """Return the best candidate; one that grows must beat the constant by `handicap`."""
        loss = loss.reshape(self.ladders.shape)
        k = int(np.argmin(loss.min(axis=1) + handicap * (np.arange(len(loss)) > 0)))
        h = refine(self.ladders[k], loss[k])
        shape = self.shapes[k]
        return Profile(h * shape.least, h * shape.growth, shape.centre)


def covariate_ladders(near: Neighbourhood, size: int) -> Floats:
    """Return candidates for each covariate; shape (size, d)."""
    return np.geomspace(near.half_width * _NARROWEST, near.widest, size)


def refine(ladder: Floats, loss: Floats) -> float:
    """Return the best rung, moved to the vertex of a parabola through its neighbours."""
    # Of equally good rungs, as where a covariate is constant, take the widest.
    best = int(np.flatnonzero(loss <= loss.min() + 1e-9 * abs(loss.min()))[-1])
    if 0 < best < len(ladder) - 1 and np.isfinite(loss[best - 1 : best + 2]).all():
        below, middle, above = loss[best - 1 : best + 2]
        shift = (below - above) / (2 * (below - 2 * middle + above))
        return float(ladder[best] * (ladder[1] / ladder[0]) ** np.clip(shift, -0.5, 0.5))
    return float(ladder[best])


def minimise(criterion: Criterion, x_ladders: Floats) -> tuple[Floats, Floats]:
    """Search all covariates together, then one at a time; return the losses in y, and hx."""
    size, d = x_ladders.shape
    loss = criterion(x_ladders if d else x_ladders[:1])
    if not np.isfinite(loss).any():
        raise np.linalg.LinAlgError("no candidate bandwidth has enough rows")
    best = x_ladders[np.argmin(loss.min(axis=1))].copy()
    for k in [*range(d)] * min(d, 2):
        if d > 1:
            candidates = np.tile(best, (size, 1))
            candidates[:, k] = x_ladders[:, k]
            trial = criterion(candidates)
            if not np.isfinite(trial).any():
                continue
            loss = trial
        best[k] = refine(x_ladders[:, k], loss.min(axis=1))
    return loss[np.argmin(loss.min(axis=1))], best


def zoom(
    near: Neighbourhood, solve: Callable[[Neighbourhood], tuple[T, Floats]], slack: float
) -> T:
    """Solve, and solve again closer in while the neighbourhood is `slack` bandwidths wide."""
    for _ in range(_ZOOMS):
        answer, hx = solve(near)
        closer = near.narrowed(np.where(near.half_width > slack * hx, _CLOSER * slack * hx, np.inf))
        if closer is None:
            break
        near = closer
    return answer
