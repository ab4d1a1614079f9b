"""The first stage's inputs and terms: smooth functions of each input, and products of pairs."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.data.frames.columns import Label
from lpcde_sm.weights.alignment.ridge import CHUNK

#: The cosines run this far past each end of the ranks, so that they force no flat ends.
_OVERHANG = 0.1
#: Ranks are smoothed over this share of the middle 80% of an input, and tabulated at twice this
#: many values.
_SMOOTHING, _TABLE = 0.15, 40
#: A term with less than this share of its variance left, after the earlier ones, is one of them.
_NEW = 1e-6
#: An input is held within this share of its range past the data, where a curve is anyone's guess.
REACH = 0.05
#: Neighbouring values this share of the range or of the ranks apart are looked between; they have
#: a gap if a term leaves its chord there by this many of its standard deviations.
_WIDE, _STRAY = 0.01, 0.25
#: In a product, a standardised input is held within this, so that two outliers make no third.
_IN_PRODUCT = 3.0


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


@dataclass(frozen=True)
class Basis:
    """One input's terms. A number's are orthonormal, from the smoothest on: a line first.

    Attributes
    ----------
    start, width, levels : int
        Its place among the inputs' rows, and as in `Input`.
    table : ndarray, shape (2, values)
        A number's values and their smoothed ranks; empty for a factor or a block.
    mixing : ndarray, shape (terms, 1 + raw terms)
        Takes a constant and the raw terms to the terms; lower triangular for a number.
    gaps : ndarray, shape (2, gaps)
        The ends of the stretches without rows that a number's cosines are not trusted in.
    """

    start: int
    width: int
    levels: int
    table: Floats
    mixing: Floats
    gaps: Floats

    @classmethod
    def learn(cls, one: Input, start: int, z: Floats, waves: int) -> "Basis":
        """Standardise an input over the rows `z` (inputs, n), with up to `waves` cosines."""
        own = z[start : start + one.width]
        none = np.zeros((2, 0))
        if one.levels or one.width > 1:
            raw = cls(start, one.width, one.levels, none, none, none)._raw(own, 0)[1:]
            scale = (
                np.ones(len(raw))
                if one.levels
                else np.where(np.ptp(raw, axis=1), raw.std(axis=1), 1.0)
            )
            mixing = np.column_stack([-raw.mean(axis=1), np.eye(len(raw))]) / scale[:, None]
            return cls(start, one.width, one.levels, none, mixing, none)
        knots = np.quantile(z[start], np.linspace(0, 1, _TABLE + 1))
        low, high = knots[[0, -1]] + np.array([-1, 1]) * REACH * np.ptp(knots)
        values = np.union1d(knots, np.linspace(low, high, _TABLE))
        middle_80 = knots[-1 - _TABLE // 10] - knots[_TABLE // 10]
        width = _SMOOTHING * (middle_80 or np.ptp(knots) or 1.0)
        table = np.array([values, ndtr((values[:, None] - knots) / width).mean(axis=1)])
        raw = cls(start, 1, 0, table, none, none)._raw(own, 3 + waves)
        gram = raw @ raw.T / raw.shape[1]
        rows = [np.eye(len(raw))[0]]
        for row in np.eye(len(raw))[1:]:
            new = row - np.array(rows).T @ (np.array(rows) @ gram @ row)
            left = new @ gram @ new
            variance = row @ gram @ row - (row @ gram[0]) ** 2
            if left <= _NEW * variance or variance <= _NEW**2:
                break
            rows.append(new / np.sqrt(left))
        basis = cls(start, 1, 0, table, np.array(rows)[1:, : len(rows)], none)
        return basis._with_gaps(own) if len(basis.mixing) > 2 else basis

    def _raw(self, own: Floats, count: int) -> Floats:
        """Return a constant and the raw terms: for a number, `count` rows in all."""
        if not self.table.size:
            columns = own == np.arange(self.levels)[:, None] if self.levels else own
            return np.vstack([np.ones(own.shape[1]), columns])
        values, ranks = self.table
        raw = np.empty((count, own.shape[1]))
        low, middle, high = values[[0, len(values) // 2, -1]]
        raw[0] = 1.0
        raw[1:2] = (own.clip(low, high) - middle) / (high - low or 1.0)
        if count > 2:
            raw[2] = raw[1] ** 2
        if count > 3:
            turn = np.pi * (_OVERHANG + (1 - 2 * _OVERHANG) * np.interp(own, values, ranks))
            np.cos(np.arange(3, count)[:, None] * turn, out=raw[3:])
        return raw

    def terms(self, z: Floats, count: int) -> Floats:
        """Return the first `count` terms; shape (count, n).

        Cosines that are orthonormal on the rows can be huge where there are none, as between whole
        years of schooling, so they go straight across `gaps`. The square stays a square, since the
        RBC fit has it twice: here, and in its local polynomial.
        """
        own = z[self.start : self.start + self.width]
        raw = self._raw(own, count + 1)
        mixing = self.mixing[:count, : len(raw)]
        terms = mixing @ raw
        if self.gaps.size and count > 2:
            starts, stops = self.gaps
            inside = starts.searchsorted(own[0], "left") > stops.searchsorted(own[0], "right")
            ends = np.unique(self.gaps[np.isfinite(self.gaps)])
            known = mixing[2:] @ self._raw(ends[None], count + 1)
            terms[2:, inside] = [np.interp(own[0, inside], ends, curve) for curve in known]
        return terms

    def _with_gaps(self, own: Floats) -> "Basis":
        """Find the gaps between a number's values in which the terms stray."""
        values = np.unique(own)
        count = len(self.mixing)
        steps = np.diff(values) / np.ptp(values), np.diff(np.interp(values, *self.table))
        wide = np.flatnonzero(np.maximum(*steps) > _WIDE)
        pairs = values[np.array([wide, wide + 1])]
        shares = np.linspace(0, 1, 5)[:, None]
        along = (pairs[0] + shares * (pairs[1] - pairs[0])).reshape(1, -1)
        curves = (self.mixing[2:] @ self._raw(along, count + 1)).reshape(count - 2, 5, len(wide))
        chords = curves[:, :1] + shares * (curves[:, -1:] - curves[:, :1])
        gaps = pairs[:, np.abs(curves - chords).max(axis=(0, 1)) > _STRAY]
        # Past an end value that stands alone, nothing says where they go either.
        before = [[-np.inf, values[0]]] if values[0] in gaps else []
        after = [[values[-1], np.inf]] if values[-1] in gaps else []
        return replace(self, gaps=np.reshape([*before, *gaps.T, *after], (-1, 2)).T)


@dataclass(frozen=True)
class Features:
    """The terms of every input, then products of pairs of inputs.

    Attributes
    ----------
    bases : tuple of Basis
    counts : ndarray, shape (inputs,)
        How many of each one's terms are used.
    pairs : ndarray, shape (pairs, 2)
        Inputs whose scores are multiplied.
    loadings : ndarray, shape (inputs, terms)
        Takes the terms to each input's score: a number's line, or a factor's fitted effect.
    """

    bases: tuple[Basis, ...]
    counts: Ints
    pairs: Ints
    loadings: Floats

    @property
    def owners(self) -> Ints:
        """The two inputs that each term is made from; shape (terms, 2)."""
        own = np.repeat(np.arange(len(self.bases)), self.counts)
        return np.vstack([np.column_stack([own, own]), self.pairs])

    def __call__(self, z: Floats) -> Floats:
        """Return the terms for the rows `z` (inputs, n); shape (terms, n)."""
        out = np.empty((self.counts.sum() + len(self.pairs), z.shape[1]))
        for start in range(0, z.shape[1], CHUNK):
            self._fill(z[:, start : start + CHUNK], out[:, start : start + CHUNK])
        return out

    def _fill(self, z: Floats, out: Floats) -> None:
        stops = np.cumsum(self.counts)
        for basis, count, stop in zip(self.bases, self.counts, stops, strict=True):
            out[stop - count : stop] = basis.terms(z, count)
        main = out[: self.counts.sum()]
        paired = np.unique(self.pairs)
        scores = (self.loadings[paired] @ main).clip(-_IN_PRODUCT, _IN_PRODUCT)
        out[len(main) :] = scores[np.searchsorted(paired, self.pairs.T)].prod(axis=0)
