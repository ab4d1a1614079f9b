"""Formulas as users of OLS write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from lpcde_sm import (
    ArgumentError,
    ConditionalDensityModel,
    DataError,
    DataWarning,
    ThinWindowWarning,
)
from tests.samples import assert_same, fit, normal

F = ConditionalDensityModel.from_formula
BASE = normal(600).assign(g=np.array(["a", "b", "c"] * 200))
HERE = {"grid": [0.0, 0.5], "bw": 1.5}


def winsorised(x):
    return np.clip(x, *np.percentile(x, [5, 95]))


@pytest.mark.parametrize(
    "term",
    [
        "np.clip(x, *np.percentile(x, [5, 95]))",
        "x.clip(*x.quantile([0.05, 0.95]))",
        "x.clip(x.quantile([0.05, 0.95])[0.05], x.quantile([0.05, 0.95]).iloc[1])",
        "np.clip(x, *(np.quantile(x, [0.05, 0.95]) + 0).tolist())",
    ],
)
def test_summaries_of_several_numbers_are_frozen(term):
    res, at = pickle.loads(pickle.dumps(fit(f"y ~ {term}", BASE, at=[1.0, 2.2], **HERE))), [1, 9]
    clipped = BASE.assign(x=winsorised(BASE.x))
    expected = fit("y ~ x", clipped, at=[1.0, clipped.x.max()], **HERE)
    assert_same(res, expected)
    np.testing.assert_allclose(res.predict({"x": at}, 0.0), expected.params.iloc[::2])


@pytest.mark.parametrize(
    "term",
    [
        "winsorised(x)",
        "x.clip(upper=x.groupby(g).transform('quantile', 0.95))",
        "np.minimum(x, x.groupby(g).transform('mean') + 2)",
        "x.cummax()",
        "y.shift(1)",
    ],
)
@pytest.mark.parametrize("control", [False, True])
def test_terms_that_need_the_other_rows_are_refused(term, control):
    with pytest.raises(DataError, match=r"depends on the other rows, as a lag.*as a column"):
        F("y ~ z" if control else f"y ~ {term}", BASE, controls=term if control else None)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("x + I(x**2)", "x"),
        ("I(x**2) + x + I(x**3) + z", "x + z"),
        ("x * z", "x + z"),
        ("x + z + I(x * z)", "x + z"),
        ("bs(x, df=4) + g", "x + g"),
        ("cr(x, df=3) * g", "x + g"),
        ("x + I(x * (g == 'a'))", "x + I(x * (g == 'a'))"),
        ("np.exp(x) + I(np.exp(x) ** 2)", "np.exp(x)"),
        ("xsq + x + z + xz", "x + z"),
    ],
)
@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
def test_curves_and_interactions_are_fitted_through_their_columns(written, meant):
    data = BASE.assign(xsq=BASE.x**2, xz=BASE.x * BASE.z)
    res, expected = (fit(f"y ~ {right}", data, **HERE) for right in (written, meant))
    assert_same(res, expected)
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_series_equal(again.predict(data[:5]), expected.predict(data[:5]))
    assert ("already covers" in str(again.model.fit(**HERE).summary())) == (written != meant)


def test_a_square_alone_in_at_is_not_ignored():
    model = F("y ~ x + xsq", BASE.assign(xsq=BASE.x**2))
    assert model.fit({"x": 1, "xsq": 1}, **HERE).at.x.item() == 1
    with pytest.raises(ArgumentError, match="'xsq', which is fitted through"):
        model.fit({"xsq": 1})


def test_a_partial_at_derives_a_column_that_is_a_function_of_one_given():
    model = F("y ~ z", BASE.assign(xsq=BASE.x**2), controls="x + xsq")
    at = model.fit({"x": [-1.5, 1]}).at
    np.testing.assert_allclose(at.xsq, [2.25, 1], rtol=1e-3)
    assert (at.z == BASE.z.median()).all()


def test_a_row_beyond_a_splines_knots_costs_no_other():
    res, top = F("y ~ z", BASE, controls="bs(x, df=4)").fit(**HERE), BASE.x.max()
    with pytest.warns(ThinWindowWarning, match="1 of 3 rows"):
        means = res.predict({"x": [top, top + 0.1, top + 9], "z": 0}, which="mean")
    assert means[0] == means[1] and np.isnan(means[2])


def test_a_design_matrix_with_its_constant_and_squares():
    design = sm.add_constant(BASE[["x"]].assign(xsq=BASE.x**2))
    res, expected = ConditionalDensityModel(BASE.y, design).fit(**HERE), fit("y ~ x", BASE, **HERE)
    assert_same(res, expected)
    np.testing.assert_allclose(res.predict(design[:4], 0.0), expected.predict(BASE[:4], 0.0))


@pytest.mark.parametrize(
    "term",
    [
        "x.fillna(0)",
        "np.nan_to_num(x)",
        "x.fillna(z)",
        "np.where(np.isnan(x), 0, x)",
        "x.where(x > -9, 0)",
    ],
)
def test_rows_that_a_term_fills_are_kept(term):
    data = BASE.assign(x=BASE.x.mask(BASE.z > 1.5), y=BASE.y.mask(BASE.index < 5))
    res = pickle.loads(pickle.dumps(fit(f"y ~ {term}", data, at={"x": 0.3}, **HERE)))
    assert res.nobs == smf.ols(f"y ~ {term}", data).fit().nobs == 595
    filled = data.assign(x=data.x.fillna(data.z if "(z)" in term else 0))
    np.testing.assert_allclose(res.predict(data), fit("y ~ x", filled, **HERE).predict(filled))


def test_a_comparison_does_not_take_a_gap_for_false():
    data = BASE.assign(z=BASE.z.mask(BASE.index < 50))
    assert fit("y ~ x + I(z > 0)", data, **HERE).nobs == 550


def test_a_subset_may_repeat_rows():
    rows = np.random.default_rng(0).integers(600, size=600)
    assert_same(F("y ~ x", BASE, subset=rows).fit(**HERE), fit("y ~ x", BASE.loc[rows], **HERE))


def test_whole_numbers_as_names_are_matched_by_label():
    table = pd.DataFrame(BASE[["y", "x", "z"]].to_numpy())
    expected = fit("y ~ x + z", BASE, **HERE).predict(BASE[:3], which="mean")
    for given, orders in (
        (table[[1, 2]], ([1, 2], [2, 1])),
        (table[[1, 2]].set_axis(range(2), axis=1), ([0, 1], [1, 0])),
    ):
        res = ConditionalDensityModel(table[0], given).fit(**HERE)
        for new in (
            *(given[order][:3] for order in orders),
            given.set_axis(["x1", "x2"], axis=1)[:3],
        ):
            np.testing.assert_allclose(res.predict(new, which="mean"), expected)
    with pytest.raises(DataError, match="lacks the column 2"):
        ConditionalDensityModel(table[0], table[[1, 2]]).fit(**HERE).predict(table[[0, 1]], 0.0)


@pytest.mark.parametrize("control", [False, True])
def test_an_unseen_level_in_a_batch_costs_its_row_alone(control):
    res = F("y ~ x" if control else "y ~ x + g", BASE, controls="g" if control else None).fit(
        **HERE
    )
    new = BASE[:4].assign(g=["a", "d", "b", None])
    with pytest.warns(ThinWindowWarning, match="1 of 4 rows.*'g' has no level 'd'") as caught:
        values = res.predict(new)
    assert len(caught) == 1 and list(values.isna()) == [False, True, False, True]
    np.testing.assert_allclose(values[::2], res.predict(new[::2]))
    with pytest.raises(DataError, match=r"no level 'd'.*'a', 'b', 'c'"):
        res.model.fit({"g": "d"})


AGES = np.arange(600) % 48 + 18
MONTHS = pd.period_range("2018-01", periods=60, freq="M")[np.arange(600) % 60]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (
            pd.Categorical(["65 or older" if age == 65 else age for age in AGES.tolist()]),
            "value label",
        ),
        *(
            (MONTHS.strftime(form), "dates as text")
            for form in ("%Y-%m", "%Ym%m", "%b %Y", "%m/%Y", "%b-%y")
        ),
        (pd.period_range("1990Q1", periods=600, freq="Q").astype(str), "dates as text"),
    ],
)
def test_measurements_are_not_retyped_as_factors(column, message):
    data = BASE.assign(v=column)
    for formula, controls in (("y ~ v", None), ("y ~ x", "v")):
        with pytest.raises(DataError, match=f"'v' holds .*{message}"):
            F(formula, data, controls=controls)
    assert F("y ~ C(v)", data).exog_names == ["v"]


def test_placeholders_are_not_taken_for_labels():
    for blank in (".", "", " ", ".a"):
        data = BASE.assign(firm=[blank, *(f"f{k % 50}" for k in range(599))])
        with pytest.raises(DataError, match="which would be one cluster"):
            fit("y ~ x", data, cov_type="cluster", cov_kwds={"groups": "firm"})
    with pytest.warns(DataWarning, match=r"has the level '\.'"):
        F("y ~ g", BASE.replace("c", "."))


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ age", BASE.assign(**{" age": 1, "wage": 2}), "' age' has a stray space"),
        ("y ~ x", BASE.rename(columns={"y": "\ufeffy"}), "invisible character"),
        ("y ~ log(x)", BASE, r"Write np\.log"),
        ("y ~ 1st", BASE.assign(**{"1st": 1}), r"Q\('1st'\)"),
        ("y ~ x", pd.concat({"mean": BASE}, axis=1).swaplevel(axis=1), "labels have 2 levels"),
        (
            "y ~ x",
            BASE.assign(x=[pd.io.stata.StataMissingValue(101), *BASE.x[1:]]),
            "Stata's missing values",
        ),
    ],
)
def test_messages_name_the_cause(formula, data, message):
    with pytest.raises(DataError, match=message):
        F(formula, data)


def test_a_level_of_the_index_is_a_column():
    assert_same(fit("y ~ x + g", BASE.set_index("g"), **HERE), fit("y ~ x + g", BASE, **HERE))
