"""Errors under a survey's design, and effects over a trimmed population."""

from typing import Any

import numpy as np
import pandas as pd
from common import Table, covers, main, replicate, scaled
from samplics import PopParam, TaylorEstimator
from samplics.datasets import load_nhanes2
from scipy import special
from scipy.stats import norm

from lpcde_sm import ConditionalDensityModel, Probability

DESIGN: dict[str, Any] = {"cov_type": "cluster", "cov_kwds": {"groups": "psu", "strata": "stratum"}}
LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
#: The strata's means, which belong to the population and so are the same in every sample.
CENTRES = 0.6 * norm.ppf((np.arange(30) + 0.5) / 30)
#: The strata's shares of the population. All are sampled equally, so the weights differ.
SHARES = np.linspace(1, 3, 30) / 60


def two_stage(seed: int, shared: float) -> pd.DataFrame:
    """Draw 100 rows in each of two units in each of 30 strata."""
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(60), 100)
    noise = shared**0.5 * rng.normal(size=60)[unit] + (1 - shared) ** 0.5 * rng.normal(size=6000)
    x, stratum = rng.normal(size=6000), unit // 2
    y = CENTRES[stratum] + noise
    columns = {"y": y, "x": x, "stratum": stratum, "psu": unit % 2}
    return pd.DataFrame(columns | {"weight": SHARES[stratum]})


def _peer_error(data: pd.DataFrame, values: pd.Series, inside: pd.Series) -> float:
    peer = TaylorEstimator(PopParam.mean)
    design = {"samp_weight": data.weight, "stratum": data.stratum, "psu": data.psu}
    peer.estimate(y=1.0 * values, domain=inside.astype(int), **design)
    return float(peer.stderror[1])


def survey_peer(scale: float) -> Table:
    """Set our standard errors beside those of samplics."""
    names = {"stratid": "stratum", "psuid": "psu", "finalwgt": "weight", "zinc": "y"}
    nhanes = load_nhanes2()["data"].rename(columns=names).dropna(subset="y")
    simulated = two_stage(0, 0.04)
    cases = [
        ("Simulated", simulated, simulated.y.notna(), 0.0),
        ("Simulated, x > 1", simulated, simulated.x > 1, 0.0),
        ("NHANES II, serum zinc", nhanes, nhanes.y.notna(), 80.5),
        ("The same, with diabetes", nhanes, nhanes.diabetes == 1, 80.5),
    ]
    table: list[list[object]] = [
        ["Sample", "Mean", "samplics", "Share below", "samplics", "Smoothed CDF"]
    ]
    for name, data, inside, point in cases:
        model = ConditionalDensityModel.from_formula("y ~ 1", data, inside, weights="weight")
        res = model.fit(grid=[point], mu=0, **DESIGN)
        mean, share = res.describe(["mean", Probability(below=point)]).std_err
        peers = [_peer_error(data, values, inside) for values in (data.y, data.y <= point)]
        errors = [mean, peers[0], share, peers[1], res.bse.iloc[0]]
        table.append([name, *(f"{error:.5f}" for error in errors)])
    return table


def _trimmed_covers(trim: float, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    x, other, noise = rng.uniform(-1, 1, 3000), *rng.normal(size=(2, 3000))
    treated = rng.random(3000) < special.expit(special.logit(0.999) * x)
    y = x + x**2 + 0.5 * other + noise + treated * (1 + x**2)
    data = pd.DataFrame({"y": y, "x": x, "other": other, "treated": treated})
    model = ConditionalDensityModel.from_formula("y ~ treated", data, controls="x + other")
    effect = model.fit_average("treated", trim=trim).difference(1, 0)

    # The truth is for the x whose true chance is within the limits.
    kept = np.linspace(-1, 1, 401) * special.logit(1 - trim) / special.logit(0.999)
    fine = np.linspace(-6, 8, 1401)
    means = [kept + kept**2 + level * (1 + kept**2) for level in (1, 0)]
    cdfs = [norm.cdf(fine[:, None], mean, 1.25**0.5).mean(axis=1) for mean in means]
    quantiles = np.subtract(*(np.interp(LEVELS, cdf, fine) for cdf in cdfs))
    density = np.subtract(*(norm.pdf(effect.grid[:, None], m, 1.25**0.5).mean(1) for m in means))
    return [
        covers(effect.describe(["mean"])[["lower", "upper"]], 1 + np.mean(kept**2)).mean(),
        covers(effect.quantile(LEVELS)[["lower", "upper"]], quantiles).mean(),
        covers(effect.conf_int(), density).mean(),
    ]


def trimming(scale: float) -> Table:
    """Count how often trimmed effects cover, where the chance of treatment is 0.001 to 0.999."""
    table: list[list[object]] = [["`trim`", "Mean", "Quantiles", "Density"]]
    for trim in (0.05, 0.1):
        rates = replicate(_trimmed_covers, scaled(300, scale), trim).mean(axis=0)
        table.append([trim, *(f"{rate:.3f}" for rate in rates)])
    return table


if __name__ == "__main__":
    tables = (survey_peer, trimming)
    main(__doc__, "coverage.md", {table.__name__: table for table in tables})
