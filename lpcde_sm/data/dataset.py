"""A model's evaluated rows, and where they came from."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, Ints, Key
from lpcde_sm._base.choosing import signatures
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.exceptions import DataError
from lpcde_sm._base.sorting import has_at_most, sort_rows
from lpcde_sm.data.cells import Sample, make_read_only
from lpcde_sm.data.formulas.reduction import covered_note
from lpcde_sm.data.formulas.variables import Recipe, Variables, build_variables
from lpcde_sm.data.frames import checks
from lpcde_sm.data.frames.columns import is_numeric
from lpcde_sm.data.frames.complete_rows import CompleteRows, refuse_missing
from lpcde_sm.data.frames.dates import as_times
from lpcde_sm.data.frames.source import Source
from lpcde_sm.data.response.rounding import as_typed
from lpcde_sm.data.response.support import Extent, Support
from lpcde_sm.data.response.ties import FEW_VALUES


@dataclass(frozen=True)
class Dataset(Shared):
    """Everything that a model holds. `y`, `x`, `codes` and `weights` are in the user's order.

    Attributes
    ----------
    recipe : Recipe
    source : Source
    rows : CompleteRows
    defined : ndarray or slice
        Those of `rows` for which the formula's transforms give a value.
    variables : Variables
    y : ndarray, shape (n,)
    x : ndarray, shape (d, n)
    codes : ndarray, shape (k, n)
    w : ndarray, shape (width, n)
        The controls' inputs.
    undefined : mapping
        How many rows each transform left without a value.
    supports : mapping
        Those of the cells, if they were saved with a fit.
    smoothed : bool
        Whether the response is taken as continuous for the sake of the user's bandwidth.
    marks : tuple of ndarray
        What tells rows apart that are equal but for their clusters or times.
    """

    recipe: Recipe
    source: Source
    rows: CompleteRows
    defined: Bools | Ints | slice
    variables: Variables
    y: Floats
    x: Floats
    codes: Ints
    w: Floats
    undefined: Mapping[Hashable, int] = field(default_factory=dict)
    supports: Mapping[Key, Support] = field(default_factory=dict)
    smoothed: bool = False
    marks: tuple[Floats, ...] = ()

    def __post_init__(self) -> None:
        make_read_only(self.y, self.x, self.w, self.weights)

    @classmethod
    def evaluate(
        cls, recipe: Recipe, source: Source, rows: CompleteRows, vet: bool = True
    ) -> "Dataset":
        """Evaluate the recipe on complete rows, and if `vet` refuse what cannot be fitted."""
        variables, y, x, codes = build_variables(recipe, rows.columns, vet)
        w = variables.controls.evaluate(rows.columns, len(y))
        names = [term.name for term in variables.terms]
        names += [one.name for one in variables.controls.inputs for _ in range(one.width)]
        gaps = zip(names, [np.isnan(y), *np.isnan(x), *(codes < 0), *np.isnan(w)], strict=True)
        found: dict[Hashable, Bools] = {name: gap for name, gap in gaps if gap.any()}
        defined = ~np.logical_or.reduce(list(found.values())) if found else slice(None)
        values = y[defined], x[:, defined], codes[:, defined], w[:, defined]
        undefined = {name: int(gap.sum()) for name, gap in found.items()}
        dataset = cls(recipe, source, rows, defined, variables, *values, undefined)
        if not vet:
            return dataset
        dataset._vet()
        # A column such as `expersq`, which the local polynomial covers.
        while curved := checks.polynomial_covariate(dataset.x, names := variables.covariate_names):
            k, used = curved
            variables = variables.without(k, covered_note([names[k]], [names[j] for j in used]))
            dataset = replace(dataset, variables=variables, x=np.delete(dataset.x, k, axis=0))
        return dataset

    def _vet(self) -> None:
        variables, y, stated = self.variables, self.y, self.recipe.support
        for name in {name for term in variables.terms if not term.plain for name in term.columns}:
            if is_numeric(self.rows.columns[name]):
                checks.refuse_infinite(self.rows.columns[name].to_numpy(), name)
        refuse_missing(self.undefined, self.recipe.missing)
        checks.refuse_few_rows(len(y), self.undefined)
        checks.refuse_degenerate(y, variables.response.name, "A constant has no density.")
        for values, covariate in zip(self.x, variables.covariate_names, strict=True):
            checks.refuse_degenerate(values, covariate, "Remove it; no intercept is needed.")
        names = (one.name for one in variables.controls.inputs for _ in range(one.width))
        for values, control in zip(self.w, names, strict=True):
            checks.refuse_infinite(values, control)
        if stated and (as_typed([y.min(), stated[1]]) < as_typed([stated[0], y.max()])).any():
            raise DataError(
                f"{variables.response.name!r} runs from {y.min():g} to {y.max():g}, beyond "
                f"`support`={stated}. Widen `support`, which is on the scale of the formula's "
                "left side, or remove those rows."
            )

    @cached_property
    def weights(self) -> Floats | None:
        """The sampling weights times the `counts`, of shape (n,)."""
        if self.rows.weights is None:
            return self.counts
        return self.rows.weights[self.defined] * (1 if self.counts is None else self.counts)

    @cached_property
    def counts(self) -> Floats | None:
        """How many equal rows each stands for, if any is more than one; shape (n,)."""
        return None if self.rows.counts is None else self.rows.counts[self.defined]

    @property
    def nobs(self) -> int:
        """The number of rows that are stood for."""
        return len(self.y) if self.counts is None else int(self.counts.sum())

    @property
    def originals(self) -> Bools | slice:
        """The rows without the copies that frequency weights made."""
        return slice(None) if self.rows.originals is None else self.rows.originals[self.defined]

    @property
    def discrete(self) -> bool | None:
        """Whether the response is discrete; None if its values are to decide."""
        return False if self.smoothed else self.recipe.discrete

    @cached_property
    def sample(self) -> Sample:
        """The rows, sorted."""
        columns = self.y, self.x, self.codes, self.weights
        return Sample(
            *columns, self.recipe.support, self.discrete, self.counts, self.marks, self.supports
        )

    @cached_property
    def extent(self) -> Extent:
        """What the response can be."""
        response = self.sample.response
        discrete = response.step is not None
        ends = np.array([self.y.min(), self.y.max()])
        piled = np.isin(ends, response.atoms) | (discrete & (ends == 0))
        known = np.where(piled, ends, response.stated or (-np.inf, np.inf))
        possible = np.where(np.isfinite(known), known, response.natural)
        of_mean = ends if discrete and has_at_most(self.y, FEW_VALUES) else possible
        return Extent(*(tuple(own.tolist()) for own in (known, possible, of_mean)))

    def for_own_bandwidths(self) -> "Dataset":
        """Return it with a response that is smoothed, unless stated to be discrete, or a count."""
        if self.discrete or not self.sample.why_discrete:
            return self
        is_count = self.sample.response.step == 1 and not (self.y % 1).any()
        return self if is_count else replace(self, smoothed=True)

    def marked(self, groupings: Sequence[Ints], times: Ints | None) -> "Dataset":
        """Return it with `marks` that neither the rows' sequence nor the groups' labels change.

        A group is known by the sum of its rows' signatures.
        """
        n = len(self.y)
        if not groupings and times is None:
            return self
        columns = [self.y, *self.x, *self.w, *self.codes]
        columns += [] if self.weights is None else [self.weights]
        columns += [] if times is None else [times[:n]]
        own = signatures(columns)
        # The codes decide only between groups that are the same, so that those keep one sequence.
        marks: list[Any] = [codes[:n] for codes in groupings]
        marks += [np.bincount(codes[:n], own)[codes[:n]].round(6) for codes in groupings]
        marks += [] if times is None else [times[:n]]
        return replace(self, marks=tuple(marks))

    def in_order(self) -> tuple["Dataset", Ints]:
        """Return it in a sequence that depends on the rows' values alone, and their positions."""
        weights = [] if self.weights is None else [self.weights]
        rising = sort_rows(self.y, [*self.marks, *weights, *self.w, *self.codes, *self.x])[0]
        columns = {name: getattr(self, name)[..., rising] for name in ("y", "x", "codes", "w")}
        defined = np.arange(len(self.rows))[self.defined][rising]
        return replace(self, defined=defined, marks=(), **columns), rising

    @cached_property
    def times(self) -> dict[Hashable, pd.Index]:
        """The columns of dates, periods or durations that are themselves numbers to the model."""
        variables = self.variables
        terms = (term for term in (*variables.covariates, *variables.controls.parts) if term.plain)
        names = {term.columns[0] for term in terms} - variables.level_columns
        found = {
            name: as_times(self.rows.columns[name]) for name in variables.columns if name in names
        }
        return {name: times for name, times in found.items() if times is not None}

    def control_overshoot(self, w: Floats) -> Floats:
        """Return how far outside the data some rows' controls (m, width) lie, in ranges."""
        low = self.w.min(axis=1)
        high = self.w.max(axis=1)
        return np.maximum(low - w, w - high).clip(0) / np.where(high > low, high - low, 1.0)

    @property
    def index(self) -> pd.Index:
        """The labels of `rows` in the user's table."""
        index, positions = self.source.frame.index, self.rows.positions
        return index if positions is None else index[positions]

    @property
    def n_missing(self) -> int:
        """Rows dropped for a missing value, in the data or after a transform."""
        return self.rows.n_missing + self.rows.total() - self.nobs

    def with_columns(self, given: Mapping[str, Any]) -> tuple["Dataset", dict[str, pd.Series]]:
        """Return the rows that have a value in each of some more columns, and those values."""
        columns = {key: self.source.align(given[key], key, self.rows.positions) for key in given}
        dataset = self
        gaps = np.any([column.isna() for column in columns.values()], axis=0)
        if gaps.any():
            named = {given[k] if isinstance(given[k], str) else k: columns[k] for k in given}
            rows = self.rows.complete(self.recipe.missing, named, self.recipe.filled)
            dataset = Dataset.evaluate(self.recipe, self.source, rows)
        return dataset, {key: c[~gaps].iloc[dataset.defined] for key, c in columns.items()}
