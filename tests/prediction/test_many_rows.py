"""Many rows at once: one object of distributions, and its scores."""

import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lpcde_sm import (
    ArgumentError,
    Bandwidths,
    BandwidthSelector,
    CDEWarning,
    ConditionalDensityModel,
    ThinWindowWarning,
)
from tests.samples import fit, normal

F = ConditionalDensityModel.from_formula


def test_distributions_broadcast_as_scipys_do(model, data):
    res, rows = model.fit(), data[10:14]
    many, each = res.get_distribution(rows), [res.get_distribution(x) for x in rows.x]
    assert len(many) == 4 and list(many.index) == list(rows.index) and len(many[1:]) == 3
    for name in ("mean", "median", "mode", "var", "std"):
        np.testing.assert_allclose(getattr(many, name)(), [getattr(one, name)() for one in each])
    np.testing.assert_allclose(
        many.cdf(rows.y), [one.cdf(y) for one, y in zip(each, rows.y, strict=True)]
    )
    np.testing.assert_allclose(
        many.ppf([[0.1], [0.9]]), np.transpose([one.ppf([0.1, 0.9]) for one in each])
    )
    np.testing.assert_allclose(many.interval(0.8), many.ppf([[0.1], [0.9]]))
    assert many[-1].pdf(0.0) == pytest.approx(each[-1].pdf(0.0)) == many.pdf(0.0)[-1]
    assert many.rvs().shape == (4,)
    draws = pickle.loads(pickle.dumps(many)).rvs((4000, 4), random_state=0)
    np.testing.assert_allclose(draws.mean(axis=0), many.mean(), atol=0.07)
    with pytest.raises(ArgumentError, match="pass a column"):
        many.ppf([0.1, 0.9])


def test_rows_that_cannot_be_predicted_are_nan_with_one_warning(data):
    res = fit("y ~ x + g", data.assign(g=["a", "b"] * 500))
    with pytest.warns(
        ThinWindowWarning, match="missing value.*no level 'c'.*far outside"
    ) as caught:
        many = res.get_distribution({"x": [0, np.nan, 99, 0], "g": ["a", "a", "a", "c"]})
    assert len(caught) == 1 and np.isnan(many[2].mean())
    for values in (
        many.mean(),
        many.std(),
        many.cdf(0),
        many.logpdf(0),
        many.rvs(),
        many.support()[0],
    ):
        assert list(np.isnan(values)) == [False, True, True, True]


@pytest.mark.filterwarnings("ignore::lpcde_sm.DataWarning")
@pytest.mark.parametrize("change", [lambda y: y, lambda y: y.clip(0), lambda y: y.round()])
def test_crps_is_the_mean_distance_less_half_that_between_draws(data, change):
    res, new = (
        fit("y ~ x", data.assign(y=change(data.y))),
        pd.DataFrame({"x": [0, 1, -1], "y": [0, 2, 30]}),
    )
    draws = res.get_distribution(new).ppf((np.arange(100_000)[:, None] + 0.5) / 100_000)
    between = 2 * np.mean(draws * np.linspace(-1, 1, 100_000)[:, None], axis=0)
    expected = np.abs(draws - new.y.to_numpy()).mean(axis=0) - between / 2
    assert res.score(new, metric="crps") == pytest.approx(expected.mean(), rel=1e-4)


def test_many_plain_cells_take_one_anchor_and_others_all():
    data = normal(6000).assign(g=pd.Categorical(np.arange(6000) % 15))
    data["y"] = data.y.where(data.g != 0, np.exp(data.x) * data.z)
    res = fit("y ~ x + g", data, at={"g": 1})
    res.predict({"x": 0.5, "g": [0, 1]}, 0.0)
    assert [len(res._fit.layout.rule.fields[key].anchors) for key in ((0,), (1,))] == [7, 1]


def test_blas_has_one_thread_during_a_fit_and_its_own_after(model):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    class Watching(BandwidthSelector):
        def select(self, problem):
            seen.append(threads())
            return Bandwidths(1.0, -1.0 if seen[1:] else 1.0)

    seen = []
    with threadpool_limits(2):
        model.fit(bw=Watching())
        with pytest.raises(ArgumentError):
            model.fit(bw=Watching())
        assert seen == [{1}, {1}] and threads() == {2}


def test_a_warning_points_at_the_users_line(model):
    with pytest.warns(CDEWarning) as caught:
        model.fit(500)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
def test_rows_wholly_on_a_mass_point_are_found_beside_others():
    data = normal(10_000).assign(y=lambda d: (3 * d.x + d.z / 3).clip(0, 2))
    res, x = F("y ~ x", data).fit(kernel="uniform"), np.array([-2, 1 / 3, 2])
    np.testing.assert_allclose(res.predict(x, which="median"), [0, 1, 2], atol=0.1)
