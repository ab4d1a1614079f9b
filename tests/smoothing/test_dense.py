"""Every fast path against a dense transcription of the equations."""

import itertools

import numpy as np
import pytest

from lpcde_sm import ConditionalDensityModel, FixedBandwidth
from tests.dense import KERNELS, dense

GRID = np.array([0.5, -1.0, 0.0, 1.25])


def draw(n, d, tied, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.5, 1.5, (n, d))
    y = x[:, 0] + rng.normal(size=n)
    return (np.round(y * 8) / 8 if tied else y), x, rng


def check(y, x, at, grid, hy, hx, cov_type="plugin", weights=None, groups=None, **options):
    """Compare estimates, counts and whole covariance matrices at both orders."""
    hy, hx = np.broadcast_to(hy, len(grid)), np.broadcast_to(hx, (len(grid), x.shape[1]))
    res = ConditionalDensityModel(y, x, weights=weights).fit(
        at,
        grid,
        bw=FixedBandwidth(hy, hx),
        cov_type=cov_type,
        cov_kwds=None if groups is None else {"groups": groups},
        **options,
    )
    p = options.pop("p", options.get("mu", 1) + 1)
    q = options.pop("q", int(np.sum(options.get("nu", 0))) + 1)
    higher = options.pop("p_rbc", p + 1), options.pop("q_rbc", q + 1)
    for method, params, orders in (
        ("conventional", res.params, (p, q)),
        ("rbc", res.params_rbc, higher),
    ):
        rows = [
            dense(
                y,
                x,
                point,
                *row,
                p=orders[0],
                q=orders[1],
                weights=weights,
                groups=groups,
                **options,
            )
            for point in np.array(at)
            for row in zip(grid, hy, hx, strict=True)
        ]
        expected = np.array([row["estimate"] for row in rows])
        np.testing.assert_allclose(params, expected, rtol=0, atol=1e-8 * np.abs(expected).max())
        np.testing.assert_array_equal(res.nobs_eff, [row["nobs_eff"] for row in rows])
        scores = np.array([row["first" if cov_type == "plugin" else "score"] for row in rows])
        if groups is not None:
            scores = np.array([np.bincount(groups, row) for row in scores])
        if cov_type == "plugin":
            scores *= np.sqrt([row["plugin"] for row in rows] / (scores**2).sum(axis=1))[:, None]
        cov, sd = scores @ scores.T, np.linalg.norm(scores, axis=1)
        error = (res.cov_params(method=method).to_numpy() - cov) / np.outer(sd, sd)
        assert np.abs(error).max() < 1e-8


@pytest.mark.parametrize(
    ("kernel", "mu", "tied", "design"),
    list(itertools.product(KERNELS, (0, 1, 2), (False, True), ("all", "local"))),
)
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_one_covariate(kernel, mu, tied, design, cov_type):
    y, x, _ = draw(250, 1, tied)
    check(y, x, [[0.2]], GRID, 1.0, 0.9, cov_type, kernel=kernel, mu=mu, design=design)


@pytest.mark.parametrize(
    "orders",
    [
        {"p": 1, "q": 0},
        {"mu": 0, "p": 0, "q": 0},
        {"p": 4, "q": 3},
        {"p_rbc": 5, "q_rbc": 1},
        {"nu": 1},
        {"mu": 0, "nu": 2},
        {"mu": 3, "nu": 1, "p": 3, "q": 1},
    ],
)
def test_orders(orders):
    y, x, _ = draw(300, 1, False)
    check(y, x, [[-1.4]], GRID, 1.5, 1.6, **orders)


@pytest.mark.parametrize("nu", [(0, 0), (0, 1), (1, 1), (0, 0, 0), (1, 0, 0)])
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife"])
def test_several_covariates_and_points(nu, cov_type):
    y, x, rng = draw(400, len(nu), True)
    at = rng.uniform(-0.4, 0.4, (2, len(nu)))
    check(y, x, at, GRID, 1.0, [1.1, 1.4, 1.7][: len(nu)], cov_type, nu=nu)


@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster"])
@pytest.mark.parametrize("design", ["all", "local"])
def test_bandwidths_by_point_with_weights(cov_type, design):
    y, x, rng = draw(400, 2, True)
    groups = np.arange(400) % 20 if cov_type == "cluster" else None
    hy, hx = [0.75, 1.0, 1.5, 0.875], rng.uniform(1.3, 2, (4, 2))
    at = [[0, 0], [0.3, -0.2]]
    check(y, x, at, GRID, hy, hx, cov_type, rng.uniform(0.2, 5, 400), groups, design=design)


def test_windows_far_wider_than_the_data():
    y, x, _ = draw(200, 1, False)
    model = ConditionalDensityModel(y, x)
    wide = model.fit(0, GRID, bw=1e9, kernel="uniform")
    expected = [dense(y, x, 0, point, 10, 10, kernel="uniform")["estimate"] for point in GRID]
    np.testing.assert_allclose(wide.params, expected, rtol=1e-10)


def test_a_grid_longer_than_one_job():
    y, x, rng = draw(150, 1, False)
    check(y, x, [[0.0]], rng.uniform(-1, 1, 131), 1.0, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tied", "cov_type"), [(False, "jackknife"), (True, "plugin"), (True, "cluster")]
)
def test_many_chunks(tied, cov_type):
    y, x, rng = draw(40_000, 1, tied)
    groups = rng.integers(50, size=len(y)) if cov_type == "cluster" else None
    check(y, x, [[0.0], [0.3]], GRID[:2], 0.5, 0.5, cov_type, groups=groups)


@pytest.mark.slow
def test_a_million_rows_far_from_zero():
    y, x, _ = draw(1_000_000, 1, False)
    check(y + 3.5e6, x - 2e6, [[-2e6]], np.array([3.5e6 - 0.25, 3.5e6]), 0.5, 0.5)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("which", "mu"), [("pdf", 1), ("cdf", 0)])
@pytest.mark.parametrize(("d", "design"), [(1, "all"), (2, "all"), (1, "local")])
def test_predictions(kernel, which, mu, d, design):
    y, x, rng = draw(5000, d, d == 2)
    weights = rng.uniform(1, 2, len(y))
    model = ConditionalDensityModel(y + 3.5e6, x + 1e6, weights=weights)
    res = model.fit(bw=0.75, kernel=kernel, design=design)
    new_x, new_y = 1e6 + rng.uniform(-0.7, 0.7, (6, d)), 3.5e6 + rng.uniform(-1, 1, 6)
    options = {"mu": mu, "weights": weights, "kernel": kernel, "design": design}
    expected = [
        dense(y + 3.5e6, x + 1e6, at, point, 0.75, 0.75, **options)["estimate"]
        for at, point in zip(new_x, new_y, strict=True)
    ]
    np.testing.assert_allclose(res.predict(new_x, new_y, which=which), expected, rtol=1e-8)
