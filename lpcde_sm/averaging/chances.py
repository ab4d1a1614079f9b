"""Each row's fitted chance of each level, by which rows are trimmed and overlap is drawn."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.averaging import terms
from lpcde_sm.averaging.confounders import Confounders


def fitted_chances(
    confounders: Confounders, codes: Ints, weights: Floats | None, levels: Sequence[int]
) -> Floats:
    """Return all the confounders' rows' chances of these `levels`; shape (rows, levels).

    They come from a multinomial logit in the numbers, their squares and the dummies, which is
    fitted to the rows that have one of the levels. A standard normal prior keeps it finite.
    """
    rows = np.flatnonzero(np.isin(codes, levels))
    has = codes[rows, None] == np.asarray(levels)
    design = np.ones((confounders.z.shape[1], 1))
    if confounders.inputs:
        design = np.hstack([design, terms.moments(confounders, int(has.sum(axis=0).min()))])
    own = design[rows]
    shares = np.ones(len(rows)) if weights is None else weights[rows]
    shares = (shares / shares.sum())[:, None]
    penalty = (np.arange(design.shape[1]) > 0)[:, None] / len(rows)

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        coef = flat.reshape(-1, len(levels))
        logs = log_softmax(own @ coef, axis=1)
        loss = (penalty * coef**2).sum() / 2 - (shares * logs)[has].sum()
        return loss, (penalty * coef + own.T @ (shares * (np.exp(logs) - has))).ravel()

    start = np.zeros(design.shape[1] * len(levels))
    close = {"gtol": 1e-9, "ftol": 1e-14}
    coef = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=close).x
    return softmax(design @ coef.reshape(-1, len(levels)), axis=1)
