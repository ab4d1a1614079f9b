"""What users of statsmodels do with results."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

from lpcde_sm import ArgumentError, ConditionalDensityModel
from tests.samples import assert_same, fit


@pytest.fixture
def res(model):
    return model.fit([0, 1], [0.0, 1.0], bw=1)


def test_f_test(res):
    restriction = (np.eye(4)[:2], [0.4, 0.25])
    f, wald = res.f_test(restriction), res.wald_test(restriction)
    assert (f.fvalue, f.pvalue, f.df_num) == (wald.statistic / 2, wald.pvalue, 2)
    assert "F test" in str(f)


def test_title_and_yname(res):
    text = str(res.summary(yname="Wage ($)"))
    assert text.count("Wage ($)") == 4 and " y " not in text
    assert r"\caption{Table 1 \& more}" in res.summary(title="Table 1 & more").as_latex()


def test_tables_print_as_they_were_edited(res):
    summary = res.summary()
    facts, body = summary.tables
    facts.title, body[1][-1].data, body[0][-1].data = "Mine", "=50%_e1", "top"
    del body[4], summary.tables[0]
    summary.tables.append(SimpleTable([["extra", "7"]]))
    summary.extra_txt = "[1] One note."
    for text, cell in (
        (summary.as_text(), "=50%_e1"),
        (summary.as_html(), "=50%_e1"),
        (summary.as_latex(), r"=50\%\_e1"),
        (summary.as_csv(), "'=50%_e1"),
    ):
        assert all(part in text for part in ("Mine", cell, "top", "extra", "One note"))
        assert not any(
            part in text for part in ("epanechnikov", "robust", f"{res.params.iloc[3]:.4f}")
        )
    summary = res.summary()
    summary.tables.pop()
    assert "epanechnikov" in str(summary) and "Estimate" not in str(summary)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("rsquared", "score"), ("fittedvalues", "predict"), ("get_margeff", "nu=1")],
)
def test_what_has_no_meaning_says_what_to_use(res, name, remedy):
    with pytest.raises(AttributeError, match=remedy):
        getattr(res, name)
    assert not hasattr(res.difference(0, 1), name) and not hasattr(res, "misspelt")


def test_statsmodels_loads_a_saved_fit(res, tmp_path):
    res.save(tmp_path / "fit.pickle")
    assert_same(sm.load(str(tmp_path / "fit.pickle")), res)
    assert_same(pickle.loads((tmp_path / "fit.pickle").read_bytes()), res)


def test_summary_col_takes_a_difference(res):
    difference = res.difference(0, 1)
    assert f"{difference.params.iloc[0]:.4f}" in str(summary_col([difference, res]))


def test_results_share_nothing_with_the_user(res, data):
    res.params.index.name = res.conf_int().index.name = "mine"
    assert res.bse.index.name is None
    data = data.assign(g=np.arange(1000) % 50)
    model, options = (
        ConditionalDensityModel.from_formula("y ~ x", data),
        {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
    )
    before = model.fit(**options)
    data.loc[:500, "g"] = 0
    assert_same(model.fit(**options), before)


def test_from_formula_runs_a_subclasss_constructor(data):
    class Mine(ConditionalDensityModel):
        def __init__(self, endog, exog, tag="none", shift=0, **options):
            super().__init__(endog + shift, exog, discrete=False, **options)
            self.tag = tag

    model = Mine.from_formula("y ~ np.exp(x)", data, weights=np.arange(1, 1001), tag="a")
    res = model.fit({"x": 0}, [0.0], bw=1)
    assert (model.tag, res.model.tag, res.cov_type, type(res.model)) == (
        "a",
        "a",
        "jackknife",
        Mine,
    )
    assert_same(
        Mine.from_formula("y ~ x", data, shift=2).fit(0, [2.0], bw=1),
        fit("y ~ x", data, at=0, grid=[0.0], bw=1),
    )
    with pytest.raises(TypeError, match="wieghts"):
        ConditionalDensityModel.from_formula("y ~ x", data, wieghts="z")


def test_smaller_habits(model, res, data):
    diagonal = model.fit([0, 1], [0.0, 1.0], bw=1, cov_flag="diag")
    np.testing.assert_allclose(diagonal.t_test(np.eye(4)).pvalue, res.pvalues)
    with pytest.raises(ArgumentError, match="`n_sim` is limited"):
        res.conf_int(uniform=True, n_sim=10**13)
    with pytest.raises(ArgumentError, match="use 'jackknife'"):
        model.fit(cov_type="HC1")
    cities = ["Austin, TX", "Dallas, TX"]
    gap = fit("y ~ x + g", data.assign(g=cities * 500), at={"x": 0, "g": cities}).difference(0, 1)
    assert "g=Austin, TX minus g=Dallas, TX (x=0)" in str(gap.summary())
