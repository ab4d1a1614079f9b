"""The right values at the edges: of supports, of the covariates' range, and of precision."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from lpcde_sm import (
    ConditionalDensityModel,
    FixedBandwidth,
    InferenceWarning,
    Probability,
)
from tests.dense import dense
from tests.samples import normal

F = ConditionalDensityModel.from_formula
QUIET = pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")


@QUIET
@pytest.mark.parametrize("bw", ["imse-dpi", 0.6])
@pytest.mark.parametrize("cut", [0, 0.7, -0.4])
def test_curves_whose_supports_meet_are_each_taken_from_their_own_side(cut, bw):
    truth = stats.norm.pdf(cut) * (1 / stats.norm.sf(cut) - 1 / stats.norm.cdf(cut))
    for seed in range(8):
        data = normal(5000, seed).assign(side=lambda d: d.x >= cut)
        res = F("x ~ side", data).fit({"side": [True, False]}, [cut], bw=bw)
        gap = res.difference(0, 1)
        assert abs(gap.params.iloc[0] - truth) < 3.5 * gap.bse.iloc[0] < 0.5


@QUIET
@pytest.mark.parametrize("sign", [1, -1])
def test_a_support_that_ends_inside_the_other(sign):
    data = normal(8000).assign(side=lambda d: d.z > 0)
    data["x"] = data.x.mask(data.side, sign * data.x.abs())
    gap = F("x ~ side", data).fit({"side": [True, False]}, [-0.3 * sign, 0]).difference(0, 1)
    truth = stats.norm.pdf([0.3, 0]) * [-1, 1]
    assert (np.abs(gap.params - truth) < 3.5 * gap.bse).all()


def test_a_t_test_shows_the_estimate_s_error_and_interval(model):
    res = model.fit(0, [-1, 0, 1])
    found = res.t_test([0, -2, 0])
    np.testing.assert_allclose(found.sd, 2 * res.bse_rbc.iloc[1])
    np.testing.assert_allclose(found.conf_int()[0], -2 * res.conf_int().to_numpy()[1, ::-1])
    assert f"{found.conf_int()[0, 0]:.3f}" in str(found)


@QUIET
@pytest.mark.parametrize(("formula", "controls"), [("y ~ x", None), ("y ~ 1", "x")])
def test_a_row_in_a_long_gap_of_a_skewed_covariate(formula, controls):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = np.append(rng.lognormal(0, 0.5, 1500), [7, 18])
        y = np.exp(12 + 0.4 * np.log(x.clip(0, 3)) + 0.2 * x.clip(0, 2) * rng.normal(size=len(x)))
        res = F(formula, pd.DataFrame({"y": y, "x": x}), controls=controls).fit(align=True)
        medians = res.predict({"x": np.linspace(5, 18, 27)}, which="median")
        assert medians.between(0, 2 * y.max()).all()


def test_a_distribution_that_runs_far_past_the_data_is_cut_with_a_warning():
    data = normal(2000).assign(y=lambda d: np.exp(d.y + d.z))
    data = data[data.x + data.z < 2.5]
    res = F("y ~ 1", data, controls="x + z").fit()
    with pytest.warns(InferenceWarning, match="far past any response"):
        found = res.predict({"x": [2.5], "z": [2.5]}, which="mean")
    assert found.iloc[0] < 2 * data.y.max()


@QUIET
@pytest.mark.slow
def test_intervals_cover_where_only_the_shape_moves():
    grid, hits = np.linspace(-1.5, 1.5, 15), []

    def modes(x):
        gap = 0.9 * special.expit(5 * x)
        return gap, np.sqrt(1 - gap**2)

    gap, sd = modes(0.8)
    truth = (stats.norm.pdf(grid, gap, sd) + stats.norm.pdf(grid, -gap, sd)) / 2
    for rng in map(np.random.default_rng, range(60)):
        x = rng.normal(size=4000)
        gap, sd = modes(x)
        y = gap * rng.choice([-1, 1], 4000) + sd * rng.normal(size=4000)
        limits = ConditionalDensityModel(y, x).fit(0.8, grid).conf_int()
        hits.append((limits[0] <= truth) & (truth <= limits[1]))
    assert np.mean(hits) >= 0.91


def deepest_notch(density):
    """Return how far a curve dips below the lower of the peaks on its two sides."""
    left = np.maximum.accumulate(density)
    right = np.maximum.accumulate(density[::-1])[::-1]
    return (np.minimum(left, right) - density).max()


@QUIET
def test_a_few_rows_below_a_minimum_wage_make_no_notch():
    y = np.append([0, 0.56, 0.7, 1.05, 1.1], 1.2 + stats.halfnorm.ppf(np.arange(500) / 501, 0, 0.8))
    density = ConditionalDensityModel(y).fit(grid=np.linspace(0.9, 1.6, 71)).params.to_numpy()
    assert density.min() >= 0 and deepest_notch(density) < 0.03 * density.max()


@QUIET
def test_the_log_of_whole_weeks_has_no_drop_to_zero():
    weeks = stats.lognorm.ppf((np.arange(2000) + 0.5) / 2000, 1.2, 0, 4).round().clip(0.25)
    density = ConditionalDensityModel(np.log(weeks)).fit(grid=np.linspace(-1, 3, 81)).params
    assert density.min() > 0 and deepest_notch(density.to_numpy()) < 0.1 * density.max()


def test_the_commonest_of_some_rounded_neighbours_is_no_mass_point():
    rng = np.random.default_rng(0)
    y = np.append(np.repeat([-5.4, -2.7, -1.3, 0], [6, 15, 5, 7]), rng.uniform(-130, 70, 100))
    assert "mass point" not in ConditionalDensityModel(y).fit().summary().as_text()


@pytest.mark.parametrize("step", [0.25, 0.5, 5])
def test_the_user_s_bandwidth_is_used_on_a_lattice_that_is_no_count(step):
    data = normal(700)
    y, x = step * np.round(2 * data.y.to_numpy()), data.x.to_numpy()
    model = ConditionalDensityModel(y, x)
    res = model.fit(0, [0.2 * step], bw=FixedBandwidth(4 * step, 1))
    assert model.discrete and res.model.discrete
    assert res.params.iloc[0] == pytest.approx(dense(y, x, 0, 0.2 * step, 4 * step, 1)["estimate"])


def test_a_bandwidth_that_a_count_has_no_use_for_is_not_printed():
    data = normal(700).assign(y=lambda d: np.random.default_rng(0).poisson(np.exp(d.x / 2)))
    res = F("y ~ x", data).fit(0, [0, 1], bw=FixedBandwidth(7.77, 1))
    text = " ".join(res.summary().as_text().split())
    assert "7.77" not in text + res.table().as_text() and "is not used" in text
    assert (res.summary_frame().bw_y == 0.5).all()


@QUIET
@pytest.mark.parametrize("digits", [None, 8, 9, 15])
@pytest.mark.parametrize("floor", [5.15, 2.9, 7.35])
def test_a_threshold_matches_a_value_that_was_stored_in_single_precision(floor, digits):
    wage = np.maximum(np.random.default_rng(0).lognormal(1.8, 0.6, 2000), floor).astype("float32")
    share = np.mean(wage == wage.min())
    if digits:  # As a text file holds it.
        wage = np.array([float(f"{value:.{digits}g}") for value in wage.astype(float)])
    res = ConditionalDensityModel(wage).fit()
    found = res.describe([Probability(below=floor), Probability(above=floor)]).estimate
    np.testing.assert_allclose(found, [share, 1 - share])
    assert res.get_distribution().cdf(floor) == pytest.approx(share)


@QUIET
def test_the_order_of_censored_rows_in_clusters_changes_nothing():
    data = normal(700).assign(
        x=lambda d: d.x.round(), y=lambda d: d.y.clip(0), g=np.arange(700) % 40
    )

    def read(rows):
        res = F("y ~ x", rows).fit(-1, align="shift", cov_type="cluster", cov_kwds={"groups": "g"})
        return res.describe(["mean", "iqr"])

    pd.testing.assert_frame_equal(read(data), read(data.sample(frac=1, random_state=0)))
