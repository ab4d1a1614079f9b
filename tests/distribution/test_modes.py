"""Peaks are judged against the noise of the weighted sample."""

import numpy as np
import pytest

from lpcde_sm import FixedBandwidth
from tests.samples import bimodal, fit, normal


@pytest.mark.parametrize(("draw", "count"), [(normal, 1), (bimodal, 2)])
def test_uneven_weights_seldom_make_false_peaks(draw, count):
    weights = np.where(np.arange(8000) % 20, 1, 100)  # One row in twenty has most of the weight.
    options = {"at": 0, "grid": [0.8], "bw": FixedBandwidth(0.3, 0.8)}
    laws = [
        fit("y ~ x", draw(8000, seed), weights, **options).get_distribution() for seed in range(8)
    ]
    assert all(len(law.modes(threshold=0)) > count for law in laws)
    assert sum(len(law.modes()) == count for law in laws) >= 6
