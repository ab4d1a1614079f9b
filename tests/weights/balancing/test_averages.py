"""Averages over a population, against strata worked out by hand and against known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import (
    ArgumentError,
    AverageResults,
    CDEResults,
    ConditionalDensityModel,
    DataError,
    InferenceWarning,
)
from lpcde_sm.inference import score_sources as sources
from tests.samples import GRID, assert_same

F = ConditionalDensityModel.from_formula


def confounded(n, seed=0):
    """At level d, y is normal with mean d / 2 + x + z / 2; d is likelier where x is high."""
    rng = np.random.default_rng(seed)
    x, z, e = rng.normal(size=(3, n))
    d = rng.random(n) < stats.logistic.cdf(0.8 * x)
    columns = {"y": d / 2 + x + z / 2 + e, "d": d.astype(int), "x": x, "z": z}
    return pd.DataFrame(columns | {"g": np.arange(n) % 100, "w": rng.uniform(1, 3, n)})


@pytest.fixture(scope="module")
def data():
    return confounded(3000)


@pytest.fixture(scope="module")
def model(data):
    return F("y ~ x + C(d)", data, controls="z")


@pytest.mark.parametrize("population", [None, 1])
@pytest.mark.parametrize("cov_type", ["jackknife", "cluster"])
def test_strata_give_the_stratified_mean_and_its_influence_function(population, cov_type):
    rng, n = np.random.default_rng(0), 30_000
    s, w = rng.integers(3, size=n), rng.uniform(1, 3, n)
    d = (rng.random(n) < 0.2 + 0.25 * s).astype(int)
    data = pd.DataFrame(
        {"y": rng.poisson(1 + s + d), "d": d, "s": s, "w": w, "g": np.arange(n) // 3}
    )
    keywords = {"groups": "g"} if cov_type == "cluster" else None
    res = F("y ~ C(s) + C(d)", data, weights="w").fit_average(
        "d", [2.0], population=population, mu=0, cov_type=cov_type, cov_kwds=keywords
    )
    shares, below = w * (1 if population is None else d), data.y.to_numpy() <= 2
    shares, values, psi = shares / shares.sum(), [], []
    for own in (w * (d == level) for level in (0, 1)):
        b = own * (np.bincount(s, shares) / np.bincount(s, own))[s]
        fitted = (np.bincount(s, own * below) / np.bincount(s, own))[s]
        values.append(shares @ fitted)
        psi.append(b * (below - fitted) + shares * (fitted - values[-1]))
    psi = np.array([np.bincount(data.g, row) for row in psi] if keywords else psi)
    np.testing.assert_allclose(res.params, values, rtol=1e-6)
    np.testing.assert_allclose(res.cov_params(), psi @ psi.T, rtol=0.01)
    assert res.difference(1, 0).bse.iloc[0] == pytest.approx(np.linalg.norm(psi[1] - psi[0]), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "HAC"])
@pytest.mark.parametrize("mu", [0, 1])
def test_it_finds_the_truth_that_the_groups_own_curves_miss(data, model, cov_type, mu):
    res = model.fit_average("d", GRID, mu=mu, cov_type=cov_type)
    law = stats.norm(np.repeat([0, 0.5], 7), 1.5)
    truth = (law.pdf if mu else law.cdf)(np.tile(GRID, 2))
    assert res.sup_test(truth).pvalue > 0.05
    assert F("y ~ C(d)", data).fit_average("d", GRID, mu=mu).sup_test(truth).pvalue < 0.001
    assert (res.bse / model.fit_average("d", GRID, mu=mu).bse).between(0.7, 1.4).all()
    table = res.quantile([0.25, 0.5])
    assert (np.abs(table.estimate - [-1.012, 0, -0.512, 0.5]) < table.upper - table.lower).all()


@pytest.mark.slow
def test_a_right_outcome_makes_up_for_wrong_weights():
    rng = np.random.default_rng(0)
    x, z, u, e = rng.normal(size=(4, 40_000))
    d = rng.random(40_000) < 0.5 + 0.35 * np.sign(np.sin(2 * (x + z + u)))
    frame = pd.DataFrame({"y": x + z + u + 0.4 * e, "d": d, "x": x, "z": z, "u": u})
    res = F("y ~ d", frame, controls="x + z + u").fit_average("d", GRID)
    assert res.sup_test(stats.norm(0, 3.16**0.5).pdf).pvalue > 0.01


def test_without_confounders_it_is_the_plain_fit(data):
    plain = F("y ~ C(d)", data)
    assert_same(
        plain.fit_average("d", GRID, bw=1),
        plain.fit({"d": [0, 1]}, GRID, bw=1, cov_type="jackknife"),
    )


def test_where_the_columns_stand_and_the_rows_order_change_nothing(data, model):
    res = model.fit_average("d", GRID)
    assert list(res.at.d) == [0, 1]
    for other in (
        F("y ~ x + z + d", data[::-1]),
        F("y ~ x + z", data),
        F("y ~ 1", data, controls="x + C(d) + z + x:C(d)"),
        ConditionalDensityModel(data.y, data[["x", "z", "d"]]),
    ):
        assert_same(other.fit_average("d", GRID), res, rtol=1e-6)


def test_rows_joined_in_several_passes(model, monkeypatch):
    def report():
        res = model.fit_average("d", GRID, bw=1, cov_type="plugin")
        return res.conf_int(uniform=True), res.difference(0, 1).conf_int()

    whole = report()
    monkeypatch.setattr(sources, "_JOINED", 10_000)
    monkeypatch.setattr(sources, "_JOINED_PER_ROW", 0)
    np.testing.assert_allclose(np.vstack(report()), np.vstack(whole), rtol=1e-8)


def test_three_levels_with_a_mass_point():
    rng = np.random.default_rng(0)
    x = rng.normal(size=9000)
    level = np.argmax(np.outer(x, [-0.5, 0, 0.5]) + rng.gumbel(size=(9000, 3)), axis=1)
    y = np.maximum(x + level / 2 + rng.normal(size=9000), 0)
    frame = pd.DataFrame({"y": y, "x": x, "arm": np.array(["c", "b", "a"])[level]})
    res = F("y ~ x + arm", frame).fit_average("arm", [0.0, 1.0], mu=0)
    assert list(res.at.arm) == ["a", "b", "c"]
    truth = stats.norm(np.repeat([1, 0.5, 0], 2), 2**0.5).cdf(np.tile([0, 1], 3))
    assert res.sup_test(truth).pvalue > 0.05
    assert res.get_distribution("c").mass_points[0] == pytest.approx(0.5, abs=0.03)
    assert (res.difference(0, 2).quantile([0.1]) == 0).all(axis=None)


def test_balance_and_effective_sizes(data, model):
    res = model.fit_average("d", GRID, population=1)
    row = res.balance.loc["d=0", "x"]
    assert row.before == pytest.approx(data.x[data.d == 0].mean())
    assert row.after == pytest.approx(row.population) == data.x[data.d == 1].mean()
    assert res.effective_sizes["d=1"] == pytest.approx(data.d.sum())
    assert 0.3 < res.effective_sizes["d=0"] / (data.d == 0).sum() < 0.7
    text = " ".join(str(res.summary()).split())
    assert (
        f"effective sample size {res.effective_sizes['d=0']:,.0f}" in text
        and "(x) to 0.000" in text
    )


def test_poor_overlap_names_the_covariate(data):
    with pytest.raises(DataError, match=r"Poor overlap.*'x' outside.*d=0 has no rows"):
        F("y ~ x + z", data.assign(d=data.x > 0).astype(float)).fit_average("d")
    region = np.where((data.d == 1) & (data.z > 1), "north", "south")
    with pytest.warns(InferenceWarning, match="'region' at 'north', where d=0 has no rows"):
        F("y ~ x + region", data.assign(region=region)).fit_average("d")
    apart = data.assign(z=data.z + data.x * 3, d=data.z + 0.3 * data.w > 0.6)
    with pytest.warns(InferenceWarning, match="few rows of d=.* resemble the population"):
        F("y ~ x + z", apart).fit_average("d")


def test_the_parts_add_up_and_are_the_averages(model):
    parts = model.decompose("d", (1, 0), GRID)
    for name in ("params", "params_rbc"):
        total, *rest = (getattr(p, name) for p in (parts.total, parts.structure, parts.composition))
        np.testing.assert_allclose(total, rest[0].to_numpy() + rest[1].to_numpy(), atol=1e-15)
    assert_same(parts.structure, model.fit_average("d", GRID, population=1).difference(1, 0))
    medians = [p.quantile([0.5]).iloc[0] for p in (parts.total, parts.structure, parts.composition)]
    assert medians[0].estimate == pytest.approx(medians[1].estimate + medians[2].estimate)
    assert medians[1].lower < 0.5 < medians[1].upper and medians[2].lower > 0.5
    frame = parts.summary_frame()
    assert list(frame.part.unique()) == ["total", "structure", "composition"]
    assert f"{frame.lower.iloc[-1]:.3f}" in str(parts.summary())
    for figure in (parts.plot_density(), parts.plot_quantiles()):
        assert [ax.get_title() for ax in figure.axes] == ["Total", "Structure", "Composition"]
    np.testing.assert_allclose(
        parts.plot_density().axes[2].lines[0].get_ydata(), parts.composition.params
    )


def test_saving(model, tmp_path):
    res = model.fit_average("d", mu=0, cov_type="cluster", cov_kwds={"groups": "g"})
    res.save(tmp_path / "average")
    for again in (CDEResults.load(tmp_path / "average"), pickle.loads(pickle.dumps(res))):
        assert isinstance(again, AverageResults)
        assert str(again.summary(uniform=True)) == str(res.summary(uniform=True))
        pd.testing.assert_frame_equal(
            again.difference(1, 0).quantile([0.5]), res.difference(1, 0).quantile([0.5])
        )
    parts = model.decompose("d", (0, 1))
    assert str(pickle.loads(pickle.dumps(parts)).summary()) == str(parts.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit_average("x"), "2 to 50 levels"),
        (lambda m: m.fit_average("y"), "is the response"),
        (lambda m: m.fit_average("nope"), "'nope', which the data lack"),
        (lambda m: m.fit_average("d", population=2), "no level of 'd'. Its levels are 0, 1"),
        (lambda m: m.fit_average("d", at=0), "`at` is no argument of fit_average"),
        (lambda m: m.fit_average("d", bw=m.select_bandwidth()), "conditioning points"),
        (lambda m: m.decompose("d", (1, 1)), "two different levels"),
        (lambda m: m.decompose("d", 1), "must be two levels"),
    ],
)
def test_refusals(model, call, message):
    with pytest.raises((ArgumentError, DataError), match=message):
        call(model)
