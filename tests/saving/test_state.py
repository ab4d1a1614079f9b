"""A saved state or a copy holds what was fitted, whatever its labels and whatever came later."""

import copy
import datetime as dt
import io
import json
import pickle
import uuid
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

from lpcde_sm import CDEResults, ConditionalDensityModel, StorageError
from lpcde_sm.data import cells as sample
from lpcde_sm.data.frames import checks
from tests.samples import GRID, assert_same, fit, normal

N = 60
DAYS = pd.date_range("2020-03-01", periods=N, name="day")
INDEXES = {
    "multi": pd.MultiIndex.from_product([list("abc"), DAYS[:20]], names=["firm", None]),
    "periods": pd.period_range("1990Q1", periods=N, freq="Q-MAR", name="quarter"),
    "weeks": pd.period_range("1990-01-01", periods=N, freq="W"),
    "days": DAYS,
    "zone": DAYS.tz_localize("Europe/Paris"),
    "durations": DAYS - DAYS[0],
    "intervals": pd.interval_range(0.5, periods=N, closed="left"),
    "categories": pd.CategoricalIndex([3, 1, 2] * 20, [3, 2, 1, 0], ordered=True),
    "nullable": pd.Index([1, None, 3] * 20, dtype="Int64"),
    "text": pd.Index(["a", None, "c"] * 20).fillna(np.nan),
    "floats": pd.Index(np.arange(N, dtype=float)),
    "named": pd.RangeIndex(N, name="row"),
    "one level": pd.MultiIndex.from_arrays([np.arange(N)]),
    "seasons": pd.CategoricalIndex(pd.cut(DAYS.tz_localize("US/Eastern"), 4)),
    "dates": pd.Index(DAYS.date),
    "objects": pd.Index([Decimal("1.5"), (1, "a"), uuid.UUID(int=7), b"x", 2, dt.time(3)] * 10),
}


def saved(res):
    file = io.BytesIO()
    res.save(file)
    return file


def reloaded(res):
    return CDEResults.load(saved(res))


def repickled(res):
    return pickle.loads(pickle.dumps(res))


@pytest.mark.parametrize("through", [reloaded, repickled, copy.copy, copy.deepcopy])
@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_comes_back_as_it_was(kind, through):
    res = fit("y ~ x", normal(N).set_axis(INDEXES[kind]), bw=2)
    pd.testing.assert_series_equal(through(res).predict(), res.predict(), rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("Europe/Paris"),
        tz.tzutc(),
        tz.tzoffset("far", -9000),
        dt.timezone(dt.timedelta(hours=5, minutes=30), "Home"),
    ],
    ids=["dateutil", "utc", "offset", "named"],
)
def test_time_zones_keep_instants_and_clocks(zone):
    index = DAYS.tz_localize("UTC").tz_convert(zone)
    found = reloaded(fit("y ~ x", normal(N).set_axis(index), bw=2)).predict().index
    assert (found == index).all()
    assert (found.tz_localize(None) == index.tz_localize(None)).all()


def test_labels_whose_type_cannot_come_back_still_align():
    pa = pytest.importorskip("pyarrow")
    decimals = pd.Index(map(Decimal, range(N)), dtype=pd.ArrowDtype(pa.decimal128(9, 2)))
    for index in (decimals, pd.Index(list(DAYS.to_numpy()), dtype=object)):
        assert list(
            reloaded(fit("y ~ x", normal(N).set_axis(index), bw=2)).predict().index
        ) == list(index)


def test_at_comes_back_as_it_was_given():
    data = normal(300).assign(day=np.resize(DAYS.date[:2], 300))
    res = fit("y ~ x + C(day)", data, at={"x": Decimal("0.5"), "day": [DAYS.date[1]]})
    pd.testing.assert_frame_equal(reloaded(res).at, res.at)
    assert reloaded(res).summary().as_text() == res.summary().as_text()


@pytest.mark.parametrize("through", [reloaded, repickled, copy.copy, copy.deepcopy])
def test_a_jittered_response_is_not_drawn_again(data, through):
    res = fit("I(y + np.random.uniform(size=len(y))) ~ x", data, at=[0, 1], bw=1)
    again = through(res)
    np.testing.assert_array_equal(again.model.endog, res.model.endog)
    np.testing.assert_array_equal(again.cov_params(), res.cov_params())


def test_loading_runs_no_heuristic_and_no_refusal(wages, monkeypatch):
    res = fit("np.log(wage) ~ center(exper) + sector", wages)
    file, expected = saved(res), res.predict(wages[:20], which="mean")

    def changed(*args):
        raise RuntimeError("a later release")

    monkeypatch.setattr(sample, "estimate_support", changed)
    monkeypatch.setattr(checks, "refuse_degenerate", changed)
    loaded = CDEResults.load(file)
    pd.testing.assert_series_equal(loaded.predict(wages[:20], which="mean"), expected)
    with pytest.raises(RuntimeError, match="a later release"):
        loaded.model.fit()


@pytest.mark.parametrize("through", [copy.copy, copy.deepcopy])
def test_copies_need_nothing_that_saving_does(data, through):
    def twice(x):
        return 2 * x

    model = ConditionalDensityModel.from_formula("y ~ twice(x)", data)
    res, chosen = model.fit([0, 1], GRID), model.select_bandwidth([0, 1], GRID)
    res.remarks = ["mine"]
    assert_same(through(model).fit(bw=through(chosen)), through(res), rtol=0)
    assert_same(through(res.difference(0, 1)), res.difference(0, 1), rtol=0)
    assert through(res).remarks == ["mine"]
    assert (through(res).remarks is res.remarks) == (through is copy.copy)


def test_the_document_is_strict_json(data):
    model = ConditionalDensityModel.from_formula("y ~ x", data, support=(-9, None))
    file = saved(model.fit(bw=1))
    json.loads(zipfile.ZipFile(file).read("state.json"), parse_constant=pytest.fail)
    assert CDEResults.load(file).get_distribution().support()[0] == -9


@pytest.mark.parametrize("path", ["~/fit.cde", Path("~/fit.cde")])
def test_the_home_folder(model, path, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    res = model.fit(bw=1)
    res.save(path)
    assert_same(CDEResults.load(path), res, rtol=0)
    with pytest.raises(FileNotFoundError):
        CDEResults.load(tmp_path / "absent")


@pytest.mark.slow
def test_a_flipped_bit_is_refused_or_harmless():
    res = fit("y ~ x", normal(N), at=0, grid=[0.0], bw=2)
    whole, rng, refused = saved(res).getvalue(), np.random.default_rng(0), 0
    for place, bit in rng.integers([len(whole), 8], size=(1200, 2)):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << bit
        try:
            loaded = CDEResults.load(io.BytesIO(damaged))
        except StorageError:
            refused += 1
            continue
        assert loaded.params.equals(res.params)
        np.testing.assert_array_equal(loaded.model.endog, res.model.endog)
    assert refused > 600


def test_an_unknown_extension_is_refused_and_not_ignored(model):
    state = model.fit(bw=1).__getstate__() | {"extensions": {"novelty": {}}}
    with pytest.raises(StorageError, match=r"'novelty'.*Upgrade"):
        CDEResults.__new__(CDEResults).__setstate__(state)
