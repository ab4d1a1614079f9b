"""Standard errors against resampling and against the sampling distribution."""

import numpy as np
import pytest

from lpcde_sm import ConditionalDensityModel, InferenceWarning
from tests.samples import GRID, assert_same, exponential, fit, normal


@pytest.mark.slow
@pytest.mark.parametrize("mu", [0, 1, 2])
def test_jackknife_matches_leaving_each_row_out(mu):
    y, x = normal(400)[["y", "x"]].to_numpy().T
    options = {"at": 0, "grid": [-1, 0, 0.8], "bw": 1.0, "mu": mu}
    left_out = []
    for i in range(400):
        res = ConditionalDensityModel(np.delete(y, i), np.delete(x, i)).fit(
            cov_flag="off", **options
        )
        left_out.append([*res.params, *res.params_rbc])
    res = ConditionalDensityModel(y, x).fit(cov_type="jackknife", **options)
    np.testing.assert_allclose(
        [*res.bse, *res.bse_rbc], np.sqrt(399) * np.std(left_out, axis=0), rtol=0.06
    )


@pytest.fixture(scope="module")
def replications():
    return [ConditionalDensityModel(*exponential(2000, seed).to_numpy().T) for seed in range(500)]


@pytest.mark.slow
@pytest.mark.parametrize("nu", [0, 1])
@pytest.mark.parametrize("mu", [0, 1, 2])
def test_both_kinds_match_the_monte_carlo_spread(replications, mu, nu):
    # Inside and at the boundary of x, and of y, where the CDF itself does not vary.
    options = {
        "at": [0.5, 0.0],
        "grid": [0.6, 0.1 if mu == 0 else 0.0],
        "bw": 0.4,
        "mu": mu,
        "nu": nu,
    }
    fits = [model.fit(cov_flag="off", **options) for model in replications]
    spread = np.std([[*res.params, *res.params_rbc] for res in fits], axis=0)
    for cov_type in ("plugin", "jackknife"):
        fits = [model.fit(cov_type=cov_type, **options) for model in replications[:30]]
        errors = np.mean([[*res.bse, *res.bse_rbc] for res in fits], axis=0)
        np.testing.assert_allclose(errors, spread, rtol=0.1)


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_covariance_is_a_gram_matrix_with_the_right_diagonal(model, cov_type):
    res = model.fit([0, 0.3], np.linspace(-1, 1, 40), bw="mse-rot", cov_type=cov_type)
    for method, se in (("conventional", res.bse), ("rbc", res.bse_rbc)):
        cov = res.cov_params(method=method).to_numpy()
        np.testing.assert_allclose(np.diag(cov), se**2)
        np.testing.assert_array_equal(cov, cov.T)
        assert np.linalg.eigvalsh(cov).min() > -1e-12
        assert cov[20, 60] > 0


def test_clusters_of_one_are_the_jackknife(model):
    clustered = model.fit(0, GRID, bw=0.7, cov_type="cluster", cov_kwds={"groups": np.arange(1000)})
    assert_same(clustered, model.fit(0, GRID, bw=0.7, cov_type="jackknife"), rtol=2e-3)


def test_copies_within_a_cluster_add_no_information(data):
    options = {"at": 0, "grid": GRID, "bw": 0.7}
    copies = data.loc[data.index.repeat(4)].reset_index()
    clustered = fit("y ~ x", copies, cov_type="cluster", cov_kwds={"groups": "index"}, **options)
    np.testing.assert_allclose(
        clustered.bse, fit("y ~ x", data, cov_type="jackknife", **options).bse, rtol=0.03
    )


def test_few_clusters_warn(model):
    with pytest.warns(InferenceWarning, match="As few as 6 clusters"):
        model.fit(0, GRID, cov_type="cluster", cov_kwds={"groups": np.arange(1000) % 6})


def test_cov_flag(model):
    full, diag, off = (
        model.fit([0, 1], GRID, bw=0.7, cov_flag=flag) for flag in ("full", "diag", "off")
    )
    assert_same(full, diag)
    np.testing.assert_allclose(diag.conf_int(), full.conf_int())
    np.testing.assert_allclose(off.params, full.params)
    assert off.bse.isna().all()
    assert "Std. err." not in off.summary().as_text()
    for call in (diag.cov_params, diag.sup_test, lambda: diag.conf_int(uniform=True), off.conf_int):
        with pytest.raises(ValueError, match="cov_flag='full'"):
            call()
