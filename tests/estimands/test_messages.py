"""The shapes of `describe` and its tables, and what it refuses or warns of."""

import numpy as np
import pytest

from lpcde_sm import (
    ArgumentError,
    ConditionalDensityModel,
    DataWarning,
    InferenceWarning,
    Probability,
    Quantile,
    QuantileRange,
    QuantileRatio,
    Share,
    Shortfall,
    Statistic,
)
from lpcde_sm.estimands.caveats import pareto_shape
from tests.estimands.test_values import F, wages


def test_rows_run_by_curve_and_then_by_statistic(iris_fit):
    found = iris_fit.describe()
    assert list(found.columns) == ["estimate", "std_err", "lower", "upper"]
    assert list(found.loc["petal=1.6"].index) == ["mean", "std", "25%", "50%", "75%"]
    assert found.index.names == ["at", "statistic"]
    assert found.loc["petal=4.35"].equals(iris_fit.describe(at=4.35))


@pytest.mark.parametrize("statistic", ["gini", "theil", QuantileRatio(0.9, 0.1), Share(0.1)])
def test_what_has_no_meaning_is_left_out_by_name(model, statistic):
    with pytest.warns(DataWarning, match="There is no") as caught:
        found = model.fit().describe(["mean", statistic])
    assert repr(found.index[1]) in str(caught[0].message)
    assert found.iloc[0].notna().all()
    assert found.iloc[1].isna().all()


@pytest.mark.parametrize(("power", "named"), [(0.9, "'mean', 'var'"), (4.5, "'var'")])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_tail_too_long_for_a_moment_is_warned_of(power, named, sign):
    res = ConditionalDensityModel(sign * np.random.default_rng(0).pareto(power, 3000)).fit()
    with pytest.warns(InferenceWarning, match=f"Take care with {named}: the response has a long"):
        res.describe(["mean", "var", "iqr", Shortfall(0.1, "lower" if sign > 0 else "upper")])


@pytest.mark.parametrize("shape", [-0.3, 0.25, 1.0])
def test_the_tails_shape_is_paretos(shape):
    y = (np.linspace(1, 0, 20_000, endpoint=False) ** -shape - 1) / shape
    assert pareto_shape(y) == pytest.approx(shape, abs=0.03)


def test_a_tail_with_too_few_rows_is_warned_of():
    with pytest.warns(InferenceWarning, match="'mean of bottom 1%'.* effective rows"):
        F("y ~ 1", wages(200)).fit().describe(Shortfall(0.01))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.describe("average"), "'average'. Each must be one of 'mean'"),
        (lambda res: res.describe([0.9]), r"Quantile\(0.9\)"),
        (lambda res: res.describe([Quantile]), "instance"),
        (lambda res: res.describe([]), "empty"),
        (lambda res: res.describe(alpha=5), "`alpha`"),
        (lambda res: res.table(statistics="mean", probs=[0.5]), "either `probs`"),
        (lambda _: Quantile(90), "`p`"),
        (lambda _: QuantileRange(0.1, 0.9), "`upper` must exceed"),
        (lambda _: Probability(), "`below`, `above` or both"),
        (lambda _: Probability(below=1, above=2), "`above` must be less"),
        (lambda _: Probability(below="1"), "`below` must be a number"),
        (lambda _: Share(0.1, "top"), "`tail`"),
    ],
)
def test_bad_arguments_are_named(iris_fit, call, message):
    with pytest.raises(ArgumentError, match=message):
        call(iris_fit)


class Odd(Statistic):
    def __init__(self, name, influence=np.asarray):
        self.name, self._influence = name, influence

    def value(self, sample):
        return sample.mean()

    def influence(self, y, sample):
        return self._influence(y)


def test_an_influence_of_the_wrong_shape_is_named(iris_fit):
    with pytest.raises(ArgumentError, match="`influence` of 'mine'"):
        iris_fit.describe(Odd("mine", np.sum))


def test_each_row_of_a_table_has_its_own_units_and_names_stay_text():
    data = wages(1000).assign(y=lambda d: 1e6 * d.y)
    gap = F("y ~ t", data, controls="z").decompose("t", (True, False))
    wanted = ["var", "gini", Odd("=<b>_$")]
    table, gini = gap.table(statistics=wanted), gap.describe(wanted).estimate["total", "gini"]
    assert "Composition" in table.as_text()
    for text in (table.as_text(), table.as_latex(), table.as_html(), table.as_csv()):
        assert f"{gini:.4f}" in text
    assert r"\_\$" in table.as_latex()
    assert "&lt;b&gt;" in table.as_html()
    assert "'=<b>" in table.as_csv()


def test_a_statistic_cannot_change_the_rows_of_the_others(iris_fit):
    class Centring(Odd):
        def value(self, sample):
            sample.y -= sample.mean()

    with pytest.raises(ValueError, match="read-only"):
        iris_fit.describe([Centring("bad"), "mean"])


def test_an_impossible_estimate_is_cut_with_a_warning():
    data = wages(200).assign(y=lambda d: 5 * d.x + 0.01 * d.y)
    with pytest.warns(InferenceWarning, match="'std': too few rows .* impossible"):
        assert F("y ~ x", data).fit(at=1, bw=1.0).describe("std").estimate.item() == 0


def test_an_estimate_far_from_its_interval_is_warned_of():
    data = wages(2000).assign(y=lambda d: d.x**2 + d.y)
    with pytest.warns(InferenceWarning, match="'mean': the estimate lies well outside"):
        F("y ~ x", data).fit(at=0, bw=1.0).describe("mean")
