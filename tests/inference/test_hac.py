"""Time series and panels: equations (22) and (23), and times of every kind."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from lpcde_sm import ArgumentError, DataError, InferenceWarning
from tests.dense import dense
from tests.samples import assert_same, fit, normal

POINTS, N = [-0.5, 0.5], 500


def series(n, rho=0.8, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(2, n)) * np.sqrt(1 - rho**2)
    x, e = lfilter([1], [1, -rho], shocks)
    return pd.DataFrame({"y": x + e, "x": x})


def hac(data, at=0, **keywords):
    return fit("y ~ x", data, at=at, grid=POINTS, bw=1, cov_type="HAC", cov_kwds=keywords)


def lags(res):
    return int(str(res.summary()).split("Lags:")[1].split()[0].replace(",", ""))


@pytest.mark.parametrize("panel", [False, True])
def test_it_is_newey_and_wests_variance_of_the_scores(panel):
    data, rng = series(N), np.random.default_rng(1)
    group = np.arange(N) // 50 * panel
    time = np.cumsum(rng.choice([1, 1, 2, 30], N)) if not panel else 2 * (np.arange(N) % 50)
    weights = (1 - np.abs(time[:, None] - time) / 8).clip(0) * (group[:, None] == group)
    rows = [
        dense(data.y.to_numpy(), data.x.to_numpy(), at, point, 1, 1, related=[(1, weights)])
        for at in (0, 0.4)
        for point in POINTS
    ]
    scores = np.array([row["score"] for row in rows])
    shuffled = data.assign(t=time, g=group).sample(frac=1, random_state=0)
    res = hac(shuffled, [0, 0.4], maxlags=7, time="t", groups="g" if panel else None)
    np.testing.assert_allclose(res.cov_params(), scores @ weights @ scores.T, rtol=1e-7)
    gap = scores[:2] - scores[2:]
    np.testing.assert_allclose(res.difference(0, 1).cov_params(), gap @ weights @ gap.T, rtol=1e-7)


def test_its_two_limits_are_the_jackknife_and_clusters():
    data, options = series(N).assign(g=np.arange(N) // 10), {"at": 0, "grid": POINTS, "bw": 1}
    assert_same(hac(data, maxlags=0), fit("y ~ x", data, cov_type="jackknife", **options))
    whole = fit("y ~ x", data, cov_type="cluster", cov_kwds={"groups": "g"}, **options)
    long = hac(data, maxlags=10**8, groups="g")
    assert_same(long, whole, rtol=1e-6)
    np.testing.assert_allclose(long.df_inference, whole.df_inference, rtol=1e-6)
    np.testing.assert_allclose(long.conf_int(uniform=True), whole.conf_int(uniform=True), rtol=1e-5)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("1950-01-31", periods=N, freq=pd.offsets.MonthEnd()),
        pd.bdate_range("2020-01-01", periods=N),
        pd.date_range("2020-03-01", periods=N, freq="D", tz="Europe/Rome"),
        pd.date_range("2020-03-20", periods=N, freq="h", tz="Europe/Rome"),
        pd.date_range("2000-01-07", periods=N, freq="7D"),
        pd.period_range("1900Q1", periods=N, freq="Q"),
        pd.to_timedelta(np.arange(N), "min"),
        pd.Index(pd.date_range("2020-01-01", periods=N).date),
        pd.Index(1900 + np.arange(N) / 4),
        pd.Index(np.arange(N) + 1500),
        pd.CategoricalIndex([f"t{k}" for k in range(N)], [f"t{k}" for k in range(N)], True),
    ],
)
def test_times_of_any_kind_count_periods_and_leave_gaps(times):
    data, kept = series(N), np.arange(N) % 50 > 3
    expected = hac(data.assign(y=data.y.where(kept)), maxlags=6)
    assert not np.allclose(expected.bse, hac(data[kept], maxlags=6).bse)
    dated = data.set_axis(times.rename("when"))[kept][::-1]
    assert_same(hac(dated, maxlags=6, time="when"), expected)
    assert_same(hac(dated.reset_index(), maxlags=6, time=dated.index), expected)


def test_the_lags_follow_the_memory_and_the_unit_of_time():
    none, short, long = (lags(hac(series(4000, rho))) for rho in (0, 0.5, 0.9))
    assert none < 20 < short < long
    # For an AR(1), B is 2 rho / (1 - rho^2).
    assert long == pytest.approx(0.8 * np.sqrt(4000 * 1.8 / 0.19), rel=0.3)
    assert lags(hac(series(4000, 0.9), time=5 * np.arange(4000))) == 5 * long


def test_a_saved_fit_keeps_its_times_and_lags():
    res = hac(series(N))
    again = pickle.loads(pickle.dumps(res))
    assert (again.cov_type, lags(again)) == ("HAC", lags(res))
    pd.testing.assert_frame_equal(again.conf_int(uniform=True), res.conf_int(uniform=True))
    pd.testing.assert_frame_equal(again.quantile([0.5]), res.quantile([0.5]))


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"time": np.arange(N) // 2}, DataError, "repeats in 250 rows, as at 0.*`groups`"),
        ({"time": np.arange(N) // 4, "groups": np.arange(N) % 2}, DataError, "within a group"),
        ({"time": [f"Q{k}" for k in range(N)]}, DataError, "no order in time"),
        ({"time": 195001 + np.arange(N) // 12 * 100 + np.arange(N) % 12}, DataError, "%Y%m"),
        ({"time": 1950.01 + np.arange(N) // 12 + np.arange(N) % 12 / 100}, DataError, "%Y%m"),
        ({"time": "date"}, DataError, "`time` names the column 'date'"),
        ({"maxlags": -1}, ArgumentError, "maxlags"),
        ({"lags": 3}, ArgumentError, "'maxlags', 'time', 'groups'"),
    ],
)
def test_refusals(keywords, error, message):
    with pytest.raises(error, match=message):
        hac(series(N), **keywords)


def test_the_rows_order_is_refused_where_the_index_denies_it():
    dated = series(N).set_axis(pd.date_range("2000", periods=N))
    assert_same(hac(dated[::-1], maxlags=5), hac(dated, maxlags=5))
    for data in (dated.sample(frac=1, random_state=0), pd.concat([dated, dated + 0.1])):
        with pytest.raises(DataError, match="out of order or repeat"):
            hac(data)


def test_the_summary_notes_gaps_and_a_doubtful_order():
    data, dates = series(N), pd.date_range("2000", periods=2 * N)[np.arange(2 * N) % 20 < 10]
    assert "index may have gaps" in str(hac(data.set_axis(dates)).summary())
    assert "49 gaps, of up to 11 periods" in str(hac(data, time=dates).summary())
    assert "were reordered" in " ".join(
        str(hac(data.sort_values("x"), maxlags=5).summary()).split()
    )


def test_warnings():
    with pytest.warns(InferenceWarning, match="looks like a panel's"):
        hac(series(N).set_index([np.arange(N) // 50, np.arange(N) % 50]))
    with pytest.warns(InferenceWarning, match="No two rows"):
        hac(series(N), maxlags=12, time=86_400 * np.arange(N))
    with pytest.warns(InferenceWarning, match="As few as 3 stretches"):
        hac(series(N), maxlags=200)
    data = normal(2000).assign(g=np.arange(2000) // 40)
    data["y"] += data.z[np.arange(2000) % 40].to_numpy()
    with pytest.warns(InferenceWarning, match="series move together"):
        hac(data, groups="g")


@pytest.mark.parametrize("mu", [0, 1])
def test_the_summary_says_when_scores_are_autocorrelated(mu):
    def noted(data, **options):
        return "autocorrelated" in str(fit("y ~ x", data, mu=mu, **options).summary())

    dates = pd.period_range("1900-01", periods=2000, freq="M")
    persistent = series(2000, 0.9).set_axis(dates)
    assert noted(persistent) and noted(persistent.sample(frac=1, random_state=0))
    assert not noted(persistent, cov_type="HAC")
    assert not noted(persistent.reset_index(drop=True))
    own = series(2001, 0.9).x.to_numpy()
    assert not noted(pd.DataFrame({"y": own[1:], "x": own[:-1]}, dates))
