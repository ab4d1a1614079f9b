"""How good each selector's choices are, and how answers are checked."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from lpcde_sm import (
    ArgumentError,
    Bandwidths,
    BandwidthSelector,
    ConditionalDensityModel,
    CrossValidation,
    FixedBandwidth,
    PlugIn,
)
from tests.samples import GRID, assert_same, bimodal, exponential, fit, normal


def test_rule_of_thumb_approaches_the_textbook_optimum():
    n, grid = 2_000_000, np.linspace(-2, 2, 19)
    f = stats.norm.pdf(grid)
    # The local quadratic's equivalent kernel is the biweight: variance 1/7, roughness 5/7.
    assert integrate.quad(lambda u: (15 / 16 * (1 - u**2) ** 2) ** 2, -1, 1)[0] == pytest.approx(
        5 / 7
    )

    def imse(log_h):
        hy, hx = np.exp(log_h)
        bias = (grid**2 - 1) * f * (hy**2 / 7 + hx**2 / 5) / 2
        return np.log(
            np.mean(bias**2 + (f * 5 / 7 / hy - f**2) * 0.6 / (n * hx * stats.norm.pdf(0)))
        )

    least = optimize.minimize(imse, [-1, -1]).fun
    chosen = ConditionalDensityModel.from_formula("y ~ x", normal(n)).select_bandwidth(
        0, grid, bw="imse-rot"
    )
    assert np.exp(imse(np.log(chosen.bandwidth.iloc[0])) - least) < 1.02


CASES = {
    "bimodal": (
        bimodal,
        0,
        np.linspace(-2.2, 2.2, 19),
        lambda y: (stats.norm.pdf(y, 1.25, 0.5) + stats.norm.pdf(y, -1.25, 0.5)) / 2,
    ),
    "exponential": (exponential, 0.5, np.linspace(0, 2, 19), lambda y: 1.5 * np.exp(-1.5 * y)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_errors_are_near_those_of_the_best_fixed_bandwidths(case):
    draw, at, grid, truth = CASES[case]
    models = [ConditionalDensityModel.from_formula("y ~ x", draw(2000, seed)) for seed in range(50)]

    def error(bw):
        return np.mean(
            [(m.fit(at, grid, bw=bw, cov_flag="off").params - truth(grid)) ** 2 for m in models]
        )

    best = min(error(FixedBandwidth(y, x)) for y in (0.27, 0.36, 0.48, 0.64) for x in (0.3, 0.6, 2))
    assert error("imse-dpi") < 1.4 * best
    assert error("mse-dpi") < 1.8 * best


def test_cross_validation_sees_two_modes_where_the_rule_of_thumb_cannot():
    _, at, grid, truth = CASES["bimodal"]
    errors = {
        bw: np.mean(
            [
                (fit("y ~ x", bimodal(2000, seed), at=at, grid=grid, bw=bw).params - truth(grid))
                ** 2
                for seed in range(8)
            ]
        )
        for bw in ("cv", "imse-rot")
    }
    assert errors["cv"] < errors["imse-rot"] / 2


@pytest.mark.slow
@pytest.mark.parametrize("bw", ["imse-dpi", "cv"])
def test_an_irrelevant_covariate_is_smoothed_away(bw):
    chosen = np.median(
        [fit("y ~ x + z", normal(2000, seed), bw=bw).bandwidth.iloc[0] for seed in range(5)], axis=0
    )
    assert chosen[1] < 0.9
    assert chosen[2] > 3


def test_mse_rules_vary_along_the_grid_and_imse_rules_do_not(model):
    assert model.fit(0, GRID, bw=PlugIn("mse")).bandwidth.y.nunique() == len(GRID)
    assert model.fit(0, GRID).bandwidth.y.nunique() == 1


@pytest.mark.parametrize("bw", ["imse-dpi", "cv"])
def test_a_fallback_is_in_the_summary(bw):
    res = fit("y ~ x", normal(25), bw=bw)
    assert "fall back to the rule of thumb" in " ".join(res.summary().as_text().split())
    assert_same(res, fit("y ~ x", normal(25), bw="imse-rot"))


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize("bw", ["imse-dpi", "imse-rot"])
def test_one_wild_value_moves_little(data, column, bw):
    wild = data.copy()
    wild.loc[data.x.abs().idxmin(), column] = 999999
    a, b = fit("y ~ x", data, bw=bw), fit("y ~ x", wild, bw=bw)
    np.testing.assert_allclose(a.bandwidth, b.bandwidth, rtol=0.07)
    np.testing.assert_allclose(a.grid, b.grid, atol=0.1)
    np.testing.assert_allclose(a.params, b.params, atol=0.02)
    assert a.get_distribution().std() == pytest.approx(b.get_distribution().std(), rel=0.03)


def test_many_points_blend_a_few_selections(model):
    points = np.linspace(-1, 1, 41)
    res = model.fit(points, GRID, cov_flag="diag")
    assert "blended" in res.summary().as_text()
    np.testing.assert_allclose(
        res.bandwidth.iloc[20 * 7 + 3], model.fit(0, GRID).bandwidth.iloc[3], rtol=0.1
    )


def test_the_default_grid_follows_the_response(iris_fit):
    short = iris_fit.model.fit(1.6).grid
    assert len(short) == 19
    assert 4.3 <= short[0] < short[-1] < 6
    assert iris_fit.grid[-1] > 6.7


def test_a_quantile_grid_follows_the_conditional_quantiles():
    grid = fit("y ~ x", normal(50_000), at=1, n_grid=9, grid_spacing="quantile").grid
    np.testing.assert_allclose(grid, stats.norm.ppf(np.linspace(0.025, 0.975, 9), 1), atol=0.15)


class Answer(BandwidthSelector):
    def __init__(self, answer):
        self.answer, self.seen = answer, []

    def select(self, problem):
        self.seen.append(problem)
        return self.answer


def test_a_users_selector_sees_a_frozen_problem(model):
    selector = Answer(Bandwidths(0.6, [0.7], note="Chosen by eye."))
    res = model.fit([0, 1], GRID, bw=selector)
    assert_same(res, model.fit([0, 1], GRID, bw=FixedBandwidth(0.6, 0.7)))
    assert "Chosen by eye." in res.summary().as_text()
    problem = selector.seen[1]
    assert (problem.x.shape, problem.at.tolist(), problem.p) == ((1000, 1), [1], 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.mu = 2
    for array in (problem.y, problem.x, problem.weights, problem.grid, problem.at):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize(
    "answer",
    [
        (1, 1),
        None,
        *(
            Bandwidths(*h)
            for h in [(-1, 1), (1, np.nan), (np.inf, 1), ([1, 2], 1), (1, [1, 2]), ("a", 1)]
        ),
    ],
)
def test_a_bad_answer_is_refused_by_name(model, answer):
    with pytest.raises(ArgumentError, match="Answer"):
        model.fit(0, GRID, bw=Answer(answer))


def test_selected_bandwidths_are_not_stretched_over_another_grid(model):
    chosen = model.select_bandwidth(0, GRID, bw="mse-rot")
    with pytest.raises(ArgumentError, match="another `grid`"):
        model.fit(0, [0, 1], bw=chosen)


@pytest.mark.parametrize(
    "build", [lambda: PlugIn("mise"), lambda: CrossValidation(1), lambda: FixedBandwidth(0, 1)]
)
def test_bad_settings_raise_at_once(build):
    with pytest.raises(ArgumentError):
        build()
