"""A location and a scale for a response whose top or bottom code hides its true values."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.stats import rankdata

from lpcde_sm._base.aliases import Bools, Floats
from lpcde_sm._base.choosing import ramp
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.data.response.rounding import scatter
from lpcde_sm.weights.alignment.first_stage import FirstStage, fit_first_stage

#: Refits, and updates of the hidden residuals before each. With few rows hidden, both settle fast.
_REFITS, _UPDATES = 2, 8
#: A row whose code lies between these many median residuals from its location is less and less
#: likely to have been censored. It is a case apart, as zero spending is, and leaves the fit.
_APART, _LEAST_WEIGHT = (5, 8), 1e-6
#: Limits that agree to this many decimals are equal, whatever the rounding error.
_DIGITS = 8


def _beyond(e: Floats, hidden: Bools, limits: Floats) -> Floats:
    """Return residuals for the `hidden` rows, spread like those of `e` that exceed their limits.

    Repeated, this tends to Kaplan and Meier's estimate of the tail.
    """
    e = e.copy()
    levels = scatter(len(limits) + 1)[rankdata(limits.round(_DIGITS), "ordinal").astype(int)]
    for _ in range(_UPDATES):
        pool = np.sort(e)
        first = np.searchsorted(pool, limits).clip(max=len(e) - 1)
        e[hidden] = np.maximum(pool[first + (levels * (len(e) - first)).astype(int)], limits)
    return e[hidden]


def fit_capped(
    inputs: Sequence[Input],
    z: Floats,
    y: Floats,
    weights: Floats,
    sides: Floats,
    clusters: Clustering | None,
) -> tuple[FirstStage, Floats, Floats]:
    """Like `fit_first_stage`; `sides` is 1 at a top code, -1 at a bottom one, and otherwise 0."""
    filled = y.copy()
    fit = partial(fit_first_stage, inputs, z, shift=True, scale=True, clusters=clusters)
    stage, terms, e = fit(y, weights)
    for _ in range(_REFITS if sides.any() else 0):
        scale = stage(terms)[1]
        limits = e + (y - filled) / scale
        for side in np.unique(sides[sides != 0]):
            own = sides == side
            beyond = side * _beyond(side * e, own, side * limits[own])
            filled[own] = y[own] + scale[own] * (beyond - limits[own])
        far = ramp(sides * limits / (np.median(np.abs(e[sides == 0])) or 1.0), *_APART)
        stage, terms, e = fit(filled, weights * (1 - far).clip(_LEAST_WEIGHT))
    return stage, terms, e
