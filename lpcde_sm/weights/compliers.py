"""The rows that stand for the compliers at one level of a binary treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.smoothing.functionals import Functional
from lpcde_sm.weights.kernel import CurveRows, Weighted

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
