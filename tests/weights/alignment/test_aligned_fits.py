"""`align=True`: the same estimand, with less error."""

import numpy as np
import pytest
from scipy import stats

from lpcde_sm import ArgumentError, ConditionalDensityModel, DataWarning
from tests.samples import GRID, assert_same, fit, normal


def steep(n=2000, seed=0):
    data = normal(n, seed)
    return data.assign(y=data.y + 4 * data.x)


@pytest.mark.slow
def test_the_error_falls_far_and_the_intervals_cover():
    errors, covered, truth = [], [], stats.norm.pdf(GRID)
    for seed in range(12):
        fits = [fit("y ~ x", steep(seed=seed), at=0, grid=GRID, align=on) for on in (False, True)]
        errors.append([np.mean((res.params - truth) ** 2) for res in fits])
        covered.append(abs(fits[1].params_rbc - truth) < 1.96 * fits[1].bse_rbc)
    default, aligned = np.mean(errors, axis=0)
    assert aligned < 0.3 * default
    assert np.mean(covered) > 0.88


def test_the_summary_says_when_it_would_help_and_what_was_removed():
    assert "align=True" in fit("y ~ x", steep()).summary().as_text()
    assert "align=True" not in fit("y ~ z", steep()).summary().as_text()
    assert "location and scale were removed" in str(fit("y ~ x", steep(), align=True).summary())


def test_units_and_the_rows_sequence_leave_no_trace():
    data = steep(600)
    other = data.assign(y=10 * data.y - 3, x=data.x / 7).sample(frac=1, random_state=0)
    first = fit("y ~ x", data, at=0, grid=GRID, align=True)
    assert_same(first, fit("y ~ x", other, at=0, grid=10 * GRID - 3, align=True), 1e-4, 10)


def test_a_log_is_undone_in_densities_quantiles_and_predictions():
    data = normal(4000)
    data["y"] = np.exp(data.x + 0.4 * (data.y - data.x))
    truth = stats.lognorm(0.4, scale=np.exp(0.5))
    grid = truth.ppf([0.2, 0.5, 0.8])
    res = fit("y ~ x", data, at=0.5, grid=grid, align=True)
    assert "much like its log" in res._fit.notes[0]
    rows = {"x": [0.5] * 3, "y": grid}
    for found in (res.params, res.predict(rows), res.get_distribution().pdf(grid)):
        np.testing.assert_allclose(found, truth.pdf(grid), rtol=0.08)
    np.testing.assert_allclose(res.predict(rows, which="cdf"), [0.2, 0.5, 0.8], atol=0.02)
    np.testing.assert_allclose(res.quantile([0.2, 0.5, 0.8]).estimate, grid, rtol=0.03)


def test_zeros_stay_put_with_their_own_share():
    data = normal(4000)
    data["y"] = np.exp(data.y / 2) * (data.z < data.x)
    with pytest.warns(DataWarning, match="mass point at 0"):
        law = fit("y ~ x", data, at=0.5, align=True).get_distribution()
    assert law.mass_points == {0.0: pytest.approx(stats.norm.sf(0.5), abs=0.04)}


def test_a_selection_carries_its_alignment():
    model = ConditionalDensityModel.from_formula("y ~ x", steep(500))
    assert_same(model.fit(bw=model.select_bandwidth(align=True)), model.fit(align=True))


def test_a_regressor_is_cross_fitted_and_left_untouched():
    neighbours = pytest.importorskip("sklearn.neighbors")
    regressor = neighbours.KNeighborsRegressor(3)  # On its own rows, residuals would be too small.
    res = fit("y ~ x", steep(), at=0, align=regressor)
    assert not hasattr(regressor, "n_samples_fit_")
    assert 0.95 < res.get_distribution().std() < 1.3


@pytest.mark.parametrize(
    ("options", "message"),
    [({"align": "yes"}, "`align` must be True"), ({"align": True, "nu": 1}, "`nu` asks")],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(ArgumentError, match=message):
        fit("y ~ x", steep(200), **options)
