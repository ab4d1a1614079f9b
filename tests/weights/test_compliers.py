"""The compliers' curves, against two-stage least squares, their formula and a known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lpcde_sm import ConditionalDensityModel
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm._base.workers import ONE_WORKER
from lpcde_sm.report.notes.findings import diagnosed
from lpcde_sm.results.averages import AverageResults
from lpcde_sm.weights.compliers import InstrumentedRows

GRID = np.array([-0.5, 0.0, 0.5, 1.0, 1.5])


def trial(n, seed=0, share=0.5, always=0.2, confounded=False):
    """Compliers are N(0, 1) untreated and N(1, 1) treated; the others are unlike them."""
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=(2, n))
    z = rng.random(n) < (stats.norm.cdf(0.5 * x) if confounded else 0.5)
    kind = rng.choice(3, n, p=[share, always, 1 - share - always])
    d = np.choose(kind, [z, 1, 0])
    y = 0.6 * x + 0.8 * e + np.choose(kind, [d, 2.0, -0.7])
    columns = {"y": y, "x": x, "d": d, "z": z.astype(int)}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, n), "g": rng.integers(100, size=n)})


def compliers(data, formula="y ~ 1", grid=GRID, by="d", instrument="z", model=None, **options):
    """Fit by the instrument, and then by the treatment with the same options."""
    model = ConditionalDensityModel.from_formula(formula, data, **(model or {}))
    arms = model.fit_average(instrument, grid, **options)._fit
    request = model._request(grid, 19, "equal", options.get("bw", "imse-dpi"), ONE_WORKER)
    fit, findings = request.fit(InstrumentedRows(arms.layout.rows, by), arms.options)
    return AverageResults(diagnosed(fit, findings))


def two_stage(data, y, w=None, groups=None):
    """Return the slope of `y` on d with the instrument z, and its sandwich error."""
    w = np.ones(len(data)) if w is None else w.to_numpy()
    x, z = (np.column_stack([np.ones(len(data)), data[name]]) for name in "dz")
    bread = np.linalg.inv(z.T @ (w[:, None] * x))
    beta = bread @ z.T @ (w * y)
    scores = pd.Series(z @ bread[1] * w * np.asarray(y - x @ beta))
    return beta[1], np.linalg.norm(scores if groups is None else scores.groupby(groups).sum())


@pytest.mark.parametrize("always", [0.2, 0.0])
@pytest.mark.parametrize("design", ["plain", "weights", "clusters"])
def test_the_mean_effect_is_that_of_two_stage_least_squares(design, always):
    data = trial(2000, always=always)
    options, reference = {
        "plain": ({}, {}),
        "weights": ({"model": {"weights": "w"}}, {"w": data.w}),
        "clusters": ({"cov_type": "cluster", "cov_kwds": {"groups": "g"}}, {"groups": data.g}),
    }[design]
    found = compliers(data, mu=0, **options).effect.describe(["mean"]).iloc[0]
    slope, se = two_stage(data, data.y, **reference)
    assert found.estimate == pytest.approx(slope, rel=1e-9)
    assert found.std_err == pytest.approx(se, rel=0.02)


def test_the_cdf_of_a_count_is_a_ratio_of_differences():
    data = trial(2000).assign(y=lambda frame: frame.y.round())
    grid = np.array([-1.0, 0.0, 1.0])
    res = compliers(data, grid=grid, mu=0)
    # The slope of D A on D is the treated compliers' mean of A, and that of (D - 1) A the others'.
    value, se = np.transpose(
        [two_stage(data, (data.d - 1 + level) * (data.y <= y)) for level in (0, 1) for y in grid]
    )
    np.testing.assert_allclose(res.params, value, rtol=1e-9)
    np.testing.assert_allclose(res.bse, se, rtol=0.01)


@pytest.mark.parametrize(("mu", "law"), [(0, stats.norm.cdf), (1, stats.norm.pdf)])
def test_a_known_truth_with_an_instrument_that_needs_a_covariate(mu, law):
    res = compliers(trial(10_000, confounded=True), "y ~ x", mu=mu)
    truth = np.append(law(GRID), law(GRID - 1))
    low, high = res.conf_int(uniform=True).to_numpy().T
    assert ((low < truth) & (truth < high)).all()
    np.testing.assert_allclose(res.params, truth, atol=0.06)
    shifts = res.effect.quantile([0.25, 0.5, 0.75], uniform=True)
    assert shifts.lower.between(0.6, 1).all()
    assert shifts.upper.between(1, 1.4).all()
    assert res.quantile(0.5, at=1).estimate.item() == pytest.approx(1, abs=0.1)


def test_full_compliance_is_an_average_and_the_instrument_may_be_reversed():
    data = trial(600, share=1.0, always=0.0)
    plain = ConditionalDensityModel.from_formula("y ~ x", data).fit_average("z", GRID, mu=0)
    res = compliers(data.assign(z=1 - data.z), "y ~ x", mu=0)
    np.testing.assert_allclose(res.effect.describe(), plain.effect.describe(), rtol=1e-6)


def test_the_summary_and_the_weights_name_the_instrument():
    res = compliers(trial(600), "y ~ x", mu=0)
    assert "Instrument" in str(res.summary())
    assert list(res.at) == ["d"]
    assert list(res.weights) == ["z=0", "z=1"]


def test_what_has_no_compliers_is_refused():
    data = trial(400)
    with pytest.raises(DataError, match="no compliers"):
        compliers(data.assign(z=np.arange(400) % 2, d=np.arange(400) // 200))
    with pytest.raises(DataError, match="two levels"):
        compliers(data.assign(d=np.arange(400) % 3))
    with pytest.raises(DataError, match="missing"):
        compliers(data.assign(d=data.d.where(data.index > 0)))
    with pytest.raises(ArgumentError, match="no covariate"):
        compliers(data, model={"controls": "C(d)"})


@pytest.mark.filterwarnings("ignore::lpcde_sm.InferenceWarning")
def test_few_clusters_are_noted_and_normalising_is_refused():
    data = trial(1200).assign(g=np.arange(1200) % 6)
    res = compliers(data, cov_type="cluster", cov_kwds={"groups": "g"})
    assert "6 clusters" in " ".join(res.summary().as_text().split())
    with pytest.raises(ArgumentError, match="`normalize`"):
        compliers(data, normalize=True)
