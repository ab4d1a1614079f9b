"""Ridge regression whose groups of penalties are learnt by marginal likelihood."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints

#: Updates of the prior variances; they have all but settled by then.
_ITERATIONS = 10
#: Prior variances start at this share of the outcome's, and stay above the second.
_START, _LEAST = 0.05, 1e-12
#: A row's leverage is taken as no more than this, so that its left-out residual stays finite.
_MOST_LEVERAGE = 0.9
#: Rows handled at a time, so that no temporary is as large as the terms.
CHUNK = 1 << 12


@dataclass(frozen=True)
class Prior:
    """Each term's group and its share of that group's variance, and each group's hurdle.

    A group is shrunk out unless its mean squared t statistic clears its hurdle, once
    each term's is divided by its design effect, `inflation`. Its first degree of freedom must
    also earn its fee.
    """

    groups: Ints
    shares: Floats
    hurdles: Floats
    fees: Floats
    inflation: Floats


@dataclass(frozen=True)
class LinearFit:
    """A fitted regression. `freedom` (terms,) is how much of each term the penalty leaves."""

    intercept: float
    coef: Floats
    penalty: Floats
    freedom: Floats

    def __call__(self, terms: Floats) -> Floats:
        """Return the fitted values of rows with these terms."""
        return self.intercept + self.coef @ terms


class Regression:
    """Weighted regressions on one set of `terms` (k, n)."""

    def __init__(self, terms: Floats, weights: Floats) -> None:
        self.terms = terms
        self.weights = weights / weights.mean()
        self.mean = terms @ self.weights / len(weights)
        self.n = len(weights)
        self.spans = [slice(start, start + CHUNK) for start in range(0, self.n, CHUNK)]
        self.gram = -self.n * np.outer(self.mean, self.mean)
        for span in self.spans:
            rooted = terms[:, span] * np.sqrt(self.weights[span])
            self.gram += rooted @ rooted.T

    def fit(self, y: Floats, penalty: Prior | Floats) -> LinearFit:
        """Regress `y` under the penalties given, or those that a prior's variances come to."""
        centre = y @ self.weights / self.n
        moment = self.terms @ (self.weights * (y - centre))
        total = self.weights @ (y - centre) ** 2
        if isinstance(penalty, Prior):
            penalty = self._learn(moment, total + 1e-300, penalty)
        inverse = np.linalg.inv(self.gram + np.diag(penalty))
        coef = inverse @ moment
        return LinearFit(
            float(centre - coef @ self.mean), coef, penalty, 1 - penalty * np.diag(inverse)
        )

    def _learn(self, moment: Floats, total: float, prior: Prior) -> Floats:
        """Return the penalties after MacKay's updates of the variances."""
        size = len(prior.hurdles)
        unit = total / self.n
        variance = np.full(size, _START * unit)
        noise = unit / 2
        # Rounding error must not leave the Gram matrix singular where y is an exact line.
        least = _LEAST**0.75 * self.n
        for _ in range(_ITERATIONS):
            penalty = noise / (variance[prior.groups] * prior.shares) + least
            inverse = np.linalg.inv(self.gram + np.diag(penalty))
            coef = inverse @ moment
            freedom = (1 - penalty * np.diag(inverse)).clip(0)
            degrees = np.bincount(prior.groups, freedom * prior.inflation, size)
            used = prior.hurdles * degrees + prior.fees * degrees.clip(max=1) + 1e-300
            variance = np.maximum(
                np.bincount(prior.groups, coef**2 / prior.shares, size) / used, _LEAST * unit
            )
            left = total - coef @ (2 * moment - self.gram @ coef)
            noise = max(left / max(self.n - freedom.sum() - 1, 1), _LEAST * unit)
        return noise / (variance[prior.groups] * prior.shares) + least

    def left_out(self, y: Floats, line: LinearFit) -> Floats:
        """Return each row's fitted value, had that row been left out."""
        inverse = np.linalg.inv(self.gram + np.diag(line.penalty))
        leverage = np.empty(self.n)
        for span in self.spans:
            centred = self.terms[:, span] - self.mean[:, None]
            leverage[span] = np.einsum("kn,kn->n", inverse @ centred, centred) + 1 / self.n
        return y - (y - line(self.terms)) / (1 - (leverage * self.weights).clip(0, _MOST_LEVERAGE))
