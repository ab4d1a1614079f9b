import numpy as np
import pytest
from scipy import stats

from lpcde_sm import ArgumentError, InferenceWarning
from tests.samples import GRID, exponential, fit


def test_t_test_by_label_and_by_matrix(model):
    res = model.fit([0, 0.5], [-1e-5, 0.75], bw=0.7)
    a, _, b, _ = res.params.index
    row = np.array([1, 0, -2, 0])
    z = (row @ res.params_rbc - 0.1) / np.sqrt(row @ res.cov_params(method="rbc") @ row)
    for test in (res.t_test(f"{a} = 2 * {b} + 0.1"), res.t_test((row, 0.1))):
        assert test.tvalue.item() == pytest.approx(z)
        assert test.pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    np.testing.assert_allclose(res.t_test(np.eye(4)).conf_int(), res.conf_int())
    np.testing.assert_allclose(res.t_test(np.eye(4), method="conventional").sd, res.bse)
    assert "P>|z|" in str(res.t_test(f"{a} = 0, {b} = 0"))


def test_wald_test(model):
    res = model.fit(0, [-1, 0, 1], bw=0.7)
    truth = stats.norm.pdf(res.grid)
    gap = res.params_rbc - truth
    statistic = gap @ np.linalg.solve(res.cov_params(method="rbc"), gap)
    test = res.wald_test((np.eye(3), truth))
    assert test.statistic == pytest.approx(statistic)
    with pytest.raises(ArgumentError, match="use_f"):
        res.wald_test(np.eye(3), use_f=True)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 3))
    with pytest.warns(InferenceWarning, match="rank 1"):
        assert res.wald_test([[1, 0, 0], [2, 0, 0]]).df_denom == 1


def test_a_withheld_row_spoils_only_tests_that_use_it(iris_fit):
    iris_fit = iris_fit.model.fit(iris_fit.at, rho=1, interval="wald")
    good, bad = iris_fit.nobs_eff.idxmax(), iris_fit.nobs_eff.idxmin()
    assert iris_fit.wald_test(f"{good} = 0").pvalue < 0.001
    with pytest.warns(InferenceWarning, match="withheld"):
        assert np.isnan(iris_fit.t_test(f"{good} = 0, {bad} = 0").pvalue).tolist() == [False, True]
    with pytest.warns(InferenceWarning, match="withheld"):
        assert np.isnan(iris_fit.wald_test(f"{good} = {bad}").pvalue)
    assert iris_fit.sup_test().n_withheld == (iris_fit.nobs_eff <= 15).sum()


def test_an_unknown_label_shows_a_good_one(model):
    with pytest.raises(ArgumentError, match=r"'f\(0 \| x=0\) = 0'"):
        model.fit(0, [0], bw=1).t_test("f(3) = 0")


@pytest.mark.parametrize("r_matrix", ["", [0, 0], [1, 0, 0]])
def test_an_empty_or_misshapen_restriction_raises(model, r_matrix):
    with pytest.raises(ArgumentError, match="`r_matrix`"):
        model.fit(0, [0, 1], bw=1).t_test(r_matrix)


def test_sup_test_rejects_when_the_null_leaves_the_band(model):
    res = model.fit(0, GRID)
    upper = res.conf_int(uniform=True)[1]
    assert res.sup_test(upper + 1e-9).pvalue < 0.05 <= res.sup_test(upper - 1e-9).pvalue
    assert res.sup_test(stats.norm.pdf) == res.sup_test(stats.norm.pdf(GRID))
    assert res.sup_test(stats.norm.pdf).pvalue > 0.05 > res.sup_test(stats.norm(0.6).pdf).pvalue
    with pytest.raises(ArgumentError, match="`null`"):
        res.sup_test([1, 2])


def test_monotonicity():
    res = fit("y ~ x", exponential(5000), at=0.5, grid=np.linspace(0.2, 1.5, 8), mu=2)
    assert res.sup_test(alternative="smaller").pvalue < 0.01
    assert res.sup_test(alternative="larger").pvalue > 0.5


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_difference_is_the_contrast_of_two_curves(model, cov_type):
    res = model.fit([0, 2, 0.3], GRID[2:], bw=0.9, cov_type=cov_type)
    difference = res.difference(2, 0)
    contrast = np.kron([-1, 0, 1], np.eye(5))
    np.testing.assert_allclose(difference.params, contrast @ res.params)
    expected = contrast @ res.cov_params(method="rbc").to_numpy() @ contrast.T
    np.testing.assert_allclose(difference.cov_params(method="rbc"), expected, atol=1e-14)
    np.testing.assert_allclose(difference.conf_int(), res.t_test(contrast).conf_int())
    assert "x=0.3 minus x=0" in difference.summary(uniform=True).as_text()
    for i, j in ((0, 0), (0, 3), (0, 1.5)):
        with pytest.raises(ArgumentError, match="different positions"):
            res.difference(i, j)


def test_stochastic_dominance_with_clusters_across_cells(wages):
    at = {"exper": 20, "sector": ["union", "open"]}
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "town"}}
    res = fit("np.log(wage) ~ exper + sector", wages, "w", at=at, mu=0, **options)
    difference = res.difference(0, 1)
    assert difference.sup_test(alternative="smaller").pvalue < 0.01
    assert difference.sup_test(alternative="larger").pvalue > 0.5
    # A town's shock moves both curves alike, so it partly cancels.
    assert difference.bse.iloc[9] < np.hypot(res.bse.iloc[9], res.bse.iloc[28]) * 0.95


def test_a_cut_at_zero_leaves_inference_one_centre(model):
    options = {"at": [2.5, 0.5], "grid": np.linspace(-2, 1, 13), "bw": 2}
    raw, cut = model.fit(**options), model.fit(**options, nonneg=True)
    assert (raw.params_rbc[raw.pvalues.notna()] < 0).any()
    np.testing.assert_array_equal(cut.pvalues, raw.pvalues)
    difference = cut.difference(0, 1)
    shown = difference.pvalues.notna().to_numpy()
    test = difference.t_test(np.eye(13)[shown])
    np.testing.assert_allclose(difference.pvalues[shown], test.pvalue)
    np.testing.assert_allclose(difference.conf_int()[shown], test.conf_int())
    assert "before they were cut" in difference.summary().as_text()
