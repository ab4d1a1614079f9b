"""Simulation designs: how to draw each, and its true conditional distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

Draw = Callable[[np.random.Generator, int], np.ndarray]


@dataclass(frozen=True)
class Design:
    """Covariates, the law of y given them, a conditioning point and a grid's range."""

    covariates: Draw
    law: Callable[..., Any]
    at: tuple[float, ...]
    span: tuple[float, float]

    @property
    def grid(self) -> np.ndarray:
        """The 19 points that the design is judged on."""
        return np.linspace(*self.span, 19)

    def draw(self, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return y and x, the latter with one column per covariate."""
        rng = np.random.default_rng([n, seed])
        x = self.covariates(rng, n).reshape(n, -1)
        return self.law(*x.T).rvs(size=n, random_state=rng), x

    def truth(self, mu: int = 1) -> np.ndarray:
        """Return the CDF, the density or its slope on the grid."""
        law, grid = self.law(*self.at), self.grid
        if mu < 2:
            return law.pdf(grid) if mu else law.cdf(grid)
        step = 1e-6 * np.ptp(grid)
        low, high = np.maximum(grid - step, grid[0]), np.minimum(grid + step, grid[-1])
        return (law.pdf(high) - law.pdf(low)) / (high - low)


@dataclass(frozen=True)
class Mixture:
    """A mixture of two frozen distributions; `share` belongs to the first."""

    share: Any
    first: Any
    second: Any

    def pdf(self, y: np.ndarray) -> np.ndarray:
        """Return the density."""
        return self.share * self.first.pdf(y) + (1 - self.share) * self.second.pdf(y)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the CDF."""
        return self.share * self.first.cdf(y) + (1 - self.share) * self.second.cdf(y)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        """Draw values."""
        first, second = (law.rvs(size, random_state) for law in (self.first, self.second))
        return np.where(random_state.random(size) < self.share, first, second)


def _truncated(mean: Any, sd: float) -> Any:
    return stats.truncnorm((-1.5 - mean) / sd, (1.5 - mean) / sd, mean, sd)


def _uniform(low: float, high: float, d: int = 1) -> Draw:
    return lambda rng, n: rng.uniform(low, high, (n, d))


def _normal(*sd: float) -> Draw:
    return lambda rng, n: rng.normal(0, sd or 1, (n, len(sd) or 1))


def _truncated_x(rng: np.random.Generator, n: int) -> np.ndarray:
    return _truncated(0, 1).rvs(n, rng)


def _correlated(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n)


norm = stats.norm

#: The eight designs that the targets are set on.
MAIN = {
    "normal": Design(_normal(), norm, (0,), (-2, 2)),
    "truncated": Design(_truncated_x, lambda x: _truncated(x / 2, 0.75**0.5), (0,), (-1.5, 1.5)),
    "corner": Design(_truncated_x, lambda x: _truncated(x / 2, 0.75**0.5), (1.5,), (-1, 1.5)),
    "exponential": Design(_uniform(0, 1), lambda x: stats.expon(0, 1 / (1 + x)), (0.5,), (0, 2)),
    "sine": Design(
        _uniform(0, 1), lambda x: norm(np.sin(2 * np.pi * x), 0.3 + 0.3 * x), (0.25,), (0.25, 1.75)
    ),
    "bimodal": Design(
        _uniform(-1, 1),
        lambda x: Mixture(0.5, norm(1.25 + x / 2, 0.5), norm(-1.25 - x / 2, 0.5)),
        (0,),
        (-2.2, 2.2),
    ),
    "wage": Design(
        _uniform(8, 18), lambda x: stats.lognorm(0.5, 0, np.exp(9 + x / 10)), (12,), (1e4, 7e4)
    ),
    "two": Design(_normal(1, 10), lambda a, b: norm(a + b / 20), (0.5, 0), (-1.5, 2.5)),
}

#: Designs that were also looked at while the selector was developed.
FURTHER = {
    "heavy tails": Design(_normal(), lambda x: stats.t(3, x), (0,), (-3, 3)),
    "skewed": Design(_uniform(0, 1), lambda x: stats.gamma(2, 0, 1 + x), (0.5,), (0.3, 7)),
    "curved mean": Design(_uniform(-2, 2), lambda x: norm(x**2, 0.7), (0.5,), (-1.1, 1.6)),
    "edge of x": Design(_uniform(0, 1), lambda x: norm(2 * x), (0,), (-1.8, 1.8)),
    "independent": Design(_normal(), lambda x: norm(0 * x), (0.5,), (-2, 2)),
    "funnel": Design(_normal(), lambda x: norm(0, np.exp(x / 2)), (0,), (-2, 2)),
    "bounded": Design(_uniform(0, 1), lambda x: stats.beta(2 + 2 * x, 3), (0.5,), (0.1, 0.9)),
    "tight": Design(_normal(), lambda x: stats.logistic(3 * x, 0.25), (0.3,), (0, 1.8)),
    "wiggly": Design(
        _uniform(0, 1), lambda x: norm(np.sin(6 * np.pi * x), 0.7), (0.4,), (-0.4, 2.3)
    ),
    "cusp": Design(_uniform(-1, 1), lambda x: stats.laplace(x / 2), (0,), (-2.5, 2.5)),
    "skewed x": Design(
        lambda rng, n: rng.lognormal(0, 0.8, n),
        lambda x: stats.lognorm(0.7, 0, np.sqrt(x)),
        (1.5,),
        (0.3, 3.5),
    ),
    "power law": Design(_uniform(0, 1), lambda x: stats.lomax(3, 0, 1 + x), (0.5,), (0, 2.5)),
    "long tail": Design(_normal(), lambda x: stats.lognorm(1, 0, np.exp(x / 2)), (0,), (0.15, 4)),
    "correlated": Design(_correlated, lambda a, b: stats.gumbel_r(a - b / 2), (0, 0), (-1.3, 3)),
    "irrelevant": Design(_normal(1, 1, 1), lambda a, b, c: norm(a), (0, 0, 0), (-2, 2)),
}

#: Designs that were first run after the selector was settled.
UNSEEN = {
    "three modes": Design(
        _uniform(-1, 1),
        lambda x: Mixture(0.3, norm(x - 2.5, 0.4), Mixture(0.5, norm(0, 0.5), norm(2.5 + x, 0.7))),
        (0,),
        (-3, 3.5),
    ),
    "switching": Design(
        _normal(), lambda x: Mixture(norm.cdf(x), norm(1.5, 0.5), norm(-0.5)), (0.3,), (-2, 2.3)
    ),
    "Cauchy": Design(_uniform(-1, 1), lambda x: stats.cauchy(x), (0,), (-3, 3)),
    "half normal": Design(_uniform(0, 2), lambda x: stats.halfnorm(0, 1 + x), (2,), (0, 5)),
    "flat": Design(_normal(), lambda x: stats.uniform(0 * x), (1,), (0, 1)),
    "left skew": Design(
        lambda rng, n: rng.standard_t(3, n), lambda x: stats.gumbel_l(np.tanh(x)), (1,), (-2.2, 2)
    ),
    "kink": Design(_uniform(-1, 1), lambda x: stats.t(5, 2 * np.abs(x), 0.6), (0,), (-1.2, 1.2)),
    "product": Design(
        _uniform(-1, 1, 2), lambda a, b: norm(2 * a * b, 0.6), (0.4, 0.4), (-0.8, 1.4)
    ),
}


@dataclass(frozen=True)
class Discrete:
    """A frozen discrete distribution, whose density is its probability."""

    counts: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "counts"), "pmf" if name == "pdf" else name)


@dataclass(frozen=True)
class Recorded:
    """A frozen distribution whose draws are recorded by a rule; the truth is its own."""

    truth: Any
    record: Callable[[np.ndarray, np.random.Generator], np.ndarray]

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "truth"), name)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        """Draw values, and record them."""
        return self.record(self.truth.rvs(size, random_state), random_state)


def _point(value: float) -> Any:
    """Return a mass point, which has no density."""
    return Recorded(norm(value - 1e-9, 1e-12), lambda y, rng: np.full(len(y), value))


def _skewed(x: np.ndarray) -> Any:
    """Return a skew-normal of mean 0 and variance 1, whose shape is 5x."""
    delta = 5 * x / np.hypot(1, 5 * x)
    scale = (1 - 2 * delta**2 / np.pi) ** -0.5
    return stats.skewnorm(5 * x, -scale * delta * (2 / np.pi) ** 0.5, scale)


def _lognormal(log_mean: Any, log_sd: float) -> Any:
    return stats.lognorm(log_sd, 0, np.exp(log_mean))


def _unit(law: Callable[..., Any], span: tuple[float, float], at: float = 0.5) -> Design:
    return Design(_uniform(0, 1), law, (at,), span)


def _parting(x: np.ndarray) -> Any:
    """Return two modes that part as x grows, at a mean of 0 and a variance of 1."""
    gap = 0.9 / (1 + np.exp(-5 * x))
    return Mixture(0.5, norm(gap, np.sqrt(1 - gap**2)), norm(-gap, np.sqrt(1 - gap**2)))


def _thinning(x: np.ndarray) -> Any:
    """Return long tails that give way to short ones, at a mean of 0 and a variance of 1."""
    short = stats.beta(2, 2, -(5**0.5), 2 * 5**0.5)
    return Mixture(1 / (1 + np.exp(-4 * x)), short, stats.t(4, 0, 0.5**0.5))


#: Designs where only the shape moves with x.
SHAPES = {
    "parting modes": Design(_normal(), _parting, (0.8,), (-1.5, 1.5)),
    "parting, midway": Design(_normal(), _parting, (0,), (-1.5, 1.5)),
    "growing skew": Design(_normal(), _skewed, (0.5,), (-1.6, 2.2)),
    "thinning tails": Design(_normal(), _thinning, (0.6,), (-1.7, 1.7)),
}

#: Responses as people have them: raw, counted, censored, coded and heaped.
RAW = {
    "very long tail": _unit(lambda x: _lognormal(0 * x, 2), (0.1, 5)),
    "distant group": _unit(
        lambda x: Mixture(0.08, _lognormal(5, 0.5), _lognormal(0, 0.5)), (0.4, 2.5)
    ),
    "missing codes": _unit(
        lambda x: Mixture(0.022, _point(9999998), _lognormal(10.5, 0.6)), (1.2e4, 1e5)
    ),
    "zeros by x": _unit(
        lambda x: Mixture(1 / (1 + np.exp(12 * (x - 0.5))), _point(0), _lognormal(1, 0.5)),
        (1, 6),
        0.7,
    ),
    "shape by x": Design(_normal(), _skewed, (0.5,), (-1.6, 2.2)),
    "counts": _unit(lambda x: Discrete(stats.nbinom(0.7, 0.3 - 0.2 * x)), (0, 18)),
    "Poisson": _unit(lambda x: Discrete(stats.poisson(8 + 8 * x)), (3, 21)),
    "near ties": _unit(
        lambda x: Recorded(
            stats.uniform(4.5, 20), lambda y, rng: y.round() + 0.01 * rng.integers(2, size=len(y))
        ),
        (5.5, 23.5),
    ),
    "small spike": _unit(lambda x: Mixture(0.03, _point(10), _lognormal(2.6, 0.5)), (6.5, 24.5)),
    "gap": Design(_normal(), lambda x: Mixture(0.5, norm(-10), norm(10)), (0,), (8.2, 11.8)),
    "far groups": _unit(lambda x: Mixture(0.5, norm(x), norm(1000)), (-1.3, 2.3)),
    "very tight": Design(_uniform(0, 10), lambda x: norm(x, 0.01), (5,), (4.98, 5.02)),
    "six covariates": Design(
        _normal(*[1] * 6),
        lambda *x: Mixture(0.5, norm(sum(x) / 2 - 1.25, 0.5), norm(sum(x) / 2 + 1.25, 0.5)),
        (0,) * 6,
        (-2.2, 2.2),
    ),
    "float32": Design(
        _normal(),
        lambda x: Recorded(norm(8 + x / 2), lambda y, rng: np.maximum(y, 7.3).astype(np.float32)),
        (0,),
        (7.3, 10),
    ),
}

#: Designs where y moves far with x, or where its shape or a bound does.
ALIGNED = {
    "steep": Design(_normal(), lambda x: norm(5 * x), (0,), (-2, 2)),
    "moving modes": Design(
        _uniform(-1, 1),
        lambda x: Mixture(0.5, *(norm(4 * x**2 + k * (1 + x / 3), 0.4 + x / 7.5) for k in (-1, 1))),
        (0.3,),
        (-1.4, 2.1),
    ),
    "three covariates": Design(
        _normal(1, 1, 1), lambda *x: stats.gumbel_r(sum(x)), (0, 0, 0), (-1.3, 3)
    ),
    "moving shape": Design(_normal(), lambda x: stats.skewnorm(3 * x, 2 * x), (0.5,), (0.4, 2.9)),
    "moving bound": Design(_normal(), lambda x: stats.expon(2 * x), (0,), (0.3, 2.5)),
    "multiplicative": Design(_normal(), lambda x: _lognormal(x, 0.4), (0,), (0.5, 2.1)),
}

ALL = MAIN | FURTHER | UNSEEN | RAW | ALIGNED | SHAPES
