"""A functional of a few lines works with every kind of rows and every covariance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from lpcde_sm import ConditionalDensityModel
from lpcde_sm.inference.joint import Combination, JointScores
from lpcde_sm.inference.means import weighted_means
from lpcde_sm.smoothing.functionals import Functional

F = ConditionalDensityModel.from_formula


class Mean(Functional):
    def __call__(self, y, method):
        return y[None]


def trial(seed, n=600):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "w", "e"])
    data["t"] = rng.random(n) < 0.5 + 0.2 * np.tanh(data.w)
    return data.assign(y=data.x + data.w + 2 * data.t + data.e, g=np.arange(n) // 5)


def gap_in_means(res):
    means = [weighted_means(res._fit.layout.weighted_rows(k), Mean()) for k in (1, 0)]
    joint = JointScores.of(means, res._fit.options.covariance)
    return (means[0].value - means[1].value)[:, 0], Combination(joint, np.array([1.0, -1])).se[:, 0]


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_mean_under_a_flat_window_is_least_squares(scale):
    data = trial(0).assign(y=lambda d: scale * d.y)
    res = F("y ~ x", data).fit([0, 1], [0.0], bw=1e12, cov_type="jackknife")
    line = smf.ols("y ~ x", data).fit(cov_type="HC3")
    value, se = gap_in_means(res)
    np.testing.assert_allclose([value[0], se[0]], [line.params.x, line.bse.x], rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster", "HAC"])
@pytest.mark.parametrize("kind", ["plain", "aligned", "balanced"])
def test_any_rows_with_any_covariance(kind, cov_type):
    data = trial(1)
    options = {"cov_type": cov_type, "cov_kwds": {"groups": "g"} if cov_type == "cluster" else None}
    at = {"x": 0, "w": 0, "t": [False, True]}
    if kind == "plain":
        res = F("y ~ x + w + t", data).fit(at, [1.0], bw=9, **options)
    elif kind == "aligned":
        res = F("y ~ x + t", data, controls="w").fit(at, [1.0], bw=9, **options)
    else:
        res = F("y ~ t", data, controls="x + w").fit_average("t", [1.0], bw=9, **options)
    value, se = gap_in_means(res)
    line = smf.ols("y ~ x + w + t", data).fit()
    assert abs(value[0] - line.params["t[T.True]"]) < line.bse["t[T.True]"]
    assert 0.9 < se[0] / line.bse["t[T.True]"] < 1.6
    assert abs(value[1] - 2) < 3 * se[1]
