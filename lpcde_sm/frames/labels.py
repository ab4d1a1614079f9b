"""Short labels for grid points and conditioning points."""

import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import pandas as pd

from lpcde_sm.frames.columns import plain_label


def distinct_labels(values: Sequence[Any]) -> list[str]:
    """Write values briefly, with as many digits as it takes to tell them apart."""
    plain = [plain_label(value) for value in values]
    for digits in range(4, 18):
        labels = [_brief(value, digits) for value in plain]
        if len(set(labels)) >= len(set(plain)):
            break
    return labels


def _brief(value: Any, digits: int) -> str:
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
