"""Bad input names its column or argument, and its cause."""

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import (
    ArgumentError,
    ConditionalDensityModel,
    DataError,
    DataWarning,
    ThinWindowWarning,
)
from tests.samples import fit, normal

BASE = normal(200)
DAYS = pd.date_range("2020-01-01", periods=200)


def with_first(value, column=BASE.x):
    return [value, *column[1:]]


@pytest.mark.parametrize(
    ("formula", "column", "message"),
    [
        ("y ~ v", with_first(np.inf), "'v' is infinite in 1"),
        ("v ~ x", with_first(-np.inf), "'v' is infinite"),
        ("y ~ center(v)", with_first(np.inf), "'v' is infinite"),
        ("np.log(v) ~ x", with_first(0, BASE.y.abs()), r"'np.log\(v\)' is infinite"),
        ("y ~ x + v", 3.0, "'v' is constant"),
        ("v ~ x", 3.0, "'v' is constant"),
        ("v ~ x", BASE.y * 1e200, "'v' spans"),
        ("y ~ x + z + v", 2 * BASE.x - BASE.z + 1, "'v' is a linear function of 'x', 'z'"),
        ("y ~ v", [f"{v:.2f}".replace(".", ",") for v in BASE.x], "'v' holds numbers as text"),
        (
            "y ~ v",
            [f"${v:,.0f}" for v in 1e4 + BASE.x * 1e3],
            r"'v' holds numbers as text, such as '\$",
        ),
        ("y ~ v", [f"{v:.0f} kg" for v in 70 + BASE.x * 10], "'v' holds numbers as text"),
        ("y ~ v", with_first("n/a"), "'v' holds numbers as text, such as 'n/a'"),
        ("y ~ v", ["1,5", "2,5", "n/a", "3"] * 50, "'v' holds numbers as text"),
        ("y ~ v", ["12%", "\N{MINUS SIGN}3"] * 100, "'v' holds numbers as text"),
        ("np.log(v) ~ x", BASE.y.astype(str), "'v' holds numbers as text"),
        ("y ~ v", DAYS.strftime("%d/%m/%Y"), "'v' holds dates"),
        ("v ~ x", DAYS - DAYS[0], "'v' holds dates"),
        ("y ~ v", BASE.x * 1j, "'v' holds complex"),
        ("v ~ x", ["a", "b"] * 100, "'v' must be numeric, but is categorical"),
        ("v ~ x", BASE.y > 0, "'v' must be numeric"),
        ("v ~ x", (BASE.y > 0) * 1, "'v' has only 2 distinct values"),
        ("y + z ~ x", 0, "exactly one response"),
        ("~ x", 0, "exactly one response"),
        ("y ~ x + y", 0, "'y' is the response too"),
        ("y ~ v", [1.0, 2.0] + [np.nan] * 198, "Too few rows: 2 .*198 in 'v'"),
        ("y ~ x.rank()", 0, "depends on the other rows"),
        ("y ~ xx", 0, "'xx' .* Did you mean 'x'"),
        ("y ~ x +", 0, "cannot be read"),
        ("y ~ my x", 0, r"Q\('my x'\)"),
    ],
)
def test_bad_data(formula, column, message):
    with pytest.raises(DataError, match=message):
        fit(formula, BASE.assign(v=column))


@pytest.mark.parametrize(
    "labels", [["18-24", "25-34"], ["1st", "2nd"], ["Q1", "Q2"], ["none", "some"]]
)
def test_labels_with_digits_are_factors(labels):
    assert fit("y ~ x + v", BASE.assign(v=labels * 100)).at.v[0] in labels


@pytest.mark.parametrize(
    ("endog", "exog", "message"),
    [
        (BASE.y[:150], BASE.x, "`endog` has length 150 but `exog` has 200"),
        (BASE[["y", "z"]], BASE.x, "`endog` has 2 columns"),
        (BASE.y, np.zeros((200, 2, 2)), "`exog` must be a vector or a matrix"),
        (BASE.y, BASE[["x", "x"]], "2 columns named 'x'"),
        (BASE.y.set_axis(range(100, 300)), BASE.x, "index of `endog`"),
    ],
)
def test_bad_arrays(endog, exog, message):
    with pytest.raises(DataError, match=message):
        ConditionalDensityModel(endog, exog)


def test_bad_models():
    with pytest.raises(DataError, match="differ in length"):
        fit("y ~ x", {"y": [1, 2], "x": [1, 2, 3]})
    with pytest.raises(DataError, match="1 in 'x'"):
        ConditionalDensityModel.from_formula(
            "y ~ x", BASE.assign(x=with_first(np.nan)), missing="raise"
        )
    with pytest.raises(DataError, match="beyond `support`"):
        ConditionalDensityModel(BASE.y, BASE.x, support=(0, None))
    for options in ({"support": (1, 0)}, {"missing": "skip"}):
        with pytest.raises(ArgumentError, match=next(iter(options))):
            ConditionalDensityModel(BASE.y, BASE.x, **options)


def test_misspelt_keywords_raise(model):
    with pytest.raises(TypeError, match="wieghts"):
        ConditionalDensityModel(BASE.y, BASE.x, wieghts=BASE.z)
    with pytest.raises(TypeError, match="bandwidth"):
        model.fit(bandwidth=1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("at", np.nan), ("at", []), ("at", {"x": 0, "w": 1}), ("at", [[0, 1]]),
        ("grid", [0, np.inf]), ("grid", []), ("grid", "auto"), ("grid", [[0, 1], [2, 3]]),
        ("n_grid", 0), ("grid_spacing", "log"),
        ("bw", 0), ("bw", np.nan), ("bw", "silverman"), ("bw", [1, 2]), ("bw", True),
        ("mu", -1), ("mu", 1.5), ("nu", (0, 1)), ("nu", {"z": 1}), ("p", 0), ("q", -1),
        ("p_rbc", 1), ("q_rbc", 0), ("p", 30),
        ("kernel", "gaussian"), ("design", "global"), ("nonneg", "yes"),
        ("cov_type", "HC3"), ("cov_type", "cluster"), ("cov_kwds", {"groups": "z"}),
        ("cov_flag", True), ("n_jobs", 0), ("progress", "on"),
    ],
)  # fmt: skip
def test_bad_arguments(model, name, value):
    with pytest.raises(ArgumentError, match=name):
        model.fit(**{name: value})


def test_a_lacking_column_is_never_filled_from_scope():
    z = BASE.z.to_numpy()  # noqa: F841
    for data in (BASE, BASE.drop(columns="z")):
        model = ConditionalDensityModel.from_formula("y ~ x + z", data)
        assert model.fit({"x": 0}).at.z.item() == BASE.z.median()
        with pytest.raises(DataError, match="`exog` lacks the column 'z'"):
            model.fit().predict(BASE[["y", "x"]])


def test_requests_that_cannot_fit_are_refused(model):
    with pytest.raises(ArgumentError, match=r"limited to 5,000.*cov_flag='diag'"):
        model.fit(np.linspace(-1, 1, 100), n_grid=100)
    x = np.random.default_rng(0).normal(size=(200, 10))
    with pytest.raises(ArgumentError, match="286 polynomial terms; the limit is 120"):
        ConditionalDensityModel(BASE.y, x).fit(q=2)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"y": BASE.y.round()}, {"mu": 2}, "'y' looks discrete"),
        ({"x": BASE.x.round().clip(-1, 1)}, {}, "'x' has only 3 distinct"),
        ({}, {"at": 3}, "`at` lies outside the data"),
        ({"y": BASE.y.clip(1), "x": BASE.x.round().clip(-1, 1)}, {}, "distinct.*mass point"),
    ],
)
def test_awkward_data_work_with_one_warning(columns, options, message):
    with pytest.warns(DataWarning, match=message) as caught:
        res = fit("y ~ x", BASE.assign(**columns), **options)
    assert len(caught) == 1
    assert np.isfinite(res.params).all()
    assert "[2]" in res.summary().as_text()


def test_a_point_far_outside_is_not_extrapolated_to(model):
    with pytest.warns(ThinWindowWarning, match="outside the data"):
        assert model.fit(500).params.isna().all()
