"""The covariance of a survey, whose units are drawn within strata."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, ColumnLike, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataError, Finding
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.inference.covariances.base import (
    Covariance,
    Reading,
    RowScores,
    Scores,
    Variances,
    add_squares,
    column_name,
    diagonal,
)
from lpcde_sm.inference.covariances.clustered import ClusterCovariance, ways_of
from lpcde_sm.inference.covariances.dependent import pool


def _whole_column(dataset: Dataset, given: ColumnLike, key: str, fitted: Ints) -> pd.Series:
    """Return a column for all the rows of the user's table; raise if a fitted row lacks a value."""
    column = dataset.source.align(given, key, None)
    if lacking := int(column.isna().to_numpy()[fitted].sum()):
        name = f" ({given!r})" if isinstance(given, str) else ""
        raise DataError(
            f"`{key}`{name} is missing in {lacking:,} of the rows used. Every row of a survey "
            "needs its place in the design: fill it in, or leave those rows out with `subset`."
        )
    return column.convert_dtypes()  # So that a stratum is called 7, and not 7.0.


class StratifiedCovariance(ClusterCovariance):
    """Equation (35): the textbook's linearised variance, for units drawn with replacement.

    Its codes are each row's unit, `groups`; each of those units' stratum, `strata`; and how many
    units each stratum has in the whole design, `sizes`, which counts those with no fitted row too.
    `freedom` is the design's degrees of freedom.
    """

    saved_as, keywords, optional = "stratified", ("strata",), ("groups",)
    #: No unit is left out in turn, as none is in a survey's linearisation.
    left_out = Covariance.left_out  # type: ignore[assignment]
    #: The design's own degrees of freedom allow for few units, down to about this many.
    fewest = 10

    @classmethod
    def read(cls, dataset: Dataset, given: dict[str, Any]) -> Reading:
        """Read the `strata`, and the units in them unless each row is one."""
        strata, groups = given["strata"], given.get("groups")
        ways = [None] if groups is None else ways_of(groups)
        if len(ways) > 1 or (isinstance(strata, list) and len(ways_of(strata)) > 1):
            raise ArgumentError(
                "With `strata`, it and `groups` must be one column each: the strata, and the units "
                "that were drawn in them. Combine several with data.groupby([...]).ngroup()."
            )
        covariance, findings = _design(dataset, strata, ways[0])
        return Reading(
            dataset, covariance, None if ways[0] is None else column_name(ways[0]), findings
        )

    def facts(self, n: int, group_name: str | None) -> list[tuple[str, str]]:
        """Count the units and the strata."""
        strata = self.codes["strata"][self.codes["groups"][:n]]
        return [*super().facts(n, group_name), ("Strata", f"{strata.max() + 1:,}")]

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


def _design(
    dataset: Dataset, strata: ColumnLike, groups: ColumnLike | None
) -> tuple[StratifiedCovariance, list[Finding]]:
    """Return a design's covariance. Rows that the model leaves out still count their units."""
    positions = dataset.rows.positions
    fitted = (np.arange(len(dataset.rows)) if positions is None else positions)[dataset.defined]
    stratum, labels = pd.factorize(_whole_column(dataset, strata, "strata", fitted))
    if groups is not None:
        unit = pd.factorize(_whole_column(dataset, groups, "groups", fitted))[0]
    elif dataset.rows.originals is None:
        unit = np.arange(len(stratum))
    else:
        raise ArgumentError(
            "`strata` without `groups` takes each row as a unit, which rows with `freq_weights` "
            "are not. Pass a survey's weights as `weights`."
        )

    # Units may be numbered anew in each stratum.
    placed: Bools = (stratum >= 0) & (unit >= 0)
    width = np.int64(unit.max() + 1)
    keys = stratum * width + unit
    sizes = np.bincount(np.unique(keys[placed]) // width, minlength=len(labels))
    own_keys, own_units = np.unique(keys[fitted], return_inverse=True)
    reached, own_strata = np.unique(own_keys // width, return_inverse=True)
    sizes, labels = sizes[reached], labels[reached]
    if (sizes == 1).all():
        raise DataError(
            "Every stratum of `strata` holds a single unit, so the design gives no variance. "
            "`groups` names the units that were drawn, and `strata` the larger sets that they were "
            "drawn from: check that the two are not swapped."
        )
    covariance = StratifiedCovariance(
        groups=own_units, strata=own_strata, sizes=sizes, freedom=int((sizes - 1).sum())
    )
    note = (
        f"The design has {sizes.sum():,} units in {len(sizes):,} strata, which are taken to be "
        "drawn with replacement."
    )
    if lonely := labels[sizes == 1].tolist():
        note += (
            f" A stratum with a single unit ({listing(lonely, 5)}) is centred on the mean of all "
            "units, which errs towards wider intervals."
        )
    return covariance, [(note, None)]
