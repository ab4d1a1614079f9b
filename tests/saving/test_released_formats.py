"""Files that released versions wrote open whole. Never regenerate them; add new ones."""

import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import lpcde_sm as L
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
    afresh = res.get_prediction(new, frame["np.log(wage)"])
    assert (np.abs(afresh.predicted - expected.predicted.to_numpy()) < 2 * afresh.se).all()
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
    own = pickle.loads(others["own"]).get_prediction()
    assert (np.abs(own.predicted[:3] - others["said"]["own"]) < own.se[:3]).all()


@pytest.mark.parametrize(
    ("zone", "hour"), [("dateutil", 1), ("tzoffset", 2), ("pytz", 2), ("named", 0)]
)
def test_time_zones_that_version_1_wrote_but_could_not_read(others, zone, hour):
    index = pickle.loads(others[zone]).predict().index
    assert (index == pd.date_range("2020-01-01", periods=80, tz="UTC")).all()
    assert index[0].hour == hour


def test_a_summary_of_version_1():
    summary = pickle.loads((REFERENCE / "format_1_summary.pkl").read_bytes())
    cells = [cell.data for row in summary.tables[1] for cell in row[1:]][-200:]
    for text in (summary.as_text(), summary.as_html()):
        assert all(cell in text for cell in cells if cell[:1].isdigit())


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
        # These are computed afresh. Only a pickle's differences must be as they were.
        if suffix == "pkl":
            known = np.isfinite(said["difference"])
            found = res.difference(0, 1).bse[known]
            np.testing.assert_allclose(found, np.array(said["difference"])[known], rtol=0.02)
        medians = res.describe("median")
        assert (np.abs(medians.estimate - said["medians"]) <= medians.std_err).all()
        assert res.plot_density().axes[0].lines


@pytest.mark.parametrize("name", ["discrete", "capped", "several", "unknown"])
def test_distributions_of_version_2(name):
    content, said = pickle.loads((REFERENCE / "format_2_distributions.pkl").read_bytes())[name]
    old = pickle.loads(content)
    for law in (old, pickle.loads(pickle.dumps(old))):
        found = [law.mean(), law.var(), law.cdf(1), law.pdf(1), law.ppf(0.3), law.ppf(0.99)]
        np.testing.assert_allclose([*found, law.mode(), *law.support()], said, rtol=1e-9)


def contents(one):
    """Return what a public object holds, as numbers or as text."""
    if isinstance(one, L.DecompositionResults):
        return [contents(part) for part in (one.total, one.structure, one.composition)]
    if isinstance(one, L.ConditionalDistribution | L.ConditionalDistributions):
        return np.array([one.mean(), one.cdf(1.0), one.pdf(1.0), one.ppf(0.3)]).tolist()
    if isinstance(one, L.BandwidthSelector | L.Statistic | Exception):
        return repr(one)
    if isinstance(one, Summary):
        return one.as_text() + one.as_latex() + one.as_html() + one.as_csv()
    names = "params bse params_rbc bse_rbc predicted se pvalue statistic endog y x"
    names = ["bandwidth"] if isinstance(one, L.BandwidthResults) else names.split()
    found = [np.ravel(getattr(one, name)) for name in names if hasattr(one, name)]
    return np.concatenate(found).tolist()


class PackageAlone(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("lpcde_sm."), (module, name)
        return super().find_class(module, name)


with zipfile.ZipFile(REFERENCE / "public_objects.zip") as files:
    OBJECTS = {name: files.read(name) for name in files.namelist()}


@pytest.mark.parametrize("name", [name[:-4] for name in OBJECTS if name.endswith(".pkl")])
def test_every_public_object_opens_and_is_pickled_again_by_the_package_alone(name):
    said = json.loads(OBJECTS[f"{name}.json"])
    old = pickle.loads(OBJECTS[f"{name}.pkl"])
    for one in (old, PackageAlone(io.BytesIO(pickle.dumps(old))).load()):
        found = contents(one)
        assert found == said if isinstance(said, str) else np.allclose(found, said, 1e-9, 0)


def test_what_a_statistic_and_a_selector_were_given_still_works():
    sample, problem = (pickle.loads(OBJECTS[f"{name}.pkl"]) for name in ("sample", "problem"))
    assert sample.mean(sample.y <= sample.quantile(0.5)) == pytest.approx(0.5, abs=0.05)
    assert sample.mean(sample.quantile_influence(sample.y, 0.5)) == pytest.approx(0, abs=0.1)
    chosen = pickle.loads(OBJECTS["chosen.pkl"])
    np.testing.assert_allclose(L.RuleOfThumb().select(problem).y, chosen.y, rtol=0.2)


def test_a_file_is_a_pickle_that_names_the_package_alone():
    file = io.BytesIO()
    CDEResults.load(REFERENCE / "format_1.cde").save(file)
    assert PackageAlone(io.BytesIO(file.getvalue())).load().nobs == 398
