"""Read a survey's design: its strata, and the units that were drawn in them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import ArgumentError, DataError, Finding, InferenceWarning
from lpcde_sm._typing import Bools, ColumnLike, Ints
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.frames.columns import listing
from lpcde_sm.inference.stratified import StratifiedCovariance

#: Surveys that number their units anew in each stratum seldom have more than this many in one.
_MOST_UNITS = 10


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


def stratified(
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


def mistaken_for_two_ways(codes: list[Ints], names: list[str]) -> Iterator[Finding]:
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
