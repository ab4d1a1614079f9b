"""Controls: covariates that are modelled, and not smoothed over or matched."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.formulas.expressions import Expression
from lpcde_sm.data.frames.checks import as_numbers, refuse_disguised
from lpcde_sm.data.frames.columns import Columns, Label, as_categorical, is_numeric
from lpcde_sm.data.frames.dates import measured

#: The first stage's time grows with the cube of its columns; this many take some ten seconds.
_MOST_COLUMNS = 600
#: A spline is held at its end for this share of the range beyond it, and has no value farther out.
_HELD = 0.2


class Input(NamedTuple):
    """One input of a first stage: a number, a factor's code if it has `levels`, or a block."""

    name: str
    width: int
    levels: int


def _evaluated(part: Expression, columns: Columns) -> list[pd.Series]:
    """Evaluate a part. One that refuses values past the data's, as a spline does, is held there."""
    try:
        return part.evaluate_all(columns)
    except DataError:
        if not all(is_numeric(part.training[c]) and is_numeric(columns[c]) for c in part.columns):
            raise
    ends = {
        name: (column.min(), column.max())
        for name, column in part.training.items()
        if name in part.columns
    }
    held = {name: columns[name].clip(*ends[name]) for name in ends}
    far = np.any([(held[c] - columns[c]).abs() > _HELD * np.ptp(ends[c]) for c in ends], axis=0)
    return [
        values.mask(far, np.inf) if is_numeric(values) else values
        for values in part.evaluate_all(held)
    ]


@dataclass(frozen=True)
class Controls:
    """The terms of `controls`, each a product of some of the `parts`.

    Attributes
    ----------
    parts : tuple of Expression
    levels : tuple
        For each part, its levels; None if it is numeric.
    terms : tuple of tuple of int
    inputs : tuple of Input
        What each term gives.
    """

    parts: tuple[Expression, ...] = ()
    levels: tuple[tuple[Label, ...] | None, ...] = ()
    terms: tuple[tuple[int, ...], ...] = ()
    inputs: tuple[Input, ...] = ()

    @classmethod
    def learn(cls, terms: Sequence[Sequence[Expression]], columns: Columns) -> "Controls":
        """Find each part's levels or width, on the fitted rows."""
        parts = list({part.name: part for term in terms for part in term}.values())
        levels, widths = [], []
        for part in parts:
            first, *others = part.evaluate_all(columns)
            refuse_disguised(first, part.name)
            first = measured(first)
            found = (
                None if is_numeric(first) else as_categorical(first).cat.remove_unused_categories()
            )
            levels.append(None if found is None else tuple(found.cat.categories))
            widths.append(1 + len(others) if found is None else len(found.cat.categories))
        names = [part.name for part in parts]
        inputs = []
        positions = tuple(tuple(names.index(part.name) for part in term) for term in terms)
        for term in positions:
            width = int(np.prod([widths[k] for k in term]))
            name = ":".join(names[k] for k in term)
            coded = len(term) == 1 and levels[term[0]] is not None
            inputs.append(Input(name, 1, width) if coded else Input(name, width, 0))
        return cls(tuple(parts), tuple(levels), positions, tuple(inputs))

    def refuse_too_wide(self) -> None:
        """Raise if the first stage would have too many columns."""
        widths = {one.name: one.levels or one.width for one in self.inputs}
        if sum(widths.values()) > _MOST_COLUMNS:
            widest = max(widths, key=widths.__getitem__)
            raise DataError(
                f"`controls` come to {sum(widths.values()):,} columns, {widths[widest]:,} of them "
                f"from {widest!r}; the limit is {_MOST_COLUMNS}. Merge rare levels, or for fixed "
                "effects use each unit's means of the other controls."
            )

    def _part(self, k: int, columns: Columns) -> Floats:
        part, levels = self.parts[k], self.levels[k]
        values = _evaluated(part, columns)
        if levels is None:
            return np.array(
                [as_numbers(measured(v), part.name, "It was numeric in the fit.") for v in values]
            )
        factor = as_categorical(values[0]).cat
        position = {level: k for k, level in enumerate(levels)}
        codes = np.array([*(position.get(level, np.inf) for level in factor.categories), np.nan])
        return codes[factor.codes.to_numpy()][None]

    def unseen(self, columns: Columns) -> dict[str, list[Label]]:
        """Return the levels of complete rows that were not fitted, by part."""
        found = {}
        for part, levels in zip(self.parts, self.levels, strict=True):
            if levels is not None:
                factor = as_categorical(
                    part.evaluate_all(columns)[0]
                ).cat.remove_unused_categories()
                found[part.name] = [level for level in factor.cat.categories if level not in levels]
        return {name: levels for name, levels in found.items() if levels}

    def evaluate(self, columns: Columns, n: int) -> Floats:
        """Return the inputs of `n` complete rows, shape (width, n). An unseen level is infinite."""
        values = [self._part(k, columns) for k in range(len(self.parts))]

        def spelt_out(k: int) -> Floats:
            levels, codes = self.levels[k], values[k]
            if levels is None:
                return codes
            return np.where(np.isfinite(codes), codes == np.arange(len(levels))[:, None], codes)

        def product(left: Floats, right: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                return (left[:, None] * right).reshape(-1, n)

        blocks = [
            values[t[0]] if len(t) == 1 else reduce(product, map(spelt_out, t)) for t in self.terms
        ]
        return np.concatenate(blocks) if blocks else np.zeros((0, n))
