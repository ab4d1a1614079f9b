"""What is read off each new row's distribution: summaries, scores and calibration."""

import numpy as np

from lpcde_sm.distribution.frozen import ConditionalDistribution


def mode(distribution: ConditionalDistribution, y: float) -> float:
    """Return the mode."""
    return distribution.mode()


def cde_loss(distribution: ConditionalDistribution, y: float) -> float:
    """Return the integral of the squared density, minus twice the density at `y`."""
    return distribution._expected_likelihood() - 2 * distribution._likelihood(y)


def crps(distribution: ConditionalDistribution, y: float) -> float:
    """Return the continuous ranked probability score, in the response's units."""
    return distribution._crps(y)


def log_likelihood(n: int, distribution: ConditionalDistribution, y: float) -> float:
    """Return the log density at `y`, floored at one of `n` rows spread over the support.

    A kernel of bounded width gives exactly zero beyond the data, and a single such row
    would make the mean minus infinity.
    """
    low, high = distribution.support()
    return float(np.log(max(distribution._likelihood(y), 1 / (n * (high - low or 1.0)))))


def transform_range(distribution: ConditionalDistribution, y: float) -> tuple[float, float]:
    """Return the CDF just below `y` and at it; they differ at a mass point alone."""
    upper = float(distribution.cdf(y))
    return upper - distribution._mass_at(y), upper
