"""Tilt a level's rows until their terms have a population's means: equation (25)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.alignment.ridge import Regression
from lpcde_sm.sample.cells import Cell
from lpcde_sm.sample.stage import LocationScale, Population, Stage

#: A direction in which a level's standardised terms vary less than this is constant there.
_CONSTANT = 1e-7
#: Past the means, one must have this variance, and this many rows' worth of it. Any less is carried
#: by a few rows in a tail, and matching it would put all the weight on them.
_WORTHWHILE, _ROWS = 1e-3, 10
#: Terms past the means are given up if they leave under this many effective rows, and under this
#: share of what the means alone leave: noise is then a greater danger than bias.
_PLENTY, _AFFORDABLE = 200, 0.7
#: Newton's steps, the most halvings of each, and the gain at which they stop.
_STEPS, _HALVINGS, _SETTLED = 60, 30, 1e-13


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
        mixing = self.population.mixing
        regressors = mixing.T @ self.population.terms(plain.ids).T
        stage = Stage(
            regressors, self.population.mean @ mixing, None, LocationScale(), 1.0, self.population
        )
        return replace(plain, weights=self.weights, stage=stage)


def _tilt(terms: Floats, base: Floats) -> Floats:
    """Return the weights nearest to `base` in entropy under which terms (k, n) have means of 0.

    A standard normal prior on the coefficients keeps them finite where no weights can do that.
    """
    coef = np.zeros(len(terms))
    logs = np.log(base)
    penalty = 1 / len(base)

    def loss(trial: Floats) -> float:
        return float(logsumexp(logs + trial @ terms) + penalty * trial @ trial / 2)

    for _ in range(_STEPS):
        spread = Regression(terms, softmax(logs + coef @ terms))
        before = loss(coef)
        gradient = spread.mean + penalty * coef
        step = np.linalg.solve(spread.gram / len(base) + penalty * np.eye(len(coef)), gradient)
        if step @ gradient < _SETTLED:
            break
        halved = (coef - step / 2**k for k in range(_HALVINGS))
        coef = next((trial for trial in halved if loss(trial) < before), coef)
    return softmax(logs + coef @ terms)


def _whitening(gram: Floats, least: float) -> Floats:
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > least] / np.sqrt(values[values > least])


def _mixing(gram: Floats, means: int, optional: Ints, rows: int) -> Floats:
    """Whiten the first `means` terms, and then what the `optional` ones add; (terms, k)."""
    first = np.eye(len(gram))[:, :means] @ _whitening(gram[:means, :means], _CONSTANT)
    others = (np.eye(len(gram)) - first @ first.T @ gram)[:, optional]
    least = max(_WORTHWHILE, _ROWS / rows)
    return np.hstack([first, others @ _whitening(others.T @ gram @ others, least)])


def _effective_size(terms: Floats, weights: Floats) -> float:
    """Return 1 / sum(b^2), once step 1 has removed what imbalance in `terms` the weights leave."""
    spread = Regression(terms, weights)
    slopes = np.linalg.lstsq(spread.gram / len(weights), spread.mean, rcond=None)[0]
    b = weights * (1 - slopes @ terms + slopes @ spread.mean)
    return float(1 / (b @ b))


def balance(
    plain: Cell, population: Population, means: int, choices: Sequence[Ints]
) -> tuple[Floats, Population]:
    """Return a level's weights, and the population with the mixing that whitens its terms.

    Rows of the level that are in the population stand for themselves, and all are tilted to stand
    for the rest. So the weights are inverse probabilities from a logit in the terms. The first
    `means` terms are always among those, with the first of the `choices` that the rows can afford.
    """
    terms = population.terms(plain.ids).T
    own = population.shares[plain.ids]
    base = np.ones(len(plain)) if plain.weights is None else plain.weights
    gram = Regression(terms, base).gram / len(plain)
    rest = (population.mean - terms @ own) / (1 - own.sum())
    tried = []
    for optional in choices:
        mixing = _mixing(gram, means, optional, len(plain))
        mixed = mixing.T @ terms - (rest @ mixing)[:, None]
        weights = own + (1 - own.sum()) * _tilt(mixed, base)
        mixed += ((rest - population.mean) @ mixing)[:, None]
        tried.append((_effective_size(mixed, weights), weights, mixing))
        if tried[-1][0] >= _PLENTY:
            break
    _, weights, mixing = next(
        one for one in tried if one[0] >= min(_PLENTY, _AFFORDABLE * tried[-1][0])
    )
    # A weight that has vanished would leave its row out of step 2's rank.
    return np.maximum(weights * len(plain), 1e-10), replace(population, mixing=mixing)
