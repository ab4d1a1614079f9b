"""What is estimated, and with which polynomials."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm.data.cells import Cell
from lpcde_sm.smoothing.covariate_step import Weighting
from lpcde_sm.smoothing.kernels import KERNELS, Kernel
from lpcde_sm.smoothing.local_polynomial import LocalPolynomial, Spanning

#: The methods, by their positions in every array that has one entry per method.
METHODS = ("conventional", "rbc")
#: Under a built-in rule, the RBC fit's windows in y are this many times the estimate's. In x they
#: are no wider, which would cost coverage wherever the shape of y moves with x.
_WIDER_IN_Y = 4 / 3

#: What stands in for step 2: nothing, as in the papers; a plain kernel in thin windows, so that the
#: user's own bandwidths give a value everywhere; or an even design, as the rows become uneven.
StandIn = Literal["never", "kernel", "even"]


@dataclass(frozen=True)
class Smoother:
    """The orders, the kernel and the design, as in ``fit``; and `rho`, or None for the rule's."""

    mu: int
    nu: tuple[int, ...]
    p: int
    q: int
    p_rbc: int
    q_rbc: int
    kernel: str
    design: str
    given_rho: tuple[float, float] | None = None
    stand_in: StandIn = "never"

    @property
    def rho(self) -> tuple[float, float]:
        """The estimate's bandwidths in y and in x, over those of the RBC fit.

        A CDF gains little from wider windows, and on real data loses coverage by them.
        """
        return self.given_rho or (1 / _WIDER_IN_Y if self.mu else 1.0, 1.0)

    @property
    def settings(self) -> dict[str, Any]:
        """What a selector is told."""
        untold = ("given_rho", "stand_in")
        return {name: value for name, value in vars(self).items() if name not in untold}

    def under(self, built_in: bool, everywhere: bool) -> "Smoother":
        """Return it for a rule that is `built_in` or not, and for a value `everywhere` or not."""
        return replace(self, stand_in="even" if built_in else "kernel" if everywhere else "never")

    def orders(self, method: int) -> tuple[int, int]:
        """Return a method's polynomial orders in y and in x."""
        return (self.p_rbc, self.q_rbc) if method else (self.p, self.q)

    @property
    def kernel_function(self) -> Kernel:
        """The kernel itself."""
        return KERNELS[self.kernel]

    @property
    def is_density(self) -> bool:
        """Whether the target is the density, undifferentiated."""
        return self.mu == 1 and not any(self.nu)

    @property
    def bounds(self) -> Bounds:
        """The values that the target can take."""
        signed = self.mu > 1 or any(self.nu)
        return (-inf, inf) if signed else (0.0, inf if self.mu else 1.0)

    @property
    def shares_step_2(self) -> bool:
        """Whether step 2 runs over all rows, and so is the same at every point."""
        return self.design == "all"

    def weighting(self, at: Floats, bandwidths: Floats) -> LocalPolynomial:
        """Return step 1 at these points; both arrays have shape (points, d)."""
        return LocalPolynomial(at, bandwidths, self.kernel_function, self.nu)

    def weighting_for(self, cell: Cell, at: Floats, hx: Floats) -> Weighting:
        """Return step 1 for inference at one point, which allows for a cell's kinds."""
        plain = self.weighting(at[None], hx[None])
        return Spanning(plain, cell.ridge, self.q_rbc) if cell.kinds else plain

    def targeting(self, mu: int) -> "Smoother":
        """Return the smoother for the CDF (0) or the density (1): this one, if it is that."""
        if self.mu == mu and not any(self.nu):
            return self
        return replace(self, mu=mu, nu=(0,) * len(self.nu), p=mu + 1, q=1, p_rbc=mu + 2, q_rbc=2)
