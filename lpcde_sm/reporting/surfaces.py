"""What the plot of a fit's distributions across a covariate shows."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataWarning, warn
from lpcde_sm._base.sorting import nearest
from lpcde_sm.data.conditioning_points import moved, sweep, swept_column, values_at_levels
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.dates import as_times, measured
from lpcde_sm.data.frames.labels import describe
from lpcde_sm.data.new_rows import Points
from lpcde_sm.fitting.record import Fit
from lpcde_sm.output.slices import Surface
from lpcde_sm.prediction.placement import causes, warn_of
from lpcde_sm.reporting import report

#: A remark names no more columns than this.
_LISTED = 4
#: More points than this hide the surface.
_MOST_POINTS = 2000
#: A gap in the data reaches to this many of the covariate's nearest values.
_NEIGHBOURS = 3
#: More panels than this could not be read.
_MOST_PANELS = 12


def along(column: pd.Series) -> Floats:
    """Return a covariate's places on an axis; dates as matplotlib counts them."""
    times = as_times(column)
    if isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        periods = isinstance(times, pd.PeriodIndex)
        column = pd.Series(times.to_timestamp() if periods else times.tz_localize(None))
    return measured(column).to_numpy(dtype=float)


def _matching(dataset: Dataset, others: pd.DataFrame) -> tuple[Bools, str]:
    """Mark the rows that match the held factors and dummies, and name the other held columns."""
    alike = np.ones(len(dataset.y), dtype=bool)
    unmatched = []
    for name, (value,) in others.items():
        column = dataset.rows.columns[name][dataset.defined]
        same = (column == value).to_numpy(dtype=bool, na_value=False)
        if name in dataset.variables.level_columns or (same.any() and column.nunique() == 2):
            alike &= same
        elif name not in {own for term in dataset.variables.factors for own in term.columns}:
            unmatched.append(str(name))
    return alike, ", ".join(unmatched[:_LISTED]) + ", ..." * (len(unmatched) > _LISTED)


def _some(data: Floats) -> Floats:
    """Return a random choice of the rows (2, n), if there are too many to draw."""
    return data[:, np.random.default_rng(0).permutation(data.shape[1])[:_MOST_POINTS]]


def _one_per_panel(dataset: Dataset, base: Points, name: Hashable) -> list[Points]:
    """Return a point for each of the distinct values of the factors and the controls."""
    variables = dataset.variables
    controls = {column for part in variables.controls.parts for column in part.columns}
    columns = [c for c in base.frame if c != name and c in {*variables.level_columns, *controls}]
    repeated = base.frame[columns].duplicated() if columns else np.arange(len(base)) > 0
    return [base.of([k]) for k in np.flatnonzero(~repeated).tolist()]


def _across_cutoff(fit: Fit, both: Points, name: Hashable, size: int) -> tuple[Points, Ints] | None:
    """Sweep outwards from a cutoff; return None if the two points are not its two sides.

    The sweep spans the wider of the fit's windows, whose rows are those that the effect rests on.
    The result is its points, and the places in `both` of the lower side and the upper one.
    """
    layout, dataset = fit.layout, fit.layout.dataset
    cutoff, other = measured(both.frame[name])
    values = [values_at_levels(dataset, both.of([k]), name) for k in (0, 1)]
    sides = np.argsort([np.median(own) for own in values])
    below, above = (values[k] for k in sides)
    if cutoff != other or not below.max() <= cutoff <= above.min():
        return None
    low, high = np.quantile(below, 0.02), np.quantile(above, 0.98)
    for k, term in enumerate(dataset.variables.covariates):
        if term.plain and name in term.columns:
            reach = max(curve.hx[:, k].max() for curve in layout.curves)
            low, high = max(low, cutoff - reach), min(high, cutoff + reach)
    step = (high - low) / size
    offset = step / 2
    if isinstance(as_times(both.frame[name]), pd.PeriodIndex):  # There are no half periods.
        step, offset = np.ceil(step), 0.0
    steps = np.arange(np.floor((low - cutoff) / step), np.ceil((high - cutoff) / step))
    swept = cutoff + offset + step * steps
    is_above = (swept > cutoff) | (swept >= above.min())
    return moved(dataset, both.of(np.where(is_above, sides[1], sides[0])), name, swept), sides


def surfaces(
    fit: Fit,
    base: Points,
    kind: str,
    covariate: str | None,
    size: int,
    points: bool,
    relative: bool | None,
    panels: bool,
) -> list[Surface]:
    """Return the distributions across a covariate: a surface for each level, if there are `panels`.

    The two sides of a cutoff make one surface.
    """
    dataset = fit.layout.dataset
    name = swept_column(dataset, covariate)
    levels = _one_per_panel(dataset, base, name)
    if len(levels) == len(base) == 2 and (across := _across_cutoff(fit, base, name, size)):
        swept, sides = across
        whole = _surface(fit, swept, name, False, kind, points, relative)
        jump = np.flatnonzero((swept.codes != swept.codes[0]).any(axis=1))[:1]
        cutoff = float(along(base.frame[name])[0])
        # A whole period at the cutoff belongs to one side, so the line goes next to it.
        if jump.size and cutoff in whole.x:
            cutoff = float(whole.x[jump[0] - 1 : jump[0] + 1].mean())
        place = describe(base.frame[[name]], dataset.times)[0].rpartition("=")[2]
        below, above = describe(base.frame.loc[:, base.frame.nunique() > 1].iloc[sides])
        return [replace(whole, cutoff=cutoff, sides=f"Below {place}, {below}; above, {above}")]
    if panels and len(levels) > _MOST_PANELS:
        warn(
            f"{_MOST_PANELS} of the {len(levels)} levels are drawn. Choose others with `at`.",
            DataWarning,
        )
    sweeps = (sweep(dataset, one, name, size) for one in levels[: _MOST_PANELS if panels else 1])
    return [_surface(fit, swept, name, logs, kind, points, relative) for swept, logs in sweeps]


def _surface(
    fit: Fit,
    swept: Points,
    name: Hashable,
    in_logs: bool,
    kind: str,
    points: bool,
    relative: bool | None,
) -> Surface:
    """Return the distributions at points along the column `name`."""
    layout = fit.layout
    laws, doubts = fit.predictor.distributions(swept)
    found = [law if known else None for law, known in zip(laws, laws._known, strict=True)]
    if not any(found):
        raise ArgumentError(f"There is nothing to plot: every point lies {causes(doubts, swept)}.")
    warn_of(doubts, swept, "are left blank")
    dataset = layout.dataset
    support = layout.curves[0].cell.support
    x = along(swept.frame[name])
    # The first and last points have the same levels, unless they are two sides of a cutoff.
    first, last = ((codes == dataset.codes.T).all(axis=1) for codes in swept.codes[[0, -1]])
    rows = np.flatnonzero(first | last)
    data = np.array([along(dataset.rows.columns[name])[dataset.defined][rows], dataset.y[rows]])
    values = np.unique(data[0, np.isfinite(data[0])])
    x, values = (np.log(x), np.log(values)) if in_logs else (x, values)
    others = swept.frame.loc[:, swept.frame.nunique() <= 1].iloc[:1]
    seen, unmatched = None, ""
    if points:
        alike, unmatched = _matching(dataset, others)
        seen = _some(data[:, alike[rows]])
    times = as_times(swept.frame[name])
    return Surface(
        x=x,
        dists=found,
        covariate=str(name) + " (days)" * isinstance(times, pd.TimedeltaIndex),
        response=layout.bandwidth_names[0],
        held=report.held_at(layout, others),
        in_logs=in_logs,
        dated=isinstance(times, pd.DatetimeIndex | pd.PeriodIndex),
        points=seen,
        unmatched=unmatched,
        relative=relative,
        gaps=nearest(values, x, _NEIGHBOURS),
        step=support.step * support.discrete,
        densities=kind in ("heatmap", "ridge"),
    )
