"""The terms that are balanced. All are of shape (rows, terms), and about standardised."""

import numpy as np
from scipy.special import ndtr

from lpcde_sm._sorting import has_at_most, normal_scores, subsample
from lpcde_sm._typing import Floats, Ints
from lpcde_sm.alignment.first_stage import CHOSEN_ON, fit_first_stage
from lpcde_sm.averaging.confounders import Confounders
from lpcde_sm.sample.clustering import Clustering

#: Beyond the means, terms are added as long as a level has this many rows for each.
ROWS_PER_TERM = 20
#: In a square, a standardised number is held within this, so that no outlier must be matched.
_IN_SQUARE = 3.5
#: Cosines of the fitted location: so many, and so many more for each residual standard deviation
#: that it varies by, up to the last.
_WAVES, _WAVES_PER_SD, _MOST_WAVES = 3, 2.5, 14
#: The cosines run over the normal CDF of the standardised location over this, to reach its tails.
_STRETCH = 1.3
#: An index that varies less than this is constant.
_FLAT = 1e-4
#: Rows evaluated at a time.
_CHUNK = 1 << 14


def standard(values: Floats) -> Floats:
    """Return values with a mean of zero and, unless they are constant, a variance of one."""
    return (values - values.mean()) / (values.std() or 1.0)


def moments(confounders: Confounders, fewest: int) -> Floats:
    """Return each number and dummy, and the numbers' squares if `fewest` rows can carry them."""
    lines, squares = [], []
    for _, values, dummy in confounders.columns():
        lines.append(standard(values))
        if not (dummy or has_at_most(values, 2)):
            squares.append(standard(lines[-1].clip(-_IN_SQUARE, _IN_SQUARE) ** 2))
    enough = fewest >= ROWS_PER_TERM / 2 * (len(lines) + len(squares))
    return np.column_stack(lines + squares * enough)


def _fitted(
    confounders: Confounders,
    rows: Ints,
    outcome: Floats,
    weights: Floats,
    scale: bool,
    clusters: Clustering | None,
) -> Floats:
    """Fit a first stage to some rows; return its location and scale at all rows, (2, n)."""
    z = confounders.z
    some = clusters and clusters.of(rows)
    stage = fit_first_stage(
        confounders.inputs,
        z[:, rows],
        outcome,
        weights[rows],
        shift=True,
        scale=scale,
        clusters=some,
    )[0]
    spans = (slice(start, start + _CHUNK) for start in range(0, z.shape[1], _CHUNK))
    return np.hstack([stage(stage.features(z[:, span])) for span in spans])


def selection_index(
    confounders: Confounders, own: Ints, others: Ints, weights: Floats, clusters: Clustering | None
) -> Floats:
    """Return a flexible fit of being among the `own` rows and not the `others`; shape (n,)."""
    own, others = (subsample(rows, CHOSEN_ON // 2) for rows in (own, others))
    # A fixed shuffle breaks the outcome's ties, which the first stage orders its rows by.
    mixed = np.random.default_rng(0).permutation(len(own) + len(others))
    rows = np.append(own, others)[mixed]
    outcome = (mixed < len(own)).astype(float)
    return _fitted(confounders, rows, outcome, weights, False, clusters)[0]


def outcome_terms(
    confounders: Confounders,
    own: Ints,
    y: Floats,
    weights: Floats,
    room: int,
    clusters: Clustering | None,
) -> list[Floats]:
    """Return at most `room` functions of the location and scale that y has in the `own` rows.

    The mean of a pseudo-outcome is a bump or a step in the location, which no polynomial in the
    covariates follows. These do, so they make the average right where the weights' model is wrong.
    """
    rows = subsample(own, CHOSEN_ON)
    scores = normal_scores(y[rows])
    location, scale = _fitted(confounders, rows, scores, weights, True, clusters)
    count = int(min(_WAVES + _WAVES_PER_SD * location.std() / scale.mean(), _MOST_WAVES))
    turn = np.pi * ndtr(standard(location) / _STRETCH)
    terms = []
    waves = [np.cos(k * turn) for k in range(1, count + 1)] if location.std() > _FLAT else []
    if np.log(scale).std() > _FLAT:
        terms = [standard(np.log(scale)) * factor for factor in (1.0, *waves[:3])]
    return [*waves[:3], *terms[:1], *waves[3:], *terms[1:]][:room]
