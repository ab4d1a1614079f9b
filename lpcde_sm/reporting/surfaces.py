"""What the plot of a fit's distributions across a covariate shows."""

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._sorting import nearest
from lpcde_sm._typing import Bools, Floats
from lpcde_sm.data.conditioning import sweep
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.points import Points
from lpcde_sm.fitting.record import Fit
from lpcde_sm.frames.dates import as_times, measured
from lpcde_sm.output.slices import Surface
from lpcde_sm.prediction.doubts import causes, warn_of
from lpcde_sm.reporting import report

#: A remark names no more columns than this.
_LISTED = 4
#: More points than this hide the surface.
_MOST_POINTS = 2000
#: A gap in the data reaches to this many of the covariate's nearest values.
_NEIGHBOURS = 3


def _along(column: pd.Series) -> Floats:
    """Return a covariate's places on an axis; dates as matplotlib counts them."""
    times = as_times(column)
    if isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        periods = isinstance(times, pd.PeriodIndex)
        column = pd.Series(times.to_timestamp() if periods else times.tz_localize(None))
    return measured(column).to_numpy()


def _matching(dataset: Dataset, others: pd.DataFrame) -> tuple[Bools, str]:
    """Mark the rows that have the held values of all columns with few; name the other columns."""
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
    return data[:, np.random.default_rng(0).permutation(data.shape[1])[:_MOST_POINTS]]


def surface(
    fit: Fit,
    base: Points,
    kind: str,
    covariate: str | None,
    size: int,
    points: bool,
    relative: bool | None,
) -> Surface:
    """Return the distributions at `size` values of a covariate, with the rest held as in `base`."""
    layout = fit.layout
    name, swept, in_logs = sweep(layout.dataset, base, covariate, size)
    laws, doubts = fit.predictor.distributions(swept)
    found = [law if known else None for law, known in zip(laws, laws._known, strict=True)]
    if not any(found):
        raise ArgumentError(f"There is nothing to plot: every point lies {causes(doubts, swept)}.")
    warn_of(doubts, swept, "are left blank")
    dataset = layout.dataset
    support = layout.curves[0].cell.support
    x = _along(swept.frame[name])
    rows = np.flatnonzero((base.codes[0] == dataset.codes.T).all(axis=1))
    data = np.array([_along(dataset.rows.columns[name])[dataset.defined][rows], dataset.y[rows]])
    values = np.unique(data[0, np.isfinite(data[0])])
    x, values = (np.log(x), np.log(values)) if in_logs else (x, values)
    others = swept.frame.iloc[:1].drop(columns=[name])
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
