"""Linearise a first stage in its rows, for equation (18) of docs/method.md."""

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.alignment.first_stage import MOST_PULL, precision
from lpcde_sm.alignment.ridge import Regression
from lpcde_sm.sample.stage import Influence

#: A term of which a penalty leaves the share s has s^2 of the variance. With its bias, the prior
#: puts its error at s, which is too much for a smooth curve. Halfway is as if s^this were left.
_EASED = 0.75
#: At least this share of a penalty is left, so that a term which no row has stays out.
_LEAST_LEFT = 0.01


def _eased(terms: Floats, weights: Floats, penalty: Floats) -> Floats:
    """Return penalties under which an estimate's variance allows for its bias under these."""
    shares = weights / weights.sum()
    size = len(weights) * (np.einsum("kn,kn,n->k", terms, terms, shares) - (terms @ shares) ** 2)
    size = np.maximum(size, 1e-12)
    return np.maximum(size * ((1 + penalty / size) ** _EASED - 1), _LEAST_LEFT * penalty)


def _inverse(terms: Floats, weights: Floats, penalty: Floats) -> Floats:
    """Return the inverse of a ridge regression's Gram matrix, with the intercept first."""
    regression = Regression(terms, weights)
    free = np.isfinite(penalty)
    slopes = np.zeros_like(regression.gram)
    own = np.ix_(free, free)
    slopes[own] = np.linalg.inv(regression.gram[own] + np.diag(penalty[free]))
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
    legacy: bool = False,
) -> Influence:
    """Return the influence of the model's rows, at no point yet.

    `terms` is (k, n) and `penalties` (2, k); the location counts only if there is a `shift`.
    `legacy` is as in `Influence`.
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
    if not legacy:
        penalties = np.array([_eased(terms, *each) for each in zip(both, penalties, strict=True)])
    inverses = [_inverse(terms, *each) for each in zip(both, penalties, strict=True)]
    return Influence(terms, both * errors, np.array(inverses), scales, counts, np.zeros(0), legacy)
