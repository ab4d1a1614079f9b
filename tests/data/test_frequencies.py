"""Frequency weights give the results of the repeated rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import ArgumentError, ConditionalDensityModel, DataError
from lpcde_sm.data.frames import complete_rows as rows
from tests.samples import GRID, assert_same, normal

F = ConditionalDensityModel.from_formula


@pytest.fixture(scope="module")
def counted():
    rng, data = np.random.default_rng(0), normal(600)
    data = data.assign(f=rng.integers(0, 7, 600), w=rng.uniform(1, 2, 600), g=np.arange(600) % 60)
    return data.assign(y=data.y.mask(data.index % 50 == 0))


def both(data, formula="y ~ x", **options):
    repeated = data.loc[data.index.repeat(data.f)]
    return F(formula, data, freq_weights="f", **options), F(formula, repeated, **options)


@pytest.mark.filterwarnings("ignore:The shape of the aligned rows")
@pytest.mark.parametrize("options", [{}, {"controls": "z"}, {"weights": "w"}])
def test_defaults_are_those_of_the_repeated_rows(counted, options):
    ours, theirs = (model.fit() for model in both(counted, "y ~ standardize(x)", **options))
    assert_same(ours, theirs)
    assert (ours.nobs, ours.cov_type) == (theirs.nobs, theirs.cov_type)
    pd.testing.assert_frame_equal(ours.conf_int(uniform=True), theirs.conf_int(uniform=True))


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster"])
@pytest.mark.parametrize("mu", [0, 1])
@pytest.mark.parametrize("weights", [None, "w"])
def test_counts_stand_in_exactly_for_copies(counted, monkeypatch, cov_type, mu, weights):
    monkeypatch.setattr(rows, "_MOST_COPIES", 0)
    data = counted.assign(y=counted.y.round(2), f=counted.f * 3)
    keywords = {"groups": "g"} if cov_type == "cluster" else None
    options = {"bw": 1, "mu": mu, "cov_type": cov_type, "cov_kwds": keywords}
    models = both(data, weights=weights)
    assert len(models[0]._dataset.y) < 1200 < len(models[1]._dataset.y) / 4
    ours, theirs = (model.fit([0, 0.5], GRID, **options) for model in models)
    assert_same(ours, theirs, rtol=1e-8)
    assert_same(ours.difference(0, 1), theirs.difference(0, 1), rtol=1e-8)
    np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(ours.predict(data[1:9]), theirs.predict(data[1:9]), rtol=1e-8)
    np.testing.assert_allclose(ours.quantile([0.3, 0.6]), theirs.quantile([0.3, 0.6]), atol=0.02)


def test_a_table_of_billions_costs_its_rows():
    x, y = np.meshgrid(np.linspace(-2, 2, 41), np.linspace(-6, 6, 121))
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    table["f"] = np.round(1e7 * np.exp(-((table.y - table.x) ** 2) / 2))
    model = F("y ~ x", table, freq_weights="f")
    res = model.fit(0, [0.0, 1.0])
    assert res.nobs == table.f.sum() > 1e10 and len(model._dataset.y) < 110_000
    np.testing.assert_allclose(res.params_rbc, [0.39894, 0.24197], atol=1e-3)
    assert (res.bse < 1e-4).all()


def test_the_user_sees_the_rows_that_were_given(counted):
    model, used = both(counted)[0], counted[counted.f > 0].dropna()
    res = pickle.loads(pickle.dumps(model.fit(0, GRID, bw=1)))
    np.testing.assert_array_equal([res.model.endog, res.model.freq_weights], [used.y, used.f])
    pd.testing.assert_series_equal(res.predict(), res.predict(used))
    assert f"{used.f.sum():,} in {len(used)} rows" in str(res.summary())
    options = {"at": 0, "grid": GRID, "bw": 1, "cov_type": "cluster"}
    again = res.model.fit(cov_kwds={"groups": used.g.to_numpy()}, **options)
    assert_same(again, model.fit(cov_kwds={"groups": "g"}, **options))
    arrays = ConditionalDensityModel(counted.y, counted[["x", "f"]], freq_weights="f")
    assert_same(arrays.fit(0, GRID, bw=1), res)


def test_refusals(counted):
    for bad, message in ((counted.w, "whole numbers.*`weights`"), (-counted.f, "negative")):
        with pytest.raises(DataError, match=message):
            F("y ~ x", counted, freq_weights=bad)
    with pytest.raises(ArgumentError, match="`freq_weights` repeat rows at one time"):
        both(counted)[0].fit(cov_type="HAC")
