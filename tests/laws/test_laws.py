"""Laws that every result obeys, whatever its kind of fit, its covariance and its data."""

import io
from itertools import pairwise

import numpy as np
import pytest

from lpcde_sm import CDEResults, Probability, Shortfall
from tests.laws.cases import SEEDS, draw

pytestmark = pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
LEVELS = [0.02, 0.1, 0.5, 0.9, 0.98]
STATISTICS = ["mean", "std", "median", "iqr", Shortfall(0.2), Probability(below=5.15)]


@pytest.fixture(scope="module", params=SEEDS)
def fitted(request):
    case = draw(request.param)
    res = case.fit()
    return case, res, numbers(res)


def numbers(res):
    """Return all that a user would read from a fit."""
    gap = res.difference(1, 0)
    columns = ["estimate", "std_err", "lower", "upper"]
    return {
        "grid": res.grid[:, None],
        "curves": res.summary_frame()[columns],
        "quantiles": res.quantile(LEVELS),
        "statistics": res.describe(STATISTICS),
        "difference": gap.summary_frame()[columns],
        "effects": gap.describe(STATISTICS),
    }


def assert_alike(first, second):
    for name, table in first.items():
        table, other = np.asarray(table), np.asarray(second[name])
        size = np.abs(table[np.isfinite(table)]).max()
        np.testing.assert_allclose(other, table, rtol=1e-5, atol=1e-7 * size, err_msg=name)


def test_the_order_of_the_rows_and_the_scale_of_the_weights_change_nothing(fitted):
    case, _, found = fitted
    other = case.data.sample(frac=1, random_state=1)
    other = other.assign(weight=1000 * other.weight, town=59 - other.town)
    assert_alike(found, numbers(case.fit(other)))


def test_a_round_trip_through_a_file_changes_nothing(fitted):
    _, res, found = fitted
    file = io.BytesIO()
    res.save(file)
    assert_alike(found, numbers(CDEResults.load(file)))


def test_estimates_stay_within_what_can_be(fitted):
    case, res, found = fitted
    most = 1 if case.mu == 0 or case.response == "counts" else np.inf
    curves = found["curves"][["estimate", "lower", "upper"]]
    assert ((curves >= 0) & (curves <= most)).all(axis=None)
    assert found["quantiles"].estimate.between(*case.bounds).all()
    statistics = found["statistics"].estimate.unstack()
    assert statistics[["mean", "median"]].stack().between(*case.bounds).all()
    assert statistics[STATISTICS[-1].name].between(0, 1).all()
    if isinstance(res, CDEResults):
        y = case.data.y
        quantiles = res.get_distribution(case.data[:60]).ppf(np.array(LEVELS)[:, None])
        low, high = np.clip([y.min() - np.ptp(y), y.max() + np.ptp(y)], *case.bounds)
        assert np.isfinite(quantiles).mean() > 0.5
        assert not ((quantiles < low - 1e-6) | (quantiles > high + 1e-6)).any()


def test_a_test_and_an_interval_agree(fitted):
    _, res, _ = fitted
    for one in (res, res.difference(1, 0)):
        limits = one.conf_int(0.1).to_numpy()
        rows = np.eye(len(limits))[np.isfinite(limits[:, 0])]
        limits = limits[np.isfinite(limits[:, 0])]
        np.testing.assert_allclose(one.t_test(rows).conf_int(0.1), limits, atol=1e-12)
        for side, outwards in enumerate([-1, 1]):
            step = 1e-4 * outwards * np.diff(limits)[:, 0]
            wide = step != 0
            assert (one.t_test((rows, limits[:, side] + step)).pvalue[wide] < 0.1).all()
            assert (one.t_test((rows, limits[:, side] - step)).pvalue[wide] > 0.1).all()


def assert_ordered(*columns):
    """Each is at most the next, wherever both are given."""
    for low, high in pairwise(np.asarray(column) for column in columns):
        assert not (low > high + 1e-9 * np.abs(np.nan_to_num(high, posinf=0, neginf=0))).any()


def test_limits_hold_their_estimate_and_stay_within_what_can_be(fitted):
    case, _, found = fitted
    for name in ("quantiles", "statistics", "effects"):
        assert_ordered(found[name].lower, found[name].estimate, found[name].upper)
    low, high = case.bounds
    limits = found["quantiles"][["lower", "upper"]].to_numpy()
    if case.response in ("counts", "zeros", "shares"):  # The others' ends are not known.
        assert_ordered(low, limits, high)
    statistics = found["statistics"].swaplevel()
    assert_ordered(0, statistics.loc[["std", "iqr"]].lower)
    assert_ordered(0, statistics.loc[STATISTICS[-1].name, ["lower", "upper"]], 1)


def test_limits_rise_with_the_level_and_widen_with_confidence(fitted):
    _, res, found = fitted
    for _, own in found["quantiles"].groupby(level=0):
        assert_ordered(*own.to_numpy())
    for one in (res, res.effect):
        narrow, wide = one.describe(STATISTICS, alpha=0.2), one.describe(STATISTICS)
        band = one.describe(STATISTICS, uniform=True)
        assert_ordered(band.lower, wide.lower, narrow.lower, narrow.upper, wide.upper, band.upper)


def test_columns_subtract(fitted):
    case, res, found = fitted
    second, first, effect = np.split(res.effect.describe(STATISTICS, sides=True).estimate.values, 3)
    np.testing.assert_allclose(second - first, effect, atol=1e-12)
    np.testing.assert_array_equal(effect, found["effects"].estimate)
    if case.kind in ("groups", "average"):  # Nothing is smoothed in x.
        np.testing.assert_allclose(np.append(first, second), found["statistics"].estimate)
