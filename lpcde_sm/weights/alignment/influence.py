"""Linearise a first stage in its rows, for equation (18) of docs/method.md."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.kinds import Kind, LocationScale, ScoreTerm, Sensitivity
from lpcde_sm.weights.alignment.first_stage import MOST_PULL, precision
from lpcde_sm.weights.alignment.ridge import Regression

#: A term of which a penalty leaves the share s has s^2 of the variance. With its bias, the prior
#: puts its error at s, which is too much for a smooth curve. Halfway is as if s^this were left.
_EASED = 0.75
#: At least this share of a penalty is left, so that a term which no row has stays out.
_LEAST_LEFT = 0.01


class Influence(NamedTuple):
    """How each of the model's n rows moves the coefficients of the location and of the log scale.

    Row i moves them by ``inverses @ [1, its terms] * pulls[:, i]``.

    Attributes
    ----------
    terms : ndarray, shape (k, n)
    pulls : ndarray, shape (2, n)
    inverses : ndarray, shape (2, 1 + k, 1 + k)
    scales : ndarray, shape (n,)
        The rows' fitted ones.
    counts : ndarray or None
        As in `Cell`.
    """

    terms: Floats
    pulls: Floats
    inverses: Floats
    scales: Floats
    counts: Floats | None


@dataclass(frozen=True, eq=False)
class Aligned(Kind):
    """Rows that a first stage moved to a point.

    Attributes
    ----------
    influence : Influence or None
        None where the first stage's error is not of that form, so that all terms must be spanned.
    terms_at : ndarray, shape (k,)
        All its terms, at the point.
    unit : float
        The fitted scale there.
    transform : LocationScale
        From e to the cell's own responses.
    """

    influence: Influence | None
    terms_at: Floats
    unit: float
    transform: LocationScale

    @property
    def n_scored(self) -> int:
        """Every row bears on the first stage."""
        return len(self.influence.scales) if self.influence else 0

    def score_term(
        self, ids: Ints, b: Floats, slopes: Floats, sensitivity: Sensitivity
    ) -> ScoreTerm:
        """Return equation (18): how each row shifts the moved rows, and widens them."""
        influence = self.influence
        assert influence is not None
        pooled = np.zeros((2, self.n_scored))
        pooled[:, ids] = b / influence.scales[ids], b
        gaps = np.append(1.0, self.terms_at) / np.array([[self.unit], [1.0]])
        gaps -= np.column_stack([pooled.sum(axis=1), pooled @ influence.terms.T])
        coef = np.einsum("sij,sj->si", influence.inverses, gaps)
        moves = (coef[:, :1] + coef[:, 1:] @ influence.terms) * influence.pulls
        of_rows = partial(moves.take, axis=1)
        return ScoreTerm(sensitivity(self.transform), of_rows, influence.counts, correlated=True)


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
) -> Influence:
    """Return the influence of the model's rows.

    `terms` is (k, n) and `penalties` (2, k); the location counts only if there is a `shift`.
    """
    weights = np.ones(len(e)) if weights is None else weights
    typical = np.abs(e).mean() or 1.0
    e = e.clip(-MOST_PULL * typical, MOST_PULL * typical)
    # Without a shift, the rows on the bound took no part.
    in_scale = e != 0 if e.any() else np.ones(len(e), dtype=bool)
    both = np.array([weights * precision(scales), weights * in_scale])
    errors = (
        (e - e.mean()) * scales * shift,
        np.abs(e) / (np.average(np.abs(e), weights=both[1]) or 1.0) - 1,
    )
    penalties = np.array([_eased(terms, *each) for each in zip(both, penalties, strict=True)])
    inverses = [_inverse(terms, *each) for each in zip(both, penalties, strict=True)]
    return Influence(terms, both * errors, np.array(inverses), scales, counts)
