import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from lpcde_sm import (
    Bandwidths,
    BandwidthSelector,
    CDEResults,
    ConditionalDensityModel,
    StorageError,
)
from tests.samples import REFERENCE, assert_same, fit, survey

FORMULA = "np.log(wage) ~ standardize(exper) + C(sector)"
NEW = survey(6, 1)


@pytest.fixture
def res(wages):
    at = {"exper": 20, "sector": ["union", "open"]}
    return fit(
        FORMULA, wages, "w", at=at, normalize=True, cov_type="cluster", cov_kwds={"groups": "town"}
    )


def report(res):
    tables = res.summary(uniform=True), res.difference(0, 1).summary(), res.quantile([0.3, 0.6])
    return repr((*tables, res.predict(NEW).tolist(), res.predict(NEW, which="mean").tolist()))


@pytest.mark.slow
def test_a_fresh_process_reports_the_same(res, wages, tmp_path):
    wages["exper"] = 0.0
    res.save(tmp_path / "fit.cde")
    (tmp_path / "fit.pkl").write_bytes(pickle.dumps(res))
    script = f"""
from tests.saving.test_round_trip import *
print(report(CDEResults.load({str(tmp_path / "fit.cde")!r})))
print(report(pickle.loads(open({str(tmp_path / "fit.pkl")!r}, "rb").read())))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=REFERENCE.parents[1], capture_output=True, text=True
    )
    assert done.stdout == 2 * (report(res) + "\n"), done.stderr


def test_the_state_is_plain_and_holds_only_what_is_used(wages):
    def walk(item):
        if type(item) in (dict, list):
            return all(map(walk, item.values() if type(item) is dict else item))
        return type(item) in (str, int, float, bool, type(None)) or (
            type(item) is np.ndarray and item.dtype != object
        )

    res = fit(FORMULA, wages.assign(secret="hunter2"), bw="cv")
    assert walk(res.__getstate__())
    assert b"hunter2" not in pickle.dumps(res)


@pytest.mark.parametrize(
    "formula",
    [
        "wage ~ expit(exper / k) + sector.isin(some)",
        "wage ~ I(exper - exper.mean()) + union + band",
        "wage ~ exper + C(day.dt.year)",
        "wage ~ np.sqrt(exper - 1)",
    ],
)
@pytest.mark.filterwarnings("ignore:Rows were dropped")
def test_formulas_and_column_types(wages, formula, tmp_path):
    scope = {"np": np, "expit": expit, "k": np.float64(20), "some": ["union"]}
    days = pd.date_range("2020-01-01", periods=3000, freq="5h", tz="Europe/Paris")
    data = wages.assign(union=wages.sector == "union", band=pd.cut(wages.w, 2), day=days)
    data.index = [f"id{k}" for k in range(3000)]
    res = ConditionalDensityModel.from_formula(formula, data, eval_env=scope).fit()
    res.save(tmp_path / "fit")
    loaded = CDEResults.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.summary_frame(), res.summary_frame())
    pd.testing.assert_series_equal(loaded.predict(data[:9]), res.predict(data[:9]))
    assert list(loaded.predict().index) == list(res.predict().index)


def test_a_local_selector_is_saved_as_its_choices(data):
    class Local(BandwidthSelector):
        def select(self, problem):
            return Bandwidths(0.6, 0.5 + abs(problem.at))

    res = fit("y ~ x", data, bw=Local())
    pd.testing.assert_series_equal(
        pickle.loads(pickle.dumps(res)).predict(data[:9]), res.predict(data[:9])
    )


def test_models_and_bandwidths_pickle(model):
    chosen = model.select_bandwidth(0)
    assert_same(
        model.fit(0), pickle.loads(pickle.dumps(model)).fit(bw=pickle.loads(pickle.dumps(chosen)))
    )


def test_a_difference_pickles(res):
    assert_same(res.difference(1, 0), pickle.loads(pickle.dumps(res.difference(1, 0))), rtol=0)


def test_a_failed_save_leaves_the_old_file(res, data, tmp_path, monkeypatch):
    path = tmp_path / "fit.cde"
    res.save(path)
    before = path.read_bytes()

    def twice(x):
        return 2 * x

    with pytest.raises(StorageError, match="'twice', a local function"):
        ConditionalDensityModel.from_formula("y ~ twice(x)", data).fit().save(path)

    def disk_full(*args, **kwargs):
        raise OSError("disk full")

    monkeypatch.setattr(np, "save", disk_full)
    with pytest.raises(OSError, match="disk full"):
        res.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_newer_and_foreign_files_are_refused(res, tmp_path):
    state = res.__getstate__() | {"format_version": 99}
    with pytest.raises(StorageError, match="version 99"):
        CDEResults.__new__(CDEResults).__setstate__(state)
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("state.json", json.dumps({"format": "lpcde_sm", "format_version": 3}))
    with pytest.raises(StorageError, match=r"version 3.*Upgrade"):
        CDEResults.load(tmp_path / "new")
    res.save(tmp_path / "cut")
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:-200])
    with pytest.raises(StorageError, match="damaged"):
        CDEResults.load(tmp_path / "cut")
