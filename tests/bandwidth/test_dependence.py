"""Selectors do not take a cluster's noise for signal."""

import warnings

import numpy as np
import pytest
from scipy import stats

from lpcde_sm import CDEWarning, ConditionalDensityModel
from tests.samples import GRID, assert_same

TOWN = np.arange(3000) // 15
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": TOWN}}


def towns(seed):
    rng = np.random.default_rng(seed)
    x, shock = rng.normal(size=(2, 200))[:, TOWN]
    return ConditionalDensityModel(x + 0.9 * shock + 0.19**0.5 * rng.normal(size=3000), x)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"bw": "cv"}, {"align": True}])
def test_the_error_falls_when_the_clusters_are_known(options):
    errors, windows = np.zeros(2), []
    for model in map(towns, range(4)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CDEWarning)
            fits = [model.fit(0, GRID, **options, **own) for own in (CLUSTERED, {})]
        errors += [((res.params - stats.norm.pdf(GRID)) ** 2).sum() for res in fits]
        windows.append(fits[0].bandwidth.x1.min())
    assert np.median(windows) > 0.45  # The floor of 50 clusters alone would leave 0.35.
    assert errors[0] < errors[1] / 2


def test_select_bandwidth_takes_the_covariance():
    model = towns(0)
    chosen = model.select_bandwidth(0, GRID, **CLUSTERED)
    assert_same(model.fit(bw=chosen, **CLUSTERED), model.fit(0, GRID, **CLUSTERED))


def test_clusters_that_share_nothing_change_little(model):
    plain = model.select_bandwidth(0, GRID).bandwidth
    chosen = model.select_bandwidth(0, GRID, cov_type="cluster", cov_kwds={"groups": TOWN[:1000]})
    np.testing.assert_allclose(chosen.bandwidth, plain, rtol=0.05)
