"""Cross-validation's shortcut for equation (12), against refitting without each row."""

import numpy as np
import pytest

from lpcde_sm import Bandwidths, BandwidthSelector
from lpcde_sm.bandwidth import cross_validation
from lpcde_sm.bandwidth.neighbourhood import Standardised
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from tests.dense import KERNELS
from tests.samples import fit, normal


@pytest.mark.parametrize("weighted", [False, True])
def test_the_loss_leaves_each_row_out(weighted):
    problems = []

    class Recording(BandwidthSelector):
        def select(self, problem):
            problems.append(problem)
            return Bandwidths(1.0, 5.0)

    # Pooling rows into boxes loses nothing if x has few values, and weights follow x.
    data = normal(120).assign(x=np.arange(120) % 12.0)
    data["w"] = 1 + weighted * (data.x % 3)
    fit("y ~ x", data, "w", at=5.5, grid=[0.0], bw=Recording())
    near, h = Standardised.of(problems[0]).bulk(), 0.8
    loss = cross_validation._HeldOutLoss(problems[0]._smoother, near, 5)

    x, w, box = near.sample.x[0], near.sample.weights, near.binned.box
    bins = np.searchsorted(ResponseAxis.of(near).edges(len(loss.widths)), near.y)
    pseudo = np.pad(loss.pseudo, [(0, 0), (1, 1), (1, 1)])[..., bins]  # (hy, bin, row)
    focus = np.bincount(loss.held_out, loss.focus, box.max() + 1)[box] * w

    def density(i, weights):
        kernel, basis = KERNELS["epanechnikov"]((x - x[i]) / h) * weights, np.vander(x - x[i], 2)
        return pseudo @ np.linalg.solve(basis.T * kernel @ basis, basis.T * kernel)[1]

    terms = [
        density(i, w)[:, 1:-1] ** 2 @ loss.widths
        - 2 * density(i, w * (np.arange(len(x)) != i))[:, bins[i]]
        for i in range(len(x))
    ]
    expected = np.average(terms, axis=0, weights=focus)
    np.testing.assert_allclose(cross_validation._loss(loss, np.array([h])), expected, rtol=1e-8)
