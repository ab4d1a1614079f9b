"""Files that released versions wrote open whole. Never regenerate them; add new ones."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import CDEResults
from tests.samples import REFERENCE


@pytest.mark.parametrize("suffix", ["cde", "pkl"])
def test_version_1(suffix):
    path = REFERENCE / f"format_1.{suffix}"
    res = CDEResults.load(path) if suffix == "cde" else pickle.loads(path.read_bytes())
    expected = pd.read_csv(REFERENCE / "format_1.csv", index_col=0)
    frame = res.summary_frame()
    assert list(frame.index) == list(expected.index)
    numbers = frame.select_dtypes("number").columns
    np.testing.assert_allclose(frame[numbers], expected[numbers], rtol=1e-12)
    np.testing.assert_allclose(res.cov_params().iloc[0], expected.covariance, rtol=1e-7)
    new = frame[["exper", "sector"]].assign(exper=np.linspace(5, 35, len(frame)))
    np.testing.assert_allclose(
        res.predict(new, frame["np.log(wage)"]), expected.predicted, rtol=1e-7
    )
    assert (res.nobs, res.cov_type) == (398, "cluster")
    assert "Rows dropped: 2" in " ".join(res.summary().as_text().split())
    assert res.plot_density(uniform=True).axes[0].get_xlabel() == "np.log(wage)"


@pytest.fixture(scope="module")
def others():
    return pickle.loads((REFERENCE / "format_1_others.pkl").read_bytes())


@pytest.mark.parametrize(
    ("name", "report"),
    [
        ("model", lambda model: model.fit(0, [0.0], bw=1.5).params),
        ("bandwidths", lambda chosen: chosen.bandwidth),
        ("difference", lambda res: [res.params, res.bse]),
        ("distribution", lambda distribution: distribution.ppf([0.1, 0.9])),
        ("prediction", lambda prediction: prediction.conf_int()),
        ("decimal", lambda res: res.params),
        ("own", lambda res: res.predict()[:3]),
    ],
)
def test_other_objects_of_version_1(others, name, report):
    np.testing.assert_allclose(report(pickle.loads(others[name])), others["said"][name], rtol=1e-9)


def test_selectors_and_their_choices_of_version_1(others):
    model, chosen = (pickle.loads(others[name]) for name in ("model", "own bandwidths"))
    assert model.fit(bw=chosen).predict()[:3].notna().all()
    names = [model.select_bandwidth(bw=bw).summary() for bw in pickle.loads(others["selectors"])]
    assert all(
        rule in str(text) for rule, text in zip(["mse-dpi", "cv", "fixed"], names, strict=True)
    )
    assert pickle.loads(others["sup_test"]).n_rows == 4


@pytest.mark.parametrize(
    ("zone", "hour"), [("dateutil", 1), ("tzoffset", 2), ("pytz", 2), ("named", 0)]
)
def test_time_zones_that_version_1_wrote_but_could_not_read(others, zone, hour):
    index = pickle.loads(others[zone]).predict().index
    assert (index == pd.date_range("2020-01-01", periods=80, tz="UTC")).all()
    assert index[0].hour == hour


def test_version_1_is_saved_again_whole(tmp_path):
    old = CDEResults.load(REFERENCE / "format_1.cde")
    old.save(tmp_path / "new")
    new = CDEResults.load(tmp_path / "new")
    pd.testing.assert_frame_equal(new.summary_frame(), old.summary_frame(), check_exact=True)
    # In NumPy 1.26, the last bit of a sum depends on where its array lies in memory.
    pd.testing.assert_series_equal(new.predict(), old.predict(), rtol=1e-12, atol=0)


VERSION_2 = {
    "format_2.zip": ["controls", "series", "counts", "averages"],
    "format_2_designs.zip": ["controls", "survey", "mask", "table", "decomposition"],
}


@pytest.mark.parametrize("suffix", ["cde", "pkl"])
@pytest.mark.parametrize(("file", "name"), [(f, n) for f in VERSION_2 for n in VERSION_2[f]])
def test_version_2(file, name, suffix):
    with zipfile.ZipFile(REFERENCE / file) as files:
        content, said = files.read(f"{name}.{suffix}"), json.loads(files.read("said.json"))[name]
    opened = [pickle.loads(content)]
    if suffix == "cde":
        opened.append(CDEResults.load(io.BytesIO(content)))
    for whole in opened:
        res = whole.curves if name == "decomposition" else whole
        if "statistics" in said:
            np.testing.assert_allclose(res.describe(["mean", "gini"]), said["statistics"], 1e-6)
        assert list(res.params.index) == said["index"]
        np.testing.assert_array_equal(
            [res.params, res.bse, res.params_rbc, res.bse_rbc], said["estimates"]
        )
        np.testing.assert_allclose(res.conf_int(), said["intervals"], rtol=1e-7)
        np.testing.assert_allclose(res.difference(0, 1).bse, said["difference"], rtol=0.01)
        np.testing.assert_allclose(res.quantile(0.5).estimate, said["medians"], rtol=1e-6)
        assert res.plot_density().axes[0].lines


@pytest.mark.parametrize("name", ["discrete", "capped", "several", "unknown"])
def test_distributions_of_version_2(name):
    content, said = pickle.loads((REFERENCE / "format_2_distributions.pkl").read_bytes())[name]
    old = pickle.loads(content)
    for law in (old, pickle.loads(pickle.dumps(old))):
        found = [law.mean(), law.var(), law.cdf(1), law.pdf(1), law.ppf(0.3), law.ppf(0.99)]
        np.testing.assert_allclose([*found, law.mode(), *law.support()], said, rtol=1e-9)
