"""Linearise a first stage in its rows, for equation (18) of docs/method.md."""

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.alignment.first_stage import MOST_PULL, precision
from lpcde_sm.alignment.ridge import Regression
from lpcde_sm.sample.stage import Influence

#: At least this share of a penalty is left, so that a term which no row has stays out.
_LEAST_LEFT = 0.01


def _inverse(terms: Floats, weights: Floats, penalty: Floats) -> Floats:
    """Return the inverse of a ridge regression's Gram matrix, with the intercept first.

    A term of which the penalty leaves the share s has s^2 of the variance, and a bias besides. Its
    mean squared error is s of the variance, so the penalty is eased to leave the root of s.
    """
    regression = Regression(terms, weights)
    free = np.isfinite(penalty)
    slopes = np.zeros_like(regression.gram)
    own = np.ix_(free, free)
    size = np.diag(regression.gram)[free].clip(0)
    eased = np.maximum(np.sqrt(size**2 + size * penalty[free]) - size, _LEAST_LEFT * penalty[free])
    slopes[own] = np.linalg.inv(regression.gram[own] + np.diag(eased))
    centring = np.vstack([-regression.mean, np.eye(len(terms))])
    inverse = centring @ slopes @ centring.T
    inverse[0, 0] += 1 / len(weights)
    return inverse / weights.mean()


def influence(
    terms: Floats,
    penalties: Floats,
    e: Floats,
    scales: Floats,
    weights: Floats | None,
    counts: Floats | None,
    shift: bool,
) -> Influence:
    """Return the influence of the model's rows, at no point yet.

    `terms` is (k, n) and `penalties` (2, k); the location counts only if there is a `shift`.
    """
    weights = np.ones(len(e)) if weights is None else weights
    typical = np.abs(e).mean() or 1.0
    e = e.clip(-MOST_PULL * typical, MOST_PULL * typical)
    # Without a shift, the rows on the bound took no part.
    both = np.array([weights * precision(scales), weights * ((e != 0) | (not e.any()))])
    errors = (
        (e - e.mean()) * scales * shift,
        np.abs(e) / (np.average(np.abs(e), weights=both[1]) or 1.0) - 1,
    )
    inverses = [_inverse(terms, *each) for each in zip(both, penalties, strict=True)]
    return Influence(terms, both * errors, np.array(inverses), scales, counts, np.zeros(0))
