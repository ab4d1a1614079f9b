"""The covariances of rows in clusters, in one way or in two."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.inference.covariances import (
    Covariance,
    Linearised,
    RowScores,
    Scores,
    Variances,
    add_squares,
    diagonal,
)
from lpcde_sm.inference.dependent import (
    DependentCovariance,
    Relation,
    add_higher,
    pieces,
    pool,
    spans,
)
from lpcde_sm.sample.clustering import SIGNS, Clustering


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
