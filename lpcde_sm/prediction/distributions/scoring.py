"""How well distributions foresee responses `y`, one for each of their rows."""

from collections.abc import Callable

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm.prediction.distributions.mixtures import Mixtures


def in_chunks(score: Callable[[Mixtures, Floats], Floats], rows: Mixtures, y: Floats) -> Floats:
    """Return a score of any number of rows."""
    return np.concatenate([score(rows.of(some), y[some]) for some in rows.in_chunks()])


def _likelihood(rows: Mixtures, y: Floats) -> Floats:
    """Return the density at `y`, or its probability if it is a mass point."""
    mass = rows.mass(y) / (rows.parts.step or 1.0)
    return np.where(mass > 0, mass, rows.pdf(y))


def cde_loss(rows: Mixtures, y: Floats) -> Floats:
    """Return the integral of the squared density, minus twice the density at `y`."""
    squares = rows.integral(lambda _, pdf, __: pdf**2, *rows.support())
    squares += (rows.mass_points()[1] ** 2).sum(axis=0) / (rows.parts.step or 1.0)
    return squares - 2 * _likelihood(rows, y)


def crps(rows: Mixtures, y: Floats) -> Floats:
    """Return the continuous ranked probability score, the integral of (F(t) - 1(y <= t))^2."""
    low, high = rows.support()
    inside = y.clip(low, high)
    below = rows.integral(lambda _, __, cdf: cdf**2, low, inside)
    above = rows.integral(lambda _, __, cdf: (1 - cdf) ** 2, inside, high)
    return below + above + np.abs(y - inside)


def log_likelihood(n: int, rows: Mixtures, y: Floats) -> Floats:
    """Return the log density at `y`, floored at one of `n` rows spread over the support.

    A kernel of bounded width gives exactly zero beyond the data, and a single such row
    would make the mean minus infinity.
    """
    length = np.ptp(rows.support(), axis=0)
    floor = 1 / (n * np.where(length > 0, length, 1.0))
    return np.log(np.maximum(_likelihood(rows, y), floor))
