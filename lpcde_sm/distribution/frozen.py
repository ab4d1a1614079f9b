"""A proper distribution at one conditioning point."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Bounds, Floats
from lpcde_sm.data.decimals import as_stored
from lpcde_sm.data.stage import Frame
from lpcde_sm.data.support import Support
from lpcde_sm.smoothing.profile import Profile

#: A peak lower than this share of the highest is not reported as a mode.
_LEAST_HEIGHT = 0.05
#: A mass point with this probability is the mode: a tenth of the range seldom holds much more.
_MODAL_MASS = 0.1
#: A peak counts if it rises this many standard errors.
_CLEAR = 3.0
#: At an edge the standard error is larger by this share, which fades over this much of a bandwidth.
_AT_EDGE, _FADE = 1.5, 0.25
#: Halvings that place a region's level to within rounding error.
_BISECTIONS = 45
#: Three points integrate the square of a quadratic exactly.
_GAUSS = np.polynomial.legendre.leggauss(3)


class ConditionalDistribution:
    """The response's estimated distribution at one point, used like a frozen one of scipy's.

    The density is linear between finely spaced nodes, so the CDF is its exact integral and
    `ppf` the CDF's exact inverse. If the response has mass points, the CDF jumps at them and
    `pdf` is the density of the rest. For a discrete response, `pdf` is each value's probability
    per step, and quantiles and draws are values that occur.
    Get one from `CDEResults.get_distribution`.

    Attributes
    ----------
    mass_points : dict
        The probability of each mass point, large heap or discrete value.
    """

    #: What a distribution pickled by the first release lacks.
    _profile = Profile(1.0)
    _heaps: tuple[float, ...] = ()

    def __init__(
        self,
        nodes: Floats,
        density: Floats,
        mass_points: dict[float, float],
        noise: float,
        profile: Profile,
        support: Support | None,
    ) -> None:
        # Over the root of a bandwidth, `noise` is twice the standard error of the density's root.
        self.mass_points, self._noise, self._profile = mass_points, noise, profile
        self._heaps = support.heaps if support else ()
        atoms, stated = np.array(list(mass_points)), (support and support.stated) or ()
        ends = [end for end in (*atoms[:1], *atoms[-1:], *stated) if np.isfinite(end)]
        low, high = min([nodes[0], *ends]), max([nodes[-1], *ends])
        before, after = (
            [low, nodes[0]] * int(low < nodes[0]),
            [nodes[-1], high] * int(high > nodes[-1]),
        )
        nodes, density = (
            np.concatenate([before, nodes, after]),
            np.pad(density, (len(before), len(after))),
        )
        # A mass point is a piece of no width.
        atoms = np.repeat(atoms, 2)
        where = np.searchsorted(nodes, atoms, "right")
        density = np.insert(density, where, np.interp(atoms, nodes, density))
        self._nodes = nodes = np.insert(nodes, where, atoms)
        self._density, self._width = density, np.diff(nodes)
        self._mass = self._width * (density[1:] + density[:-1]) / 2
        self._mass[np.searchsorted(nodes, atoms[::2], "right") - 2] = list(mass_points.values())
        self._cumulative = np.append(0, np.cumsum(self._mass))
        self._cumulative /= self._cumulative[-1]
        self._slope = np.divide(
            np.diff(density), self._width, out=np.zeros_like(self._width), where=self._width > 0
        )

    def _moved(self, frame: Frame, bounds: Bounds, caps: Bounds) -> "ConditionalDistribution":
        """Return the distribution of y, if this is that of e, cut to `bounds` and rescaled.

        What lies beyond one of the `caps`, which are among the bounds, lands on it.
        """
        ends = frame.to_e(np.array(bounds)).clip(self._nodes[0], self._nodes[-1])
        e = np.unique([*self._nodes[(self._nodes > ends[0]) & (self._nodes < ends[1])], *ends])
        nodes = frame.to_y(e).clip(*bounds)
        density = np.interp(e, self._nodes, self._density) / frame.slope(nodes)
        points = {float(frame.to_y(atom)): mass for atom, mass in self.mass_points.items()}
        points = {value: mass for value, mass in points.items() if bounds[0] < value < bounds[1]}
        beyond = self.cdf(ends[0]), self.sf(ends[1]) + self._mass_at(ends[1])
        points |= {
            c: float(p) for c, p in zip(caps, beyond, strict=True) if np.isfinite(c) and p > 0
        }
        mass = np.diff(nodes) @ (density[1:] + density[:-1]) / 2
        if not mass > 0:  # All of it lies beyond a bound, and so on that bound.
            return ConditionalDistribution(
                nodes[:1], np.zeros(1), {float(nodes[0]): 1.0}, 0.0, Profile(1.0), None
            )
        h = self._profile.at(np.array(self.median())) * frame.scale
        profile = Profile(nodes[0] * h + 1e-300, h, 0.0) if frame.log else Profile(h)
        density *= (1 - sum(points.values())) / mass
        points = dict(sorted(points.items()))
        return ConditionalDistribution(nodes, density, points, self._noise, profile, None)

    def __repr__(self) -> str:
        low, high = self.support()
        return (
            f"<ConditionalDistribution: mean {self.mean():.4g}, std {self.std():.4g}, "
            f"on [{low:.4g}, {high:.4g}]>"
        )

    def _read(self, y: ArrayLike) -> Floats:
        """Return responses as numbers, and any that is typed as a mass point as that."""
        return as_stored(_validate.numbers(y, "y"), np.array(list(self.mass_points)))

    def _mass_at(self, y: float) -> float:
        return self.mass_points.get(float(self._read(y)), 0.0)

    def pdf(self, y: ArrayLike) -> Any:
        """Return the density at `y`."""
        return np.interp(_validate.numbers(y, "y"), self._nodes, self._density, 0, 0)

    def logpdf(self, y: ArrayLike) -> Any:
        """Return the log density at `y`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(y))

    def cdf(self, y: ArrayLike) -> Any:
        """Return the probability of a response at or below `y`."""
        values, nodes = self._read(y), self._nodes
        piece = (np.searchsorted(nodes, values, "right") - 1).clip(0, len(nodes) - 2)
        t = (values - nodes[piece]).clip(0, self._width[piece])
        inside = self._cumulative[piece] + t * (self._density[piece] + t * self._slope[piece] / 2)
        inside = np.minimum(inside, self._cumulative[piece + 1])
        return np.where(values >= nodes[-1], 1.0, inside)[()]

    def sf(self, y: ArrayLike) -> Any:
        """Return the probability of a response above `y`."""
        return 1 - self.cdf(y)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles at levels `q`; NaN outside [0, 1], as in scipy."""
        levels = _validate.numbers(q, "q")
        piece = (np.searchsorted(self._cumulative, levels) - 1).clip(0, len(self._mass) - 1)
        mass, start = (levels - self._cumulative[piece]).clip(0, 1), self._density[piece]
        speed = start + np.sqrt(np.maximum(start**2 + 2 * self._slope[piece] * mass, 0))
        t = np.divide(2 * mass, speed, out=np.zeros_like(mass), where=speed > 0)
        y = np.minimum(self._nodes[piece] + t, self._nodes[piece + 1])
        return np.where(
            (levels >= 0) & (levels <= 1), np.where(levels == 1, self._nodes[-1], y), np.nan
        )[()]

    def isf(self, q: ArrayLike) -> Any:
        """Return the values that are exceeded with probabilities `q`."""
        return self.ppf(1 - _validate.numbers(q, "q"))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw responses.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result; one number by default.
        random_state : int, Generator or RandomState, optional
            By default, fresh entropy. Global random state is never used.
        """
        return self.ppf(_validate.generator(random_state, "random_state").random(size))

    def support(self) -> tuple[float, float]:
        """Return the ends of the distribution: stated bounds, or else where its mass ends."""
        return float(self._nodes[0]), float(self._nodes[-1])

    def _moment(self, centre: float, power: int) -> float:
        """Integrate a power by Simpson's rule, which is exact up to the second."""
        y, f = self._nodes - centre, self._density
        ends, middle = y**power * f, ((y[1:] + y[:-1]) / 2) ** power * (f[1:] + f[:-1]) / 2
        atoms = sum(mass * (atom - centre) ** power for atom, mass in self.mass_points.items())
        return float(self._width @ (ends[1:] + 4 * middle + ends[:-1]) / 6 + atoms)

    def mean(self) -> float:
        """Return the mean."""
        centre = float(self._nodes[np.argmax(self._density)])
        return centre + self._moment(centre, 1)

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def var(self) -> float:
        """Return the variance, which smoothing makes a little larger than the truth's."""
        return self._moment(self.mean(), 2)

    def std(self) -> float:
        """Return the standard deviation."""
        return float(np.sqrt(self.var()))

    def interval(self, confidence: float) -> tuple[float, float]:
        """Return the equal-tailed interval that holds this share of the responses."""
        tail = (1 - _validate.level(confidence, "confidence")) / 2
        return float(self.ppf(tail)), float(self.ppf(1 - tail))

    def mode(self) -> float:
        """Return the density's highest peak among `modes`, or a mass point with 10% or more."""
        if max(self.mass_points.values(), default=0) >= _MODAL_MASS:
            return max(self.mass_points, key=self.mass_points.__getitem__)
        peaks = self._clear_peaks(_CLEAR)
        return float(peaks[np.argmax(self.pdf(peaks))])

    def modes(self, threshold: float = _CLEAR) -> Floats:
        """Return the density's peaks and any mass points but heaps, in increasing order.

        Parameters
        ----------
        threshold : float
            A lesser peak counts if it rises about this many standard errors above the dip
            that parts it from a higher one, and has a twentieth of the greatest height.
            Zero gives every local maximum.
        """
        peaks = self._clear_peaks(threshold)
        return np.unique([*peaks, *self.mass_points.keys() - set(self._heaps)])

    def _clear_peaks(self, threshold: float) -> Floats:
        nodes, h = self._nodes, self._profile.at(self._nodes)
        held = nodes[self._density > 0] if self._density.any() else nodes
        inside = np.minimum(nodes - held[0], held[-1] - nodes).clip(0)
        noise = self._noise / np.sqrt(h) * (1 + _AT_EDGE * np.exp(-inside / h / _FADE))
        return self._peaks(nodes, self._density, noise, threshold)

    @staticmethod
    def _peaks(places: Floats, heights: Floats, noise: Floats, threshold: float) -> Floats:
        from scipy.signal import find_peaks  # Slow to import, and seldom needed.

        if not _validate.numbers(threshold, "threshold") >= 0:
            raise ArgumentError(f"`threshold` must not be negative, but is {threshold!r}.")
        # The square root of a density estimate has nearly constant variance.
        root = np.sqrt(np.pad(heights, 1))
        least = np.sqrt(_LEAST_HEIGHT) * root.max() if threshold else 0
        peaks = find_peaks(root, height=least, prominence=threshold * np.pad(noise, 1) / 2)[0]
        if peaks.size or not heights.any():
            return places[peaks - 1] if peaks.size else places[:1]
        # None is clear, so take the one that is highest less its standard error.
        peaks = find_peaks(root)[0] - 1
        return places[peaks[[np.argmax(root[peaks + 1] - noise[peaks] / 2)]]]

    def _above(self, level: float) -> tuple[Floats, Floats, float]:
        """Return the part of each piece where the density exceeds `level`, and their mass."""
        left, right = self._density[:-1], self._density[1:]
        kept = np.flatnonzero((np.maximum(left, right) > level) & (self._width > 0))
        left, right, nodes = left[kept], right[kept], self._nodes
        slope = np.where(left == right, 1.0, self._slope[kept])
        start = nodes[kept] + np.maximum(level - left, 0) / slope
        stop = nodes[kept + 1] + np.maximum(level - right, 0) / slope
        mass = (stop - start) @ (np.maximum(left, level) + np.maximum(right, level)) / 2
        return start, stop, float(mass)

    def hdr(self, prob: float = 0.95) -> list[tuple[float, float]]:
        """Return the highest-density region: the shortest set with this probability.

        Parameters
        ----------
        prob : float
            Strictly between 0 and 1. Mass points are always included.

        Returns
        -------
        list of (low, high)
            Disjoint intervals, in increasing order.
        """
        wanted = _validate.level(prob, "prob") - sum(self.mass_points.values())
        pieces = [(atom, atom) for atom in self.mass_points]
        if wanted > 0:
            low, high = 0.0, float(self._density.max())
            for _ in range(_BISECTIONS):
                level = (low + high) / 2
                low, high = (level, high) if self._above(level)[2] >= wanted else (low, level)
            start, stop, _ = self._above(low)
            pieces += zip(start.tolist(), stop.tolist(), strict=True)
        merged: list[tuple[float, float]] = []
        for begin, end in sorted(pieces):
            if merged and begin <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
            else:
                merged.append((begin, end))
        return merged

    def _crps(self, y: float) -> float:
        """Return the integral of (F(t) - 1(y <= t))^2, by a rule that is exact on each piece."""
        ends = np.union1d(self._nodes, np.clip(y, *self.support()))
        roots, weights = _GAUSS
        places = (ends[1:] + ends[:-1]) / 2 + np.outer(roots, np.diff(ends) / 2)
        inside = weights @ (self.cdf(places) - (places >= y)) ** 2 @ np.diff(ends) / 2
        return float(inside + max(ends[0] - y, y - ends[-1], 0.0))

    def _likelihood(self, y: float) -> float:
        """Return the density at `y`, or the probability if `y` is a mass point."""
        return self._mass_at(y) or float(self.pdf(y))

    def _expected_likelihood(self) -> float:
        """Return the integral of the squared density, plus the squared point masses."""
        left, right = self._density[:-1], self._density[1:]
        squares = sum(mass**2 for mass in self.mass_points.values())
        return float(self._width @ (left**2 + left * right + right**2) / 3 + squares)
