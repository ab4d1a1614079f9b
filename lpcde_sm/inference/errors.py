"""Estimation errors as sums of the rows' scores: their sizes, and how they vary together.

The scores are never all held. They are streamed from the sample, and a linear combination of
errors is the same combination of the streams: equation (8).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.workers import one_thread
from lpcde_sm.inference.covariances.base import Covariance, RowScores, Variances, add_squares
from lpcde_sm.inference.covariances.dependent import add_higher
from lpcde_sm.inference.score_sources import ScoreSource, combined_scores

#: The most entries that a full covariance may have: its matrix then takes 200 MB.
MAX_FULL_ENTRIES = 5000
#: The bootstrap resamples this many units per curve, and at most in all. A window with more rows
#: than that is all but Gaussian.
_UNITS_PER_CURVE, _MAX_UNITS = 600, 3000
#: A combination with less than this share of its parts' variance has only rounding error.
_CANCELLED = 1e-12


def _reciprocal(values: Floats) -> Floats:
    """Return ``1 / values``, and zero where they are zero or NaN."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


class Term(NamedTuple):
    """Each entry's part from one source: its factor, times the source's error in its column."""

    source: ScoreSource
    columns: Ints
    factors: Floats

    @property
    def se(self) -> Floats:
        """The part's own standard errors."""
        return np.where(self.factors == 0, 0.0, np.abs(self.factors) * self.source.se[self.columns])


class BootstrapUnits(NamedTuple):
    """The most influential units; both arrays have shape (entries, units).

    Attributes
    ----------
    scores : ndarray
        Scaled so that the squares would sum to one over all units.
    shares : ndarray
        Each unit's share of the variance estimate.
    """

    scores: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Errors(Shared):
    """The errors of some entries, each of which is a sum of `terms`.

    `pooling` is the covariance whose units the scores are summed over.
    """

    terms: tuple[Term, ...]
    pooling: Covariance

    @classmethod
    def of(cls, source: ScoreSource) -> "Errors":
        """Return a source's own."""
        term = Term(source, np.arange(source.size), np.ones(source.size))
        return cls((term,), source.covariance)

    @classmethod
    def joined(cls, parts: Sequence["Errors"]) -> "Errors":
        """Return the entries of several, one after another."""
        if len(parts) == 1:
            return parts[0]
        total = sum(map(len, parts))
        terms = []
        start = 0
        for part in parts:
            padding = start, total - start - len(part)
            terms += [
                Term(t.source, np.pad(t.columns, padding), np.pad(t.factors, padding))
                for t in part.terms
            ]
            start += len(part)
        return cls(tuple(terms), parts[0].pooling)

    def __len__(self) -> int:
        return len(self.terms[0].columns)

    def __getitem__(self, entries: Ints) -> "Errors":
        terms = (Term(t.source, t.columns[entries], t.factors[entries]) for t in self.terms)
        return Errors(tuple(terms), self.pooling)

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(self.terms + other.terms, self.pooling)

    def __mul__(self, factors: Floats) -> "Errors":
        terms = (term._replace(factors=term.factors * factors) for term in self.terms)
        return Errors(tuple(terms), self.pooling)

    @cached_property
    def _apart(self) -> Floats:
        """The variances that they would have if their terms were independent."""
        return reduce(np.add, (term.se**2 for term in self.terms))

    @cached_property
    def _mixed(self) -> bool:
        """Whether any entry has several terms, whose scores must then be on one scale."""
        return bool(np.max(sum(term.se > 0 for term in self.terms)) > 1)

    @cached_property
    def se(self) -> Floats:
        """The standard errors: zero for a constant, and NaN where any term has none."""
        if not self._mixed:
            return np.sqrt(self._apart)
        variance = self._variances.values
        variance = variance * (variance > _CANCELLED * self._apart)
        return np.sqrt(np.where(np.isfinite(self._apart), variance, np.nan))

    @cached_property
    def dof(self) -> Floats:
        """Their degrees of freedom, equation (21); infinite for independent rows."""
        own = (np.where(t.factors != 0, t.source.dof[t.columns], np.inf) for t in self.terms)
        fewest = reduce(np.minimum, own)
        if not self._mixed or np.isinf(fewest).all():
            return fewest
        return np.where(self.se > 0, self._variances.dof, fewest)

    @property
    def design_effect(self) -> Floats:
        """How many times dependence raises each variance; one at least, and NaN if unknown."""
        independent = sum(
            t.factors**2 * np.nan_to_num(t.source.pooled[t.columns]) for t in self.terms
        )
        ratio = np.maximum(self.se**2 * _reciprocal(np.asarray(independent)), 1)
        if_independent = np.where(np.isfinite(self.se), 1.0, np.nan)
        return np.where(np.isfinite(self.dof), ratio, if_independent)

    def row_scores(self, with_terms: bool = False) -> RowScores:
        """Return the rows' scores.

        A plug-in error is not its scores' norm, so they are scaled to it before terms are added.
        Where no entry has several terms, only correlations are read from them, and that is spared.
        """
        terms = [
            term._replace(factors=np.where(term.se > 0, term.factors, 0.0)) for term in self.terms
        ]
        return combined_scores(terms, self._mixed, self.pooling, with_terms)

    @one_thread()
    def _total(self, full: bool) -> Variances:
        return self.pooling.total(self.pooling.units(self.row_scores(), len(self)), len(self), full)

    @cached_property
    def _variances(self) -> Variances:
        return self._total(full=False)

    @cached_property
    def _gram(self) -> Floats:
        source, columns, factors = self.terms[0]
        if len(self.terms) == 1 and source.gram is not None and self.pooling is source.covariance:
            return source.gram[np.ix_(columns, columns)] * np.outer(factors, factors)
        return np.asarray(self._total(full=True).gram)

    @cached_property
    def _standardiser(self) -> Floats:
        """What scales each entry's scores to a norm of one, or to zero if it has no error."""
        return _reciprocal(np.sqrt(np.diag(self._gram).clip(0))) * (self.se > 0)

    @property
    def correlation(self) -> Floats:
        """The correlation matrix, with zeros for the entries that have no standard error."""
        scale = self._standardiser
        correlation = (self._gram + self._gram.T) / 2 * np.outer(scale, scale)
        np.fill_diagonal(correlation, self.se > 0)
        return correlation

    @cached_property
    def resampled(self) -> "Errors":
        """The same, over units that do not overlap, as those that the bootstrap draws must not."""
        pooling = self.pooling.resampled
        return self if pooling is self.pooling else Errors(self.terms, pooling)

    def skewness_and_dof(self) -> tuple[Floats, Floats]:
        """Return the errors' skewness, and Satterthwaite's degrees of freedom: equation (32)."""
        apart = self.resampled
        second, higher = np.zeros(len(self)), np.zeros((2, len(self)))
        for chunk in apart.pooling.units(apart.row_scores(), len(self)):
            add_squares(second, chunk)
            add_higher(higher, chunk)
        third, fourth = higher
        varies = (fourth > 0) & (self.se > 0)
        skewness = np.divide(third, second**1.5, out=np.zeros(len(self)), where=varies)
        dof = np.divide(3 * second**2, fourth, out=np.full(len(self), np.inf), where=varies)
        return skewness, np.minimum(dof, self.pooling.most_freedom)

    @cached_property
    def bootstrap_units(self) -> BootstrapUnits:
        """The units with the largest sums of standardised scores to the fourth power."""
        size, scale = len(self), self._standardiser
        pooled = not self.terms[0].source.covariance.leave_out
        n_curves = sum(
            len(np.unique(t.columns[t.factors != 0] // t.source.width)) for t in self.terms
        )
        most = min(_UNITS_PER_CURVE * n_curves, _MAX_UNITS)
        kept = np.zeros((1 + pooled, size, 0))
        rank = np.zeros(0)
        total = np.zeros(size)
        for chunk in self.pooling.units(self.row_scores(with_terms=pooled), size):
            scores = chunk.values * scale[chunk.entries, None]
            layers, squared = [scores], scores**2
            sway = np.einsum("eu,eu->u", squared, squared)
            if chunk.counts is not None:  # A sum of equal rows is left to the Gaussian part.
                sway *= chunk.counts == 1
            if chunk.terms is not None:
                layers.append(chunk.terms)
                total[chunk.entries] += chunk.terms.sum(axis=1)
            best = np.flatnonzero(sway > (rank[-1] if len(rank) == most else 0))
            best = best[np.argsort(-sway[best], kind="stable")[:most]]
            new = np.zeros((len(layers), size, len(best)))
            new[:, chunk.entries] = [layer[:, best] for layer in layers]
            rank = np.concatenate([rank, sway[best]])
            merged = np.argsort(-rank, kind="stable")[:most]
            kept = np.concatenate([kept, new], axis=2)[..., merged]
            rank = rank[merged]
        shares = kept[1] * _reciprocal(total)[:, None] if pooled else kept[0] ** 2
        return BootstrapUnits(kept[0], shares)
