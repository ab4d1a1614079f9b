import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import (
    ArgumentError,
    Bandwidths,
    BandwidthSelector,
    DataError,
    DataWarning,
    ThinWindowWarning,
)
from tests.samples import exponential, fit, normal

WHICH = ["pdf", "cdf", "mean", "median", "mode"]
NEW = normal(60, 9).query("abs(x) < 1.5")[:34].set_axis(list("abcdefghijklmnopq" * 2))


@pytest.fixture(scope="module")
def res():
    return fit("y ~ x", normal(5000))


@pytest.mark.parametrize(
    ("which", "truth", "error"),
    [
        ("pdf", stats.norm.pdf(NEW.y, NEW.x), 0.02),
        ("cdf", stats.norm.cdf(NEW.y, NEW.x), 0.02),
        ("mean", NEW.x, 0.05),
        ("median", NEW.x, 0.06),
        ("mode", NEW.x, 0.2),
    ],
)
def test_predictions_are_near_the_truth(res, which, truth, error):
    predicted = res.predict(NEW, which=which)
    assert predicted.index.equals(NEW.index)
    assert np.abs(predicted.to_numpy() - np.asarray(truth)).mean() < error


@pytest.mark.parametrize("which", WHICH)
def test_rows_are_independent(res, which):
    holed = NEW.astype("Float64")
    holed.iloc[1, 1] = pd.NA
    together = res.predict(holed, which=which)
    assert together.isna().tolist() == [k == 1 for k in range(len(NEW))]
    alone = [res.predict(NEW.iloc[[k]], which=which).iloc[0] for k in (0, 2, 20)]
    np.testing.assert_allclose(together.iloc[[0, 2, 20]], alone, rtol=1e-9)
    assert res.predict(NEW[:0], which=which).empty


def test_summaries_are_those_of_the_distribution(res):
    law = res.get_distribution(0.7)
    for which in WHICH[2:]:
        assert res.predict([0.7], which=which).iloc[0] == pytest.approx(getattr(law, which)())


def test_transforms_apply_on_both_sides(wages):
    new = wages[:5]
    res = fit("np.log(wage) ~ np.sqrt(exper) + sector", wages)
    plain = fit("y ~ x + sector", wages.assign(y=np.log(wages.wage), x=np.sqrt(wages.exper)))
    expected = plain.predict(new.assign(y=np.log(new.wage), x=np.sqrt(new.exper)))
    np.testing.assert_allclose(res.predict(new), expected)
    np.testing.assert_allclose(
        res.predict(new[["exper", "sector"]], np.log(new.wage)[::-1]), expected
    )
    np.testing.assert_allclose(res.predict()[:5], expected)
    with pytest.raises(DataError, match=r"lacks the column 'wage'.*`endog`"):
        res.predict(new[["exper", "sector"]])


def test_far_points_are_nan_and_far_responses_are_not(res):
    new = pd.DataFrame({"x": [0, 0, 0, 50, np.inf], "y": [-30, 30, np.inf, 0, 0]})
    for which, expected in (("pdf", [0, 0, 0]), ("cdf", [0, 1, 1])):
        with pytest.warns(ThinWindowWarning, match="2 of 5 rows are NaN") as caught:
            np.testing.assert_allclose(
                res.predict(new, which=which), [*expected, np.nan, np.nan], atol=1e-12
            )
        assert len(caught) == 1


def test_a_selector_runs_a_few_times_and_suits_each_x():
    class Local(BandwidthSelector):
        calls = 0

        def select(self, problem):
            Local.calls += 1
            return Bandwidths(0.5, 0.3 + abs(problem.at))

    res = fit("y ~ x", normal(3000), bw=Local())
    res.predict(normal(500, 1))
    counts = res.get_prediction({"x": [0.01, 1.5], "y": [0, 1.5]}).summary_frame().nobs_eff
    assert Local.calls < 10
    assert (
        counts.iloc[1] > 2 * fit("y ~ x", normal(3000), at=1.5, grid=1.5, bw=0.4).nobs_eff.iloc[0]
    )


@pytest.mark.parametrize(("which", "mu"), [("pdf", 1), ("cdf", 0)])
def test_get_prediction_matches_a_fit(wages, which, mu):
    options = {"bw": 0.4, "cov_type": "cluster", "cov_kwds": {"groups": "town"}}
    formula = "np.log(wage) ~ I(exper / 20)"
    new = pd.DataFrame({"exper": [10, np.nan], "wage": 3e4})
    frame = fit(formula, wages, **options).get_prediction(new, which=which).summary_frame(0.1)
    expected = fit(formula, wages, at=10, grid=np.log(3e4), mu=mu, **options).summary_frame(0.1)
    np.testing.assert_allclose(frame.iloc[0], expected[frame.columns].iloc[0])
    assert frame.iloc[1, :-1].isna().all()


def test_quantiles(res):
    levels = [0.9, 0.1, 0.5]
    table = res.quantile(levels, at=[0, 1])
    assert list(table) == ["estimate", "lower", "upper"]
    truth = np.add.outer([0, 1], stats.norm.ppf(levels)).ravel()
    np.testing.assert_allclose(table.estimate, truth, atol=0.15)
    assert ((table.lower < truth) & (truth < table.upper)).sum() >= 5
    assert (table.upper - table.lower < 0.45).all()
    fine = res.quantile(np.linspace(1e-4, 1 - 1e-4, 200))
    assert fine.estimate.is_monotonic_increasing
    infinite = np.isinf(fine[["lower", "upper"]].iloc[[0, 100, -1]])
    assert infinite.to_numpy().tolist() == [[True, False], [False, False], [False, True]]
    for bad in (0, 1, [0.5, 50], np.nan):
        with pytest.raises(ArgumentError, match="`probs`"):
            res.quantile(bad)


@pytest.mark.slow
def test_quantile_intervals_cover():
    truth = stats.expon.ppf([0.1, 0.5, 0.9]) / 1.5
    tables = [
        fit("y ~ x", exponential(1000, seed), at=0.5).quantile([0.1, 0.5, 0.9])
        for seed in range(100)
    ]
    assert 0.91 < np.mean([(t.lower < truth) & (truth < t.upper) for t in tables]) < 0.99


def test_scores_by_their_definitions(res):
    laws = [res.get_distribution(x) for x in NEW.x[:5]]
    y = np.linspace(-8, 8, 20_001)
    at_y = np.array([law.pdf(value) for law, value in zip(laws, NEW.y, strict=False)])
    squares = np.array([(law.pdf(y) ** 2).sum() * (y[1] - y[0]) for law in laws])
    assert res.score(NEW[:5]) == pytest.approx(np.mean(squares - 2 * at_y), abs=1e-6)
    assert res.score(NEW[:5], metric="loglik") == pytest.approx(np.log(at_y).mean())
    assert np.isfinite(res.score({"x": 0, "y": 99}, metric="loglik"))
    with pytest.warns(DataWarning, match="1 of 2 rows are left out"):
        res.score({"x": [0, np.nan], "y": 0})


def test_scores_are_near_the_truths(res):
    held_out = normal(3000, 1)
    assert res.score(held_out) == pytest.approx(-1 / (2 * np.sqrt(np.pi)), abs=0.012)
    assert res.score(held_out, metric="loglik") == pytest.approx(-stats.norm.entropy(), abs=0.05)
