"""What a fit keeps of its selector, and bandwidths that are used again."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import (
    Bandwidths,
    BandwidthSelector,
    ConditionalDensityModel,
    CrossValidation,
    FixedBandwidth,
    InferenceWarning,
    PlugIn,
)
from tests.samples import GRID, assert_same, fit, normal


class Settable(BandwidthSelector):
    def __init__(self, member=None):
        self.h, self.member = [0.0], member

    def select(self, problem):
        return Bandwidths(self.h[0], self.h[0])


@pytest.mark.slow
@pytest.mark.parametrize("member", [None, threading.Lock()], ids=["plain", "lock"])
@pytest.mark.parametrize("through_selection", [False, True])
def test_a_fit_keeps_its_selector_as_it_was(model, data, member, through_selection):
    selector, fits = Settable(member), []
    for selector.h[0] in (0.5, 1, 3):
        fits.append((model.select_bandwidth if through_selection else model.fit)(bw=selector))
    fits = [model.fit(bw=chosen) for chosen in fits] if through_selection else fits
    expected = [model.fit(bw=h).score(data[:50]) for h in (0.5, 1, 3)]
    np.testing.assert_allclose([res.score(data[:50]) for res in fits], expected)


def test_a_users_selection_still_predicts_after_pickling(model, data):
    selector = Settable()
    selector.h[0] = 0.8
    chosen = pickle.loads(pickle.dumps(model.select_bandwidth(bw=selector)))
    np.testing.assert_allclose(
        model.fit(bw=chosen).predict(data[:9]), model.fit(bw=0.8).predict(data[:9])
    )


@pytest.mark.parametrize(
    ("formula", "scale", "options", "cause"),
    [
        ("np.exp(y / 3) ~ x", 1, {}, "the response 'y'"),
        ("y ~ x", 3, {}, "other data"),
        ("y ~ x", 1, {"mu": 0}, "`mu`=1"),
        ("y ~ x", 1, {"nu": 1}, r"`nu`=\(0,\)"),
        ("y ~ x", 1, {"kernel": "uniform"}, "`kernel`='epanechnikov'"),
    ],
)
def test_bandwidths_for_another_fit_say_so(model, data, formula, scale, options, cause):
    chosen = model.select_bandwidth(0, [1.0])
    with pytest.warns(InferenceWarning, match=f"selected for {cause}"):
        res = fit(formula, data.assign(y=scale * data.y), bw=chosen, **options)
    assert "imse-dpi" not in res.summary().as_text()
    np.testing.assert_array_equal(res.bandwidth, chosen.bandwidth)


def test_other_pairings_and_weights_are_other_data(data):
    chosen = ConditionalDensityModel(data.y, data.x, weights=1 + data.z**2).select_bandwidth(0)
    for y, weights in ((data.y.to_numpy()[::-1], 1 + data.z**2), (data.y, 2 + data.z**2)):
        with pytest.warns(InferenceWarning, match="selected for"):
            ConditionalDensityModel(y, data.x, weights=weights).select_bandwidth(bw=chosen)


def test_reuse_is_quiet_where_nothing_is_amiss(model, data):
    chosen = model.select_bandwidth(0, GRID)
    assert "imse-dpi" in fit("y ~ x", data[::-1], bw=chosen).summary().as_text()
    assert "selected for another `grid`" in model.fit(grid=GRID / 2, bw=chosen).summary().as_text()
    assert "selected for another `at`" in model.fit(0.5, bw=chosen).summary().as_text()
    assert "fixed" in model.fit(mu=0, bw=model.select_bandwidth(bw=0.8)).summary().as_text()


class Empty(PlugIn):
    pass


class Wrapping(BandwidthSelector):
    def select(self, problem):
        return PlugIn().select(problem)


class Halving(PlugIn):
    def select(self, problem):
        return Bandwidths(1.0, super().select(problem).x / 2)


def test_the_cluster_floor_holds_however_the_rule_is_reached():
    towns = normal(100).reset_index()
    data = towns.loc[towns.index.repeat(20)].reset_index(drop=True)
    data["y"] += 0.3 * normal(2000, 1).z
    model = ConditionalDensityModel.from_formula("y ~ x", data)
    options = {"at": 0, "grid": GRID, "cov_type": "cluster", "cov_kwds": {"groups": "index"}}
    options |= {"rho": 1, "interval": "wald"}
    res = model.fit(**options)
    h = res.bandwidth.x.iloc[0]
    assert (towns.x.abs() < model.fit(0, GRID).bandwidth.x.iloc[0]).sum() < 50
    assert (towns.x.abs() < h).sum() >= 50
    for bw in (Empty(), Wrapping(), model.select_bandwidth(0, GRID)):
        assert_same(model.fit(bw=bw, **options), res)
    new = data[::400]
    pd.testing.assert_series_equal(model.fit(bw=Empty(), **options).predict(new), res.predict(new))
    assert model.fit(bw=Halving(), **options).bandwidth.x.iloc[0] == h / 2
    assert model.fit(bw=FixedBandwidth(1, h / 2), **options).bandwidth.x.iloc[0] == h / 2


def test_a_subclass_may_have_a_constructor_of_its_own(model):
    class Coarse(CrossValidation):
        def __init__(self):
            super().__init__(n_candidates=5)

    assert_same(model.fit(bw=Coarse()), model.fit(bw=CrossValidation(5)))


def test_a_spike_among_few_rough_rows_is_not_smoothed_away():
    peaks = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=130)
        y = np.where(x < 0.25, 0.03, 0.5) * rng.normal(size=130)
        y -= 2 * np.sin(9 * (x - 0.25)) * (x > 0.25)
        peaks.append(ConditionalDensityModel(y, x).fit(0.12, [0.0]).params.iloc[0])
    assert np.mean(peaks) == pytest.approx(1 / (0.03 * np.sqrt(2 * np.pi)), rel=1 / 3)
