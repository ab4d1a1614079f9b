"""Minimise a criterion over ladders of candidate bandwidths."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.bandwidth.axis import ResponseAxis
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood

T = TypeVar("T")

#: Candidates in y reach this many spreads, where a kernel is flat over the bulk, and span at least
#: this factor. Those in x start at this share of the neighbourhood.
_WIDEST, _LEAST_SPAN, _NARROWEST = 8, 8, 0.1
#: Zooming stops after this many rounds. Each goes to this share of the slack, to spare another.
_ZOOMS, _CLOSER = 5, 0.75

#: Takes candidates for x, shape (k, d), to losses for each of them and each candidate for y.
Criterion = Callable[[Floats], Floats]


def response_ladder(edges: Floats, axis: ResponseAxis, size: int) -> Floats:
    """Return candidates for y, from a few bins to the whole range."""
    widest = min(float(np.ptp(edges)), _WIDEST * axis.spread)
    return np.geomspace(min(2 * np.diff(edges).min(), widest / _LEAST_SPAN), widest, size)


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


def minimise(criterion: Criterion, y_ladder: Floats, x_ladders: Floats) -> tuple[float, Floats]:
    """Search all covariates together, then one at a time; y is searched at every step."""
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
    return refine(y_ladder, loss[np.argmin(loss.min(axis=1))]), best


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
