"""Agreement with the software paper's table and with R's point estimates."""

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import FixedBandwidth
from tests.samples import REFERENCE, fit

SAMPLE = pd.read_csv(REFERENCE / "paper_sample.csv")
R = pd.read_csv(REFERENCE / "r_point_estimates.csv")


def test_paper_table():
    table = pd.read_csv(REFERENCE / "paper_table.csv")
    bw = FixedBandwidth(1, SAMPLE.x.std(ddof=1))
    res = fit("y ~ x", SAMPLE, at=0, grid=np.linspace(-2, 2, 10), design="local", bw=bw)
    np.testing.assert_array_equal(res.nobs_eff, table.nobs_eff)
    np.testing.assert_array_equal(res.params.round(4), table.estimate)
    np.testing.assert_allclose(res.params_rbc, table.estimate_rbc, atol=1e-4)


@pytest.mark.parametrize(("kernel", "mu", "at"), list(R.groupby(["kernel", "mu", "at"]).groups))
def test_r_point_estimates(kernel, mu, at):
    rows = R[(R.kernel == kernel) & (R.mu == mu) & (R["at"] == at)]
    bw = FixedBandwidth(rows.bw_y.iloc[0], rows.bw_x.iloc[0])
    res = fit("y ~ x", SAMPLE, at=at, grid=rows.y, mu=mu, kernel=kernel, design="local", bw=bw)
    np.testing.assert_array_equal(res.nobs_eff, rows.nobs_eff)
    np.testing.assert_allclose(res.params, rows.estimate, rtol=0, atol=1e-10)
    np.testing.assert_allclose(res.params_rbc, rows.estimate_rbc, rtol=0, atol=1e-10)
