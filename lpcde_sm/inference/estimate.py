"""An estimate: a conventional value, a bias-corrected one, and the errors of each.

Sums, products and ratios of estimates have their errors by the delta method, so nothing that uses
one needs to know how many curves went into it. `limits.py` gives its intervals and tests.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from lpcde_sm._base.aliases import Bools, Bounds, Floats, Ints
from lpcde_sm._base.copying import Shared
from lpcde_sm.inference.errors import Errors


class LimitRule(Protocol):
    """How an estimand's limits follow from its estimates and errors; `rules.py` has the four."""

    @classmethod
    def pivots(cls, estimate: "Estimate", method: int) -> "Pivots":
        """Return those of an estimate whose operands all have this rule."""


class Pivots(Protocol):
    """What takes an estimate's critical values to its limits."""

    @property
    def given(self) -> Bools:
        """Mark the entries that have an interval."""

    @property
    def dof(self) -> Floats:
        """The degrees of freedom of their t statistics."""

    def limits(self, critical: Floats) -> Floats:
        """Return the values whose statistics are plus and minus `critical`; shape (2, entries)."""


@dataclass(frozen=True, eq=False)
class Primary(Shared):
    """Values (2, columns) that were read from the rows, and not from other estimates."""

    value: Floats
    errors: Callable[[int], Errors]
    rule: LimitRule
    counts: Floats | Ints
    bounds: Floats


class Operand(NamedTuple):
    """The `columns` of a primary estimate that some entries use, with `slopes` (2, entries)."""

    primary: Primary
    columns: Ints
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Estimate(Shared):
    """Some entries, which can be indexed, added, subtracted, multiplied and divided.

    Attributes
    ----------
    value : ndarray, shape (2, entries)
        By method: conventional, then bias-corrected.
    bounds : ndarray, shape (2, entries)
        The least and the most that the truth can be.
    operands : tuple of Operand
        Empty for a constant.
    made_by : tuple
        The operation that made it, and the two estimates that it was applied to; or empty.
    """

    value: Floats
    bounds: Floats
    operands: tuple[Operand, ...] = ()
    made_by: tuple[Any, ...] = ()
    _errors: dict[int, Errors] = field(default_factory=dict, init=False)

    __array_ufunc__ = None  # So that an array on the left leaves the arithmetic to this class.

    @classmethod
    def of(
        cls,
        value: Floats,
        errors: Callable[[int], Errors],
        rule: LimitRule,
        counts: Floats | Ints | float = np.inf,
        bounds: ArrayLike = (-np.inf, np.inf),
    ) -> "Estimate":
        """Return a primary estimate. `errors` is called with a method, when that is first needed.

        `counts` are the effective rows behind each entry.
        """
        size = value.shape[1]
        bounds = np.broadcast_to(np.reshape(bounds, (2, -1)), value.shape).astype(float)
        primary = Primary(value, cache(errors), rule, np.broadcast_to(counts, size), bounds)
        return cls(value, bounds, (Operand(primary, np.arange(size), np.ones((2, size))),))

    def __len__(self) -> int:
        return self.value.shape[1]

    def __getitem__(self, entries: Ints | Sequence[int] | slice) -> "Estimate":
        chosen = np.arange(len(self))[entries]
        operands = (
            Operand(o.primary, o.columns[chosen], o.slopes[:, chosen]) for o in self.operands
        )
        made_by = self.made_by and (self.made_by[0], *(one[chosen] for one in self.made_by[1:]))
        return Estimate(self.value[:, chosen], self.bounds[:, chosen], tuple(operands), made_by)

    def errors(self, method: int) -> Errors:
        """Return a method's errors."""
        if method not in self._errors:
            parts = (
                primary.errors(method)[columns] * slopes[method]
                for primary, columns, slopes in self.operands
            )
            self._errors[method] = reduce(operator.add, parts)
        return self._errors[method]

    @property
    def counts(self) -> Floats | Ints:
        """The fewest effective rows behind any of each entry's operands."""
        return reduce(np.minimum, (one.primary.counts[one.columns] for one in self.operands))

    def within(self, bounds: Bounds) -> "Estimate":
        """Return it with a truth that is known to lie within `bounds`."""
        return replace(self, bounds=self.bounds.clip(*bounds))

    def at(self, values: Iterator[Floats]) -> Floats:
        """Work it out again from other values (..., entries), one for each operand in turn."""
        if not self.made_by:
            return next(values) if self.operands else self.value[0]
        operation, left, right = self.made_by
        first, second = left.at(values), right.at(values)
        if operation is operator.truediv:  # A ratio whose denominator may be zero has no limit.
            second = np.where(second * right.value[0] > 0, second, np.nan)
        with np.errstate(invalid="ignore"):
            return np.asarray(operation(first, second))

    def _like(self, other: "Estimate | ArrayLike") -> "Estimate":
        if isinstance(other, Estimate):
            return other
        constant = np.broadcast_to(np.asarray(other, dtype=float), self.value.shape)
        return Estimate(constant, bounds=np.sort(constant, axis=0))

    def _combined(
        self, operation: Callable[..., Floats], other: "Estimate", slopes: Sequence[Floats | float]
    ) -> "Estimate":
        """Apply an operation whose derivatives in the two estimates are `slopes`."""
        operands = tuple(
            one._replace(slopes=one.slopes * slope)
            for estimate, slope in zip((self, other), slopes, strict=True)
            for one in estimate.operands
        )
        with np.errstate(all="ignore"):
            value = operation(self.value, other.value)
            corners = operation(self.bounds[:, None], other.bounds).reshape(4, -1)
        bounds = np.array([np.fmin.reduce(corners), np.fmax.reduce(corners)])
        unknown = np.isnan(bounds[0])
        if operation is operator.truediv:
            unknown |= (other.bounds[0] <= 0) & (other.bounds[1] >= 0)
        bounds[:, unknown] = [[-np.inf], [np.inf]]
        return Estimate(value, bounds, operands, (operation, self, other))

    def __add__(self, other: "Estimate | ArrayLike") -> "Estimate":
        return self._combined(operator.add, self._like(other), (1.0, 1.0))

    def __sub__(self, other: "Estimate | ArrayLike") -> "Estimate":
        return self._combined(operator.sub, self._like(other), (1.0, -1.0))

    def __mul__(self, other: "Estimate | ArrayLike") -> "Estimate":
        other = self._like(other)
        return self._combined(operator.mul, other, (other.value, self.value))

    def __truediv__(self, other: "Estimate | ArrayLike") -> "Estimate":
        other = self._like(other)
        inverse = 1 / np.where(other.value == 0, np.nan, other.value)
        return self._combined(operator.truediv, other, (inverse, -self.value * inverse**2))

    def __rsub__(self, other: ArrayLike) -> "Estimate":
        return self._like(other) - self

    __radd__, __rmul__ = __add__, __mul__
