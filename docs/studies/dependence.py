"""Coverage on time series, panels and clusters."""

from typing import Any

import numpy as np
import pandas as pd
from common import Table, covers, main, replicate, scaled
from scipy.signal import lfilter
from scipy.stats import norm

from lpcde_sm import ConditionalDensityModel

N, GRID = 2000, np.linspace(-1.8, 1.8, 19)
HAC: dict[str, Any] = {"cov_type": "HAC"}


def _ar(rng: np.random.Generator, rho: float, *shape: int) -> np.ndarray:
    """Return stationary AR(1) series of unit variance, along the last axis."""
    shocks = rng.normal(size=shape) * np.sqrt(1 - rho**2)
    shocks[..., 0] = rng.normal(size=shape[:-1])
    return lfilter([1], [1, -rho], shocks)


def _overlapping(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    x, e = _ar(rng, 0.95, N), np.convolve(rng.normal(size=N + 11), np.ones(12) / 12**0.5, "valid")
    return pd.DataFrame({"y": 0.3 * x + e, "x": x}), HAC


def _persistent(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    x, e = _ar(rng, 0.9, 2, N)
    return pd.DataFrame({"y": x + e, "x": x}), HAC


def _own_lag(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    series = _ar(rng, 0.7, N + 1) / np.sqrt(1 - 0.7**2)
    return pd.DataFrame({"y": series[1:], "x": series[:-1]}), HAC


def _panel_of_series(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    x, e = _ar(rng, 0.8, 2, 80, 80).reshape(2, -1)
    firm, year = np.divmod(np.arange(6400), 80)
    data = pd.DataFrame({"y": x + e, "x": x, "firm": firm, "year": year})
    return data, HAC | {"cov_kwds": {"groups": "firm", "time": "year"}}


def _two_way(rng: np.random.Generator, shared: float) -> tuple[pd.DataFrame, dict[str, Any]]:
    firm, year = np.divmod(np.arange(6400), 80)
    shocks = rng.normal(size=(2, 80))[:, firm] + rng.normal(size=(2, 80))[:, year]
    x, e = shared**0.5 * shocks + (1 - 2 * shared) ** 0.5 * rng.normal(size=(2, 6400))
    data = pd.DataFrame({"y": x + e, "x": x, "firm": firm, "year": year})
    return data, {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}}


def _clustered(
    rng: np.random.Generator, in_x: float, in_noise: float
) -> tuple[pd.DataFrame, dict[str, Any]]:
    town, shares = np.arange(2 * N) % 100, np.array([[in_x], [in_noise]])
    x, e = shares**0.5 * rng.normal(size=(2, 100))[:, town]
    x, e = [x, e] + (1 - shares) ** 0.5 * rng.normal(size=(2, 2 * N))
    data = pd.DataFrame({"y": x + e, "x": x, "town": town})
    return data, {"cov_type": "cluster", "cov_kwds": {"groups": "town"}}


#: In each, y is standard normal at x = 0.
DESIGNS = {
    "overlapping returns": _overlapping,
    "persistent noise": _persistent,
    "own lag": _own_lag,
    "panel, persistent": _panel_of_series,
    "panel, two shocks": lambda rng: _two_way(rng, 0.3),
    "panel, no shocks": lambda rng: _two_way(rng, 0.0),
    "clusters": lambda rng: _clustered(rng, 0.0, 0.8),
    "clusters, x shared": lambda rng: _clustered(rng, 1.0, 0.8),
    "clusters, x shared, mild": lambda rng: _clustered(rng, 1.0, 0.3),
}


def _model(name: str, seed: int) -> tuple[ConditionalDensityModel, dict[str, Any]]:
    data, options = DESIGNS[name](np.random.default_rng(seed))
    return ConditionalDensityModel.from_formula("y ~ x", data), options


def _coverage(name: str, seed: int) -> list[float]:
    (model, options), out = _model(name, seed), []
    density, cdf = (model.fit(0, GRID, mu=mu, **options) for mu in (1, 0))
    for res, truth in ((density, norm.pdf(GRID)), (cdf, norm.cdf(GRID))):
        band = res.conf_int(uniform=True, n_sim=1000)
        shown = band[0].notna().to_numpy()
        out += [covers(res.conf_int(), truth).mean(), covers(band, truth)[shown].all()]
    levels = np.array([0.25, 0.5, 0.75])
    out.append(covers(density.quantile(levels)[["lower", "upper"]], norm.ppf(levels)).mean())
    return [*out, covers(model.fit(0, GRID, mu=0).conf_int(), truth).mean()]


def coverage(scale: float) -> Table:
    """Intervals and bands under the covariance that suits each design."""
    table: list[list[object]] = [
        ["Design", "Density", "Its band", "CDF", "Its band", "Quantiles", "CDF, as if independent"]
    ]
    for name in DESIGNS:
        shares = replicate(_coverage, scaled(150, scale), name).mean(axis=0)
        table.append([name, *(f"{share:.3f}" for share in shares)])
    return table


def _errors(name: str, seed: int) -> list[list[float]]:
    model, options = _model(name, seed)
    return [
        [
            np.mean(
                (model.fit(0, GRID, cov_flag="off", **rule, **own).params - norm.pdf(GRID)) ** 2
            )
            for own in (options, {})
        ]
        for rule in ({}, {"bw": "cv"}, {"align": True})
    ]


def selection(scale: float) -> Table:
    """Compare the density's error when selectors know of the dependence, and when they do not."""
    table: list[list[object]] = [["Design", "Default", '`bw="cv"`', "`align=True`"]]
    for name in ("persistent noise", "panel, two shocks", "clusters", "clusters, x shared"):
        aware, unaware = replicate(_errors, scaled(100, scale), name).mean(axis=0).T
        table.append([name, *(f"{ratio:.2f}" for ratio in aware / unaware)])
    return table


def _widths(n: int, seed: int) -> list[float]:
    x, e = np.random.default_rng(seed).normal(size=(2, n))
    model, out = ConditionalDensityModel(x + e, x), []
    for mu in (1, 0):
        fits = (model.fit(0, GRID, mu=mu, cov_type=kind) for kind in ("HAC", "jackknife"))
        hac, jackknife = (res.conf_int().diff(axis=1)[1].to_numpy() for res in fits)
        out.append(np.nanmean(hac / jackknife))
    return out


def widths(scale: float) -> Table:
    """Compare the widths of HAC intervals and the jackknife's, on independent rows."""
    rows = [
        [f"{n:,}", *(f"{r:.3f}" for r in replicate(_widths, scaled(200, scale), n).mean(axis=0))]
        for n in (500, N)
    ]
    return [["n", "Density", "CDF"], *rows]


if __name__ == "__main__":
    main(__doc__, "coverage.md", {table.__name__: table for table in (coverage, selection, widths)})
