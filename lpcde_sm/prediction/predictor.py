"""Whole distributions, quantiles, densities and CDFs for new rows."""

from dataclasses import dataclass, field, replace

import numpy as np

from lpcde_sm._typing import Bools, Floats, Ints, Key
from lpcde_sm.alignment.aligned import Alignment
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.points import Points
from lpcde_sm.distribution.mixtures import UNBOUNDED, Restoring
from lpcde_sm.distribution.quantiles import QuantileFunction, quantile_table
from lpcde_sm.distribution.several import ConditionalDistributions, Group
from lpcde_sm.inference.covariances import Covariance
from lpcde_sm.prediction.bandwidths import NewPointRule
from lpcde_sm.prediction.doubts import Doubt
from lpcde_sm.prediction.engine import Engine
from lpcde_sm.prediction.exact import RowEstimates, estimate_rows
from lpcde_sm.prediction.placement import Placement


@dataclass(frozen=True)
class Predictor:
    """A fit's sample and rules, applied to new rows. Every answer comes with the rows' doubts."""

    dataset: Dataset
    rule: NewPointRule
    covariance: Covariance
    normalize: bool
    #: Whether a row's density and CDF are the papers' estimates, and not its distribution's.
    exact: bool
    #: As in `Options`.
    legacy: bool
    alignment: Alignment | None
    engines: dict[Key, Engine] = field(default_factory=dict)

    def _place(self, points: Points, wanted: Bools | None = None) -> Placement:
        return Placement.of(self.dataset, self.alignment, self.rule, points, wanted)

    def distributions(self, points: Points) -> tuple[ConditionalDistributions, Ints]:
        """Return each row's distribution."""
        placed = self._place(points)
        alignment = self.alignment
        restoring, unit = None, np.ones(len(points))
        if alignment and alignment.bounds and placed.aligned:
            transform = placed.aligned.transform
            restoring = Restoring(transform, alignment.bounds, alignment.caps)
            if self.rule.rule.given:  # Given bandwidths are in the units of y.
                unit = transform.slope(transform.to_y(0.0))
        groups = []
        for key, cell, members in placed.cells:
            engine = self.engines.setdefault(key, Engine(key, cell, self.rule, self.legacy))
            for rows, vertices, weights in engine(placed.x, members, unit):
                parts = [law for law, _ in vertices if law]
                placed.doubt_fit(cell, rows, vertices[0].noise if parts else np.nan)
                if parts and alignment and restoring:
                    placed.doubt_reach(rows, parts, weights, alignment.plausible)
                if parts:
                    groups.append(Group(rows, parts, weights, restoring and restoring.of(rows)))
        return ConditionalDistributions(groups, points.frame.index.copy()), placed.doubts

    def quantile_functions(self, points: Points) -> tuple[list[QuantileFunction | None], Ints]:
        """Return each row's quantile function; None where there is no distribution."""
        laws, doubts = self.distributions(points)
        placed = self._place(points)
        smoother = self.rule.smoother.targeting(1)
        stated = self.dataset.recipe.support or UNBOUNDED
        functions: list[QuantileFunction | None] = [None] * len(points)
        for key, cell, rows in placed.cells:
            bandwidths = self.rule(key, cell, placed.x[rows], None, 1)[:, 3:]
            for k, hx in zip(rows.tolist(), bandwidths, strict=True):
                if doubts[k] >= Doubt.NO_CELL:
                    continue
                function = QuantileFunction(
                    laws[k],
                    placed.cell_at(cell, k),
                    placed.x[k],
                    hx,
                    smoother,
                    stated=stated,
                    legacy=self.legacy,
                )
                if self.alignment and placed.aligned:
                    function = replace(
                        function,
                        transform=placed.aligned.transform.of(k),
                        bounds=self.alignment.bounds or function.bounds,
                        rounding=self.alignment.rounding,
                    )
                functions[k] = function
        return functions, doubts

    def quantiles(self, points: Points, levels: Floats, alpha: float) -> tuple[Floats, Ints]:
        """Return each row's quantiles, then their lower and upper limits; (rows, 3, levels)."""
        functions, doubts = self.quantile_functions(points)
        tables = np.full((len(points), 3, len(levels)), np.nan)
        rows = [k for k, function in enumerate(functions) if function]
        tasks = [(functions[k], levels, self.covariance, alpha) for k in rows]
        found = self.rule.workers.map(quantile_table, tasks, "Finding intervals")
        for k, table in zip(rows, found, strict=True):
            tables[k] = table
        return tables, doubts

    def values(self, points: Points, y: Floats, mu: int) -> tuple[Floats, Ints]:
        """Return each row's density (`mu` = 1) or CDF (0)."""
        if self.exact:
            found = self._estimates(points, y, mu, covariance=None)
            return found.value, found.doubts
        laws, doubts = self.distributions(points)
        return laws.pdf(y) if mu else laws.cdf(y), np.where(np.isnan(y), Doubt.NONE, doubts)

    def with_errors(self, points: Points, y: Floats, mu: int) -> RowEstimates:
        """Return each row's density or CDF, with the papers' estimates and standard errors."""
        found = self._estimates(points, y, mu, self.covariance)
        if self.exact:
            return found
        value, doubts = self.values(points, y, mu)
        # A distribution jumps at large heaps, while the density that has errors smooths over them.
        for _, cell, rows in self._place(points).cells:
            if mu and cell.support.heaps:
                value[rows] = found.value[rows]
        return replace(found, value=value, doubts=doubts)

    def _estimates(
        self, points: Points, y: Floats, mu: int, covariance: Covariance | None
    ) -> RowEstimates:
        placed = self._place(points, ~np.isnan(y))
        return estimate_rows(placed, self.rule, y, mu, self.normalize, covariance)
