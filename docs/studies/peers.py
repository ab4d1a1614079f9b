"""The yardsticks: other packages, and the best fixed bandwidths. Slow, so cached on disk."""

import warnings
from pathlib import Path

import lpcde
import numpy as np
from common import replicate
from designs import ALL
from joblib import Memory
from scipy.optimize import minimize
from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

from lpcde_sm import ConditionalDensityModel, FixedBandwidth

#: Delete this folder after changing a design, a peer's version or the estimator itself.
memory = Memory(Path(__file__).parent / ".cache", verbose=0)


def run_lpcde(name: str, n: int, seed: int) -> np.ndarray:
    """Return lpcde's default estimate, RBC estimate and RBC standard error; NaN if it fails."""
    design = ALL[name]
    y, x = design.draw(n, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            table = lpcde.lpcde(x, y, design.grid, x=np.array([design.at], dtype=float)).summary()
        except (ValueError, np.linalg.LinAlgError):
            return np.full((3, len(design.grid)), np.nan)
    return table[["est", "est_RBC", "se_RBC"]].to_numpy().T


def run_statsmodels(name: str, n: int, rule: str, seed: int) -> np.ndarray:
    """Return the estimate of statsmodels' kernel estimator."""
    design = ALL[name]
    y, x = design.draw(n, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        estimator = KDEMultivariateConditional(y, x, "c", "c" * x.shape[1], rule)
        return estimator.pdf(design.grid, np.tile(design.at, (len(design.grid), 1)))


@memory.cache
def estimates(runner: str, replications: int, *args: object) -> np.ndarray:
    """Replicate one of the two functions above."""
    return replicate(globals()[runner], replications, *args)


@memory.cache
def oracle(name: str, n: int, replications: int) -> np.ndarray:
    """Return each replication's error at the fixed bandwidths with the least mean error."""
    design = ALL[name]
    models = [ConditionalDensityModel(*design.draw(n, seed)) for seed in range(replications)]
    truth = design.truth()

    def errors(log_h: np.ndarray, some: list[ConditionalDensityModel]) -> np.ndarray:
        bw = FixedBandwidth(np.exp(log_h[0]), np.exp(log_h[1:]))
        fits = (model.fit([design.at], design.grid, bw=bw, cov_flag="off") for model in some)
        return np.array([np.mean((res.params.to_numpy() - truth) ** 2) for res in fits])

    def search(
        start: np.ndarray, step: float, some: list[ConditionalDensityModel]
    ) -> tuple[float, np.ndarray]:
        simplex = np.vstack([start, start + step * np.eye(len(start))])
        options = {
            "initial_simplex": simplex,
            "xatol": 0.04,
            "fatol": 0.003,
            "maxfev": 20 * len(start),
        }
        found = minimize(
            lambda log_h: np.nan_to_num(np.log(errors(log_h, some).mean()), nan=99.0),
            start,
            method="Nelder-Mead",
            options=options,
        )
        return found.fun, found.x

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Coarse searches from narrow and from wide windows, then a fine one on every sample.
        spread = np.log(np.append(np.ptp(design.grid), models[0].exog.std(axis=0)))
        coarse = [search(spread + shift, 0.6, models[:60]) for shift in (-1.5, 0.0)]
        _, best = search(min(coarse, key=lambda found: found[0])[1], 0.1, models)
        return errors(best, models)
