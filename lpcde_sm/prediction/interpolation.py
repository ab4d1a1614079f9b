"""The distributions of new rows, which every prediction, quantile, score and surface is read from.

As in loess, the estimator is fitted at the vertices of a lattice, and a row between them gets the
weighted mean of their CDFs: equation (29) of docs/method.md. Vertices are fitted when a row first
needs them, and kept. A row that the lattice cannot serve is fitted where it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints, Key
from lpcde_sm.data.cells import Cell
from lpcde_sm.prediction.distributions.piecewise import Piecewise
from lpcde_sm.prediction.distributions.proper import distribution_at
from lpcde_sm.prediction.lattice import Box, Lattice
from lpcde_sm.prediction.new_bandwidths import NewPointRule
from lpcde_sm.prediction.placement import MOST_NOISE
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: A fit's rows need about this many vertices for each corner of a box: 300 with two covariates.
#: More hardly lower the loss.
_VERTICES = 75
#: A row is interpolated if the vertices that lie within the data have this share of its weight.
_LEAST_SHARE = 0.5
#: With more covariates, a row's vertices would cost more than to fit it where it is.
_MOST_COVARIATES = 3
#: Points in one worker's task.
_TASK = 64


class Vertex(NamedTuple):
    """The distribution at a point, or None if its window is too thin; and the sum of b^2."""

    law: Piecewise | None
    noise: float


class Mixed(NamedTuple):
    """Some `rows`, and their `weights` (rows, k) on k fitted `vertices`."""

    rows: Ints
    vertices: list[Vertex]
    weights: Floats


def _fit(cell: Cell, smoother: Smoother, points: Floats, bandwidths: Floats) -> list[Vertex]:
    return [
        Vertex(*distribution_at(cell, smoother, at, h[3:], Profile(*h[:3].tolist())))
        for at, h in zip(points, bandwidths, strict=True)
    ]


@dataclass(frozen=True)
class Engine:
    """A fit's distributions over one cell's covariates."""

    key: Key
    cell: Cell
    rule: NewPointRule
    vertices: dict[bytes, Vertex] = field(default_factory=dict)

    def _bandwidths(self, points: Floats) -> Floats:
        return self.rule(self.key, self.cell, points, None, 1)

    @cached_property
    def _own(self) -> Floats:
        """The fit's own points."""
        return np.array([curve.at for curve in self.rule.curves])

    @cached_property
    def lattice(self) -> Lattice:
        """The lattice, of which each of the fit's own points is a vertex."""
        most = _VERTICES * 2 ** len(self.cell.x) / self.rule.n_cells
        return Lattice.over(self.cell, self._own, lambda x: self._bandwidths(x)[:, 3:], most)

    def _interpolates(self, x: Floats) -> bool:
        """Whether to use the lattice. The user's own bandwidths are honoured at every row."""
        if not self.rule.rule.built_in or x.shape[1] > _MOST_COVARIATES:
            return False
        # The fit's own points are vertices, so they get the same answer without the lattice.
        own = {at.tobytes() for at in self._own}
        return any(at.tobytes() not in own for at in x)

    def _fitted(self, points: Floats, bandwidths: Floats) -> list[Vertex]:
        smoother = self.rule.smoother.targeting(1)
        parts = [slice(start, start + _TASK) for start in range(0, len(points), _TASK)]
        tasks = [(self.cell, smoother, points[part], bandwidths[part]) for part in parts]
        return [one for some in self.rule.workers.map(_fit, tasks, "Predicting") for one in some]

    def _fit_vertices(self, boxes: list[Box]) -> None:
        needed = {at.tobytes(): at for box in boxes for at in box.vertices}
        new = {name: at for name, at in needed.items() if name not in self.vertices}
        if new:
            points = np.array(list(new.values()))
            fitted = self._fitted(points, self._bandwidths(points))
            self.vertices.update(zip(new, fitted, strict=True))

    def _exactly(self, x: Floats, rows: Ints, unit: Floats) -> Iterator[Mixed]:
        """Fit each distinct row where it is."""
        table = np.column_stack([x[rows], unit[rows]])
        distinct, which, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        members = np.split(rows[np.argsort(which.ravel(), kind="stable")], np.cumsum(counts)[:-1])
        points = distinct[:, :-1]
        h = self._bandwidths(points)
        h[:, 0] /= distinct[:, -1]
        for own, vertex in zip(members, self._fitted(points, h), strict=True):
            yield Mixed(own, [vertex], np.ones((len(own), 1)))

    def __call__(self, x: Floats, rows: Ints, unit: Floats) -> Iterator[Mixed]:
        """Yield those `rows` of `x`, in groups. Their bandwidths in y are divided by `unit`."""
        if not self._interpolates(x[rows]):
            yield from self._exactly(x, rows, unit)
            return
        x = self.lattice.snapped(x)
        inside = self.lattice.holds(x[rows])
        boxes = list(self.lattice.boxes(x, rows[inside]))
        left = [rows[~inside]]
        self._fit_vertices(boxes)
        for box in boxes:
            vertices = [self.vertices[at.tobytes()] for at in box.vertices]
            # A vertex that lies outside the data cannot speak for rows that lie within them.
            sound = [k for k, (law, noise) in enumerate(vertices) if law and noise <= MOST_NOISE]
            weights = box.weights[:, sound]
            share = weights.sum(axis=1)
            served = share >= _LEAST_SHARE
            if served.any():
                weights = weights[served] / share[served, None]
                yield Mixed(box.rows[served], [vertices[k] for k in sound], weights)
            left.append(box.rows[~served])
        if (rest := np.concatenate(left)).size:
            yield from self._exactly(x, rest, unit)
