"""New rows in the fit's cells, and why some get no value, or one that should not be trusted."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints, Key
from lpcde_sm._base.exceptions import InferenceWarning, ThinWindowWarning, warn
from lpcde_sm.bandwidth.floors import too_few_rows
from lpcde_sm.data.cells import Cell, Sample
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.checks import MIN_ROWS
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.data.new_rows import Points
from lpcde_sm.data.response.support import FELT_MASS
from lpcde_sm.prediction.distributions.piecewise import Piecewise
from lpcde_sm.prediction.new_bandwidths import NewPointRule
from lpcde_sm.weights.alignment.moved_rows import Alignment, Placed

#: No row of the sample has a sum of b^2 above one, and a new row from the same source seldom has
#: one above this: it lies outside them all.
MOST_NOISE = 3.0
#: This share of a covariate's range outside it, a prediction would be the polynomial's own shape.
_FAR = 0.2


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


def _doubt(sample: Sample, cell: Cell, x: Floats, rule: NewPointRule) -> Ints:
    """Return what the covariates `x` of a cell's new rows say against them."""
    has_factors = len(sample.spans) > 1
    bridged = sample.across_gap(cell, x)
    far = (cell.overshoot(x) > _FAR).any(axis=1) & ~bridged
    thin = rule.rule.built_in and too_few_rows(cell, rule.smoother.targeting(1).q_rbc)
    # Other levels may have rows where this one has none, which a user cannot see.
    beyond = has_factors and cell.beyond(x) & ~bridged
    kinds = (
        Doubt.TINY_CELL,
        Doubt.FAR_IN_CELL if has_factors else Doubt.FAR,
        Doubt.EXTRAPOLATED,
        Doubt.THIN_CELL,
    )
    return np.select([far & (len(cell) < MIN_ROWS), far, beyond, thin], kinds, Doubt.NONE)


def _doubt_controls(dataset: Dataset, points: Points) -> Ints:
    """Return what the levels and controls of new rows say against them."""
    far = (dataset.control_overshoot(points.w) > _FAR).any(axis=1)
    return np.select([points.at_unseen, far], [Doubt.UNSEEN, Doubt.CONTROLS], Doubt.NONE)


@dataclass(frozen=True)
class Placement:
    """Where each of some new rows is estimated.

    Attributes
    ----------
    x : ndarray, shape (rows, d)
    aligned : Placed or None
        The first stage at the rows.
    cells : list of (key, Cell, rows)
        Without the rows that are not wanted, have a missing value, or can get no value.
    doubts : ndarray of Doubt
    """

    x: Floats
    aligned: Placed | None
    cells: list[tuple[Key, Cell, Ints]]
    doubts: Ints

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        alignment: Alignment | None,
        rule: NewPointRule,
        points: Points,
        wanted: Bools | None = None,
    ) -> "Placement":
        """Place all the `points`, or those that are `wanted`."""
        sample = (alignment or dataset).sample
        aligned = alignment.place(points) if alignment else None
        # An index of the controls follows the covariates.
        x = np.hstack([points.x, aligned.x[:, len(dataset.x) :]]) if aligned else points.x
        overall = _doubt_controls(dataset, points)
        doubts = np.zeros(len(points), dtype=int)
        cells = []
        for key, rows in points.by_key().items():
            rows = rows if wanted is None else rows[wanted[rows]]
            if key not in sample.spans:
                doubts[rows] = np.maximum(Doubt.NO_CELL, overall[rows])
                continue
            cell = alignment.cell(key) if alignment else sample[key]
            own = _doubt(sample, cell, x[rows], rule)
            doubts[rows] = np.maximum(own, overall[rows])
            if (rows := rows[doubts[rows] < Doubt.NO_CELL]).size:
                cells.append((key, cell, rows))
        return cls(x, aligned, cells, doubts)

    def cell_at(self, cell: Cell, row: int) -> Cell:
        """Return a cell with its first stage, if it has one, at one of the rows."""
        return self.aligned.cell_at(cell, row, LocationScale()) if self.aligned else cell

    def doubt_fit(self, cell: Cell, rows: Ints, noise: Floats | float) -> None:
        """Note the `rows` whose fit has a great sum of b^2, `noise`, or failed and so has NaN."""
        thin = Doubt.TINY_CELL if len(cell) < MIN_ROWS else Doubt.THIN_WINDOW
        cases = [np.isnan(noise), np.greater(noise, MOST_NOISE)]
        self.doubts[rows] = np.select(cases, [thin, Doubt.EXTRAPOLATED], self.doubts[rows])

    def doubt_reach(
        self, rows: Ints, parts: list[Piecewise], weights: Floats, ends: Floats
    ) -> None:
        """Note the aligned `rows` whose mixtures of `parts` put much probability past `ends`."""
        assert self.aligned is not None
        limits = self.aligned.transform.of(rows).to_e(ends[:, None])
        below, upto = np.stack(
            [np.interp(limits, part.nodes, part.cdf[:, 0], left=0) for part in parts], axis=-1
        )
        beyond = rows[(weights * (1 - upto + below)).sum(axis=1) > FELT_MASS]
        self.doubts[beyond] = np.maximum(self.doubts[beyond], Doubt.IMPLAUSIBLE)
