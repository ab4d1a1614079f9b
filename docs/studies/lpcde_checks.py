"""Cases with a known answer, run through lpcde and through lpcde_sm."""

import warnings
from collections.abc import Callable
from typing import Any

import lpcde
import numpy as np
import pandas as pd
from common import Table, main, replicate, scaled
from designs import MAIN
from scipy.stats import norm

from lpcde_sm import ConditionalDensityModel, FixedBandwidth


def _both(y: np.ndarray, x: np.ndarray, grid: list[float], **options: int) -> list[pd.DataFrame]:
    """Fit at x = 0 with a bandwidth of 1, which lpcde measures in standard deviations of x."""
    at = np.zeros((1, x.shape[1]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = lpcde.lpcde(x, y, np.array(grid), x=at, bw=1.0, **options).summary()
    bw = FixedBandwidth(1.0, x.std(axis=0, ddof=1))
    ours = ConditionalDensityModel(y, x).fit(at, grid, bw=bw, design="local", **options)
    names = {"est": "estimate", "se": "std_err", "est_RBC": "estimate_rbc", "se_RBC": "std_err_rbc"}
    return [theirs.rename(columns=names), ours.summary_frame()]


def _at_mode(seed: int) -> list[list[float]]:
    rows = (frame.iloc[0] for frame in _both(*MAIN["normal"].draw(1000, seed), [0.0]))
    return [
        [r.estimate, r.std_err, abs(r.estimate_rbc - norm.pdf(0)) < 1.96 * r.std_err_rbc]
        for r in rows
    ]


def _default_on_wages(fit: Callable[[np.ndarray, np.ndarray], Any]) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return f"{fit(*MAIN['wage'].draw(2000, 0)):.2g}"
        except (ValueError, np.linalg.LinAlgError) as error:
            return f"`{type(error).__name__}`"


def checks(scale: float) -> Table:
    """Each case's right answer, and the two packages' answers."""
    y, x = MAIN["normal"].draw(5000, 0)
    estimate, se, hit = replicate(_at_mode, scaled(500, scale)).T

    def first(column: str, *args: Any, **options: int) -> np.ndarray:
        return np.array([frame[column].iloc[0] for frame in _both(*args, **options)])

    cases = {
        "Estimate at the mode, mean over samples (before bias correction)": (
            norm.pdf(0),
            estimate.mean(axis=1),
        ),
        "Its standard error; the answer is its spread over samples": (
            estimate[1].std(),
            se.mean(axis=1),
        ),
        "Coverage of its 95% RBC interval": (0.95, hit.mean(axis=1)),
        "Factor on a standard error when x is multiplied by 100": (
            1,
            first("std_err", y, 100 * x, [0.0]) / first("std_err", y, x, [0.0]),
        ),
        "Factor on a `nu=1` estimate when x is multiplied by 10": (
            0.1,
            first("estimate", y, 10 * x, [1.0], nu=1) / first("estimate", y, x, [1.0], nu=1),
        ),
        "RBC estimate of the CDF at -1": (norm.cdf(-1), first("estimate_rbc", y, x, [-1.0], mu=0)),
        "RBC estimate of the CDF at 2": (norm.cdf(2), first("estimate_rbc", y, x, [2.0], mu=0)),
        "RBC density at the mode, covariates on scales 1 and 10": (
            norm.pdf(0),
            first("estimate_rbc", *MAIN["two"].draw(5000, 0), [0.0]),
        ),
    }
    rows = [
        [name, *(f"{value:.3g}" for value in (right, *found))]
        for name, (right, found) in cases.items()
    ]
    wages = [
        _default_on_wages(
            lambda y, x: lpcde.lpcde(x, y, np.array([3e4]), x=12).summary().est.iloc[0]
        ),
        _default_on_wages(lambda y, x: ConditionalDensityModel(y, x).fit(12, [3e4]).params.iloc[0]),
    ]
    rows.append(
        [
            "Density of wages in dollars, default bandwidth",
            f"{MAIN['wage'].law(12).pdf(3e4):.2g}",
            *wages,
        ]
    )
    return [["Case", "Answer", "lpcde", "lpcde_sm"], *rows]


if __name__ == "__main__":
    main(__doc__, "from-r.md", {"checks": checks})
