"""Differences of quantiles: equation (28)."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel
from tests.samples import fit, normal

LEVELS = np.array([0.25, 0.5, 0.75])


def test_two_samples_have_the_textbook_variance():
    rng, second = np.random.default_rng(0), np.arange(80_000) % 4 == 0
    y = np.empty(80_000)  # Each sample is its law's quantiles, so that their spacings are exact.
    y[second] = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 1, 2)
    y[~second] = stats.norm.ppf((np.arange(60_000) + 0.5) / 60_000)
    y[second], y[~second] = rng.permutation(y[second]), rng.permutation(y[~second])
    res = ConditionalDensityModel(y, {"g": second}).fit({"g": [True, False]})
    table, z = res.difference(0, 1).quantile(LEVELS), stats.norm.ppf(LEVELS)
    se = np.sqrt(LEVELS * (1 - LEVELS) * (4 / 20_000 + 1 / 60_000)) / stats.norm.pdf(z)
    np.testing.assert_allclose(table.upper - table.lower, 2 * 1.96 * se, rtol=0.02)
    raw = np.quantile(y[second], LEVELS) - np.quantile(y[~second], LEVELS)
    np.testing.assert_allclose(table.estimate, raw, atol=0.001)
    # The band's critical value, for the correlations of a Brownian bridge.
    bridge = np.minimum.outer(LEVELS, LEVELS) - np.outer(LEVELS, LEVELS)
    draws = rng.multivariate_normal(np.zeros(3), bridge, 50_000) / np.sqrt(np.diag(bridge))
    band = res.difference(0, 1).quantile(LEVELS, uniform=True)
    ratio = (band.upper - band.lower) / (table.upper - table.lower)
    np.testing.assert_allclose(
        ratio, np.quantile(np.abs(draws).max(axis=1), 0.95) / 1.96, rtol=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"align": True}])
def test_points_that_share_rows_have_the_spread_of_their_replications(options):
    tables = [
        fit("y ~ x", normal(1500, seed), at=[0.4, 0], bw=1.2, **options)
        .difference(0, 1)
        .quantile([0.5])
        for seed in range(60)
    ]
    lower, upper = pd.concat(tables)[["lower", "upper"]].to_numpy().T
    assert np.mean(upper - lower) / 3.92 == pytest.approx(np.std((upper + lower) / 2), rel=0.25)
    assert np.mean((lower < 0.4) & (upper > 0.4)) > 0.87


def test_counts_get_whole_limits_and_extreme_levels_open_ones():
    rng, second = np.random.default_rng(0), np.arange(600) % 2 == 0
    res = ConditionalDensityModel(rng.poisson(4 + 2 * second), {"g": second}).fit(
        {"g": [True, False]}
    )
    table = res.difference(0, 1).quantile([0.999, 0.3, 0.5, 0.7], uniform=True)
    assert table.upper.iloc[0] == np.inf and (table.iloc[1:] % 1 == 0).all(axis=None)
    assert ((table.lower <= 2) & (table.upper >= 2)).iloc[1:].all()


def test_the_plot_shows_the_table():
    difference = fit("y ~ x", normal(2000), at=[0.5, -0.5]).difference(0, 1)
    (ax,) = difference.plot_quantiles(LEVELS).axes
    table = difference.quantile(LEVELS, uniform=True)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table.estimate.reset_index())
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == table.upper.max()


@pytest.mark.parametrize("seed", range(4))
def test_a_band_holds_the_pointwise_intervals_where_quantiles_jump(seed):
    rng = np.random.default_rng(seed)
    scores, group = np.cumsum(rng.integers(1, 20, 25)), np.arange(3000) % 2 == 0
    y = scores[rng.binomial(24, 0.5 + 0.03 * group)]
    res = ConditionalDensityModel(y, {"g": group}, discrete=True).fit({"g": [True, False]})
    levels = np.linspace(0.05, 0.95, 60)
    inner, band = (res.difference(0, 1).quantile(levels, uniform=u) for u in (False, True))
    assert (band.lower <= inner.lower).all() and (band.upper >= inner.upper).all()
