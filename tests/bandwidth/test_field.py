"""New points blend the bandwidths selected near them."""

import numpy as np
import pytest

from lpcde_sm import Bandwidths, BandwidthSelector, FixedBandwidth
from tests.samples import fit, normal


class Halves(BandwidthSelector):
    def select(self, problem):
        return Bandwidths(0.5, 0.4) if problem.at[0] < 0 else Bandwidths(1.0, 0.8)


@pytest.mark.parametrize(("x", "h"), [(-1.5, (0.5, 0.4)), (1.5, (1.0, 0.8))])
def test_a_new_point_takes_the_bandwidths_of_its_own_region(x, h):
    data, new = normal(3000), {"x": x, "y": x + np.array([-0.5, 0, 0.5])}
    blended, fixed = (fit("y ~ x", data, at=0, bw=bw) for bw in (Halves(), FixedBandwidth(*h)))
    np.testing.assert_allclose(blended.predict(new), fixed.predict(new), rtol=0.005)
