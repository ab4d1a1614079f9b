"""Whether a rule's window in x leaves a bias that the intervals do not allow for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import PROBE, normal_scores, subsample
from lpcde_sm.bandwidth.floors import too_few_rows
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.fitting.record import Layout
from lpcde_sm.report.notes.on_alignment import call_with_controls
from lpcde_sm.smoothing.covariate_step import CovariateStep, NormalEquations, Regressors
from lpcde_sm.smoothing.plan import Curve
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: A bias of this many standard errors takes a 95% interval's coverage to 92%.
_TOLERATED = 0.5
#: A density's bias from x is met by as much again from y, so this root mean square is tolerated.
_TOLERATED_IN_X = 0.25
#: It is taken at these quantiles, from bins of this share of a bandwidth.
_LEVELS, _BIN = np.linspace(0.1, 0.9, 9), 1 / 8
#: The local cubic's equivalent kernel, on those bins.
_U = np.arange(-1, 1 + _BIN / 2, _BIN)
_KERNEL = 105 / 64 * (1 - _U**2) ** 2 * (1 - 3 * _U**2)
#: Residuals farther than this many bandwidths from those quantiles cannot bear on them.
_REACH = 10
#: Each tail of this share is pulled in, so that it cannot tilt the line.
_TAIL = 0.025
#: The rows nearest to a point are taken in groups of these sizes. They plainly differ from the fit
#: if by this many of a CDF's greatest standard errors, and this much probability more.
_NEAREST, _PLAIN, _LARGE = (20, 60, 180), 3, 0.05
#: A row with more of step 1's weight than this stands alone, as in a hole in the covariates.
_MOST_OF_WEIGHT = 0.5
#: Where the CDF is checked, in standard deviations from its centre.
_POINTS = np.linspace(-1.5, 1.5, 7)
#: The curves checked, evenly chosen; more would add time and say the same.
_MOST_CURVES = 12
#: From this many continuous covariates on, they are why a window is wide.
_MANY_COVARIATES = 3
#: With those, the check of a density's own shape looks at this many rows.
_ROWS_FOR_SHAPE = 20_000
#: Keeps an exact line from dividing by zero.
_LEAST_SD = 1e-6


def _about_a_line(values: Floats, step: CovariateStep, part: Regressors) -> tuple[Floats, Floats]:
    """Return a line's leave-one-out residuals, and its rise from the point to each row."""
    beta = step.regress((values * part.weight @ part.basis.T)[None, :1])[0]
    residuals = step.residuals(part, values, beta)[0]
    return residuals * step.inflation(part)[0], values - residuals - beta[0, 0]


def _squared_bias(residuals: Floats, rise: Floats, b: Floats, noise: float) -> float:
    """Return the mean squared t statistic of a density's bias, if it had the residuals' shape.

    The residuals are in bandwidths. Two halves of them are multiplied, so that noise cancels.
    """
    points = np.quantile(residuals, _LEVELS)
    edges = np.linspace(
        points[0] - _REACH,
        points[-1] + _REACH,
        2 + int(min(np.ptp(points) + 2 * _REACH, PROBE) / _BIN),
    )
    nodes = (edges[1:] + edges[:-1]) / 2
    biases = []
    height = 0.0
    for half in np.split(np.random.default_rng(0).permutation(residuals), [len(residuals) // 2]):
        density = np.convolve(np.histogram(half, edges)[0], _KERNEL, "same") / len(half)
        truth = np.interp(points, nodes, density)
        biases.append(np.interp(points[:, None] - rise, nodes, density) @ b - truth)
        height += truth.mean() / 2
    return float(np.mean(biases[0] * biases[1]) / (noise * height * _BIN * _KERNEL @ _KERNEL))


@dataclass(frozen=True)
class _Window:
    """Some of the rows in a curve's window in x, with a line and the RBC polynomial fitted to them.

    `groups` are the rows' clusters, or their own numbers; `share` is the share of the window's
    independent units that the rows would be, were each its own.
    """

    y: Floats
    part: Regressors
    step: CovariateStep
    groups: Ints
    share: float

    @classmethod
    def of(cls, curve: Curve, smoother: Smoother, clusters: Clustering | None) -> "_Window":
        cell = curve.cell
        hx = np.median(curve.hx, axis=0)
        inside = curve.rows_inside(hx)
        most = _ROWS_FOR_SHAPE if len(curve.at) >= _MANY_COVARIATES else PROBE
        rows = subsample(inside, most)
        weighting = smoother.weighting(curve.at[None], hx[None])
        weights = None if cell.weights is None else cell.weights[rows]
        part = weighting.evaluate(cell.x[:, rows], weights, smoother.q_rbc)
        equations = NormalEquations(weighting, (1, smoother.q_rbc))
        equations.add(part)
        # A cluster may hold no more than one row's worth of information.
        units = len(inside) if clusters is None else clusters.of(cell.ids[inside]).count
        rows = rows[part.rows]
        groups = rows if clusters is None else min(clusters.ways, key=np.max)[cell.ids[rows]]
        return cls(cell.y[rows], part, equations.solve(), groups, len(rows) / max(units, 1))


def _abrupt(window: _Window, d: int) -> bool:
    """Whether the CDF of the rows nearest to the point plainly differs from the line's there."""
    y, part, step = window.y, window.part, window.step
    below = y <= np.quantile(y, _LEVELS)[:, None]
    residuals = step.residuals(part, below, step.regress(below * part.weight @ part.basis.T)[0])
    distance = (part.basis[1 : 1 + d] ** 2).sum(axis=0)
    for size in (size for size in _NEAREST if 2 * size <= len(y)):
        near = distance <= np.partition(distance, size)[size]
        se = 0.5 / np.sqrt(len(np.unique(window.groups[near])))
        gap = np.average(residuals[:, near], axis=1, weights=part.weight[0, near] + _LEAST_SD)
        uneven = (
            np.sqrt(near.sum() * (part.weight[0, near] ** 2).sum()) / part.weight[0, near].sum()
        )
        if np.abs(gap).max() > _PLAIN * se * uneven + _LARGE:
            return True
    return False


def _too_flat(window: _Window, curve: Curve, profile: Profile, mu: int) -> bool:
    """Whether y moves so far across the window in x that the RBC fit keeps a bias.

    Equation (15) finds that bias for a Gaussian line, on the normal scores of the window's rows.
    With many covariates a pilot sees no finer features than that, and a density that has them is
    more biased; so it is checked again with the residuals' own shape.
    """
    y, part, step = window.y, window.part, window.step
    residuals, rise = _about_a_line(normal_scores(y), step, part)
    rise /= max(np.sqrt(np.average(residuals**2, weights=part.weight[0])), _LEAST_SD)
    b = step.row_weights(part)[1]
    cdf = ndtr(_POINTS)
    noise = float(b @ b) * window.share
    bias = ndtr(_POINTS[:, None] - rise) @ b - cdf
    if (bias**2 > _TOLERATED**2 * cdf * (1 - cdf) * noise).any():
        return True
    support = curve.cell.support
    lumpy = support.discrete or support.heaped or support.atoms
    if lumpy or mu != 1 or len(curve.at) < _MANY_COVARIATES:
        return False
    tame = y.clip(*np.quantile(y, [_TAIL, 1 - _TAIL]))
    residuals, rise = _about_a_line(profile.distance(tame, tame[0]), step, part)
    # Against the noise of these rows alone, since the bias is found with that noise in it.
    return _squared_bias(residuals, rise, b, noise / min(window.share, 1)) > _TOLERATED_IN_X**2


def _remedy(layout: Layout) -> str:
    if len(layout.dataset.variables.terms) <= 2:
        return "Merge levels, or use more rows"
    if len(layout.dataset.variables.terms) == 3 and layout.overshoot().any():
        return "At a cutoff, keep the rows next to it, or check the result with a smaller `bw`"
    return f"To model all but one covariate instead, {call_with_controls(layout.dataset)}"


def check(layout: Layout, clusters: Clustering | None) -> Iterator[str]:
    """Yield a note on the first curve that should not be trusted, with its cause and remedy."""
    smoother, variables = layout.smoother, layout.dataset.variables
    name = variables.response.name
    d = len(variables.covariates)
    for k in subsample(np.arange(len(layout.curves)), _MOST_CURVES).tolist():
        curve = layout.curves[k]
        where = layout.rows.labels[k]
        if too_few_rows(curve.cell, smoother.q_rbc):
            whose = "match the levels" if variables.factors else "are there"
            remedy = _remedy(layout)
            yield (
                f"Only {len(curve.cell)} rows {whose} at {where}, too few to fit {d} continuous "
                f"covariate{'s' * (d != 1)}, so the results there are unreliable. {remedy}."
            )
            return
        if not len(curve.at) or any(smoother.nu) or not smoother.q_rbc:
            continue
        window = _Window.of(curve.for_method(smoother, 1), smoother, clusters)
        if not window.step.ok.all():
            continue
        if window.step.row_weights(window.part)[0].max() > _MOST_OF_WEIGHT:
            yield (
                f"One row carries most of the weight at {where}, so the curve there follows that "
                "row, and its intervals are unreliable. Move `at` to where the data are."
            )
            return
        if d and _too_flat(window, curve, layout.profile(k), smoother.mu):
            cause = (
                f"with {d} continuous covariates, a window that holds enough rows is too wide"
                if d >= _MANY_COVARIATES
                else f"{name!r} follows the covariates so closely that it moves, across a window "
                "that holds enough rows, by more than its own spread"
            )
            aligning = (
                d < _MANY_COVARIATES
                and not layout.rows.alignment
                and not curve.cell.support.discrete
            )
            cause += f". {'Pass align=True' if aligning else _remedy(layout)}"
            fault = "the curve is too flat, and its intervals do not allow for that"
            yield f"At {where} {fault}: {cause}."
            return
        if _abrupt(window, len(curve.at)):
            yield (
                f"The rows nearest to {where} differ plainly from the others in the window: "
                f"{name!r} changes abruptly with the covariates, which the curve and its intervals "
                "smooth over. Match a covariate with C(...), or cluster rows that share a value."
            )
            return
