"""What users of scikit-learn, joblib, pandas and scipy expect, and messages that do not mislead."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import CDEWarning, ConditionalDensityModel, DataError, DataWarning, InferenceWarning
from tests.samples import normal

F = ConditionalDensityModel.from_formula


def test_a_regressor_gets_its_rows_in_no_order_of_y(model):
    linear, seen = pytest.importorskip("sklearn.linear_model"), []

    class Watched(linear.LinearRegression):
        def fit(self, x, y):
            seen.append(stats.spearmanr(np.arange(len(y)), y).statistic)
            return super().fit(x, y)

    model.fit(align=Watched())
    assert len(seen) == 5 and np.abs(seen).max() < 0.15


@pytest.mark.parametrize("kind", ["SVR", "VotingRegressor", "StackingRegressor"])
def test_a_regressor_gets_the_weights_whatever_their_scale(kind):
    ensemble = pytest.importorskip("sklearn.ensemble")
    from sklearn.linear_model import Ridge
    from sklearn.svm import SVR

    regressor = SVR() if kind == "SVR" else getattr(ensemble, kind)([("a", Ridge()), ("b", SVR())])
    data = normal(300)
    fits = [
        F("y ~ x", data, weights=k * np.exp(data.z / 2)).fit(align=regressor) for k in (1, 4096)
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params, rtol=1e-6)


def test_a_stack_whose_last_regressor_takes_no_weights_is_named():
    ensemble = pytest.importorskip("sklearn.ensemble")
    from sklearn.linear_model import Ridge
    from sklearn.neighbors import KNeighborsRegressor

    stack = ensemble.StackingRegressor([("a", Ridge())], KNeighborsRegressor(30))
    data = normal(300)
    with pytest.warns(CDEWarning, match="StackingRegressor.*weights"):
        F("y ~ x", data, weights=np.exp(data.z / 2)).fit(align=stack)


def test_a_pickled_model_says_what_became_of_a_column(wages):
    model = pickle.loads(pickle.dumps(F("wage ~ exper", wages)))
    with pytest.raises(DataError, match=r"not kept when the model was pickled.*Pass its values"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "town"})


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize("as_given", [pd.Series.copy, np.asarray])
def test_a_pickled_model_keeps_the_units_and_the_gaps_of_rows_that_it_left_out(as_given):
    data = normal(900).assign(unit=np.arange(900) // 30, stratum=np.arange(900) // 90)
    data.loc[data.unit % 3 == 0, "y"] = np.nan
    model = F("y ~ x", data.set_axis(data.index + 7))
    again = pickle.loads(pickle.dumps(model))
    data.index += 7
    survey = {"groups": as_given(data.unit), "strata": as_given(data.stratum)}
    for options in ({"cov_type": "cluster", "cov_kwds": survey}, {"cov_type": "HAC"}):
        first, second = model.fit(**options), again.fit(**options)
        np.testing.assert_allclose(
            [first.bse, first.df_inference], [second.bse, second.df_inference]
        )
    saved_rows = {"groups": as_given(data.dropna().unit)}
    assert again.fit(cov_type="cluster", cov_kwds=saved_rows).bse.notna().all()


def test_a_new_row_with_a_missing_value_gets_nan(model):
    res, new = model.fit(), pd.DataFrame({"x": [0, np.nan, 1]})
    for found in (
        res.quantile(0.5, new),
        res.quantile(0.5, new, alpha=None),
        res.describe("mean", new),
    ):
        assert found.estimate.isna().tolist() == [False, True, False]


def test_a_boolean_series_picks_distributions_by_label(model, data):
    new = data[:20]
    laws = model.fit().get_distribution(new)
    assert laws[(new.x > 0)[::-1]].index.equals(new.index[new.x > 0])


def test_a_distribution_answers_as_scipy_s_do(model):
    law = model.fit(0).get_distribution()
    assert law.expect(lambda y: np.max([y - 1, 0 * y])) == pytest.approx(
        law.expect(lambda y: np.maximum(y - 1, 0))
    )
    np.testing.assert_allclose(law.interval([0.5, 0.9]), law.ppf([[0.25, 0.05], [0.75, 0.95]]))
    assert law.entropy() == pytest.approx(stats.norm.entropy(), abs=0.1)
    y = np.random.default_rng(0).poisson(3, 500)
    count = ConditionalDensityModel(y).fit().get_distribution()
    np.testing.assert_array_equal(count.isf(count.sf(np.arange(9))), np.arange(9))
    assert count.entropy() == pytest.approx(stats.entropy(np.bincount(y)))


def test_a_fit_of_slopes_says_that_its_quantiles_are_levels(model):
    res = model.fit([0, 1], nu=1)
    for read in (lambda: res.quantile(0.5), res.describe, res.difference(0, 1).describe):
        with pytest.warns(DataWarning, match="not their slopes"):
            read()


def test_a_test_of_groups_against_zero_says_that_it_compares_nothing(wages):
    with pytest.warns(InferenceWarning, match="compares no groups"):
        F("wage ~ 1", wages).fit_average("sector").sup_test()


def test_short_or_bounded_tails_draw_no_warning():
    rng = np.random.default_rng(0)
    hours = np.append(rng.normal(40, 0.5, 700), rng.normal(40, 12, 300).clip(1)).round()
    ConditionalDensityModel(hours, discrete=False).fit(mu=0).describe()
    shares = rng.lognormal(-4, 1, 1000).clip(0, 0.99)
    ConditionalDensityModel(shares, support=(0, 1)).fit().describe()
    with pytest.warns(InferenceWarning, match="long tail"):
        ConditionalDensityModel(shares).fit().describe()


def test_only_the_mass_points_that_matter_are_named():
    y = np.append(np.random.default_rng(0).uniform(1, 12, 20_000).clip(0, 10), [0.5] * 5)
    with pytest.warns(DataWarning, match=r"a mass point at 10 \(1\d.\d% of rows\)\."):
        ConditionalDensityModel(y).fit()


def test_a_population_is_asked_for_the_columns_that_it_needs(wages):
    with pytest.raises(DataError, match="It needs 'exper', as"):
        F("wage ~ exper + sector", wages).fit_average("sector", population=wages[["town"]])


def test_a_level_that_one_group_lacks_is_named_once(wages):
    trade = np.where((wages.sector == "open") & (wages.town < 9), "mining", "other")
    model = F("wage ~ sector", wages.assign(trade=trade), controls="trade")
    with pytest.warns(InferenceWarning, match="'mining', where sector=union has no rows") as caught:
        model.decompose("sector", ("open", "union"))
    text = str(caught[0].message)
    assert text.count("overlap") == text.count("trim=") == 1 and "`population`" not in text
