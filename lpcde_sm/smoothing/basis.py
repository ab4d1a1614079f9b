"""Monomial bases, and the small linear systems that local fits solve."""

from functools import cache
from itertools import combinations_with_replacement
from math import comb, perm, prod

import numpy as np

from lpcde_sm._base.aliases import Bools, Floats

#: An eigenvalue below this share of the largest is within a few digits of rounding error.
_RANK_TOLERANCE = 1e-12


def n_terms(d: int, degree: int) -> int:
    """Count the monomials in `d` variables up to a total degree."""
    return comb(d + degree, d)


@cache
def _terms(d: int, degree: int) -> dict[tuple[int, ...], int]:
    """Return each monomial's position, lower degrees first; a monomial lists its variables."""
    terms = (t for k in range(degree + 1) for t in combinations_with_replacement(range(d), k))
    return {term: position for position, term in enumerate(terms)}


def monomials(u: Floats, degree: int) -> Floats:
    """Evaluate all monomials of the variables `u` (d, ...); shape (terms, ...)."""
    terms = _terms(len(u), degree)
    out = np.empty((len(terms), *u.shape[1:]))
    out[0] = 1.0
    for term, position in terms.items():
        if term:
            np.multiply(out[terms[term[:-1]]], u[term[-1]], out=out[position])
    return out


@cache
def _differentiated(nu: tuple[int, ...], degree: int) -> tuple[Floats, Floats]:
    """Return the factors (terms,) and the powers (terms, d) of the monomials' derivatives."""
    powers = [[term.count(k) for k in range(len(nu))] for term in _terms(len(nu), degree)]
    factors = [prod(map(perm, row, nu)) for row in powers]
    return np.array(factors, dtype=float), (np.array(powers, dtype=float) - nu).clip(0)


def derivatives(points: Floats, nu: tuple[int, ...], degree: int) -> Floats:
    """Return the monomials' derivatives of order `nu` at `points` (m, d); shape (m, terms)."""
    factors, powers = _differentiated(nu, degree)
    return factors * (points[:, None] ** powers).prod(axis=2)


def _invert(gram: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """Return pseudo-inverses, eigenvectors, eigenvalues raised to the cut, and those kept."""
    values, vectors = np.linalg.eigh(gram)
    cut = _RANK_TOLERANCE * np.abs(values[..., -1:])
    kept = values > cut
    inverse = np.divide(1.0, values, out=np.zeros_like(values), where=kept)
    inverse = (vectors * inverse[..., None, :]) @ vectors.swapaxes(-1, -2)
    return inverse, vectors, np.maximum(values, np.where(cut > 0, cut, 1.0)), kept


def invert(gram: Floats) -> tuple[Floats, Bools]:
    """Invert stacked Gram matrices of a basis scaled to [-1, 1]; mark those of full rank."""
    inverse, _, _, kept = _invert(gram)
    return inverse, kept[..., 0]


def solve_estimable(gram: Floats, target: Floats, count: Floats | int) -> tuple[Floats, Bools]:
    """Pseudo-invert stacked Gram matrices; mark where `count` rows identify `target`.

    A covariate with two values cannot carry a quadratic, yet the fit at either value is
    well defined. So redundant terms are allowed wherever the target does not depend on them.

    Nearly redundant terms leave eigenvalues just under the cut, along which even the data's own
    rows lie a little. So the directions that are cut need only add less variance, had they been
    at the cut, than the others give.
    """
    scale = np.sqrt(np.einsum("...ii->...i", gram))
    scale = np.where(scale > 0, scale, 1.0)
    outer = scale[..., :, None] * scale[..., None, :]
    inverse, vectors, values, kept = _invert(gram / outer)
    variances = np.einsum("...i,...ij->...j", target / scale, vectors) ** 2 / values
    identified = (variances * ~kept).sum(axis=-1) <= (variances * kept).sum(axis=-1)
    return inverse / outer, identified & (count > kept.sum(axis=-1))
