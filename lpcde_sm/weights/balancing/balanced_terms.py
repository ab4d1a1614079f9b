"""The terms that are balanced. All are of shape (rows, terms), and about standardised.

Those past the means are penalised, so a term that is scaled down counts for less. That is how one
comes in gradually, as the rows or the evidence for it grow.
"""

import numpy as np
from scipy.special import ndtr

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.choosing import by_lot, ramp
from lpcde_sm._base.sorting import has_at_most, normal_scores
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.weights.alignment.first_stage import CHOSEN_ON, fit_first_stage
from lpcde_sm.weights.balancing.confounders import Confounders

#: Beyond the means, terms are added as long as a level has this many rows for each.
ROWS_PER_TERM = 20
#: In a square, a standardised number is held within this, so that no outlier must be matched.
_IN_SQUARE = 3.5
#: Cosines of the fitted location: so many, and so many more for each residual standard deviation
#: that it varies by, up to the last.
_WAVES, _WAVES_PER_SD, _MOST_WAVES = 3, 2.5, 14
#: The cosines run over the normal CDF of the standardised location over this, to reach its tails.
_STRETCH = 1.3
#: The terms of a fitted index count in full once it varies by this much.
_FELT = 0.1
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
    afforded = ramp(fewest / (len(lines) + len(squares)), ROWS_PER_TERM / 4, 3 * ROWS_PER_TERM / 4)
    return np.column_stack(lines + [afforded * square for square in squares])


def _strength(index: Floats) -> float:
    return min(float(index.std()) / _FELT, 1.0)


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
    own, others = (rows[by_lot(confounders.z[:, rows], CHOSEN_ON // 2)] for rows in (own, others))
    outcome = standard(np.repeat([1.0, 0.0], [len(own), len(others)]))
    index = _fitted(confounders, np.append(own, others), outcome, weights, False, clusters)[0]
    return _strength(index) * standard(index)


def outcome_terms(
    confounders: Confounders,
    own: Ints,
    y: Floats,
    weights: Floats,
    room: float,
    clusters: Clustering | None,
) -> list[Floats]:
    """Return at most `room` functions of the location and scale that y has in the `own` rows.

    The mean of a pseudo-outcome is a bump or a step in the location, which no polynomial in the
    covariates follows. These do, so they make the average right where the weights' model is wrong.
    """
    rows = own[by_lot(confounders.z[:, own], CHOSEN_ON)]
    scores = normal_scores(y[rows])
    location, scale = _fitted(confounders, rows, scores, weights, True, clusters)
    count = min(_WAVES + _WAVES_PER_SD * location.std() / scale.mean(), _MOST_WAVES)
    turn = np.pi * ndtr(standard(location) / _STRETCH)
    sizes = _strength(location) * (count - np.arange(np.ceil(count))).clip(max=1)
    waves = [size * np.cos(k * turn) for k, size in enumerate(sizes, start=1)]
    spread = _strength(np.log(scale)) * standard(np.log(scale))
    terms = [*waves[:3], spread, *waves[3:], *(spread * wave for wave in waves[:3])]
    return [min(room - k, 1) * term for k, term in enumerate(terms) if k < room]
