"""A survey's design, against the textbook's linearised variance."""

import pickle

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import (
    ArgumentError,
    ConditionalDensityModel,
    DataError,
    InferenceWarning,
    Probability,
)

from_formula = ConditionalDensityModel.from_formula
DESIGN = {"cov_type": "cluster", "cov_kwds": {"groups": "psu", "strata": "stratum"}}


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(60), 40)
    y = rng.normal(size=30)[unit // 2] + 0.2 * rng.normal(size=60)[unit] + rng.normal(size=2400)
    columns = {"y": y, "x": rng.normal(size=2400), "weight": rng.uniform(1, 3, 2400)}
    # Some units have no row of the rare level.
    rare = (rng.random(2400) < 0.3) & (unit % 5 > 0)
    return pd.DataFrame(columns | {"stratum": unit // 2, "psu": unit % 2, "rare": rare})


def linearised(values, weights):
    """The textbook's scores, over one less the row's leverage as in equation (4)."""
    shares = weights / weights.sum()
    return shares * (values - shares @ values) / (1 - shares)


def textbook(data, values, inside=True, unit="psu"):
    scores = linearised(values, data.weight * inside)
    variance = 0
    for _, totals in scores.groupby([data.stratum, data[unit]]).sum().groupby(level=0):
        variance += totals.iloc[0] ** 2 if len(totals) == 1 else len(totals) * totals.var()
    return variance**0.5


def errors(res):
    return res.describe(["mean", Probability(below=0)]).std_err.to_numpy()


def expected(data, inside=True, unit="psu"):
    return [textbook(data, values, inside, unit) for values in (data.y, data.y <= 0)]


def test_means_and_shares_have_the_textbook_errors(survey):
    res = from_formula("y ~ 1", survey, weights="weight").fit(grid=[0], mu=0, **DESIGN)
    np.testing.assert_allclose(errors(res), expected(survey), rtol=1e-6)
    assert res.df_inference.iloc[0] == 30
    assert "60 units in 30 strata" in " ".join(str(res.summary()).split())


def test_units_may_be_numbered_anew_or_throughout(survey):
    numbered = survey.assign(psu=2 * survey.stratum + survey.psu)
    first, second = (from_formula("y ~ x", d).fit(0, **DESIGN).bse for d in (survey, numbered))
    np.testing.assert_allclose(first, second)


def test_a_level_or_a_subset_keeps_the_whole_design(survey):
    level = from_formula("y ~ rare", survey, weights="weight").fit({"rare": True}, **DESIGN)
    subset = from_formula("y ~ 1", survey, survey.rare, weights="weight").fit(**DESIGN)
    for res in (level, subset):
        np.testing.assert_allclose(errors(res), expected(survey, survey.rare), rtol=1e-6)


def test_a_difference_has_the_errors_of_its_linearisation(survey):
    model = from_formula("y ~ rare", survey, weights="weight")
    first, second = (survey.weight * inside for inside in (survey.rare, ~survey.rare))
    scores = linearised(survey.y, first) - linearised(survey.y, second)
    totals = scores.groupby([survey.stratum, survey.psu]).sum()
    error = (2 * totals.groupby(level=0).var().sum()) ** 0.5
    for res in (model.fit({"rare": [False, True]}, **DESIGN), model.fit_average("rare", **DESIGN)):
        assert res.difference(1, 0).describe(["mean"]).std_err.iloc[0] == pytest.approx(error)


def test_with_strata_alone_each_row_is_a_unit(survey):
    model = from_formula("y ~ 1", survey, weights="weight")
    res = model.fit(cov_type="cluster", cov_kwds={"strata": "stratum"})
    rows = survey.assign(row=survey.index)
    np.testing.assert_allclose(errors(res), expected(rows, unit="row"), rtol=1e-6)


def test_a_stratum_with_one_unit_is_centred_on_the_mean_of_all(survey):
    data = survey[(survey.stratum != 7) | (survey.psu == 0)]
    res = from_formula("y ~ 1", data, weights="weight").fit(**DESIGN)
    np.testing.assert_allclose(errors(res), expected(data), rtol=1e-6)
    assert "single unit (7)" in " ".join(str(res.summary()).split())


@pytest.mark.slow
def test_every_result_follows_the_design_and_survives_saving(survey):
    res = from_formula("y ~ x", survey, controls="rare").fit({"x": [0, 1]}, **DESIGN)
    again = pickle.loads(pickle.dumps(res))
    for ask in (
        lambda res: res.conf_int(uniform=True),
        lambda res: res.quantile([0.25, 0.5]),
        lambda res: res.difference(0, 1).quantile([0.25, 0.5], uniform=True),
        lambda res: res.get_prediction(survey.head(3)).conf_int(),
    ):
        assert np.isfinite(np.asarray(ask(res))).all()
        np.testing.assert_allclose(ask(again), ask(res), rtol=1e-9)
    np.testing.assert_allclose(np.diag(res.cov_params()), res.bse**2)


@pytest.mark.filterwarnings("ignore:.*clusters:lpcde_sm.InferenceWarning")
@pytest.mark.parametrize("anew", [True, False])
def test_two_ways_that_look_like_a_design_get_the_right_call(survey, anew):
    data = survey if anew else survey.assign(psu=2 * survey.stratum + survey.psu)
    with pytest.warns(InferenceWarning, match="{'groups': 'psu', 'strata': 'stratum'}"):
        from_formula("y ~ 1", data).fit(cov_type="cluster", cov_kwds={"groups": ["stratum", "psu"]})


def test_what_is_passed_wrongly_is_named(survey):
    gappy = survey.assign(stratum=survey.stratum.mask(survey.index == 3))
    with pytest.raises(DataError, match=r"`strata` \('stratum'\) is missing in 1 "):
        from_formula("y ~ 1", gappy).fit(**DESIGN)
    model = from_formula("y ~ 1", survey.assign(unit=2 * survey.stratum + survey.psu))
    with pytest.raises(DataError, match="not swapped"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "stratum", "strata": "unit"})
    with pytest.raises(ArgumentError, match="`strata` is for cov_type='cluster'"):
        model.fit(cov_type="HAC", cov_kwds={"strata": "stratum"})
    with pytest.raises(ArgumentError, match="`groups` must be one column"):
        model.fit(cov_type="cluster", cov_kwds={"groups": ["psu", "x"], "strata": "stratum"})
