"""Whole distributions, densities and CDFs for new rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats, Ints, Key
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.new_rows import Points
from lpcde_sm.inference.covariances.base import Covariance
from lpcde_sm.prediction.distributions.mixtures import Restoring
from lpcde_sm.prediction.distributions.several import ConditionalDistributions, Group
from lpcde_sm.prediction.exact_rows import RowEstimates, estimate_rows
from lpcde_sm.prediction.interpolation import Engine
from lpcde_sm.prediction.new_bandwidths import NewPointRule
from lpcde_sm.prediction.placement import Doubt, Placement
from lpcde_sm.weights.alignment.moved_rows import Alignment


@dataclass(frozen=True)
class Predictor:
    """A fit's sample and rules, applied to new rows. Every answer comes with the rows' doubts."""

    dataset: Dataset
    rule: NewPointRule
    covariance: Covariance
    normalize: bool
    alignment: Alignment | None
    engines: dict[Key, Engine] = field(default_factory=dict)

    def place(self, points: Points, wanted: Bools | None = None) -> Placement:
        """Put new rows, or those that are `wanted`, in their cells."""
        return Placement.of(self.dataset, self.alignment, self.rule, points, wanted)

    def distributions(self, points: Points) -> tuple[ConditionalDistributions, Ints]:
        """Return each row's distribution."""
        placed = self.place(points)
        alignment = self.alignment
        restoring, unit = None, np.ones(len(points))
        if alignment and alignment.bounds and placed.aligned:
            transform = placed.aligned.transform
            restoring = Restoring(transform, alignment.bounds, alignment.caps)
            if self.rule.rule.given:  # Given bandwidths are in the units of y.
                unit = transform.slope(transform.to_y(0.0))
        groups = []
        for key, cell, members in placed.cells:
            engine = self.engines.setdefault(key, Engine(key, cell, self.rule))
            for rows, vertices, weights in engine(placed.x, members, unit):
                parts = [law for law, _ in vertices if law]
                placed.doubt_fit(cell, rows, vertices[0].noise if parts else np.nan)
                if parts and alignment and restoring:
                    placed.doubt_reach(rows, parts, weights, alignment.plausible)
                if parts:
                    groups.append(Group(rows, parts, weights, restoring and restoring.of(rows)))
        return ConditionalDistributions(groups, points.frame.index.copy()), placed.doubts

    def values(self, points: Points, y: Floats, mu: int) -> tuple[Floats, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0); at own bandwidths, equation (3)."""
        if not self.rule.rule.built_in:
            found = self._estimates(points, y, mu, covariance=None)
            return found.value, found.doubts
        laws, doubts = self.distributions(points)
        return laws.pdf(y) if mu else laws.cdf(y), np.where(np.isnan(y), Doubt.NONE, doubts)

    def with_errors(self, points: Points, y: Floats, mu: int) -> RowEstimates:
        """Return each row's density or CDF, with the papers' estimates and standard errors."""
        found = self._estimates(points, y, mu, self.covariance)
        if not self.rule.rule.built_in:
            return found
        value, doubts = self.values(points, y, mu)
        # A distribution jumps at large heaps, while the density that has errors smooths over them.
        for _, cell, rows in self.place(points).cells:
            if mu and cell.support.heaps:
                value[rows] = found.value[rows]
        return replace(found, value=value, doubts=doubts)

    def _estimates(
        self, points: Points, y: Floats, mu: int, covariance: Covariance | None
    ) -> RowEstimates:
        placed = self.place(points, ~np.isnan(y))
        return estimate_rows(placed, self.rule, y, mu, self.normalize, covariance)
