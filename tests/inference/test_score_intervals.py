"""Score intervals, and a bias correction with bandwidths of its own."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from lpcde_sm import ArgumentError, ConditionalDensityModel, FixedBandwidth, datasets
from tests.samples import GRID, assert_same, fit, normal

WIDE = np.linspace(-3.5, 3.5, 15)
COVARIANCES = [
    {},
    {"cov_type": "jackknife"},
    {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(600) // 5}},
    {"cov_type": "HAC"},
]


@pytest.mark.parametrize("mu", [0, 1])
def test_a_proportions_interval_is_wilsons(mu):
    counts = np.random.default_rng(0).poisson(3, 5000)
    grid = np.array([0, 3, 8, 9])
    found = ConditionalDensityModel(counts).fit(grid=grid, mu=mu).conf_int()
    hits = (counts[:, None] == grid if mu else counts[:, None] <= grid).sum(axis=0)
    wilson = np.transpose(proportion_confint(hits, 5000, method="wilson"))
    np.testing.assert_allclose(found, wilson, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("options", COVARIANCES)
@pytest.mark.parametrize("rho", [0.7, (0.5, 1), (1, 1.25)])
def test_the_corrected_fit_is_the_papers_at_its_own_bandwidths(rho, options):
    data, (rho_y, rho_x) = normal(600), np.broadcast_to(rho, 2)
    res = fit("y ~ x", data, at=[0, 1], grid=GRID, bw=1.0, rho=rho, **options)
    narrow, wide = (
        fit("y ~ x", data, at=[0, 1], grid=GRID, bw=FixedBandwidth(*h), **options)
        for h in ((1, 1), (1 / rho_y, 1 / rho_x))
    )
    pd.testing.assert_frame_equal(res.bandwidth_rbc, wide.bandwidth)
    np.testing.assert_allclose([res.params, res.params_rbc], [narrow.params, wide.params_rbc])
    for method, other in (("conventional", narrow), ("rbc", wide)):
        np.testing.assert_allclose(
            res.cov_params(method=method), other.cov_params(method=method), atol=1e-12
        )
    np.testing.assert_allclose(res.difference(0, 1).bse_rbc, wide.difference(0, 1).bse_rbc)


def test_the_papers_procedure_is_that_of_the_same_bandwidths_given():
    data = normal(1000)
    default = fit("y ~ x", data, at=0, grid=GRID)
    papers = fit("y ~ x", data, at=0, grid=GRID, rho=1, interval="wald")
    given = fit("y ~ x", data, at=0, grid=GRID, bw=FixedBandwidth(*papers.bandwidth.values.T))
    assert_same(papers, given)
    np.testing.assert_allclose(papers.conf_int()[1], papers.params_rbc + 1.959964 * papers.bse_rbc)
    np.testing.assert_allclose(default.params, papers.params)
    assert np.diff(default.conf_int()).mean() < 0.9 * np.diff(papers.conf_int()).mean()


@pytest.mark.parametrize("options", COVARIANCES)
@pytest.mark.parametrize("mu", [0, 1])
def test_tests_and_intervals_agree_and_are_always_there(mu, options):
    res = fit("y ~ x", normal(600), at=[0, 0.7], grid=WIDE, mu=mu, **options)
    assert res.nobs_eff.min() < 3
    for curves, low in ((res, 0), (res.difference(0, 1), -np.inf if mu else -1)):
        limits = curves.conf_int(0.1).to_numpy()
        high = np.inf if mu else 1
        assert (
            (low <= limits[:, 0]) & (limits[:, 0] < limits[:, 1]) & (limits[:, 1] <= high)
        ).all()
        for end in limits.T:
            inner = (end > low) & (end < high)
            found = curves.t_test((np.eye(len(end))[inner], end[inner]))
            np.testing.assert_allclose(found.pvalue, 0.1, rtol=1e-6)
        assert ((curves.pvalues < 0.1) == ((limits[:, 0] > 0) | (limits[:, 1] < 0))).all()
        band = curves.conf_int(uniform=True).to_numpy()
        inside, outside = band.mean(axis=1), band.mean(axis=1)
        outside[7] = band[7, 1] + 1e-6
        assert curves.sup_test(outside).pvalue <= 0.05 <= curves.sup_test(inside).pvalue


@pytest.mark.slow
def test_small_samples_are_covered_in_their_tails():
    grid = np.linspace(-2.5, 2.5, 11)
    truth, hits = stats.norm.pdf(grid), []
    for seed in range(40):
        limits = fit("y ~ x", normal(150, seed), at=0, grid=grid, cov_flag="diag").conf_int()
        hits.append((limits[0] <= truth) & (truth <= limits[1]))
    assert np.mean(hits) > 0.92
    assert np.mean(hits, axis=0)[[0, -1]].min() > 0.85


def test_the_iris_table_has_every_interval():
    res = fit("sepal ~ petal", datasets.load_iris(), at=[1.6, 4.35, 5.1])
    assert (res.conf_int() >= 0).all(axis=None)
    assert "withheld" not in res.summary().as_text()


def test_a_prediction_has_the_fits_interval():
    res = fit("y ~ x", normal(600), at=0, grid=GRID)
    found = res.get_prediction({"x": np.zeros(len(GRID)), "y": GRID})
    np.testing.assert_allclose(found.conf_int(), res.conf_int(), rtol=1e-6)
    assert res.get_prediction({"x": [0], "y": [9]}).conf_int().iloc[0, 1] > 0


def test_they_are_saved():
    res = fit("y ~ x", normal(600), at=[0, 1], grid=WIDE, rho=(0.6, 0.9))
    again = pickle.loads(pickle.dumps(res))
    for name in ("bandwidth_rbc", "pvalues"):
        assert getattr(again, name).equals(getattr(res, name))
    assert again.difference(0, 1).conf_int().equals(res.difference(0, 1).conf_int())


def test_growth_at_risk_gets_the_limit_that_the_data_can_give():
    growth = 400 * np.log(sm.datasets.macrodata.load_pandas().data.realgdp).diff()
    data = pd.DataFrame({"g": growth, "lag": growth.shift()})
    res = fit("g ~ lag", data, at=-2)
    estimate, lower, upper = res.quantile(0.02).iloc[0]
    assert lower == -np.inf and estimate < upper < 0
    assert r"-\infty" in res.table(probs=[0.02]).as_latex()
    stated = ConditionalDensityModel.from_formula("g ~ lag", data, support=(-50, None)).fit(-2)
    assert stated.quantile(0.02).lower.item() == -50


def test_an_effect_in_a_small_groups_tail_is_bounded_on_one_side():
    data = normal(3000).assign(small=lambda d: d.index < 60)
    effect = fit("y ~ small", data, at={"small": [True, False]}).difference(0, 1)
    _, lower, upper = effect.quantile(0.02).iloc[0]
    assert lower == -np.inf and 0 < upper < 2
    effect.plot_quantiles([0.02, 0.5, 0.98])


@pytest.mark.slow
def test_idle_controls_cost_little():
    widths = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, noise = rng.uniform(size=2000), rng.normal(size=(2000, 10))
        y = rng.lognormal(np.sqrt(x) / 2, 0.5)
        models = (ConditionalDensityModel(y, x, controls=w) for w in (None, noise))
        widths.append([np.ptp(one.fit({"x1": 0.5}).quantile(0.5).values[0, 1:]) for one in models])
    without, with_them = np.mean(widths, axis=0)
    assert with_them < 1.15 * without


def test_a_control_that_predicts_narrows_the_interval_at_a_cutoff():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 5000), "w": rng.normal(size=5000)})
    data["t"] = data.x >= 0
    data["y"] = np.sin(3 * data.x) + data.t + data.w + 0.5 * rng.normal(size=5000)
    without, with_it = (
        ConditionalDensityModel.from_formula("y ~ x + t", data, controls=controls)
        .fit({"x": 0, "t": [True, False]})
        .difference(0, 1)
        .quantile(0.5)
        .iloc[0]
        for controls in (None, "w")
    )
    assert with_it.lower < 1 < with_it.upper
    assert with_it.upper - with_it.lower < 0.6 * (without.upper - without.lower)


@pytest.mark.parametrize(
    "options",
    [
        {"rho": 0},
        {"rho": (1, 2, 3)},
        {"rho": "a"},
        {"interval": "x"},
        {"interval": "score", "mu": 2},
    ],
)
def test_what_has_no_meaning_is_refused(options):
    with pytest.raises(ArgumentError, match=f"`{next(iter(options))}`"):
        fit("y ~ x", normal(200), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize("options", COVARIANCES)
@pytest.mark.parametrize("controls", [None, "z"])
def test_thin_tails_neither_swell_a_band_nor_show_an_effect(controls, options):
    data = normal(600).assign(g=lambda d: d.index % 2 == 0)
    data["y"] = 1 + np.exp((data.y + data.z) / 2)
    model = ConditionalDensityModel.from_formula("y ~ x + g", data, controls=controls)
    grid = [0.8, 1.5, 2, 3, 5, 8, 12, 20]
    for mu in (0, 1):
        res = model.fit({"x": 0, "g": [True, False]}, grid, mu=mu, **options)
        for curves in (res, res.difference(0, 1)):
            band, each = (np.diff(curves.conf_int(uniform=u))[2] for u in (True, False))
            assert band < 2.3 * each
        assert res.conf_int().iloc[0, 0] == 0
        limits = res.difference(0, 1).conf_int().iloc[[0, -1]]
        assert ((limits[0] <= 0) & (limits[1] >= 0)).all()
