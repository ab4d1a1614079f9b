"""From step 1's weighted rows to a proper distribution: equations (13) and (14) of the method.

The weighted CDF says where the mass is. It is smoothed for a density, but by no more than its own
noise allows, so no bandwidth in y can move a quantile far.

Smoothing also moves the mean and the variance, most of all in a long tail. Equation (34) undoes
that with the least change in entropy. If they were off by half a standard error, no quantile
moves by more than that.
"""

import numpy as np
from scipy.ndimage import correlate1d

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm._base.sorting import run_starts, subsample
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.response.support import Support
from lpcde_sm.prediction.distributions.nodes import Nodes, place_nodes
from lpcde_sm.prediction.distributions.piecewise import LEAST_MASS, Piecewise, peak_noise
from lpcde_sm.smoothing.covariate_step import NormalEquations
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: Newton's steps. The tilt is slight, so the third changes next to nothing.
_STEPS = 3
#: No step multiplies the density anywhere by more than e to this power.
_LONGEST_STEP = 3.0
#: Correcting the bias lets the kernel be this many bandwidths wide, for about the same variance.
_WIDTH = 1.4
#: The smooth CDF stays within this many standard errors of step 1's. Noise alone parts them by
#: about half of one, so a sound bandwidth is nearly always left as it is.
_MOST_ERRORS = 2.0
#: In a tail, where a row's weight is all the noise, its variance counts this many rows more.
_SPARE_ROWS = 4
#: It is held there at every node and at the rows, or at this many evenly spaced ones.
_ROWS = 1500
#: Where runs of pooled rows start, as shares of the rows.
_RUNS = (1 - np.cos(np.linspace(0, np.pi, _ROWS))) / 2
#: Where it bends, the density ramps over this share of the way to the nearer node, on each side.
_RAMP = 0.3


def _with_moments(nodes: Floats, density: Floats, y: Floats, mass: Floats, noise: float) -> Floats:
    """Tilt a density, which is linear between nodes, to the moments of `y` with this `mass`.

    `noise` is the sum of b^2, or one over the number of rows. It weighs a standard normal prior on
    the tilt, which keeps very few rows from narrowing the density to a spike.
    """
    # The density is a sum of triangles, one about each node. These are their areas, their means
    # and, with a triangle's own variance added, their mean squares.
    left = np.diff(nodes, prepend=nodes[0])
    right = np.diff(nodes, append=nodes[-1])
    area = (left + right) / 2
    centres = nodes + (right - left) / 3 - mass @ y
    squares = centres**2 + (left**2 + left * right + right**2) / 18
    unit = (density * area) @ squares
    variance = mass @ (y - mass @ y) ** 2
    gaps = np.array([centres / np.sqrt(unit), (squares - variance) / unit])

    tilt = np.zeros(2)
    tilted = density
    for _ in range(_STEPS):
        shares = tilted * area
        mean = gaps @ shares
        covariance = (gaps * shares) @ gaps.T - np.outer(mean, mean)
        step = np.linalg.solve(covariance + noise * np.eye(2), mean + noise * tilt)
        tilt -= step / max(np.abs(step @ gaps)[density > 0].max() / _LONGEST_STEP, 1)
        tilted = density * np.exp(np.where(density > 0, tilt @ gaps, 0))
        tilted /= tilted @ area
    return tilted


def monotone(cdf: Floats) -> Floats:
    """Return the mean of the least rising function above a CDF and the greatest one below it."""
    below = np.minimum.accumulate(cdf[..., ::-1], axis=-1)[..., ::-1]
    return ((np.maximum.accumulate(cdf, axis=-1) + below) / 2).clip(0, 1)


def _integral(nodes: Floats, density: Floats) -> Floats:
    return np.append(0, np.cumsum(np.diff(nodes) * (density[1:] + density[:-1]) / 2))


def _smooth(binned: Floats, nodes: Nodes) -> Floats:
    """Return equation (13): the density, up to a factor, of masses (..., nodes) on their axis."""
    index, reach = nodes.index, nodes.reach
    u = np.arange(-reach, reach + 1) * nodes.step / _WIDTH
    kernels = np.maximum(1 - u**2, 0) ** 2 * u ** np.arange(3)[:, None]
    # The kernel's moments over the support, by the trapezoid rule.
    sums = np.cumsum(kernels, axis=1) - kernels / 2
    m0, m1, m2 = (
        sums[:, reach + np.minimum(nodes.last - index, reach)]
        - sums[:, reach - np.minimum(index, reach)]
    )
    at_edge = np.flatnonzero((index < reach) | (index > nodes.last - reach))

    def smoothed(values: Floats) -> Floats:
        s0 = correlate1d(values, kernels[0], mode="constant")
        if at_edge.size:  # A local line's correction is taken in logs, so that it keeps its sign.
            level = s0[..., at_edge]
            s1 = correlate1d(values, kernels[1], mode="constant")[..., at_edge]
            slope = np.divide(s1, level, out=np.zeros_like(s1), where=level > 0)
            a, b, c = (m[at_edge] for m in (m0, m1, m2))
            s0[..., at_edge] *= np.exp((c - b * slope) * a / (a * c - b**2) - 1)
        return s0 / m0

    first = smoothed(binned)
    return first * smoothed(np.divide(binned, first, out=np.zeros_like(first), where=first > 0))


def _slack(cdf: Floats, noise: Floats | float) -> Floats:
    """Return equation (14)'s distance, within which the smooth CDF stays of step 1's."""
    return _MOST_ERRORS * np.sqrt(noise * (np.abs(cdf * (1 - cdf)) + _SPARE_ROWS * noise))


def _taut_string(u: Floats, low: Floats, high: Floats) -> tuple[list[int], list[float]]:
    """Return the corners and heights of the shortest path from (0, 0) to (1, 1) within limits."""
    pins = {0: 0.0, len(u) - 1: 1.0}
    while True:
        corners = sorted(pins)
        heights = [pins[k] for k in corners]
        path = np.interp(u, u[corners], heights)
        excess = np.maximum(low - path, path - high)
        excess[(u == u[corners, None]).any(axis=0)] = 0.0
        # The path touches the limit that a straight line would overstep most.
        worst = int(np.argmax(excess))
        if excess[worst] <= LEAST_MASS:
            return corners, heights
        pins[worst] = float(np.clip(path[worst], low[worst], high[worst]))


def _continuous(
    y: Floats, mass: Floats, noise: float, support: Support, profile: Profile
) -> tuple[Floats, Floats]:
    """Return the nodes and the density of sorted values whose `mass` sums to one."""
    nodes = place_nodes(y, support, profile, _WIDTH)
    cdf = np.append(0, np.cumsum(mass))
    places = np.union1d(nodes.y, subsample(y, _ROWS).clip(*support.edges))
    density = np.interp(places, nodes.y, _smooth(nodes.binned(mass), nodes) / profile.at(nodes.y))
    u = _integral(places, density)
    density, u = density / u[-1], u / u[-1]
    # A rounded value's rows may lie anywhere within half a step of it.
    half = support.step / 2
    ends = cdf[[np.searchsorted(y, places - half), np.searchsorted(y, places + half, "right")]]
    corners, heights = _taut_string(u, *(ends + _slack(ends, noise) * np.array([[-1], [1]])))
    if len(corners) == 2:
        return nodes.y, np.interp(nodes.y, places, density)
    # Between corners the density is scaled by the path's slope; a corner becomes a short ramp.
    sizes = np.diff(corners) + 1
    inner = np.array(corners[1:-1], dtype=int)
    rows = np.arange(sizes.sum()) - np.repeat(np.arange(len(sizes)), sizes)
    density = density[rows] * np.repeat(np.diff(heights) / np.diff(u[corners]), sizes)
    before, after = places[inner] - places[inner - 1], places[inner + 1] - places[inner]
    ramp = _RAMP * np.minimum(before, after)
    places = places[rows]
    second = np.cumsum(sizes)[:-1]
    places[second - 1] -= ramp
    places[second] += ramp
    # Away from the ramps, the rows' places lie on straight lines between the nodes.
    needed = np.isin(places, nodes.y)
    needed[(second[:, None] + np.arange(-2, 2)).ravel()] = True
    places = places[needed]
    density = density[needed]
    return places, density / _integral(places, density)[-1]


def _pooled(y: Floats, cdf: Floats) -> tuple[Floats, Floats]:
    """Pool untied rows into about `_ROWS` runs, which shorten to single rows in the tails."""
    starts = np.round(_RUNS * len(y)).astype(int)
    starts = starts[run_starts(starts)[:-1]]
    return np.add.reduceat(y, starts[:-1]) / np.diff(starts), cdf[starts[1:] - 1]


def _trim(nodes: Floats, density: Floats) -> tuple[Floats, Floats]:
    """Cut the ends that have no mass."""
    positive = np.flatnonzero(density)
    kept = slice(max(positive[0] - 1, 0), positive[-1] + 2)
    return nodes[kept], density[kept]


def _to_bounds(nodes: Floats, density: Floats, stated: Bounds | None) -> tuple[Floats, Floats]:
    """Extend a density with zeros, out to the bounds that the user stated."""
    low, high = stated or (nodes[0], nodes[-1])
    if -np.inf < low < nodes[0]:
        nodes = np.append([low, nodes[0]], nodes)
        density = np.append([0, 0], density)
    if nodes[-1] < high < np.inf:
        nodes = np.append(nodes, [nodes[-1], high])
        density = np.append(density, [0, 0])
    return nodes, density


def distribution(
    cell: Cell, y: Floats, b: Floats, noise: float, profile: Profile
) -> Piecewise | None:
    """Return the distribution of sorted responses `y` with weights `b`; None if they have none.

    `noise` is the sum of b^2.
    """
    support = cell.support
    tame = slice(np.searchsorted(y, support.low), np.searchsorted(y, support.high, "right"))
    y, cdf = y[tame], np.cumsum(b[tame])
    if not (y.size and cdf[-1] > 0):
        return None
    if cell.tied:
        last = run_starts(y)[1:] - 1
        y, cdf = y[last], cdf[last]
    elif len(y) > 2 * _ROWS:
        y, cdf = _pooled(y, cdf)
    mass = np.diff(monotone(cdf / cdf[-1])[:-1], prepend=0, append=1)
    jumps = support.jumps_at(y)
    held = mass > LEAST_MASS
    points = dict(zip(y[jumps & held].tolist(), mass[jumps & held].tolist(), strict=True))
    if support.discrete:
        # Neighbouring values' errors are independent, so a dip between two has twice the variance.
        first = np.array([min(points)])
        errors = np.sqrt([2 * noise])
        return Piecewise.of(first, np.zeros(1), errors, points, step=support.step)
    y = y[held & ~jumps]
    mass = mass[held & ~jumps]
    share = mass.sum()
    nodes = np.array([min(points, default=0.0)])
    density = np.zeros(1)
    if y.size:
        nodes, density = _trim(*_continuous(y, mass / share, noise / share, support, profile))
        density = _with_moments(nodes, density, y, mass / share, noise / share)
    nodes, density = _to_bounds(nodes, density * share, support.stated)
    errors = peak_noise(nodes, density, float(np.sqrt(noise / _WIDTH)), profile)
    return Piecewise.of(nodes, density, errors, points, support.heaps)


def distribution_at(
    cell: Cell, smoother: Smoother, at: Floats, hx: Floats, profile: Profile
) -> tuple[Piecewise | None, float]:
    """Return the distribution at a point, or None if its window is too thin; and the sum of b^2."""
    weighting = smoother.weighting(at[None], hx[None])
    part = weighting.regressors(cell, slice(None), smoother.q)
    equations = NormalEquations(weighting, (smoother.q,))
    equations.add(part)
    step = equations.solve()
    b = step.row_weights(part)[0]
    noise = float(part.each(b) @ b)
    held = np.flatnonzero(b)
    if not step.ok[0]:
        return None, noise
    return distribution(cell, cell.y[part.rows[held]], b[held], noise, profile), noise
