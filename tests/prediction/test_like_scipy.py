"""Distributions behave as scipy's do, and take a Series as pandas would."""

import math

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import ArgumentError, ConditionalDensityModel, DataWarning
from tests.samples import normal

pytestmark = pytest.mark.filterwarnings("ignore:.*mass point")
LEVELS = (np.arange(200_000) + 0.5) / 200_000


@pytest.fixture(scope="module", params=["plain", "aligned", "zeros", "counts"])
def rows(request):
    data = normal(1000)
    y = np.exp(data.y / 3)
    y = {"zeros": y * (data.z < 0.5), "counts": (2 * y).round()}.get(request.param, y)
    res = ConditionalDensityModel(y, data.x).fit(align=request.param == "aligned")
    return res.get_distribution(pd.DataFrame({"x": [-0.5, 0.1, 0.7]}, index=list("abc")))


def test_moments_are_those_of_evenly_spaced_quantiles(rows):
    y = rows.ppf(LEVELS[:, None])
    z = (y - y.mean(axis=0)) / y.std(axis=0)
    expected = y.mean(axis=0), y.var(axis=0), (z**3).mean(axis=0), (z**4).mean(axis=0) - 3
    np.testing.assert_allclose(rows.stats("mvsk"), expected, rtol=5e-3, atol=1e-3)
    np.testing.assert_allclose(rows.moment(3), (y**3).mean(axis=0), rtol=1e-3)
    np.testing.assert_allclose(rows.moment(0), 1)
    np.testing.assert_allclose(rows[1].stats(), np.array(rows.stats())[:, 1])
    assert rows[1].stats("s") == pytest.approx(expected[2][1], abs=5e-3)


def test_expectations_within_limits(rows):
    y = rows[0].ppf(LEVELS)
    inside = (y >= 1) & (y <= 2)
    assert rows[0].expect() == pytest.approx(rows[0].mean())
    assert rows[0].expect(math.log, 1, 2) == pytest.approx(
        np.log(y[inside]).sum() / len(y), abs=1e-4
    )
    found = rows.expect(lambda value: max(value, 1.5), lb=1, ub=2, conditional=True)
    assert found[0] == pytest.approx(np.maximum(y[inside], 1.5).mean(), rel=1e-3)


def test_logs(rows):
    for law in (rows, rows[0]):
        np.testing.assert_allclose(np.exp(law.logcdf(1)), law.cdf(1))
        np.testing.assert_allclose(np.exp(law.logsf(1)), 1 - law.cdf(1))
    assert rows[0].logcdf(-1) == -np.inf


def test_a_series_is_matched_by_its_labels(rows):
    values = pd.Series([0.2, 0.6, 0.9], index=list("abc"))
    for name in ("cdf", "sf", "pdf", "logcdf", "ppf", "isf", "interval"):
        method = getattr(rows, name)
        np.testing.assert_array_equal(method(values[::-1]), method(values.to_numpy()))
    np.testing.assert_array_equal(rows.ppf(values.reset_index(drop=True)), rows.ppf(values))
    longer = pd.concat([pd.Series({"z": 0.5}), values[::-1]])
    np.testing.assert_array_equal(rows.ppf(longer), rows.ppf(values))
    with pytest.warns(DataWarning, match="matched by position"):
        rows.ppf(longer[:3])


def test_what_has_no_meaning_is_refused(rows):
    for call, name in ((rows.stats, "moments"), (rows.moment, "order"), (rows.expect, "func")):
        with pytest.raises(ArgumentError, match=f"`{name}`"):
            call("x")
