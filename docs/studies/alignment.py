"""Alignment and controls: errors and coverage on simulated designs, and real data beside trees."""

import time
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import Table, covers, main, replicate, scaled
from designs import ALIGNED, ALL, FURTHER, MAIN, UNSEEN
from formulas import LONG, load
from quantile_forest import RandomForestQuantileRegressor
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor

from lpcde_sm import ConditionalDensityModel

N = 2000
LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])


def _judged(res: Any, truth: np.ndarray) -> list[float]:
    """Return the error, the pointwise coverage and the band's; a missing interval is a miss."""
    band = res.conf_int(uniform=True, n_sim=1000)
    error = np.mean((res.params.to_numpy() - truth) ** 2)
    return [error, covers(res.conf_int(), truth).mean(), covers(band, truth).all()]


def _aligned(name: str, seed: int) -> list[float]:
    design = ALL[name]
    model = ConditionalDensityModel(*design.draw(N, seed))
    default = model.fit([design.at], design.grid, cov_flag="off").params.to_numpy()
    aligned = model.fit([design.at], design.grid, align=True)
    return [np.mean((default - design.truth()) ** 2), *_judged(aligned, design.truth())]


def _explained(name: str) -> float:
    """Return the share of the variance of y's ranks' normal scores that x explains."""
    design, rng = ALL[name], np.random.default_rng(0)
    y, x = design.draw(20_000, 0)
    twin = design.law(*x.T).rvs(size=len(y), random_state=rng)
    return float(
        np.corrcoef(stats.norm.ppf(stats.rankdata([y, twin], axis=1) / (len(y) + 1)))[0, 1]
    )


def aligned(scale: float) -> Table:
    """Tabulate the aligned fit's error over the default's, and its coverage."""
    names, rows = [*MAIN, *FURTHER, *UNSEEN, *ALIGNED], []
    for name in names:
        default, error, *coverage = replicate(_aligned, scaled(60, scale), name).mean(axis=0)
        rows.append([max(_explained(name), 0), error / default, *coverage])
    means = [
        np.mean(rows, axis=0)[0],
        stats.gmean(np.array(rows)[:, 1]),
        *np.mean(rows, axis=0)[2:],
    ]
    cells = zip([*names, "**mean**"], [*rows, means], strict=True)
    heading = ["Design", "x explains", "Error / default's", "Pointwise", "Uniform"]
    return [
        heading,
        *([k, f"{a:.2f}", f"{b:.2f}", f"{c:.3f}", f"{d:.3f}"] for k, (a, b, c, d) in cells),
    ]


def _given_controls(data: Any, drift: float) -> Any:
    """Return y's distribution: curved effects, a product, a factor and a changing scale."""
    curved = np.sin(1.5 * data["w0"]) + 0.4 * data["w1"] ** 2 + 0.5 * data["w2"] * data["w3"]
    lines = 0.5 * data["x"] + 0.5 * data["w4"] - 0.3 * data["w5"] + np.cos(data["g"]) / 2
    shape = 3 + drift * np.tanh(data["w6"])
    return stats.skewnorm(shape, curved + lines, 1.5 * np.exp(0.2 * data["w4"] + 0.1 * data["x"]))


def _controlled(drift: float, mu: int, seed: int) -> list[float]:
    rng, names = np.random.default_rng(seed), [f"w{k}" for k in range(8)]
    data = pd.DataFrame(
        rng.normal(size=(N, 9)) + 0.5 * rng.normal(size=(N, 1)), columns=["x", *names]
    )
    data["g"] = rng.integers(12, size=N)
    data["y"] = _given_controls(data, drift).rvs(random_state=rng)
    at = dict.fromkeys(names, 0.3) | {"x": 0.2, "g": 2, "w6": -0.7}
    truth = _given_controls(at, drift)
    grid = np.linspace(*truth.ppf([0.05, 0.95]), 19)
    model = ConditionalDensityModel.from_formula(
        "y ~ x", data, controls=" + ".join([*names, "C(g)"])
    )
    res = model.fit(at, grid, mu=mu)
    limits = res.quantile(LEVELS[2:5])[["lower", "upper"]]
    found = _judged(res, truth.pdf(grid) if mu else truth.cdf(grid))[1:]
    return [
        *found,
        covers(limits, truth.ppf(LEVELS[2:5])).mean(),
        *res.params,
        *res.bse,
    ]


def controls(scale: float) -> Table:
    """Coverage with eight controls and a factor."""
    table: list[list[Any]] = [
        ["Shape", "Target", "Pointwise", "Uniform", "Quartiles", "`bse` / SD"]
    ]
    for name, drift, mu in (("fixed", 0, 1), ("fixed", 0, 0), ("drifts", 2, 1)):
        found = replicate(_controlled, scaled(150, scale), drift, mu)
        shares = (f"{share:.3f}" for share in found[:, :3].mean(axis=0))
        estimates, errors = np.split(found[:, 3:], 2, axis=1)
        ratio = np.mean(np.nanmean(errors, axis=0) / np.nanstd(estimates, axis=0))
        table.append([name, "density" if mu else "CDF", *shares, f"{ratio:.2f}"])
    return table


def _pinball(y: np.ndarray, quantiles: np.ndarray) -> float:
    miss = y[:, None] - quantiles
    return float(np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean())


def split(k: int) -> tuple[str, pd.DataFrame, pd.DataFrame]:
    """Return a data set's controls, and its rows to fit and to hold out, with the response as y."""
    name, response, covariates = LONG[k]
    data = (
        load(name)[[response, *covariates.split()]].dropna().sample(frac=1, random_state=0)[:4000]
    )
    data.columns = ["y", *(f"w{j}" for j in range(data.shape[1] - 1))]
    return " + ".join(data.columns[1:]), data[len(data) // 4 :], data[: len(data) // 4]


def ours(k: int) -> tuple[np.ndarray, float]:
    """Return the held-out rows' quantiles, and the seconds taken."""
    controls, train, test = split(k)
    start = time.perf_counter()
    res = ConditionalDensityModel.from_formula("y ~ 1", train, controls=controls).fit()
    quantiles = res.quantile(LEVELS, test.drop(columns="y"), alpha=None).estimate.to_numpy()
    return quantiles.reshape(len(test), -1), time.perf_counter() - start


def trees(k: int) -> tuple[np.ndarray, float, np.ndarray]:
    """Return a tuned forest's quantiles and one fit's seconds, and boosted trees' quantiles."""
    _, train, test = split(k)
    x = pd.get_dummies(pd.concat([train, test]).drop(columns="y")).to_numpy(dtype=float)
    x, new, y, cut = x[: len(train)], x[len(train) :], train.y.to_numpy(), len(train) // 4

    def forest(leaf: int, share: float, size: int, rows: slice, at: np.ndarray) -> np.ndarray:
        options = {"min_samples_leaf": leaf, "max_features": share, "max_samples_leaf": None}
        model = RandomForestQuantileRegressor(size, random_state=0, **options)
        return model.fit(x[rows], y[rows]).predict(at, quantiles=list(LEVELS))

    settings = [(leaf, share) for leaf in (1, 5, 15) for share in (0.4, 1.0)]
    best = min(settings, key=lambda s: _pinball(y[:cut], forest(*s, 50, slice(cut, None), x[:cut])))
    start = time.perf_counter()
    quantiles, seconds = forest(*best, 200, slice(None), new), time.perf_counter() - start
    boosted = [
        HistGradientBoostingRegressor(loss="quantile", quantile=level, max_leaf_nodes=12)
        .fit(x, y)
        .predict(new)
        for level in LEVELS
    ]
    return quantiles, seconds, np.sort(np.transpose(boosted), axis=1)


def _compared(k: int) -> list[float]:
    y, (found, seconds), (forest, slower, boosted) = split(k)[2].y.to_numpy(), ours(k), trees(k)
    answered = np.isfinite(found).all(axis=1)
    losses = [_pinball(y[answered], each[answered]) for each in (found, forest, boosted)]
    inside = covers(found[answered][:, [0, -1]], y[answered]).mean()
    return [losses[0] / losses[1], losses[2] / losses[1], seconds / slower, inside, answered.mean()]


def real(scale: float) -> Table:
    """Held-out pinball loss and time, over a tuned quantile forest's."""
    found = replicate(_compared, scaled(len(LONG), scale))
    means = [*stats.gmean(found[:, :3]), *found[:, 3:].mean(axis=0)]
    names = [f"{name}: {y}, {len(x.split())} covariates" for name, y, x in LONG[: len(found)]]
    rows = zip([*names, "**mean**"], [*found, means], strict=True)
    heading = ["Data", "Loss", "Boosted trees' loss", "Time", "90% range covers", "Answered"]
    return [
        heading,
        *([k, *(f"{v:.2f}" for v in row[:3]), *(f"{v:.3f}" for v in row[3:])] for k, row in rows),
    ]


def large(scale: float) -> Table:
    """Time a fit with 30 controls, beside OLS. Run it on an idle machine."""
    table: list[list[Any]] = [["n", "lpcde_sm", "statsmodels' OLS", "Ratio"]]
    for n in (int(100_000 * scale), int(1_000_000 * scale)):
        rng = np.random.default_rng(0)
        x = pd.DataFrame(rng.normal(size=(n, 31))).add_prefix("w")
        y, times = x.sum(axis=1) / 4 + rng.normal(size=n), [time.perf_counter()]
        ConditionalDensityModel(y.rename("y"), x.w0, controls=x.iloc[:, 1:]).fit().conf_int()
        times.append(time.perf_counter())
        sm.OLS(y, sm.add_constant(x)).fit().conf_int()
        mine, theirs = np.diff([*times, time.perf_counter()])
        table.append([f"{n:,}", f"{mine:.2f} s", f"{theirs:.2f} s", f"{mine / theirs:.1f}"])
    return table


if __name__ == "__main__":
    main(__doc__, "real-data.md", {t.__name__: t for t in (aligned, controls, real, large)})
