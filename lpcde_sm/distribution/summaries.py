"""Quantiles and means for many new rows.

In a large sample they come from a lattice or from `together.py`, and are within a tenth of a
standard error of each row's own distribution's. Which it is depends on the sample alone, so a row's
value never depends on the other rows.
"""

from functools import partial

import numpy as np

from lpcde_sm._threads import one_thread
from lpcde_sm._typing import Floats, Ints, Key
from lpcde_sm.data.points import Points
from lpcde_sm.data.sample import Cell
from lpcde_sm.distribution import together
from lpcde_sm.distribution.doubts import MOST_NOISE, Doubt
from lpcde_sm.distribution.frozen import ConditionalDistribution
from lpcde_sm.distribution.lattice import Lattice
from lpcde_sm.distribution.prediction import Placement, Predictor
from lpcde_sm.distribution.proper import distributions
from lpcde_sm.smoothing.tiles import split_into_tiles

#: In a smaller sample every row gets its own distribution, which takes about a millisecond.
LARGE = 10_000
#: A lattice has fewer nodes than a cell has rows from these sizes on, by the number of covariates.
_FOR_A_LATTICE = {1: 500, 2: 20_000}
#: Aligned rows with less than this probability beyond a bound are taken to have none.
_NEGLIGIBLE = 1e-3


def _read(levels: Floats, found: ConditionalDistribution, y: float = 0.0) -> Floats:
    return np.append(found.ppf(levels), found.mean())


def _at_nodes(predictor: Predictor, key: Key, cell: Cell, levels: Floats, x: Floats) -> Floats:
    smoother = predictor.rule.smoother.targeting(1)
    out = np.full((len(x), 2, len(levels) + 1), np.nan)
    if not len(x):
        return out
    h = predictor.rule(key, cell, x, None, 1)
    if x.shape[1] > 1:
        out = together.summaries(cell, smoother, x, h, levels)
    rest = np.flatnonzero(np.isnan(out[:, 0]).any(axis=1))
    for tile in split_into_tiles(x[rest], h[rest, 3:], smoother) if rest.size else ():
        rows = rest[tile]
        found = distributions(cell, smoother, x[rows], h[rows, 3:], h[rows, :3])
        for row, (one, noise) in zip(rows, found, strict=True):
            if one and noise <= MOST_NOISE:
                table = _read(together.around(levels, np.array([noise]))[0], one)
                out[row] = together.with_errors(table[None])[0]
    # On a mass point, any change between nodes is a leap.
    out[:, 1, :-1][cell.support.jumps_at(out[:, 0, :-1])] = 0.0
    return out


def _in_cell(predictor: Predictor, key: Key, cell: Cell, x: Floats, levels: Floats) -> Floats:
    """Return a cell's quantiles and mean at points `x`, or NaN."""
    rule, d = predictor.rule, x.shape[1]
    evaluate = partial(_at_nodes, predictor, key, cell, levels)
    if d == 0:
        return np.repeat(evaluate(x[:1])[:, 0], len(x), axis=0)
    # Under a flat kernel, the estimate is too rough in x to interpolate.
    if len(cell) < _FOR_A_LATTICE.get(d, np.inf) or not rule.smoother.kernel_function.degree:
        h = rule(key, cell, x, None, 1)
        return together.summaries(cell, rule.smoother.targeting(1), x, h, levels)[:, 0]
    if key not in predictor.lattices:
        own = np.reshape([curve.at for curve in rule.curves if curve.cell is cell], (-1, d))
        predictor.lattices[key] = Lattice.over(
            cell, own, lambda p: rule(key, cell, p, None, 1)[:, 3:]
        )
    return predictor.lattices[key].interpolate(x, evaluate)


def _quickly(
    predictor: Predictor, points: Points, levels: Floats, mean: bool
) -> tuple[Floats, Ints]:
    """Return the rows' quantiles or their mean, NaN where they need their own distribution."""
    placed, wanted = Placement(predictor, points), slice(-1, None) if mean else slice(len(levels))
    moved = placed.moved if placed.moved and placed.moved.bounds else None
    levels = np.append(levels, [_NEGLIGIBLE, 1 - _NEGLIGIBLE] if moved else [])
    out = np.full((len(points), len(levels) + 1), np.nan)
    if moved and (predictor.rule.rule.given or (mean and moved.frame.log)):
        return out[:, wanted], placed.doubts
    for key, cell, rows in placed.cells:
        out[rows] = _in_cell(predictor, key, cell, placed.x[rows], levels)
        out[rows] = out[rows].clip(
            *np.sort([*cell.support.edges, cell.support.low, cell.support.high])[[0, -1]]
        )
    # A cubic through quantiles that all but coincide could cross them.
    rising = np.argsort(levels)
    out[:, rising] = np.maximum.accumulate(out[:, rising], axis=1)
    if moved and moved.bounds:
        out = moved.frame.to_y(out.T).T
        out[~((out[:, -3] > moved.bounds[0]) & (out[:, -2] < moved.bounds[1]))] = np.nan
        out = out.clip(*moved.bounds)
    return out[:, wanted], placed.doubts


@one_thread()
def summarise(predictor: Predictor, points: Points, levels: Floats | None) -> tuple[Floats, Ints]:
    """Return each row's quantiles (rows, levels), or for None its mean (rows, 1); and doubts."""
    mean, levels = levels is None, np.zeros(0) if levels is None else levels
    out, doubts = np.full((len(points), len(levels) + mean), np.nan), np.zeros(len(points), int)
    if len(predictor.dataset.y) >= LARGE:
        out, doubts = _quickly(predictor, points, levels, mean)
    rest = np.flatnonzero(np.isnan(out).any(axis=1) & points.valid & (doubts < Doubt.NO_CELL))
    if rest.size:
        found, doubts[rest] = predictor.reduce(points.of(rest), partial(_read, levels))
        blank = np.full(len(levels) + 1, np.nan)
        table = np.array([blank if row is None else row for row in found])
        out[rest] = table[:, -1:] if mean else table[:, :-1]
    return out, doubts
