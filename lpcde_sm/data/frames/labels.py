"""Short labels for grid points and conditioning points."""

import re
from collections.abc import Collection, Hashable, Sequence
from math import isfinite

import numpy as np
import pandas as pd

from lpcde_sm.data.frames.columns import Label, plain_label
from lpcde_sm.data.response.rounding import as_typed

#: The characters that a list of terms may take in a heading.
_MOST_LISTED = 30


def _plain(values: Sequence[object]) -> list[Label]:
    """Return each value's `plain_label`; those of floats all at once, which is far faster."""
    if not all(type(value) is float for value in values):
        return [plain_label(value) for value in values]
    typed = as_typed(np.array(values)).tolist()
    return [int(value) if value.is_integer() else value for value in typed]


def _closest_pair(values: Collection[Label]) -> list[float]:
    """Return the two floats whose ratio is nearest to one, if there are two."""
    floats = np.sort([value for value in values if isinstance(value, float) and isfinite(value)])
    if len(floats) < 2:
        return []
    k = np.argmin(np.diff(floats) / (np.abs(floats[1:]) + np.abs(floats[:-1])))
    return [float(floats[k]), float(floats[k + 1])]


def distinct_labels(values: Sequence[object]) -> list[str]:
    """Write values briefly, with as many digits as it takes to tell them apart."""
    plain = _plain(values)
    distinct = set(plain)
    closest = _closest_pair(distinct)
    for digits in range(4, 17):
        # Digits that cannot tell those two apart need not be tried on a long table.
        if len({_brief(value, digits) for value in closest}) == len(closest):
            labels = [_brief(value, digits) for value in plain]
            if len(set(labels)) >= len(distinct):
                return labels
    return [_brief(value, 17) for value in plain]


def _brief(value: Label, digits: int) -> str:
    if not isinstance(value, float):
        return str(value)
    if len(repr(value)) <= 9:  # As someone typed it.
        return repr(value)
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _labels(column: pd.Series, timed: bool) -> list[str]:
    labels = distinct_labels(column.tolist())
    if timed and all(" 00:00:00" in label and "00:00:00." not in label for label in labels):
        return [label.partition(" 00:00:00")[0] for label in labels]
    return labels


def describe(frame: pd.DataFrame, timed: Collection[Hashable] = ()) -> list[str]:
    """Write each conditioning point as 'name=value, ...'; `timed` columns without a midnight."""
    columns = [
        [f"{name}={label}" for label in _labels(frame[name], name in timed)]
        for name in frame.columns
    ]
    return [", ".join(parts) for parts in zip(*columns, strict=True)] or [""] * len(frame)


def split_shared(labels: list[str]) -> tuple[list[str], str]:
    """Return labels without what all of them say, and that."""
    parts = [re.split(r", (?=[^,=]+=)", label) for label in labels]
    common = (
        [part for part in parts[0] if all(part in others for others in parts)] if parts[1:] else []
    )
    if not all(len(own) > len(common) for own in parts):
        return labels, ""
    return [", ".join(part for part in own if part not in common) for own in parts], ", ".join(
        common
    )


def list_terms(terms: Sequence[str]) -> str:
    """List some terms in a heading, or count them if there is no room."""
    listed = ", ".join(terms)
    return listed if len(listed) <= _MOST_LISTED or len(terms) < 2 else f"{len(terms)} terms"
