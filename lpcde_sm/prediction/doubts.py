"""Why new rows got no value, or one that should not be trusted."""

from enum import IntEnum, auto

import numpy as np

from lpcde_sm._base.aliases import Ints
from lpcde_sm._base.exceptions import InferenceWarning, ThinWindowWarning, warn
from lpcde_sm.data.new_rows import Points

#: No row of the sample has a sum of b^2 above one, and a new row from the same source seldom has
#: one above this: it lies outside them all.
MOST_NOISE = 3.0


class Doubt(IntEnum):
    """What is amiss with a new row. From `NO_CELL` on, it has no value."""

    NONE = 0
    THIN_CELL = auto()
    EXTRAPOLATED = auto()
    CONTROLS = auto()
    IMPLAUSIBLE = auto()
    NO_CELL = auto()
    TINY_CELL = auto()
    FAR = auto()
    FAR_IN_CELL = auto()
    THIN_WINDOW = auto()
    UNSEEN = auto()
    MISSING = auto()


_CAUSES = {
    Doubt.THIN_CELL: "among too few rows for so many covariates; pass some as `controls`",
    Doubt.EXTRAPOLATED: "outside the data at those levels, where the fit extrapolates; stay "
    "within the data or, with several covariates, pass some as `controls`",
    Doubt.TINY_CELL: "at levels that have too few rows; merge levels",
    Doubt.FAR_IN_CELL: "far outside the range that the covariates have at those levels; stay "
    "within it, or merge levels",
    Doubt.CONTROLS: "far outside the range of a control, whose effect is not extrapolated; "
    "stay within the data",
    Doubt.IMPLAUSIBLE: "where so few rows are alike that the fitted distribution runs far past any "
    "response seen, and was cut off; take the log of a skewed covariate or control",
    Doubt.UNSEEN: "at a level that the fitted data lack ({}); merge rare levels",
    Doubt.MISSING: "at a missing value; fill it in, or drop the row",
    Doubt.NO_CELL: "at a combination of levels that has no rows; merge levels",
    Doubt.FAR: "far outside the range of the covariates; stay within the data",
    Doubt.THIN_WINDOW: "where the window in x holds too few rows; use a larger `bw`",
}


def _cause(kind: int, points: Points) -> str:
    return _CAUSES[Doubt(kind)].format(points.unseen or "or where a control has no finite value")


def causes(doubts: Ints, points: Points) -> str:
    """Say where the rows that have no value lie."""
    return " or ".join(_cause(k, points) for k in np.unique(doubts[doubts >= Doubt.NO_CELL]))


def warn_of(doubts: Ints, points: Points, outcome: str = "are NaN") -> None:
    """Give one warning, with each cause that applies."""
    kinds, counts = np.unique(doubts[doubts > Doubt.NONE], return_counts=True)
    sentences = [
        f"{count} of {len(doubts)} rows {outcome if kind >= Doubt.NO_CELL else 'are unreliable'}: "
        f"they lie {_cause(kind, points)}."
        for kind, count in zip(kinds[::-1], counts[::-1], strict=True)
    ]
    if sentences:
        warn(
            " ".join(sentences),
            ThinWindowWarning if kinds[-1] >= Doubt.NO_CELL else InferenceWarning,
        )
