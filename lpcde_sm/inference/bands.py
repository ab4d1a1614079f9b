"""The distribution of the largest t statistic, which sets uniform bands and sup-t tests."""

from dataclasses import dataclass

import numpy as np
from scipy.special import pdtr

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import one_thread
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.pivots import LEAST_SHARE, critical_value, tail

#: Draws enough to place a 95% critical value to about 0.02.
N_SIM = 5000
#: The seed that ``rng=None`` stands for.
SEED = 20_240_101
#: Random numbers drawn at a time, so that they stay in the cache; but at least some draws.
_BATCH, _LEAST_BATCH = 1 << 18, 64
#: A smaller eigenvalue of a correlation matrix is rounding error.
LEAST_EIGENVALUE = 1e-10
#: A draw can give all of a sparse entry's units a weight of zero; its variance is floored.
_LEAST_VARIANCE = 0.01
#: Degrees of freedom that are as good as infinite.
_MANY = 1e9

#: Poisson(1) draws minus one, looked up by a random 16-bit integer.
_MULTIPLIERS = (
    np.searchsorted(pdtr(np.arange(12), 1), (np.arange(1 << 16) + 0.5) / (1 << 16)) - 1
).astype(float)


@dataclass(frozen=True)
class Extremes:
    """Simulated draws of the largest t statistic and of the largest negated one.

    `dof` are the fewest degrees of freedom that any of the statistics has.
    """

    larger: Floats
    smaller: Floats
    dof: float

    def under(self, alternative: str) -> Floats:
        """Return the draws of a sup-t test's statistic."""
        if alternative == "two-sided":
            return np.maximum(self.larger, self.smaller)
        return self.larger if alternative == "larger" else self.smaller

    def pvalue(self, statistic: float, alternative: str) -> float:
        """Return a sup-t test's p-value; never below that of one entry alone."""
        draws = self.under(alternative)
        alone = (
            2 * tail(statistic, self.dof) if alternative == "two-sided" else tail(statistic, np.inf)
        )
        return max((1 + np.count_nonzero(draws >= statistic)) / (1 + len(draws)), float(alone))

    def critical_value(self, alpha: float) -> float:
        """Return the two-sided critical value; never below the pointwise one."""
        draws = np.sort(self.under("two-sided"))
        beyond = int(np.ceil(alpha * (len(draws) + 1) - 1e-9)) - 1
        if beyond < 1:
            raise ArgumentError(
                f"`n_sim`={len(draws)} is too few for `alpha`={alpha:g}: use at least "
                f"{int(np.ceil(10 / alpha))}."
            )
        return max(float(draws[-beyond]), float(critical_value(alpha, self.dof)))


@dataclass(frozen=True)
class ScoreStatistics:
    """How score statistics differ from t statistics; each member has shape (entries,).

    Attributes
    ----------
    size, skew : ndarray
        The pivot's variance over the scores', and its slope over their standard error.
    estimated : ndarray of bool
        Where rows are enough for their own variance to count. Elsewhere the null's is taken.
    """

    size: Floats
    skew: Floats
    estimated: Bools

    def variances(self, shift: Floats, change: Floats) -> Floats:
        """Return equation (30) for draws that `shift` the estimates and `change` their variance."""
        drawn = self.size + change
        floor = LEAST_SHARE * np.maximum(drawn, 1)
        return np.where(self.estimated, np.maximum(drawn - self.skew * shift, floor), self.size)


def _square_root(matrix: Floats) -> Floats:
    """Return the symmetric root, which exists when singular and moves smoothly with the data."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > LEAST_EIGENVALUE, values, 0.0))) @ vectors.T


@one_thread()
def simulate(
    errors: Errors,
    entries: Ints,
    dof: Floats,
    bootstrap: bool,
    n_sim: int,
    rng: np.random.Generator,
    score: ScoreStatistics | None,
) -> Extremes:
    """Simulate the extremes of the t statistics of `entries`: equation (9).

    The studentised bootstrap gives each influential unit a Poisson weight, in the estimate
    and in its variance, and so sees that a low estimate comes with a low standard error.
    The other units, each of tiny effect, are summed as one Gaussian, which bounds the cost.
    """
    estimated = np.ones(len(entries), dtype=bool) if score is None else score.estimated
    errors = errors.resampled if bootstrap else errors
    few = np.isfinite(dof).any()
    correlation = errors.correlation[np.ix_(entries, entries)]
    scores: Floats = np.zeros((len(entries), 0))
    shares = scores
    if bootstrap:
        scores, shares = (table[entries] for table in errors.bootstrap_units)
    root = _square_root(correlation - scores @ scores.T)
    lumpiness = estimated * (scores**4).sum(axis=1) / 3  # One over the effective number of units.
    terms = np.concatenate([scores, shares]).T
    larger, smaller = np.empty(n_sim), np.empty(n_sim)
    batch = max(_BATCH // (len(entries) + len(terms)), _LEAST_BATCH)
    for start in range(0, n_sim, batch):
        size = min(batch, n_sim - start)
        t = rng.standard_normal((size, len(entries))) @ root
        if bootstrap:
            draws = rng.integers(len(_MULTIPLIERS), size=(size, len(terms)), dtype=np.uint16)
            shift, change = np.split(_MULTIPLIERS.take(draws) @ terms, 2, axis=1)
            t += shift
            if score is None:
                t /= np.sqrt(np.maximum(1 + change, _LEAST_VARIANCE))
            else:
                t /= np.sqrt(score.variances(shift, change))
            # A refit's residuals would shrink as its estimate moved towards the units drawn.
            t *= np.sqrt(1 + t**2 * lumpiness) if few else 1
        elif few:
            finite = np.minimum(dof, _MANY)
            t /= np.sqrt(rng.chisquare(finite, t.shape) / finite)
        larger[start : start + size] = t.max(axis=1)
        smaller[start : start + size] = -t.min(axis=1)
    return Extremes(larger, smaller, float(dof.min()))
