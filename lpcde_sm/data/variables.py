"""A model's variables, and how new rows are turned into them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._exceptions import DataError
from lpcde_sm._typing import Bounds, Floats, Ints
from lpcde_sm.data.columns import Label, as_categorical, is_numeric, listing
from lpcde_sm.data.controls import Controls
from lpcde_sm.data.disguises import as_numbers, refuse_disguised
from lpcde_sm.data.expressions import Expression, compile_expression, of_column
from lpcde_sm.data.formula import COVERED, Columns, parse, parse_controls


@dataclass(frozen=True)
class Recipe:
    """What defines a model, apart from its rows.

    Attributes
    ----------
    formula : str or None
        None for a model of arrays, whose first column is the response.
    scope : mapping
        The modules, functions and constants that the formula names.
    missing : str
    support : tuple of float or None
    discrete : bool or None
    controls : str, tuple or None
        The right side of a formula; for a model of arrays, the names of some columns.
    """

    formula: str | None
    scope: Mapping[str, Any]
    missing: str
    support: Bounds | None
    discrete: bool | None
    controls: str | tuple[Hashable, ...] | None = None


@dataclass(frozen=True)
class Variables:
    """The response, the continuous covariates, and the factors with their levels."""

    response: Expression
    covariates: tuple[Expression, ...]
    factors: tuple[Expression, ...]
    levels: tuple[tuple[Label, ...], ...]
    columns: tuple[Hashable, ...]
    response_is_rowwise: bool
    controls: Controls

    @property
    def terms(self) -> tuple[Expression, ...]:
        """The response, the continuous covariates and the factors."""
        return (self.response, *self.covariates, *self.factors)

    @property
    def level_columns(self) -> set[Hashable]:
        """The columns whose own values are levels, of a factor or of a control."""
        parts = zip(self.controls.parts, self.controls.levels, strict=True)
        terms = [*self.factors, *(part for part, levels in parts if levels is not None)]
        return {term.columns[0] for term in terms if term.plain}

    @property
    def covariate_names(self) -> list[str]:
        """The continuous covariates' names."""
        return [covariate.name for covariate in self.covariates]

    def transform(self, columns: Columns, n: int) -> tuple[Floats, Ints]:
        """Return complete rows' covariates, shape (n, d), and level codes, shape (n, k)."""
        x = np.empty((n, len(self.covariates)))
        codes = np.empty((n, len(self.factors)), dtype=np.int64)
        for k, term in enumerate(self.covariates):
            x[:, k] = as_numbers(term.evaluate(columns), term.name, "It was numeric in the fit.")
        for k, (term, levels) in enumerate(zip(self.factors, self.levels, strict=True)):
            values = as_categorical(term.evaluate(columns)).cat.remove_unused_categories()
            position = {level: code for code, level in enumerate(levels)}
            unseen = [level for level in values.cat.categories if level not in position]
            if unseen:
                raise DataError(
                    f"{term.name!r} has no level {listing(unseen)} in the fitted data. "
                    f"Its levels are {listing(levels, 30)}."
                )
            recode = np.array([*(position[level] for level in values.cat.categories), -1])
            codes[:, k] = recode[values.cat.codes]
        return x, codes

    def transform_response(self, columns: Columns) -> Floats:
        """Return complete rows' responses."""
        name = self.response.name
        if not self.response_is_rowwise:
            raise DataError(f"{_not_rowwise(name)} Or pass its values as `endog`.")
        return as_numbers(self.response.evaluate(columns), name, "It was numeric in the fit.")


def _not_rowwise(name: str) -> str:
    return (
        f"The value of {name!r} in one row depends on the other rows, so it cannot be worked "
        "out for a new point. Add it to the data as a column and use that."
    )


def _is_rowwise(term: Expression, columns: Columns, values: pd.Series) -> bool:
    """Check on a few rows that each gives the same value alone as among the rest."""
    if term.plain:
        return True
    for row in (0, len(values) // 2, len(values) - 1):
        alone = {name: columns[name].iloc[[row]].reset_index(drop=True) for name in term.columns}
        try:
            got, expected = term.evaluate_all(alone)[0].iloc[0], values.iloc[row]
        except DataError:
            return False
        if pd.isna(got) or pd.isna(expected):
            if pd.isna(got) != pd.isna(expected):
                return False
        elif not (np.isclose(got, expected, atol=0) if is_numeric(values) else got == expected):
            return False
    return True


def _refuse_redundant(
    terms: Sequence[tuple[str, ...]], continuous: Mapping[str, Expression]
) -> None:
    """Raise if continuous terms interact, or outnumber the columns that they are made from."""
    for term in terms:
        parts = [code for code in term if code in continuous]
        if len(parts) > 1:
            raise DataError(
                f"{':'.join(term)!r} is an interaction of continuous terms. {COVERED}: "
                f"write {' + '.join(parts)}."
            )
    for size in range(2, min(len(continuous), 4) + 1):
        for group in combinations(continuous.values(), size):
            columns = list(dict.fromkeys(column for term in group for column in term.columns))
            if len(columns) < size:
                raise DataError(
                    f"{listing(term.name for term in group)} are all made from "
                    f"{listing(columns)}, which makes the local fit collinear. {COVERED}: "
                    "keep one term per column."
                )


def build_variables(
    recipe: Recipe, columns: Columns, vet: bool
) -> tuple[Variables, Floats, Floats, Ints]:
    """Evaluate a model on complete rows; return it with y, x (d, n) and level codes (k, n).

    Terms that cannot be fitted are refused if `vet`.
    """
    terms: list[tuple[str, ...]] = []
    if recipe.formula is None:
        response, *others = map(of_column, columns)
        modelled = [[term] for term in others if term.columns[0] in (recipe.controls or ())]
        right = {term.name: term for term in others if [term] not in modelled}
    else:
        left, terms = parse(recipe.formula)
        response = compile_expression(left, recipe.scope, columns)
        codes = dict.fromkeys(code for term in terms for code in term)
        right = {code: compile_expression(code, recipe.scope, columns) for code in codes}
        modelled = [
            [compile_expression(code, recipe.scope, columns) for code in term]
            for term in parse_controls(recipe.controls)
            # The first stage has the formula's own terms already, as `x * a` would repeat x.
            if len(term) > 1 or term[0] not in right
        ]
    controls = Controls.learn(modelled, columns)
    if vet:
        controls.refuse_too_wide()
    for part in controls.parts if vet else ():
        if part.columns == response.columns:
            raise DataError(f"{part.name!r} is the response too: remove it from `controls`.")
        if not _is_rowwise(part, columns, part.evaluate_all(columns)[0]):
            raise DataError(_not_rowwise(part.name))

    outcome = response.evaluate(columns)
    y = as_numbers(
        outcome, response.name, "A response with categories has no density; try a logit."
    )
    continuous, numbers, factors, categories = {}, [], [], []
    for code, term in right.items():
        if vet and term.columns == response.columns:
            raise DataError(f"{term.name!r} is the response too: remove it from the covariates.")
        values = term.evaluate(columns)
        if vet and not _is_rowwise(term, columns, values):
            raise DataError(_not_rowwise(term.name))
        if vet:
            refuse_disguised(values, term.name)
        if is_numeric(values):
            continuous[code] = term
            numbers.append(values.to_numpy(dtype=float))
        else:
            factors.append(term)
            categories.append(as_categorical(values).cat.remove_unused_categories().cat)
    if vet:
        _refuse_redundant(terms, continuous)

    variables = Variables(
        response=response,
        covariates=tuple(continuous.values()),
        factors=tuple(factors),
        levels=tuple(tuple(factor.categories) for factor in categories),
        columns=tuple(
            dict.fromkeys(
                name for term in (*right.values(), *controls.parts) for name in term.columns
            )
        ),
        response_is_rowwise=_is_rowwise(response, columns, outcome),
        controls=controls,
    )
    x = numbers[0][None] if len(numbers) == 1 else np.array(numbers).reshape(-1, len(y))
    level_codes = np.array([factor.codes for factor in categories], dtype=np.int32)
    return variables, y, x, level_codes.reshape(-1, len(y))
