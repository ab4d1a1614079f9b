"""Minimise a criterion over ladders of candidate bandwidths."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.choosing import nearness, ramp
from lpcde_sm.bandwidth.base import Choice
from lpcde_sm.bandwidth.field import blend
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from lpcde_sm.smoothing.windows import Profile

#: Candidates in y reach this many spreads, where a kernel is flat over the bulk, and span at least
#: this factor. Those in x start at this share of the neighbourhood.
_WIDEST, _LEAST_SPAN, _NARROWEST = 8, 8, 0.1
#: A growing bandwidth comes in as its change over the points goes between these, in logs.
_BENT = (0.25, 0.75)
#: It counts as much as a constant one if its loss is less by this many tolerances.
_HANDICAP = 3
#: Losses are interpolated at so many steps between rungs. They are first cut off at so many
#: tolerances, lest a cubic overshoot after a steep fall.
_SUBSTEPS, _HOPELESS = 4, 30
#: The bins must resolve a candidate at this share of the points, or they would hide its variance.
_RESOLVED = 0.75
#: Zooming takes at most this many steps. One counts from the first share of the width, and in full
#: from the second.
_ZOOMS, _STEPS = 4, (0.2, 0.4)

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
        self.bent = float(ramp(np.ptp(np.log(axis.stretch.at(points))), *_BENT))
        self.shapes = [Profile(1.0), axis.stretch] if self.bent else [Profile(1.0)]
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

    def best(self, loss: Floats, tolerance: float) -> Profile:
        """Return the best candidate; one that grows must beat the constant by some tolerances."""
        loss = loss.reshape(self.ladders.shape)
        sizes = [best_of(*pair, tolerance) for pair in zip(self.ladders, loss, strict=True)]
        if len(sizes) == 1:
            return Profile(sizes[0])
        handicaps = np.array([0, _HANDICAP * tolerance])
        share = self.bent * nearness(loss.min(axis=1) + handicaps, tolerance)[1]
        # The squares of the two bandwidths are blended, which gives a profile again.
        least, growth, centre = self.shapes[1]
        constant, growing = np.sqrt([1 - share, share]) * sizes
        return Profile(float(np.hypot(constant, growing * least)), growing * growth, centre)


def covariate_ladders(near: Neighbourhood, size: int) -> Floats:
    """Return candidates for each covariate; shape (size, d)."""
    return np.geomspace(near.half_width * _NARROWEST, near.widest, size)


def _between_rungs(loss: Floats) -> Floats:
    """Interpolate losses by Catmull and Rom's cubics, which follow a parabola exactly."""
    t = np.arange(_SUBSTEPS)[:, None] / _SUBSTEPS
    slopes = np.gradient(loss)
    # Hermite's cubic, less the chord.
    chords = np.diff(loss)
    at_start, at_end = slopes[:-1] - chords, slopes[1:] - chords
    bend = t * (1 - t) * ((1 - t) * at_start - t * at_end)
    return np.append((loss[:-1] + t * np.diff(loss) + bend).T, loss[-1])


def best_of(ladder: Floats, loss: Floats, tolerance: float) -> float:
    """Return the geometric mean of the bandwidths, weighted by how near each is to the best."""
    usable = np.isfinite(loss)
    if usable.sum() < 2:
        return float(ladder[usable if usable.any() else [-1]][0])
    logs = np.log(ladder[usable])
    losses = _between_rungs(np.minimum(loss[usable], loss.min() + _HOPELESS * tolerance))
    logs = np.interp(np.arange(len(losses)) / _SUBSTEPS, np.arange(len(logs)), logs)
    return float(np.exp(nearness(losses, tolerance) @ logs))


def minimise(criterion: Criterion, x_ladders: Floats, slack: float) -> tuple[Floats, Floats]:
    """Search all covariates together, then one at a time; return the losses in y, and hx.

    Losses that differ by the share `slack` are about equally good.
    """
    size, d = x_ladders.shape
    loss = criterion(x_ladders if d else x_ladders[:1])
    if not np.isfinite(loss).any():
        raise np.linalg.LinAlgError("no candidate bandwidth has enough rows")
    tolerance = slack * abs(loss.min())
    best = np.array([best_of(ladder, loss.min(axis=1), tolerance) for ladder in x_ladders.T])
    for k in [*range(d)] * 2 if d > 1 else ():
        candidates = np.tile(best, (size, 1))
        candidates[:, k] = x_ladders[:, k]
        trial = criterion(candidates)
        if np.isfinite(trial).any():
            loss = trial
            best[k] = best_of(x_ladders[:, k], loss.min(axis=1), tolerance)
    weights = nearness(loss.min(axis=1), tolerance)
    return weights[weights > 0] @ loss[weights > 0], best


def _between(first: Choice, second: Choice, share: float, grid: Floats) -> Choice:
    """Return the bandwidths that lie this `share` of the way from the first to the second."""
    profiles = np.array([first.profile, second.profile])
    least, growth = blend(np.array([[1 - share, share]]), profiles[:, 0], profiles[:, 1:])
    profile = Profile(least[0], *growth[0])
    own = [choice.y / choice.profile.at(grid) for choice in (first, second)]
    hy = profile.at(grid) * own[0] * (own[1] / own[0]) ** share
    return Choice(hy, first.x * (second.x / first.x) ** share, None, profile)


def zoom(
    near: Neighbourhood, solve: Callable[[Neighbourhood], tuple[Choice, Floats]], slack: float
) -> Choice:
    """Solve, and solve again closer in while the neighbourhood is over `slack` bandwidths wide.

    An answer counts by how much closer it is, so that a step too small to take changes nothing.
    """
    answer, hx = solve(near)
    share = 1.0
    for _ in range(_ZOOMS):
        closer = near.sample.around(np.minimum(near.half_width, slack * hx))
        step = 1 - (closer.half_width / near.half_width).min(initial=1.0)
        share *= float(ramp(step, *_STEPS))
        if not share:
            break
        near = replace(closer, rough=near.rough)
        found, hx = solve(near)
        answer = _between(answer, found, share, near.sample.grid)
    return answer
