"""The uniform, triangular and Epanechnikov kernels, on [-1, 1]."""

from dataclasses import dataclass

import numpy as np

from lpcde_sm._base.aliases import Floats


@dataclass(frozen=True)
class Kernel:
    """A kernel of the form ``height * (1 - |u|**degree)`` for a `degree` of 1 or 2; flat for 0."""

    name: str
    height: float
    degree: int

    def shape(self, u: Floats) -> Floats:
        """Return the kernel over its height: the constant cancels in every local fit."""
        if self.degree == 0:
            return (np.abs(u) <= 1 + 1e-9).astype(float)
        value = u * u if self.degree == 2 else np.abs(u)
        np.subtract(1.0, value, out=value)
        return np.maximum(value, 0.0, out=value)

    def mass(self, low: Floats, high: Floats) -> Floats:
        """Return the kernel's integral between two points."""
        u = np.clip([low, high], -1, 1)
        integral = u * (1 - np.abs(u) ** self.degree / (self.degree + 1)) if self.degree else u
        return self.height * (integral[1] - integral[0])

    def expand(self, offset: Floats, slope: Floats) -> Floats:
        """Write ``shape(offset + slope * t)`` in powers of t, on `offset`'s side of zero."""
        if self.degree == 0:
            return np.ones((1, len(offset)))
        if self.degree == 1:
            return np.array([1 - np.abs(offset), -np.copysign(slope, offset)])
        return np.array([1 - offset**2, -2 * offset * slope, -(slope**2)])


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("epanechnikov", 0.75, 2),
        Kernel("triangular", 1.0, 1),
        Kernel("uniform", 0.5, 0),
    )
}


def radius(centre: Floats, bandwidth: Floats) -> Floats:
    """Widen a window by rounding error, so that a value on its edge is inside in any units."""
    return bandwidth * (1 + 1e-12) + 4 * np.finfo(float).eps * np.abs(centre)
