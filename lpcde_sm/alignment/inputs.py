"""A model's covariates, factors and controls, as a first stage or a regressor takes them."""

import re

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.data.frames.columns import Label


def inputs_of(dataset: Dataset) -> list[Input]:
    """Return a first stage's inputs: the continuous covariates, the factors, then the controls."""
    variables = dataset.variables
    factors = zip(variables.factors, variables.levels, strict=True)
    coded = [Input(term.name, 1, len(levels)) for term, levels in factors]
    return [
        *(Input(name, 1, 0) for name in variables.covariate_names),
        *coded,
        *variables.controls.inputs,
    ]


def rows_of(dataset: Dataset) -> Floats:
    """Return the inputs' values; shape (inputs, n)."""
    return np.vstack([dataset.x, dataset.codes, dataset.w])


def input_levels(dataset: Dataset) -> list[tuple[Label, ...] | None]:
    """Return each input's levels; None if it is no factor."""
    variables, controls = dataset.variables, dataset.variables.controls
    levels = [*[None] * len(variables.covariates), *variables.levels]
    levels += [controls.levels[term[0]] for term in controls.terms]
    return [
        own if one.levels else None for one, own in zip(inputs_of(dataset), levels, strict=True)
    ]


def _column_name(one: Input) -> str:
    """Return an input's name, without the C(...) or Q(...) around a column's."""
    return re.sub(r"^Q\((['\"])(.*)\1\)$", r"\2", re.sub(r"^C\(([^,]*)(,.*)?\)$", r"\1", one.name))


def factor_names(dataset: Dataset) -> set[str]:
    """Return the names that `as_frame` knows the factors by."""
    return {_column_name(one) for one in inputs_of(dataset) if one.levels}


def as_frame(dataset: Dataset, z: Floats, labelled: set[str]) -> pd.DataFrame:
    """Return the rows `z` (inputs, n) by name. Factors are dummies, but for the `labelled` ones."""
    rows = iter(z)
    columns = []
    for one, levels in zip(inputs_of(dataset), input_levels(dataset), strict=True):
        name = _column_name(one)
        if levels is None:
            names = [f"{name}_{k}" for k in range(one.width)] if one.width > 1 else [name]
            columns += [pd.Series(next(rows), name=own) for own in names]
            continue
        codes = next(rows).astype(int)
        if name in labelled:
            columns.append(pd.Series(pd.Categorical.from_codes(codes.clip(0), levels), name=name))
        else:
            dummies = enumerate(f"{name}_{level}" for level in levels)
            columns += [pd.Series(1.0 * (codes == code), name=own) for code, own in dummies]
    return pd.concat(columns, axis=1)
