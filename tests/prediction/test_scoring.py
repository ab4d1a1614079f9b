"""Scores and calibration at mass points and beyond the data, and normalised predictions."""

import numpy as np
import pytest

from lpcde_sm import DataWarning
from tests.samples import exponential, fit, integrate


def with_zeros(n, seed):
    data = exponential(n, seed)
    return data.assign(y=np.where(np.arange(n) % 2, data.y, 0.0))


@pytest.fixture(scope="module")
def res():
    with pytest.warns(DataWarning, match="mass point"):
        return fit("y ~ x", with_zeros(2000, 0), at=0.5, grid=[0.5], bw=0.5)


@pytest.mark.slow
def test_calibration_is_flat_across_a_mass_point(res):
    bars = res.plot_pit(with_zeros(400, 1), bins=4).axes[0].containers[0]
    np.testing.assert_allclose([bar.get_height() for bar in bars], 1, atol=0.3)


def test_the_loss_counts_a_mass_point_by_its_probability(res):
    law = res.get_distribution()
    y, mass = np.linspace(1e-9, law.support()[1], 20_001), law.mass_points[0]
    expected = integrate(law.pdf(y) ** 2, y) + mass**2 - 2 * mass
    assert res.score({"x": 0.5, "y": 0.0}) == pytest.approx(expected, abs=1e-4)


def test_the_log_density_is_floored_at_one_row_over_the_support(model):
    res = model.fit(0, bw=0.8)
    floor = 1 / (res.nobs * np.ptp(res.get_distribution().support()))
    assert res.score({"x": 0, "y": 99}, metric="loglik") == pytest.approx(np.log(floor))


def test_normalising_scales_a_prediction_and_its_errors_alike(model):
    raw, scaled = (
        model.fit(0, bw=1.0, normalize=flag).get_prediction({"x": 2.0, "y": 2.0}).summary_frame()
        for flag in (False, True)
    )
    ratios = (scaled / raw).iloc[0].drop("nobs_eff")
    assert abs(ratios.estimate - 1) > 1e-4
    np.testing.assert_allclose(ratios, ratios.estimate)
