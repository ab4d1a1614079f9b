"""Decide what can be removed from a response, and fit it."""

import numpy as np

from lpcde_sm._sorting import normal_scores
from lpcde_sm._typing import Floats, Regressor
from lpcde_sm.alignment.aligned import Alignment, caps_of, inputs_of, rows_of
from lpcde_sm.alignment.capped import fit_capped
from lpcde_sm.alignment.first_stage import fit_first_stage
from lpcde_sm.alignment.learner import cross_fit
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.sample.clustering import Clustering

#: Rows enough to tell which kind suits.
_ROWS = 3000
#: A response has a wall where, with the residuals shuffled, more rows than this would fall beyond
#: its extreme. By chance that count is about geometric, with a mean of one.
_CROSSING, _SHUFFLES = 8, 5
#: A mass point with less than this share is moved with the rest; it could hardly be seen.
_PINNED = 0.02
#: Controls may move a top or bottom code with less than this share, which then caps the moved rows.
_CAPPED = 0.05
#: Where a shift would gain this much per row, a wall moves with x after all.
_MOVING = 0.15
#: An index of normal scores with no more range than this says that no control matters.
_NO_INDEX = 1e-3


def _entropy(e: Floats) -> float:
    """Estimate the entropy from spacings of about the root of n rows."""
    ordered = np.sort(e)
    step = max(int(len(e) ** 0.5), 1)
    rows = np.arange(len(e))
    low = np.maximum(rows - step, 0)
    high = np.minimum(rows + step, len(e) - 1)
    gaps = np.maximum(ordered[high] - ordered[low], 1e-9 * np.ptp(ordered) + 1e-300)
    return float(np.log(gaps * len(e) / (high - low)).mean())


def _pinned(dataset: Dataset, y: Floats) -> list[float]:
    """Return the mass points that must stay where they are."""
    pinned = []
    for value in dataset.sample.response.atoms.tolist():
        is_code = len(dataset.w) and value in (y[0], y[-1])
        if np.mean(y == value) >= (_CAPPED if is_code else _PINNED):
            pinned.append(value)
    return pinned


def _trial(dataset: Dataset, kind: str, bound: float = 0.0) -> tuple[float, list[float]]:
    """Return a kind's loss, and the walls that it would blur: extremes of y that do not move.

    The loss is minus the log likelihood per row, by the left-out residuals.
    """
    rng = np.random.default_rng(0)
    rows = rng.permutation(dataset.sample.ids)[:_ROWS]
    if kind == "none":
        return _entropy(dataset.y[rows]), []
    outcome = np.log(dataset.y[rows]) if kind == "log" else dataset.y[rows] - bound
    inputs = inputs_of(dataset)
    z = rows_of(dataset)[:, rows]
    stage, terms, e = fit_first_stage(
        inputs, z, outcome, np.ones(len(rows)), shift=kind != "scale", scale=True
    )
    location, scale = stage(terms)
    loss = _entropy(e) + np.log(scale).mean()
    if kind == "log":
        loss += outcome.mean()  # The Jacobian.

    moved = location + scale * np.array([rng.permutation(e) for _ in range(_SHUFFLES)])
    beyond = {
        float(dataset.y.min()): (moved < outcome.min()).sum() / _SHUFFLES,
        float(dataset.y.max()): (moved > outcome.max()).sum() / _SHUFFLES,
    }
    walls = [end for end in beyond if beyond[end] > _CROSSING and end not in caps_of(dataset)]
    return loss + (_MOVING if walls else 0.0), walls


def _kind(dataset: Dataset) -> tuple[str, float, str]:
    """Return what to remove, the bound that stays put, and why no more is removed."""
    if dataset.sample.why_discrete:
        return "none", 0.0, "its values are discrete"
    y = np.sort(dataset.y)
    if pinned := _pinned(dataset, y):
        why = f"it has mass at {' and '.join(f'{value:g}' for value in pinned[:3])}"
        alone = len(pinned) == 1 and pinned[0] in (y[0], y[-1])
        return ("scale", pinned[0], why) if alone else ("none", 0.0, why)
    losses = {"none": _trial(dataset, "none")[0]}
    losses["shift"], walls = _trial(dataset, "shift")
    if y[0] > 0:
        losses["log"] = _trial(dataset, "log")[0]
    if len(walls) == 1:
        losses["scale"] = _trial(dataset, "scale", walls[0])[0]
    best = min(losses, key=losses.__getitem__)
    if best in ("shift", "log"):
        return best, 0.0, ""
    stops = " and ".join(f"{wall:.4g}" for wall in walls)
    why = f"it stops short at {stops}" if walls else "a shift would blur its shape"
    return best, walls[0] if best == "scale" else 0.0, why


def align(
    dataset: Dataset, regressor: Regressor | None = None, clusters: Clustering | None = None
) -> Alignment:
    """Fit the first stage that suits a dataset, with a scikit-learn `regressor` if one is given.

    With `clusters`, a term must stand out from their noise, and no regressor's fold parts one.
    """
    kind, bound, why = _kind(dataset)
    inputs = inputs_of(dataset)
    y, z = dataset.y, rows_of(dataset)
    weights = np.ones(len(y)) if dataset.weights is None else dataset.weights
    stage = index = learner = terms = None
    e = y
    if kind in ("shift", "log"):
        outcome = np.log(y) if kind == "log" else y
        if regressor is not None:
            learner, fitted = cross_fit(
                regressor,
                inputs,
                z,
                outcome,
                None if dataset.weights is None else weights,
                clusters,
            )
            outcome = outcome - fitted
        low, high = caps_of(dataset)
        stage, terms, e = fit_capped(
            inputs, z, outcome, weights, 1.0 * (y == high) - (y == low), clusters
        )
    elif kind == "scale":
        off = y != bound
        own = clusters and clusters.of(np.flatnonzero(off))
        stage, _, moved = fit_first_stage(
            inputs, z[:, off], y[off] - bound, weights[off], shift=False, scale=True, clusters=own
        )
        e = np.zeros(len(y))
        e[off] = moved
    if regressor is not None and learner is None:
        why += ", so the regressor given is not used"
    # A scale alone leaves a mass point's share, and anything else, to the index.
    if len(dataset.w) and kind in ("scale", "none"):
        scores = normal_scores(y)
        index, _, _ = fit_first_stage(
            inputs, z, scores, weights, shift=True, scale=False, clusters=clusters
        )
    found = Alignment(dataset, kind, bound, stage, index, learner, e, why, terms=terms)
    if index and np.ptp(found.smoothed[-1]) <= _NO_INDEX:
        return Alignment(dataset, kind, bound, stage, None, learner, e, why, terms=terms)
    return found
