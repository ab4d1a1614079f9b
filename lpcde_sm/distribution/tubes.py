"""Many points' smooth CDFs, each pulled into its tube: equation (14) of the method, on nodes."""

from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.distribution.binning import Binned
from lpcde_sm.distribution.nodes import Nodes
from lpcde_sm.distribution.proper import LEAST_MASS, slack, smooth
from lpcde_sm.smoothing.profile import Profile

#: A path may overstep its tube by this share of the slack.
_CLOSE = 0.01
#: Between nodes, a CDF strays from a line by about this many standard errors of the mass there.
_HIDDEN = 1.0
#: Keeps an empty piece from dividing by zero.
_TINY = 1e-300


def _taut_strings(u: Floats, low: Floats, high: Floats, spare: Floats) -> Floats:
    """Return each row's shortest path from (0, 0) to (1, 1) within limits, give or take `spare`."""
    path, pinned, index = u.copy(), np.zeros(u.shape, dtype=bool), np.arange(u.shape[1])
    pinned[:, [0, -1]] = True
    free, rows = (u > 0) & (u < 1), np.arange(len(u))
    while True:
        excess = np.maximum(low[rows] - path[rows], path[rows] - high[rows])
        excess *= free[rows] & (excess > spare[rows])
        left_over = excess.max(axis=1) > 0
        rows, worst = rows[left_over], excess[left_over].argmax(axis=1)
        if not rows.size:
            return path
        # The path touches the limit that a straight line would overstep most.
        path[rows, worst] = path[rows, worst].clip(low[rows, worst], high[rows, worst])
        pinned[rows, worst] = True
        own, at = u[rows], u[rows, worst, None]
        free[rows] &= own != at
        left = np.where(pinned[rows] & (index < worst[:, None]), index, 0).max(axis=1)
        right = (pinned[rows] & (index > worst[:, None])).argmax(axis=1)
        height = path[rows, worst, None]
        before, after = (
            (path[rows, end, None] - height) / (u[rows, end, None] - at) for end in (left, right)
        )
        line = height + (own - at) * np.where(own < at, before, after)
        path[rows] = np.where((index > left[:, None]) & (index < right[:, None]), line, path[rows])


@dataclass(frozen=True)
class Smoothed:
    """Densities (points, nodes), linear between nodes `y`, with their CDFs `u`.

    Each piece is scaled so that the CDF follows `path` instead.
    """

    y: Floats
    density: Floats
    u: Floats
    path: Floats

    def cdf(self, y: Floats) -> Floats:
        """Return the CDFs at shared values; shape (points, values)."""
        piece = (np.searchsorted(self.y, y) - 1).clip(0, len(self.y) - 2)
        t = ((y - self.y[piece]) / np.diff(self.y)[piece]).clip(0, 1)
        left, right = self.density[:, piece], self.density[:, piece + 1]
        share = t * (2 * left + (right - left) * t) / np.maximum(left + right, _TINY)
        return self.path[:, piece] + np.diff(self.path)[:, piece] * share

    def ppf(self, levels: Floats) -> Floats:
        """Return the quantiles at each point's own levels (points, levels)."""
        points = np.arange(len(levels))[:, None]
        piece = (self.path[:, None, 1:-1] < levels[..., None]).sum(axis=2)
        rise = np.maximum(np.diff(self.path)[points, piece], _TINY)
        mass = (
            np.diff(self.u)[points, piece]
            * (levels - self.path[points, piece]).clip(0, rise)
            / rise
        )
        start = self.density[points, piece]
        slope = (self.density[points, piece + 1] - start) / np.diff(self.y)[piece]
        speed = start + np.sqrt(np.maximum(start**2 + 2 * slope * mass, 0))
        return self.y[piece] + 2 * mass / np.maximum(speed, _TINY)

    def mean(self) -> Floats:
        """Return the means."""
        centre = self.y[len(self.y) // 2]
        y, left, right = self.y - centre, self.density[:, :-1], self.density[:, 1:]
        places = y[:-1] + np.diff(y) * (left + 2 * right) / np.maximum(3 * (left + right), _TINY)
        return centre + (np.diff(self.path) * places).sum(axis=1)


def in_tubes(binned: Binned, nodes: Nodes, profile: Profile, step: float) -> list[Smoothed]:
    """Smooth the masses on the nodes, and pull them into a narrow and a wide tube.

    `proper.py` sees every row, and rounding to `step` too; its tube lies between these two.
    """
    share = np.maximum(binned.mass.sum(axis=1, keepdims=True), LEAST_MASS)
    mass, lean, noise = binned.mass / share, binned.lean / share, binned.noise[:, None] / share
    density = smooth(mass, nodes) / profile.at(nodes.y)
    u = np.zeros_like(density)
    np.cumsum(np.diff(nodes.y) * (density[:, 1:] + density[:, :-1]) / 2, axis=1, out=u[:, 1:])
    total, raw = np.maximum(u[:, -1:], _TINY), np.cumsum(mass, axis=1) - mass / 2 + lean
    raw[:, 0], raw[:, -1] = 0.0, 1.0
    plain, room = Smoothed(nodes.y, density / total, u / total, u / total), slack(raw, noise)
    hidden = np.minimum(_HIDDEN * np.sqrt(mass.clip(0) * noise), room)
    if (np.abs(plain.u - raw) <= room - hidden).all():
        return [plain]
    below = (np.searchsorted(nodes.y, nodes.y - step, "right") - 1).clip(0)
    above = np.searchsorted(nodes.y, nodes.y + step).clip(max=len(nodes.y) - 1)
    tubes = (
        (raw - room + hidden, raw + room - hidden),
        ((raw - room)[:, below], (raw + room)[:, above]),
    )
    return [
        replace(plain, path=_taut_strings(plain.u, low, high, _CLOSE * room)) for low, high in tubes
    ]
