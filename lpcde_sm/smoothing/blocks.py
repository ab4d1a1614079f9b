"""Blocks of sorted rows, whose moments stand in for the rows.

The edges of all the y windows cut the sorted sample into blocks. Within a block, every
window's step-2 weight is a polynomial in ``t``, the response mapped to [-1, 1] over that
block. So sums of powers of ``t`` give every window's normal equations, and their running
sums give every pseudo-outcome: each row is touched once, however many windows hold it.
Centring each block keeps the digits that powers of the raw response would lose.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.sorting import run_starts
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import ResponseWindows

#: Rows handled at a time, so that temporaries stay in the cache.
CHUNK = 1 << 14
#: Prefix sums are taken in runs of this length, by a product with a triangular matrix.
_RUN = 16
_TRIANGLE = np.triu(np.ones((_RUN, _RUN)))


@dataclass(frozen=True)
class Chunk:
    """Consecutive blocks: their numbers, their rows, and their edges within those rows."""

    blocks: slice
    rows: slice
    edges: Ints

    def split(self, rows: Ints) -> Iterator[tuple[int, slice]]:
        """Yield each block that holds some of the chunk's sorted `rows`, with their span."""
        spans = pairwise(np.searchsorted(rows, self.edges).tolist())
        for block, (start, stop) in enumerate(spans, self.blocks.start):
            if stop > start:
                yield block, slice(start, stop)


def _per_row(values: Floats, edges: Ints) -> Floats:
    """Repeat one value per block along the last axis, once per row."""
    return values if len(edges) == 2 else np.repeat(values, np.diff(edges), axis=-1)


def _prefix_sums(values: Floats) -> Floats:
    """Return zero and then the cumulative sums along the last axis, with some padding.

    A product with a triangular matrix sums short runs three times as fast as ``cumsum``,
    whose every addition must wait for the one before.
    """
    *lead, size = values.shape
    runs = np.empty((*lead, size // _RUN + 1, _RUN))
    flat = runs.reshape(*lead, -1)
    flat[..., 0], flat[..., 1 : size + 1], flat[..., size + 1 :] = 0.0, values, 0.0
    runs[..., 1:, 0] += np.cumsum(runs[..., :-1, :] @ _TRIANGLE[0], axis=-1)
    return (runs @ _TRIANGLE).reshape(flat.shape)


def rank_sums(values: Floats, cell: Cell, span: slice) -> Floats:
    """Sum `values` over a span's rows before each row, along the last axis, as equation (1) does.

    Other rows tied with a row count one half.
    """
    sums = _prefix_sums(values)
    if not cell.tied:
        return sums
    starts = run_starts(cell.y[span])
    middle = _per_row(sums[..., starts[:-1]] + sums[..., starts[1:]], starts)
    return (middle - cell.each(values, span)) / 2


class Blocks:
    """The partition of a cell by a set of windows.

    Parameters
    ----------
    cell : Cell
    windows : ResponseWindows
    smoother : Smoother
    size : int
        About how many rows to handle at a time.
    """

    def __init__(self, cell: Cell, windows: ResponseWindows, smoother: Smoother, size: int) -> None:
        self.cell = cell
        cuts = cell.cuts(size)
        # The triangular kernel and the unsmoothed CDF change form at the grid point itself.
        middle = [windows.mid] if smoother.kernel_function.degree == 1 or smoother.mu == 0 else []
        self.edges = np.unique(np.concatenate([cuts, windows.low, windows.high, *middle]))
        first, last = cell.y[self.edges[:-1]], cell.y[self.edges[1:] - 1]
        self.centre = first + (last - first) / 2
        self.half_width = (last - first) / 2
        self._scale = 1 / np.where(last > first, self.half_width, 1.0)
        self.chunks = [
            Chunk(slice(a, b), slice(self.edges[a], self.edges[b]), self.edges[a : b + 1] - start)
            for start, (a, b) in zip(
                cuts, pairwise(np.searchsorted(self.edges, cuts).tolist()), strict=False
            )
        ]

    def __len__(self) -> int:
        return len(self.centre)

    def position(self, chunk: Chunk) -> Floats:
        """Return ``t`` for the chunk's rows."""
        t = self.cell.y[chunk.rows] - _per_row(self.centre[chunk.blocks], chunk.edges)
        t *= _per_row(self._scale[chunk.blocks], chunk.edges)
        return t

    def powers(self, chunk: Chunk, degree: int, inside: Ints | None) -> Floats:
        """Return the rows' weights in step 2 times each power of ``t``; (degree + 1, rows).

        The local design keeps step 2 to the chunk's rows `inside` the window in x.
        """
        t = self.position(chunk)
        weights = self.cell.weights
        out = np.empty((degree + 1, len(t)))
        out[0] = 1.0 if weights is None else weights[chunk.rows]
        if inside is not None:
            out[0] *= np.bincount(inside, minlength=len(t))
        for k in range(degree):
            np.multiply(out[k], t, out=out[k + 1])
        return out

    def running(self, chunk: Chunk, powers: Floats) -> "RunningSums":
        """Accumulate `powers` over the chunk."""
        sums = rank_sums(powers, self.cell, chunk.rows)
        totals = np.add.reduceat(powers, chunk.edges[:-1], axis=1) if len(chunk.edges) > 2 else 0
        return RunningSums(chunk, sums, np.cumsum(totals, axis=-1) - totals)


@dataclass(frozen=True)
class RunningSums:
    """Running sums over a chunk, and their values where its blocks start."""

    chunk: Chunk
    sums: Floats
    starts: Floats

    def at(self, rows: Ints) -> Floats:
        """Return, for each of the chunk's `rows`, the sums over earlier rows of its block."""
        out = self.sums.take(rows, axis=1)
        if len(self.chunk.edges) > 2:
            out -= _per_row(self.starts, np.searchsorted(rows, self.chunk.edges))
        return out
