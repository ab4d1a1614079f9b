"""A scikit-learn regressor, cross-fitted, in place of the built-in location."""

import pickle
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lpcde_sm._exceptions import ArgumentError, StorageError
from lpcde_sm._typing import Floats, Regressor
from lpcde_sm.formulas.controls import Input
from lpcde_sm.sample.clustering import Clustering

#: Each fit sees four fifths of the rows, and so is nearly as good as one on all.
_FOLDS = 5


def _design(inputs: Sequence[Input], z: Floats) -> Floats:
    """Return the rows as a matrix of numbers and dummies; shape (n, columns)."""
    blocks = np.split(z, np.cumsum([one.width for one in inputs])[:-1])
    pairs = zip(inputs, blocks, strict=True)
    return (
        np.vstack([b == np.arange(one.levels)[:, None] if one.levels else b for one, b in pairs]).T
        * 1.0
    )


class Learner:
    """A regressor's name, and its fits to each set of folds; `pickled` until they are needed."""

    def __init__(self, name: str, pickled: bytes = b"") -> None:
        self.name, self._pickled = name, pickled

    @cached_property
    def fits(self) -> list[Regressor]:
        """The fitted regressors."""
        try:
            return list(pickle.loads(self._pickled))
        except Exception as error:
            raise StorageError(
                f"New rows need the saved {self.name}, which cannot be loaded here ({error}). "
                "Install the scikit-learn that it was fitted with."
            ) from error

    def pickled(self) -> bytes:
        """Return the fits as they are saved."""
        try:
            return self._pickled or pickle.dumps(self.fits)
        except Exception as error:
            raise StorageError(
                f"The fit cannot be saved: its {self.name} cannot be pickled ({error})."
            ) from error

    def __call__(self, inputs: Sequence[Input], z: Floats) -> Floats:
        """Return the mean of the fits' predictions for the rows `z` (inputs, n)."""
        design = _design(inputs, z)
        return np.mean([np.ravel(fit.predict(design)) for fit in self.fits], axis=0)


def cross_fit(
    regressor: Regressor,
    inputs: Sequence[Input],
    z: Floats,
    y: Floats,
    weights: Floats | None,
    clusters: Clustering | None,
) -> tuple[Learner, Floats]:
    """Fit copies of a regressor; return them, and each row's prediction by one that lacked it."""
    from sklearn.base import clone, is_classifier  # Optional, and here if a regressor is.
    from sklearn.utils.validation import has_fit_parameter

    if is_classifier(regressor):
        raise ArgumentError("`align` is a classifier, which gives no location: pass a regressor.")
    learner = Learner(type(regressor).__name__)
    design = _design(inputs, z)
    fitted = np.empty(len(y))
    learner.fits = []
    fold = np.empty(len(y), dtype=int)
    # Folds follow the sorted rows, so that the sequence in which they were given leaves no trace.
    rising = np.lexsort([*z, y])
    fold[rising] = np.random.default_rng(0).permutation(len(y)) % _FOLDS
    if clusters and clusters.count >= _FOLDS:
        _, first, which = np.unique(
            clusters.ways[0][rising], return_index=True, return_inverse=True
        )
        folds = np.random.default_rng(0).permutation(len(first)) % _FOLDS
        fold[rising] = folds[np.argsort(np.argsort(first))][which]
    for k in range(_FOLDS):
        held = fold == k
        used = rising[fold[rising] != k]
        weighted = weights is not None and has_fit_parameter(regressor, "sample_weight")
        keywords = {"sample_weight": weights[used]} if weights is not None and weighted else {}
        learner.fits.append(clone(regressor).fit(design[used], y[used], **keywords))
        fitted[held] = np.ravel(learner.fits[-1].predict(design[held]))
    if not np.isfinite(fitted).all():
        raise ArgumentError(f"`align`, a {learner.name}, predicts missing or infinite values.")
    return learner, fitted
