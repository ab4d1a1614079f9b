"""The covariance estimators: how rows' scores become variances, and which units are independent.

Each is a small class in `COVARIANCES`. Densities, CDFs, quantiles and differences all come here
with their scores. Equations are those of docs/method.md.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.data.sample import Cell
from lpcde_sm.data.sorting import run_starts
from lpcde_sm.smoothing.covariate_step import CovariateStep

#: Clusters handed on at a time, so that a consumer's temporaries stay small.
_CLUSTERS_AT_A_TIME = 4096


@dataclass(frozen=True)
class Scores:
    """The scores of some units, which are rows until a covariance pools them.

    Attributes
    ----------
    entries : ndarray, shape (k,)
        The entries of the result that these units bear on.
    ids : ndarray, shape (units,)
        Which rows they are, as in `Cell.ids`; or which clusters.
    values : ndarray, shape (k, units)
    terms : ndarray, shape (k, units), or None
        Each unit's term in the variance; None if that is its squared score.
    """

    entries: Ints
    ids: Ints
    values: Floats
    terms: Floats | None = None


class Linearised(Protocol):
    """Estimates that rest on one step 1, and whose errors are sums of their rows' scores.

    Attributes
    ----------
    cell : Cell
    step : CovariateStep
    pooled : ndarray, shape (methods, entries)
        Equation (5)'s variance; NaN where there are no residuals to estimate any from.
    """

    cell: Cell
    step: CovariateStep
    pooled: Floats

    def scores(self, method: int, leave_out: bool) -> Iterator[Scores]:
        """Yield equation (4)'s psi if `leave_out`, and otherwise b r."""


@dataclass(frozen=True)
class Variances:
    """Variances (methods, entries), any Gram matrices, and the clusters that they rest on."""

    values: Floats
    gram: Floats | None = None
    n_clusters: int = 0


class Covariance:
    """What the estimators share: a variance is the sum of independent units' squared scores.

    Parameters
    ----------
    **codes : ndarray, shape (n,)
        For each of `keywords`, one code per row of the model.
    """

    #: Its `cov_type`, and the keys of `cov_kwds` that it needs, each naming a column.
    name: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]] = ()
    #: Whether it takes the whole of equation (4)'s score, or b r alone.
    leave_out: ClassVar[bool] = True

    def __init__(self, **codes: Ints) -> None:
        self.codes = codes

    def __sizeof__(self) -> int:  # For Dask, as `Cell` has it.
        return sum(column.nbytes for column in self.codes.values())

    @property
    def clusters(self) -> Ints | None:
        """Each row's cluster, if windows must hold many clusters."""
        return self.codes.get("groups")

    def units(self, rows: Iterator[Scores], size: int) -> Iterator[Scores]:
        """Pool the rows' scores for `size` entries into those of independent units."""
        return rows

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Return the variances, equation (6), and if `full` the Gram matrices too."""
        methods, size = estimates.pooled.shape
        units = (self.units(estimates.scores(k, self.leave_out), size) for k in range(methods))
        sums = np.array([(gram_matrix if full else squares)(chunks, size) for chunks in units])
        variance = np.einsum("mee->me", sums) if full else sums
        # Where step 1 left no residuals, the scores are rounding error.
        varies = np.isfinite(estimates.pooled) & (variance > 0)
        return Variances(np.where(varies, variance, np.nan), sums if full else None)


class PluginCovariance(Covariance):
    """Equation (5): the sum of b^2, times the variance of A pooled over the window in x."""

    name, leave_out = "plugin", False

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Return the pooled variances, which need no pass over the rows."""
        return Variances(estimates.pooled)


class JackknifeCovariance(Covariance):
    """Equation (6): the sum of psi^2, each being the effect of leaving its row out."""

    name = "jackknife"


class ClusterCovariance(Covariance):
    """Equation (7): G / (G - 1) times the sum over clusters of their summed psi, squared."""

    name, keywords = "cluster", ("groups",)

    def units(self, rows: Iterator[Scores], size: int) -> Iterator[Scores]:
        """Sum the scores within each cluster, across cells too."""
        totals = np.zeros((self.codes["groups"].max() + 1, size))
        for chunk in rows:
            groups = self.codes["groups"][chunk.ids]
            by_cluster = np.argsort(groups, kind="stable")
            starts = run_starts(groups[by_cluster])[:-1]
            sums = np.add.reduceat(chunk.values.take(by_cluster, axis=1), starts, axis=1)
            totals[np.ix_(groups[by_cluster[starts]], chunk.entries)] += sums.T
        for ids in np.array_split(np.arange(len(totals)), len(totals) // _CLUSTERS_AT_A_TIME + 1):
            yield Scores(np.arange(size), ids, totals[ids].T)

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Scale by the G clusters in the window in x; with one alone, the variance is NaN."""
        found, cell = super().measure(estimates, full), estimates.cell
        inside = estimates.step.weighting.regressors(cell, slice(None), 0)
        groups = self.codes["groups"][cell.ids[inside.rows]]
        count = int(np.count_nonzero(np.bincount(groups, inside.weight[0])))
        factor = count / (count - 1) if count > 1 else np.nan
        return Variances(found.values * factor, found.gram, count)


COVARIANCES: dict[str, type[Covariance]] = {
    kind.name: kind for kind in (PluginCovariance, JackknifeCovariance, ClusterCovariance)
}


def gram_matrix(chunks: Iterable[Scores], size: int) -> Floats:
    """Sum the outer products of the units' scores; shape (size, size)."""
    gram = np.zeros((size, size))
    for chunk in chunks:
        gram[np.ix_(chunk.entries, chunk.entries)] += chunk.values @ chunk.values.T
    return gram


def squares(chunks: Iterable[Scores], size: int) -> Floats:
    """Return the diagonal of `gram_matrix` alone."""
    total = np.zeros(size)
    for chunk in chunks:
        total[chunk.entries] += np.einsum("eu,eu->e", chunk.values, chunk.values)
    return total
