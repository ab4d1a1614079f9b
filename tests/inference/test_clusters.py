"""Equation (7), where a window holds few of the clusters or there are very many."""

import numpy as np

from tests.dense import dense
from tests.samples import fit, normal

POINTS = [-0.5, 0.5]


def check(data, groups):
    res = fit(
        "y ~ x", data, at=0, grid=POINTS, bw=1, cov_type="cluster", cov_kwds={"groups": groups}
    )
    y, x = data.y.to_numpy(), data.x.to_numpy()
    sums = np.array([np.bincount(groups, dense(y, x, 0, point, 1, 1)["score"]) for point in POINTS])
    count = len(np.unique(groups[np.abs(x) < 1]))
    np.testing.assert_allclose(res.cov_params(), count / (count - 1) * sums @ sums.T, rtol=1e-8)


def test_only_clusters_in_the_window_count_towards_the_factor():
    data = normal(600)
    check(data, data.x.argsort().argsort().to_numpy() // 6)


def test_every_one_of_many_clusters_counts():
    check(normal(20_000), np.arange(20_000) // 2)
