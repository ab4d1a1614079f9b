"""A scikit-learn regressor, cross-fitted, in place of the built-in location."""

import pickle
from functools import cached_property
from inspect import signature

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Floats, Ints, Regressor
from lpcde_sm._base.choosing import lots
from lpcde_sm._base.exceptions import ArgumentError, StorageError
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.weights.alignment.features import as_frame, factor_names, rows_of

#: Each fit sees four fifths of the rows, and so is nearly as good as one on all.
_FOLDS = 5
#: The least of a cluster's lots is small, and this many times it is uniform again, modulo one.
_REDRAWN = 1e4


def _leaves(setting: object) -> list[object]:
    """Return what some nested lists and tuples hold."""
    if isinstance(setting, list | tuple | pd.Index | np.ndarray) and np.iterable(setting):
        return [leaf for item in setting for leaf in _leaves(item)]
    return [setting]


def _factors_named(regressor: Regressor, dataset: Dataset) -> set[str]:
    """Return the factors that a regressor encodes itself: by name, or by a column selector."""
    from sklearn.compose import make_column_selector

    settings = _leaves(list(regressor.get_params().values()))  # type: ignore[attr-defined]
    if any(isinstance(setting, make_column_selector) for setting in settings):
        return factor_names(dataset)
    return factor_names(dataset) & {setting for setting in settings if isinstance(setting, str)}


def _design(
    regressor: Regressor, dataset: Dataset, z: Floats, framed: bool
) -> pd.DataFrame | Floats:
    """Return the rows `z` (inputs, n) as a regressor is given them."""
    if framed:
        return as_frame(dataset, z, _factors_named(regressor, dataset))
    return as_frame(dataset, z, set()).to_numpy()


class Learner:
    """A regressor's fits to each set of folds.

    Parameters
    ----------
    name : str
    framed : bool
        Whether they take a DataFrame, and not an array.
    fits : list or bytes
        They themselves, or their pickle, which is opened when they are needed.
    """

    def __init__(self, name: str, framed: bool, fits: list[Regressor] | bytes) -> None:
        self.name, self.framed, self._fits = name, framed, fits

    @cached_property
    def fits(self) -> list[Regressor]:
        """The fitted regressors."""
        try:
            return list(pickle.loads(self._fits) if isinstance(self._fits, bytes) else self._fits)
        except Exception as error:
            raise StorageError(
                f"New rows need the saved {self.name}, which cannot be loaded here ({error}). "
                "Install the scikit-learn that it was fitted with."
            ) from error

    def pickled(self) -> bytes:
        """Return the fits as they are saved."""
        try:
            return self._fits if isinstance(self._fits, bytes) else pickle.dumps(self._fits)
        except Exception as error:
            raise StorageError(
                f"The fit cannot be saved: its {self.name} cannot be pickled ({error})."
            ) from error

    def __call__(self, dataset: Dataset, z: Floats) -> Floats:
        """Return the mean of the fits' predictions for the rows `z` (inputs, n)."""
        design = _design(self.fits[0], dataset, z, self.framed)
        return np.mean([np.ravel(fit.predict(design)) for fit in self.fits], axis=0)


def _folds(drawn: Floats, clusters: Clustering | None) -> Ints:
    """Deal the rows into folds by their lots, with no cluster parted."""
    if clusters and clusters.count >= _FOLDS:
        groups = clusters.ways[0]
        least = np.ones(groups.max() + 1)
        np.minimum.at(least, groups, drawn)
        drawn = (_REDRAWN * least[groups]) % 1
    folds = (_FOLDS * drawn).astype(int)
    if len(np.unique(folds)) < _FOLDS:  # A few rows or clusters can leave one empty by chance.
        return np.unique(drawn, return_inverse=True)[1] % _FOLDS
    return folds


def weight_keyword(regressor: Regressor) -> str | None:
    """Return the keyword by which a regressor, a pipeline or an ensemble takes weights, if any."""
    from sklearn import get_config
    from sklearn.utils.validation import has_fit_parameter

    if has_fit_parameter(regressor, "sample_weight"):
        return "sample_weight"
    name, inner = None, getattr(regressor, "estimator", getattr(regressor, "regressor", None))
    if hasattr(regressor, "steps"):
        name, inner = regressor.steps[-1]
    elif not any(p.kind is p.VAR_KEYWORD for p in signature(regressor.fit).parameters.values()):
        return None
    elif hasattr(regressor, "estimators"):  # A vote or a stack hands them to all its members.
        members = [member for _, member in regressor.estimators if member != "drop"]
        if getattr(regressor, "final_estimator", None) is not None:
            members.append(regressor.final_estimator)  # type: ignore[attr-defined]
        taken = all(has_fit_parameter(member, "sample_weight") for member in members)
        return "sample_weight" if taken else None
    keyword = None if inner is None else weight_keyword(inner)
    routed = get_config().get("enable_metadata_routing")
    return f"{name}__{keyword}" if keyword and name and not routed else keyword


def _cross_fit(
    regressor: Regressor, dataset: Dataset, clusters: Clustering | None, framed: bool
) -> tuple[Learner, Floats]:
    from sklearn.base import clone

    y, z, weights = dataset.y, rows_of(dataset), dataset.weights
    keyword = weight_keyword(regressor)
    drawn = lots(np.vstack([y, z]))
    folds = _folds(drawn, clusters)
    # A search or a stack makes folds of its own from consecutive rows, so they come shuffled.
    shuffled = np.argsort((_REDRAWN * drawn) % 1, kind="stable")
    fits, fitted = [], np.empty(len(y))
    for k in np.unique(folds):
        used = shuffled[folds[shuffled] != k]
        train, held = (_design(regressor, dataset, z[:, r], framed) for r in (used, folds == k))
        keywords = (
            {} if weights is None or not keyword else {keyword: weights[used] / weights.mean()}
        )
        fits.append(clone(regressor).fit(train, y[used], **keywords))
        fitted[folds == k] = np.ravel(fits[-1].predict(held))
    return Learner(type(regressor).__name__, framed, fits), fitted


def cross_fit(
    regressor: Regressor, dataset: Dataset, clusters: Clustering | None
) -> tuple[Learner, Floats]:
    """Fit copies of a regressor; return them, and each row's prediction by one that lacked it."""
    from sklearn.base import is_classifier  # Optional, and here if a regressor is.

    if is_classifier(regressor):
        raise ArgumentError("`align` is a classifier, which gives no location: pass a regressor.")
    try:
        learner, fitted = _cross_fit(regressor, dataset, clusters, framed=True)
    except Exception as refusal:
        try:  # A regressor of the user's own may index its input as an array.
            learner, fitted = _cross_fit(regressor, dataset, clusters, framed=False)
        except Exception:
            columns = listing(_design(regressor, dataset, rows_of(dataset)[:, :1], True))
            raise ArgumentError(
                f"`align`, a {type(regressor).__name__}, could not be fitted to "
                f"{dataset.variables.response.name!r} on the columns {columns}: {refusal}"
            ) from refusal
    if not np.isfinite(fitted).all():
        raise ArgumentError(f"`align`, a {learner.name}, predicts missing or infinite values.")
    return learner, fitted
