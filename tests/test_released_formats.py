"""Files that released versions wrote open whole. Never regenerate them; add new ones."""

import pickle

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import CDEResults
from tests.samples import REFERENCE


@pytest.mark.parametrize("suffix", ["cde", "pkl"])
def test_version_1(suffix):
    path = REFERENCE / f"format_1.{suffix}"
    res = CDEResults.load(path) if suffix == "cde" else pickle.loads(path.read_bytes())
    expected = pd.read_csv(REFERENCE / "format_1.csv", index_col=0)
    frame = res.summary_frame()
    assert list(frame.index) == list(expected.index)
    numbers = frame.select_dtypes("number").columns
    np.testing.assert_allclose(frame[numbers], expected[numbers], rtol=1e-12)
    np.testing.assert_allclose(res.cov_params().iloc[0], expected.covariance, rtol=1e-7)
    new = frame[["exper", "sector"]].assign(exper=np.linspace(5, 35, len(frame)))
    np.testing.assert_allclose(
        res.predict(new, frame["np.log(wage)"]), expected.predicted, rtol=1e-7
    )
    assert (res.nobs, res.cov_type) == (398, "cluster")
    assert "Rows dropped: 2" in " ".join(res.summary().as_text().split())
    assert res.plot_density(uniform=True).axes[0].get_xlabel() == "np.log(wage)"
