"""`align` by name, and scikit-learn regressors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ArgumentError, ConditionalDensityModel, DataWarning, InferenceWarning
from tests.samples import assert_same

AT = {"x": 0.0, "w": 0.5, "g": "a"}
TRUTH = stats.lognorm(0.4, scale=np.exp(0.15))
GRID = TRUTH.ppf([0.2, 0.5, 0.8])


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 3)), columns=["x", "w", "e"])
    data["g"], data["town"] = rng.choice(list("ab"), 2000), rng.integers(100, size=2000)
    return data.assign(y=np.exp(0.3 * data.x + 0.3 * data.w + 0.3 * (data.g == "b") + 0.4 * data.e))


def model(data, response="y", controls="w + C(g)", **options):
    return ConditionalDensityModel.from_formula(
        f"{response} ~ x", data, controls=controls, **options
    )


def said(res):
    return " ".join(res.summary().as_text().split())


def finds_the_truth(res):
    return (abs(res.params_rbc - TRUTH.pdf(GRID)) < 3 * res.bse_rbc).all()


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("shift", "location and scale were removed from 'y'."),
        ("log", "removed from the log of 'y'."),
        ("scale", "scale alone was removed"),
        ("index", "nothing was removed"),
    ],
)
def test_each_kind_is_taken_and_finds_the_truth(data, kind, words):
    res = model(data).fit(AT, GRID, align=kind)
    assert words in said(res)
    assert finds_the_truth(res)
    assert_same(pickle.loads(pickle.dumps(res)), res, 0)


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
@pytest.mark.parametrize(
    ("response", "kind"),
    [("np.log(y)", "shift"), ("I(y * (e < 0.5))", "scale"), ("np.round(y)", "index")],
)
def test_the_summary_names_the_argument_that_pins_its_choice(data, response, kind):
    res = model(data, response).fit()
    assert f"pass align={kind!r}." in said(res)
    assert_same(res, model(data, response).fit(align=kind))


@pytest.mark.parametrize(
    ("response", "controls", "kind", "reason"),
    [
        ("np.log(y)", "w", "log", "needs a positive response"),
        ("np.log(y)", "w", "scale", "needs a fixed end"),
        ("np.round(y)", "w", "shift", "is discrete"),
        ("y", None, "index", "the model has none"),
    ],
)
def test_a_kind_that_the_response_does_not_allow(data, response, controls, kind, reason):
    with pytest.raises(ArgumentError, match=reason):
        model(data, response, controls).fit(align=kind)


def test_a_shift_of_a_large_mass_point_warns(data):
    with pytest.warns((DataWarning, InferenceWarning), match="moves the many rows"):
        model(data, "I(y * (e < 0.5))").fit(align="shift")


@pytest.fixture
def sklearn():
    return pytest.importorskip("sklearn")


def test_a_regressor_gets_the_response_itself(data, sklearn):
    from sklearn.linear_model import GammaRegressor

    assert finds_the_truth(model(data).fit(AT, GRID, align=GammaRegressor(alpha=0)))


@pytest.mark.parametrize("by", ["name", "type", "position"])
def test_a_column_transformer_gets_the_columns_that_it_names(data, sklearn, by):
    from sklearn.compose import make_column_selector, make_column_transformer
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder

    factor = {"name": ["g"], "type": make_column_selector(dtype_exclude="number"), "position": [2]}
    columns = make_column_transformer((OneHotEncoder(), factor[by]), ("passthrough", ["x", "w"]))
    res = model(data).fit(AT, GRID, align=make_pipeline(columns, Ridge()))
    assert finds_the_truth(res)
    again = pickle.loads(pickle.dumps(res))
    assert again.predict(data[:3], which="median").equals(res.predict(data[:3], which="median"))


@pytest.fixture
def spy(sklearn):
    from sklearn.base import BaseEstimator, RegressorMixin

    class Spy(RegressorMixin, BaseEstimator):
        """It indexes its input as an array, and notes the weights that it is given."""

        seen = set()  # noqa: RUF012

        def __init__(self, column=0):
            self.column = column

        def fit(self, x, y, sample_weight=None):
            self.line_ = np.polyfit(np.asarray(x)[:, self.column], y, 1)
            self.seen.add(sample_weight is not None)
            return self

        def predict(self, x):
            return np.polyval(self.line_, x[:, self.column])

    return Spy


@pytest.mark.filterwarnings("ignore:Scoring failed", "ignore:One or more of the test scores")
@pytest.mark.parametrize("wrapper", ["none", "pipeline", "search", "both"])
def test_weights_reach_the_regressor(data, spy, wrapper):
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regressor = spy()
    if wrapper in ("pipeline", "both"):
        regressor = make_pipeline(StandardScaler(), regressor)
    if wrapper in ("search", "both"):
        regressor = GridSearchCV(regressor, {}, cv=2)
    model(data, weights=1 + data.town / 100).fit(align=regressor)
    assert spy.seen == {True}


def test_a_regressor_without_weights_is_named(data, sklearn):
    from sklearn.neighbors import KNeighborsRegressor

    with pytest.warns(DataWarning, match="KNeighborsRegressor in `align` takes no `sample_weight`"):
        model(data, weights=1 + data.town / 100).fit(align=KNeighborsRegressor(50))


@pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")
def test_a_selection_keeps_its_regressor_or_kind_when_a_row_is_lost(data, sklearn):
    from sklearn.linear_model import Ridge

    found = model(data.assign(town=data.town.mask(data.index == 0)))
    for align, words in ((Ridge(), "cross-fitted Ridge"), ("scale", "scale alone")):
        selected = found.select_bandwidth(align=align)
        assert words in said(
            found.fit(bw=selected, cov_type="cluster", cov_kwds={"groups": "town"})
        )


def test_one_row_does_not_redraw_the_folds(data, sklearn):
    from sklearn.neighbors import KNeighborsRegressor

    first, second = (
        model(rows).fit(AT, GRID, align=KNeighborsRegressor(10)) for rows in (data, data.drop(0))
    )
    assert (abs(first.params - second.params) < 0.2 * first.bse).all()
