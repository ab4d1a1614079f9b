"""A fit's two curves for the compliers: untreated, and treated."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm.averaging.balancing import Average
from lpcde_sm.averaging.comparison import Comparison
from lpcde_sm.averaging.confounders import Groups
from lpcde_sm.fitting.rows import BalancedRows
from lpcde_sm.weights.compliers import ComplierRows


class InstrumentedRows(BalancedRows):
    """The compliers at each level of the treatment `by`, from an instrument's two `arms`.

    A curve's cell is all the rows at its level, which give its grid, bandwidths and step 2.
    """

    adjective, by_moments = "complier", False

    def __init__(self, arms: BalancedRows, by: Hashable) -> None:
        dataset, groups = Groups.read(arms.dataset, by)
        names = f"{by!r} and its instrument {arms.comparison.groups.by!r}"
        if len(groups.levels) != 2 or len(arms.points) != 2:
            raise DataError(f"{names} must each have two levels.")
        if len(dataset.y) != len(arms.dataset.y):
            raise DataError(f"{by!r} has missing values. Leave those rows out.")
        if groups.by in dataset.variables.columns:
            raise ArgumentError(f"The treatment {by!r} must be no covariate or control.")
        plain = Comparison.of(dataset, groups, arms.comparison.scope)
        super().__init__(replace(plain, averages=[Average(k, None) for k in (0, 1)]), arms.smoother)
        self._arms = arms
        at = self.points.x[0]
        self.share = abs(float(self.of_curve(1, (at, at)).shares[0]))
        if np.isnan(self.share):
            raise DataError(f"{names} are unrelated in these rows, so there are no compliers.")

    @property
    def arms(self) -> BalancedRows:
        """The instrument's levels."""
        return self._arms

    def of_curve(self, position: int, hx: tuple[Floats, Floats]) -> ComplierRows:
        """Return the compliers at a level."""
        low, high = (self.arms.of_curve(k, hx) for k in (0, 1))
        return ComplierRows(low, high, self.comparison.groups.codes == position)

    @property
    def facts(self) -> dict[str, str]:
        """The instrument's, with the treatment and the share that complies."""
        facts = self.arms.facts
        return facts | {
            "Compared by": str(self.comparison.groups.by),
            "Instrument": facts["Compared by"],
            "Population": f"compliers, {self.share:.1%} of {facts['Population']}",
        }

    @property
    def balanced_on(self) -> list[str]:
        """What the instrument's levels are balanced on."""
        return self.arms.balanced_on
