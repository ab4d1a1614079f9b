"""An estimate, its error and its limits belong together."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from lpcde_sm import ConditionalDensityModel, DataWarning, InferenceWarning, Shortfall

F = ConditionalDensityModel.from_formula


@pytest.mark.slow
def test_a_quantile_effects_error_is_its_own_spread():
    def effect(seed):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 2000)
        data = pd.DataFrame({"y": x + (x >= 0) + rng.normal(size=2000), "x": x, "t": x >= 0})
        res = F("y ~ x + t", data).fit({"x": 0, "t": [False, True]}, [0.5], cov_flag="diag")
        return res.effect.describe("median").iloc[0]

    found = pd.DataFrame(map(effect, range(100)))
    assert 0.8 < found.estimate.std() / found.std_err.mean() < 1.2


def test_without_covariates_a_quantile_is_the_weighted_samples_own():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.lognormal(2, 1, 200), "w": rng.integers(1, 4, 200)})
    levels = [0.103, 0.503, 0.903]
    own = np.quantile(data.y.repeat(data.w), levels, method="inverted_cdf")
    np.testing.assert_array_equal(
        F("y ~ 1", data, weights="w").fit().quantile(levels).estimate, own
    )


def test_a_weighted_tails_limits_hold_the_estimate_and_open_where_the_rows_end():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": rng.normal(size=300), "y": rng.lognormal(size=300)})
        res = F("y ~ x", data, weights=rng.lognormal(0, 0.8, 300)).fit(0, [1.0], bw=1.5)
        table = res.quantile([0.95, 0.98, 0.995])
        assert (
            (table.lower < table.upper) & table.estimate.between(table.lower, table.upper)
        ).all()
        assert table.upper.is_monotonic_increasing and table.upper.iloc[-1] == np.inf


def test_a_row_with_much_of_the_weight_is_named():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=600), "w": 1.0})
    data.loc[7, "w"] = 300
    with pytest.warns(InferenceWarning, match=r"One row \(index 7\) holds 33%"):
        F("y ~ 1", data, weights="w").fit()


def test_a_shortfall_next_to_zero_has_possible_limits_that_are_as_wide_as_its_error():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=600)
        data = pd.DataFrame({"x": x, "y": rng.lognormal(size=600) * (rng.random(600) > 0.17)})
        with pytest.warns(DataWarning, match="mass point"):
            res = F("y ~ x", data, support=(0, np.inf)).fit(0.1, [1.0])
        found = res.describe([Shortfall(0.2)]).iloc[0]
        assert 0 <= found.lower <= found.estimate <= found.upper
        assert found.upper - found.lower >= 1.95 * found.std_err


def test_beside_a_group_of_zeros_an_effect_has_the_other_groups_limits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(600) % 2, "x": rng.normal(size=600)})
    data["y"] = rng.lognormal(size=600) * data.t
    with pytest.warns(DataWarning, match="mass point"):
        effect = F("y ~ x", data).fit_average("t").effect
    treated, _, difference = effect.quantile(0.5, sides=True).to_numpy()
    np.testing.assert_allclose(difference, treated)
    assert treated[1] < 1 < treated[2]


def test_a_point_beside_one_far_row_is_warned_of():
    engel = sm.datasets.engel.load_pandas().data  # One income, 4,958, lies above 2,823.
    F("foodexp ~ income", engel).fit(900)
    with pytest.warns(InferenceWarning, match="One row carries most of the weight at income=4900"):
        F("foodexp ~ income", engel).fit(4900)
