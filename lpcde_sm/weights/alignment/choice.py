"""Decide what can be removed from a response, and fit it."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Regressor
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.sorting import normal_scores
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.weights.alignment.capped import fit_capped
from lpcde_sm.weights.alignment.features import inputs_of, rows_of
from lpcde_sm.weights.alignment.first_stage import FirstStage, fit_first_stage
from lpcde_sm.weights.alignment.knee import choose_knee
from lpcde_sm.weights.alignment.learner import Learner, cross_fit
from lpcde_sm.weights.alignment.moved_rows import ASKED, Alignment, caps_of

#: The values of `align` that pin what is removed.
KINDS = ("shift", "log", "scale", "index")
#: A mass point stays where it is from this share of the rows on; less could hardly be seen.
_PINNED = 0.02
#: One at an end is taken to censor the response, and is moved with the rest, up to this share.
#: Zeros are less often censored values than a top code is, and get the second share.
_CENSORED, _ZEROS = 0.15, 0.05
#: The kinds are judged without this share of the rows at each end, which a typo may have put there.
_TRIMMED = 0.0025
#: An end is a wall where a shift would put more rows beyond it than so many, plus this share.
_CROSSING, _CROSSING_SHARE = 8, 0.003
#: Where a shift would gain this much per row, a wall moves with x after all.
_MOVING = 0.15
#: To remove nothing must gain this much per row, which noise does not where nothing moves.
_PLAINLY = 0.02
#: The entropy is found from spacings of at least this share of the rows.
_SPACING = 0.018
#: An index of normal scores with no more range than this says that no control matters.
_NO_INDEX = 1e-3


@dataclass(frozen=True)
class _Removal:
    """A fitted candidate. The members are those of `Alignment`, and the rows' own `transform`."""

    kind: str
    e: Floats
    transform: LocationScale
    bound: float = 0.0
    stage: FirstStage | None = None
    learner: Learner | None = None
    terms: Floats | None = None


def _weights(dataset: Dataset) -> Floats:
    return np.ones(len(dataset.y)) if dataset.weights is None else dataset.weights


def _nothing(dataset: Dataset) -> _Removal:
    return _Removal("none", dataset.y, LocationScale())


def _shift(
    dataset: Dataset, asked: str | Regressor | None, clusters: Clustering | None
) -> _Removal:
    """Remove a location and a scale: of y, of its log if `asked`, or by default of a bent y."""
    inputs, y, z = inputs_of(dataset), dataset.y, rows_of(dataset)
    knee = choose_knee(inputs, z, y) if asked is None else np.inf
    bend = LocationScale(log=asked == "log", knee=knee)
    learner, learnt = None, np.zeros(len(y))
    if isinstance(asked, Regressor):
        learner, learnt = cross_fit(asked, dataset, clusters)
    low, high = caps_of(dataset)
    at_top, at_bottom = y == high, y == low
    sides = at_top.astype(float) - at_bottom
    outcome = bend.to_e(y) - learnt
    stage, terms, e = fit_capped(inputs, z, outcome, _weights(dataset), sides, clusters)
    location, scale = stage(terms)
    transform = bend._replace(location=location + learnt, scale=scale)
    return _Removal("log" if bend.log else "shift", e, transform, 0.0, stage, learner, terms)


def _scale(dataset: Dataset, bound: float, clusters: Clustering | None) -> _Removal:
    """Remove a scale about `bound`, on which rows stay."""
    y, z = dataset.y, rows_of(dataset)
    off = y != bound
    stage, _, moved = fit_first_stage(
        inputs_of(dataset),
        z[:, off],
        y[off] - bound,
        _weights(dataset)[off],
        shift=False,
        scale=True,
        clusters=clusters and clusters.of(np.flatnonzero(off)),
    )
    e = np.zeros(len(y))
    e[off] = moved
    terms = stage.features(z)
    transform = LocationScale(location=bound, scale=stage(terms)[1])
    return _Removal("scale", e, transform, bound, stage, None, terms)


def _entropy(e: Floats) -> float:
    """Estimate the entropy from spacings of at least the root of n rows."""
    ordered = np.sort(e)
    step = int(max(len(e) ** 0.5, _SPACING * len(e)))
    rows = np.arange(len(e))
    low = np.maximum(rows - step, 0)
    high = np.minimum(rows + step, len(e) - 1)
    gaps = np.maximum(ordered[high] - ordered[low], 1e-9 * np.ptp(ordered) + 1e-300)
    return float(np.log(gaps * len(e) / np.maximum(high - low, 1)).mean())


def _walls(dataset: Dataset, removal: _Removal) -> list[float]:
    """Return the ends of the response that stay put, and that a removal would move rows past."""
    y, e = dataset.y, np.sort(removal.e)
    low, high = (removal.transform.to_e(end) for end in np.quantile(y, [_TRIMMED, 1 - _TRIMMED]))
    beyond = np.mean(np.searchsorted(e, low)), len(e) - np.mean(np.searchsorted(e, high, "right"))
    most = _CROSSING + (_TRIMMED + _CROSSING_SHARE) * len(y)
    ends = zip((float(y.min()), float(y.max())), beyond, strict=True)
    return [end for end, rows in ends if rows > most and end not in caps_of(dataset)]


def _loss(dataset: Dataset, removal: _Removal, judged: Bools) -> float:
    """Return minus the log likelihood of a `judged` row, plus the price of the kind."""
    jacobian = np.log(removal.transform.slope(dataset.y))[judged].mean()
    price = _PLAINLY
    if removal.stage:
        price = _MOVING if _walls(dataset, removal) else 0.0
    return _entropy(removal.e[judged]) + float(jacobian) + price


def staying_put(dataset: Dataset) -> list[float]:
    """Return the mass points that are too large to be moved."""
    least = {cap: _CENSORED if cap else _ZEROS for cap in caps_of(dataset)}
    atoms = dataset.sample.response.atoms.tolist()
    return [value for value in atoms if np.mean(dataset.y == value) >= least.get(value, _PINNED)]


def _chosen(
    dataset: Dataset, regressor: Regressor | None, clusters: Clustering | None
) -> tuple[_Removal, str]:
    """Return what suits the response, and why no more is removed."""
    y = dataset.y
    if dataset.sample.why_discrete:
        return _nothing(dataset), "its values are discrete"
    if masses := staying_put(dataset):
        why = f"it has mass at {' and '.join(f'{value:g}' for value in masses[:3])}"
        alone = len(masses) == 1 and masses[0] in caps_of(dataset)
        return _scale(dataset, masses[0], clusters) if alone else _nothing(dataset), why
    candidates = [_shift(dataset, regressor, clusters), _nothing(dataset)]
    walls = _walls(dataset, candidates[0])
    if len(walls) == 1:
        candidates.append(_scale(dataset, walls[0], clusters))
    low, high = np.quantile(y, [_TRIMMED, 1 - _TRIMMED])
    judged = (y > low) & (y < high)
    if not judged.any():  # Nearly all the rows are tied at the two ends.
        judged[:] = True
    best = min(candidates, key=lambda one: _loss(dataset, one, judged))
    if best is candidates[0]:
        return best, ""
    stops = " and ".join(f"{wall:.4g}" for wall in walls)
    return best, f"it stops short at {stops}" if walls else "a shift would blur its shape"


def _fixed_end(dataset: Dataset, clusters: Clustering | None) -> float:
    """Return the end about which a scale is removed when the user asks for one.

    It is one that the default would keep in place, or else a known bound; of two, the nearer.
    """
    response, caps = dataset.sample.response, caps_of(dataset)
    large = [mass for mass in staying_put(dataset) if mass in caps]
    kept = large or _walls(dataset, _shift(dataset, None, clusters))
    known = [
        end for end in (*(response.stated or ()), *response.natural, *caps) if np.isfinite(end)
    ]
    if ends := kept or known:
        return float(min(ends, key=lambda end: abs(end - np.median(dataset.y))))
    raise ArgumentError(
        f"`align`='scale' needs a fixed end, and {dataset.variables.response.name!r} has none: it "
        "takes both signs, and no rows pile up at an end. State one in `support`, or use 'shift'."
    )


def _pinned(dataset: Dataset, kind: str, clusters: Clustering | None) -> _Removal:
    """Return the kind that the user named, if the response allows it."""
    name = repr(dataset.variables.response.name)
    if kind == "index":
        if not len(dataset.w):
            raise ArgumentError(
                "`align`='index' smooths over an index of the controls, and the model has none. "
                "Pass `controls`, or leave `align` out."
            )
        return _nothing(dataset)
    if dataset.sample.why_discrete:
        raise ArgumentError(
            f"`align`={kind!r} would move rows off the values of {name}, which is discrete. Use "
            "align='index' with controls, or discrete=False if it is a rounded measurement."
        )
    if kind == "log" and (count := np.count_nonzero(dataset.y <= 0)):
        raise ArgumentError(
            f"`align`='log' needs a positive response, but {name} is zero or negative in "
            f"{count:,} of the rows. Use align=True, 'shift' or 'scale'."
        )
    if kind == "scale":
        return _scale(dataset, _fixed_end(dataset, clusters), clusters)
    return _shift(dataset, kind, clusters)


def align(
    dataset: Dataset,
    asked: str | Regressor | None = None,
    clusters: Clustering | None = None,
    derivative: bool = False,
) -> Alignment:
    """Fit the first stage that suits a dataset, or the kind or scikit-learn regressor `asked` for.

    With `clusters`, a term must stand out from their noise, and no regressor's fold parts one.
    With controls, the RBC fit spans the lines, and equation (18) gives the other terms' error. It
    spans them all where that is not at hand (an index, a regressor, a `derivative` in x), and
    without controls, where they are few and guard against a kink.
    """
    ordered, rising = dataset.in_order()  # So that the rows' sequence leaves no trace.
    clusters = clusters and clusters.of(rising)
    back = np.argsort(rising)
    if isinstance(asked, str):
        found, why = _pinned(ordered, asked, clusters), ASKED
    else:
        found, why = _chosen(ordered, asked, clusters)
        if asked is not None and found.learner is None:
            why += ", so the regressor given is not used"

    def with_index(index: FirstStage | None) -> Alignment:
        stage = found.stage
        if stage and len(dataset.w) and not (index or found.learner or derivative):
            stage = stage.spanning_lines()
        fitted = stage, index, found.learner, found.e[back]
        terms = None if found.terms is None else found.terms.take(back, axis=1)
        knee = found.transform.knee
        return Alignment(dataset, found.kind, found.bound, knee, *fitted, why, terms=terms)

    if found.kind in ("shift", "log") or not len(dataset.w):
        return with_index(None)
    # A scale alone leaves a mass point's share, and anything else, to the index.
    scores = normal_scores(ordered.y)
    regression = inputs_of(ordered), rows_of(ordered), scores, _weights(ordered)
    indexed = with_index(
        fit_first_stage(*regression, shift=True, scale=False, clusters=clusters)[0]
    )
    return indexed if np.ptp(indexed.smoothed[-1]) > _NO_INDEX else with_index(None)
