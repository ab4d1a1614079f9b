"""The CDFs, densities, quantiles and moments of many rows at once: equation (29) of the method.

Each row's distribution is a mixture of a few that the rows share. If the fit is aligned, those are
of the residual e, and each row's own location and scale take its mixture back to y.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Bounds, Floats, Ints
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.data.response.rounding import as_stored
from lpcde_sm.prediction.distributions.piecewise import LEAST_MASS, Piecewise
from lpcde_sm.smoothing.windows import ON_VALUE

#: Three points integrate the square of a quadratic exactly.
_ROOTS, _SHARES = np.polynomial.legendre.leggauss(3)
#: Rows times nodes that are integrated at a time, so that they stay in the cache.
_AT_A_TIME = 1 << 14

UNBOUNDED = (-np.inf, np.inf)

#: Takes responses, with the density and the CDF at them, to what is to be integrated over y.
Integrand = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True)
class Restoring:
    """The way from the rows' residuals back to their responses.

    Attributes
    ----------
    transform : LocationScale
        With a location and a scale for each row.
    bounds : tuple of float
        Of the response. What would lie beyond one is cut off, and the rest is scaled up.
    caps : tuple of float
        The bounds that are top or bottom codes, on which all that lies beyond them lands.
    """

    transform: LocationScale
    bounds: Bounds
    caps: Bounds

    def of(self, rows: Ints | slice) -> "Restoring":
        """Return that of some of the rows."""
        return replace(self, transform=self.transform.of(rows))


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The distributions of m rows. Arguments and results have the rows on their last axis.

    Attributes
    ----------
    parts : Piecewise
        Of k distributions.
    weights : ndarray, shape (m, k)
    restoring : Restoring or None
        None if the parts are of the response itself.
    """

    parts: Piecewise
    weights: Floats
    restoring: Restoring | None

    @classmethod
    def one(cls, law: Piecewise, restoring: Restoring | None = None) -> "Mixtures":
        """Return a single row, whose distribution is `law`."""
        return cls(law, np.ones((1, 1)), restoring)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def transform(self) -> LocationScale:
        """The map from the parts' variable to the response."""
        return self.restoring.transform if self.restoring else LocationScale()

    @property
    def bounds(self) -> Bounds:
        """The response's bounds, beyond which the parts may reach."""
        return self.restoring.bounds if self.restoring else UNBOUNDED

    def of(self, rows: Ints | slice) -> "Mixtures":
        """Return some of the rows."""
        return Mixtures(self.parts, self.weights[rows], self.restoring and self.restoring.of(rows))

    def alone(self, row: int) -> "Mixtures":
        """Return one row, with its parts summed."""
        own = self.of(slice(row, row + 1))
        return Mixtures.one(self.parts.mixed(own.weights[0]), own.restoring)

    def _mix(self, table: Floats, node: Ints) -> Floats:
        """Return a table of the parts at each row's own `node`, summed with that row's weights."""
        return np.einsum("...mk,mk->...m", table.take(node, axis=0), self.weights)

    def _locate(self, y: Floats) -> tuple[Ints, Floats]:
        """Return the last node at or below `y` (or -1), and how far past it y's residual lies."""
        nodes = self.parts.nodes
        last = len(self.parts.nodes) - 1
        e = self.transform.to_e(y)
        node = np.searchsorted(nodes, e, "right") - 1
        # The way to e and back is not exact, and a response on a mass point must stay on it.
        node += (node < last) & (self.transform.to_y(nodes.take(node + 1, mode="clip")) <= y)
        node -= (node >= 0) & (self.transform.to_y(nodes.take(node, mode="clip")) > y)
        past = e.clip(nodes[0], nodes[-1]) - nodes.take(node, mode="clip")
        return node, past.clip(0)

    def _uncut_cdf(self, y: Floats, strictly: bool = False) -> Floats:
        """Return the CDF before the bounds cut it; `strictly`, without a jump at `y`."""
        near = ON_VALUE * self.parts.step
        found, past = self._locate(y + near)
        parts, node = self.parts, found.clip(0)
        density = self._mix(parts.density, node) + self._mix(parts.slope, node) * past / 2
        cdf = self._mix(parts.cdf, node) + density * past
        if strictly:
            cdf -= self._mix(parts.jump, node) * (
                y - near <= self.transform.to_y(parts.nodes[node])
            )
        return np.where(found < 0, 0.0, cdf)

    @cached_property
    def _kept(self) -> tuple[Floats, Floats]:
        """The probability that the lower bound cuts off, and that which the bounds leave."""
        below = np.zeros(len(self))
        upto = np.ones(len(self))
        if self.restoring is None:
            return below, upto
        (low, high), (low_cap, high_cap) = self.restoring.bounds, self.restoring.caps
        if low != low_cap:
            below = self._uncut_cdf(np.full(len(self), low))
        if high != high_cap:
            upto = self._uncut_cdf(np.full(len(self), high), strictly=True)
        # A distribution that lies wholly beyond a bound lands on it.
        some = upto > below
        return np.where(some, below, 0.0), np.where(some, upto - below, 1.0)

    @cached_property
    def _atoms(self) -> Floats:
        return self.parts.nodes[self.parts.jump.any(axis=1)]

    def cdf(self, y: Floats, strictly: bool = False) -> Floats:
        """Return the probability of a response at or below `y`, or `strictly` below it."""
        low = self.bounds[0]
        top = self.support()[1]
        below, kept = self._kept
        y = as_stored(y, np.array(self.bounds) if self.restoring else self._atoms)
        cdf = ((self._uncut_cdf(y, strictly) - below) / kept).clip(0, 1)
        if strictly:
            return np.select([y <= low, y > top + ON_VALUE * self.parts.step], [0.0, 1.0], cdf)
        return np.select([y < low, y >= top], [0.0, 1.0], cdf)

    def mass(self, y: Floats) -> Floats:
        """Return the probability of `y` itself."""
        mass = self.cdf(y) - self.cdf(y, strictly=True)
        return np.where(mass < LEAST_MASS, 0.0, mass)

    def pdf(self, y: Floats) -> Floats:
        """Return the density at `y`; for a discrete response, the probability per step."""
        if self.parts.step:
            return self.mass(y) / self.parts.step
        parts = self.parts
        low, high = self.support()
        inside = np.clip(y, low, high)
        # The last node belongs to the piece below it.
        node = self._locate(inside)[0].clip(0, max(len(parts.nodes) - 2, 0))
        past = self.transform.to_e(inside).clip(*parts.nodes[[0, -1]]) - parts.nodes[node]
        density = self._mix(parts.density, node) + self._mix(parts.slope, node) * past
        density = density.clip(0) / self._kept[1] / self.transform.slope(inside)
        return np.where((y < low) | (y > high), 0.0, density)

    def _first_reaching(self, levels: Floats) -> Ints:
        """Return the first node at which each row's CDF reaches its level, by bisection."""
        low = np.zeros(levels.shape, dtype=np.intp)
        high = low + len(self.parts.nodes) - 1
        for _ in range(len(self.parts.nodes).bit_length()):
            middle = (low + high) // 2
            reached = self._mix(self.parts.cdf, middle) >= levels
            low = np.where(reached, low, middle + 1)
            high = np.where(reached, middle, high)
        return high

    def ppf(self, q: Floats) -> Floats:
        """Return the quantiles at levels `q`; NaN outside [0, 1]."""
        parts, (below, kept) = self.parts, self._kept
        levels = below + kept * q.clip(0, 1)
        # A level that a jump just reaches belongs to it, whatever the rounding error.
        above = self._first_reaching(levels - LEAST_MASS)
        node = (above - 1).clip(0)
        # From that node, the CDF rises by density * t + slope * t^2 / 2.
        rise = (levels - self._mix(parts.cdf, node)).clip(0)
        density = self._mix(parts.density, node)
        slope = self._mix(parts.slope, node)
        speed = density + np.sqrt((density**2 + 2 * slope * rise).clip(0))
        t = np.divide(2 * rise, speed, out=np.full(rise.shape, np.inf), where=speed > 0)
        e = np.where(q == 1, parts.nodes[-1], np.minimum(parts.nodes[node] + t, parts.nodes[above]))
        return np.where((q >= 0) & (q <= 1), self.transform.to_y(e).clip(*self.bounds), np.nan)

    def support(self) -> Floats:
        """Return the lower ends and the upper ones; shape (2, m)."""
        ends = self.parts.nodes[[0, -1], None] + np.zeros(len(self))
        return self.transform.to_y(ends).clip(*self.bounds)

    def mass_points(self) -> tuple[Floats, Floats]:
        """Return the values at which the CDFs may jump, and by how much; each (values, m)."""
        (low, high), parts = self.bounds, self.parts
        jumps = np.flatnonzero(parts.jump.any(axis=1))
        values = self.transform.to_y(parts.nodes[jumps, None] + np.zeros(len(self)))
        masses = parts.jump[jumps] @ self.weights.T / self._kept[1]
        masses *= (values > low) & (values < high)
        ends = np.array(self.bounds)[np.isfinite(self.bounds), None] + np.zeros(len(self))
        return np.vstack([values, ends]), np.vstack([masses, self.mass(ends)])

    def integral(self, integrand: Integrand, low: Floats, high: Floats) -> Floats:
        """Integrate over y, between limits within each row's support, by Gauss's rule."""
        parts, (below, kept) = self.parts, self._kept
        low, high = (self.transform.to_e(end).clip(*parts.nodes[[0, -1]]) for end in (low, high))
        ends = parts.nodes[:, None].clip(low, high)
        half = np.diff(ends, axis=0) / 2
        e = ends[:-1] + half * (1 + _ROOTS[:, None, None])
        past = e - parts.nodes[:-1, None]
        cdf, density, slope = (
            table[:-1] @ self.weights.T for table in (parts.cdf, parts.density, parts.slope)
        )
        y = self.transform.to_y(e)
        stretch = self.transform.slope(y)
        pdf = (density + slope * past) / (kept * stretch)
        cdf = (cdf - below + past * (density + slope * past / 2)) / kept
        pdf *= half > 0
        return np.einsum("r,rnm,nm->m", _SHARES, integrand(y, pdf, cdf) * stretch, half)

    def in_chunks(self) -> list[slice]:
        """Split the rows into runs that are short enough to integrate."""
        size = max(_AT_A_TIME // len(self.parts.nodes), 1)
        return [slice(start, start + size) for start in range(0, len(self), size)]

    def by_chunks(self, method: Callable[["Mixtures"], Floats]) -> Floats:
        """Apply a method that integrates to each of those runs."""
        return np.concatenate([method(self.of(rows)) for rows in self.in_chunks()])

    def expectation(
        self, function: Callable[[Floats], Floats], low: float = -np.inf, high: float = np.inf
    ) -> Floats:
        """Return the mean of a function of y, taken as zero outside `low` to `high`."""
        values, masses = self.mass_points()
        masses = masses * ((values >= low) & (values <= high))
        ends = self.support()
        limits = np.clip(low, *ends), np.clip(max(low, high), *ends)

        def weighted(y: Floats, weights: Floats) -> Floats:
            # A function need have no value where there is no probability, as a log has none at 0.
            out = np.zeros(weights.shape)
            held = weights > 0
            out[held] = function(y[held]) * weights[held]
            return out

        on_masses = weighted(values, masses).sum(axis=0)
        return on_masses + self.integral(lambda y, pdf, _: weighted(y, pdf), *limits)

    def about(self, centre: Floats, power: int) -> Floats:
        """Return the mean of a power of the response's distance from each row's `centre`."""
        values, masses = self.mass_points()
        rest = self.integral(lambda y, pdf, _: (y - centre) ** power * pdf, *self.support())
        return rest + ((values - centre) ** power * masses).sum(axis=0)

    def moment(self, power: int) -> Floats:
        """Return the mean of a power of the response's distance from `centre`."""
        count = self.weights.shape[1]
        if self.restoring is None and len(self) > count:  # It is the mixture of the parts' own.
            return self.weights @ Mixtures(self.parts, np.eye(count), None).moment(power)
        return self.by_chunks(lambda rows: rows.about(rows.centre, power))

    @property
    def centre(self) -> Floats:
        """A response near each row's median, about which moments lose no digits."""
        median = self.parts.nodes[np.argmax(self.parts.cdf[:, 0] >= 0.5)]
        return self.transform.to_y(np.full(len(self), median)).clip(*self.bounds)

    def mean(self) -> Floats:
        """Return the means."""
        return self.centre + self.moment(1)

    def var(self) -> Floats:
        """Return the variances."""
        return (self.moment(2) - self.moment(1) ** 2).clip(0)
