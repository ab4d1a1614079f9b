"""The methods of scipy's frozen distributions, for one row or for many."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import entr

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats, Values
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.prediction.distributions.mixtures import Mixtures

#: A function of the response is tried on this many single values.
_PROBES = 25

#: What a method returns: an array for many rows, and for one row perhaps a number.
Answer = TypeVar("Answer", bound=Values)


def _plain(values: Values) -> Any:
    """Return a single number as Python's own."""
    return values if np.ndim(values) else float(values)


def _log(values: Values) -> Values:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _standardised_moment(rows: Mixtures, order: int) -> Floats:
    def of_some(some: Mixtures) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return some.about(some.mean(), order) / some.var() ** (order / 2)

    return rows.by_chunks(of_some)


def _elementwise(func: Callable[..., ArrayLike], y: Floats) -> Floats:
    """Apply a function to an array; one by one, if it takes only numbers, as scipy allows."""
    if not y.size:
        return y
    one_by_one = np.vectorize(func, otypes=[float])
    try:
        values = np.broadcast_to(np.asarray(func(y), dtype=float), y.shape)
    except (TypeError, ValueError):
        return one_by_one(y)
    # A function of one number may accept an array and mean something else by it, as np.max does.
    probes = np.linspace(0, len(y) - 1, _PROBES).astype(int)
    try:
        agrees = np.allclose(values[probes], one_by_one(y[probes]), atol=0, equal_nan=True)
    except (TypeError, ValueError, AttributeError, IndexError):  # It takes arrays alone.
        return values
    return values if agrees else one_by_one(y)


def _entropy(rows: Mixtures) -> Floats:
    of_masses = entr(rows.mass_points()[1]).sum(axis=0)
    return of_masses + rows.integral(lambda _, pdf, __: entr(pdf.clip(0)), *rows.support())


class ScipyMethods(ABC, Generic[Answer]):
    """What one distribution and several share."""

    @abstractmethod
    def _at(self, method: Callable[[Mixtures, Floats], Floats], given: ArrayLike, name: str) -> Any:
        """Return what a method of many rows gives at the values of the argument `name`."""

    @abstractmethod
    def _of_rows(self, method: Callable[[Mixtures], Floats], *shape: int) -> Any:
        """Return what a method of many rows gives, which has this `shape` for each row."""

    def _by_label(self, given: ArrayLike) -> ArrayLike:
        return given

    def pdf(self, y: ArrayLike) -> Answer:
        """Return the density at `y`."""
        return self._at(Mixtures.pdf, y, "y")

    def pmf(self, y: ArrayLike) -> Answer:
        """Return the probability of `y`: a discrete value's, a mass point's, or else zero."""
        return self._at(Mixtures.mass, y, "y")

    def cdf(self, y: ArrayLike) -> Answer:
        """Return the probability of a response at or below `y`."""
        return self._at(Mixtures.cdf, y, "y")

    def ppf(self, q: ArrayLike) -> Answer:
        """Return the quantiles at levels `q`; NaN outside [0, 1], as in scipy."""
        return self._at(Mixtures.ppf, q, "q")

    def mean(self) -> Answer:
        """Return the mean."""
        return _plain(self._of_rows(Mixtures.mean))

    def median(self) -> Answer:
        """Return the median."""
        return _plain(self.ppf(0.5))

    def var(self) -> Answer:
        """Return the variance."""
        return _plain(self._of_rows(Mixtures.var))

    def std(self) -> Answer:
        """Return the standard deviation."""
        return _plain(np.sqrt(self.var()))

    def support(self) -> tuple[Answer, Answer]:
        """Return the lower and the upper end: stated bounds, or else where the mass ends."""
        low, high = self._of_rows(Mixtures.support, 2)
        return _plain(low), _plain(high)

    def interval(self, confidence: ArrayLike) -> tuple[Answer, Answer]:
        """Return the ends of the equal-tailed intervals that hold this share of the responses."""
        shares = validate.numbers(self._by_label(confidence), "confidence")
        validate.levels(shares.ravel(), "confidence")
        tail = (1 - shares) / 2
        return _plain(self.ppf(tail)), _plain(self.ppf(1 - tail))

    def logpdf(self, y: ArrayLike) -> Values:
        """Return the log density at `y`."""
        return _log(self.pdf(y))

    def logpmf(self, y: ArrayLike) -> Values:
        """Return the log probability of `y`."""
        return _log(self.pmf(y))

    def logcdf(self, y: ArrayLike) -> Values:
        """Return the log probability of a response at or below `y`."""
        return _log(self.cdf(y))

    def sf(self, y: ArrayLike) -> Values:
        """Return the probability of a response above `y`."""
        return 1 - self.cdf(y)

    def logsf(self, y: ArrayLike) -> Values:
        """Return the log probability of a response above `y`."""
        return _log(self.sf(y))

    def isf(self, q: ArrayLike) -> Values:
        """Return the values that are exceeded with probabilities `q`."""
        levels = 1 - validate.numbers(q, "q")
        return self.ppf(pd.Series(levels, q.index) if isinstance(q, pd.Series) else levels)

    def entropy(self) -> Values:
        """Return the entropy: of the density, plus that of any mass points or discrete values."""
        return self._of_rows(lambda rows: rows.by_chunks(_entropy))

    def moment(self, order: int) -> Values:
        """Return the mean of the response to the power `order`, a whole number from 0."""
        power = validate.whole(order, "order", 0)
        return self.expect(lambda y: y**power)

    def stats(self, moments: str = "mv") -> Values | tuple[Values, ...]:
        """Return some of the mean, the variance, the skewness and the excess kurtosis.

        Parameters
        ----------
        moments : str
            Any of the letters ``"mvsk"``.

        Returns
        -------
        tuple
            Those asked for, in the sequence above; or the one alone.
        """
        methods: dict[str, Callable[[Mixtures], Floats]] = {
            "m": Mixtures.mean,
            "v": Mixtures.var,
            "s": partial(_standardised_moment, order=3),
            "k": lambda rows: _standardised_moment(rows, 4) - 3,
        }
        if not isinstance(moments, str) or not moments or set(moments) - set(methods):
            raise ArgumentError(f"`moments` must be letters of 'mvsk', not {moments!r}.")
        found = tuple(self._of_rows(methods[letter]) for letter in methods if letter in moments)
        return found[0] if len(found) == 1 else found

    def expect(
        self,
        func: Callable[..., ArrayLike] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> Values:
        """Return the mean of a function of the response, mass points included.

        Parameters
        ----------
        func : callable, optional
            By default, the response itself.
        lb, ub : float, optional
            Responses below and above these count as zero. A mass point on one is inside.
        conditional : bool
            Whether to divide by the probability that is left.
        """
        if func is not None and not callable(func):
            raise ArgumentError(f"`func` must be a function of the response, not {func!r}.")
        function = partial(_elementwise, func) if func else np.positive
        low = -np.inf if lb is None else _one_number(lb, "lb")
        high = np.inf if ub is None else _one_number(ub, "ub")

        def of_some(rows: Mixtures) -> Floats:
            share = rows.expectation(np.ones_like, low, high) if conditional else 1.0
            with np.errstate(invalid="ignore"):
                return rows.expectation(function, low, high) / share

        return self._of_rows(lambda rows: rows.by_chunks(of_some))


def _one_number(value: float, name: str) -> float:
    found = validate.numbers(value, name)
    if found.ndim or np.isnan(found):
        raise ArgumentError(f"`{name}` must be one number, not {value!r}.")
    return float(found)
