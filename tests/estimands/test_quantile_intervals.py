"""Quantile intervals against equation (10), written out."""

import numpy as np
import pytest
from scipy import stats

from tests.dense import KERNELS
from tests.samples import fit, normal

AT, H, LEVELS = 0.3, 0.8, np.array([0.25, 0.4, 0.5, 0.6, 0.75])


def limits(data, cov_type, alpha):
    data = data[(data.x - AT).abs() < H].sort_values("y")
    y, u = data.y.to_numpy(), (data.x.to_numpy() - AT) / H
    kernel, basis = KERNELS["epanechnikov"](u) * data.w.to_numpy(), np.vander(u, 3, True)
    solve = np.linalg.solve(basis.T * kernel @ basis, basis.T * kernel)
    b, hat = solve[0], basis @ solve

    def invert(levels):
        """Return where the mean of the CDF's two monotone envelopes reaches each level."""
        cdf = np.cumsum(b)
        rising = [(cdf[: k + 1].max() + cdf[k:].min()) / 2 for k in range(len(y))]
        return y[(rising >= levels[:, None]).argmax(axis=1)]

    below = y[:, None] <= invert(LEVELS)
    scores = (b / (1 - np.diag(hat)))[:, None] * (below - hat @ below)
    # A cluster's score is what leaving it out does to the CDF.
    others = (kernel * (data.group != g).to_numpy() for g in data.group.unique())
    refits = [np.linalg.solve(basis.T * k @ basis, basis.T * k @ below)[0] for k in others]
    sums = b @ below - np.array(refits)
    variance = {
        "plugin": kernel @ ((below - hat @ below) * scores / b[:, None]) / kernel.sum() * (b @ b),
        "jackknife": (scores**2).sum(axis=0),
        "cluster": (sums**2).sum(axis=0),
    }[cov_type]
    u = sums / np.linalg.norm(sums, axis=0)
    few = 1 / ((u**4).sum(axis=0) / 3 + (u**3).sum(axis=0) ** 2 / 2)
    dof = few.clip(max=len(sums) - 1) if cov_type == "cluster" else np.inf
    spread = (b @ below) * (1 - b @ below)
    typical = (variance[2] + 5 * (b @ b) ** 2) / (spread[2] + 5 * (b @ b))  # At the median.
    row_weight = (variance + 5 * typical**2) / (spread + 5 * typical)
    half = stats.t.isf(alpha / 2, dof) * np.sqrt(LEVELS * (1 - LEVELS) * row_weight)
    return invert(LEVELS - half), invert(LEVELS + half)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
@pytest.mark.parametrize("cov_type", ["plugin", "jackknife", "cluster"])
def test_limits_invert_the_bias_corrected_cdf(cov_type, alpha):
    rng, group = np.random.default_rng(1), np.arange(400) % 80
    weighted = cov_type != "plugin"
    data = normal(400).assign(group=group, w=rng.uniform(0.5, 3, 400) if weighted else 1.0)
    data["y"] += rng.normal(size=80)[group]
    options = {"cov_kwds": {"groups": "group"}} if cov_type == "cluster" else {}
    res = fit("y ~ x", data, "w" if weighted else None, at=AT, bw=H, cov_type=cov_type, **options)
    table = res.quantile(LEVELS, alpha=alpha)
    expected = limits(data, cov_type, alpha)
    np.testing.assert_allclose(table[["lower", "upper"]].T, expected, atol=1e-8)
