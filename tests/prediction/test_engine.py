"""One engine is behind all that a fit says of new rows: equation (29)."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel
from tests.samples import integrate, normal

F = ConditionalDensityModel.from_formula
LEVELS = np.array([0.02, 0.3, 0.5, 0.9])
CASES = {
    "one covariate": ("y ~ x", {}),
    "three": ("y ~ x + z + u", {}),
    "four": ("y ~ x + z + u + w", {}),
    "long tail": ("positive ~ x + z", {"weights": "w"}),
    "mass point": ("censored ~ x", {}),
    "counts": ("whole ~ x + g", {}),
    "few values": ("y ~ np.round(3 * x)", {}),
    "shifted": ("y ~ z", {"controls": "x"}),
    "in logs": ("positive ~ 1", {"controls": "x"}),
    "top code": ("capped ~ u", {"controls": "x"}),
    "index": ("whole ~ u", {"controls": "x"}),
}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")]


def sample(n, seed=0):
    rng = np.random.default_rng(seed + 1)
    data = normal(n, seed).assign(u=rng.random(n), w=rng.uniform(1, 3, n), g=rng.random(n) < 0.5)
    y = data.y
    return data.assign(
        positive=np.exp(y), censored=y.clip(0), whole=y.round(), capped=np.exp(y / 2).clip(0, 3)
    )


@pytest.fixture(scope="module", params=CASES.values(), ids=CASES)
def case(request):
    formula, options = request.param
    new = sample(30, 5).query("abs(x) < 2.5 and abs(z) < 2.5")
    return F(formula, sample(2000), **options).fit(), new, new[formula.split()[0]].to_numpy()


def test_all_calls_agree(case):
    res, new, y = case
    laws = res.get_distribution(new)
    for which, expected in (
        ("pdf", laws.pdf(y)),
        ("cdf", laws.cdf(y)),
        ("mean", laws.mean()),
        ("median", laws.ppf(0.5)),
        ("mode", laws.mode()),
    ):
        np.testing.assert_allclose(res.predict(new, which=which), expected, rtol=1e-12)
    quantiles = laws.ppf(LEVELS[:, None]).T.ravel()
    for alpha in (None, 0.05):
        found = res.quantile(LEVELS, new, alpha=alpha).estimate
        # With nothing smoothed in x, they are the rows' own and not the smooth ones.
        tolerance = 1e-9 if res.bandwidth.shape[1] > 1 else 0.05
        np.testing.assert_allclose(found, quantiles, rtol=tolerance, atol=1e-12)
    np.testing.assert_allclose(res.get_prediction(new[:3]).predicted, laws.pdf(y)[:3], rtol=1e-12)


def test_a_row_alone_is_the_same_as_in_company(case):
    res, new, y = case
    laws, fresh = res.get_distribution(new), pickle.loads(pickle.dumps(res))
    for k in (7, 0, 3):
        for one in (fresh.get_distribution(new[k : k + 1]), pickle.loads(pickle.dumps(laws[k]))):
            found = [one.pdf(y[k]), one.cdf(y[k]), one.mean(), one.var(), *one.ppf(LEVELS)]
            together = laws.pdf(y), laws.cdf(y), laws.mean(), laws.var(), *laws.ppf(LEVELS[:, None])
            np.testing.assert_allclose(found, np.array(together)[:, k], rtol=1e-9, atol=1e-12)
    again = pickle.loads(pickle.dumps(laws))
    np.testing.assert_array_equal(again[[5, 1]].cdf(y[[5, 1]]), laws.cdf(y)[[5, 1]])


def test_each_is_a_distribution_by_numerical_integration(case):
    res, new, y = case
    law, levels = res.get_distribution(new)[2], (np.arange(200_000) + 0.5) / 200_000
    draws, atoms = law.ppf(levels), law.mass_points
    assert (np.diff(draws) >= 0).all() and (law.cdf(draws) >= levels - 1e-9).all()
    assert law.mean() == pytest.approx(draws.mean(), abs=1e-3 * draws.std())
    assert law.var() == pytest.approx(draws.var(), rel=5e-3)
    for atom, mass in atoms.items():
        assert mass == pytest.approx(np.mean(draws == atom), abs=1e-5)
    if not hasattr(law, "pmf"):
        t = np.linspace(*law.support(), 400_001)
        assert integrate(law.pdf(t), t) + sum(atoms.values()) == pytest.approx(1, abs=1e-4)
        low, high = np.array(law.hdr(0.9)).T
        held = ((draws[:, None] >= low) & (draws[:, None] <= high)).any(axis=1)
        assert held.mean() == pytest.approx(0.9, abs=1e-4)
    crps = np.abs(draws - y[2]).mean() - np.mean(draws * (2 * levels - 1))
    assert res.score(new[2:3], metric="crps") == pytest.approx(crps, rel=2e-3)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z"])
def test_interpolation_adds_little_to_the_noise(formula):
    model, new = F(formula, sample(4000)), sample(12, 3)[["x", "z"]].clip(-1.5, 1.5)
    interpolated = model.fit().get_distribution(new).cdf(new.x)
    exact = model.fit(new).get_distribution().cdf(new.x)
    assert np.abs(interpolated - 0.5).mean() < 1.25 * np.abs(exact - 0.5).mean() + 0.003


def test_a_fits_own_point_is_not_interpolated():
    model = F("y ~ x + z", sample(2000))
    grid, at = np.linspace(-2, 2, 9), pd.DataFrame({"x": [0.31, 0.4], "z": [0.17, 0.1]})
    alone, beside = (model.fit(points, grid).get_distribution(at[:1]) for points in (at[:1], at))
    np.testing.assert_allclose(alone.ppf(LEVELS), beside.ppf(LEVELS), rtol=1e-9)


def test_given_bandwidths_fit_each_row_where_it_is():
    data, x = sample(1000), np.array([0.123, -0.9])
    data["y"] = data.whole
    laws = F("y ~ x", data).fit(bw=0.7).get_distribution(x)
    for k, at in enumerate(x):
        root = np.sqrt((1 - ((data.x - at) / 0.7) ** 2).clip(0))
        line = np.polyfit(data.x - at, 1.0 * (data.y <= 0), 1, w=root)
        assert laws.cdf(0.0)[k] == pytest.approx(line[1], rel=1e-9)


def test_no_mass_is_put_in_a_gap():
    data = normal(20_000).assign(y=lambda d: 5 * np.sign(d.x + d.z) + (d.y - d.x) / 2)
    laws = F("y ~ x", data).fit().get_distribution(np.linspace(-0.2, 0.2, 100))
    assert laws.median().min() < -3 and laws.median().max() > 3
    assert np.abs(laws.median()).min() > 1
    assert (laws.cdf(1.0) - laws.cdf(-1.0)).max() < 0.002


def test_a_steep_shift_makes_no_second_mode():
    data = normal(5000).assign(y=lambda d: d.x + d.z / 20)
    x = np.linspace(-1.5, 1.5, 40)
    laws = F("y ~ x", data).fit().get_distribution(x)
    assert all(len(law.modes()) == 1 for law in laws)
    assert np.abs(laws.ppf(0.8) - x - stats.norm.ppf(0.8) / 20).mean() < 0.015


def test_rounding_error_does_not_put_a_row_outside_the_lattice(data):
    res = F("y ~ x + z", data.assign(x=data.x.clip(-1, 1))).fit()
    medians = res.predict({"x": [1, np.nextafter(1, 2)], "z": 0.37}, which="median")
    assert medians[1] == pytest.approx(medians[0], abs=1e-12)


@pytest.mark.filterwarnings("ignore::lpcde_sm.DataWarning")
def test_a_heaped_density_is_predicted_as_its_interval_takes_it():
    data = normal(3000)
    exact = (20 + 6 * data.y).round()
    data["y"] = exact.where(data.z > 0.9, (exact / 10).round() * 10)
    res = F("y ~ x", data).fit(0)
    found = res.get_prediction(res.at, res.grid)
    np.testing.assert_allclose(found.predicted, res.params.clip(0), rtol=0.05)
    assert res.get_distribution().pmf(20) > 0.2
