"""A model's variables, and how new rows are turned into them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bounds, Floats, Ints
from lpcde_sm._base.exceptions import DataError
from lpcde_sm.data.formulas.controls import Controls
from lpcde_sm.data.formulas.expressions import Expression, compile_expression, of_column
from lpcde_sm.data.formulas.formula import parse, parse_controls
from lpcde_sm.data.formulas.reduction import reduced
from lpcde_sm.data.frames.checks import as_numbers, refuse_disguised
from lpcde_sm.data.frames.columns import Columns, Label, as_categorical, is_numeric
from lpcde_sm.data.frames.dates import measured

#: The code of a level that was not fitted.
UNSEEN = -2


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
    filled : tuple
        The columns whose missing values the formula fills in.
    """

    formula: str | None
    scope: Mapping[str, object]
    missing: str
    support: Bounds | None
    discrete: bool | None
    controls: str | tuple[Hashable, ...] | None = None
    filled: tuple[Hashable, ...] = ()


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
    #: What the summary says of terms that are fitted through others.
    notes: tuple[str, ...] = ()

    @property
    def terms(self) -> tuple[Expression, ...]:
        """The response, the continuous covariates and the factors."""
        return (self.response, *self.covariates, *self.factors)

    @property
    def with_levels(self) -> list[tuple[Expression, tuple[Label, ...]]]:
        """The factors, and the controls that have levels, each with its levels."""
        terms = (*self.factors, *self.controls.parts)
        levels = (*self.levels, *self.controls.levels)
        return [(term, own) for term, own in zip(terms, levels, strict=True) if own is not None]

    @property
    def level_columns(self) -> set[Hashable]:
        """The columns whose own values are levels, of a factor or of a control."""
        return {term.columns[0] for term, _ in self.with_levels if term.plain}

    @property
    def covariate_names(self) -> list[str]:
        """The continuous covariates' names."""
        return [covariate.name for covariate in self.covariates]

    def without(self, k: int, note: str) -> "Variables":
        """Return these with one continuous covariate fewer."""
        fewer = replace(self, covariates=self.covariates[:k] + self.covariates[k + 1 :])
        used = {name for term in (*fewer.terms[1:], *self.controls.parts) for name in term.columns}
        columns = tuple(name for name in self.columns if name in used)
        return replace(fewer, columns=columns, notes=(*self.notes, note))

    def transform(self, columns: Columns, n: int) -> tuple[Floats, Ints, dict[str, list[Label]]]:
        """Return complete rows' covariates (n, d), level codes (n, k), and any unseen levels.

        A code is -1 where a value is undefined, and `UNSEEN` at a level that was not fitted.
        """
        x = np.empty((n, len(self.covariates)))
        codes = np.empty((n, len(self.factors)), dtype=np.int64)
        unseen = {}
        for k, term in enumerate(self.covariates):
            values = measured(term.evaluate(columns))
            x[:, k] = as_numbers(values, term.name, "It was numeric in the fit.")
        for k, (term, levels) in enumerate(zip(self.factors, self.levels, strict=True)):
            values = as_categorical(term.evaluate(columns)).cat.remove_unused_categories()
            position = {level: code for code, level in enumerate(levels)}
            found = values.cat.categories
            if new := [level for level in found if level not in position]:
                unseen[term.name] = new
            codes[:, k] = np.array([*(position.get(level, UNSEEN) for level in found), -1])[
                values.cat.codes
            ]
        return x, codes, unseen

    def transform_response(self, columns: Columns) -> Floats:
        """Return complete rows' responses."""
        name = self.response.name
        if not self.response_is_rowwise:
            raise DataError(f"{_not_rowwise(name)} Or pass its values as `endog`.")
        return as_numbers(self.response.evaluate(columns), name, "It was numeric in the fit.")


def _not_rowwise(name: str) -> str:
    return (
        f"The value of {name!r} in one row depends on the other rows, as a lag, a rank, a "
        "group's mean or a summary inside a function does, so it cannot be worked out for a new "
        "point. Add it to the data as a column and use that."
    )


def _parts(
    recipe: Recipe, columns: Columns
) -> tuple[Expression, list[Expression], list[list[Expression]], list[list[str]]]:
    """Return the response, the right side's parts, the controls' terms, and the interactions."""
    if recipe.formula is None:
        response, *others = map(of_column, columns)
        modelled = [[term] for term in others if term.columns[0] in (recipe.controls or ())]
        return response, [term for term in others if [term] not in modelled], modelled, []
    left, terms = parse(recipe.formula)
    codes = dict.fromkeys(code for term in terms for code in term)
    right = {code: compile_expression(code, recipe.scope, columns) for code in codes}
    modelled = [
        [compile_expression(code, recipe.scope, columns) for code in term]
        for term in parse_controls(recipe.controls)
        # The first stage has the formula's own terms already, as `x * a` would repeat x.
        if len(term) > 1 or term[0] not in right
    ]
    response = compile_expression(left, recipe.scope, columns)
    names = [[right[c].name for c in t] for t in terms]
    return response, list(right.values()), modelled, names


def _vet_term(
    term: Expression, values: list[pd.Series], columns: Columns, response: Expression
) -> None:
    if not term.is_rowwise(columns, values):
        raise DataError(_not_rowwise(term.name))
    if term.columns == response.columns:
        raise DataError(
            f"{term.name!r} is the response too: remove it from the covariates and `controls`."
        )
    refuse_disguised(values[0], term.name)


def build_variables(
    recipe: Recipe, columns: Columns, vet: bool
) -> tuple[Variables, Floats, Floats, Ints]:
    """Evaluate a model on complete rows; return it with y, x (d, n) and level codes (k, n).

    Terms that cannot be fitted are refused if `vet`, and those that are not needed replaced.
    """
    response, right, modelled, interactions = _parts(recipe, columns)
    controls = Controls.learn(modelled, columns)
    notes = list[str]()
    outcome = response.evaluate(columns)
    y = as_numbers(
        outcome, response.name, "A response with categories has no density; try a logit."
    )
    values = {term: term.evaluate_all(columns) for term in right}
    if vet:
        controls.refuse_too_wide()
        for term in (*controls.parts, *right):
            _vet_term(term, values.get(term) or term.evaluate_all(columns), columns, response)
    values = {term: list(map(measured, own)) for term, own in values.items()}
    if vet:
        widths = {term.name: len(own) for term, own in values.items() if is_numeric(own[0])}
        right, notes = reduced(right, widths, interactions)
    numbers, categories = {}, {}
    for term in right:
        column = values[term][0] if term in values else measured(term.evaluate(columns))
        if is_numeric(column):
            numbers[term] = column.to_numpy(dtype=float)
        else:
            categories[term] = as_categorical(column).cat.remove_unused_categories().cat

    variables = Variables(
        response=response,
        covariates=tuple(numbers),
        factors=tuple(categories),
        levels=tuple(tuple(factor.categories) for factor in categories.values()),
        columns=tuple(dict.fromkeys(c for term in (*right, *controls.parts) for c in term.columns)),
        response_is_rowwise=response.is_rowwise(columns, [outcome]),
        controls=controls,
        notes=tuple(notes),
    )
    first = list(numbers.values())
    level_codes = [factor.codes for factor in categories.values()]
    x = first[0][None] if len(first) == 1 else np.array(first).reshape(-1, len(y))
    return variables, y, x, np.array(level_codes, dtype=np.int32).reshape(-1, len(y))
