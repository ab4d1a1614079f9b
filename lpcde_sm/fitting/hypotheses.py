"""Tests of estimated curves: of linear restrictions, and of all entries at once."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, InferenceWarning, warn
from lpcde_sm._typing import Floats
from lpcde_sm.fitting.curves import EstimatedCurves, Simulation, method_of
from lpcde_sm.inference.hypotheses import Contrasts, Hypothesis, Restrictions, SupTestResults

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
    return tested.evaluate(
        curves.pivots(which), curves.reliable(which), covariance, curves.dof(which)
    )


def _null_values(curves: EstimatedCurves, null: Null) -> Floats:
    grid = curves.fit.layout.grid.copy()
    if isinstance(null, pd.Series) and curves.index.isin(null.index).all():
        null = null[curves.index]
    values = _validate.numbers(null(grid) if callable(null) else null, "null").ravel()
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
    relation = _RELATIONS[_validate.one_of(alternative, "alternative", _RELATIONS)]
    curves.require(("full",), "A sup-t test")
    values = _null_values(curves, null)
    several = len(curves.headings) > 1 and curves.bounds[0] == 0
    if several and not values.any() and curves.fit.layout.rows.compares_groups:
        warn(
            f"This tests that each {subject} is zero, and compares no groups. To compare them, "
            "use difference(1, 0).sup_test().",
            InferenceWarning,
        )
    tested = np.flatnonzero(curves.pivots(which).given)
    if not np.isfinite(values[tested]).all():
        raise ArgumentError("`null` is missing or infinite at some grid points.")
    statistic, pvalue, where = np.nan, np.nan, None
    if tested.size:
        t = curves.pivots(which).of(tested).statistic(values[tested])
        t = {"two-sided": np.abs(t), "larger": t, "smaller": -t}[alternative]
        statistic = float(t.max())
        where = curves.index[tested[np.argmax(t)]]
        pvalue = curves.extremes(which, None, how).pvalue(statistic, alternative)
    else:
        message = "Every row is withheld, so the test is NaN. Use a larger bandwidth."
        warn(message, InferenceWarning)
    target = f"{values[0]:g}" if (values == values[0]).all() else "the given values"
    words = f"{subject} {relation} {target} at every point"
    counts = len(tested)
    return SupTestResults(
        statistic, pvalue, words, alternative, where, counts, len(values) - counts
    )
