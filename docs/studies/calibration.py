"""Whether estimates, errors and intervals belong together, for every kind of fit and covariance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from common import Table, covers, main, replicate, scaled
from scipy import signal, stats

from lpcde_sm import ConditionalDensityModel, Quantile

N, REPLICATIONS = 2000, 200
GRID = np.linspace(0.6, 2.0, 8)
LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
STATISTICS = ["mean", "std", "gini", "iqr"]
#: The slopes of log y in x, w and the treatment t, and the standard deviation of its noise.
ON_X, ON_W, ON_T, NOISE = 0.2, 0.2, 0.2, 0.35
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
COVARIANCES: dict[str, dict[str, Any]] = {
    "plug-in": {"cov_type": "plugin"},
    "weights": {"cov_type": "jackknife"},
    "clusters": CLUSTERED,
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "period"]}},
    "survey": {"cov_type": "cluster", "cov_kwds": {"groups": "unit", "strata": "stratum"}},
    "HAC": {"cov_type": "HAC"},
}


@dataclass(frozen=True)
class Kind:
    """A kind of fit, and the standard deviation of log y in its curves."""

    formula: str
    controls: str | None
    at: dict[str, Any] | None
    spread: float


BOTH = {"t": [False, True]}
KINDS = {
    "groups": Kind("y ~ t", None, BOTH, np.linalg.norm([ON_X, ON_W, NOISE])),
    "at a point": Kind("y ~ x + t", None, BOTH | {"x": 0}, np.hypot(ON_W, NOISE)),
    "cutoff": Kind("y ~ x + t", None, BOTH | {"x": 0}, np.hypot(ON_W, NOISE)),
    "controls": Kind("y ~ x + t", "w", BOTH | {"x": 0, "w": 0}, NOISE),
    "average": Kind("y ~ x", "w", None, np.linalg.norm([ON_X, ON_W, NOISE])),
}


def draw(kind: str, covariance: str, seed: int) -> pd.DataFrame:
    """Return rows whose variables are standard normal, and dependent as the covariance expects."""
    rng = np.random.default_rng(
        [seed, list(KINDS).index(kind), list(COVARIANCES).index(covariance)]
    )
    unit, period = np.divmod(np.arange(N), 25)
    own = rng.normal(size=(4, N))
    if covariance == "HAC":
        own = signal.lfilter([0.8], [1, -0.6], own)
    elif "cov_kwds" in COVARIANCES[covariance]:
        shocks = rng.normal(size=(4, N))[:, unit]
        if covariance == "two-way":
            period = rng.integers(60, size=N)
            shocks = (shocks + rng.normal(size=(4, N))[:, period]) / np.sqrt(2)
        own = np.sqrt(0.8) * own + np.sqrt(0.2) * shocks
    x, w, e, chance = own
    t = x >= 0 if kind == "cutoff" else chance < 0.5 * w * (kind in ("controls", "average"))
    y = np.exp(ON_X * x + ON_W * w + ON_T * t + NOISE * e)
    design = {"unit": unit, "period": period, "stratum": unit // 2}
    return pd.DataFrame(
        {"y": y, "x": x, "w": w, "t": t, "weight": rng.lognormal(0, 0.6, N)} | design
    )


def truths(kind: str) -> list[np.ndarray]:
    """Return each quantity's true values; shape (curves, entries)."""
    spread = KINDS[kind].spread
    laws = [stats.lognorm(spread, 0, np.exp(ON_T * t)) for t in (0, 1)]
    gini = 2 * stats.norm.cdf(spread / np.sqrt(2)) - 1
    return [
        np.array([law.pdf(GRID) for law in laws]),
        np.array([law.cdf(GRID) for law in laws]),
        np.array([law.ppf(LEVELS) for law in laws]),
        np.array([[law.mean(), law.std(), gini, np.ptp(law.ppf([0.25, 0.75]))] for law in laws]),
    ]


def _sample(kind: str, covariance: str, seed: int) -> np.ndarray:
    """Return each entry's quantity, estimate, error and hit; then the bands' hits."""
    how = KINDS[kind]
    weights = "weight" if covariance in ("weights", "survey") else None
    model = ConditionalDensityModel.from_formula(
        how.formula, draw(kind, covariance, seed), controls=how.controls, weights=weights
    )
    options = COVARIANCES[covariance]
    fits = [
        model.fit(how.at, GRID, mu=mu, **options)
        if how.at
        else model.fit_average("t", GRID, mu=mu, **options)
        for mu in (1, 0)
    ]
    effects = [res.effect for res in fits]
    own = truths(kind)
    frames, bands = [], []
    for (density, cdf), truth in ((fits, own), (effects, [t[1] - t[0] for t in own])):
        described = density.describe([*map(Quantile, LEVELS), *STATISTICS])
        is_statistic = described.index.get_level_values(-1).isin(STATISTICS)
        tables = [
            density.summary_frame(),
            cdf.summary_frame(),
            described[~is_statistic],
            described[is_statistic],
        ]
        for table, true in zip(tables, truth, strict=True):
            hits = covers(table[["lower", "upper"]], true.ravel())
            frames.append([np.full(len(table), len(frames)), table.estimate, table.std_err, hits])
        bands.append(covers(density.conf_int(uniform=True, n_sim=1000), truth[0].ravel()).all())
        bands.append(
            covers(density.quantile(LEVELS, uniform=True).iloc[:, 1:], truth[2].ravel()).all()
        )
    return np.hstack([*frames, [[-1], [np.nan], [np.nan], [np.mean(bands)]]])


def calibration(scale: float) -> Table:
    """Return the estimates' spread over their reported error, and the intervals' coverage."""
    quantities = ["Density", "CDF", "Quantiles", "Statistics"]
    rows: list[list[str]] = [
        ["Fit", "Covariance", *quantities, *(f"{q}: effect" for q in quantities), "Bands"]
    ]
    for kind in KINDS:
        for covariance in COVARIANCES:
            found = replicate(_sample, scaled(REPLICATIONS, scale), kind, covariance)
            (quantity, *_), estimates, errors, hits = found.swapaxes(0, 1)
            cells = []
            for own in (quantity == k for k in range(2 * len(quantities))):
                ratios = estimates[:, own].std(axis=0, ddof=1) / np.nanmean(errors[:, own], axis=0)
                cells.append(f"{ratios.mean():.2f}, {hits[:, own].mean():.3f}")
            rows.append([kind, covariance, *cells, f"{hits[:, -1].mean():.3f}"])
    return rows


if __name__ == "__main__":
    main(__doc__, "coverage.md", {"calibration": calibration})
