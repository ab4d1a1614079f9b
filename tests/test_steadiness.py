"""One row, the rows' sequence, or the response's units and sign do not change the answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")]

#: Responses made from a normal regression's `t`, and uniform noise `u`.
KINDS = {
    "additive": lambda t, u: t,
    "multiplicative": lambda t, u: np.exp(t),
    "rounded": lambda t, u: (5 + 2 * t).round(1),
    "heaped": lambda t, u: np.where(u < 0.3, 5 * np.ceil(2 * np.exp(t)), 10 * np.exp(t)),
    "top-coded": lambda t, u: np.minimum(np.exp(t), 2.5),
    "zeros": lambda t, u: np.exp(t) * (u > 0.3),
    "counts": lambda t, u: stats.poisson(3 * np.exp(t)).ppf(u),
    "shares": lambda t, u: stats.logistic.cdf(2 * t),
}


def sample(kind, n=1000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "w", "e"])
    t = 0.3 * data.x + 0.3 * data.w + 0.4 * data.e
    treated = rng.random(n) < stats.norm.cdf(data.w / 2)
    return data.assign(y=KINDS[kind](t, rng.random(n)), treated=treated)


def fit(design, data, like=None, factor=1):
    """Fit on the defaults; at the points of the fit `like`, with its grid times `factor`."""
    grid = None if like is None else factor * like.grid
    controls = None if design == "plain" else "w"
    model = ConditionalDensityModel.from_formula("y ~ x", data, controls=controls)
    if design == "average":
        return model.fit_average("treated", grid, cov_flag="diag")
    return model.fit(None if like is None else like.at, grid, cov_flag="diag")


def moved(first, second, factor=1):
    gap = first.params.to_numpy() - abs(factor) * second.params.to_numpy()
    return np.nanmax(np.abs(gap) / first.bse.to_numpy())


@pytest.mark.parametrize("design", ["plain", "controls", "average"])
@pytest.mark.parametrize("kind", KINDS)
def test_units_sign_and_sequence(kind, design):
    data = sample(kind)
    first = fit(design, data)
    other = data.assign(y=0.37 * data.y).sample(frac=1, random_state=0)
    second = fit(design, other)
    np.testing.assert_allclose(second.grid, 0.37 * first.grid, rtol=1e-5, atol=1e-7)
    assert moved(first, second, 0.37) < 0.01
    np.testing.assert_allclose(0.37 * second.conf_int(), first.conf_int(), rtol=0.01, atol=1e-4)
    # The papers' estimator counts a row in its own CDF, which shows where a window has few rows.
    mirrored = fit(design, data.assign(y=-data.y), first, -1)
    gaps = abs(first.params - mirrored.params.to_numpy()) / first.bse
    assert gaps[first.nobs_eff > 60].max() < 0.2


@pytest.mark.parametrize("design", ["plain", "controls", "average"])
@pytest.mark.parametrize("kind", ["heaped", "zeros", "counts"])
def test_one_row(kind, design):
    data = sample(kind, seed=1)
    first = fit(design, data)
    assert max(moved(first, fit(design, data.drop(row), first)) for row in range(3)) < 0.5


def test_one_row_of_more_than_the_terms_are_chosen_on():
    data = sample("multiplicative", 25_000)
    first = fit("controls", data)
    assert moved(first, fit("controls", data.drop(0), first)) < 0.1


@pytest.mark.parametrize(
    ("response", "steps"),
    [
        (lambda y, k: np.minimum(y, np.sort(y)[-k]), [3, 4, 9, 10, 19, 20, 49, 50]),
        (lambda y, k: y.mask(y.index < k, 0), [0, 1, 3, 4, 9, 10, 19, 20]),
    ],
)
@pytest.mark.parametrize("design", ["plain", "controls"])
def test_a_mass_point_grows_without_a_cliff(design, response, steps):
    data = sample("multiplicative")
    like = fit(design, data[data.y < data.y.quantile(0.93)])  # Its grid stops short of the code.
    fits = [fit(design, data.assign(y=response(data.y, k)), like) for k in steps]
    assert max(map(moved, fits[::2], fits[1::2])) < 1


def test_an_additive_response_turns_multiplicative_without_a_cliff():
    data = sample("additive")
    powers, grid = np.linspace(1, 0.05, 12), np.linspace(0.8, 1.2, 9)
    fits = [
        ConditionalDensityModel(
            (1 + power * data.y / 3) ** (1 / power), data.x, controls=data.w
        ).fit({"x": 0}, grid)
        for power in powers
    ]
    assert max(map(moved, fits, fits[1:])) < 0.5


@pytest.mark.parametrize("top", [0.99, 99])
def test_no_bound_is_guessed_from_the_size_of_the_numbers(top):
    rng = np.random.default_rng(0)
    w = rng.normal(size=1500)
    y = np.exp(0.5 * w + 0.4 * rng.normal(size=1500))
    unit = top / y.max()
    found = ConditionalDensityModel(unit * y, controls={"w": w}).fit({"w": 2.8}).quantile(0.9)
    truth = unit * np.exp(0.5 * 2.8 + 0.4 * stats.norm.ppf(0.9))
    assert found.estimate.item() == pytest.approx(truth, rel=0.1)
    assert found.estimate.item() > top


@pytest.mark.parametrize("unit", [0.5, 1 / 3, 1 / 52, 1000, -1, -0.1])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_count_in_other_units_is_discrete(unit, dtype):
    counts = np.random.default_rng(0).negative_binomial(1, 0.15, 3000)
    res = ConditionalDensityModel((unit * counts).astype(dtype)).fit(grid=[0.0])
    assert res.model.discrete
    assert abs(unit) * res.params.item() == pytest.approx(np.mean(counts == 0), rel=1e-5)


def test_a_stray_fraction_leaves_a_count_as_it_was():
    counts = np.append(np.random.default_rng(0).negative_binomial(1, 0.15, 3000), 2.5)
    res = ConditionalDensityModel(counts).fit(grid=[0.0])
    assert res.params.item() == pytest.approx(np.mean(counts == 0))
