"""Outcomes as people have them, on the defaults, against known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import (
    ConditionalDensityModel,
    DataWarning,
    FixedBandwidth,
    InferenceWarning,
    ThinWindowWarning,
)
from tests.samples import fit, normal

Model = ConditionalDensityModel
LEVELS = np.array([0.1, 0.5, 0.9])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def near(res, truth):
    """Whether the truth is within 3.5 standard errors of every RBC estimate."""
    return (abs(res.params_rbc - truth) < 3.5 * res.bse_rbc).all()


@pytest.mark.parametrize("bw", ["imse-dpi", "mse-dpi", "imse-rot", "cv"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_tail(rng, bw, sign):
    model, truth = Model(sign * rng.lognormal(0, 2, 20_000), rng.random(20_000)), stats.lognorm(2)
    quantiles = model.fit(0.5, bw=bw).quantile(LEVELS).estimate
    np.testing.assert_allclose(np.sort(truth.cdf(sign * quantiles)), LEVELS, atol=0.025)
    grid = np.array([0.1, 1, 5])
    res = model.fit(0.5, sign * grid, bw=bw)
    np.testing.assert_allclose(res.params_rbc, truth.pdf(grid), rtol=0.25)


def test_windows_grow_along_a_long_tail_and_the_grid_shows_its_bulk(rng):
    res = Model(rng.lognormal(0, 2, 20_000), rng.random(20_000)).fit(0.5)
    assert res.bandwidth.y.iloc[-1] > 5 * res.bandwidth.y.iloc[1]
    assert np.diff(stats.lognorm(2).cdf(res.grid)).max() < 0.35
    assert near(res.model.fit(0.5, [0.1, 1, 5]), stats.lognorm(2).pdf([0.1, 1, 5]))


def test_no_bandwidth_in_y_can_move_the_quantiles(rng):
    model = Model(rng.lognormal(0, 2, 5000), rng.random(5000))
    for hy in (0.01, 1, 1000):
        distribution = model.fit(0.5, [1.0], bw=FixedBandwidth(hy, 1), mu=0).get_distribution()
        np.testing.assert_allclose(
            stats.lognorm(2).cdf(distribution.ppf(LEVELS)), LEVELS, atol=0.03
        )
        assert distribution.ppf(0) >= 0


@pytest.mark.parametrize("share", [0.08, 0.5])
def test_a_distant_group(rng, share):
    y = rng.normal(size=3000) + 1000 * (rng.random(3000) < share)
    res = Model(y, rng.random(3000)).fit(0.5, [-1, 0, 1])
    assert near(res, (1 - share) * stats.norm.pdf(res.grid))
    assert res.get_distribution().cdf([0, 500]) == pytest.approx(
        np.array([0.5, 1]) * (1 - share), abs=0.03
    )


def test_missing_value_codes(rng):
    y = rng.lognormal(10.5, 0.6, 5000).round()
    y[:10], y[10:110] = 9999999, 9999998
    with pytest.warns(DataWarning, match="mass point at 9999998"):
        res = Model(y, rng.random(5000)).fit(0.5)
    assert res.quantile(0.5).estimate.iloc[0] == pytest.approx(np.median(y), rel=0.04)


@pytest.mark.filterwarnings("ignore:.*mass point")
def test_zeros_whose_share_depends_on_x(rng):
    x = rng.random(30_000)
    y = np.where(
        rng.random(30_000) < 1 / (1 + np.exp(12 * (x - 0.5))), 0, rng.lognormal(1, 0.5, 30_000)
    )
    model, zeros, rest = Model(y, x), 1 / (1 + np.exp(2.4)), stats.lognorm(0.5, 0, np.e)
    res = model.fit(0.7, [0], mu=0)
    assert near(res, zeros)
    assert "outside the support" not in res.summary().as_text()
    assert near(model.fit(0.7, [2, 3]), (1 - zeros) * rest.pdf([2, 3]))
    assert res.get_distribution().mean() == pytest.approx((1 - zeros) * rest.mean(), rel=0.03)


def test_a_shape_that_alone_depends_on_x(rng):
    widths = []
    for _ in range(7):
        x = rng.normal(size=2000)
        delta = 5 * x / np.hypot(1, 5 * x)
        scale = (1 - 2 * delta**2 / np.pi) ** -0.5
        y = stats.skewnorm(5 * x, -scale * delta * (2 / np.pi) ** 0.5, scale).rvs(random_state=rng)
        widths.append(Model(y, x).select_bandwidth(0.5).bandwidth.x1.iloc[0])
    assert np.median(widths) < 1.5


@pytest.mark.parametrize("offsets", [[0, 0.01], [0, 0.001, 0.002]])
def test_near_ties(rng, offsets):
    y = rng.integers(5, 25, 5000) + rng.choice(offsets, 5000)
    limits = Model(y, rng.random(5000)).fit(0.5).conf_int()
    assert 0.02 < limits.min(axis=None) < limits.max(axis=None) < 0.09


@pytest.mark.parametrize("spikes", [[10], [7, 10, 12, 15, 20]])
def test_small_spikes_among_untied_rows(rng, spikes):
    y = np.where(
        rng.random(10_000) < 0.03, rng.choice(spikes, 10_000), rng.lognormal(2.6, 0.5, 10_000)
    )
    with pytest.warns(DataWarning, match="mass point at"):
        res = Model(y, rng.random(10_000)).fit(0.5, [9.5, 10.5])
    assert near(res, 0.97 * stats.lognorm(0.5, 0, np.exp(2.6)).pdf(res.grid))
    assert list(res.get_distribution().mass_points) == spikes


def test_mass_points_are_found_with_the_weights(data):
    y = data.z.round(1).mask(data.index < 45, 0.05)
    Model(y, data.x).fit(0)
    with pytest.warns(DataWarning, match=r"mass point at 0.05 \(32.0%"):
        res = Model(y, data.x, weights=np.where(y == 0.05, 10, 1)).fit(0)
    assert res.get_distribution().mass_points[0.05] == pytest.approx(0.32, abs=0.08)


def test_mass_points_are_shared_by_the_cells(data):
    data = data.assign(g=data.index < 800, y=data.z.mask((data.index < 80) | (data.index > 993), 0))
    with pytest.warns(DataWarning, match=r"mass point at 0 \(3.0%"):
        fit("y ~ x + g", data, at={"x": 0, "g": False})


@pytest.mark.parametrize("grid", [[0, 5], [-6.5, 6, 6.5]])
def test_a_gap(rng, grid):
    model = Model(rng.normal(size=1000) + rng.choice([-10, 10], 1000), rng.normal(size=1000))
    res = model.fit(0, grid)
    assert (res.params.abs() < 0.01).all()
    assert not (res.conf_int().abs() > 0.05).any(axis=None)
    cdf = model.fit(0, grid, mu=0)
    assert near(cdf, 0.5)


@pytest.mark.parametrize("kind", ["long", "heaped", "counts"])
def test_the_three_cdfs_agree(rng, kind):
    x = rng.random(3000)
    y = rng.lognormal(1 + x, 1.5)
    y = {"long": y, "heaped": np.where(x * 1e4 % 1 < 0.3, np.ceil(y), y), "counts": y.round()}[kind]
    res, cdf = Model(y, x).fit(0.5), Model(y, x).fit(0.5, [1, 2, 5, 20], mu=0)
    for other in (res.predict([0.5], cdf.grid, which="cdf"), res.get_distribution().cdf(cdf.grid)):
        assert (abs(np.asarray(other) - cdf.params) < 2.5 * cdf.bse_rbc).all()


def test_a_heaped_cdf_counts_its_ties(rng):
    y = rng.normal(40, 10, 20_000)
    y = np.where(rng.random(20_000) < 0.2, 5 * np.round(y / 5), y)
    res = Model(y, rng.random(20_000)).fit(0.5, [35, 40, 42], mu=0)
    assert near(res, (y[:, None] <= res.grid).mean(axis=0))


@pytest.mark.parametrize("which", ["pdf", "cdf", "median"])
def test_predictions_are_continuous_through_a_fitted_point(which):
    data = normal(1500)
    res = fit("y ~ x", data.assign(y=np.exp(data.y / 2)), at=0.3)
    x = 0.3 + np.array([-1e-7, 0, 1e-7])
    assert np.ptp(res.predict(x, 1.0, which=which)) < 1e-5
    steps = np.abs(np.diff(res.predict(np.linspace(-1, 1, 401), 1.0, which=which), 2))
    assert steps.max() < 3e-3


def test_draws_stay_where_the_data_can_be(rng):
    x = rng.random(500)
    for y, bounds in (
        (rng.beta(0.6, 0.6, 500), (0, 1.001)),  # Rows pile up against one.
        (rng.exponential(3, 500).round(1), (0, np.inf)),
    ):
        low, high = Model(y, x).fit(0.5).get_distribution().support()
        assert bounds[0] <= low < high <= bounds[1]


def test_too_tight_a_relation_warns(rng):
    x = rng.uniform(0, 10, 2000)
    with pytest.warns(InferenceWarning, match="follows the covariates so closely"):
        Model(x + 0.01 * rng.normal(size=2000), x).fit(5)


def test_too_many_covariates_warn(rng):
    x = rng.normal(size=(2000, 6))
    with pytest.warns(InferenceWarning, match="with 6 continuous covariates"):
        Model(x.sum(axis=1) + 0.5 * rng.normal(size=2000), x).fit([np.zeros(6)])


def test_values_of_x_with_effects_of_their_own_warn(rng):
    x = rng.integers(400, size=6000)
    x[:300] = 200
    y = rng.normal(size=6000) + 3 * (x == 200)
    with pytest.warns(InferenceWarning, match="changes abruptly"):
        res = Model(y, x).fit(200, bw="imse-rot")
    assert "changes abruptly" in " ".join(res.summary().as_text().split())


@pytest.mark.parametrize("unit", [1 / 20, 1 / 30, 0.5])
def test_shares_and_half_steps_count_their_ties(rng, unit, recwarn):
    x = rng.random(5000)
    res = Model(rng.binomial(20, x) * unit, x).fit(0.5, [10 * unit], mu=0)
    assert near(res, stats.binom.cdf(10, 20, 0.5))


def test_the_default_grid_shows_groups_that_lie_far_apart(rng):
    y = rng.normal(size=2000) + 1000 * (rng.random(2000) < 0.4)
    assert Model(y, rng.random(2000)).fit(0.5).params.max() == pytest.approx(0.24, abs=0.04)


@pytest.mark.parametrize("rows", [1, 2, 12])
@pytest.mark.parametrize("kind", ["counts", "zeros"])
def test_degenerate_cells_give_only_our_own_warnings(rng, rows, kind, recwarn):
    y = (
        rng.poisson(3, 600)
        if kind == "counts"
        else rng.exponential(size=600) * rng.integers(2, size=600)
    )
    data = pd.DataFrame(
        {"y": y * (np.arange(600) >= rows), "x": rng.random(600), "g": np.arange(600) < rows}
    )
    res = fit("y ~ x + g", data, at={"x": data.x[0], "g": True})
    assert not (res.quantile(0.5).estimate > 0).any()
    res.summary()
    assert {item.category.__module__ for item in recwarn} <= {"lpcde_sm"}


def test_a_thin_cell_warns(data):
    data = data.assign(g=data.index < 15)
    with pytest.warns(InferenceWarning, match="Only 15 rows match"):
        fit("y ~ x + z + g", data, at={"x": 0, "z": 0, "g": True}, grid=[0.0])
    with pytest.warns(InferenceWarning, match="1 of 2 rows are unreliable.*too few rows"):
        fit("y ~ x + z + g", data).predict({"x": 0, "z": 0, "g": [True, False]}, which="median")


def test_extrapolation_within_a_cell_warns(rng):
    x = rng.uniform(0, 2, 2000)
    res = fit("y ~ x + g", pd.DataFrame({"y": rng.normal(size=2000), "x": x, "g": x > 1}))
    with pytest.warns(InferenceWarning, match="1 of 2 rows are unreliable.*extrapolates"):
        res.predict({"x": [0.9, 1.15], "g": False}, which="median")
    with pytest.warns(ThinWindowWarning, match="far outside.*at those levels") as caught:
        res.predict({"x": 1.9, "g": False}, which="median")
    assert "`bw`" not in str(caught[0].message)


def test_extrapolation_off_a_ridge_warns(data):
    res = fit("y ~ x + z", data.assign(z=data.x + 0.05 * data.z))
    with pytest.warns(InferenceWarning, match="extrapolates"):
        res.predict({"x": 1, "z": -1}, which="mean")


@pytest.mark.filterwarnings("ignore:.*mass point")
@pytest.mark.parametrize("types", [["float32"], ["float32", "float64"], ["Float32"]])
@pytest.mark.parametrize("floor", [7.3, 7.2])
def test_float32_holds_what_was_typed(data, types, floor):
    exact = stored = data.assign(
        y=np.maximum(8 + data.z, floor), g=np.where(data.index % 2, 7.2, 0.1)
    )
    for dtype in types:
        stored = stored.astype(dtype)
    found = [
        Model.from_formula("y ~ x + C(g)", rows, support=(floor, None))
        .fit({"x": 0, "g": 7.2}, [floor], mu=0, bw=1)
        .params.iloc[0]
        for rows in (exact, stored)
    ]
    assert found[1] == pytest.approx(found[0], rel=1e-5)
    assert found[0] > 0.15


def test_a_long_tail_is_saved_with_its_windows(rng):
    res = Model(rng.lognormal(0, 1.5, 1000), rng.random(1000)).fit(0.5)
    again, x = pickle.loads(pickle.dumps(res)), [0.2, 0.5, 0.52]
    for which in ("pdf", "mean"):
        found, expected = (one.predict(x, 30.0, which=which) for one in (again, res))
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.slow
def test_a_large_tidy_sample_with_three_covariates_does_not_warn():
    rng = np.random.default_rng(0)
    for _ in range(3):
        x = rng.normal(size=(60_000, 3))
        res = ConditionalDensityModel(x @ [1, 0.5, 0.25] + rng.normal(size=60_000), x).fit()
        assert "too flat" not in str(res.summary())


def test_the_default_grid_of_a_heaped_count_holds_its_heaps(rng):
    y = np.where(rng.random(2000) < 0.1, rng.integers(1, 40, 2000), 0)
    y = np.where(rng.random(2000) < 0.3, rng.choice([10, 20, 30, 40], 2000), y)
    res = ConditionalDensityModel(y, rng.normal(size=2000), discrete=True).fit()
    assert {0, 10, 20, 30, 40} <= set(res.grid)
    assert res.params.sum() > 0.9


def test_a_counts_heaps_are_those_of_the_weighted_rows(rng):
    heaped = rng.random(4000) < 0.1
    y = np.where(heaped, rng.choice([10, 20, 30, 40, 50], 4000), rng.integers(1, 60, 4000))
    model = ConditionalDensityModel(
        y, rng.normal(size=4000), weights=1 + 99 * heaped, discrete=True
    )
    assert {10, 20, 30, 40, 50} <= set(model.fit().grid)


def test_zeros_that_stand_for_changes_under_one_tick_are_no_mass_point():
    rng = np.random.default_rng(0)
    price = rng.uniform(35, 55, 2000)
    change = np.round(price * rng.normal(0, 0.005, 2000), 2) / price
    res = ConditionalDensityModel(change).fit(grid=[-1e-4, 0, 1e-4])
    assert 0.01 < np.mean(change == 0) < 0.03
    np.testing.assert_allclose(res.params, 1 / (0.005 * np.sqrt(2 * np.pi)), rtol=0.1)
    assert not res.get_distribution().mass_points
    # As many zeros that were put there are one.
    added = np.where(change == 0, 0, rng.normal(0, 0.005, 2000))
    assert list(ConditionalDensityModel(added).fit().get_distribution().mass_points) == [0]
