"""Two curves that are compared are smoothed alike, so equal distributions show no effect."""

import pickle

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import (
    Bandwidths,
    BandwidthSelector,
    CDEResults,
    ConditionalDensityModel,
    InferenceWarning,
)
from tests.dense import pooled_difference
from tests.samples import GRID, fit, normal

BOTH = {"t": [True, False]}
QUIET = pytest.mark.filterwarnings("ignore::lpcde_sm.CDEWarning")


def coin(n, seed=0, share=0.3):
    return normal(n, seed).assign(t=np.random.default_rng(seed + 100).random(n) < share)


def lumpy(n, seed):
    """Sixty narrow lumps of unequal size, as the distances of an airline's routes are."""
    routes, rng = np.random.default_rng(0), np.random.default_rng(seed)
    centres, shares = routes.lognormal(6.5, 0.7, 60), routes.dirichlet(np.full(60, 0.5))
    y = rng.choice(centres, n, p=shares) * np.exp(0.01 * rng.normal(size=n))
    return pd.DataFrame({"y": y, "x": rng.normal(size=n), "t": rng.random(n) < 0.15})


class BySize(BandwidthSelector):
    def select(self, problem):
        return Bandwidths(4 * len(problem.y) ** -0.2, 1.0)


def text(results):
    return " ".join(results.summary().as_text().split())


@pytest.mark.parametrize("mu", [0, 1, 2])
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_a_difference_is_that_of_two_means_of_one_pseudo_outcome(mu, cov_type):
    data = coin(900).round({"y": 2})
    options = {"at": BOTH | {"x": 0.2}, "grid": GRID[1:-1], "mu": mu, "cov_type": cov_type}
    found = fit("y ~ x + t", data, bw=1.3, **options).difference(0, 1)
    columns = data.y.to_numpy(), data.x.to_numpy(), data.t.to_numpy()
    for more, params, bse in ((0, found.params, found.bse), (1, found.params_rbc, found.bse_rbc)):
        expected = pd.DataFrame(
            pooled_difference(*columns, 0.2, point, 1.3, mu, mu + 1 + more, 1 + more)
            for point in GRID[1:-1]
        )
        np.testing.assert_allclose(params, expected.estimate, rtol=1e-8, atol=1e-10)
        np.testing.assert_allclose(bse, expected[cov_type] ** 0.5, rtol=1e-8)


@QUIET
def test_a_group_and_five_copies_of_it_do_not_differ_at_all():
    rows = lumpy(400, 1)
    data = pd.concat([rows.assign(t=True), *[rows.assign(t=False)] * 5], ignore_index=True)
    res = fit("y ~ t", data, at=BOTH)
    own = res.params.to_numpy().reshape(2, -1)
    assert np.abs(own[0] - own[1]).max() > 0.01 * own.max()
    table = res.difference(0, 1).summary_frame()
    refitted = table.std_err.notna()  # Elsewhere the curves' own plain kernels stand in.
    assert refitted.mean() > 0.9
    np.testing.assert_allclose(table.estimate[refitted], 0, atol=1e-10 * own.max())
    assert ((table.lower < 0) & (table.upper > 0)).all()
    assert (res.difference(0, 1).quantile([0.213, 0.501, 0.777]).estimate == 0).all()


@pytest.mark.slow
@QUIET
@pytest.mark.parametrize("design", ["plain", "conditional", "average"])
def test_a_coin_shows_no_effect_on_a_lumpy_response(design):
    def placebo(seed):
        model = ConditionalDensityModel.from_formula(
            "y ~ t" if design == "plain" else "y ~ x + t", lumpy(2000, seed)
        )
        if design == "average":
            return model.fit_average("t").difference(1, 0)
        return model.fit(BOTH).difference(0, 1)

    placebos = [placebo(seed) for seed in range(1, 21)]
    pvalues = np.array([each.sup_test(n_sim=500).pvalue for each in placebos])
    assert np.isfinite(pvalues).all() and np.sum(pvalues < 0.05) <= 3
    effects = pd.concat(each.quantile([0.25, 0.5, 0.75]) for each in placebos)
    assert ((effects.lower <= 0) & (effects.upper >= 0)).mean() >= 0.9
    assert effects.estimate.between(effects.lower, effects.upper).all()


@QUIET
def test_groups_that_do_not_overlap_are_told_apart():
    data = coin(1000).eval("y = y + 20 * t")
    difference = fit("y ~ t", data, at=BOTH).difference(0, 1)
    assert difference.sup_test().pvalue < 0.001
    (estimate, lower, upper), *_ = difference.quantile([0.5]).to_numpy()
    assert 19.5 < lower <= estimate <= upper < 20.5


@QUIET
def test_bunching_of_a_small_group_at_a_rare_value_is_tested():
    data = coin(4000, share=0.1).assign(y=lambda d: d.y.round().clip(-2, 2))
    data.loc[data.index[data.t][:90], "y"] = 3.0
    difference = fit("y ~ t", data, at=BOTH, grid=[0, 3]).difference(0, 1)
    assert difference.nobs_eff.iloc[1] == 90
    low, high = difference.conf_int().iloc[1]
    assert 0 < low < 90 / data.t.sum() < high
    assert "subtraction" not in text(difference)


def test_the_summary_says_when_it_is_not_a_subtraction():
    assert "not the plain subtraction" in text(
        fit("y ~ t", coin(2000), at=BOTH, grid=GRID).difference(0, 1)
    )
    res = fit("y ~ x", normal(2000), at=[0.3, -0.3], grid=GRID, bw=1.0)
    own = res.params.to_numpy().reshape(2, -1)
    assert "subtraction" not in text(res.difference(0, 1))
    np.testing.assert_allclose(res.difference(0, 1).params, own[0] - own[1], atol=1e-15)


def test_unlike_bandwidths_of_the_user_are_kept_with_a_warning():
    res = fit("y ~ t", coin(2000), at=BOTH, grid=GRID, bw=BySize())
    with pytest.warns(InferenceWarning, match="bandwidths that you gave differ"):
        difference = res.difference(0, 1)
    own = res.params.to_numpy().reshape(2, -1)
    np.testing.assert_allclose(difference.params, own[0] - own[1], atol=1e-15)
    assert "bandwidths that you gave differ" in text(difference)
    assert pickle.loads(pickle.dumps(difference)).params.equals(difference.params)


def test_a_saved_fit_gives_the_same_difference(tmp_path):
    res = fit("y ~ x + t", coin(3000), at=BOTH | {"x": 0}, grid=GRID)
    res.save(tmp_path / "fit.cde")
    again = CDEResults.load(tmp_path / "fit.cde").difference(0, 1)
    pd.testing.assert_frame_equal(again.summary_frame(), res.difference(0, 1).summary_frame())


@QUIET
def test_a_decomposition_adds_up_in_density_and_in_quantiles():
    data = lumpy(3000, 2).assign(x=lambda d: d.x + d.t / 2, y=lambda d: d.y * np.exp(d.x / 5))
    model = ConditionalDensityModel.from_formula("y ~ t", data, controls="x")
    gap = model.decompose("t", (True, False))
    for read in (lambda part: part.params, lambda part: part.quantile([0.2, 0.5, 0.8]).estimate):
        parts = gap.total, gap.structure, gap.composition
        total, structure, composition = (read(part).to_numpy() for part in parts)
        np.testing.assert_allclose(structure + composition, total, atol=1e-12 * abs(total).max())
