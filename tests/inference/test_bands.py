import numpy as np
import pytest
from scipy import stats

from lpcde_sm import ArgumentError
from tests.samples import GRID, fit, normal


def critical_values(res, **options):
    limits = res.conf_int(**options)
    return ((limits[1] - limits[0]) / (2 * res.bse_rbc)).to_numpy()


def test_walds_intervals(model):
    res = model.fit(0, GRID, interval="wald")
    half = stats.norm.ppf(0.95) * np.array([-1, 1])
    for method, centre, se in (
        ("rbc", res.params_rbc, res.bse_rbc),
        ("conventional", res.params, res.bse),
    ):
        expected = centre.to_numpy()[:, None] + np.outer(se, half)
        np.testing.assert_allclose(res.conf_int(0.1, method=method), expected)
    assert list(res.conf_int().columns) == [0, 1]
    assert res.conf_int(cols=[1, 3]).equals(res.conf_int(cols=res.params.index[[1, 3]]))


def test_pvalues_agree_with_intervals(model):
    res = model.fit(0, GRID, mu=2)
    limits = res.conf_int()
    excludes_zero = (limits[0] > 0) | (limits[1] < 0)
    assert 0 < excludes_zero.sum() < len(GRID)
    assert ((res.pvalues < 0.05) == excludes_zero).all()


def test_walds_intervals_are_withheld_up_to_fifteen_rows(iris_fit):
    iris_fit = iris_fit.model.fit(iris_fit.at, rho=1, interval="wald")
    assert "15 or less" in " ".join(iris_fit.summary().as_text().split())
    few = iris_fit.nobs_eff <= 15
    assert 0 < few.sum() < len(few)
    for values in (iris_fit.conf_int()[0], iris_fit.conf_int(uniform=True)[1], iris_fit.pvalues):
        assert (values.isna() == few).all()


def test_gaussian_critical_value_against_numpy(model):
    res = model.fit(0, np.linspace(-1.5, 1.5, 120), bw=0.8)
    correlation = res.cov_params(method="rbc") / np.outer(res.bse_rbc, res.bse_rbc)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(120), correlation, 40_000)
    value = critical_values(res, uniform=True, critical="gaussian", n_sim=40_000)
    np.testing.assert_allclose(value, np.quantile(np.abs(draws).max(axis=1), 0.95), rtol=0.01)


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_bootstrap_is_wider_where_sparse_and_gaussian_where_dense(cov_type):
    ratios = []
    for n in (400, 50_000):
        res = fit("y ~ x", normal(n), at=0, grid=np.linspace(-2, 2, 19), bw=0.7, cov_type=cov_type)
        values = [
            np.nanmax(critical_values(res, uniform=True, critical=c))
            for c in ("bootstrap", "gaussian")
        ]
        ratios.append(values[0] / values[1])
    assert ratios[0] > 1.04
    assert ratios[1] == pytest.approx(1, abs=0.025)


def test_band_scopes(model):
    res = model.fit([-0.5, 0.5], GRID, bw=0.7)
    by_curve = critical_values(res, uniform="curve")
    assert (critical_values(res, uniform=True) > by_curve).all()
    assert (by_curve > 2.3).all()
    np.testing.assert_allclose(
        by_curve[7:], critical_values(model.fit(0.5, GRID, bw=0.7), uniform=True)
    )


def test_bands_are_seeded_and_leave_global_state(model):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (model.fit(0, GRID, bw=0.7) for _ in range(2))
    assert first.conf_int(uniform=True).equals(second.conf_int(uniform=True))
    assert first.conf_int(uniform=True, rng=1).equals(second.conf_int(uniform=True, rng=1))
    assert not first.conf_int(uniform=True, rng=1).equals(first.conf_int(uniform=True, rng=2))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.slow
def test_default_intervals_and_bands_cover():
    pointwise, uniform = [], []
    for seed in range(150):
        res = fit("y ~ x", normal(1000, seed), at=0, grid=GRID)
        for hits, band in ((pointwise, False), (uniform, True)):
            limits = res.conf_int(uniform=band, n_sim=500)
            hits.append((limits[0] < stats.norm.pdf(GRID)) & (stats.norm.pdf(GRID) < limits[1]))
    assert 0.93 < np.mean(pointwise) < 0.97
    assert 0.9 < np.all(uniform, axis=1).mean() < 0.995


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 5},
        {"method": "bca"},
        {"uniform": "yes"},
        {"critical": "t"},
        {"n_sim": 10, "uniform": True},
        {"rng": "seed", "uniform": True},
        {"cols": [99]},
    ],
)
def test_bad_arguments_are_named(model, options):
    with pytest.raises(ArgumentError, match=f"`{next(iter(options))}`"):
        model.fit(0, GRID, bw=0.7).conf_int(**options)
