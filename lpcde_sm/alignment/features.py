"""The first stage's terms: smooth functions of each input, and products of pairs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from lpcde_sm._typing import Floats, Ints
from lpcde_sm.alignment.ridge import CHUNK
from lpcde_sm.data.controls import Input

#: The cosines run this far past each end of the ranks, so that they force no flat ends.
_OVERHANG = 0.1
#: Ranks are smoothed over this share of the middle 80% of an input, and tabulated at twice this
#: many values.
_SMOOTHING, _TABLE = 0.15, 40
#: A term with less than this share of its variance left, after the earlier ones, is one of them.
_NEW = 1e-6
#: An input is held within this share of its range past the data, where a curve is anyone's guess.
_REACH = 0.05
#: In a product, a standardised input is held within this, so that two outliers make no third.
_IN_PRODUCT = 3.0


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
    """

    start: int
    width: int
    levels: int
    table: Floats
    mixing: Floats

    @classmethod
    def learn(cls, one: Input, start: int, z: Floats, waves: int) -> "Basis":
        """Standardise an input over the rows `z` (inputs, n), with up to `waves` cosines."""
        if one.levels or one.width > 1:
            raw = cls(start, one.width, one.levels, np.zeros((2, 0)), np.zeros(0))._raw(z, 0)[1:]
            scale = (
                np.ones(len(raw))
                if one.levels
                else np.where(np.ptp(raw, axis=1), raw.std(axis=1), 1.0)
            )
            mixing = np.column_stack([-raw.mean(axis=1), np.eye(len(raw))]) / scale[:, None]
            return cls(start, one.width, one.levels, np.zeros((2, 0)), mixing)
        knots = np.quantile(z[start], np.linspace(0, 1, _TABLE + 1))
        low, high = knots[[0, -1]] + np.array([-1, 1]) * _REACH * np.ptp(knots)
        values = np.union1d(knots, np.linspace(low, high, _TABLE))
        width = _SMOOTHING * (
            knots[-1 - _TABLE // 10] - knots[_TABLE // 10] or np.ptp(knots) or 1.0
        )
        table = np.array([values, ndtr((values[:, None] - knots) / width).mean(axis=1)])
        raw = cls(start, 1, 0, table, np.zeros(0))._raw(z, 3 + waves)
        gram, rows = raw @ raw.T / raw.shape[1], [np.eye(len(raw))[0]]
        for row in np.eye(len(raw))[1:]:
            new = row - np.array(rows).T @ (np.array(rows) @ gram @ row)
            left, variance = new @ gram @ new, row @ gram @ row - (row @ gram[0]) ** 2
            if left <= _NEW * variance or variance <= _NEW**2:
                break
            rows.append(new / np.sqrt(left))
        return cls(start, 1, 0, table, np.array(rows)[1:, : len(rows)])

    def _raw(self, z: Floats, count: int) -> Floats:
        """Return a constant and the raw terms: for a number, `count` rows in all."""
        own = z[self.start : self.start + self.width]
        if not self.table.size:
            columns = own == np.arange(self.levels)[:, None] if self.levels else own
            return np.vstack([np.ones(z.shape[1]), columns])
        (values, ranks), raw = self.table, np.empty((count, z.shape[1]))
        low, middle, high = values[[0, len(values) // 2, -1]]
        raw[0], raw[1:2] = 1.0, (own.clip(low, high) - middle) / (high - low or 1.0)
        if count > 2:
            raw[2] = raw[1] ** 2
        if count > 3:
            turn = np.pi * (_OVERHANG + (1 - 2 * _OVERHANG) * np.interp(own, values, ranks))
            np.cos(np.arange(3, count)[:, None] * turn, out=raw[3:])
        return raw

    def terms(self, z: Floats, count: int) -> Floats:
        """Return the first `count` terms; shape (count, n)."""
        raw = self._raw(z, count + 1)
        return self.mixing[:count, : len(raw)] @ raw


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
        main, paired = out[: self.counts.sum()], np.unique(self.pairs)
        scores = (self.loadings[paired] @ main).clip(-_IN_PRODUCT, _IN_PRODUCT)
        out[len(main) :] = scores[np.searchsorted(paired, self.pairs.T)].prod(axis=0)
