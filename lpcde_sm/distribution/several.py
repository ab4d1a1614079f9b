"""The distributions at several conditioning points, as one object."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError
from lpcde_sm._typing import Floats
from lpcde_sm.distribution.frozen import ConditionalDistribution


class ConditionalDistributions:
    """m distributions, which broadcast as a frozen one of scipy's with m parameters does.

    ``mean()`` has shape (m,), ``cdf(y)`` takes one y for each, and ``ppf([[0.1], [0.9]])`` has
    shape (2, m). It has ``len``, and ``[i]`` is one `ConditionalDistribution`. A row that could
    not be predicted gives NaN. Get one from `CDEResults.get_distribution`.

    Attributes
    ----------
    index : pandas.Index
        The rows' labels.
    """

    def __init__(self, members: Sequence[ConditionalDistribution | None], index: pd.Index) -> None:
        self._members, self.index = list(members), index

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[ConditionalDistribution]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            return self._members[key] or Unknown()
        rows = np.arange(len(self))[key]
        return ConditionalDistributions([self._members[k] for k in rows], self.index[rows])

    def __repr__(self) -> str:
        lacking = self._members.count(None)
        return (
            f"<ConditionalDistributions: {len(self):,} rows"
            + f", {lacking:,} of them NaN" * bool(lacking)
            + ">"
        )

    def _each(self, method: str) -> Floats:
        return np.array([getattr(one, method)() for one in self], dtype=float)

    def _at(self, method: str, given: ArrayLike, name: str) -> Floats:
        values = _validate.numbers(given, name)
        if values.shape[-1:] not in ((), (1,), (len(self),)) and len(self) != 1:
            raise ArgumentError(
                f"`{name}` must have one value for each of the {len(self)} rows along its last "
                f"axis, but has shape {values.shape}. For the same values at every row, pass a "
                "column, such as [[0.1], [0.9]]."
            )
        if len(self) == 1:
            return getattr(self[0], method)(np.atleast_1d(values))
        values = np.broadcast_to(values, (*values.shape[:-1], len(self)))
        out = np.empty(values.shape)
        for k, one in enumerate(self):
            out[..., k] = getattr(one, method)(values[..., k])
        return out

    def pdf(self, y: ArrayLike) -> Floats:
        """Return the densities at `y`."""
        return self._at("pdf", y, "y")

    def logpdf(self, y: ArrayLike) -> Floats:
        """Return the log densities at `y`."""
        return self._at("logpdf", y, "y")

    def pmf(self, y: ArrayLike) -> Floats:
        """Return the probabilities of `y`, for a discrete response."""
        return self._at("pmf", y, "y")

    def cdf(self, y: ArrayLike) -> Floats:
        """Return the probabilities of a response at or below `y`."""
        return self._at("cdf", y, "y")

    def sf(self, y: ArrayLike) -> Floats:
        """Return the probabilities of a response above `y`."""
        return self._at("sf", y, "y")

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the quantiles at levels `q`."""
        return self._at("ppf", q, "q")

    def isf(self, q: ArrayLike) -> Floats:
        """Return the values that are exceeded with probabilities `q`."""
        return self._at("isf", q, "q")

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Floats:
        """Draw responses.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, whose last axis runs over the rows; by default (m,).
        random_state : int, Generator or RandomState, optional
            By default, fresh entropy. Global random state is never used.
        """
        shape = (len(self),) if size is None else tuple(np.atleast_1d(size))
        if shape[-1:] != (len(self),):
            raise ArgumentError(
                f"`size` must end in the {len(self)} rows, as (100, {len(self)}) does."
            )
        return self.ppf(_validate.generator(random_state, "random_state").random(shape))

    def mean(self) -> Floats:
        """Return the means."""
        return self._each("mean")

    def median(self) -> Floats:
        """Return the medians."""
        return self._each("median")

    def mode(self) -> Floats:
        """Return the modes."""
        return self._each("mode")

    def var(self) -> Floats:
        """Return the variances."""
        return self._each("var")

    def std(self) -> Floats:
        """Return the standard deviations."""
        return self._each("std")

    def support(self) -> tuple[Floats, Floats]:
        """Return the lower ends, and the upper ones."""
        low, high = self._each("support").reshape(-1, 2).T
        return low, high

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Return the ends of the equal-tailed intervals that hold this share of the responses."""
        shares = _validate.numbers(confidence, "confidence")
        _validate.levels(shares.ravel(), "confidence")
        return self.ppf((1 - shares) / 2), self.ppf(1 - (1 - shares) / 2)


class Unknown(ConditionalDistribution):
    """The distribution of a row that could not be predicted, of which everything is NaN."""

    def __init__(self) -> None:
        self.mass_points = {}

    def __repr__(self) -> str:
        return "<ConditionalDistribution: unknown>"

    def _nan(self, values: ArrayLike = 0.0) -> Any:
        return np.full(np.shape(values), np.nan)[()]

    pdf = pmf = cdf = ppf = mean = var = mode = _nan  # type: ignore[assignment]

    def support(self) -> tuple[float, float]:
        """Return NaN for both ends."""
        return np.nan, np.nan

    def modes(self, threshold: float = 3.0) -> Floats:
        """Return no peak."""
        return np.zeros(0)

    def hdr(self, prob: float = 0.95) -> list[tuple[float, float]]:
        """Return no interval."""
        return []
