"""How far to bend a response towards its log, before its location and scale are removed.

The transform is ``knee * asinh(y / knee)``. Its knee is the typical response times the tangent of
an angle, so that angles from 0 to 90 degrees run from the log to the response itself.
"""

from collections.abc import Sequence

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.choosing import nearness, ramp
from lpcde_sm._base.sorting import normal_scores
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.weights.alignment.first_stage import chosen_rows, trial_fits

#: The angles that are tried. The first is all but the log, and yet takes zeros.
_ANGLES = np.array([1e-3, np.pi / 4, np.pi / 2])
#: The levels of the quantiles that are judged.
_LEVELS = (np.arange(10)[:, None] + 0.5) / 10
#: Losses that differ by this share, over the root of the rows, differ by about their own noise.
_TOLERANCE = 0.05
#: A response is bent less and less as up to this share of it has the other sign.
_OTHER_SIGN = 0.02


def _knee(angle: float, typical: float) -> float:
    return np.inf if np.isclose(angle, np.pi / 2) else typical * float(np.tan(angle))


def _pinball_loss(y: Floats, transform: LocationScale) -> float:
    """Return that of the rows' left-out quantiles, in normal scores, which no long tail sways."""
    scores = normal_scores(y)
    values, first = np.unique(y, return_index=True)
    quantiles = transform.to_y(np.quantile(transform.to_e(y), _LEVELS[:, 0])[:, None])
    miss = scores - np.interp(quantiles, values, scores[first])
    return float(np.maximum(_LEVELS * miss, (_LEVELS - 1) * miss).mean())


def choose_knee(inputs: Sequence[Input], z: Floats, y: Floats) -> float:
    """Return the knee at the mean of the angles, weighted by how well each predicts."""
    other_sign = min(np.count_nonzero(y < 0), np.count_nonzero(y > 0)) / len(y)
    one_signed = 1 - float(ramp(other_sign, 0, _OTHER_SIGN))
    if not one_signed:
        return np.inf
    # Zeros have no log, and are often a case apart, so the other rows decide.
    z, y = z[:, y != 0], y[y != 0]
    typical = float(np.median(np.abs(y)))
    rows = chosen_rows(z, y)
    z, y = z[:, rows], y[rows]
    bends = [LocationScale(knee=_knee(angle, typical)) for angle in _ANGLES]
    fits = trial_fits(inputs, z, [bend.to_e(y) for bend in bends])
    losses = np.array(
        [
            _pinball_loss(y, bend._replace(location=location, scale=scale))
            for bend, (location, scale) in zip(bends, fits, strict=True)
        ]
    )
    angle = nearness(losses, _TOLERANCE * losses.min() / np.sqrt(len(y))) @ _ANGLES
    return _knee(one_signed * angle + (1 - one_signed) * np.pi / 2, typical)
