"""Forms of data that must give the same result as clean floats."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import ConditionalDensityModel, DataWarning
from tests.samples import GRID, assert_same, fit, normal

AT = {"at": 0.2, "grid": GRID}


@pytest.fixture
def whole():
    return (normal(400)[["y", "x"]] * 20 + 100).round().clip(0, 255)


@pytest.mark.parametrize(
    "dtype", ["uint8", "int16", "uint64", "Int64", "Float32", "float32", object, "int32[pyarrow]"]
)
def test_dtypes(whole, dtype):
    formula = "y ~ I(x * 200 - 25000)"  # Would overflow in a small type.
    assert_same(fit(formula, whole), fit(formula, whole.astype(dtype)), rtol=0)


def test_decimals(whole):
    assert_same(
        fit("y ~ x", whole),
        fit("y ~ x", whole.assign(y=[Decimal(int(v)) for v in whole.y])),
        rtol=0,
    )


@pytest.mark.parametrize(
    ("dtype", "gap"), [("Float64", pd.NA), (object, None), (object, pd.NA), (float, np.nan)]
)
def test_missing_values_are_dropped_and_counted(data, dtype, gap):
    holed = data.astype(dtype)
    holed.loc[[3, 5], "x"] = holed.loc[[5, 8], "y"] = holed.loc[20, "z"] = gap
    res = fit("y ~ center(x)", holed, **AT)
    assert_same(res, fit("y ~ x", data.drop([3, 5, 8]), **AT), rtol=1e-6)
    assert res.nobs == 997
    assert "Rows dropped: 3" in " ".join(res.summary().as_text().split())


def test_containers(data):
    polars, pyarrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    data = data.assign(g=np.where(data.z > 0, "a", "b"))
    lists = data.to_dict("list")
    for other in (
        lists,
        polars.DataFrame(lists),
        pyarrow.table(lists),
        data.to_records(),
        data.set_axis(np.arange(1000)[::-1] % 7),
        data.set_index(["g", "z"], drop=False),
        data.convert_dtypes(),
    ):
        assert_same(fit("y ~ x + g", data), fit("y ~ x + g", other), rtol=0)


def test_arrays(data):
    expected = fit("y ~ x + z", data, at={"x": 0, "z": [0, 1]})
    y, x = data.y.to_numpy(copy=True), data[["x", "z"]].to_numpy(copy=True)
    y.flags.writeable = x.flags.writeable = False
    for endog, exog in (
        (y, x),
        (y.tolist(), x.tolist()),
        (y[:, None], x),
        (data.y[::-1], data[["x", "z"]]),
    ):
        assert_same(expected, ConditionalDensityModel(endog, exog).fit([[0, 0], [0, 1]]), rtol=0)
    assert list(ConditionalDensityModel(y, x).fit([0, 1]).bandwidth) == ["y", "x1", "x2"]
    masked = np.ma.masked_array(y, np.arange(1000) < 5)
    assert len(ConditionalDensityModel(masked, x).endog) == 995


def test_quoted_names(data):
    renamed = data.rename(columns={"y": "pay ($)", "x": "class"})
    res = fit('Q("pay ($)") ~ Q("class")', renamed, at={"class": 0.2}, grid=GRID)
    assert_same(res, fit("y ~ x", data, **AT))
    assert list(res.bandwidth) == ["pay ($)", "class"]


@pytest.mark.parametrize(
    "term", ["standardize(x)", "I((x - x.mean()) / np.std(x))", "I(x * k)", "double(x)"]
)
def test_transforms_keep_their_state(data, term):
    k, double = 3.0, lambda v: 2 * v  # noqa: F841
    res = ConditionalDensityModel.from_formula(f"y ~ {term}", data).fit(**AT)
    plain = fit("y ~ x", data, **AT)
    assert_same(res, plain, rtol=1e-6)
    np.testing.assert_allclose(res.predict(data[:3]), plain.predict(data[:3]), rtol=1e-6)


def test_eval_env_counts_frames_from_the_caller(data):
    def build():
        return ConditionalDensityModel.from_formula("y ~ I(x + shift)", data, eval_env=1)

    shift = 5
    np.testing.assert_allclose(build().exog[:, 0], data.x + shift)


def test_an_undefined_transform_is_dropped_aloud(data):
    with pytest.warns(DataWarning, match=f"'np.log\\(x\\)' in {(data.x < 0).sum()}"):
        res = fit("y ~ np.log(x)", data)
    assert_same(res, fit("y ~ np.log(x)", data[data.x > 0]))


def test_nothing_is_changed_or_shared(wages):
    before = wages.copy(deep=True)
    model = ConditionalDensityModel.from_formula("wage ~ exper + sector", wages, weights="w")
    state = dict(vars(model))
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "town"})
    pd.testing.assert_frame_equal(wages, before)
    assert vars(model).keys() == state.keys()
    assert model.data.param_names == ["exper", "sector"]
    wages.loc[:, ["wage", "exper", "w"]] = 1.0
    res.grid[:] = 0
    assert_same(res, model.fit(grid=res.grid, cov_type="cluster", cov_kwds={"groups": before.town}))


def test_forms_of_at(data):
    model = ConditionalDensityModel.from_formula("y ~ x + z", data)
    frame = pd.DataFrame({"z": [1.0, 1.0], "x": [0.0, 0.5], "other": "a"}, index=[7, 7])
    expected = model.fit({"x": [0, 0.5], "z": 1}, GRID, bw=1)
    for at in (frame, frame[["x", "z"]].to_dict("records")):
        assert_same(expected, model.fit(at, GRID, bw=1))
    np.testing.assert_allclose(
        model.fit(frame.iloc[0], GRID, bw=1).params, expected.params.iloc[:7]
    )
    assert model.fit(bw=1).at.iloc[0].tolist() == [data.x.median(), data.z.median()]
    assert len(fit("y ~ x", data, at=data.x.quantile([0.3, 0.6])).at) == 2


def test_the_grid_may_come_in_any_order(model):
    order = [3, 0, 6, 1, 5, 2, 4]
    a, b = model.fit([0, 1], GRID), model.fit([0, 1], GRID[order])
    np.testing.assert_array_equal(b.grid, GRID[order])
    pd.testing.assert_frame_equal(
        a.summary_frame(uniform=True).loc[b.params.index], b.summary_frame(uniform=True)
    )
    assert model.fit([0, 0], [1, 1, 1 + 1e-9], bw=1).params.index.is_unique
