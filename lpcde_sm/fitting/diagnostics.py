"""What a user should know about a fit: notes for the summary, and at most one warning."""

from collections.abc import Iterator

import numpy as np

from lpcde_sm._exceptions import CDEWarning, DataWarning, InferenceWarning, ThinWindowWarning, warn
from lpcde_sm.data.heaps import Rounding
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import has_at_most, run_starts
from lpcde_sm.data.support import HAIR_SPACINGS
from lpcde_sm.fitting.record import Layout, Options
from lpcde_sm.inference.estimates import Estimates

#: A note, and the warning that it deserves, if any.
Finding = tuple[str, type[CDEWarning] | None]

#: A response is nearly discrete if this many values hold this share of it.
_DISCRETE, _DISCRETE_SHARE = 10, 0.99
#: A heap with this share of the rows, and this many, shows in the curve.
_HEAP_SHARE, _HEAP_ROWS = 0.1, 20
#: A covariate with so few values is likelier a code than a measurement.
_FEW_VALUES = 5
#: Below this many clusters, clustered tests are known to reject far too often.
FEW_CLUSTERS = 20
#: A covariate's true edge lies a hair beyond the sample's: between these shares of its range.
_HAIR = (0.01, 0.05)


def _is_discrete(cell: Cell) -> bool:
    """Whether a handful of values account for nearly all the rows off any mass point."""
    y = cell.continuous[0]
    counts = np.sort(np.diff(run_starts(y)))
    return len(y) >= 2 * len(counts) and counts[-_DISCRETE:].sum() >= _DISCRETE_SHARE * len(y)


def _large_heaps(cell: Cell) -> list[float]:
    """Return the heaps that hold a tenth or more of the rows off any mass point."""
    y = cell.continuous[0]
    rounding = Rounding.of(y) if cell.tied and not _is_discrete(cell) else None
    if rounding is None:
        return []
    large = rounding.counts[rounding.heaps] >= max(len(y) * _HEAP_SHARE, _HEAP_ROWS)
    return rounding.values[rounding.heaps[large]].tolist()


def _response(layout: Layout) -> Iterator[Finding]:
    name = layout.dataset.variables.response.name
    cells = list(dict.fromkeys(curve.cell for curve in layout.curves))
    n = sum(map(len, cells))
    shares = {
        atom: sum(np.count_nonzero(cell.y == atom) for cell in cells) / n
        for atom in sorted({atom for cell in cells for atom in cell.support.atoms})
    }
    if shares:
        where = " and ".join(f"{atom:g} ({share:.1%} of rows)" for atom, share in shares.items())
        yield (
            f"{name!r} has a mass point at {where}. No density exists there: a density describes "
            "the other rows only, while the CDF (mu=0) includes the jump.",
            DataWarning,
        )
    if any(cell.tied and _is_discrete(cell) for cell in cells):
        yield (
            f"{name!r} is nearly discrete: at most {_DISCRETE} distinct values hold 99% of it. "
            "The curve treats them as rounded values of a continuous variable; if they are "
            "counts or codes, use a discrete model.",
            DataWarning,
        )
    heaps = sorted({value for cell in cells for value in _large_heaps(cell)})
    if heaps:
        yield (
            f"{name!r} is heaped at {', '.join(f'{value:g}' for value in heaps)}. The curve "
            "smooths over the heaps, and intervals near them assume a smoothness that the data "
            "lack; the CDF (mu=0) is less affected.",
            DataWarning,
        )
    wild = sum(cell.support.n_wild for cell in cells)
    if wild:
        yield (
            f"{wild} of the values of {name!r} lie extremely far from the rest. They count in "
            "the sample, but not as part of the support; check for missing-value codes.",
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
    overshoot = layout.overshoot()
    hair = np.clip([HAIR_SPACINGS / len(curve.cell) for curve in layout.curves], *_HAIR)
    for k, name in enumerate(names):
        outside = np.flatnonzero(overshoot[:, k] > hair).tolist()
        if outside:
            low, high = layout.curves[outside[0]].cell.x_range[:, k]
            more = f" and {len(outside) - 1} more points" if len(outside) > 1 else ""
            yield (
                f"`at` lies outside the data at {layout.point_labels[outside[0]]}{more}: {name!r} "
                f"runs from {low:.6g} to {high:.6g}. Estimates there are extrapolations, or NaN.",
                DataWarning,
            )


def _windows(layout: Layout, options: Options, estimates: Estimates) -> Iterator[Finding]:
    thin_rows, size = np.isnan(estimates.value.sum(axis=0)), len(estimates.nobs_eff)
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
        unexpected = nowhere.any() and not (options.nonneg or layout.dataset.recipe.support)
        yield (
            f"{(estimates.void & ~thin_rows).sum()} of {size} rows lie outside the support of "
            f"{layout.dataset.variables.response.name!r}, or in a gap of it, where the density is "
            "0 and the CDF is flat. No bandwidth changes that; move `grid` to avoid them.",
            ThinWindowWarning if unexpected else None,
        )
    clusters = estimates.n_clusters[estimates.n_clusters > 0]
    if clusters.size and clusters.min() < FEW_CLUSTERS:
        yield (
            f"As few as {clusters.min()} clusters fall in a window. With fewer than "
            f"{FEW_CLUSTERS}, clustered intervals and tests are unreliable: use a larger "
            "bandwidth or finer clusters.",
            InferenceWarning,
        )


def diagnose(
    layout: Layout, options: Options, estimates: Estimates, known: list[Finding]
) -> tuple[str, ...]:
    """Announce what is `known` of a fit already, and what its results show."""
    findings = [
        *known,
        *_windows(layout, options, estimates),
        *_covariates(layout),
        *_response(layout),
    ]
    return announce(findings)


def announce(findings: list[Finding]) -> tuple[str, ...]:
    """Return the notes, and give one warning that holds all those that deserve it."""
    categories = [category for _, category in findings if category]
    if categories:
        warn(" ".join(note for note, category in findings if category), categories[0])
    return tuple(note for note, _ in findings)
