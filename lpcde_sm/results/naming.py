"""Find a fit's curves by their positions in ``at``, or by the values of its columns."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools
from lpcde_sm._base.exceptions import ArgumentError, DataWarning, warn
from lpcde_sm.data.frames.columns import Label, listing
from lpcde_sm.data.frames.labels import describe

#: A curve's position, its values of some columns, or its value of the one column that varies.
CurveName = int | Mapping[Hashable, Any] | Label


def _equal(column: pd.Series, value: Any) -> Bools:
    """Mark the points that have a value, or any of a list of them."""
    if np.ndim(value):
        return np.any([_equal(column, one) for one in value], axis=0)
    if column.dtype.kind == "f" and isinstance(value, float):
        return np.isclose(column, value, rtol=1e-9, atol=0)
    return (column == value).to_numpy(dtype=bool, na_value=False)


def matching(at: pd.DataFrame, values: Mapping[Any, Any], argument: str) -> list[int]:
    """Return the positions of the curves that have these values."""
    if unknown := [name for name in values if name not in at.columns]:
        raise ArgumentError(
            f"`{argument}` has {listing(unknown)}, which is no column of the fit's `at`. Its "
            f"columns are {listing(at.columns)}."
        )
    marked = np.ones(len(at), dtype=bool)
    for name, value in values.items():
        marked &= _equal(at[name], value)
    return np.flatnonzero(marked).tolist()


def warn_if_another_point(at: pd.DataFrame, given: Mapping[Any, Any], whole: pd.DataFrame) -> None:
    """Warn if values name one of a fit's curves, but with defaults make a `whole` new point."""
    if len(whole) > 1 or not set(given) < set(at.columns):
        return
    named = matching(at, whole[list(given)].iloc[0].to_dict(), "at")
    if len(named) == 1 and not matching(at, whole.to_dict("records")[0], "at"):
        warn(
            f"Columns that `at` leaves out take their defaults, so this is {describe(whole)[0]}. "
            f"For the fit's own curve, pass {at.iloc[named].to_dict('records')[0]!r}.",
            DataWarning,
        )


def _is_position(name: object) -> bool:
    """Whether it is an integer; True and False count as 1 and 0, as in a list."""
    return isinstance(name, int | np.integer)


def _position(at: pd.DataFrame, name: Any, argument: str, headings: list[str]) -> int:
    order = f"In order, the curves are {listing(headings, 6)}."
    varying = [column for column in at.columns if at[column].nunique() > 1]
    if isinstance(name, str) and headings.count(name) == 1:
        return headings.index(name)
    if isinstance(name, str) and len(varying) == 1:
        name = {varying[0]: name}
    if isinstance(name, Mapping | pd.Series):
        found = matching(at, dict(name), argument)
        if len(found) != 1:
            raise ArgumentError(
                f"`{argument}` must name one curve, but {dict(name)!r} fits {len(found)}. {order}"
            )
        return found[0]
    if not (_is_position(name) and -len(at) <= name < len(at)):
        example = f"{{{varying[0]!r}: {at[varying[0]].tolist()[0]!r}}}" if varying else "{}"
        raise ArgumentError(
            f"`i` and `j` must be two different positions in `at`, which has {len(at)} "
            f"point{'s' * (len(at) > 1)}, or dicts such as {example}; not {name!r}. {order}"
        )
    return int(name) % len(at)


def _warn_if_levels(column: pd.Series, given: list[Any], positions: list[int], meant: str) -> None:
    """Warn of two positions that are also levels of a column, and as such name other curves."""
    levels = column.tolist()
    # Nobody writes 0 for the level False.
    if isinstance(levels[0], bool) != isinstance(given[0], bool):
        return
    as_levels = [[k for k, level in enumerate(levels) if level == one] for one in given]
    if all(len(found) == 1 for found in as_levels) and as_levels != [[k] for k in positions]:
        first, second = (f"{{{column.name!r}: {levels[k]!r}}}" for (k,) in as_levels)
        warn(
            f"difference({given[0]}, {given[1]}) takes positions, so this is {meant}. For the "
            f"levels with those numbers, call difference({first}, {second}).",
            DataWarning,
        )


def two_curves(
    at: pd.DataFrame, i: CurveName, j: CurveName, factors: Collection[Hashable], headings: list[str]
) -> list[int]:
    """Return the positions of the two curves of a difference."""
    positions = [_position(at, i, "i", headings), _position(at, j, "j", headings)]
    if positions[0] == positions[1]:
        raise ArgumentError(
            f"`i` and `j` must be two different positions in `at`, but both are "
            f"{headings[positions[0]]!r}. In order, the curves are {listing(headings, 6)}."
        )
    if _is_position(i) and _is_position(j):
        meant = " minus ".join(headings[k] for k in positions)
        for name in (name for name in at.columns if name in factors):
            _warn_if_levels(at[name], [i, j], positions, meant)
    return positions
