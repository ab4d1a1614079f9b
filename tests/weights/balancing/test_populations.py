"""Populations that are chosen by a mask, another table or trimming; and curves by name."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from lpcde_sm import (
    ArgumentError,
    CDEResults,
    ConditionalDensityModel,
    DataError,
    DataWarning,
    DecompositionResults,
    InferenceWarning,
    StorageError,
)

from_formula = ConditionalDensityModel.from_formula


def trial(n=2000, slope=1.0, seed=0):
    """The effect at x is 1 + x."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    t = 1 * (rng.random(n) < expit(slope * x))
    y = x + t * (1 + x) + 0.3 * rng.normal(size=n)
    return pd.DataFrame({"y": y, "x": x, "t": t, "town": np.arange(n) % 50}, np.arange(n) + 100)


def averages(data, **options):
    return from_formula("y ~ C(t)", data, controls="x").fit_average("t", **options)


def mean_effect(res):
    return res.difference({"t": 1}, {"t": 0}).describe(["mean"]).iloc[0]


def text(res):
    return " ".join(str(res.summary()).split())


def test_a_mask_of_a_level_is_that_level():
    data = trial()
    by_mask, by_level = (averages(data, population=p) for p in (data.t == 1, {"t": 1}))
    np.testing.assert_allclose([by_mask.params, by_mask.bse], [by_level.params, by_level.bse])


def test_a_mask_gives_its_subgroups_effect_and_is_matched_by_label():
    data = trial()
    res = averages(data, population=(data.x > 0)[::-1])
    effect = mean_effect(res)
    assert effect.estimate == pytest.approx(1 + data.x[data.x > 0].mean(), abs=3 * effect.std_err)
    assert f"the {(data.x > 0).sum():,} rows that the mask marks" in text(res)


@pytest.mark.parametrize(
    "covariance",
    [
        {},
        {"cov_type": "cluster", "cov_kwds": {"groups": "town"}},
        {"cov_type": "cluster", "cov_kwds": {"strata": "town"}},
        {"cov_type": "HAC"},
    ],
)
def test_another_table_adds_its_own_sampling_error(covariance):
    other = pd.DataFrame({"x": np.random.default_rng(1).triangular(-0.9, 0.8, 0.9, 60)})
    effect = mean_effect(averages(trial(), population=other, **covariance))
    assert effect.estimate == pytest.approx(1 + other.x.mean(), abs=0.05)
    # The data's own part is about 0.015, which is small beside the table's.
    assert effect.std_err == pytest.approx(np.hypot(other.x.sem(), 0.015), rel=0.1)


def test_poor_overlap_offers_trim_and_trim_mends_it():
    data = trial(slope=5)
    with pytest.warns(InferenceWarning, match="trim=0.1"):
        averages(data)
    res = averages(data, trim=0.1)
    kept = res.weights.any(axis=1)
    assert data.x[kept].abs().max() == pytest.approx(np.log(9) / 5, abs=0.08)
    assert f"leaves out {(~kept).sum():,} of the population's 2,000 rows" in text(res)
    effect = mean_effect(res)
    assert effect.estimate == pytest.approx(1 + data.x[kept].mean(), abs=3 * effect.std_err)


def test_weights_give_the_curves_means_and_the_populations_covariates():
    data = trial().assign(x=lambda d: d.x.mask(d.index == 105))
    res = averages(data)
    used, weights = data.dropna(), res.weights
    assert weights.index.equals(used.index)
    assert ((weights != 0) == np.column_stack([used.t == 0, used.t == 1])).all(axis=None)
    np.testing.assert_allclose(used.x @ weights, used.x.mean(), atol=1e-6)
    np.testing.assert_allclose(used.y @ weights, res.describe(["mean"]).estimate)


def test_the_figure_of_balance_shows_the_tables_numbers():
    res = averages(trial(), trim=0.3)
    balance, overlap = res.plot_balance().axes
    before = next(line for line in balance.lines if line.get_label() == "Before weighting")
    assert before.get_xdata() == pytest.approx([res.balance.std_diff_before.abs().max()])
    assert overlap.get_xlabel() == "Fitted chance of t=1"


@pytest.mark.parametrize("kind", ["mask", "table", "trim"])
def test_populations_save_and_load(kind):
    data = trial(800)
    chosen = {"mask": data.x > 0, "table": data[["x"]].head(200) * 0.8, "trim": None}[kind]
    res = averages(data, population=chosen, trim=0.3 if kind == "trim" else None)
    res.save(file := io.BytesIO())
    for again in (CDEResults.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(res))):
        assert text(again) == text(res)
        pd.testing.assert_frame_equal(again.weights, res.weights)
        pd.testing.assert_series_equal(mean_effect(again), mean_effect(res))


def test_a_decomposition_saves_and_names_its_counterfactual(tmp_path):
    gap = from_formula("y ~ C(t)", trial(800), controls="x").decompose("t", (1, 0), trim=0.3)
    gap.save(tmp_path / "gap")
    for again in (DecompositionResults.load(tmp_path / "gap"), CDEResults.load(tmp_path / "gap")):
        pd.testing.assert_frame_equal(again.summary_frame(), gap.summary_frame())
    name = gap.curves.at.iloc[1].to_dict()
    mean = gap.curves.describe(["mean"], name).estimate.iloc[0]
    assert gap.curves.get_distribution(name).mean() == pytest.approx(mean, abs=0.01)
    assert mean == gap.curves.describe(["mean"]).estimate.iloc[1]
    gap.curves.save(tmp_path / "curves")
    with pytest.raises(StorageError, match="no decomposition"):
        DecompositionResults.load(tmp_path / "curves")


def test_what_is_passed_wrongly_is_named():
    data = trial(400)
    for population, error, message in [
        (np.ones(7, dtype=bool), ValueError, "population"),
        (data.t, ArgumentError, "boolean mask"),
        (data.x > 2, DataError, "False in every row"),
        (data[["town"]], ValueError, "'x'"),
    ]:
        with pytest.raises(error, match=message):
            averages(data, population=population)
    with pytest.raises(ArgumentError, match="`trim` must be"):
        averages(data, trim=0.5)


def test_curves_are_named_by_their_levels():
    data = trial(900).assign(year=lambda d: 1 + d.town % 3)
    res = from_formula("y ~ C(year)", data).fit_average("year")
    named = res.difference({"year": 2}, {"year": 1})
    pd.testing.assert_series_equal(named.params, res.difference(1, 0).params)
    heading = "year=2 minus year=1"
    assert named.quantile(0.5).columns.name == named.describe().columns.name == heading
    for figure in (named.plot_density(), named.plot_quantiles()):
        assert heading in [entry.get_text() for entry in figure.axes[0].get_legend().get_texts()]
    assert f"Gain: {heading}." in " ".join(str(named.table(names=["Gain"])).split())
    pd.testing.assert_series_equal(res.difference("year=2", "year=1").params, named.params)
    with pytest.warns(DataWarning, match="this is year=3 minus year=2"):
        res.difference(2, 1)
    with pytest.raises(ArgumentError, match="fits 0"):
        res.difference({"year": 4}, {"year": 1})
    pd.testing.assert_frame_equal(res.quantile(0.5, {"year": 3}), res.quantile(0.5, 3))


def test_a_dict_that_seems_to_name_a_curve_but_makes_a_new_point_is_warned_of():
    res = from_formula("y ~ x + C(t)", trial(600)).fit({"x": 0.5, "t": [0, 1]})
    with pytest.warns(DataWarning, match="own curve, pass {'x': 0.5, 't': 1}"):
        res.quantile(0.5, {"t": 1})
    assert (
        res.quantile(0.5, {"x": 0.5, "t": 1}).estimate.iloc[0] == res.quantile(0.5).estimate.iloc[1]
    )


@pytest.mark.parametrize("whole", [True, False])
def test_a_gap_at_a_cutoff_is_a_note_and_no_warning(whole):
    rng = np.random.default_rng(0)
    score = rng.integers(-10, 10, 4000) + 0.5 if whole else rng.uniform(-10, 10, 4000)
    data = pd.DataFrame({"y": score / 10 + (score > 0) + rng.normal(size=4000), "score": score})
    data = data.assign(above=score > 0)[abs(score) >= 0.5]
    res = from_formula("y ~ score + above", data).fit({"score": 0, "above": [True, False]})
    (row,) = res.difference(0, 1).quantile(0.5).itertuples()
    assert row.lower < 1 < row.upper
    assert "gap in its score" in text(res)
    assert "controls" not in text(res)
