"""The covariance estimators: how rows' scores become variances, and which units are independent.

Each is a small class, listed in `registry.py`; those for independent rows are here. Densities,
CDFs, quantiles and differences all come to them with their scores. Equations are those of
docs/method.md.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, ColumnLike, Floats, Ints
from lpcde_sm._base.exceptions import DataError, Finding
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.checks import is_blank
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.smoothing.weighted_rows import WeightedRows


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
    counts : ndarray, shape (units,), or None
        How many independent units each stands for, if not one. Its squared score is theirs in all.
    way : int
        Which row of `Clustering.codes` these clusters are of.
    """

    entries: Ints
    ids: Ints
    values: Floats
    terms: Floats | None = None
    counts: Floats | None = None
    way: int = 0


#: Streams the rows' scores, as often as it is called: of the ids that a mask keeps, or of all.
RowScores = Callable[[Bools | None], Iterator[Scores]]


class Linearised(Protocol):
    """Estimates that rest on one step 1, and whose errors are sums of their rows' scores."""

    rows: WeightedRows

    @property
    def pooled(self) -> Floats:
        """Equation (5)'s variance, (entries,); NaN where the residuals vanish."""

    def plug_in(self) -> Floats:
        """Return `pooled`, with the variance of any other source of error added."""

    def scores(self, covariance: "Covariance", with_terms: bool = False) -> RowScores:
        """Return equation (4)'s psi, or b r, as the covariance asks."""


@dataclass(frozen=True)
class Variances:
    """Variances of shape (entries,), and what comes with them.

    Attributes
    ----------
    values : ndarray
    dof : ndarray
        Each one's degrees of freedom, equation (21); infinite for independent rows.
    gram : ndarray, shape (entries, entries), or None
    n_clusters : int
        Those in the window in x.
    """

    values: Floats
    dof: Floats
    gram: Floats | None = None
    n_clusters: int = 0


class Reading(NamedTuple):
    """The rows that have all that a covariance needs; the covariance; its groups' name; notes."""

    dataset: Dataset
    covariance: "Covariance"
    group_name: str | None
    findings: list[Finding]


def column_name(column: ColumnLike) -> str | None:
    """Return the name of a column of `cov_kwds`, if it has one."""
    name = column.name if isinstance(column, pd.Series | pd.Index) else column
    return name if isinstance(name, str) else None


def group_codes(column: pd.Series, key: str, fewest: int = 2) -> Ints:
    """Return a code for each row's group."""
    codes, values = pd.factorize(column.to_numpy())
    texts = (v for v in values if isinstance(v, str)) if values.dtype == object else ()
    if blanks := [text for text in texts if not text.isalnum() and is_blank(text)]:
        raise DataError(
            f"`{key}` has the label {listing(blanks)}, which would be one cluster. If it means "
            "missing, set it to NaN; otherwise rename it."
        )
    if len(values) < fewest:
        raise DataError(f"`{key}` has a single cluster; clustered errors need many.")
    return codes


class Covariance:
    """What the estimators share: a variance is the sum of independent units' squared scores.

    Parameters
    ----------
    **codes
        All that is saved of it: for each of `keywords`, one code per row of the model; the
        rows' `counts`, as in `Cell`, if they have any; and any setting of its own.
    """

    #: Its `cov_type`; the keys of `cov_kwds` that it needs, and those that it may have besides.
    name: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]] = ()
    optional: ClassVar[tuple[str, ...]] = ()
    #: What a saved state calls it, if it shares its name with another.
    saved_as: ClassVar[str | None] = None
    #: Whether it takes the whole of equation (4)'s score, or b r alone.
    leave_out: ClassVar[bool] = True
    #: Whether `units` sums over ids, so that a row may come to it in several pieces.
    sums_rows: ClassVar[bool] = False

    def __init__(self, **codes: Any) -> None:
        self.codes = codes

    @classmethod
    def read(cls, dataset: Dataset, given: dict[str, Any]) -> Reading:
        """Build it from its keywords, each of which is a column of groups unless it says more."""
        dataset, columns = dataset.with_columns(given) if given else (dataset, {})
        codes: dict[str, Any] = {key: group_codes(column, key) for key, column in columns.items()}
        counts = {} if dataset.counts is None else {"counts": dataset.counts}
        return Reading(dataset, cls(**codes, **counts), None, [])

    def facts(self, n: int, group_name: str | None) -> list[tuple[str, str]]:
        """Describe it for a table's heading; the model's own rows are the first `n`."""
        return []

    def doubts(self, n_clusters: Ints) -> Iterator[Finding]:
        """Yield what is to be said against it, given the clusters in each entry's window."""
        yield from ()

    @property
    def panel_times(self) -> Ints | None:
        """Each row's time, if the rows are series that it takes to be independent."""
        return None

    def __sizeof__(self) -> int:  # For Dask, as `Cell` has it.
        return sum(np.asarray(column).nbytes for column in self.codes.values())

    @property
    def clusters(self) -> Clustering | None:
        """The model's rows in clusters, as selectors and floors should take them."""
        return None

    @property
    def most_freedom(self) -> float:
        """The most degrees of freedom that any variance has."""
        return np.inf

    @property
    def resampled(self) -> "Covariance":
        """The covariance whose units the bootstrap draws, which must not overlap."""
        return self

    def marked(self, dataset: Dataset) -> Dataset:
        """Return a dataset whose tied rows are sorted by their places in the design too."""
        groupings = list(np.atleast_2d(self.codes["groups"])) if "groups" in self.codes else []
        if "strata" in self.codes:
            groupings.append(self.codes["strata"][groupings[0]])
        return dataset.marked(groupings, self.codes.get("time"))

    def with_more_rows(self, count: int) -> "Covariance":
        """Return that of the model's rows and then `count` more, each independent of all others."""
        codes = dict(self.codes)
        if "counts" in codes:
            codes["counts"] = np.append(codes["counts"], np.ones(count))
        if "groups" in codes:
            groups = codes["groups"]
            more = groups.max(axis=-1, keepdims=True) + 1 + np.arange(count)
            codes["groups"] = np.concatenate([groups, more], axis=-1)
        return type(self)(**codes)

    def left_out(self, rows: WeightedRows, order: int) -> Floats | None:
        """Return equation (19)'s weights for the window's rows; None for b / (1 - l)."""
        return None

    def units(self, rows: RowScores, size: int) -> Iterator[Scores]:
        """Pool the rows' scores for `size` entries into those of independent units."""
        for chunk in rows(None):
            if "counts" in self.codes:
                counts = self.codes["counts"][chunk.ids]
                chunk = replace(chunk, values=chunk.values / np.sqrt(counts), counts=counts)
            yield chunk

    def total(self, units: Iterable[Scores], size: int, full: bool) -> Variances:
        """Sum the units' squared scores, equation (6), and if `full` their products."""
        sums = np.zeros((size, size) if full else size)
        for chunk in units:
            add_squares(sums, chunk)
        return Variances(diagonal(sums), np.full(size, np.inf), sums if full else None)

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Return the estimates' variances, and if `full` their Gram matrix."""
        size = len(estimates.pooled)
        found = self.total(self.units(estimates.scores(self), size), size, full)
        # Where step 1 left no residuals, the scores are rounding error.
        varies = np.isfinite(estimates.pooled) & (found.values > 0)
        return replace(found, values=np.where(varies, found.values, np.nan))


class PluginCovariance(Covariance):
    """Equation (5): the sum of b^2, times the variance of A pooled over the window in x."""

    name, leave_out = "plugin", False

    def measure(self, estimates: Linearised, full: bool) -> Variances:
        """Return the pooled variances, which need no pass over the rows."""
        variances = estimates.plug_in()
        return Variances(variances, np.full_like(variances, np.inf))


class JackknifeCovariance(Covariance):
    """Equation (6): the sum of psi^2, each being the effect of leaving its row out."""

    name = "jackknife"


def add_squares(sums: Floats, chunk: Scores) -> None:
    """Add the units' squared scores to `sums` (size,), or their products to (size, size)."""
    if sums.ndim == 2:
        sums[np.ix_(chunk.entries, chunk.entries)] += chunk.values @ chunk.values.T
    else:
        sums[chunk.entries] += np.einsum("eu,eu->e", chunk.values, chunk.values)


def diagonal(sums: Floats) -> Floats:
    """Return the sums of squares, from either form that `add_squares` fills."""
    return np.diag(sums).copy() if sums.ndim == 2 else sums
