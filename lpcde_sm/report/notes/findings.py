"""What a user should know about a fit: notes for the summary, and at most one warning."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lpcde_sm._base.exceptions import (
    DataWarning,
    Finding,
    InferenceWarning,
    ThinWindowWarning,
    warn,
)
from lpcde_sm._base.sorting import has_at_most, subsample
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.frames.dates import from_measure, unit_of
from lpcde_sm.data.response.support import FELT_MASS, MARGIN_SPACINGS
from lpcde_sm.fitting.record import Fit, Layout, Options
from lpcde_sm.inference.curve_numbers import CurveNumbers
from lpcde_sm.report.notes import dependence as dependence_notes
from lpcde_sm.report.notes import nested_clusters as block_notes
from lpcde_sm.report.notes import on_alignment as alignment_notes
from lpcde_sm.report.notes.bias import check

#: A heap with this share of a cell shows in the curve, and deserves a warning.
_LARGE_HEAP = 0.1
#: Beside a larger mass point, one with less than this share of the rows is not named.
_WORTH_NAMING = 0.005
#: A row is too heavy with this share of a curve's weight, if that is this many times a usual row's.
_HEAVY_SHARE, _HEAVY_RATIO = 0.15, 10
#: The weights are looked at for this many curves.
_MOST_CURVES = 12
#: A covariate with so few values is likelier a code than a measurement.
_FEW_VALUES = 5
#: A covariate's true edge lies a margin beyond the sample's: between these shares of its range.
_MARGIN = (0.01, 0.05)


def _share(cells: list[Cell], value: float) -> float:
    """Return the share of the cells' weight that lies on a value."""
    totals = np.zeros(2)
    for cell in cells:
        on = slice(np.searchsorted(cell.y, value), np.searchsorted(cell.y, value, "right"))
        weights = np.broadcast_to(1.0, len(cell)) if cell.weights is None else cell.weights
        totals += weights[on].sum(), weights.sum()
    return float(totals[0] / totals[1])


def _kind(layout: Layout) -> Iterator[Finding]:
    """Say whether a response with ties is taken as discrete, and why."""
    dataset = layout.dataset
    mu = layout.smoother.mu
    support = layout.curves[0].cell.support
    name, why = dataset.variables.response.name, dataset.sample.why_discrete
    undo = "" if dataset.recipe.discrete else " Pass discrete=False if it is a rounded measurement."
    if why and mu > 1:
        note = f"{name!r} looks discrete ({why}), but for `mu`={mu} is smoothed as if rounded."
        yield note + undo, DataWarning
    elif why and 2 * len(np.unique(dataset.y)) > len(dataset.y) and support.step % 1:
        note = f"Most values of {name!r} occur once, so their probabilities mean little."
        yield f"{note} Leave `discrete` out if it is a measurement.", DataWarning
    elif why:
        what = (
            f"The density is each value's probability per step of {support.step:g}"
            if mu
            else "The CDF is P(Y <= y)"
        )
        yield f"{name!r} is taken as discrete: {why}. {what}, with no smoothing in y.{undo}", None
    elif support.step and dataset.recipe.discrete is None:
        note = f"{name!r} is taken as continuous, rounded to about {support.step:.3g}."
        yield f"{note} Pass discrete=True if it is a count or a score.", None


def _response(layout: Layout) -> Iterator[Finding]:
    name, mu = layout.dataset.variables.response.name, layout.smoother.mu
    cells = list(dict.fromkeys(curve.cell for curve in layout.curves))
    if layout.dataset.counts is not None:
        yield (
            "The frequency weights are large, so bandwidths and other automatic choices were made "
            "on fewer copies of each row. Estimates and errors take the full counts.",
            None,
        )
    if atoms := sorted({atom for cell in cells for atom in cell.support.atoms}):
        rows = (
            "rows"
            if not layout.rows.alignment or layout.rows.alignment.kind == "none"
            else "aligned rows"
        )
        shares = {atom: _share(cells, atom) for atom in atoms}
        least = min(_WORTH_NAMING, max(shares.values()))
        named = {
            atom: f"{100 * share:#.{2 + (share >= 0.1)}g}%"
            for atom, share in shares.items()
            if share >= least
        }
        where = " and ".join(f"{atom:.10g} ({share} of {rows})" for atom, share in named.items())
        text = f"{name!r} has a mass point at {where}."
        if not mu:
            yield f"{text} The CDF jumps there, and its value at the point includes the jump.", None
        else:
            felt = sum(shares.values()) >= FELT_MASS
            yield (
                f"{text} No density exists there, so the curve leaves those rows out. To include "
                "them, use the CDF (mu=0), quantile() or describe().",
                DataWarning if felt else None,
            )
    heaps = [(cell, value) for cell in cells for value in cell.support.heaps]
    if layout.rule.built_in and mu == 0 and any(cell.support.heaped for cell in cells):
        yield f"{name!r} has large ties, so the CDF is P(Y <= y), with no smoothing in y.", None
    elif heaps:
        large = sorted({value for cell, value in heaps if _share([cell], value) >= _LARGE_HEAP})
        where = ", ".join(f"{value:g}" for value in large) or "some values"
        yield (
            f"{name!r} is heaped at {where}: more rows have exactly those than rounding explains. "
            "The curve smooths over the heaps, so its intervals near them may miss. To keep the "
            "heaps as they are, use the CDF (mu=0), quantile() or get_distribution().",
            DataWarning if large else None,
        )
    wild = sum(cell.support.n_wild for cell in cells)
    if wild:
        yield (
            f"{wild} of the values of {name!r} lie extremely far from the rest. They count as "
            "rows, but no density is estimated out there. Check for missing-value codes.",
            None,
        )


def _covariates(layout: Layout) -> Iterator[Finding]:
    names = layout.dataset.variables.covariate_names
    for name, values in zip(names, layout.dataset.x, strict=True):
        if has_at_most(values, _FEW_VALUES):
            yield (
                f"{name!r} has only {len(np.unique(values))} distinct values, yet is smoothed as "
                "continuous. To match on each value exactly, wrap it in C(...).",
                DataWarning,
            )
    yield from ((note, None) for note in layout.dataset.variables.notes)
    times = {str(name): own for name, own in layout.dataset.times.items() if str(name) in names}
    for name, own in times.items():
        yield f"Bandwidths and derivatives in {name!r} are in {unit_of(own)}.", None
    overshoot = layout.overshoot()
    margin = np.clip([MARGIN_SPACINGS / len(curve.cell) for curve in layout.curves], *_MARGIN)
    sample = layout.rows.sample
    bridged = np.array([sample.across_gap(c.cell, c.at[None])[0] for c in layout.curves])
    for k, name in enumerate(names):
        if ((overshoot[:, k] > margin) & bridged).any():
            yield (
                f"The rows stop short of `at` in {name!r}, as at a cutoff with a gap in its score. "
                "Each side's fit is carried across the gap. The intervals allow for the noise of "
                "that, and assume that the distribution goes on as smoothly as it came.",
                None,
            )
        outside = np.flatnonzero((overshoot[:, k] > margin) & ~bridged).tolist()
        if outside:
            ends = layout.curves[outside[0]].cell.x_range[:, k]
            low, high = (
                from_measure(ends, times[name]) if name in times else map("{:.6g}".format, ends)
            )
            more = f" and {len(outside) - 1} more" if len(outside) > 1 else ""
            plain = layout.dataset.variables.covariates[k].plain
            own = "" if plain else f", and is {layout.curves[outside[0]].at[k]:.6g} at that point"
            yield (
                f"`at` lies outside the data at {layout.rows.labels[outside[0]]}{more}: {name!r} "
                f"runs from {low} to {high}{own}. Estimates there are extrapolations, or NaN.",
                DataWarning,
            )


def _windows(layout: Layout, options: Options, estimates: CurveNumbers) -> Iterator[Finding]:
    thin_rows = np.isnan(estimates.value.sum(axis=0))
    size = len(estimates.nobs_eff)
    if thin_rows.any():
        what = "estimate" if np.isnan(estimates.value[0]).any() else "bias-corrected estimate"
        yield (
            f"The {what} is NaN in {thin_rows.sum()} of {size} rows: their windows hold too few "
            "observations or distinct values. Use a larger bandwidth (`bw`), lower `p` or `q`, "
            "or move `at` and `grid` to where the data are.",
            ThinWindowWarning,
        )
    outside = np.array([curve.cell.support.excludes(curve.grid) for curve in layout.curves])
    if (estimates.void & ~thin_rows).any():
        nowhere = outside.all(axis=0)
        expected = options.nonneg or layout.dataset.recipe.support or layout.grid_is_default
        unexpected = nowhere.any() and not expected
        remedy = "" if layout.grid_is_default else " To avoid them, move `grid`."
        yield (
            f"{(estimates.void & ~thin_rows).sum()} of {size} rows lie outside the support of "
            f"{layout.dataset.variables.response.name!r}, or in a gap of it. That curve has no "
            "data near those values, so its density is 0 there and its CDF is flat." + remedy,
            ThinWindowWarning if unexpected else None,
        )


def _heavy_rows(layout: Layout) -> Iterator[Finding]:
    """Warn of a row whose sampling weight makes it much of its window, or of its cell."""
    dataset = layout.dataset
    if dataset.rows.weights is None:
        return
    sampling = dataset.rows.weights[dataset.defined]
    for k in subsample(np.arange(len(layout.curves)), _MOST_CURVES).tolist():
        curve = layout.curves[k]
        for ids in (curve.cell.ids[curve.rows_inside()], curve.cell.ids):
            weights = sampling[ids]
            total = weights.sum() if dataset.counts is None else weights @ dataset.counts[ids]
            heaviest = weights.max(initial=0.0)
            if heaviest > _HEAVY_SHARE * total and heaviest > _HEAVY_RATIO * np.median(weights):
                label = dataset.index[dataset.defined][ids[np.argmax(weights)]]
                yield (
                    f"One row (index {label}) holds {heaviest / total:.0%} of the weight "
                    f"behind {layout.rows.labels[k] or 'the curve'}, so the estimates follow that "
                    "row and their intervals are unreliable. Check `weights`, or cap them.",
                    InferenceWarning,
                )
                return


def _trust(layout: Layout, options: Options) -> list[Finding]:
    """Check a built-in rule's windows; the user's own are the user's to judge."""
    notes = check(layout, options.covariance.clusters) if layout.rule.built_in else ()
    found: list[Finding] = [(note, InferenceWarning) for note in notes]
    return found or list(alignment_notes.long_formula(layout))


def _of_points(layout: Layout, options: Options) -> Iterator[Finding]:
    """Yield what only a fit at conditioning points can show."""
    clusters = options.covariance.clusters
    yield from block_notes.of_points(layout, clusters)
    yield from _covariates(layout)
    yield from _trust(layout, options)


def diagnosed(fit: Fit, known: list[Finding]) -> Fit:
    """Return a fit with its notes: what is `known` already, and what its results show."""
    layout, options, estimates = fit.layout, fit.options, fit.estimates
    findings = [
        *known,
        *_windows(layout, options, estimates),
        *dependence_notes.notes(layout, options, estimates),
        *(_of_points(layout, options) if layout.rows.at_points else ()),
        *_heavy_rows(layout),
        *_kind(layout),
        *_response(layout),
        *alignment_notes.notes(layout, options.covariance.clusters),
    ]
    return replace(fit, notes=announce(findings))


def announce(findings: list[Finding]) -> tuple[str, ...]:
    """Return the notes, and give one warning that holds all those that deserve it."""
    categories = [category for _, category in findings if category]
    if categories:
        warn(" ".join(note for note, category in findings if category), categories[0])
    return tuple(note for note, _ in findings)
