"""Give a smoothed density the mean and the variance of its rows: equation (34) of the method.

Smoothing moves both, most of all in a long tail. The tilt that undoes this is the least change in
entropy. If the moments were off by half a standard error, it moves no quantile by more than that.
"""

import numpy as np

from lpcde_sm._base.aliases import Floats

#: Newton's steps. The tilt is slight, so the third changes next to nothing.
_STEPS = 3
#: No step multiplies the density anywhere by more than e to this power.
_LONGEST_STEP = 3.0


def with_moments(nodes: Floats, density: Floats, y: Floats, mass: Floats, noise: float) -> Floats:
    """Tilt a density, which is linear between nodes, to the moments of `y` with this `mass`.

    `noise` is the sum of b^2, or one over the number of rows. It weighs a standard normal prior on
    the tilt, which keeps very few rows from narrowing the density to a spike.
    """
    # The density is a sum of triangles, one about each node. These are their areas, their means
    # and, with a triangle's own variance added, their mean squares.
    left = np.diff(nodes, prepend=nodes[0])
    right = np.diff(nodes, append=nodes[-1])
    area = (left + right) / 2
    centres = nodes + (right - left) / 3 - mass @ y
    squares = centres**2 + (left**2 + left * right + right**2) / 18
    unit = (density * area) @ squares
    gaps = np.array([centres / np.sqrt(unit), (squares - mass @ (y - mass @ y) ** 2) / unit])

    tilt = np.zeros(2)
    tilted = density
    for _ in range(_STEPS):
        shares = tilted * area
        mean = gaps @ shares
        covariance = (gaps * shares) @ gaps.T - np.outer(mean, mean)
        step = np.linalg.solve(covariance + noise * np.eye(2), mean + noise * tilt)
        tilt -= step / max(np.abs(step @ gaps)[density > 0].max() / _LONGEST_STEP, 1)
        tilted = density * np.exp(np.where(density > 0, tilt @ gaps, 0))
        tilted /= tilted @ area
    return tilted
