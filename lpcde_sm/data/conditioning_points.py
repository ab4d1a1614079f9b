"""The points to condition on: the argument ``at``, its default, and sweeps from it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, RowsLike
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm._base.sorting import PROBE, subsample
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import (
    as_categorical,
    as_frame,
    clean,
    get_column,
    is_numeric,
    listing,
)
from lpcde_sm.data.frames.dates import as_times, from_measure, measured
from lpcde_sm.data.frames.labels import describe
from lpcde_sm.data.new_rows import Points, new_rows, to_frame, typed

#: A column is a function of another if, in its order, it travels no more than this many times its
#: own range; that says something from this many rows on.
_TURNS, _ROWS_TO_TELL = 3, 50

#: A sweep is crowded if half of the rows lie within this share of its start.
_CROWDED = 0.25


def _typical(dataset: Dataset, name: Hashable, rows: Bools | slice) -> object:
    """Return a column's median over some rows, or its commonest value if it holds levels."""
    column = dataset.rows.columns[name].iloc[dataset.defined].iloc[rows]
    y = dataset.y[rows]
    is_level = name in dataset.variables.level_columns
    if is_numeric(column) and not is_level:
        values = column.dropna().to_numpy()
        low = values.min()
        middle = np.median(values)
        high = values.max()
        # Halfway between the two values of a balanced dummy there are no data.
        is_dummy = middle == (low + high) / 2 and np.isin(values, (low, high)).all()
        return low if is_dummy else middle
    if column.dtype.kind in "mM" or (not is_level and as_times(column) is not None):
        return column.sort_values().iloc[column.count() // 2]
    factor = as_categorical(column).cat
    codes = factor.codes.to_numpy()
    counts = np.bincount(codes[codes >= 0])
    # A tie goes to the lowest median response, which relabelling cannot change.
    tied = np.flatnonzero(counts == counts.max())[:50]
    return factor.categories[min(tied, key=lambda code: np.median(y[codes == code]))]


def _default_point(dataset: Dataset) -> dict[Hashable, object]:
    """Return the medians and commonest levels; within one cell, if together they miss the data."""
    names = dataset.variables.columns
    at = {name: _typical(dataset, name, slice(None)) for name in names}
    if not dataset.variables.factors:
        return at
    point = new_rows(dataset, as_frame(at, "at"), "at")
    rows = (point.codes == dataset.codes.T).all(axis=1)
    if not rows.any():
        keys, counts = np.unique(dataset.codes.T, axis=0, return_counts=True)
        rows = (keys[np.argmax(counts)] == dataset.codes.T).all(axis=1)
    elif (
        (dataset.x[:, rows].min(axis=1) <= point.x) & (point.x <= dataset.x[:, rows].max(axis=1))
    ).all():
        return at
    return {name: _typical(dataset, name, rows) for name in names}


def _derived(dataset: Dataset, name: Hashable, given: pd.DataFrame) -> Floats | None:
    """Return a lacking column's values if it is a function of a given one, as `expersq` is."""
    columns, levels = dataset.rows.columns, dataset.variables.level_columns
    numbers = [
        c
        for c in (name, *given.columns)
        if c in columns and c not in levels and is_numeric(columns[c])
    ]
    for other in numbers[1:] if numbers[:1] == [name] else ():
        pairs = np.array([subsample(columns[c].to_numpy(float), 10 * PROBE) for c in (other, name)])
        x, y = pairs[:, np.argsort(pairs[0], kind="stable")]
        wanted = clean(get_column(given, other), other)
        varied = len(np.unique(y)) > 2 and len(y) >= _ROWS_TO_TELL and is_numeric(wanted)
        if (
            varied
            and np.abs(np.diff(y)).sum() <= _TURNS * np.ptp(y)
            and not np.diff(y)[np.diff(x) == 0].any()
        ):
            return np.interp(wanted, x, y)
    return None


def _levels(dataset: Dataset, unseen: str) -> str:
    """List the levels of the first term that a message names."""
    pairs = dataset.variables.with_levels
    levels = next((own for term, own in pairs if unseen.startswith(repr(term.name))), ())
    return f"Give `at` a level that they have: its levels are {listing(levels, 30)}."


def completed(dataset: Dataset, at: Any) -> pd.DataFrame:
    """Read the argument `at` as a table, with the defaults for the columns that it lacks."""
    names = list(dataset.variables.columns)
    own = list(dict.fromkeys(name for t in dataset.variables.terms[1:] for name in t.columns))
    plain = isinstance(at, Real | list | tuple | np.ndarray) and np.asarray(at).dtype != object
    if own[:1] and own[0] in dataset.times and not isinstance(at, Mapping | pd.Series | None):
        plain = not any(isinstance(one, Mapping) for one in np.ravel(at))
    if plain and np.ndim(at) < 2 and len(own) == 1 < len(names) and dataset.recipe.formula:
        at = {own[0]: at}
    given = to_frame(dataset, {} if at is None else at, "at")
    lacking = [name for name in names if name not in given.columns]
    # A frame may hold other columns, unless one of them could be a lacking one, misspelt.
    if isinstance(at, Mapping) or lacking or not names:
        extra = [name for name in given.columns if name not in (*dataset.rows.columns, "const")]
        if extra:
            raise ArgumentError(
                f"`at` has {listing(extra)}, which the model does not use. Its columns are "
                f"{listing(names) or 'none'}."
            )
    unused = [
        c for c in given.columns if c not in (*names, *dataset.variables.response.columns, "const")
    ]
    if lacking and unused:
        raise ArgumentError(
            f"`at` has {listing(unused)}, which is fitted through other columns. Give those: the "
            f"model's are {listing(names)}."
        )
    if lacking:
        known = given
        given = given.copy()
        default = _default_point(dataset)
        for name in lacking:
            derived = _derived(dataset, name, known)
            given[name] = [default[name]] * len(given) if derived is None else derived
    return given


def labelled_rows(dataset: Dataset, table: pd.DataFrame) -> Points:
    """Read a `completed` table, and keep of it the columns that name a point."""
    points = new_rows(dataset, table, "at")
    frame = points.frame[list(dataset.variables.columns)].reset_index(drop=True).copy()
    for name in dataset.times:
        frame[name] = typed(dataset, frame, name, "at")
    return replace(points, frame=frame)


def conditioning_points(dataset: Dataset, at: RowsLike | None) -> Points:
    """Read the argument `at`, every row of which must be complete."""
    points = labelled_rows(dataset, completed(dataset, at))
    if not len(points):
        raise ArgumentError("`at` is empty: give at least one conditioning point.")
    if points.unseen:
        raise DataError(f"{points.unseen} in the fitted data. {_levels(dataset, points.unseen)}")
    bad = ~points.valid | ~np.isfinite(points.x).all(axis=1)
    if bad.any():
        raise ArgumentError(
            f"`at` is missing, infinite or undefined after the formula's transforms at "
            f"{describe(points.frame[bad])[0]}. Give finite values within the data."
        )
    if not np.isfinite(points.w).all():
        owners = [one.name for one in dataset.variables.controls.inputs for _ in range(one.width)]
        raise DataError(
            f"{owners[np.flatnonzero(~np.isfinite(points.w).all(axis=0))[0]]!r} in `at` is "
            "infinite. Give a value within the data."
        )
    return points


def _enters_in_logs(dataset: Dataset, name: Hashable, values: Floats) -> bool:
    """Whether a covariate made from one column is nearer to a line in its log than in itself."""
    terms = zip(dataset.variables.covariates, dataset.x, strict=True)
    own = [x for term, x in terms if tuple(term.columns) == (name,) and not term.plain]
    if not (own and 0 < values.min() < values.max()):
        return False
    even, logs = np.abs(np.corrcoef([own[0], values, np.log(values)])[0, 1:])
    return bool(logs > even)


def swept_column(dataset: Dataset, column: Hashable | None) -> Hashable:
    """Check the argument `covariate`; by default it is the first continuous column."""
    columns = dataset.rows.columns
    names = [
        name
        for term in (*dataset.variables.covariates, *dataset.variables.controls.parts)
        for name in term.columns
    ]
    names = [
        name
        for name in dict.fromkeys(names)
        if is_numeric(measured(columns[name])) and name not in dataset.variables.level_columns
    ]
    if not names or not (column is None or column in names):
        raise ArgumentError(
            "`covariate` must be a continuous column of the model, which has "
            f"{listing(names) or 'none'}. "
            "To compare levels of a factor, fit at each and use plot_density()."
        )
    return names[0] if column is None else column


def values_at_levels(dataset: Dataset, point: Points, name: Hashable) -> Floats:
    """Return a column's values in the rows that have the first point's levels."""
    values = measured(dataset.rows.columns[name]).to_numpy()[dataset.defined]
    return values[(point.codes[0] == dataset.codes.T).all(axis=1)]


def moved(dataset: Dataset, points: Points, name: Hashable, values: Floats) -> Points:
    """Return as many points as `values`, with one column set to those."""
    times = as_times(dataset.rows.columns[name])
    frame = points.frame.reset_index(drop=True)
    frame[name] = values if times is None else from_measure(values, times)
    return new_rows(dataset, frame, "at")


def sweep(dataset: Dataset, base: Points, name: Hashable, size: int) -> tuple[Points, bool]:
    """Vary one column of the first point over the bulk of its values at that point's levels.

    The last result says whether the steps are even in logs, as they are if the formula takes those
    and even steps would pass over most of the rows.
    """
    column = dataset.rows.columns[name]
    values = measured(column).to_numpy()[dataset.defined]
    alike = values_at_levels(dataset, base, name)
    ends = np.nanquantile(alike if alike.size else values, [0.02, 0.98])
    if ends[0] == ends[1]:
        ends = np.nanquantile(values, [0, 1])
    # Judged on all the rows, so that every level gets the same scale.
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    crowded = middle - low < _CROWDED * (high - low)
    logs = bool(crowded) and name not in dataset.times and _enters_in_logs(dataset, name, values)
    swept: Any = (np.geomspace if logs else np.linspace)(ends[0], ends[1], size)
    if isinstance(as_times(column), pd.PeriodIndex):  # Whole periods, evenly spaced.
        swept = np.arange(np.floor(ends[0]), ends[1] + 1, np.ceil(np.ptp(ends) / (size - 1)))
    return moved(dataset, base.of([0] * len(swept)), name, swept), logs
