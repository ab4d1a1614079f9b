"""Tilt a level's rows until their terms have a population's means: equation (25)."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.kinds import Kind, ScoreTerm, Sensitivity
from lpcde_sm.weights.alignment.ridge import Regression

#: A direction in which a level's standardised terms vary less than this is constant there.
_CONSTANT = 1e-7
#: Past the means, a direction counts half if it has this variance, or this many rows' worth of it.
#: Much less is carried by a few rows in a tail, and matching it would put all the weight on them.
_WORTHWHILE, _ROWS = 1e-3, 5
#: Their penalty rises until they leave this many effective rows, or this share of what the means
#: alone leave: below both, noise is a greater danger than bias.
_PLENTY, _AFFORDABLE = 200, 0.7
#: Under this penalty nothing is left of them.
_PROHIBITIVE = 1e4
#: Newton's steps, the most halvings of each, and the gain at which they stop.
_STEPS, _HALVINGS, _SETTLED = 60, 30, 1e-13


@dataclass(frozen=True, eq=False)
class Population:
    """The rows that a level is averaged over. Arrays span all n rows, another table's too.

    Attributes
    ----------
    shares : ndarray, shape (n,)
        Each row's share of it.
    blocks : tuple of ndarray, each of shape (n, some)
        Side by side, the terms that are balanced.
    mixing : ndarray, shape (terms, k)
        Takes those to the level's regressors.
    ridge : ndarray, shape (k,)
        As in `Kind`.
    counts : ndarray or None
        As in `Cell`.
    """

    shares: Floats
    blocks: tuple[Floats, ...]
    mixing: Floats
    ridge: Floats
    counts: Floats | None

    def terms(self, ids: Ints) -> Floats:
        """Return some rows' terms; shape (rows, terms)."""
        return np.hstack([block.take(ids, axis=0) for block in self.blocks])

    @cached_property
    def mean(self) -> Floats:
        """The terms' means."""
        return np.concatenate([self.shares @ block for block in self.blocks])

    def pulls(self, ids: Ints) -> Floats:
        """Return how far each of some rows moves those means; shape (terms, rows)."""
        return (self.terms(ids) - self.mean).T * self.shares[ids]


@dataclass(frozen=True, eq=False)
class Balanced(Kind):
    """Rows that were weighted to stand for a population, whose mean terms `at` is."""

    population: Population

    @property
    def n_scored(self) -> int:
        """Every row may be in the population."""
        return len(self.population.shares)

    def score_term(
        self, ids: Ints, b: Floats, slopes: Floats, sensitivity: Sensitivity
    ) -> ScoreTerm:
        """Return equation (26): each row's share, times its fitted A less the estimate."""
        population = self.population
        loadings = slopes @ population.mixing.T
        return ScoreTerm(loadings, population.pulls, population.counts, correlated=False)


@dataclass(frozen=True)
class Average:
    """One curve: a level, the level that is its population (None for all), and what joins them.

    Attributes
    ----------
    level : int
    over : int or None
    weights : ndarray or None
        Of the level's sorted rows, with a mean of one; None if they are their own population.
    population : Population or None
    """

    level: int
    over: int | None
    weights: Floats | None = None
    population: Population | None = None

    def cell(self, plain: Cell) -> Cell:
        """Return the level's cell, with these weights in both steps and the terms in step 1."""
        if self.population is None:
            return plain
        population = self.population
        regressors = population.mixing.T @ population.terms(plain.ids).T
        at = population.mean @ population.mixing
        kind = Balanced(regressors, at, population.ridge, population)
        return replace(plain, weights=self.weights, kinds=(*plain.kinds, kind))


def _tilt(terms: Floats, base: Floats, ridge: Floats) -> Floats:
    """Return the weights nearest to `base` in entropy under which terms (k, n) have means of 0.

    A standard normal prior on the coefficients keeps them finite where no weights can do that,
    and the `ridge` adds to its penalty.
    """
    coef = np.zeros(len(terms))
    logs = np.log(base)
    penalty = 1 / len(base) + ridge

    def loss(trial: Floats) -> float:
        return float(logsumexp(logs + trial @ terms) + penalty * trial @ trial / 2)

    for _ in range(_STEPS):
        spread = Regression(terms, softmax(logs + coef @ terms))
        before = loss(coef)
        gradient = spread.mean + penalty * coef
        step = np.linalg.solve(spread.gram / len(base) + np.diag(penalty), gradient)
        if step @ gradient < _SETTLED:
            break
        halved = (coef - step / 2**k for k in range(_HALVINGS))
        coef = next((trial for trial in halved if loss(trial) < before), coef)
    return softmax(logs + coef @ terms)


def _whitening(gram: Floats) -> tuple[Floats, Floats]:
    """Return the directions in which terms vary, scaled to a variance of one; and their own."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > _CONSTANT
    return vectors[:, kept] / np.sqrt(values[kept]), values[kept]


def _mixing(gram: Floats, means: int) -> tuple[Floats, Floats]:
    """Whiten the first `means` terms, and then what the others add; (terms, k).

    Also returns each direction's share of a penalty on the coefficients of those others.
    """
    first = np.eye(len(gram))[:, :means] @ _whitening(gram[:means, :means])[0]
    others = (np.eye(len(gram)) - first @ first.T @ gram)[:, means:]
    directions, variances = _whitening(others.T @ gram @ others)
    return np.hstack([first, others @ directions]), np.pad(1 / variances, (first.shape[1], 0))


def _effective_size(terms: Floats, weights: Floats, ridge: Floats) -> float:
    """Return 1 / sum(b^2), once step 1 has removed what imbalance in `terms` the weights leave."""
    spread = Regression(terms, weights)
    gram = spread.gram / len(weights) + np.diag(ridge)
    scale = np.sqrt(1 + ridge)
    slopes = (
        np.linalg.lstsq(gram / np.outer(scale, scale), spread.mean / scale, rcond=None)[0] / scale
    )
    b = weights * (1 - slopes @ terms + slopes @ spread.mean)
    return float(1 / (b @ b))


def balance(plain: Cell, population: Population, means: int) -> tuple[Floats, Population]:
    """Return a level's weights, and the population with the mixing and penalties of its terms.

    Rows of the level that are in the population stand for themselves, and all are tilted to stand
    for the rest. So the weights are inverse probabilities from a logit in the terms. The first
    `means` terms are balanced exactly, and the others as closely as the rows can afford.
    """
    terms = population.terms(plain.ids).T
    own = population.shares[plain.ids]
    base = np.ones(len(plain)) if plain.weights is None else plain.weights
    mixing, penalised = _mixing(Regression(terms, base).gram / len(plain), means)
    rest = (population.mean - terms @ own) / (1 - own.sum())
    mixed = mixing.T @ terms

    @cache
    def tilted(log_penalty: float) -> tuple[Floats, Floats, float]:
        ridge = np.exp(log_penalty) * penalised
        weights = own + (1 - own.sum()) * _tilt(mixed - (rest @ mixing)[:, None], base, ridge)
        size = _effective_size(mixed - (population.mean @ mixing)[:, None], weights, ridge)
        return weights, ridge, size

    chosen, most = np.log([max(_WORTHWHILE, _ROWS / len(plain)), _PROHIBITIVE])
    if tilted(chosen)[2] < _PLENTY:
        wanted = min(_PLENTY, _AFFORDABLE * tilted(most)[2])
        if tilted(chosen)[2] < wanted:
            chosen = brentq(lambda trial: tilted(trial)[2] - wanted, chosen, most, xtol=1e-8)
    weights, ridge, _ = tilted(chosen)
    # A weight that has vanished would leave its row out of step 2's rank.
    weights = np.maximum(weights * len(plain), 1e-10)
    return weights, replace(population, mixing=mixing, ridge=ridge)
