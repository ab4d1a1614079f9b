"""Clusters in one way and in two: equations (7) and (19) to (21)."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ArgumentError, ConditionalDensityModel
from lpcde_sm.inference.covariances import dependent
from tests.dense import dense
from tests.samples import assert_same, fit, normal

POINTS = [-0.5, 0.5]


def clustered(data, groups, **options):
    options = {"at": 0, "grid": POINTS, "bw": 1} | options
    return fit("y ~ x", data, cov_type="cluster", cov_kwds={"groups": groups}, **options)


@pytest.fixture(scope="module")
def panel():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(1000) % 900, 30)
    shocks = rng.normal(size=(2, 30))[:, firm] + rng.normal(size=(2, 30))[:, year]
    x, e = 0.4 * shocks + rng.normal(size=(2, 1000))
    return pd.DataFrame({"y": x + e, "x": x, "firm": firm, "year": year})


def test_an_unsmoothed_cdf_has_the_variance_of_leaving_each_cluster_out():
    data = normal(600).assign(town=np.arange(600) // 10)
    data["x"] = data.x.groupby(data.town).transform("first")
    data["y"] = np.round(data.x + data.z).clip(-2, 2)
    options = {"at": 0, "grid": [0.0], "bw": 1.5, "mu": 0}
    res = clustered(data, "town", **options)
    refits = [fit("y ~ x", data[data.town != g], **options).params.iloc[0] for g in range(60)]
    effects = res.params.iloc[0] - np.array(refits)
    u = effects / np.linalg.norm(effects)
    dof = 1 / ((u**4).sum() / 3 + (u**3).sum() ** 2 / 2)
    dof = min(dof, data.town[data.x.abs() < 1.5].nunique() - 1)
    assert res.bse.iloc[0] == pytest.approx(np.linalg.norm(effects), rel=1e-7)
    half = res.conf_int(method="conventional")[1] - res.params
    assert half.iloc[0] == pytest.approx(stats.t.isf(0.025, dof) * res.bse.iloc[0], rel=1e-7)


def test_intervals_and_tests_agree_on_the_degrees_of_freedom(panel):
    res = clustered(panel, "firm")
    assert res.df_inference.between(5, 29).all()
    np.testing.assert_allclose(res.pvalues, 2 * stats.t.sf(res.tvalues.abs(), res.df_inference))
    test, limits = res.t_test(np.eye(2)), res.conf_int()
    np.testing.assert_allclose(test.conf_int(), limits)
    np.testing.assert_allclose(test.pvalue, res.pvalues)
    assert res.wald_test(([1, 0], limits.iloc[0, 0])).pvalue == pytest.approx(0.05)
    predicted = res.get_prediction({"x": [0, 0]}, POINTS)
    np.testing.assert_allclose(predicted.conf_int(), limits)
    assert "effective degrees of freedom" in " ".join(str(res.summary()).split())
    wide, plain = (res.conf_int(uniform=True, critical=c) for c in ("bootstrap", "gaussian"))
    assert (wide[1] >= limits[1]).all() and (plain[1] > limits[1]).all()


def test_two_ways_follow_the_equations(panel):
    y, x, firm, year = (panel[name].to_numpy() for name in panel)
    ways = [(1, firm), (1, year), (-1, firm * 30 + year)]
    related = [(sign, codes[:, None] == codes) for sign, codes in ways]
    scores = np.array([dense(y, x, 0, point, 1, 1, related=related)["score"] for point in POINTS])
    grams = [scores @ k @ scores.T for _, k in related]
    expected = grams[0] + grams[1] - grams[2]
    np.fill_diagonal(expected, np.max([np.diag(g) for g in (expected, *grams[:2])], axis=0))
    np.testing.assert_allclose(clustered(panel, ["firm", "year"]).cov_params(), expected, rtol=1e-7)


def test_two_ways_are_positive_semi_definite_and_the_same_on_any_grid(panel):
    res = clustered(panel, ["firm", "year"], at=[0, 0.5], grid=np.linspace(-1.5, 1.5, 25))
    for each in (res, res.difference(0, 1)):
        matrix = each.cov_params(method="rbc").to_numpy()
        assert np.linalg.eigvalsh(matrix)[0] > -1e-12 * matrix.max()
        np.testing.assert_allclose(np.diag(matrix), each.bse_rbc**2)
        assert (each.conf_int(uniform=True)[1] > each.conf_int()[1]).all()
    np.testing.assert_allclose(res.bse.iloc[[8, 16]], clustered(panel, ["firm", "year"]).bse)


def test_a_way_that_adds_nothing_changes_nothing(panel):
    one = clustered(panel, "firm")
    assert_same(clustered(panel, [panel.firm, panel.firm + 5]), one, rtol=1e-8)


def test_two_ways_in_every_form(panel):
    res, both = clustered(panel, ["firm", "year"]), panel[["firm", "year"]]
    assert "30 and 30 (firm and year)" in str(res.summary())
    indexed = panel.set_index(["firm", "year"])
    for data, groups in [
        (panel, both[::-1]),
        (panel, both.to_numpy()),
        (panel, both.to_numpy().tolist()),
        (panel, ("year", "firm")),
        (indexed, ["firm", "year"]),
        (indexed, indexed.index),
    ]:
        assert_same(clustered(data, groups), res)
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.conf_int(uniform=True), res.conf_int(uniform=True))
    assert clustered(panel.assign(year=panel.year.mask(panel.index < 7)), list(both)).nobs == 993
    with pytest.raises(ArgumentError, match="one column or two, but has 3"):
        clustered(panel, ["firm", "year", "x"])


def test_a_clusters_own_dummy_does_not_inflate_the_errors(panel):
    model = ConditionalDensityModel.from_formula("y ~ x", panel, controls="C(firm) + C(year)")
    options = {"at": 0, "grid": POINTS, "bw": 1.5}
    res = model.fit(cov_type="cluster", cov_kwds={"groups": ["firm", "year"]}, **options)
    assert (res.bse_rbc / model.fit(cov_type="jackknife", **options).bse_rbc).between(0.5, 2).all()


@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 9}},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(1000) // 2}},
    ],
)
def test_several_passes_over_the_rows_give_what_one_does(panel, monkeypatch, options):
    def report():
        model = ConditionalDensityModel.from_formula("y ~ x", panel)
        res = model.fit([0, 0.5], POINTS, bw=1, align=True, **options)
        tables = res.cov_params(), res.difference(0, 1).conf_int(), res.quantile([0.3, 0.6])
        return np.concatenate([np.ravel(table) for table in tables])

    whole = report()
    monkeypatch.setattr(dependent, "_HELD", 300)
    monkeypatch.setattr(dependent, "_HELD_PER_ROW", 0)
    np.testing.assert_allclose(report(), whole, rtol=1e-9)


@pytest.mark.slow
def test_memory_does_not_grow_as_clusters_times_entries(monkeypatch):
    monkeypatch.setattr(dependent, "_HELD", 1 << 20)
    peaks = []
    for n in (30_000, 90_000):
        res = clustered(normal(n), np.arange(n) // 2, grid=np.linspace(-1, 1, 150))
        tracemalloc.start()
        res.cov_params()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 30_000 * 150 * 8 / 4
