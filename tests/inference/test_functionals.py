"""The engine: estimates' arithmetic, and any functional with any rows and any covariance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from lpcde_sm import ConditionalDensityModel
from lpcde_sm.inference.limits import Inference, Intervals
from lpcde_sm.smoothing.functionals import Functional

F = ConditionalDensityModel.from_formula


class Mean(Functional):
    def __call__(self, y, ids):
        return y[None]


class Column(Functional):
    def __init__(self, values):
        self.values = np.asarray(values)

    def __call__(self, y, ids):
        return self.values[None, ids]


def mean_of(res, curve, functional):
    layout = res._fit.layout
    rows = layout.rows_of(curve, layout.curves[curve])
    return rows.mean([functional, functional], res._fit.options.covariance)


def trial(seed, n=600, shared=0.0):
    """A treatment whose effect is 2. With `shared`, runs of ten rows have one shock and one arm."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "w", "e"])
    data["g"] = np.arange(n) // 10
    data["t"] = (rng.random(n)[data.g] if shared else rng.random(n)) < 0.5
    return data.assign(
        y=data.x + data.w + 2 * data.t + data.e + shared * rng.normal(size=n)[data.g]
    )


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_mean_under_a_flat_window_is_least_squares(scale):
    data = trial(0).assign(y=lambda d: scale * d.y)
    res = F("y ~ x", data).fit([0, 1], [0.0], bw=1e12, cov_type="jackknife")
    line = smf.ols("y ~ x", data).fit(cov_type="HC3")
    gap = mean_of(res, 1, Mean()) - mean_of(res, 0, Mean())
    np.testing.assert_allclose(
        [gap.value[0, 0], gap.errors(0).se[0]], [line.params.x, line.bse.x], rtol=1e-6
    )


def test_products_and_ratios_of_other_columns_follow_the_delta_method():
    data = trial(0).assign(u=lambda d: 5 + d.x + d.e, v=lambda d: 3 + d.x)
    res = F("y ~ 1", data).fit(grid=[0.0], cov_type="jackknife")
    u, v = mean_of(res, 0, Column(data.u)), mean_of(res, 0, Column(data.v))
    a, b = data.u.mean(), data.v.mean()
    for found, value, influence in [
        (u * v, a * b, b * data.u + a * data.v),
        (u / v, a / b, data.u / b - a * data.v / b**2),
        (1 - 2 * u + v, 1 - 2 * a + b, data.v - 2 * data.u),
    ]:
        se = influence.std() / np.sqrt(599)
        limits, _ = Inference([found], 1).limits(Intervals(0.05))
        np.testing.assert_allclose(limits[:, 0], value + 1.959964 * se * np.array([-1, 1]), 1e-6)
    assert (u - u).errors(0).se[0] == 0


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster", "survey", "HAC"])
@pytest.mark.parametrize("kind", ["plain", "aligned", "balanced"])
def test_any_rows_with_any_covariance_on_dependent_data(kind, cov_type):
    data = trial(1, 3000, shared=1.0).assign(h=lambda d: d.g % 10)
    options = {
        "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
        "survey": {"cov_type": "cluster", "cov_kwds": {"groups": "g", "strata": "h"}},
        "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 40}},
    }.get(cov_type, {"cov_type": cov_type})
    at = {"x": 0, "w": 0, "t": [False, True]}
    if kind == "plain":
        res = F("y ~ x + w + t", data).fit(at, [1.0], bw=9, **options)
    elif kind == "aligned":
        res = F("y ~ x + t", data, controls="w").fit(at, [1.0], bw=9, **options)
    else:
        res = F("y ~ t", data, controls="x + w").fit_average("t", [1.0], bw=9, **options)
    gap = mean_of(res, 1, Mean()) - mean_of(res, 0, Mean())
    line = smf.ols("y ~ x + w + t", data)
    independent = line.fit().bse["t[T.True]"]
    clustered = line.fit(cov_type="cluster", cov_kwds={"groups": data.g}).bse["t[T.True]"]
    assert clustered > 2 * independent
    expected = clustered if "cov_kwds" in options else independent
    assert gap.errors(0).se[0] == pytest.approx(expected, rel=0.15)
    assert gap.value[0, 0] == pytest.approx(line.fit().params["t[T.True]"], abs=independent)
