"""The table of floors in docs/defaults.md, on samples where each one binds."""

import numpy as np
import pytest

from lpcde_sm import ConditionalDensityModel
from tests.samples import fit, normal

CLUSTERED = {"bw": "imse-rot", "cov_type": "cluster", "cov_kwds": {"groups": "town"}}


def select(data, at, grid, **options):
    model = ConditionalDensityModel.from_formula("y ~ x", data)
    return model.select_bandwidth(at, grid, bw="imse-rot", **options)


def within(values, centres, bandwidths):
    """Count the values strictly inside each window."""
    distance = np.abs(np.asarray(values)[:, None] - np.asarray(centres))
    return (distance < np.asarray(bandwidths)).sum(axis=0)


@pytest.fixture(scope="module")
def towns():
    """120 towns of 20 rows, with x constant in each."""
    data = normal(120).rename_axis("town").reset_index()
    data = data.loc[data.index.repeat(20)].reset_index(drop=True)
    return data.assign(y=data.x + 0.5 * normal(len(data), 1).z)


def test_a_window_in_x_holds_three_rows_per_term_and_twenty(data):
    data, at = data.assign(y=data.x + 0.05 * data.z), 2.0  # So steep that rules go narrow.
    assert within(data.x, at, select(data, at, [at]).bandwidth.x) >= 3 * 3 + 20


def test_a_window_in_x_holds_enough_values_for_the_rbc_fit():
    data = normal(3000).assign(x=np.arange(3000) % 10.0)
    data["y"] = data.x + data.z
    assert within(np.arange(10), 0, select(data, 0, [0]).bandwidth.x) >= 3


def test_a_window_in_y_holds_fifteen_rows(data):
    top = data.nlargest(2, "y")
    grid = [top.y.iloc[0]]
    assert within(data.y, grid, select(data, top.x.mean(), grid).bandwidth.y) >= 15


def test_a_cdf_reaches_enough_rows_for_an_interval(data):
    assert (select(data, 0, [-3, -2.7, -2.5, 0, 2.5, 2.7, 3], mu=0).nobs_eff >= 16).all()


def test_a_window_in_y_spans_three_rounding_steps():
    data = normal(20_000)
    data["y"] = np.round(data.y * 2) / 2
    model = ConditionalDensityModel(data.y, data.x, discrete=False)
    chosen = model.select_bandwidth(0, [0.25], bw="imse-rot", mu=0, p=0, p_rbc=1)
    assert (chosen.bandwidth.y >= 1.5 * 0.5 - 1e-9).all()


@pytest.mark.parametrize("points", [3, 41], ids=["selected", "blended"])
def test_a_window_in_x_holds_fifty_clusters(towns, points):
    at = np.linspace(-1, 1, points)
    res = fit("y ~ x", towns, at=at, grid=[0.0], cov_flag="diag", **CLUSTERED)
    assert (within(towns.x.unique(), at, res.bandwidth.x) >= 50).all()


def test_a_new_point_has_as_wide_a_window_as_a_fitted_one(towns):
    elsewhere, there = (fit("y ~ x", towns, at=at, grid=[1.0], **CLUSTERED) for at in (0, 1))
    count = elsewhere.get_prediction({"x": 1, "y": 1}).summary_frame().nobs_eff.iloc[0]
    assert count == pytest.approx(there.nobs_eff.iloc[0], rel=0.25)
