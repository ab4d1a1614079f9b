"""Ways to choose that one row cannot tip: weights for a best one, and ramps for a threshold."""

from collections.abc import Sequence

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import run_starts

#: A candidate whose loss is this many tolerances above the least has no weight.
_REACH = 4
#: Multiples of this fill [0, 1) as evenly as any sequence can.
GOLDEN = (np.sqrt(5) - 1) / 2
#: A column's range is wound this many times round the unit circle.
_TURNS = 1e5 * np.pi
#: Rows that agree to this many digits of a turn are equal, whatever the rounding error.
_DIGITS = 4


def nearness(loss: Floats, tolerance: float) -> Floats:
    """Return weights of sum one, which fall by about e for each `tolerance` above the least loss.

    A mean of the candidates under these moves continuously with the data, as the best does not.
    """
    excess = (loss - loss.min()) / (_REACH * tolerance + 1e-300)
    weights = (1 - excess.clip(max=1)) ** _REACH
    return weights / weights.sum()


def ramp(value: Floats | float, start: float, stop: float) -> Floats:
    """Return 0 up to `start`, 1 from `stop` on, and a straight line between."""
    return np.clip((np.asarray(value) - start) / (stop - start), 0, 1)


def _fingerprints(columns: Floats) -> Floats:
    """Return a number for each row of `columns` (k, n), whose fraction is as if drawn at random."""
    drawn = np.zeros(columns.shape[1])
    for k, column in enumerate(columns):
        low, high = column.min(), column.max()
        place = (2 * column - low - high) / (high - low or 1.0)
        drawn += _TURNS * np.sqrt(k + 2) * place**2
    return drawn


def signatures(columns: Sequence[Floats | Ints]) -> Floats:
    """Return a number for each row, in any units, such that other rows have other sums of them."""
    angles = np.zeros(len(columns[0]))
    for k, column in enumerate(columns):
        angles += 100 * np.sqrt(k + 2) * (column - column.min()) / (np.ptp(column) or 1.0)
    return np.sin(angles)


def lots(columns: Floats) -> Floats:
    """Return a number in [0, 1) for each row of `columns` (k, n), as if drawn at random.

    It is found from the row's own values, so it stays as it is when other rows are dropped, and
    in any units and either sign. Equal rows are spread evenly, in the sequence given.
    """
    drawn = _fingerprints(columns)
    rising = np.argsort(drawn.round(_DIGITS), kind="stable")
    starts = run_starts(drawn[rising].round(_DIGITS))
    drawn[rising] += GOLDEN * (np.arange(len(drawn)) - np.repeat(starts[:-1], np.diff(starts)))
    return drawn % 1


def by_lot(columns: Floats, limit: int) -> Ints:
    """Return the rising positions of at most `limit` rows of `columns` (k, n), chosen by `lots`."""
    if columns.shape[1] <= limit:
        return np.arange(columns.shape[1])
    return np.sort(np.argpartition(lots(columns), limit)[:limit])
