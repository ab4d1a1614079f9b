"""The factor whose levels are compared, and the rest of a model's inputs."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.data.frames.columns import Label, as_categorical, listing, plain_label
from lpcde_sm.weights.alignment.features import input_levels, inputs_of, rows_of

#: A column with more values than this is a measurement, and each would need a fit of its own.
_MOST_LEVELS = 50


@dataclass(frozen=True)
class Groups:
    """The column `by`: its `levels` in order, and each of the model's rows' `codes`."""

    by: Hashable
    levels: tuple[Label, ...]
    codes: Ints

    @classmethod
    def read(cls, dataset: Dataset, by: Hashable) -> tuple[Dataset, "Groups"]:
        """Return the rows that have a level, and their levels."""
        if not isinstance(by, Hashable) or not (isinstance(by, str) or by in dataset.rows.columns):
            raise ArgumentError(f"`by` must name one column of the data, not {type(by).__name__}.")
        if by in dataset.variables.response.columns:
            raise ArgumentError(f"`by` is the response, {by!r}: name the column of the groups.")
        by = next((name for name in dataset.rows.columns if by == f"C({name})"), by)
        if by in dataset.rows.columns:
            column = dataset.rows.columns[by].iloc[dataset.defined]
        else:
            dataset, columns = dataset.with_columns({"by": by})
            column = columns["by"]
        factor = as_categorical(column).cat.remove_unused_categories().cat
        if not 2 <= len(factor.categories) <= _MOST_LEVELS:
            raise DataError(
                f"`by` ({by!r}) must have 2 to {_MOST_LEVELS} levels in the rows used, but has "
                f"{len(factor.categories):,}. Name a factor; pd.cut makes one of a measurement."
            )
        return dataset, cls(by, tuple(factor.categories), factor.codes.to_numpy(np.int64))

    def code(self, level: object, argument: str) -> int:
        """Return a level's position."""
        if not (pd.api.types.is_scalar(level) or isinstance(level, pd.Interval)) or (
            plain_label(level) not in self.levels
        ):
            shown = repr(level) if pd.api.types.is_scalar(level) else f"a {type(level).__name__}"
            raise ArgumentError(
                f"`{argument}` has {shown}, which is "
                f"no level of {self.by!r}. Its levels are {listing(self.levels)}."
            )
        return self.levels.index(plain_label(level))

    def label(self, code: int) -> str:
        """Write a level as 'by=level'."""
        return f"{self.by}={self.levels[code]}"


@dataclass(frozen=True)
class Confounders:
    """Inputs, their values `z` (width, n), and each one's levels if it is a factor."""

    inputs: list[Input]
    z: Floats
    levels: list[tuple[Label, ...] | None]

    @classmethod
    def besides(cls, dataset: Dataset, by: Hashable, more: Floats | None) -> "Confounders":
        """Return a model's covariates and controls, without those made from the column `by`.

        `more` are the inputs of another table's rows, which follow the model's.
        """
        variables, controls = dataset.variables, dataset.variables.controls
        sources = [set(term.columns) for term in variables.terms[1:]]
        sources += [{c for k in term for c in controls.parts[k].columns} for term in controls.terms]
        levels = input_levels(dataset)
        inputs = inputs_of(dataset)
        kept = [k for k, own in enumerate(sources) if by not in own]
        if lost := set(variables.columns) - {by} - {name for k in kept for name in sources[k]}:
            raise DataError(
                f"The model has {listing(sorted(lost, key=str))} only in terms with {by!r}. Add "
                "each by itself: every level gets its own model, so no interaction is needed."
            )
        owner = np.repeat(np.arange(len(inputs)), [one.width for one in inputs])
        z = rows_of(dataset) if more is None else np.hstack([rows_of(dataset), more])
        z = z[np.isin(owner, kept)]
        return cls([inputs[k] for k in kept], z, [levels[k] for k in kept])

    def columns(self) -> Iterator[tuple[str, Floats, bool]]:
        """Yield each number and each level's dummy: its name, its values, and whether a dummy."""
        rows = iter(self.z)
        for one, levels in zip(self.inputs, self.levels, strict=True):
            for k in range(one.width):
                values = next(rows)
                if not one.levels:
                    yield one.name + (f"[{k}]" if one.width > 1 else ""), values, False
                for code, level in enumerate(levels if levels and one.levels else ()):
                    yield f"{one.name}={level}", 1.0 * (values == code), True
