"""A flexible model of a response's location and scale: equation (16) of docs/method.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from lpcde_sm._base.aliases import Bools, Bounds, Floats, Ints
from lpcde_sm._base.choosing import by_lot, ramp
from lpcde_sm._base.sorting import normal_scores
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.weights.alignment.features import REACH, Basis, Features
from lpcde_sm.weights.alignment.ridge import LinearFit, Prior, Regression

#: Terms are chosen on at most this many rows, and then fitted on all.
CHOSEN_ON = 20_000
#: Cosines for each number: about this many in all, but between these bounds and few for few rows.
_ALL_WAVES, _WAVES, _ROWS_PER_WAVE = 80, (4, 14), 12
#: Products are formed among this many of the inputs that matter most.
_PAIRED = 12
#: A group of terms stays in if its mean squared t statistic is above its hurdle, one of these.
_FOR_LINES, _FOR_CURVES, _FOR_SCALE = 1.0, 1.5, 2.0
#: A curve's first degree of freedom costs this much more, times the log of the number of inputs.
_FEE = 2.0
#: A residual pulls on the location and on the scale as if no larger than this many mean ones.
MOST_PULL = 4.0
#: The log scale stays within this of its mean, and no row's weight is over this many typical ones.
_MOST_LOG, _MOST_WEIGHT = 3.0, 10.0
#: So few rows cannot show a scale, so it stays within the range of the others.
_FEW_ROWS = 5
#: A term of which the penalty leaves less than this share is dropped.
_DROPPED = 0.03
#: The RBC fit spans a curve's term more and more fully between these shares.
_SPANNED = (0.15, 0.45)
#: The location and the scale are each fitted this many times.
_TURNS = 3
#: A number's terms that may bear on the scale, which is harder to see than the location.
_IN_SCALE = 4


@dataclass(frozen=True)
class FirstStage:
    """A fitted location and log scale, each linear in the terms.

    Attributes
    ----------
    features : Features
    location, log_scale : ndarray, shape (1 + terms,)
        An intercept, then coefficients.
    bounds : ndarray, shape (2,)
        Of the log scale.
    spanned : ndarray, shape (terms,)
        How far, from 0 to 1, the RBC fit takes each term as a regressor.
    penalties : ndarray, shape (2, terms)
        Those of the location and of the log scale; infinite for a term that one does not have.
    reach : tuple of float
        The bounds of the location. Among a few far rows a polynomial can go anywhere, but a
        location lies among the responses.
    """

    features: Features
    location: Floats
    log_scale: Floats
    bounds: Floats
    spanned: Floats
    penalties: Floats
    reach: Bounds = (-np.inf, np.inf)

    def spanning_lines(self) -> "FirstStage":
        """Return it with the lines and the factors alone spanned, which follow a drifting shape."""
        return replace(self, spanned=1.0 * (_places(self.features) == 0))

    def __call__(self, terms: Floats) -> tuple[Floats, Floats]:
        """Return the location and the scale of rows with these terms."""
        location, log_scale = (
            coef[0] + coef[1:] @ terms for coef in (self.location, self.log_scale)
        )
        return location.clip(*self.reach), np.exp(log_scale.clip(*self.bounds))


def _places(features: Features) -> Ints:
    """Return each term's place among a number's; 0 for a factor's or a block's, -1 for a pair."""
    own = [
        np.arange(k) if b.table.size else np.zeros(k)
        for b, k in zip(features.bases, features.counts, strict=True)
    ]
    return np.concatenate([*own, np.full(len(features.pairs), -1)]).astype(int)


def _stiff(places: Ints) -> Bools:
    """Mark each input's smoothest terms."""
    return (places >= 0) & (places < _IN_SCALE)


def _prior(features: Features, least_hurdle: float) -> Prior:
    """Give each input's line a group, each one's curve another, and all pairs one."""
    places = _places(features)
    size = len(features.bases)
    owner = features.owners[:, 0]
    groups = np.select([places == 0, places > 0], [owner, size + owner], default=2 * size)
    hurdles = np.repeat([_FOR_LINES, _FOR_CURVES, _FOR_CURVES], [size, size, 1])
    # Among many inputs, some curve would clear a fixed hurdle by chance.
    fees = np.repeat([0, _FEE * np.log(size), 0], [size, size, 1])
    shares = 1 / places.clip(1) ** 2
    return Prior(groups, shares, np.maximum(hurdles, least_hurdle), fees, np.ones(len(groups)))


def _inflations(
    terms: Floats, stiff: Bools, y: Floats, weights: Floats, clusters: Clustering
) -> list[Floats]:
    """Return each term's design effect in the location, and in the scale.

    The residuals are those of the ranks from the `stiff` terms, which cannot follow a shock.
    """
    regression = Regression(terms[stiff], weights)
    out = []
    centred = terms - terms.mean(axis=1, keepdims=True)
    penalty = np.ones(stiff.sum())
    for _ in range(2):
        y = normal_scores(y)
        y = y - regression.fit(y, penalty)(regression.terms)
        out.append(clusters.inflation(centred * (y * weights)))
        y = np.abs(y)
    return out


def _with_pairs(features: Features, terms: Floats, coef: Floats) -> Features:
    """Add the products of the inputs whose fitted effects, by `coef`, vary most."""
    own = features.owners[:, 0] == np.arange(len(features.bases))[:, None]
    effects = own * coef
    size = (effects @ terms).std(axis=1)
    numbers = np.array([bool(basis.table.size) for basis in features.bases])[:, None]
    loadings = np.where(numbers, own * (_places(features) == 0), effects / (size[:, None] + 1e-300))
    best = np.sort(
        np.argsort(-size, kind="stable")[: min(_PAIRED, int(terms.shape[1] ** 0.5 / 1.5))]
    )
    return replace(
        features, pairs=np.array(list(combinations(best, 2)), int).reshape(-1, 2), loadings=loadings
    )


def _pruned(features: Features, freedom: Floats) -> tuple[Features, Bools]:
    """Drop the roughest terms and the pairs that the penalties leave nothing of."""
    places = _places(features)
    owner = features.owners[:, 0]
    last = np.zeros(len(features.bases), dtype=int)
    np.maximum.at(last, owner, places * (freedom > _DROPPED))
    kept = np.where(places < 0, freedom > _DROPPED, places <= last[owner])
    main = places >= 0
    counts = np.bincount(owner[kept & main], minlength=len(last))
    return Features(
        features.bases, counts, features.pairs[kept[~main]], features.loadings[:, kept[main]]
    ), kept


def precision(scale: Floats) -> Floats:
    """Return the weights that rows with these scales have in the location's regression."""
    return np.minimum((np.median(scale) / scale) ** 2, _MOST_WEIGHT)


def _fit_location(
    terms: Floats, y: Floats, weights: Floats, prior: Prior | Floats, fitted: Floats, logs: Floats
) -> tuple[LinearFit, Floats]:
    """Refit the location from its `fitted` values and the log scales; return it, and left out."""
    scales = np.exp(logs)
    sizes = np.abs(y - fitted) / scales
    typical = np.minimum(sizes, np.quantile(sizes, 0.95)).mean() or 1.0
    most = MOST_PULL * typical * scales
    working = fitted + (y - fitted).clip(-most, most)
    regression = Regression(terms, weights * precision(scales))
    location = regression.fit(working, prior)
    return location, regression.left_out(working, location)


def _working_log_scale(residuals: Floats, weights: Floats, logs: Floats) -> Floats:
    """Return the response of a scoring step for the mean absolute residual, under a log link."""
    sizes = np.abs(residuals) / np.exp(logs)
    typical = np.average(np.minimum(sizes, np.quantile(sizes, 0.99)), weights=weights) or 1.0
    return logs + np.log(typical) + np.minimum(sizes / typical, MOST_PULL) - 1


def _fit(
    terms: Floats,
    y: Floats,
    weights: Floats,
    priors: Sequence[Prior | Floats | None],
    in_scale: Bools,
    start: tuple[Floats, Floats] | None = None,
) -> tuple[LinearFit, LinearFit, Floats, Floats]:
    """Fit the location and the log scale by turns; return both, and their left-out values.

    A prior of None leaves that one at zero. Large residuals are pulled in, so that a long tail
    sways neither. From a `start`, the locations and log scales of an earlier fit, one turn does.
    """
    for_location, for_scale = priors
    size = len(terms)
    location = LinearFit(0.0, np.zeros(size), np.full(size, np.inf), np.zeros(size))
    scale = LinearFit(0.0, np.zeros(size), np.full(size, np.inf), np.zeros(size))
    left_out = np.full(len(y), 0.0 if for_location is None else np.median(y))
    fitted, logs = start or (left_out, np.zeros(len(y)))
    regression = Regression(terms if in_scale.all() else terms[in_scale], weights)
    for _ in range(1 if start else _TURNS):
        if for_location is not None:
            location, left_out = _fit_location(terms, y, weights, for_location, fitted, logs)
            fitted = location(terms)
        if for_scale is not None:
            working = _working_log_scale(y - left_out, weights, logs)
            line = regression.fit(working, for_scale)
            logs = line(regression.terms).clip(
                working.mean() - _MOST_LOG, working.mean() + _MOST_LOG
            )
    if for_scale is not None:
        logs = regression.left_out(working, line).clip(logs.min(), logs.max())
        scale.coef[in_scale] = line.coef
        scale.penalty[in_scale] = line.penalty
        scale.freedom[in_scale] = line.freedom
        scale = replace(scale, intercept=line.intercept)
    return location, scale, left_out, logs


def _candidates(
    inputs: Sequence[Input], z: Floats, y: Floats, weights: Floats, shift: bool
) -> Features:
    """Return every term that the penalties may choose from."""
    starts = np.cumsum([0, *(one.width for one in inputs)]).tolist()
    waves = min(int(np.clip(_ALL_WAVES // len(inputs), *_WAVES)), len(y) // _ROWS_PER_WAVE)
    bases = tuple(
        Basis.learn(one, start, z, waves) for one, start in zip(inputs, starts, strict=False)
    )
    counts = np.array([len(basis.mixing) for basis in bases])
    features = Features(bases, counts, np.zeros((0, 2), int), np.zeros((len(bases), counts.sum())))
    if len(inputs) == 1:
        return features
    terms = features(z)
    winsorised = y.clip(*np.quantile(y, [0.01, 0.99]))
    outcome = winsorised if shift else np.abs(winsorised)
    line = Regression(terms, weights).fit(outcome, _prior(features, 0))
    return _with_pairs(features, terms, line.coef)


def _priors(
    features: Features, shift: bool, inflations: Sequence[Floats] | None = None
) -> tuple[Prior, Prior, Bools]:
    """Return the priors of the location and of the scale, and the terms that the scale may have."""
    places = _places(features)
    of_location, of_scale = inflations or np.ones((2, len(places)))
    in_scale = _stiff(places) if shift else np.ones(len(places), dtype=bool)
    for_location = replace(_prior(features, 0), inflation=of_location)
    # Without a shift, the scale follows the response itself, and is as easy to see as a location.
    prior = replace(_prior(features, _FOR_SCALE), inflation=of_scale) if shift else for_location
    own = {name: getattr(prior, name)[in_scale] for name in ("groups", "shares", "inflation")}
    for_scale = replace(prior, **own)
    return for_location, for_scale, in_scale


def chosen_rows(z: Floats, y: Floats) -> Ints:
    """Return the rows that terms are chosen on, by rank, so that their sequence leaves no trace."""
    rising = np.argsort(y)
    return rising[by_lot(z[:, rising], CHOSEN_ON)]


def trial_fits(
    inputs: Sequence[Input], z: Floats, outcomes: Sequence[Floats]
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the rows' left-out locations and scales, for each of some transforms of a response."""
    weights = np.ones(z.shape[1])
    features = _candidates(inputs, z, normal_scores(outcomes[0]), weights, shift=True)
    terms = features(z)
    for_location, for_scale, in_scale = _priors(features, shift=True)
    for y in outcomes:
        _, _, left_out, logs = _fit(terms, y, weights, (for_location, for_scale), in_scale)
        yield left_out, np.exp(logs)


def _without_extremes(values: Floats) -> Floats:
    """Return the range of some values, without the few most extreme at each end."""
    few = min(_FEW_ROWS, len(values) // 20)
    return np.partition(values, [few, -1 - few])[[few, -1 - few]]


def fit_first_stage(
    inputs: Sequence[Input],
    z: Floats,
    y: Floats,
    weights: Floats,
    shift: bool,
    scale: bool,
    clusters: Clustering | None = None,
) -> tuple[FirstStage, Floats, Floats]:
    """Fit a location if `shift`, and a scale if `scale`, to the rows `z` (inputs, n).

    Returns the fit, the rows' terms, and their standardised residuals. Each row is left out of
    its own location and scale, so that the residuals are as wide as a new row's would be.
    """
    rows = chosen_rows(z, y)
    features = _candidates(inputs, z[:, rows], y[rows], weights[rows], shift)
    places = _places(features)
    terms = features(z[:, rows])
    inflations = None
    if clusters:
        inflations = _inflations(terms, _stiff(places), y[rows], weights[rows], clusters.of(rows))
    for_location, for_scale, in_scale = _priors(features, shift, inflations)
    priors = [for_location if shift else None, for_scale if scale else None]
    location, log_scale, left_out, logs = _fit(terms, y[rows], weights[rows], priors, in_scale)

    # The terms that those penalties leave are fitted on all rows.
    freedom = np.maximum(location.freedom, log_scale.freedom)
    features, kept = _pruned(features, freedom)
    terms = features(z)
    in_scale = in_scale[kept]
    penalties = [
        location.penalty[kept] if shift else None,
        log_scale.penalty[kept][in_scale] if scale else None,
    ]
    start = None
    if len(rows) < len(y):
        fitted, found = (line.intercept + line.coef[kept] @ terms for line in (location, log_scale))
        start = fitted, found.clip(logs.min(), logs.max())
    location, log_scale, left_out, logs = _fit(terms, y, weights, penalties, in_scale, start)
    logs = logs.clip(*_without_extremes(logs))
    margin = REACH * np.ptp(y) if shift else np.inf
    reach = float(y.min() - margin), float(y.max() + margin)
    stage = FirstStage(
        features,
        location=np.append(location.intercept, location.coef),
        log_scale=np.append(log_scale.intercept, log_scale.coef),
        bounds=np.array([logs.min(), logs.max()]),
        spanned=np.where(places == 0, 1.0, ramp(freedom, *_SPANNED))[kept],
        penalties=np.array([location.penalty, log_scale.penalty]),
        reach=reach,
    )
    return stage, terms, (y - left_out.clip(*reach)) / np.exp(logs)
