"""Which rows may depend on each other."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from lpcde_sm._base.aliases import Floats, Ints

#: With two ways, a pair of rows that shares both clusters would otherwise count twice.
SIGNS = (1.0, 1.0, -1.0)


@dataclass(frozen=True, eq=False)
class Clustering:
    """Rows in clusters. `codes` is (1, n); or (3, n), for two ways and then their intersection."""

    codes: Ints

    @classmethod
    def by(cls, first: Ints, second: Ints | None = None) -> "Clustering":
        """Return the clustering in one way, or in two."""
        if second is None:
            return cls(first[None])
        both = np.unique(first * np.int64(second.max() + 1) + second, return_inverse=True)[1]
        return cls(np.array([first, second, both]))

    def __sizeof__(self) -> int:  # For Dask, as `Cell` has it.
        return self.codes.nbytes

    def of(self, rows: Ints | slice) -> "Clustering":
        """Return that of some of the rows."""
        return Clustering(self.codes[:, rows])

    @property
    def ways(self) -> Ints:
        """The codes without the intersection's."""
        return self.codes[:2]

    @property
    def count(self) -> int:
        """The number of clusters, in the way that has fewer."""
        return min(int(np.count_nonzero(np.bincount(way))) for way in self.ways)

    @cached_property
    def members(self) -> list[sparse.csc_array]:
        """For each row of `codes`, which rows each cluster holds; shape (clusters, n)."""
        n, out = self.codes.shape[1], []
        for codes in self.codes:
            rank = np.cumsum(np.bincount(codes) > 0)
            parts = np.ones(n), rank[codes] - 1, np.arange(n + 1)
            out.append(sparse.csc_array(parts, shape=(rank[-1] if n else 0, n)))
        return out

    def inflation(self, scores: Floats) -> Floats:
        """Return how many times the clusters raise the variance of each sum of `scores` (k, n).

        That is the design effect, taken as at least one; shape (k,).
        """
        clustered = sum(
            sign * ((members @ scores.T) ** 2).sum(axis=0)
            for sign, members in zip(SIGNS, self.members, strict=False)
        )
        return np.maximum(clustered / (np.einsum("kn,kn->k", scores, scores) + 1e-300), 1.0)
