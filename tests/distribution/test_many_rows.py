"""Many rows at once: one object of distributions, CRPS, and the short cuts of large samples."""

import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lpcde_sm import (
    ArgumentError,
    Bandwidths,
    BandwidthSelector,
    CDEWarning,
    ConditionalDensityModel,
    ThinWindowWarning,
)
from lpcde_sm.distribution import binning, per_tile
from lpcde_sm.distribution.prediction import Predictor
from lpcde_sm.distribution.proper import WIDTH
from tests.samples import fit, normal

F = ConditionalDensityModel.from_formula


def test_distributions_broadcast_as_scipys_do(model, data):
    res, rows = model.fit(), data[10:14]
    many, each = res.get_distribution(rows), [res.get_distribution(x) for x in rows.x]
    assert len(many) == 4 and list(many.index) == list(rows.index) and len(many[1:]) == 3
    for name in ("mean", "median", "mode", "var", "std"):
        np.testing.assert_allclose(getattr(many, name)(), [getattr(one, name)() for one in each])
    np.testing.assert_allclose(
        many.cdf(rows.y), [one.cdf(y) for one, y in zip(each, rows.y, strict=True)]
    )
    np.testing.assert_allclose(
        many.ppf([[0.1], [0.9]]), np.transpose([one.ppf([0.1, 0.9]) for one in each])
    )
    np.testing.assert_allclose(many.interval(0.8), many.ppf([[0.1], [0.9]]))
    assert many[-1].pdf(0.0) == pytest.approx(each[-1].pdf(0.0)) == many.pdf(0.0)[-1]
    assert many.rvs().shape == (4,)
    draws = pickle.loads(pickle.dumps(many)).rvs((4000, 4), random_state=0)
    np.testing.assert_allclose(draws.mean(axis=0), many.mean(), atol=0.07)
    with pytest.raises(ArgumentError, match="pass a column"):
        many.ppf([0.1, 0.9])


def test_rows_that_cannot_be_predicted_are_nan_with_one_warning(data):
    res = fit("y ~ x + g", data.assign(g=["a", "b"] * 500))
    with pytest.warns(
        ThinWindowWarning, match="missing value.*no level 'c'.*far outside"
    ) as caught:
        many = res.get_distribution({"x": [0, np.nan, 99, 0], "g": ["a", "a", "a", "c"]})
    assert len(caught) == 1 and np.isnan(many[2].mean())
    for values in (
        many.mean(),
        many.std(),
        many.cdf(0),
        many.logpdf(0),
        many.rvs(),
        many.support()[0],
    ):
        assert list(np.isnan(values)) == [False, True, True, True]


@pytest.mark.filterwarnings("ignore::lpcde_sm.DataWarning")
@pytest.mark.parametrize("change", [lambda y: y, lambda y: y.clip(0), lambda y: y.round()])
def test_crps_is_the_mean_distance_less_half_that_between_draws(data, change):
    res, new = (
        fit("y ~ x", data.assign(y=change(data.y))),
        pd.DataFrame({"x": [0, 1, -1], "y": [0, 2, 30]}),
    )
    draws = res.get_distribution(new).ppf((np.arange(100_000)[:, None] + 0.5) / 100_000)
    between = 2 * np.mean(draws * np.linspace(-1, 1, 100_000)[:, None], axis=0)
    expected = np.abs(draws - new.y.to_numpy()).mean(axis=0) - between / 2
    assert res.score(new, metric="crps") == pytest.approx(expected.mean(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("y ~ x + z", {}),
        ("y ~ x + z + u", {}),
        ("np.exp(y) ~ x", {"weights": "w"}),
        ("np.exp(y) ~ x + z", {"weights": "w"}),
        ("np.maximum(y, 0) ~ x", {}),
        ("np.round(y) ~ x", {}),
        ("y ~ np.round(3 * x)", {}),
        ("y ~ z", {"controls": "x"}),
        ("np.exp(y) ~ 1", {"controls": "x"}),
    ],
)
def test_short_cuts_stay_within_a_tenth_of_a_standard_error(formula, options):
    rng = np.random.default_rng(0)
    data = normal(20_000).assign(u=rng.random(20_000), w=rng.uniform(1, 3, 20_000))
    res, new = F(formula, data, **options).fit(), data[:100]
    own, table = res.get_distribution(new), res.quantile([0.5], new[:40])
    quick = res.predict(new, which="median").to_numpy()
    # The RBC interval is up to 1.6 times as wide as the estimate's own would be.
    se = (table.upper - table.lower).to_numpy() / 3.92 / 1.6
    assert (
        not (np.abs(quick - own.median())[:40] > 0.1 * se + 1e-9).any()
        and np.isfinite(se).mean() > 0.8
    )
    assert (np.abs(res.predict(new, which="mean") - own.mean()) < 0.01 * own.std() + 1e-3).all()
    levels = res.quantile([0.1, 0.9], new, alpha=None).estimate.to_numpy().reshape(-1, 2).T
    assert np.median(np.abs(levels - own.ppf([[0.1], [0.9]])) / (own.std() + 1e-9)) < 0.003
    alone = [res.predict(new[k : k + 1], which="median").iloc[0] for k in range(5)]
    np.testing.assert_allclose(alone, quick[:5], rtol=1e-9, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*mass point")
@pytest.mark.parametrize(
    "response",
    ["np.exp(y / 2)", "np.maximum(y, 0)", "np.round(y)", "np.where(abs(y - 1) < 0.2, 1, y)"],
)
def test_rows_found_together_have_their_own_distributions_quantiles(monkeypatch, response):
    data = normal(12_000).assign(u=np.random.default_rng(1).random(12_000))
    res, new, levels = (
        F(f"{response} ~ x + z + u", data).fit(),
        data[:80],
        np.array([0.1, 0.5, 0.9]),
    )
    own = res.get_distribution(new)
    # Rows that the short cut does not answer are left blank.
    monkeypatch.setattr(Predictor, "reduce", lambda _, rows, __: ([None] * len(rows), 0))
    quick = res.quantile(levels, new, alpha=None).estimate.to_numpy().reshape(-1, 3).T
    assert np.isfinite(quick).mean() > 0.5
    # A distribution keeps its density's noise, from which that of its CDF follows.
    noise = np.array([own[k]._noise ** 2 * WIDTH for k in range(len(new))])
    se = np.sqrt(np.outer(levels * (1 - levels), noise))
    low, high = (own.ppf(levels[:, None] + shift * se) for shift in (-0.1, 0.1))
    assert not ((quick < low - 1e-9) | (quick > high + 1e-9)).any()
    assert np.nanmax(np.abs(res.predict(new, which="mean") - own.mean()) / own.std()) < 0.01


def test_a_median_that_leaps_across_a_gap_is_not_interpolated():
    data = normal(20_000).assign(y=lambda d: 5 * np.sign(d.x + d.z) + (d.y - d.x) / 2)
    res, x = F("y ~ x", data).fit(), np.linspace(-0.2, 0.2, 100)
    own = res.get_distribution(x).median()
    assert own.min() < -3 and own.max() > 3
    np.testing.assert_allclose(res.predict(x, which="median"), own, atol=0.02)


@pytest.mark.parametrize("which", ["pdf", "cdf"])
@pytest.mark.parametrize("formula", ["y ~ x", "np.round(y, 1) ~ x + z"])
def test_errors_by_tiles_are_those_of_each_rows_own_fit(monkeypatch, which, formula):
    data = normal(20_000)
    res, new = fit(formula, data), pd.concat([data[:25], data.nlargest(2, "y")])
    together = res.get_prediction(new, which=which).summary_frame()
    monkeypatch.setattr(per_tile, "_FOR_TILES", 10**9)
    alone = res.get_prediction(new, which=which).summary_frame()
    assert not together.equals(alone)
    exact = ["estimate", "estimate_rbc", "nobs_eff"]
    np.testing.assert_allclose(together[exact], alone[exact], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(together, alone, rtol=5e-3, atol=1e-4)


def test_many_plain_cells_take_one_anchor_and_others_all():
    data = normal(6000).assign(g=pd.Categorical(np.arange(6000) % 15))
    data["y"] = data.y.where(data.g != 0, np.exp(data.x) * data.z)
    res = fit("y ~ x + g", data, at={"g": 1})
    res.predict({"x": 0.5, "g": [0, 1]}, 0.0)
    assert [len(res._fit.layout.rule.fields[key].anchors) for key in ((0,), (1,))] == [7, 1]


def test_blas_has_one_thread_during_a_fit_and_its_own_after(model):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    class Watching(BandwidthSelector):
        def select(self, problem):
            seen.append(threads())
            return Bandwidths(1.0, -1.0 if seen[1:] else 1.0)

    seen = []
    with threadpool_limits(2):
        model.fit(bw=Watching())
        with pytest.raises(ArgumentError):
            model.fit(bw=Watching())
        assert seen == [{1}, {1}] and threads() == {2}


def test_a_warning_points_at_the_users_line(model):
    with pytest.warns(CDEWarning) as caught:
        model.fit(500)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
def test_rows_wholly_on_a_mass_point_are_found_beside_others():
    data = normal(10_000).assign(y=lambda d: (3 * d.x + d.z / 3).clip(0, 2))
    res, x = F("y ~ x", data).fit(kernel="uniform"), np.array([-2, 1 / 3, 2])
    np.testing.assert_allclose(res.predict(x, which="median"), [0, 1, 2], atol=0.1)


def test_a_rows_value_is_the_same_when_its_group_is_too_large_to_hold(monkeypatch):
    data = normal(10_000).assign(u=np.random.default_rng(1).random(10_000))
    res = F("y ~ x + z + u", data).fit(bw=1)
    together = res.predict(data[:40], which="median")
    monkeypatch.setattr(binning, "_MOST_SUMS", 10_000)
    np.testing.assert_allclose(res.predict(data[:40], which="median"), together, rtol=1e-9)
