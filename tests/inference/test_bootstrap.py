"""Bands and sup-t tests against equation (9), simulated by brute force from dense scores."""

import numpy as np
import pytest
from scipy import stats

from tests.dense import KERNELS, dense
from tests.samples import fit, normal

DRAWS, H = 30_000, 1.0
DATA = normal(200, 3).assign(group=np.arange(200) % 40)
X = DATA.x.to_numpy()
# The first curve is far sparser than the second, so their difference is skewed.
AT, POINTS = (1.3, 0.0), np.array([-0.3, 0.2, 0.7])


@pytest.fixture(scope="module")
def multipliers():
    return np.random.default_rng(0).poisson(1, (DRAWS, len(DATA))) - 1.0


def fitted(at, cov_type):
    kwds = {"groups": "group"} if cov_type == "cluster" else None
    return fit("y ~ x", DATA, at=at, grid=POINTS, bw=H, cov_type=cov_type, cov_kwds=kwds)


def curve(at, cov_type, q):
    """Return the units' scores, and for the plug-in their shares of equation (5)."""
    groups = DATA.group.to_numpy() if cov_type == "cluster" else None
    rows = [
        dense(DATA.y.to_numpy(), X, at, point, H, H, p=q + 1, q=q, groups=groups)
        for point in POINTS
    ]
    if cov_type == "jackknife":
        return np.array([row["score"] for row in rows]), None
    if cov_type == "cluster":
        return np.array([np.bincount(DATA.group, row["score"]) for row in rows]), None
    kernel, basis = KERNELS["epanechnikov"]((X - at) / H), np.vander(X - at, q + 1, True)
    solve = np.linalg.solve(basis.T * kernel @ basis, basis.T * kernel)
    first = np.array([row["first"] for row in rows])
    residuals = first / np.where(kernel > 0, solve[0], 1)
    terms = kernel * residuals**2 / (1 - np.diag(basis @ solve))
    scale = np.sqrt([row["plugin"] for row in rows] / (first**2).sum(axis=1))
    return first * scale[:, None], terms / terms.sum(axis=1, keepdims=True)


def draw_t(multipliers, scores, shares):
    scores = scores / np.linalg.norm(scores, axis=1, keepdims=True)
    shares, w = scores**2 if shares is None else shares, multipliers[:, : scores.shape[1]]
    t = w @ scores.T / np.sqrt(np.maximum(1 + w @ shares.T, 0.01))
    clustered = scores.shape[1] < len(DATA)
    return t * np.sqrt(1 + clustered * t**2 * (scores**4).sum(axis=1) / 3)


def check(res, method, t):
    """Compare the band's level, and each alternative's p-value, with those of the draws `t`."""
    centre, se = (res.params_rbc, res.bse_rbc) if method == "rbc" else (res.params, res.bse)
    options = {"method": method, "n_sim": DRAWS}
    value = ((res.conf_int(uniform=True, **options)[1] - centre) / se).to_numpy()
    assert np.isfinite(value).all()
    error = np.sqrt(1 / DRAWS + 1 / len(t))  # Times the standard deviation of one draw's outcome.
    missed = (np.abs(t).max(axis=1) > value[0]).mean()
    assert missed == pytest.approx(0.05, abs=3.5 * error * np.sqrt(0.05 * 0.95))
    for alternative, sign in (("larger", 1), ("smaller", -1)):
        for level in (0.05, 0.2):
            statistic = np.quantile((sign * t).max(axis=1), 1 - level)
            test = res.sup_test(centre - sign * statistic * se, alternative=alternative, **options)
            assert test.statistic == pytest.approx(statistic)
            assert test.pvalue == pytest.approx(
                level, abs=3.5 * error * np.sqrt(level * (1 - level))
            )


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster"])
def test_a_curve_follows_the_studentised_bootstrap(multipliers, cov_type):
    res = fitted(AT[0], cov_type)
    for method, q in (("conventional", 1), ("rbc", 2)):
        check(res, method, draw_t(multipliers, *curve(AT[0], cov_type, q)))


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster"])
def test_a_difference_follows_the_studentised_bootstrap(multipliers, cov_type):
    difference = fitted(AT, cov_type).difference(0, 1)
    for method, q in (("conventional", 1), ("rbc", 2)):
        (a, shares), (b, others) = (curve(at, cov_type, q) for at in AT)
        if shares is not None:  # Each curve's variance estimate counts by its size.
            u, v = ((scores**2).sum(axis=1, keepdims=True) for scores in (a, b))
            shares = (u * shares + v * others) / (u + v)
        check(difference, method, draw_t(multipliers, a - b, shares))


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_a_band_does_not_jump_as_rows_enter_the_window(cov_type):
    moved = DATA.assign(x=np.where(np.arange(len(X)) % 4, X, H * (1 - 1e-9)))
    outside = moved.assign(x=np.where(np.arange(len(X)) % 4, X, H * (1 + 1e-9)))
    options = {"at": 0, "grid": [-0.5, 0.5], "bw": H, "cov_type": cov_type}
    a, b = (
        fit("y ~ x", data, **options).conf_int(uniform=True, n_sim=DRAWS)
        for data in (moved, outside)
    )
    np.testing.assert_allclose(a[1] - a[0], b[1] - b[0], rtol=0.02)


def test_resampling_the_most_influential_rows_is_as_good_as_resampling_all():
    data, points = normal(1200), [-2.2, 2.2]
    res = fit("y ~ x", data, at=0, grid=points, bw=0.7, cov_type="jackknife")
    y, x = data.y.to_numpy(), data.x.to_numpy()
    scores = np.array([dense(y, x, 0, point, 0.7, 0.7)["score"] for point in points])
    multipliers = np.random.default_rng(0).poisson(1, (5000, len(y))) - 1.0
    check(res, "conventional", draw_t(multipliers, scores, None))


def test_a_simulated_pvalue_is_never_zero(model):
    test = model.fit(0, POINTS, bw=H).sup_test(-1, n_sim=99)
    assert test.pvalue == pytest.approx(1 / 100)


def test_simulation_error_never_beats_pointwise_inference(model):
    res = model.fit(0, [0.0], bw=H)
    null = res.params_rbc - 1.5 * res.bse_rbc
    for rng in range(10):
        options = {"n_sim": 200, "rng": rng, "critical": "gaussian"}
        assert (res.conf_int(uniform=True, **options)[1] >= res.conf_int()[1]).all()
        assert res.sup_test(null, **options).pvalue >= 2 * stats.norm.sf(1.5) - 1e-12
