"""Small stand-ins for the awkward kinds of real data, on default settings."""

import numpy as np
import pytest
import statsmodels.api as sm

from lpcde_sm import DataWarning
from tests.samples import exponential, fit, normal


def test_counts_keep_their_mean():
    data = exponential(20_000)
    data["y"] = np.random.default_rng(1).geometric(0.25, len(data)) - 1
    assert fit("y ~ x", data).get_distribution().mean() == pytest.approx(3, rel=0.06)


def test_heaps_are_smoothed_over_with_a_warning():
    data = normal(3000)
    exact = (20 + 6 * data.y).round()
    data["y"] = exact.where(data.z > 0.9, (exact / 10).round() * 10)
    with pytest.warns(DataWarning, match="heaped at 10, 20, 30"):
        res = fit("y ~ x", data, at=0)
    assert len(res.get_distribution().modes()) == 1


def test_windows_beside_an_inner_mass_point_find_their_rows():
    data = normal(3000)
    hours = (38 + 8 * data.y).round()
    data["y"] = hours.mask(hours.between(37, 44), 40)
    with pytest.warns(DataWarning, match="mass point at 40") as caught:
        res = fit("y ~ x", data, grid=np.arange(30, 51.0))
    assert len(caught) == 1
    assert np.isfinite([res.params, res.params_rbc]).all()


def test_near_duplicate_values_do_not_blow_up_intervals():
    # Fair's survey has values such as 6.9999962 beside 7.
    with pytest.warns(DataWarning, match="mass point at 0"):
        res = fit("affairs ~ age", sm.datasets.fair.load_pandas().data)
    assert res.conf_int().abs().max(axis=None) < 1


def test_a_tiny_sample_still_follows_its_covariate():
    res = fit("STACKLOSS ~ AIRFLOW", sm.datasets.stackloss.load_pandas().data)
    low, high = res.predict([50, 62], which="median")
    assert 6 < low < 11 < 17 < high < 25


def test_skewed_money():
    engel = sm.datasets.engel.load_pandas().data
    res = fit("foodexp ~ income", engel)
    line = sm.QuantReg(engel.foodexp, sm.add_constant(engel.income)).fit(0.5).params
    incomes = np.array([500, 900, 1500])
    np.testing.assert_allclose(
        res.predict(incomes, which="median"), line.const + line.income * incomes, rtol=0.07
    )
