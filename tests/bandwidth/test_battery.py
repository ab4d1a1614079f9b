"""What every selector must do."""

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import Bandwidths, BandwidthSelector, ConditionalDensityModel
from tests.samples import GRID, assert_same, fit, normal

pytestmark = pytest.mark.slow


class Spread(BandwidthSelector):
    def select(self, problem):
        return Bandwidths(1.5 * problem.y.std(), 2 * problem.x.std(axis=0))


@pytest.fixture(
    params=["imse-dpi", "mse-dpi", "imse-rot", "mse-rot", "cv", Spread()],
    ids=lambda b: getattr(b, "name", b),
)
def bw(request):
    return request.param


def usable(res):
    assert (res.bandwidth > 0).all(axis=None)
    assert np.isfinite([res.params, res.params_rbc]).all()
    assert (res.bse > 0).all()


@pytest.mark.parametrize(("shift", "scale"), [(3.5e6, 1), (0, 1e-6), (-40, 1e4)])
@pytest.mark.parametrize("rounded", [False, True])
def test_units(bw, shift, scale, rounded):
    data = normal(500).round(1) if rounded else normal(500)
    base = fit("y ~ x + z", data, bw=bw)
    moved = fit("y ~ x + z", data.assign(y=data.y * scale + shift, z=data.z / scale - shift), bw=bw)
    np.testing.assert_allclose(moved.bandwidth, base.bandwidth * [scale, 1, 1 / scale], rtol=1e-5)
    np.testing.assert_allclose((moved.grid - shift) / scale, base.grid, atol=1e-6)
    assert_same(base, moved, rtol=1e-5, scale=scale)
    np.testing.assert_allclose(
        base.conf_int(uniform=True), scale * moved.conf_int(uniform=True), atol=1e-5
    )


def test_row_order_with_ties(bw):
    data = normal(600).round(1)
    base, shuffled = (
        fit("y ~ x", rows, bw=bw) for rows in (data, data.sample(frac=1, random_state=1))
    )
    usable(base)
    pd.testing.assert_frame_equal(
        base.summary_frame(uniform=True), shuffled.summary_frame(uniform=True), check_exact=True
    )


def test_zero_interquartile_range(bw, data):
    usable(fit("y ~ x", data.assign(x=data.x * (data.z > 0.8)), bw=bw))


@pytest.mark.parametrize("seed", range(3))
def test_thirty_rows(bw, seed):
    usable(fit("y ~ x", normal(30, seed), bw=bw))


def test_independence(bw, data):
    res = fit("y ~ z", data, bw=bw)
    usable(res)
    assert res.bandwidth.z.max() < 20


def test_the_scale_of_weights(bw, data):
    weights = np.exp(data.z / 2)
    assert_same(
        fit("y ~ x", data, weights, bw=bw), fit("y ~ x", data, weights * 1e7, bw=bw), rtol=1e-6
    )


def test_factors_alone(bw, wages):
    res = fit("np.log(wage) ~ sector", wages, bw=bw)
    usable(res)
    assert list(res.bandwidth) == ["np.log(wage)"]


@pytest.mark.parametrize(
    "options",
    [
        {"mu": 0, "kernel": "uniform"},
        {"mu": 2, "kernel": "triangular"},
        {"mu": 3, "design": "local"},
        {"nu": (1, 0)},
        {"mu": 0, "nu": {"z": 2}},
        {"p": 1, "q": 0},
        {"p": 3, "q": 2},
    ],
)
@pytest.mark.filterwarnings("ignore:.*the curve is too flat")  # As it may be for q=0.
def test_every_target(bw, options):
    usable(fit("y ~ x + z", normal(400), grid=GRID, bw=bw, **options))


def test_selection_can_be_reused(bw, data):
    model = ConditionalDensityModel(data.y, data.x)
    chosen, res = model.select_bandwidth([0, 1], bw=bw), model.fit([0, 1], bw=bw)
    pd.testing.assert_frame_equal(chosen.bandwidth, res.bandwidth)
    pd.testing.assert_series_equal(chosen.nobs_eff, res.nobs_eff)
    assert model.fit(bw=chosen).summary().as_text() == res.summary().as_text()
    assert "x=1" in chosen.summary().as_text()
