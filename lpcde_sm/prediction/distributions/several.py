"""The distributions at several conditioning points, as one object."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Bools, Floats, Ints, Seed
from lpcde_sm._base.exceptions import ArgumentError, DataWarning, warn
from lpcde_sm.prediction.distributions import pickling
from lpcde_sm.prediction.distributions.mixtures import Mixtures, Restoring
from lpcde_sm.prediction.distributions.piecewise import Piecewise
from lpcde_sm.prediction.distributions.scipy_like import ScipyMethods
from lpcde_sm.prediction.distributions.single import ConditionalDistribution, Unknown, single


@dataclass(frozen=True)
class Group:
    """The `rows` of a table that mix the same `parts`, with `weights` of shape (rows, parts)."""

    rows: Ints
    parts: Sequence[Piecewise]
    weights: Floats
    restoring: Restoring | None

    def mixtures(self) -> Mixtures:
        """Return their distributions. These are not kept, since the merged parts are large."""
        return Mixtures(Piecewise.merged(self.parts), self.weights, self.restoring)

    def of(self, own: Ints, rows: Ints) -> "Group":
        """Return some of its `own` rows, as these `rows` of another table."""
        restoring = self.restoring and self.restoring.of(own)
        return replace(self, rows=rows, weights=self.weights[own], restoring=restoring)


def _modes(rows: Mixtures) -> Floats:
    return np.array([single(rows.alone(k)).mode() for k in range(len(rows))])


class ConditionalDistributions(ScipyMethods[Floats]):
    """Many rows' distributions, which broadcast like a frozen one of scipy's.

    ``mean()`` has shape (m,), ``cdf(y)`` takes one y for each, and ``ppf([[0.1], [0.9]])`` has
    shape (2, m). It has ``len``, and ``[i]`` is one `ConditionalDistribution`. A row that could
    not be predicted gives NaN. A Series with the rows' labels is matched by them, and anything else
    by position. Get one from `CDEResults.get_distribution`.

    Attributes
    ----------
    index : pandas.Index
        The rows' labels.
    """

    def __init__(self, groups: Sequence[Group], index: pd.Index) -> None:
        self._groups = list(groups)
        self.index = index

    def __getstate__(self) -> pickling.State:
        groups = [
            (
                g.rows,
                [vars(part) for part in g.parts],
                g.weights,
                pickling.encode_restoring(g.restoring),
            )
            for g in self._groups
        ]
        return {"groups": groups, "index": self.index}

    def __setstate__(self, state: pickling.State) -> None:
        self.index = state["index"]
        self._groups = []
        for rows, parts, weights, restoring in state.get("groups", ()):
            parts = [Piecewise(**part) for part in parts]
            self._groups.append(Group(rows, parts, weights, pickling.decode_restoring(restoring)))
        for k, member in enumerate(state.get("_members", ())):  # As the second release held them.
            if member:
                row = member._row
                self._groups.append(Group(np.array([k]), [row.parts], row.weights, None))

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator[ConditionalDistribution]:
        return (self[k] for k in range(len(self)))

    @cached_property
    def _places(self) -> Ints:
        """Each row's group, or -1, and its place in that; shape (2, rows)."""
        places = np.full((2, len(self)), -1)
        for k, group in enumerate(self._groups):
            places[0, group.rows] = k
            places[1, group.rows] = np.arange(len(group.rows))
        return places

    @property
    def _known(self) -> Bools:
        """Mark the rows that have a distribution."""
        return self._places[0] >= 0

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, pd.Series) and pd.api.types.is_bool_dtype(key):
            key = pd.Series(self._by_label(key)).to_numpy(dtype=bool, na_value=False)
        group, place = self._places[:, key]
        if isinstance(key, int | np.integer):
            return single(self._groups[group].mixtures().alone(place)) if group >= 0 else Unknown()
        members = pd.Series(group).groupby(group).indices
        groups = [self._groups[k].of(place[rows], rows) for k, rows in members.items() if k >= 0]
        return ConditionalDistributions(groups, self.index[np.arange(len(self))[key]])

    def __repr__(self) -> str:
        lacking = np.count_nonzero(~self._known)
        unknown = f", {lacking:,} of them NaN" if lacking else ""
        return f"<ConditionalDistributions: {len(self):,} rows{unknown}>"

    def _of_rows(self, method: Callable[[Mixtures], Floats], *shape: int) -> Floats:
        """Apply a method to every group, and gather its results of this `shape` for each row."""
        out = np.full((*shape, len(self)), np.nan)
        for group in self._groups:
            out[..., group.rows] = method(group.mixtures())
        return out

    def _by_label(self, given: ArrayLike) -> ArrayLike:
        """Put a Series that has these rows' labels into their sequence."""
        if not isinstance(given, pd.Series) or given.index.equals(self.index):
            return given
        matches = self.index.isin(given.index)
        # One row takes a Series of any length, as that many values.
        if matches.all() and given.index.is_unique and len(self) > 1:
            return given.reindex(self.index)
        if len(given) == len(self) and matches.any() and not isinstance(given.index, pd.RangeIndex):
            warn(
                "This Series has some of the rows' labels, but lacks others or repeats them, so it "
                "is matched by position. Pass an array if you mean that, or else mend its index.",
                DataWarning,
            )
        return given

    def _at(
        self, method: Callable[[Mixtures, Floats], Floats], given: ArrayLike, name: str
    ) -> Floats:
        """Apply a method to every group, at its own rows' values."""
        values = validate.numbers(self._by_label(given), name)
        if len(self) == 1 and values.shape[-1:] not in ((), (1,)):
            return self._at(method, values[..., None], name)[..., 0]
        if values.shape[-1:] not in ((), (1,), (len(self),)):
            raise ArgumentError(
                f"`{name}` must have one value for each of the {len(self)} rows along its last "
                f"axis, but has shape {values.shape}. For the same values at every row, pass a "
                "column, such as [[0.1], [0.9]]."
            )
        values = np.broadcast_to(values, (*values.shape[:-1], len(self)))
        out = np.full(values.shape, np.nan)
        for group in self._groups:
            out[..., group.rows] = method(group.mixtures(), values[..., group.rows])
        return out

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Floats:
        """Draw responses.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, whose last axis runs over the rows; by default (m,).
        random_state : int, Generator or RandomState, optional
            By default, fresh entropy. Global random state is never used.
        """
        shape = (len(self),) if size is None else tuple(np.atleast_1d(size))
        if shape[-1:] != (len(self),):
            raise ArgumentError(
                f"`size` must end in the {len(self)} rows, as (100, {len(self)}) does."
            )
        return self.ppf(validate.generator(random_state, "random_state").random(shape))

    def mode(self) -> Floats:
        """Return the modes."""
        return self._of_rows(_modes)
