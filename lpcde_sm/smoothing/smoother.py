"""What is estimated, and with which polynomials."""

from dataclasses import dataclass, replace

from lpcde_sm.smoothing.kernels import KERNELS, Kernel


@dataclass(frozen=True)
class Smoother:
    """Derivative orders, polynomial orders, kernel and design, as in ``fit``.

    Arrays with one entry per fit hold the conventional fit first and the bias-corrected second.
    """

    mu: int
    nu: tuple[int, ...]
    p: int
    q: int
    p_rbc: int
    q_rbc: int
    kernel: str
    design: str

    @property
    def kernel_function(self) -> Kernel:
        """The kernel itself."""
        return KERNELS[self.kernel]

    @property
    def is_density(self) -> bool:
        """Whether the target is the density, undifferentiated."""
        return self.mu == 1 and not any(self.nu)

    def targeting(self, mu: int) -> "Smoother":
        """Return the smoother for the CDF (0) or the density (1): this one, if it is that."""
        if self.mu == mu and not any(self.nu):
            return self
        return replace(self, mu=mu, nu=(0,) * len(self.nu), p=mu + 1, q=1, p_rbc=mu + 2, q_rbc=2)
