"""What can be done to a cell's rows, and what inference must then allow for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lpcde_sm._base.aliases import Floats, Ints


class LocationScale(NamedTuple):
    """The map from e to y, where ``g(y) = location + scale * e``; for one row or many.

    g is the log if `log`, and otherwise ``knee * asinh(y / knee)``. That is y itself well within
    the knee, and like its log well beyond.
    """

    log: bool = False
    location: Any = 0.0
    scale: Any = 1.0
    knee: float = np.inf

    def to_y(self, e: Floats | float) -> Floats:
        """Return the responses that have these residuals."""
        g = self.location + self.scale * e
        with np.errstate(over="ignore"):
            if self.log:
                return np.exp(g)
            return g if self.knee == np.inf else self.knee * np.sinh(g / self.knee)

    def to_e(self, y: Floats) -> Floats:
        """Return the residuals of these responses; under a log, minus infinity up to zero."""
        with np.errstate(divide="ignore", over="ignore"):
            if self.log:
                g = np.log(np.maximum(y, 0.0))
            else:
                g = y if self.knee == np.inf else self.knee * np.arcsinh(y / self.knee)
        return (g - self.location) / self.scale

    def slope(self, y: Floats) -> Floats:
        """Return dy/de; under a log, a tiny number up to zero."""
        if self.log:
            return self.scale * np.maximum(y, 1e-100)
        straight = self.knee == np.inf
        return self.scale * (np.ones(np.shape(y)) if straight else np.hypot(1, y / self.knee))

    def of(self, rows: Ints | slice | int) -> "LocationScale":
        """Return the transform of some of the rows."""
        return self._replace(location=self.location[rows], scale=self.scale[rows])


class ScoreTerm(NamedTuple):
    """What a kind of rows adds to row i's score: ``loadings @ of_rows(i)``.

    Attributes
    ----------
    loadings : ndarray, shape (entries, k)
    of_rows : callable
        Takes ids to an array of shape (k, ids).
    counts : ndarray or None
        As in `Cell`, for all the rows that are scored.
    correlated : bool
        Whether it moves with step 1's own term, which the plug-in variance must be told.
    """

    loadings: Floats
    of_rows: Callable[[Ints], Floats]
    counts: Floats | None
    correlated: bool


#: Takes the map from aligned rows' e to y, to how estimates change as they shift and widen.
Sensitivity = Callable[[LocationScale], Floats]


@dataclass(frozen=True, eq=False)
class Kind:
    """Something that was done to a cell's rows. It adds terms to step 1, and one to the scores.

    A cell may have several kinds, each of which knows nothing of the others.

    Attributes
    ----------
    regressors : ndarray, shape (k, n)
        The terms that the RBC fit spans, for the cell's rows.
    at : ndarray, shape (k,)
        Their values at the point.
    ridge : ndarray, shape (k,)
        The penalties on their coefficients, over the rows' total weight. A term enters step 1
        gradually, as its penalty falls to zero.
    """

    regressors: Floats
    at: Floats
    ridge: Floats

    @property
    def n_scored(self) -> int:
        """The number of the model's rows if it has a `score_term`, and otherwise 0.

        Without one, its error is allowed for only by the RBC fit's weights, which span its terms.
        """
        return 0

    def score_term(
        self, ids: Ints, b: Floats, slopes: Floats, sensitivity: Sensitivity
    ) -> ScoreTerm:
        """Return its term in the scores of estimates that give the rows `ids` the weights `b`.

        `slopes` (entries, k) are step 1's coefficients on its regressors.
        """
        raise NotImplementedError
