"""Contrasts of any number of curves, and the test that they are all equal."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from lpcde_sm import ArgumentError, ConditionalDensityModel

GRID = [-0.5, 0.5, 1.5]
CELLS = {"g": [0, 1, 2, 3]}
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "town"}}


def four_groups(seed, shift=0.5, n=1600):
    """Return two groups in two periods, in towns that share a shock. The last cell is shifted."""
    rng = np.random.default_rng(seed)
    g, town = rng.integers(4, size=n), rng.integers(100, size=n)
    y = shift * (g == 3) + rng.normal(size=n) + 0.5 * rng.normal(size=100)[town]
    return pd.DataFrame({"y": y, "g": g, "town": town})


def fit(data, **options):
    return ConditionalDensityModel.from_formula("y ~ C(g)", data).fit(CELLS, GRID, **options)


@pytest.fixture(scope="module")
def res():
    return fit(four_groups(0), **CLUSTERED)


@pytest.fixture(scope="module")
def twice(res):
    return res.difference(3, 2) - res.difference(1, 0)


def test_its_mean_is_the_difference_in_differences_of_a_regression(twice):
    data = four_groups(0)
    ols = smf.ols("y ~ I(g // 2) * I(g % 2)", data).fit(
        cov_type="cluster", cov_kwds={"groups": data.town}
    )
    mean = twice.describe("mean").iloc[0]
    assert mean.estimate == pytest.approx(ols.params.iloc[-1])
    assert mean.std_err == pytest.approx(ols.bse.iloc[-1], rel=0.03)


def test_its_quantiles_are_the_samples_own(twice):
    own = four_groups(0).groupby("g").y.agg(np.quantile, 0.3, method="inverted_cdf")
    table = twice.quantile([0.3, 0.7], uniform=True)
    assert table.estimate[0.3] == pytest.approx(own @ [1, -1, -1, 1])
    assert ((table.lower < 0.5) & (table.upper > 0.5) & (table.upper < 1.3)).all()


def test_it_has_bands_tables_figures_and_pickles(res, twice):
    subtracted = res.difference(3, 2).params.values - res.difference(1, 0).params.values
    np.testing.assert_allclose(twice.params, subtracted)
    band, pointwise = twice.conf_int(uniform=True).values, twice.conf_int().values
    assert (band[:, 0] < pointwise[:, 0]).all() and (band[:, 1] > pointwise[:, 1]).all()
    mean = twice.describe("mean").estimate.iloc[0]
    assert f"{mean:.2f}"[:3] in twice.table(statistics=["mean"]).as_text()
    assert "[g=3 minus g=2] minus [g=1 minus g=0]" in twice.summary().as_text()
    assert twice.plot_density().axes[0].lines and twice.plot_quantiles().axes[0].lines
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(twice)).summary_frame(), twice.summary_frame()
    )


def test_a_curve_that_is_used_twice_cancels(res):
    around = res.difference(3, 0) - res.difference(1, 0)
    statistics = ["mean", "median"]
    np.testing.assert_allclose(
        around.describe(statistics), res.difference(3, 1).describe(statistics), rtol=1e-6
    )


def test_differences_of_other_fits_and_of_itself_are_refused(res):
    with pytest.raises(ArgumentError, match="one fit"):
        res.difference(1, 0) - fit(four_groups(1)).difference(1, 0)
    with pytest.raises(ArgumentError, match="nothing is left"):
        res.difference(1, 0) - res.difference(1, 0)
    with pytest.raises(AttributeError, match="exactly two curves"):
        res.effect  # noqa: B018


def test_the_equality_test_finds_the_odd_curve_out(res):
    found = res.equality_test()
    assert found.pvalue < 0.01 and "g=3" in found.where


def test_with_two_curves_it_is_the_effects_own_test():
    two = ConditionalDensityModel.from_formula("y ~ C(g)", four_groups(2, 0.2)).fit({"g": [2, 3]})
    found, own = two.equality_test(), two.effect.sup_test()
    assert found.statistic == pytest.approx(own.statistic)
    assert found.pvalue == pytest.approx(own.pvalue, abs=0.02)


@pytest.mark.slow
def test_the_equality_test_keeps_its_level():
    fits = (fit(four_groups(seed, 0, 800), **CLUSTERED) for seed in range(100))
    pvalues = np.array([one.equality_test(n_sim=500).pvalue for one in fits])
    assert (pvalues < 0.05).mean() <= 0.1 and 0.35 < np.median(pvalues) < 0.7
