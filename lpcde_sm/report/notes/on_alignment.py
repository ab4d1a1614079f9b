"""What the summary says of alignment: what was removed, what is assumed, and when it would help.

Alignment assumes that no control changes the shape. To check that, polynomials of the residuals'
ranks are regressed on the covariates, and then on each control as well. It enters by itself and
times the covariates, since it may act in one way at a low x and in another at a high one.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import fdtrc, ndtri

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import DataWarning, Finding, InferenceWarning
from lpcde_sm._base.rank_polynomials import explained, rank_polynomials
from lpcde_sm._base.sorting import PROBE, subsample
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.fitting.record import Layout
from lpcde_sm.smoothing.basis import n_terms
from lpcde_sm.weights.alignment.choice import staying_put
from lpcde_sm.weights.alignment.learner import weight_keyword
from lpcde_sm.weights.alignment.moved_rows import ASKED, Alignment

#: A control clearly matters if chance would so seldom show as much, among all the controls, and it
#: explains this share of the variance of one of the rank's polynomials.
_LEVEL, _SHARE = 1e-3, 0.004
#: The highest degree of those polynomials, and that of a covariate in a product.
_DEGREE, _IN_PRODUCTS = 5, 2
#: A factor with more levels than this is not allowed for, or multiplied, which would be slow.
_LEVELS = 100
#: Rows enough to see that.
_ROWS = 20_000
#: Where covariates explain this share of the variance, alignment about halves the error or better.
_EXPLAINED = 0.45
#: A formula with this many terms is better served by controls. Its windows are thin if they hold
#: fewer rows than this for each term of the RBC polynomial.
_LONG, _ROWS_PER_TERM = 4, 10
#: A control this share of its range outside the data is beyond what the first stage knows.
_OUTSIDE = 0.05

#: A transform acts like the log if its power at the median is under this, and like y itself if it
#: is this near to one.
_NEARLY = 0.1


def _terms(values: Floats, levels: int, degree: int) -> Floats:
    """Return a factor's dummies, or polynomials of each column's ranks."""
    if levels:
        return 1.0 * (values == np.arange(levels)[:, None])
    return np.concatenate([rank_polynomials(column, range(1, degree + 1)) for column in values])


def _products(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(-1, first.shape[1])


def _allowed_for(alignment: Alignment, rows: Ints) -> Floats:
    """Return terms in all that the fit smooths over or matches on, and so follows already."""
    dataset = alignment.dataset
    smoothed = alignment.smoothed[:, rows]
    curves = [_terms(column[None], 0, _DEGREE + 1) for column in smoothed]
    factors = zip(dataset.codes[:, rows], dataset.variables.levels, strict=True)
    dummies = [_terms(codes, len(own), 0) for codes, own in factors if len(own) < _LEVELS]
    smoothest = [own[: _IN_PRODUCTS + 1] for own in curves]
    products = [_products(*two) for two in combinations([*smoothest, *dummies], 2)]
    return np.concatenate([np.ones((1, len(rows))), *curves, *dummies, *products])


def _clearly_adds(
    outcomes: Floats, known: Floats, terms: Floats, clusters: Clustering | None, level: float
) -> bool:
    """Whether the `terms` explain more of some outcome than the `known` ones do, by an F test."""
    before, used = explained(outcomes, known)
    after, rank = explained(outcomes, np.vstack([known, terms]))
    share = after - before
    added = rank - used
    free = known.shape[1] - rank - 1
    if added <= 0 or free <= 0:
        return False
    if clusters:
        centred = terms - terms.mean(axis=1, keepdims=True)
        share /= [clusters.inflation(centred * (e - e.mean())).mean() for e in outcomes]
    pvalues = fdtrc(added, free, share.clip(0) / np.maximum(1 - after, 1e-12) * free / added)
    return bool(((pvalues < level) & (share - added / known.shape[1] > _SHARE)).any())


def _reshaping_controls(alignment: Alignment, clusters: Clustering | None) -> Iterator[str]:
    """Yield the controls on which the aligned rows clearly depend, given the covariates."""
    dataset, inputs = alignment.dataset, alignment.dataset.variables.controls.inputs
    rows = subsample(alignment.sample.ids, _ROWS)
    clusters = clusters and clusters.of(rows)
    level = _LEVEL / len(inputs)
    outcomes = rank_polynomials(alignment.e[rows], range(1, _DEGREE + 1))
    # The first stage fitted each control's effect on the location; and on the scale, unless it
    # made an index.
    shape = outcomes[1 if alignment.index else 2 :]
    known = _allowed_for(alignment, rows)
    covariates = _terms(dataset.x[:, rows], 0, _IN_PRODUCTS) if len(dataset.x) else None
    blocks = np.split(dataset.w[:, rows], np.cumsum([one.width for one in inputs])[:-1])
    for one, values in zip(inputs, blocks, strict=True):
        terms = _terms(values, one.levels, 1)
        if _clearly_adds(shape, known, terms, clusters, level):
            yield one.name
        elif covariates is not None and one.levels < _LEVELS:
            products = _products(terms, covariates)
            if _clearly_adds(outcomes, np.vstack([known, terms]), products, clusters, level):
                yield one.name


def call_with_controls(dataset: Dataset) -> str:
    """Spell out the call that keeps the first term in the formula, and makes the rest controls."""
    variables = dataset.variables
    first, *rest = (f"C({t.name})" if t.factor else t.name for t in variables.terms[1:])
    rest += [one.name for one in variables.controls.inputs]
    if dataset.recipe.formula is None:
        return f"keep {first!r} in `exog`, and pass {listing(rest)} as `controls`"
    quoted = {
        t.name: f"Q({t.name!r})" for t in variables.terms if t.plain and not t.name.isidentifier()
    }
    for name, text in quoted.items():
        first, *rest = (term.replace(name, text) for term in (first, *rest))
    left = dataset.recipe.formula.partition("~")[0].strip()
    return f"call from_formula({f'{left} ~ {first}'!r}, data, controls={' + '.join(rest)!r})"


def long_formula(layout: Layout) -> Iterator[Finding]:
    """Point a long formula to controls: with a warning if its windows are thin."""
    count = len(layout.dataset.variables.terms) - 1
    if count < _LONG or not layout.rule.built_in:
        return
    curve = layout.curves[0]
    rows = (np.abs(curve.cell.x.T - curve.at) <= curve.hx.max(axis=0)).all(axis=1).sum()
    thin = rows < _ROWS_PER_TERM * max(n_terms(len(curve.at), layout.smoother.q_rbc), _LONG)
    yield (
        f"With {count} terms in the formula, a curve rests on {rows:,} rows. "
        f"To model all but one instead, {call_with_controls(layout.dataset)}.",
        InferenceWarning if thin else None,
    )


def _would_help(layout: Layout) -> bool:
    cell = layout.curves[0].cell
    support = cell.support
    x = subsample(cell.x, PROBE // 4)
    if (
        not len(x)
        or support.discrete
        or support.atoms
        or any(layout.smoother.nu)
        or x.shape[1] < 20 * (len(x) + 1)
    ):
        return False
    terms = np.concatenate([rank_polynomials(column, range(1, 6)) for column in x])
    scores = ndtri((np.arange(x.shape[1]) + 0.5) / x.shape[1])
    return explained(scores[None], terms)[0][0] - len(terms) / len(scores) > _EXPLAINED


def _transformed(alignment: Alignment, name: str) -> tuple[str, str]:
    """Say on which scale a location and a scale were removed, and which `align` is most like it."""
    if alignment.knee == np.inf:
        return f"the log of {name}" if alignment.kind == "log" else name, repr(alignment.kind)
    y = alignment.dataset.y
    power = 1 / (1 + (np.median(np.abs(y[y != 0])) / alignment.knee) ** 2)
    like = f"{name} to the power {power:.1f}"
    if not _NEARLY < power < 1 - _NEARLY:
        like = "its log" if power < 0.5 else f"{name} itself"
    nearest = "log" if power < 0.5 and y.min() > 0 else "shift"
    return f"asinh({name} / {alignment.knee:.3g}), which is much like {like}", repr(nearest)


def _removed(alignment: Alignment, name: str) -> str:
    """Say what was removed, why, and how to pin that."""
    pin = repr(alignment.pin if len(alignment.dataset.w) or alignment.stage else False)
    if alignment.kind == "none":
        what = f"nothing was removed from {name}, as {alignment.why}"
    elif alignment.kind == "scale":
        what = f"a fitted scale alone was removed from {name}, about {alignment.bound:.4g}"
        what += f", as {alignment.why}"
    else:
        scale, pin = _transformed(alignment, name)
        what = f"a fitted location and scale were removed from {scale}"
    if alignment.kind != "none":
        what += ". That lets more rows inform each curve, and results are in the original units"
    if alignment.why == ASKED or alignment.learner:
        return f"Alignment: {what}."
    aim = (
        "make the same choice on other data"
        if alignment.knee == np.inf
        else "use a fixed transform instead"
    )
    return f"Alignment: {what}. To {aim}, pass align={pin}."


def _of_pinned(alignment: Alignment, name: str) -> Iterator[Finding]:
    """Warn of what the user's own `align` cannot do."""
    dataset, learner = alignment.dataset, alignment.learner
    if learner and dataset.weights is not None and not weight_keyword(learner.fits[0]):
        yield (
            f"The {learner.name} in `align` takes no `sample_weight`, so it was fitted without the "
            "weights. The rest of the fit uses them.",
            DataWarning,
        )
    moved = [value for value in staying_put(dataset) if alignment.stage and alignment.why == ASKED]
    if moved := [value for value in moved if (alignment.kind, alignment.bound) != ("scale", value)]:
        yield (
            f"align={alignment.pin!r} moves the many rows of {name} at {moved[0]:g} with the rest, "
            "so estimates near that value may be biased. Leave `align` out to keep them there.",
            InferenceWarning,
        )


def notes(layout: Layout, clusters: Clustering | None) -> Iterator[Finding]:
    """Yield what there is to say of a fit's alignment, or of its lack of one."""
    alignment, dataset = layout.rows.alignment, layout.dataset
    name = repr(dataset.variables.response.name)
    if alignment is None:
        if layout.rule.built_in and _would_help(layout):
            yield (
                f"{name} varies strongly with the covariates. Pass align=True, which takes that "
                "trend out before smoothing, and is likely to be far more accurate.",
                None,
            )
        return
    text = _removed(alignment, name)
    if alignment.learner:
        text += (
            f" The location is predicted by a cross-fitted {alignment.learner.name}. The intervals "
            "allow for the part of its error that is smooth in the covariates, and no more."
        )
    if alignment.index:
        text += (
            " The controls are combined into one fitted index, which is smoothed over like a "
            "covariate. They are assumed to change the distribution's shape through it alone."
        )
    elif len(dataset.w):
        text += (
            " The controls are assumed to move the distribution's location and scale, and to "
            "change its shape little."
        )
    yield text, None
    yield from _of_pinned(alignment, name)
    if layout.rows.held:
        yield f"Controls are held at {layout.rows.held_label}.", None
    owners = [one.name for one in dataset.variables.controls.inputs for _ in range(one.width)]
    outside = (dataset.control_overshoot(layout.points.w) > _OUTSIDE).any(axis=0)
    if outside.any():
        names = listing(dict.fromkeys(owners[k] for k in np.flatnonzero(outside)))
        yield (
            f"`at` lies outside the data in {names}, whose effect is not extrapolated.",
            DataWarning,
        )
    if len(dataset.w) and (names := listing(list(_reshaping_controls(alignment, clusters)))):
        yield (
            f"The shape of the aligned rows still depends on {names}, so the curve is a blend of "
            "shapes, and its intervals may miss. A control is assumed not to change the shape by "
            "itself. Move what matters most into the formula.",
            InferenceWarning,
        )
