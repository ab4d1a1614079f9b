"""Decide what can be removed from a response, and fit it."""

import numpy as np

from lpcde_sm._sorting import normal_scores
from lpcde_sm._typing import Floats, Regressor
from lpcde_sm.alignment.aligned import Alignment, caps_of, inputs_of, rows_of
from lpcde_sm.alignment.capped import fit_capped
from lpcde_sm.alignment.dependence import curvature
from lpcde_sm.alignment.first_stage import fit_first_stage
from lpcde_sm.alignment.learner import cross_fit
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.sample.clustering import Clustering

#: Rows enough to tell which kind suits.
_ROWS = 3000
#: A response has a wall where, with the residuals shuffled, more rows than this would fall beyond
#: its extreme. By chance that count is about geometric, with a mean of one.
_CROSSING, _SHUFFLES = 8, 5
#: A mass point or a heap with less than this share is moved with the rest; it could hardly be seen.
_PINNED, _PINNED_HEAP = 0.02, 0.1
#: Controls may move a top or bottom code with less than this share, which then caps the moved rows.
_CAPPED = 0.05
#: A wall is at zero if within this share of the median. A plain scale is then simpler than a log.
_AT_ZERO, _FOR_A_SCALE = 0.012, 0.02
#: The simpler of two kinds is kept unless the other's log likelihood is this much higher, per row.
_HANDICAP = 0.005
#: Where a shift would gain this much per row, a wall moves with x after all.
_MOVING = 0.15
#: Without controls, a kind is ruled out if it bends the dependence on x by this many standard
#: errors more than it was, as shifting two fixed modes does; a scale must gain this much per row.
_BENT, _WORTH_A_SCALE = 3.0, 0.03
#: An index of normal scores with no more range than this says that no control matters.
_NO_INDEX = 1e-3


def _entropy(e: Floats) -> float:
    """Estimate the entropy from spacings of about the root of n rows."""
    ordered, step = np.sort(e), max(int(len(e) ** 0.5), 1)
    rows = np.arange(len(e))
    low, high = np.maximum(rows - step, 0), np.minimum(rows + step, len(e) - 1)
    gaps = np.maximum(ordered[high] - ordered[low], 1e-9 * np.ptp(ordered) + 1e-300)
    return float(np.log(gaps * len(e) / (high - low)).mean())


def _pinned(dataset: Dataset, y: Floats) -> list[float]:
    """Return the mass points, and the large heaps, which must stay where they are."""
    supports = (dataset.sample[key].support for key in dataset.sample.spans)
    least = {value: _PINNED_HEAP for support in supports for value in support.heaps}
    for value in dataset.sample.response.atoms.tolist():
        least[value] = _CAPPED if len(dataset.w) and value in (y[0], y[-1]) else _PINNED
    shares = {v: (np.searchsorted(y, v, "right") - np.searchsorted(y, v)) / len(y) for v in least}
    return sorted(value for value in least if shares[value] >= least[value])


def _trial(dataset: Dataset, kind: str, bound: float = 0.0) -> tuple[float, list[float]]:
    """Return a kind's loss, and the walls that it would blur: extremes of y that do not move.

    The loss is minus the log likelihood per row, by the left-out residuals, with handicaps.
    """
    rng = np.random.default_rng(0)
    rows = rng.permutation(dataset.sample.ids)[:_ROWS]
    y, weights, log = dataset.y[rows], np.ones(len(rows)), kind == "log"
    if kind == "none":
        return _entropy(y) + _HANDICAP, []
    outcome = np.log(y) if log else y - bound
    stage, terms, e = fit_first_stage(
        inputs_of(dataset), rows_of(dataset)[:, rows], outcome, weights, kind != "scale", True
    )
    location, scale = stage(terms)
    moved = location + scale * np.array([rng.permutation(e) for _ in range(_SHUFFLES)])
    crossing = (moved < outcome.min()).sum(), (moved > outcome.max()).sum()
    ends = zip((dataset.y.min(), dataset.y.max()), crossing, strict=True)
    crossed = (float(end) for end, count in ends if count > _CROSSING * _SHUFFLES)
    walls = [end for end in crossed if end not in caps_of(dataset)]
    loss = _entropy(e) + np.log(scale).mean() + log * (outcome.mean() + _HANDICAP)
    if len(dataset.x) and not len(dataset.w):
        (before, free), (after, _) = (curvature(v, dataset.x[:, rows]) for v in (y, e))
        loss += np.inf if after - before > _BENT * np.sqrt(2 * free) else 0
    return loss + _MOVING * bool(walls), walls


def _kind(dataset: Dataset) -> tuple[str, float, str]:
    """Return what to remove, the bound that stays put, and why no more is removed."""
    if dataset.sample.why_discrete:
        return "none", 0.0, "its values are discrete"
    y = np.sort(dataset.y)
    if pinned := _pinned(dataset, y):
        why = f"it has mass at {' and '.join(f'{value:g}' for value in pinned[:3])}"
        alone = len(pinned) == 1 and pinned[0] in (y[0], y[-1])
        return ("scale", pinned[0], why) if alone else ("none", 0.0, why)
    (loss, walls), positive = _trial(dataset, "shift"), y[0] > 0
    stops = f"it stops short at {' and '.join(f'{wall:.4g}' for wall in walls)}"
    why = stops if walls else "a shift would blur its shape"
    losses = {("shift", 0.0, ""): loss, ("none", 0.0, why): _trial(dataset, "none")[0]}
    if positive:
        losses["log", 0.0, ""], walls_in_log = _trial(dataset, "log")
    at_zero = y[0] < _AT_ZERO * y[len(y) // 2] and not len(dataset.w)
    if len(walls) == 1 and (not positive or walls_in_log or at_zero):
        price = 0.0 if len(dataset.w) else _WORTH_A_SCALE
        losses["scale", walls[0], why] = _trial(dataset, "scale", walls[0])[0] + price
        if positive:
            losses["log", 0.0, ""] += (_FOR_A_SCALE + _WORTH_A_SCALE) * at_zero
    return min(losses, key=losses.__getitem__)


def align(
    dataset: Dataset, regressor: Regressor | None = None, clusters: Clustering | None = None
) -> Alignment:
    """Fit the first stage that suits a dataset, with a scikit-learn `regressor` if one is given.

    With `clusters`, a term must stand out from their noise, and no regressor's fold parts one.
    """
    (kind, bound, why), inputs = _kind(dataset), inputs_of(dataset)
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
        stage, _, moved = fit_first_stage(
            inputs,
            z[:, off],
            y[off] - bound,
            weights[off],
            False,
            True,
            clusters and clusters.of(np.flatnonzero(off)),
        )
        e = np.zeros(len(y))
        e[off] = moved
    if regressor is not None and learner is None:
        why += ", so the regressor given is not used"
    # A scale alone leaves a mass point's share, and anything else, to the index.
    if len(dataset.w) and kind in ("scale", "none"):
        scores = normal_scores(y)
        index, _, _ = fit_first_stage(inputs, z, scores, weights, True, False, clusters)
    found = Alignment(dataset, kind, bound, stage, index, learner, e, why, terms=terms)
    if index and np.ptp(found.smoothed[-1]) <= _NO_INDEX:
        return Alignment(dataset, kind, bound, stage, None, learner, e, why, terms=terms)
    return found
