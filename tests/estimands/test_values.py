"""The statistics and their errors, against pandas, statsmodels, the textbook and a bootstrap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from lpcde_sm import (
    CDEResults,
    ConditionalDensityModel,
    Probability,
    Quantile,
    QuantileRange,
    QuantileRatio,
    Share,
    Shortfall,
    Statistic,
)

F = ConditionalDensityModel.from_formula
SMOOTH = ["mean", "std", "var", "gini", "theil", Probability(below=1.2, above=0.5)]
SMOOTH += [Shortfall(0.1), Shortfall(0.2, "upper"), Share(0.1), Share(0.4, "lower")]
ALL = [*SMOOTH, "median", "iqr", QuantileRange(0.9, 0.1), QuantileRatio(0.9, 0.1)]


def textbook(y):
    y, n = np.sort(y), len(y)
    gini = (2 * np.arange(1, n + 1) - n - 1) @ y / (n * y.sum())
    ratio = y / y.mean()
    q10, q25, q50, q75, q90 = np.quantile(y, [0.1, 0.25, 0.5, 0.75, 0.9])
    whole = [y.mean(), y.std(ddof=1), y.var(ddof=1), gini, np.mean(ratio * np.log(ratio))]
    parts = [np.mean((y > 0.5) & (y <= 1.2)), y[: n // 10].mean(), y[-n // 5 :].mean()]
    shares = [y[-n // 10 :].sum() / y.sum(), y[: 4 * n // 10].sum() / y.sum()]
    return np.array([*whole, *parts, *shares, q50, q75 - q25, q90 - q10, q90 / q10])


def wages(n, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, (2, n))
    t = rng.random(n) < 0.5 + 0.25 * z
    y = np.exp(0.2 * x + 0.2 * z + 0.2 * t) * rng.weibull(3, n)
    columns = {"y": y, "x": x, "z": z, "t": t, "g": np.arange(n) // 10}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, n), "k": rng.integers(1, 4, n)})


def test_without_covariates_they_are_the_samples_own_and_their_errors_the_bootstraps():
    data = wages(4000)
    found = F("y ~ 1", data).fit().describe(ALL)
    own = textbook(data.y)
    assert_allclose(found.estimate[: len(SMOOTH)], own[: len(SMOOTH)], rtol=1e-9)
    assert (abs(found.estimate - own) < 1.25 * found.std_err).all()  # Quantiles are smoothed.
    rng = np.random.default_rng(1)
    spread = np.std([textbook(rng.choice(data.y, 4000)) for _ in range(1000)], axis=0)
    assert_allclose(found.std_err[: len(SMOOTH)], spread[: len(SMOOTH)], rtol=0.07)
    assert_allclose(found.std_err, spread, rtol=0.25)
    assert_allclose(found.upper - found.lower, 2 * 1.96 * spread, rtol=0.3)


@pytest.mark.parametrize(("ours", "theirs"), [("plugin", "HC2"), ("jackknife", "HC3")])
def test_an_experiments_effect_is_least_squares(ours, theirs):
    data = wages(300)
    effect = F("y ~ t", data).fit_average("t", cov_type=ours).difference(1, 0).describe("mean")
    line = smf.ols("y ~ t", data).fit(cov_type=theirs)
    assert_allclose(effect.iloc[0, :2], [line.params.iloc[1], line.bse.iloc[1]], rtol=1e-9)
    assert_allclose(effect.iloc[0, 2:], line.conf_int().iloc[1], atol=0.1 * line.bse.iloc[1])


def test_weighted_and_clustered_means_are_least_squares():
    data = wages(2000)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.g}}
    found = F("y ~ 1", data, weights="w").fit(**options).describe(["mean", "var"])
    line = smf.wls("y ~ 1", data, weights=data.w).fit(**options)
    assert_allclose(found.estimate, [line.params.iloc[0], np.cov(data.y, aweights=data.w)])
    assert_allclose(found.std_err["mean"], line.bse.iloc[0], rtol=0.01)


def test_frequency_weights_are_repeated_rows():
    data = wages(500).assign(k=lambda d: 3000 * d.k)
    found = F("y ~ 1", data, freq_weights="k").fit().describe(["mean", "std"])
    y = np.repeat(data.y, data.k)
    assert_allclose([*found.estimate, found.std_err["mean"]], [y.mean(), y.std(), y.sem()], 1e-6)


def test_a_linear_gap_is_oaxaca_and_blinders():
    data = wages(4000).assign(y=lambda d: 1 + d.z + d.t * (0.5 + d.z) + d.w)
    gap = F("y ~ t", data, controls="z").decompose("t", (True, False))
    found = gap.describe(["mean", "gini", "iqr", "median"])
    a, b = data[data.t], data[~data.t]
    c = smf.ols("y ~ z", b).fit().predict(a).mean()
    means = found.xs("mean", level="statistic")
    linear = np.array([a.y.mean() - b.y.mean(), a.y.mean() - c, c - b.y.mean()])
    assert (abs(means.estimate - linear) < 0.25 * means.std_err).all()
    parts = found.estimate.unstack()
    assert_allclose(parts.loc["total"], parts.loc["structure"] + parts.loc["composition"])


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster", "HAC"])
@pytest.mark.parametrize("kind", ["plain", "aligned", "index", "balanced"])
def test_any_statistic_of_any_rows_with_any_covariance(kind, cov_type, tmp_path):
    data, many = wages(3000), wages(400_000, 1)
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "g"} if cov_type == "cluster" else None}
    at = {"x": 0, "z": 0, "t": [False, True]}
    noise = many.y * np.exp(-0.2 * many.t)
    if kind == "balanced":
        res = F("y ~ x + z", data).fit_average("t", **options)
    else:
        noise *= np.exp(-0.2 * many.x - 0.2 * many.z)
        model = F("y ~ x + z + t", data) if kind == "plain" else F("y ~ x + t", data, controls="z")
        res = model.fit(at, align="index" if kind == "index" else None, **options)
    truths = [textbook(noise), textbook(noise * np.exp(0.2))]
    res.save(tmp_path / "fit.cde")
    found = res.describe(ALL)
    pd.testing.assert_frame_equal(found, CDEResults.load(tmp_path / "fit.cde").describe(ALL))
    both = pd.concat([found, res.difference(1, 0).describe(ALL)])
    truth = np.concatenate([*truths, truths[1] - truths[0]])
    misses = abs(both.estimate - truth) / both.std_err
    assert 0.3 < misses.mean() < 1.6
    assert ((both.lower < truth) & (truth < both.upper)).mean() > 0.75


def test_quantiles_are_those_of_quantile():
    res = F("y ~ x + t", wages(1000)).fit({"t": [True, False]})
    wanted = [Quantile(0.9), Quantile(0.1), QuantileRange(0.9, 0.1)]
    for results in (res, res.difference(0, 1)):
        found = results.describe(wanted, alpha=0.1).drop(columns="std_err").to_numpy()
        found = found.reshape(-1, 3, 3)
        assert_allclose(found[:, :2].reshape(-1, 3), results.quantile([0.9, 0.1], alpha=0.1))
        assert_allclose(found[:, 2, 0], found[:, 0, 0] - found[:, 1, 0])


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
def test_a_distributions_moments_agree_under_a_long_tail_and_zeros(formula):
    data = wages(300).assign(y=lambda d: np.exp(3 * d.y) * (d.z > -0.5))
    res = F(formula, data).fit()
    found, law = res.describe(["mean", "std"]), res.get_distribution()
    assert (abs([law.mean(), law.std()] - found.estimate) < 0.05 * found.std_err).all()


def test_a_counts_range_reaches_the_next_value_only_where_it_may_jump():
    def iqr(ones):
        y = np.repeat([0, 1, 2, 3], [400, ones, 500 - ones, 100])
        return ConditionalDensityModel(y).fit().describe("iqr").iloc[0, [0, 2, 3]].tolist()

    assert iqr(345) == [2, 1, 2]
    assert iqr(200) == [2, 2, 2]


def test_a_probability_that_no_row_shows_has_wilsons_limit():
    found = F("y ~ 1", wages(200)).fit().describe(Probability(above=99)).iloc[0]
    assert_allclose(found, [0, 0, 0, 1.96**2 / (200 + 1.96**2)], atol=1e-6)


def test_a_subclass_needs_a_value_and_an_influence():
    class MeanLog(Statistic):
        def value(self, sample):
            return sample.mean(np.log(sample.y))

        def influence(self, y, sample):
            return np.log(y)

    data = wages(500)
    own = F("y ~ t", data).fit_average("t").difference(1, 0).describe(MeanLog())
    line = smf.ols("np.log(y) ~ t", data).fit(cov_type="HC3")
    assert_allclose(own.loc["MeanLog"].iloc[:2], [line.params.iloc[1], line.bse.iloc[1]])


def test_a_fit_without_covariance_has_differences_and_statistics():
    model = F("y ~ t", wages(300))
    bare, full = (model.fit_average("t", cov_flag=f).difference(1, 0) for f in ("off", "full"))
    assert_allclose(bare.params, full.params)
    assert bare.bse.isna().all()
    pd.testing.assert_frame_equal(bare.describe(), full.describe())


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize("seed", range(5))
def test_intervals_widen_with_their_level_in_a_small_skewed_sample(seed):
    res = ConditionalDensityModel(np.random.default_rng(seed).exponential(size=20)).fit()
    found = [res.describe([*SMOOTH, "iqr"], alpha=alpha) for alpha in (0.1, 0.05, 0.01)]
    assert (np.diff([frame.upper for frame in found], axis=0) >= 0).all()
    assert (np.diff([frame.lower for frame in found], axis=0) <= 0).all()
