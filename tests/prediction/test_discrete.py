"""Counts and scores."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from lpcde_sm import ArgumentError, ConditionalDensityModel, DataError, datasets
from tests.samples import assert_same

RNG = np.random.default_rng(0)
X = RNG.random(4000)
COUNTS = RNG.negative_binomial(0.7, 0.3 - 0.2 * X)
TRUTH = stats.nbinom(0.7, 0.2)


@pytest.mark.parametrize(
    ("y", "discrete"),
    [
        (COUNTS, True),
        (RNG.poisson(30, 4000), True),
        (RNG.geometric(0.04, 4000), True),
        (RNG.integers(2, 11, 4000) / 2, True),
        (RNG.normal(70, 13, 4000).round(), False),
        (RNG.normal(size=4000).round(1), False),
        (RNG.lognormal(9, 1, 4000).round() * (X < 0.7), False),
        (np.resize(datasets.load_iris().sepal, 4000), False),
    ],
)
def test_the_values_decide_and_the_summary_says_how(y, discrete, recwarn):
    model = ConditionalDensityModel(y, X)
    assert model.discrete == discrete
    text = " ".join(model.fit(0.5).summary().as_text().split())
    assert ("taken as discrete" in text) == discrete
    assert ConditionalDensityModel(y, X, discrete=not discrete).discrete != discrete


@pytest.mark.parametrize("mu", [0, 1])
def test_a_fit_is_a_local_regression_of_indicators(mu):
    grid, u = np.array([0, 1, 4.0]), (X - 0.5) / 0.3
    model = ConditionalDensityModel(COUNTS / 2, X, discrete=True)
    res, inside = model.fit(0.5, grid / 2, bw=0.3, mu=mu, cov_type="jackknife"), abs(u) < 1
    for k, value in enumerate(grid):
        outcome = 2.0 * (value == COUNTS) if mu else 1.0 * (value >= COUNTS)
        root = np.sqrt(1 - u[inside] ** 2)
        line = sm.OLS(outcome[inside] * root, sm.add_constant(u[inside]) * root[:, None])
        found = line.fit(cov_type="HC3")
        assert (res.params.iloc[k], res.bse.iloc[k]) == pytest.approx(
            (found.params[0], found.bse[0])
        )


def test_defaults_against_the_truth():
    model = ConditionalDensityModel(COUNTS, X)
    for mu, truth in ((0, TRUTH.cdf), (1, TRUTH.pmf)):
        res = model.fit(0.5, mu=mu)
        np.testing.assert_array_equal(res.grid, np.arange(19))
        assert res.sup_test(truth).pvalue > 0.01
        which = ("cdf", "pdf")[mu]
        np.testing.assert_allclose(
            res.predict([0.4], [0, 3], which=which), truth([0, 3]), atol=0.05
        )
    between = model.fit(0.5, [2, 2.5], mu=0).params
    assert between.iloc[0] == between.iloc[1]
    assert model.fit(0.5, [2.5]).params.iloc[0] == 0


def test_the_distribution_lives_on_the_values():
    res = ConditionalDensityModel(COUNTS, X).fit(0.5)
    found, values = res.get_distribution(), np.arange(COUNTS.max() + 1)
    p = found.pmf(values)
    assert p.sum() == pytest.approx(1)
    np.testing.assert_allclose(found.cdf(values), np.cumsum(p))
    assert (found.mean(), found.var()) == pytest.approx(
        (p @ values, p @ values**2 - (p @ values) ** 2)
    )
    assert np.isin(found.rvs(500, random_state=0), COUNTS).all()
    assert found.ppf([0, 0.1]).tolist() == [0, 0]
    assert (found.mode(), found.modes().tolist(), found.pdf(0.5)) == (0, [0], 0)
    assert found.hdr(0.55) == [(0, 2)]
    table = res.quantile([0.25, 0.6, 0.9])
    assert np.isin(table, COUNTS).all()
    assert ((table.lower <= TRUTH.ppf(table.index)) & (TRUTH.ppf(table.index) <= table.upper)).all()
    assert res.score([0.5], [1]) == pytest.approx(p @ p - 2 * p[1])


def test_normalised_probabilities_sum_to_one():
    model = ConditionalDensityModel(COUNTS, X)
    assert model.fit(0.02, np.unique(COUNTS), normalize=True).params.sum() == pytest.approx(1)


def test_it_is_saved_as_discrete():
    res = ConditionalDensityModel(COUNTS, X).fit([0.3, 0.6], mu=0)
    again = pickle.loads(pickle.dumps(res))
    assert_same(again.difference(0, 1), res.difference(0, 1), rtol=0)
    assert again.quantile(0.5).equals(res.quantile(0.5))


def test_two_values_need_it_stated():
    with pytest.raises(DataError, match="discrete=True"):
        ConditionalDensityModel(1.0 * (COUNTS > 0), X).fit()
    res = ConditionalDensityModel(1.0 * (COUNTS > 0), X, discrete=True).fit(0.5)
    np.testing.assert_allclose(res.params, [TRUTH.pmf(0), TRUTH.sf(0)], atol=0.04)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(ArgumentError, match="`discrete`"):
        ConditionalDensityModel(COUNTS, X, discrete="yes")
    with pytest.raises(ArgumentError, match="no slope"):
        ConditionalDensityModel(COUNTS, X, discrete=True).fit(mu=2)
