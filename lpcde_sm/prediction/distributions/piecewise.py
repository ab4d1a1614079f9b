"""Distributions whose densities are linear between nodes, and whose CDFs may jump at them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.smoothing.windows import Profile

#: A smaller probability is rounding error.
LEAST_MASS = 1e-12
#: At an edge a standard error is larger by this share, which fades over this much of a bandwidth.
_AT_EDGE, _FADE = 1.5, 0.25


def peak_noise(nodes: Floats, density: Floats, scale: float, profile: Profile) -> Floats:
    """Return twice the standard error of a density's root, which is `scale` at a bandwidth of 1."""
    h = profile.at(nodes)
    held = nodes[density > 0] if density.any() else nodes
    inside = np.minimum(nodes - held[0], held[-1] - nodes).clip(0)
    return scale / np.sqrt(h) * (1 + _AT_EDGE * np.exp(-inside / h / _FADE))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """One or more distributions on the same nodes. Each table has shape (nodes, distributions).

    Attributes
    ----------
    nodes : ndarray
        Strictly rising.
    jump : ndarray
        The probability on each node.
    cdf : ndarray
        At each node, its jump included.
    density, slope : ndarray
        The density just above each node, and its slope from there to the next.
    noise : ndarray
        Twice the standard error of the density's square root, by which peaks are judged.
    heaps : tuple of float
        The jumps that are only heaps, and so are no modes.
    step : float
        Between the values of a discrete response; 0 for any other.
    """

    nodes: Floats
    jump: Floats
    cdf: Floats
    density: Floats
    slope: Floats
    noise: Floats
    heaps: tuple[float, ...]
    step: float

    @classmethod
    def of(
        cls,
        places: Floats,
        heights: Floats,
        noise: Floats,
        mass_points: dict[float, float],
        heaps: tuple[float, ...] = (),
        step: float = 0.0,
    ) -> "Piecewise":
        """Return the distribution of mass points and of a density with `heights` at `places`.

        A place that comes twice is a step in the density. `noise` is at the places too.
        """
        nodes = np.union1d(places, list(mass_points))
        jump, density, slope = np.zeros((3, len(nodes)))
        jump[np.searchsorted(nodes, list(mass_points))] = list(mass_points.values())

        within = (nodes >= places[0]) & (nodes < places[-1])
        piece = np.searchsorted(places, nodes[within], "right") - 1
        slope[within] = np.diff(heights)[piece] / np.diff(places)[piece]
        density[within] = heights[piece] + slope[within] * (nodes[within] - places[piece])

        width = np.diff(nodes)
        between = width * (density[:-1] + slope[:-1] * width / 2)
        cdf = np.cumsum(jump + np.append(0, between))
        tables = (table[:, None] / cdf[-1] for table in (jump, cdf, density, slope))
        jump, cdf, density, slope = tables
        noise = np.interp(nodes, places, noise)[:, None]
        return cls(nodes, jump, cdf, density, slope, noise, heaps, step)

    @classmethod
    def merged(cls, parts: Sequence["Piecewise"]) -> "Piecewise":
        """Return single distributions side by side, unchanged, on the nodes of them all."""
        if len(parts) == 1:
            return parts[0]
        own_nodes = np.concatenate([part.nodes for part in parts])
        nodes, places = np.unique(own_nodes, return_inverse=True)
        owners = np.repeat(np.arange(len(parts)), [len(part.nodes) for part in parts])
        # The parts' tables are stacked under a row of zeros, which holds below a part's first node.
        tables = [[p.jump, p.cdf, p.density, p.slope, p.noise] for p in parts]
        stacked = np.concatenate([np.zeros((5, 1, 1)), *tables], axis=1)[..., 0]
        own = np.zeros((len(nodes), len(parts)), dtype=np.intp)
        own[places, owners] = 1 + np.arange(len(own_nodes))
        last = np.maximum.accumulate(own, axis=0)
        cdf, density, slope, noise = stacked[1:].take(last, axis=1)
        past = nodes[:, None] - np.append(0.0, own_nodes).take(last)
        rise = slope * past
        cdf += past * (density + rise / 2)
        density += rise
        jump = stacked[0].take(own)
        return cls(nodes, jump, cdf, density, slope, noise, parts[0].heaps, parts[0].step)

    def mixed(self, weights: Floats) -> "Piecewise":
        """Return the one distribution that is the mixture of these with `weights`."""
        tables = (self.jump, self.cdf, self.density, self.slope, self.noise)
        jump, cdf, density, slope, noise = (table @ weights[:, None] for table in tables)
        return Piecewise(self.nodes, jump, cdf, density, slope, noise, self.heaps, self.step)
