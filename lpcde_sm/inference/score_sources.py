"""Where scores come from, and how those of several sources are added row by row."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.copying import Shared
from lpcde_sm.inference.covariances.base import Covariance, RowScores, Scores
from lpcde_sm.inference.sums import Sums
from lpcde_sm.smoothing.blocks import CHUNK

#: Scores joined at a time: 64 MB, or for each row as many as two default curves have.
_JOINED, _JOINED_PER_ROW = 1 << 23, 40

#: Some sums, and the columns of their source that they fill.
Piece = tuple[Sums, Ints]


@dataclass(frozen=True, eq=False)
class ScoreSource(Shared):
    """Errors that a covariance has measured. Each array has one value for each column.

    Attributes
    ----------
    covariance : Covariance
    se, dof : ndarray
    pooled : ndarray
        Equation (5)'s variance, which takes the rows to be independent.
    pieces : callable
        Takes some columns to pieces that fill them, and perhaps others.
    width : int
        How many columns make a curve.
    gram : ndarray or None
        The scores' Gram matrix, where it came at little cost.
    """

    covariance: Covariance
    se: Floats
    dof: Floats
    pooled: Floats
    pieces: Callable[[Ints], list[Piece]]
    width: int
    gram: Floats | None = None
    _norms: dict[Sums, Floats] = field(default_factory=dict)

    @classmethod
    def measured(cls, sums: Sums, covariance: Covariance) -> "ScoreSource":
        """Return the errors of some sums. One whose residuals vanish has none."""
        found = covariance.measure(sums, full=False)
        constant = np.isnan(sums.pooled) & np.isfinite(sums.value) & (found.n_clusters != 1)
        se = np.sqrt(np.where(constant, 0.0, found.values))
        dof = np.where(constant, np.inf, found.dof)
        pieces: list[Piece] = [(sums, np.arange(len(se)))]
        norms = {sums: se} if covariance.leave_out else {}
        return cls(covariance, se, dof, sums.pooled, lambda _: pieces, len(se), None, norms)

    @classmethod
    def known(cls, se: Floats, dof: Floats, covariance: Covariance) -> "ScoreSource":
        """Return errors whose scores are not kept, so that each can only be used alone."""
        return cls(covariance, se, dof, se**2, lambda _: [], len(se))

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.se)

    def scale(self, piece: Piece) -> Floats:
        """Return what takes a piece's scores to a norm that is their standard error."""
        sums, columns = piece
        if sums not in self._norms:
            units = self.covariance.units(sums.scores(self.covariance), len(columns))
            self._norms[sums] = np.sqrt(self.covariance.total(units, len(columns), False).values)
        norms = self._norms[sums]
        se = np.nan_to_num(self.se[columns])
        return np.divide(se, norms, out=np.zeros(len(se)), where=norms > 0)


class _InStep:
    """Pieces that run through the same rows in step, and their map to the entries."""

    def __init__(
        self, streams: list[RowScores], maps: list[sparse.csr_array], scale: Floats
    ) -> None:
        self.streams = streams
        whole = maps[0] if len(maps) == 1 else sparse.hstack(maps, "csr")
        self.entries = np.flatnonzero(np.diff(whole.indptr))
        self.factors = whole if len(self.entries) == whole.shape[0] else whole[self.entries]
        self.scaled = self.factors.copy()
        self.scaled.data *= scale[self.scaled.indices]

    def __call__(self, keep: Bools | None) -> Iterator[Scores]:
        for chunks in zip(*(stream(keep) for stream in self.streams), strict=True):
            values = self.scaled @ np.concatenate([chunk.values for chunk in chunks])
            terms = [chunk.terms for chunk in chunks if chunk.terms is not None]
            joined = self.factors.power(2) @ np.concatenate(terms) if terms else None
            yield Scores(self.entries, chunks[0].ids, values, joined)


def _by_identity(rows: RowScores, size: int, n: int, keep: Bools | None) -> Iterator[Scores]:
    """Add up the scores that each of n rows has in several streams, a span of ids at a time."""
    step = max(_JOINED, _JOINED_PER_ROW * n) // size + 1
    for start in range(0, n, step):
        marked = np.zeros(n, dtype=bool)
        marked[start : start + step] = True if keep is None else keep[start : start + step]
        ids = np.flatnonzero(marked)
        place = np.cumsum(marked) - 1
        joined = None
        for chunk in rows(None if marked.all() else marked):
            if joined is None:
                joined = np.zeros((1 + (chunk.terms is not None), len(ids), size))
            places = place[chunk.ids]
            where = places if len(chunk.entries) == size else np.ix_(places, chunk.entries)
            for layer, values in zip(joined, (chunk.values, chunk.terms), strict=False):
                layer[where] += np.asarray(values).T
        for first in range(0, 0 if joined is None else len(ids), CHUNK):
            some = slice(first, first + CHUNK)
            yield Scores(
                np.arange(size), ids[some], *np.asarray(joined).swapaxes(1, 2)[..., some].copy()
            )


def combined_scores(
    terms: Sequence[tuple[ScoreSource, Ints, Floats]],
    scaled: bool,
    pooling: Covariance,
    with_terms: bool,
) -> RowScores:
    """Return the rows' scores for entries that are sums of `terms`, as in `Term`.

    Each source's are first `scaled` to its standard errors, if that is asked for.
    """
    size = len(terms[0][1])
    by_source: dict[ScoreSource, list[tuple[Floats, Ints, Ints]]] = {}
    for source, columns, factors in terms:
        entries = np.flatnonzero(factors)
        by_source.setdefault(source, []).append((factors[entries], entries, columns[entries]))
    groups: dict[Hashable, list[tuple[Sums, RowScores, sparse.csr_array, Floats]]] = {}
    for source, parts in by_source.items():
        factors, entries, columns = map(np.concatenate, zip(*parts, strict=True))
        for piece in source.pieces(columns) if columns.size else ():
            sums, filled = piece
            place = np.full(source.size, -1)
            place[filled] = np.arange(len(filled))
            own = place[columns] >= 0
            if own.any():
                places = entries[own], place[columns[own]]
                matrix = sparse.csr_array((factors[own], places), shape=(size, len(filled)))
                scale = source.scale(piece) if scaled else np.ones(len(filled))
                stream = sums.scores(source.covariance, with_terms)
                groups.setdefault(sums.sequence, []).append((sums, stream, matrix, scale))
    cells, in_step = [], []
    for group in groups.values():
        members, streams, maps, scales = map(list, zip(*group, strict=True))
        cells.append(members[0].rows.cell)
        in_step.append(_InStep(streams, maps, np.concatenate(scales)))

    def one_by_one(keep: Bools | None) -> Iterator[Scores]:
        return (chunk for stream in in_step for chunk in stream(keep))

    # Two cells have the same rows or none in common, so each is known by its first id. A kind may
    # score rows outside its cell, though.
    n_scored = max((cell.n_scored for cell in cells), default=0)
    distinct = len({cell.ids.min() for cell in cells}) == len(cells)
    if len(cells) < 2 or pooling.sums_rows or (distinct and not n_scored):
        return one_by_one
    n = max(n_scored, *(int(cell.ids.max()) + 1 for cell in cells))
    return partial(_by_identity, one_by_one, size, n)
