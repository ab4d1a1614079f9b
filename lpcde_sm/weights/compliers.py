"""The compliers' rows at each level of a binary treatment, from an instrument's two arms."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.smoothing.functionals import Functional
from lpcde_sm.weights.balancing.balanced_rows import BalancedRows
from lpcde_sm.weights.balancing.comparison import Comparison
from lpcde_sm.weights.balancing.confounders import Groups
from lpcde_sm.weights.balancing.tilting import Average
from lpcde_sm.weights.curve_rows import CurveRows, Weighted

#: A smaller share of compliers than this is rounding error.
_LEAST_SHARE = 1e-10


class _Among(Functional):
    """D (A - centre), where D marks some `members` by id. A is read from those rows alone."""

    def __init__(self, functional: Functional, members: Bools, centre: Floats) -> None:
        self.functional, self.members, self.centre = functional, members, centre
        self.unit = np.maximum(functional.unit, np.abs(centre))

    def __call__(self, y: Floats, ids: Ints) -> Floats:
        own = self.members[ids]
        values = self.functional(y[own], ids[own])
        out = np.zeros((len(values), len(y)))
        out[:, own] = values - self.centre[:, None]
        return out


@dataclass(frozen=True, eq=False)
class ComplierRows(CurveRows):
    """The weights b D over their sum, where b is that of the instrument's `high` rows less `low`'s.

    D is `members`, which marks by id the rows at one level of the treatment.
    """

    low: CurveRows
    high: CurveRows
    members: Bools

    def _signed(self, method: int) -> Weighted | None:
        low, high = self.low.weighted(method), self.high.weighted(method)
        if low is None or high is None:
            return None
        y, ids = np.append(low.y, high.y), np.append(low.ids, high.ids)
        b, b2 = np.append(-low.b, high.b), np.append(low.b2, high.b2)
        own = np.flatnonzero(self.members[ids])
        own = own[np.argsort(y[own], kind="stable")]
        return Weighted(y[own], b[own], ids[own], b2[own])

    @cached_property
    def shares(self) -> Floats:
        """Each method's sum of b D, which but for its sign is the compliers' share; NaN if none."""
        sums = np.array([rows.b.sum() if rows else np.nan for rows in map(self._signed, (0, 1))])
        return np.where(np.abs(sums) > _LEAST_SHARE, sums, np.nan)

    def weighted(self, method: int) -> Weighted | None:
        """Return the members; None if a window is too thin, or nobody complies."""
        rows, share = self._signed(method), self.shares[method]
        if rows is None or np.isnan(share):
            return None
        return rows._replace(b=rows.b / share, b2=rows.b2 / share**2)

    def mean(self, functionals: Sequence[Functional], covariance: Covariance) -> Estimate:
        """Return Wald's ratio, whose scores are those of D (A - estimate) over the share."""

        def about(centres: Floats) -> Estimate:
            each = zip(functionals, centres, strict=True)
            among = [_Among(one, self.members, centre) for one, centre in each]
            gap = self.high.mean(among, covariance) - self.low.mean(among, covariance)
            return gap / self.shares[:, None]

        value = about(np.zeros((2, 1))).value
        return about(np.nan_to_num(value)) + value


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
