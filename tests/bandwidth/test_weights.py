"""Selectors see how much information a weighted sample holds."""

import numpy as np
import pytest

from lpcde_sm import ConditionalDensityModel
from tests.samples import GRID, normal


@pytest.mark.parametrize("bw", ["imse-rot", "imse-dpi"])
def test_rows_of_negligible_weight_do_not_narrow_the_windows(bw):
    data = normal(20_000).assign(w=np.where(np.arange(20_000) < 1000, 1, 1e-6))
    padded, alone = (
        ConditionalDensityModel.from_formula("y ~ x", rows, weights="w").select_bandwidth(
            0, GRID, bw=bw
        )
        for rows in (data, data[:1000])
    )
    # Twenty times the rows would narrow them by two fifths.
    np.testing.assert_allclose(padded.bandwidth, alone.bandwidth, rtol=0.2)
