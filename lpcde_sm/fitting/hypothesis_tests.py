"""Tests of estimated curves: of linear restrictions, and of all entries at once."""

import operator
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm.fitting.compared_curves import Alike
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.limits import Inference, Simulation, method_of
from lpcde_sm.inference.restrictions import Contrasts, Hypothesis, Restrictions, SupTestResults
from lpcde_sm.inference.rules import reliable

_RELATIONS = {"two-sided": "=", "larger": "<=", "smaller": ">="}

#: A sup-t test's null: some values, or a function of the grid.
Null = ArrayLike | Callable[[Floats], ArrayLike]


def contrasts(
    curves: EstimatedCurves,
    r_matrix: Hypothesis,
    method: str,
    jointly: bool,
    **refused: bool | None,
) -> Contrasts:
    """Evaluate linear restrictions. The options of statsmodels that are `refused` must be off."""
    for name in filter(refused.get, refused):
        raise ArgumentError(
            f"These tests take their degrees of freedom from `cov_type`: leave `{name}` out."
        )
    which = method_of(method)
    curves.require(("full", "diag"), "A test")
    tested = Restrictions.read(r_matrix, curves.index)
    covariance = partial(
        curves.covariance,
        which,
        apart=not jointly and (np.count_nonzero(tested.matrix, axis=1) == 1).all(),
    )
    pivots = curves.inference(which).quadratic
    return tested.evaluate(pivots, reliable(curves.estimate, which), covariance)


def _null_values(curves: EstimatedCurves, null: Null) -> Floats:
    grid = curves.fit.layout.grid.copy()
    if isinstance(null, pd.Series) and curves.index.isin(null.index).all():
        null = null[curves.index]
    values = validate.numbers(null(grid) if callable(null) else null, "null").ravel()
    if len(values) not in (1, len(grid), len(curves.index)):
        raise ArgumentError(
            f"`null` must give one value, one per grid point ({len(grid)}) or one per row "
            f"({len(curves.index)}), but gives {len(values)}."
        )
    return np.resize(values, len(curves.index))


def sup_test(
    curves: EstimatedCurves,
    subject: str,
    null: Null,
    alternative: str,
    method: str,
    how: Simulation,
) -> SupTestResults:
    """Test all the entries shown at once; `subject` says what they estimate."""
    which = method_of(method)
    relation = _RELATIONS[validate.one_of(alternative, "alternative", _RELATIONS)]
    curves.require(("full",), "A sup-t test")
    values = _null_values(curves, null)
    several = len(curves.headings) > 1 and curves.bounds[0] == 0
    if several and not values.any() and curves.fit.layout.rows.compares_groups:
        warn(
            f"This tests that each {subject} is zero, and compares no groups. To compare them, "
            "use equality_test().",
            InferenceWarning,
        )
    target = f"{values[0]:g}" if (values == values[0]).all() else "the given values"
    words = f"{subject} {relation} {target} at every point"
    return _tested(curves.inference(which), curves.index, values, words, alternative, how)


def _tested(
    inference: Inference,
    labels: pd.Index,
    null: Floats,
    words: str,
    alternative: str,
    how: Simulation,
) -> SupTestResults:
    count = int(inference.given.sum())
    if not np.isfinite(null[inference.given]).all():
        raise ArgumentError("`null` is missing or infinite at some grid points.")
    statistic, pvalue, where = np.nan, np.nan, None
    if count:
        entry, statistic, pvalue = inference.sup_test(null, alternative, how)
        where = labels[entry]
    else:
        warn("Every row is withheld, so the test is NaN. Use a larger bandwidth.", InferenceWarning)
    return SupTestResults(statistic, pvalue, words, alternative, where, count, len(null) - count)


def equality_test(
    compared: Alike, fit: Fit, estimand: str, method: str, how: Simulation
) -> SupTestResults:
    """Test whether all of a fit's curves are equal, by each one's distance from the others' mean.

    The mean weights each curve by its effective number of rows.
    """
    layout, count = fit.layout, len(compared.curves)
    weighted = (layout.rows_of(*pair).weighted(0) for pair in enumerate(compared.curves))
    sizes = np.array([1 / rows.b2.sum() if rows else 1.0 for rows in weighted])
    coefficients = np.where(np.eye(count), 1.0, -sizes / (sizes.sum() - sizes[:, None]))
    tested = np.array([1]) if count == 2 else np.arange(count)  # Two curves have only one distance.
    entries = fit.by_curve(np.arange(len(compared.estimate)))
    terms = (
        compared.estimate[np.tile(own, len(tested))] * np.repeat(coefficients[tested, k], len(own))
        for k, own in enumerate(entries)
    )
    distances = reduce(operator.add, terms)
    rising = entries[: len(tested), np.argsort(layout.grid)]
    labels = layout.row_labels([layout.rows.labels[k] for k in tested])
    words = f"the {count} curves have the same {estimand} at every point"
    inference = Inference([distances], method_of(method), rising)
    return _tested(inference, labels, np.zeros(len(labels)), words, "two-sided", how)
