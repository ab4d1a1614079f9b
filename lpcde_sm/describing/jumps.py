"""Limits of a statistic that is made of quantiles, which may jump: equation (33) of the method.

As in a quantile's own interval, the levels are moved and the quantile function is left to say
how far that takes the statistic.
"""

import numpy as np

from lpcde_sm._typing import Floats
from lpcde_sm.describing.sides import Side


def limits_by_levels(sides: list[Side], signs: Floats, k: int, reach: float) -> Floats:
    """Return the limits of statistic `k`, whose linear part may be off by `reach`."""
    levels = np.array(sides[0].statistics[k]._levels)
    covariances, variances = zip(*(side.with_levels(k) for side in sides), strict=True)
    error = np.sqrt(sum(variances)) or np.inf

    # The levels move together in their likeliest proportions, and then each moves alone.
    together = signs[:, None] * np.array(covariances) / error
    own_errors = np.sqrt([levels * (1 - levels) / side.sample.size for side in sides])
    alone = np.diag(own_errors.ravel()).reshape(-1, *together.shape)
    moves = reach / error * np.array([0 * together, together, -together, *alone, *-alone])

    values = np.array(
        [
            signs @ [side.at_levels(k, own) for side, own in zip(sides, move, strict=True)]
            for move in moves
        ]
    )
    # A ratio whose lower quantile may be zero has no limit.
    return np.array([-np.inf, np.inf] if np.isnan(values).any() else [values.min(), values.max()])
