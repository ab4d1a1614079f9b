"""The covariance of a survey, whose units are drawn within strata."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.inference.clustered import ClusterCovariance
from lpcde_sm.inference.covariances import (
    Covariance,
    RowScores,
    Scores,
    Variances,
    add_squares,
    diagonal,
)
from lpcde_sm.inference.dependent import pool


class StratifiedCovariance(ClusterCovariance):
    """Equation (35): the textbook's linearised variance, for units drawn with replacement.

    Its codes are each row's unit, `groups`; each of those units' stratum, `strata`; and how many
    units each stratum has in the whole design, `sizes`, which counts those with no fitted row too.
    `freedom` is the design's degrees of freedom.
    """

    saved_as = "stratified"
    #: No unit is left out in turn, as none is in a survey's linearisation.
    left_out = Covariance.left_out  # type: ignore[assignment]
    #: The design's own degrees of freedom allow for few units, down to about this many.
    fewest = 10

    @property
    def _sizes(self) -> Ints:
        return np.asarray(self.codes["sizes"])

    @cached_property
    def most_freedom(self) -> float:
        """The design's units, less its strata."""
        return float(self.codes["freedom"])

    def with_more_rows(self, count: int) -> Covariance:
        """Add independent rows, as one more stratum that adds no degrees of freedom."""
        codes = super().with_more_rows(count).codes
        strata = np.append(codes["strata"], np.full(count, len(self._sizes)))
        return type(self)(**codes | {"strata": strata, "sizes": np.append(self._sizes, count)})

    def units(self, rows: RowScores, size: int) -> Iterator[Scores]:
        """Centre the units' totals within their strata, and scale them by n_h / (n_h - 1).

        A stratum's only unit is centred on the mean of all, which is zero, and is not scaled.
        """
        sizes, strata = self._sizes, self.codes["strata"]
        totals = pool(rows, strata[self.codes["groups"]][None], slice(0, len(sizes)), size).T
        means = np.where(sizes > 1, totals / sizes, 0.0)
        scale = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        for chunk in super().units(rows, size):
            own = strata[chunk.ids]
            yield replace(chunk, values=(chunk.values - means[:, own]) * scale[own])

        # A stratum's units that hold no fitted row have a total of zero, and come as one.
        empty = sizes - np.bincount(strata, minlength=len(sizes))
        if (some := np.flatnonzero(empty)).size:
            values = -means[:, some] * (scale * np.sqrt(empty))[some]
            yield Scores(np.arange(size), len(strata) + some, values, counts=1.0 * empty[some])

    def total(self, units: Iterable[Scores], size: int, full: bool) -> Variances:
        """Sum the squared scores. The degrees of freedom are those of the strata that have any."""
        # By the ids of `units`: the fitted units, and then each stratum's empty ones.
        strata = np.append(self.codes["strata"], np.arange(len(self._sizes)))
        share = 1 - 1 / self._sizes[strata]
        sums = np.zeros((size, size) if full else size)
        dof: Floats = np.zeros(size)
        for chunk in units:
            add_squares(sums, chunk)
            each = share[chunk.ids] * (1 if chunk.counts is None else chunk.counts)
            dof += (chunk.values != 0) @ each
        dof = dof.round().clip(1, self.most_freedom)
        return Variances(diagonal(sums), dof, sums if full else None)
