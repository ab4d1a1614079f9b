"""How much the distribution of some values depends on other columns, by polynomials of ranks."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from lpcde_sm._base.aliases import Floats


def rank_polynomials(values: Floats, degrees: Sequence[int]) -> Floats:
    """Return Legendre polynomials of the values' ranks; shape (degrees, n).

    The first follows the location, the second the scale, and the rest the shape.
    """
    rank = 2 * (rankdata(values) - 0.5) / len(values) - 1
    return np.polynomial.legendre.legvander(rank, max(degrees)).T[list(degrees)]


def explained(outcomes: Floats, terms: Floats) -> tuple[Floats, int]:
    """Return the share of each outcome's variance (k, n) that terms explain, and their rank."""
    terms, outcomes = (a - a.mean(axis=1, keepdims=True) for a in (terms, outcomes))
    moment = terms @ outcomes.T
    coef, _, rank, _ = np.linalg.lstsq(terms @ terms.T, moment, rcond=1e-10)
    return (coef * moment).sum(axis=0) / ((outcomes**2).sum(axis=1) + 1e-300), int(rank)
