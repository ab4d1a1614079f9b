"""The covariances of rows in clusters, in one way or in two."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lpcde_sm._base.aliases import ColumnLike, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, Finding, InferenceWarning
from lpcde_sm.data.clustering import SIGNS, Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import as_table
from lpcde_sm.inference.covariances.base import (
    Covariance,
    Linearised,
    Reading,
    RowScores,
    Scores,
    Variances,
    add_squares,
    column_name,
    diagonal,
    group_codes,
)
from lpcde_sm.inference.covariances.dependent import (
    DependentCovariance,
    Relation,
    add_higher,
    pieces,
    pool,
    spans,
)

#: Surveys that number their units anew in each stratum seldom have more than this many in one.
_MOST_UNITS = 10


def ways_of(groups: Any) -> list[ColumnLike]:
    """Split the argument `groups` into its one or two columns."""
    # A short list names columns, and so does a list of vectors. Any other holds the labels.
    listed = isinstance(groups, list | tuple) and (
        len(groups) < 4 or all(np.ndim(one) and len(one) > 3 for one in groups)
    )
    if isinstance(groups, pd.MultiIndex):
        ways = [groups.get_level_values(k) for k in range(groups.nlevels)]
    elif listed or np.ndim(groups) < 2:
        ways = list(groups) if listed else [groups]
    else:
        table = as_table(groups, "groups")
        labelled = isinstance(groups, pd.DataFrame)
        ways = [column if labelled else column.array for _, column in table.items()]
    if not 0 < len(ways) < 3:
        raise ArgumentError(f"`groups` must be one column or two, but has {len(ways)}.")
    return ways


def _mistaken_for_two_ways(codes: list[Ints], names: list[str]) -> Iterator[Finding]:
    """Warn of two ways of clusters that look like a survey's strata and its units."""
    coarse, fine = np.argsort([way.max() for way in codes], kind="stable")
    n_coarse, n_fine = codes[coarse].max() + 1, codes[fine].max() + 1
    n_pairs = len(np.unique(codes[fine] * np.int64(n_coarse) + codes[coarse]))
    if n_pairs == n_fine > n_coarse:  # Each of one way's clusters lies in one of the other's.
        strata, units = names[coarse], names[fine]
    elif n_coarse <= _MOST_UNITS and len(codes[0]) >= 2 * n_pairs:
        # Units that are numbered anew take few values. In a panel, a pair would hold one row.
        strata, units = names[fine], names[coarse]
    else:
        return
    yield (
        "Two columns in `groups` are read as two-way clusters, but these look like a survey's "
        "strata and its units. If they are, these errors are wrong: pass "
        f"cov_kwds={{'groups': {units}, 'strata': {strata}}}.",
        InferenceWarning,
    )


def _within(members: sparse.csc_array, values: Floats) -> Floats:
    return members.T @ (members @ values)


class ClusterCovariance(DependentCovariance):
    """Equation (7): the sum over clusters of the squared effect of leaving each out.

    Its `groups` are (n,). With (2, n), it is the sum of the two ways' variances.
    """

    name, keywords = "cluster", ("groups",)
    #: Below this many clusters, clustered tests are known to reject far too often.
    fewest = 20
    too_few = (
        "As few as {} clusters fall in a window. With fewer than {}, clustered intervals and "
        "tests are unreliable: cluster on a column that has more values, or use a larger "
        "bandwidth. A factor in the formula leaves a curve only the clusters of its own level."
    )

    @classmethod
    def read(cls, dataset: Dataset, given: dict[str, Any]) -> Reading:
        """Read one column of `groups`, or two."""
        ways = ways_of(given["groups"])
        keys = ["groups"] if len(ways) == 1 else ["groups[0]", "groups[1]"]
        dataset, columns = dataset.with_columns(dict(zip(keys, ways, strict=True)))
        codes = [group_codes(columns[key], key) for key in keys]
        names = list(map(column_name, ways))
        covariance = (
            TwoWayCovariance(groups=np.array(codes))
            if codes[1:]
            else ClusterCovariance(groups=codes[0])
        )
        called = [repr(name) if name else key for name, key in zip(names, keys, strict=True)]
        findings = list(_mistaken_for_two_ways(codes, called)) if codes[1:] else []
        name = " and ".join(map(str, names)) if all(names) else None
        return Reading(dataset, covariance, name, findings)

    def facts(self, n: int, group_name: str | None) -> list[tuple[str, str]]:
        """Count the clusters, in each way."""
        ways = np.atleast_2d(self.codes["groups"])[:, :n]
        sizes = " and ".join(f"{way.max() + 1:,}" for way in ways)
        return [("Clusters", f"{sizes} ({group_name})" if group_name else sizes)]

    @cached_property
    def clusters(self) -> Clustering:
        """The model's rows in their clusters."""
        return Clustering.by(*np.atleast_2d(self.codes["groups"]))

    @property
    def _summed(self) -> Ints:
        """The codes whose clusters are units; shape (ways, n)."""
        return self.clusters.ways

    def relations(self, ids: Ints) -> list[tuple[float, Relation]]:
        """Return K, which is one for two rows that share a cluster."""
        parts = zip(SIGNS, self.clusters.of(ids).members, strict=False)
        return [(sign, partial(_within, members)) for sign, members in parts]

    def units(self, rows: RowScores, size: int) -> Iterator[Scores]:
        """Sum the scores within each cluster, across cells too."""
        firsts = np.append(0, np.cumsum(self._summed.max(axis=1) + 1))
        codes = self._summed + firsts[:-1, None]
        entries = np.arange(size)
        for span in spans(int(firsts[-1]), size, codes.shape[1]):
            ways = np.split(pool(rows, codes, span, size), (firsts[1:-1] - span.start).clip(0))
            for way, totals in enumerate(ways):
                ids = max(firsts[way], span.start) + np.arange(len(totals))
                for some in pieces(len(totals), size):
                    yield Scores(entries, ids[some], totals[some].T.copy(), way=way)
            del ways, totals  # Before the next span's are made.


class TwoWayCovariance(ClusterCovariance):
    """Equation (20): the two ways' variances less their intersection's, but no less than either."""

    saved_as = "two-way"

    @property
    def _summed(self) -> Ints:
        return self.clusters.codes

    @cached_property
    def resampled(self) -> Covariance:
        """The clusters of both ways, as if those of one were independent of the other's."""
        return ClusterCovariance(**self.codes)

    def total(self, units: Iterable[Scores], size: int, full: bool) -> Variances:
        """Combine the ways; the Gram matrix loses its negative eigenvalues but not its diagonal."""
        sums = np.zeros((3, size, size) if full else (3, size))
        higher = np.zeros((3, 2, size))
        for chunk in units:
            add_squares(sums[chunk.way], chunk)
            add_higher(higher[chunk.way], chunk)
        gram = np.tensordot(SIGNS, sums, axes=1)
        variance = np.max([diagonal(each) for each in (gram, *sums[:2])], axis=0)
        # The intersection's clusters are many, so their sum of squares adds little noise.
        dof = self.freedom(variance, np.array([SIGNS @ higher[:, 0], higher[:2, 1].sum(axis=0)]))
        if not full:
            return Variances(variance, dof)
        se = np.sqrt(variance)
        correlation = gram / (np.outer(se, se) + 1e-300)
        np.fill_diagonal(correlation, 1.0)
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(values.clip(0))
        root *= (se / np.linalg.norm(root, axis=1))[:, None]
        return Variances(variance, dof, root @ root.T)


class FirstClusterCovariance(ClusterCovariance):
    """That of fits saved in format version 1: G / (G - 1) times the squared sums of (4)'s psi."""

    saved_as = "cluster, version 1"
    left_out = Covariance.left_out  # type: ignore[assignment]
    total = Covariance.total

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Scale by the G clusters in the window in x."""
        found = super().measure(estimates, full)
        count = found.n_clusters
        return replace(found, values=found.values * count / max(count - 1, 1))
