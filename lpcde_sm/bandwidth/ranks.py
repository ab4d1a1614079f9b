"""The problem of selecting for step 1's CDF, which is the same on any rising scale of y."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from lpcde_sm.bandwidth.base import BandwidthProblem
from lpcde_sm.data.cells import Cell


def on_normal_scores(problem: BandwidthProblem, cell: Cell) -> BandwidthProblem:
    """Return the problem of the CDF, for the normal scores of all of a cell's rows.

    Tied rows share their ranks, so a mass point or a discrete value becomes a stretch of a
    continuous response, and a pilot sees how its share changes with x.
    """
    n = len(cell)
    values = [*problem.grid, *cell.support.atoms]
    ranks = np.add(*(np.searchsorted(cell.y, values, side) for side in ("left", "right"))) / 2
    return replace(
        problem,
        y=ndtri((np.arange(n) + 0.5) / n),
        x=cell.x.T,
        weights=np.ones(n) if cell.weights is None else cell.weights,
        grid=ndtri(ranks.clip(0.5, n - 0.5) / n),
        _ids=cell.ids,
        _recorded=cell.y,
        mu=0,
        p=1,
        p_rbc=2,
        design="all",
    )
