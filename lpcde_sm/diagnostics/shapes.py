"""Whether the aligned rows still depend on a control, which alignment assumes that they do not.

Polynomials of the residuals' ranks follow their location, their scale and their shape. Each is
regressed on the covariates, and then on each control as well: by itself, and times the covariates,
since a control may change the shape in one way at a low x and in another at a high one.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import fdtrc

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.rank_polynomials import explained, rank_polynomials
from lpcde_sm._base.sorting import subsample
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.weights.alignment.moved_rows import Alignment

#: A control clearly matters if chance would so seldom show as much, among all the controls, and it
#: explains this share of the variance of one of the rank's polynomials.
_LEVEL, _SHARE = 1e-3, 0.004
#: The highest degree of those polynomials, and that of a covariate in a product.
_DEGREE, _IN_PRODUCTS = 5, 2
#: A factor with more levels than this is not allowed for, or multiplied, which would be slow.
_LEVELS = 100
#: Rows enough to see that.
_ROWS = 20_000


def _terms(values: Floats, levels: int, degree: int) -> Floats:
    """Return a factor's dummies, or polynomials of each column's ranks."""
    if levels:
        return 1.0 * (values == np.arange(levels)[:, None])
    return np.concatenate([rank_polynomials(column, range(1, degree + 1)) for column in values])


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(-1, first.shape[1])


def _allowed_for(alignment: Alignment, rows: Ints) -> Floats:
    """Return terms in all that the fit smooths over or matches on, and so follows already."""
    dataset = alignment.dataset
    smoothed = alignment.smoothed[:, rows]
    curves = [_terms(column[None], 0, _DEGREE + 1) for column in smoothed]
    factors = zip(dataset.codes[:, rows], dataset.variables.levels, strict=True)
    dummies = [_terms(codes, len(own), 0) for codes, own in factors if len(own) < _LEVELS]
    smoothest = [own[: _IN_PRODUCTS + 1] for own in curves]
    products = [_products(*two) for two in combinations([*smoothest, *dummies], 2)]
    return np.concatenate([np.ones((1, len(rows))), *curves, *dummies, *products])


def _clearly_adds(
    outcomes: Floats, known: Floats, terms: Floats, clusters: Clustering | None, level: float
) -> bool:
    """Whether the `terms` explain more of some outcome than the `known` ones do, by an F test."""
    before, used = explained(outcomes, known)
    after, rank = explained(outcomes, np.vstack([known, terms]))
    share = after - before
    added = rank - used
    free = known.shape[1] - rank - 1
    if added <= 0 or free <= 0:
        return False
    if clusters:
        centred = terms - terms.mean(axis=1, keepdims=True)
        share /= [clusters.inflation(centred * (e - e.mean())).mean() for e in outcomes]
    pvalues = fdtrc(added, free, share.clip(0) / np.maximum(1 - after, 1e-12) * free / added)
    return bool(((pvalues < level) & (share - added / known.shape[1] > _SHARE)).any())


def reshaping_controls(alignment: Alignment, clusters: Clustering | None) -> Iterator[str]:
    """Yield the controls on which the aligned rows clearly depend, given the covariates."""
    dataset, inputs = alignment.dataset, alignment.dataset.variables.controls.inputs
    rows = subsample(alignment.sample.ids, _ROWS)
    clusters = clusters and clusters.of(rows)
    level = _LEVEL / len(inputs)
    outcomes = rank_polynomials(alignment.e[rows], range(1, _DEGREE + 1))
    # The first stage fitted each control's effect on the location; and on the scale, unless it
    # made an index.
    shape = outcomes[1 if alignment.index else 2 :]
    known = _allowed_for(alignment, rows)
    covariates = _terms(dataset.x[:, rows], 0, _IN_PRODUCTS) if len(dataset.x) else None
    blocks = np.split(dataset.w[:, rows], np.cumsum([one.width for one in inputs])[:-1])
    for one, values in zip(inputs, blocks, strict=True):
        terms = _terms(values, one.levels, 1)
        if _clearly_adds(shape, known, terms, clusters, level):
            yield one.name
        elif covariates is not None and one.levels < _LEVELS:
            products = _products(terms, covariates)
            if _clearly_adds(outcomes, np.vstack([known, terms]), products, clusters, level):
                yield one.name
