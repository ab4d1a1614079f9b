"""The quantiles and means of many nearby points' distributions, found all at once.

This is `proper.py` on binned rows, wherever binning makes no difference to speak of. Points whose
bandwidths in y round to the same share their nodes.
"""

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import compact
from lpcde_sm.distribution.binning import Binned
from lpcde_sm.distribution.proper import LEAST_MASS
from lpcde_sm.distribution.tubes import Smoothed, in_tubes
from lpcde_sm.smoothing.profile import Profile
from lpcde_sm.smoothing.smoother import Smoother

#: Points at a time.
_POINTS = 256
#: Bandwidths in y are rounded to this many steps per doubling, which moves a quantile by about a
#: hundredth of its standard error.
_STEPS = 16
#: Where they grow along y this fast, smoothing moves a quantile more, and steps are finer.
_LONG_TAIL, _FINER = 0.05, 2
#: Faster than this, the nodes are too coarse to see where the CDF needs correcting.
_TOO_LONG = 0.55
#: A value is left to `proper.py` if the two tubes give answers this many standard errors apart.
_DOUBT = 0.1


def rounded(profiles: Floats, unit: float) -> Floats:
    """Round profiles (points, 3), each by itself, to a few that are shared."""
    steps = np.where(profiles[:, 1] > _LONG_TAIL, _FINER * _STEPS, _STEPS)
    least = unit * 2 ** (np.round(steps * np.log2(profiles[:, 0] / unit)) / steps)
    growth = np.round(profiles[:, 1] * 4 * steps) / (4 * steps)
    step = least / np.maximum(growth, 1e-9) / steps
    return np.column_stack([least, growth, np.round(profiles[:, 2] / step) * step * (growth > 0)])


def around(levels: Floats, noise: Floats) -> Floats:
    """Return `levels`, then those a standard error below and above; shape (points, 3 * levels)."""
    error = np.sqrt(noise[:, None] * levels * (1 - levels))
    below = np.maximum(levels - error, levels / 2)
    above = np.minimum(levels + error, (1 + levels) / 2)
    return np.hstack([levels + 0 * error, below, above])


def with_errors(table: Floats) -> Floats:
    """Take the quantiles at `around`, then the mean, to values and errors; (points, 2, values).

    The mean's error is given as infinite, since a mean has no leaps to look out for.
    """
    (own, below, above), mean = np.split(table[:, :-1], 3, axis=1), table[:, -1:]
    errors = np.hstack([(above - below) / 2, np.full_like(mean, np.inf)])
    return np.stack([np.hstack([own, mean]), errors], axis=1)


def _read_off(binned: Binned, rest: Smoothed | None, levels: Floats) -> Floats:
    """Return the quantiles at `levels` (points, levels), then the mean, of jumps and the `rest`."""
    values, jumps, share = binned.values, binned.jumps, binned.mass.sum(axis=1, keepdims=True)
    passed = np.pad(np.cumsum(jumps, axis=1), [(0, 0), (1, 0)])
    after = passed[:, 1:] + (share * rest.cdf(values) if rest else 0)
    # The next jump that reaches each level, and whether the level is reached before it.
    k, points = (after[:, None] < levels[..., None]).sum(axis=2), np.arange(len(levels))[:, None]
    on_jump = np.append(values, values[-1:] if values.size else 0.0)[k]
    if rest is None:
        return np.column_stack([on_jump, jumps @ values])
    early = levels <= np.pad(after - jumps, [(0, 0), (0, 1)], constant_values=np.inf)[points, k]
    between = rest.ppf((levels - passed[points, k]) / np.maximum(share, LEAST_MASS))
    mean = jumps @ values + share[:, 0] * rest.mean()
    return np.column_stack([np.where(early, between, on_jump), mean])


def _summarise(binned: Binned, profile: Profile, levels: Floats, step: float) -> Floats:
    noise, nodes = binned.noise, binned.nodes
    rests = in_tubes(binned, nodes, profile, step) if nodes else [None]
    tables = np.array(
        [with_errors(_read_off(binned, rest, around(levels, noise))) for rest in rests]
    )
    table, places = tables.mean(axis=0), np.append(binned.values, nodes.y if nodes else [])
    squares = (places - table[:, 0, -1:]) ** 2
    variance = (np.hstack([binned.jumps, binned.mass]) * squares).sum(axis=1)
    errors = np.column_stack([tables[:, :, 1, :-1].min(axis=0), np.sqrt(noise * variance)])
    sure = binned.ok[:, None] & (np.ptp(tables[:, :, 0], axis=0) <= _DOUBT * errors)
    return np.where(sure[:, None], table, np.nan)


def summaries(cell: Cell, smoother: Smoother, x: Floats, h: Floats, levels: Floats) -> Floats:
    """Return the quantiles, then the mean, at points `x` with bandwidths `h` (points, 3 + d).

    Each point has a row of those and a row of their errors. They are NaN where `proper.py` must
    find them.
    """
    out, support = np.full((len(x), 2, len(levels) + 1), np.nan), cell.support
    # A response that is not smoothed needs no profile, so all its points can go together.
    wanted = (
        rounded(h[:, :3], support.width)
        if support.width and not support.discrete
        else np.tile(Profile(1.0), (len(x), 1))
    )
    profiles, which = np.unique(wanted, axis=0, return_inverse=True)
    scaled = x / np.median(h[:, 3:], axis=0)
    for k, profile in enumerate(Profile(*row) for row in profiles.tolist()):
        if profile.growth > _TOO_LONG:
            continue
        groups = list(compact(scaled, _POINTS, np.flatnonzero(which.ravel() == k)))
        while groups:
            rows = groups.pop()
            weighting = smoother.weighting(x[rows], h[rows, 3:])
            if binned := Binned.of(cell, weighting, smoother.q, profile):
                out[rows] = _summarise(binned, profile, levels, support.step)
            elif len(rows) > 1:  # So that a point's fate does not depend on its company.
                groups += np.array_split(rows, 2)
    return out
