"""Thin windows, ties, mass points and the edges of the support."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel, DataWarning, FixedBandwidth, ThinWindowWarning
from lpcde_sm.smoothing.basis import solve_estimable
from tests.samples import GRID, exponential, fit, normal


def test_a_thin_window_spoils_its_own_rows_alone(model):
    bw = FixedBandwidth([0.6, 1e-5, 0.6], 0.6)
    with pytest.warns(ThinWindowWarning, match="larger bandwidth") as caught:
        res = model.fit(0, [-1, 0, 1], bw=bw)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert res.params.isna().tolist() == res.bse.isna().tolist() == [False, True, False]
    alone = model.fit(0, [-1, 1], bw=0.6)
    np.testing.assert_allclose(res.cov_params().iloc[[0, 2], [0, 2]], alone.cov_params())
    np.testing.assert_allclose(res.conf_int(uniform=True).dropna(), alone.conf_int(uniform=True))


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_an_empty_window_in_x_gives_one_warning(model, cov_type):
    with pytest.warns(ThinWindowWarning, match="outside the data") as caught:
        res = model.fit([0, 40], GRID, bw=0.6, cov_type=cov_type)
    assert len(caught) == 1
    assert res.params.isna().tolist() == [False] * 7 + [True] * 7


@pytest.mark.parametrize("mu", [0, 1])
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_no_rows_in_both_windows_gives_no_standard_error(model, mu, cov_type):
    res = model.fit(-1.5, [3.0], bw=0.5, mu=mu, cov_type=cov_type)
    assert res.nobs_eff.iloc[0] == 0
    assert res.params.iloc[0] == pytest.approx(1 - mu)
    assert res.bse.isna().all()
    assert res.bse_rbc.isna().all()


def test_rounding_does_not_shift_the_curve():
    data = normal(200_000)
    data["y"] = np.round(data.y * 4) / 4
    res = fit("y ~ x", data, at=0, grid=[-1, 1], bw=FixedBandwidth(0.8, 0.4))
    assert (abs(res.params_rbc - stats.norm.pdf(1)) < 3 * res.bse_rbc).all()


def test_a_hair_outside_the_sample_is_estimated_as_usual():
    data = exponential(3000)
    assert data.y.min() > 0
    res = fit("y ~ x", data, at=0.5, grid=[0.0])
    assert res.params.iloc[0] == pytest.approx(1.5, rel=0.12)


@pytest.mark.parametrize(("mu", "expected"), [(0, [0, 0, 1]), (1, [0, 0, 0]), (2, [0, 0, 0])])
def test_clearly_outside_is_not_extrapolated(mu, expected):
    with pytest.warns(ThinWindowWarning, match="outside the support"):
        res = fit("y ~ x", exponential(3000), at=0.5, grid=[-50, -0.2, 90], bw=0.5, mu=mu)
    np.testing.assert_allclose(res.params, expected, atol=1e-12)
    assert res.bse.isna().all()


def test_a_gap_is_not_extrapolated_into():
    rng = np.random.default_rng(0)
    y = rng.uniform(size=4000) + 5 * rng.integers(2, size=4000)
    model = ConditionalDensityModel(y, rng.uniform(size=4000))
    np.testing.assert_allclose(model.fit(0.5, [0.99, 1.3], bw=0.5).params, [0.5, 0], atol=0.12)
    assert model.fit(0.5, [1.3], bw=0.5, mu=0).params.iloc[0] == pytest.approx(0.5, abs=0.03)


@pytest.fixture
def censored():
    data = exponential(20_000)
    zero = np.random.default_rng(1).random(len(data)) < 0.8
    return data.assign(y=data.y.clip(upper=1.5) * ~zero)


def test_the_cdf_is_right_at_and_beside_mass_points(censored):
    grid = np.array([0, 0.1, 0.7, 1.45, 1.5])
    res = fit("y ~ x", censored, at=0.5, grid=grid, mu=0)
    assert "mass point at 0 (80.0% of rows) and 1.5" in str(res.summary())
    truth = np.where(grid < 1.5, 1 - 0.2 * np.exp(-1.5 * grid), 1)
    np.testing.assert_allclose(res.params, truth, atol=0.012)


def test_the_density_beside_a_mass_point_is_that_of_the_rest(censored):
    with pytest.warns(DataWarning, match="No density exists"):
        res = fit("y ~ x", censored, at=0.5)
    np.testing.assert_allclose(res.params, 0.3 * np.exp(-1.5 * res.grid), atol=0.03)


def test_a_numeric_dummy_gives_its_cell(data):
    data = data.assign(d=(data.z > 0) * 1.0)
    with pytest.warns(DataWarning, match="'d' has only 2 distinct values"):
        res = fit("y ~ d", data, at=1, grid=GRID, bw=FixedBandwidth(0.8, 0.5), design="local")
    cell = fit("y ~ C(d)", data, at=1, grid=GRID, bw=0.8)
    pd.testing.assert_frame_equal(res.conf_int(), cell.conf_int())


@pytest.mark.parametrize("degree", range(18, 26))
def test_a_row_of_the_data_is_estimable_however_collinear_the_terms(degree):
    x = np.linspace(0, 1, 200)
    basis = x ** np.arange(degree + 1)[:, None]
    inverse, ok = solve_estimable(np.tile(basis @ basis.T, (200, 1, 1)), basis.T, 200)
    assert ok.all()
    np.testing.assert_allclose(basis.T @ inverse[0] @ basis @ x**2, x**2, atol=1e-3)


def test_a_point_between_two_values_is_not_estimable_by_a_parabola():
    basis = np.repeat([0.0, 1.0], 50) ** np.arange(3)[:, None]
    targets = np.array([0.0, 0.01, 0.5, 1.0])[:, None] ** np.arange(3)
    _, ok = solve_estimable(np.tile(basis @ basis.T, (4, 1, 1)), targets, 100)
    assert ok.tolist() == [True, False, False, True]
