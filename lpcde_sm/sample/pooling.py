"""The responses of several cells as one sorted sample, which is a difference's design in step 2."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lpcde_sm.response.support import Support
from lpcde_sm.sample.cells import Cell


def _pooled_support(supports: Sequence[Support]) -> Support:
    """Return the union of some supports."""
    low = min(one.low for one in supports)
    high = max(one.high for one in supports)
    reaches = [end for one in supports for end in one.reach]
    edges = [end for one in supports for end in one.edges]
    return replace(
        supports[0],
        low=low,
        high=high,
        reach=(min(reaches), max(reaches)),
        edges=(min(edges), max(edges)),
        width=max(one.width for one in supports),
        atoms=tuple(sorted({atom for one in supports for atom in one.atoms})),
    )


def pooled(cells: Sequence[Cell]) -> Cell:
    """Return all the cells' rows, without covariates. Their sequence leaves no trace."""
    y = np.concatenate([cell.y for cell in cells])
    weights = np.concatenate([np.ones(len(c)) if c.weights is None else c.weights for c in cells])
    counts = np.concatenate([np.ones(len(c)) if c.counts is None else c.counts for c in cells])
    ids = np.concatenate([cell.ids for cell in cells])
    rising = np.lexsort([weights / counts, y])
    y = y[rising]
    support = _pooled_support([cell.support for cell in cells])
    tied = bool((y[1:] == y[:-1]).any() or counts.max() > 1)
    no_covariates = np.zeros((0, len(y)))
    return Cell(y, no_covariates, weights[rising], ids[rising], tied, support, (), counts[rising])


def within(design: Cell, supports: Sequence[Support]) -> Cell:
    """Return the pooled rows that lie in all these supports, past whose ends a CDF has a kink."""
    low, start, edge = np.max([[one.low, one.reach[0], one.edges[0]] for one in supports], axis=0)
    high, stop, end = np.min([[one.high, one.reach[1], one.edges[1]] for one in supports], axis=0)
    support = replace(design.support, low=low, high=high, reach=(start, stop), edges=(edge, end))
    y = design.y
    rows = np.arange(
        np.searchsorted(y, min(low, edge)), np.searchsorted(y, max(high, end), "right")
    )
    return replace(design.of(rows), support=support)
