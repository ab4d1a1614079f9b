"""The identities of a proper distribution, and its closeness to known truths."""

import numpy as np
import pytest
from scipy import stats

from lpcde_sm import ArgumentError, ConditionalDensityModel, DataWarning
from tests.samples import GRID, bimodal, exponential, fit, integrate, normal


def heavy(n, seed):
    data = normal(n, seed)
    return data.assign(y=data.x + np.random.default_rng(seed).standard_t(2, n))


def gapped(n, seed):
    data = exponential(n, seed)
    return data.assign(y=data.y % 1 + 6 * (np.arange(n) % 2))


@pytest.mark.parametrize("draw", [normal, exponential, bimodal, heavy, gapped])
@pytest.mark.parametrize("n", [50, 300, 5000])
@pytest.mark.parametrize("seed", range(2))
def test_identities(draw, n, seed):
    law = fit("y ~ x", draw(n, seed), at=0.5).get_distribution()
    y = np.linspace(*law.support(), 100_001)
    pdf, cdf = law.pdf(y), law.cdf(y)
    assert 0 <= pdf.min() < pdf.max() < 2.5
    assert (np.diff(cdf) >= 0).all()
    np.testing.assert_allclose(cdf[1:], np.cumsum(np.diff(y) * (pdf[1:] + pdf[:-1]) / 2), atol=1e-5)
    assert (cdf[0], cdf[-1], law.pdf(y[0] - 1), law.sf(np.inf)) == (0, 1, 0, 0)
    levels = np.linspace(0, 1, 41)
    np.testing.assert_allclose(law.cdf(law.ppf(levels)), levels, atol=1e-10)
    assert law.mean() == pytest.approx(integrate(y * pdf, y), abs=1e-4)
    assert law.var() == pytest.approx(integrate((y - law.mean()) ** 2 * pdf, y), rel=1e-4)
    assert stats.kstest(law.rvs(2000, random_state=seed), law.cdf).pvalue > 0.001
    region = np.array(law.hdr(0.8))
    assert (np.diff(region.ravel()) > 0).all()
    assert np.diff(law.cdf(region)).sum() == pytest.approx(0.8, abs=1e-8)
    inside = np.searchsorted(region.ravel(), y[1:-1]) % 2 == 1
    assert pdf[1:-1][inside].min() >= pdf[1:-1][~inside].max() - 1e-9


def test_scalars_and_seeds(model):
    law = model.fit(0).get_distribution()
    assert all(np.ndim(value) == 0 for value in (law.pdf(0), law.cdf(0), law.ppf(0.5), law.rvs()))
    assert np.isnan([law.pdf(np.nan), law.cdf(np.nan), law.ppf(1.5)]).all()
    np.testing.assert_array_equal(law.rvs((2, 3), 7), law.rvs((2, 3), np.random.default_rng(7)))
    assert law.interval(0.9) == pytest.approx((law.ppf(0.05), law.isf(0.05)))
    assert law.logpdf(99) == -np.inf


def test_modes_and_regions():
    law = fit("y ~ x", bimodal(3000), at=0).get_distribution()
    np.testing.assert_allclose(law.modes(), [-1.25, 1.25], atol=0.15)
    assert len(law.hdr(0.8)) == 2
    assert all(
        len(fit("y ~ x", normal(1000, seed), at=0).get_distribution().modes()) == 1
        for seed in range(5)
    )


def test_a_peak_at_the_edge_closes_the_region():
    law = fit("y ~ x", exponential(3000), at=0.5).get_distribution()
    ((low, high),) = law.hdr(0.8)
    assert low == law.support()[0] == law.modes()[0] == 0
    assert high == pytest.approx(stats.expon.ppf(0.8) / 1.5, rel=0.1)


def test_a_stated_support():
    data = exponential(500).assign(y=lambda d: d.y + 1)
    res = ConditionalDensityModel.from_formula("y ~ x", data, support=(1, 50)).fit(0.5, [0.999, 1])
    assert res.params.iloc[0] == 0 < res.params.iloc[1]
    law = res.get_distribution()
    assert law.support() == (1, 50)
    assert law.pdf(40) == law.cdf(1) == 0


def test_mass_points_keep_their_mass():
    data = exponential(5000)
    data.loc[data.index % 5 > 0, "y"] = 0
    with pytest.warns(DataWarning, match="mass point"):
        res = fit("y ~ x", data, at=0.5)
    law = res.get_distribution()
    assert law.cdf(0) == pytest.approx(law.mass_points[0]) == pytest.approx(0.8, abs=0.02)
    assert law.cdf(-1e-9) == law.median() == law.mode() == 0
    assert law.mean() == pytest.approx(0.2 / 1.5, rel=0.12)
    assert res.quantile(0.5).iloc[0].tolist() == [0, 0, 0]


def test_several_points_give_several_and_a_far_one_none(iris_fit):
    assert len(iris_fit.get_distribution()) == 3
    with pytest.raises(ArgumentError, match="far outside"):
        iris_fit.get_distribution(30)


def test_nonneg_cuts_at_zero():
    model = ConditionalDensityModel.from_formula("y ~ x", normal(300, 2))
    raw, cut = (
        model.fit(2.0, np.linspace(-2, 3, 21), bw=1.2, nonneg=flag) for flag in (False, True)
    )
    assert raw.params.min() < 0
    np.testing.assert_array_equal(cut.params, raw.params.clip(0))
    np.testing.assert_array_equal(cut.conf_int(uniform=True), raw.conf_int(uniform=True).clip(0))


def test_normalize_integrates_over_the_support_not_the_grid(model):
    fine = np.linspace(*model.fit(2.5, [2.5], bw=1.0).get_distribution().support(), 400)
    whole = model.fit(2.5, fine, bw=1.0, normalize=True)
    assert integrate(whole.params.to_numpy(), fine) == pytest.approx(1, abs=0.003)
    part, raw = (model.fit(2.5, fine[200:260:10], bw=1.0, normalize=flag) for flag in (True, False))
    np.testing.assert_allclose(part.params, whole.params.iloc[200:260:10])
    factor = (part.params / raw.params).iloc[0]
    assert abs(factor - 1) > 1e-3
    np.testing.assert_allclose(part.cov_params(), raw.cov_params() * factor**2)
    np.testing.assert_allclose(
        part.conf_int(uniform=True), raw.conf_int(uniform=True).clip(0) * factor
    )


def test_the_distribution_is_near_the_normalised_fit(model):
    res = model.fit(0.3, GRID, normalize=True)
    assert (abs(res.get_distribution().pdf(GRID) - res.params) < 1.5 * res.bse).all()
    given = model.fit(0.3, GRID, bw=0.9, normalize=True)
    np.testing.assert_allclose(given.predict({"x": 0.3, "y": GRID}), given.params)


@pytest.mark.parametrize("options", [{"mu": 0, "nonneg": True}, {"nu": 1, "normalize": True}])
def test_only_a_density_can_be_proper(model, options):
    with pytest.raises(ArgumentError, match="`nonneg` and `normalize`"):
        model.fit(**options)
