"""The fitted location and scale, and the choice of what to remove."""

import numpy as np
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel
from lpcde_sm.data.formulas.controls import Input
from lpcde_sm.weights.alignment.choice import align
from lpcde_sm.weights.alignment.features import Basis
from lpcde_sm.weights.alignment.first_stage import fit_first_stage
from lpcde_sm.weights.alignment.ridge import Regression

RNG = np.random.default_rng(0)
X, E, U = RNG.normal(size=2000), RNG.normal(size=2000), RNG.uniform(size=2000)


def test_left_out_values_are_those_of_refits():
    rng = np.random.default_rng(1)
    terms, y, weights = rng.normal(size=(4, 30)), rng.normal(size=30), rng.uniform(0.5, 1.5, 30)
    penalty, regression = np.array([0.1, 1, 5, 20]), Regression(terms, weights)
    design, refits = np.vstack([np.ones(30), terms]), []
    for k in range(30):
        weighted = design * weights / weights.mean() * (np.arange(30) != k)
        coef = np.linalg.solve(weighted @ design.T + np.diag([0, *penalty]), weighted @ y)
        refits.append(coef @ design[:, k])
    np.testing.assert_allclose(regression.left_out(y, regression.fit(y, penalty)), refits)


def test_curves_products_factors_and_a_scale_are_recovered():
    rng = np.random.default_rng(2)
    z = np.vstack([rng.uniform(-2, 2, (3, 4000)), rng.integers(20, size=4000)])
    location, scale = np.sin(2 * z[0]) + z[1] * z[2] + np.cos(z[3]), 0.5 * np.exp(0.3 * z[1])
    inputs = [Input("a", 1, 0), Input("b", 1, 0), Input("c", 1, 0), Input("g", 1, 20)]
    y = location + scale * rng.normal(size=4000)
    stage, terms, _ = fit_first_stage(inputs, z, y, np.ones(4000), True, True)
    found, spread = stage(terms)
    assert np.std(found - location) < 0.07
    assert np.std(np.log(spread / scale)) < 0.05


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (2 * X + E, "shift"),
        (2 * X - np.log(U), "shift"),  # The bound moves with x.
        (np.exp(X + 0.4 * E), "shift"),  # Of a transform that is all but the log.
        (np.exp(X / 2 + E) * (U > 0.3), "scale"),
        (stats.truncnorm(-2 - X / 2, 2 - X / 2, X / 2).ppf(U), "none"),
        (np.where(stats.norm.cdf(X) > U, 1.5 + E / 2, E - 0.5), "none"),
        (stats.poisson(np.exp(X / 2)).ppf(U), "none"),
        (np.clip(X + E, -1, 1), "none"),
    ],
)
def test_what_is_removed_suits_the_response(y, kind):
    assert align(ConditionalDensityModel(y, X)._dataset).kind == kind


@pytest.mark.parametrize("controlled", [False, True])
def test_between_a_lumpy_covariates_values_the_answer_lies_between_theirs(controlled):
    rng = np.random.default_rng(5)
    shares = np.array([1, 1, 2, 3, 4, 5, 33, 9, 9, 5, 15, 5, 8])
    years = rng.choice(np.arange(6.0, 19), 4000, p=shares / shares.sum())
    y = 0.1 * years + 0.3 * (years >= 12) + 0.3 * (years >= 16) + 0.2 * rng.normal(size=4000)
    formula, controls = ("y ~ 1", "years") if controlled else ("y ~ years", None)
    model = ConditionalDensityModel.from_formula(
        formula, {"y": y, "years": years}, controls=controls
    )
    medians = model.fit(align=True).predict({"years": np.arange(8, 18.1, 0.5)}, which="median")
    whole, halves = np.asarray(medians)[::2], np.asarray(medians)[1::2]
    np.testing.assert_allclose(halves, (whole[1:] + whole[:-1]) / 2, atol=0.01)
    found = model.fit(align=True).quantile(0.5, {"years": 12.5}).iloc[0]
    assert 1.5 < found.lower < found.upper < 1.6


@pytest.mark.parametrize("z", [np.round(2 * X), X + 30 * (U < 0.5), np.append(X[1:], 200)])
def test_terms_are_no_larger_where_there_are_no_rows(z):
    basis = Basis.learn(Input("a", 1, 0), 0, z[None], 10)
    everywhere = np.linspace(z.min(), z.max(), 5000)
    on_rows, anywhere = (
        np.abs(basis.terms(values[None], len(basis.mixing))[2:]).max(axis=1)
        for values in (z, everywhere)
    )
    assert anywhere.size and (anywhere < 1.5 * on_rows).all()
