"""Weights, clusters, subsets and factors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel, DataError, DataWarning, datasets
from lpcde_sm.data.cells import Sample
from tests.samples import GRID, assert_same, fit, normal

FORMULA = "np.log(wage) ~ center(exper) + sector"


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def test_one_mask_covers_everything(wages):
    holed = wages.astype({"town": float}).set_axis(np.arange(3000)[::-1] * 2)
    for k, column in enumerate(["wage", "exper", "sector", "w", "town"]):
        holed.iloc[10 * k : 10 * k + 5, holed.columns.get_loc(column)] = np.nan
    holed.iloc[100:120, holed.columns.get_loc("w")] = 0
    subset = holed.exper.fillna(0) < 35
    expected = fit(FORMULA, holed[subset & (holed.w > 0)].dropna(), "w", **clustered("town"))
    shuffled = holed.assign(subset=subset).sample(frac=1, random_state=0)
    for mask, weights, groups in (
        (shuffled.subset, shuffled.w, shuffled.town),
        (subset.to_numpy(), holed.w.to_numpy(), holed.town.tolist()),
        (holed.index[subset], "w", "town"),
    ):
        res = ConditionalDensityModel.from_formula(FORMULA, holed, mask, weights=weights).fit(
            **clustered(groups)
        )
        assert res.nobs == expected.nobs
        assert_same(res, expected, rtol=0)


def test_cluster_labels_never_matter(wages):
    a, b = (
        fit(FORMULA, wages, **clustered(groups))
        for groups in ("town", [f"t{-t}" for t in wages.town])
    )
    c = fit(FORMULA, wages[::-1], **clustered("town"))
    for other in (b, c):
        np.testing.assert_allclose(
            a.conf_int(uniform=True), other.conf_int(uniform=True), rtol=1e-6
        )


def test_weights_undo_informative_sampling():
    data = normal(60_000)
    data["w"] = 1 / stats.norm.cdf(data.y).clip(0.1)
    data = data[np.random.default_rng(2).random(len(data)) < 1 / data.w]
    res = fit("y ~ x", data, "w", at=0, grid=GRID)
    assert res.cov_type == "jackknife"
    assert (
        res.sup_test(stats.norm.pdf).pvalue
        > 0.05
        > fit("y ~ x", data, at=0).sup_test(stats.norm.pdf).pvalue
    )
    assert res.get_distribution().mean() == pytest.approx(0, abs=0.05)
    assert res.quantile(0.5).estimate.iloc[0] == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.linspace(-1, 1, 1000), "negative"),
        (np.full(1000, np.inf), "infinite"),
        (np.zeros(1000), "zero in every row"),
        (np.ones(10), "`weights` has length 10"),
        ("weight", "column 'weight'"),
        (pd.Series(np.ones(1000), index=range(5, 1005)), "lacks labels"),
    ],
)
def test_bad_weights(data, weights, message):
    with pytest.raises(DataError, match=message):
        fit("y ~ x", data, weights)


def test_a_factor_is_its_cell(wages):
    res = fit("wage ~ exper + sector", wages, at={"exper": 20, "sector": "union"})
    assert_same(res, fit("wage ~ exper", wages[wages.sector == "union"], at=20), rtol=0)
    assert fit("wage ~ exper + sector", wages).at.sector[0] == "open"


def test_labels_and_coding_never_matter(wages):
    union = wages.sector == "union"
    expected = fit("wage ~ exper + sector", wages, at={"exper": 20, "sector": "union"})
    for term, column, level in (
        ("g", union, True),
        ("g", union.astype("boolean"), True),
        ("C(g)", union * -7, -7),
        ("C(g, Sum)", np.where(union, "01", "02"), "01"),
        ("exper:C(g, Treatment(1))", union * 1.0, 1),
        ("g", pd.Categorical(wages.sector, ["unused", "union", "open"]), "union"),
        ("g", pd.cut(union * 1, 2), pd.cut(union * 1, 2).cat.categories[1]),
        ("I(g > 1)", union * 2, 2),
    ):
        assert_same(
            expected,
            fit(f"wage ~ exper + {term}", wages.assign(g=column), at={"exper": 20, "g": level}),
            rtol=0,
        )


def test_unseen_levels_list_the_known_ones(wages):
    res = fit("wage ~ sector", wages)
    for call in (res.model.fit, res.get_distribution):
        with pytest.raises(DataError, match=r"no level 'Union'.*'open', 'union'"):
            call({"sector": "Union"})
    with pytest.raises(DataError, match="No row has the combination"):
        fit(
            "wage ~ sector + g",
            wages.assign(g=wages.sector == "open"),
            at={"sector": "open", "g": False},
        )


def test_the_default_point_lies_in_its_cell():
    iris = datasets.load_iris()
    res = fit("sepal ~ petal + species", iris)
    assert res.at.iloc[0].tolist() == [1.5, "setosa"]
    assert np.isfinite(res.params).all()
    # The commonest level of each factor, "a" and "c", never occur together.
    crossed = iris.assign(g=list("aaabc") * 30, h=list("abdcc") * 30)
    assert np.isfinite(fit("sepal ~ g + h", crossed).params).all()


@pytest.mark.parametrize(
    "typed", ["union ", "Union", "union.", "\N{FULLWIDTH LATIN SMALL LETTER U}nion"]
)
def test_levels_that_differ_in_typing_warn(wages, typed):
    wages.loc[0, "sector"] = typed
    with pytest.warns(DataWarning, match=repr(typed)):
        fit("wage ~ sector", wages)


@pytest.mark.parametrize(
    "draw",
    [
        lambda v: v,
        lambda v: v.round(1),
        lambda v: np.sign(v) + v * 1e-13,
        lambda v: v.round() * 0.0,
    ],
)
def test_the_fast_sort_is_a_lexical_sort(draw):
    y, x = normal(30_000)[["y", "x"]].to_numpy().T
    y = draw(y)
    cell = Sample(y, x[None], np.zeros((0, len(y)), int), None, None, None)[()]
    np.testing.assert_array_equal(cell.x[0], x[np.lexsort([x, y])])
