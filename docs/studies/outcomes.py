"""The defaults on raw outcomes: simulated kinds, real populations, and a sweep of real formulas."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import Table, covers, main, replicate, scaled
from designs import ALL, MAIN, RAW
from formulas import FORMULAS, POPULATIONS, load
from joblib import Parallel, delayed

from lpcde_sm import CDEResults, ConditionalDensityModel, InferenceWarning

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
N = 2000


def _warned(work: Any) -> tuple[Any, bool]:
    """Return the work's result, and whether it said that its intervals are in doubt."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return work(), any(item.category is InferenceWarning for item in caught)


def _counts(limits: Any, truth: np.ndarray) -> list[float]:
    """Return the intervals that cover, those shown, and all."""
    return [covers(limits, truth).sum(), np.isfinite(np.asarray(limits)[:, 0]).sum(), len(truth)]


def _kind(name: str, seed: int) -> list[float]:
    design, out = ALL[name], []
    model = ConditionalDensityModel(*design.draw(N, seed))
    for mu in (1, 0):
        res, warned = _warned(lambda mu=mu: model.fit([design.at], design.grid, mu=mu))
        out += [*_counts(res.conf_int(), design.truth(mu)), warned]
    return out


def kinds(scale: float) -> Table:
    """Coverage on simulated raw outcomes, and how often the fit warns."""
    table: list[list[Any]] = [["Design", "Density", "CDF", "Missing", "Warns of bias"]]
    for name in RAW:
        density, cdf = replicate(_kind, scaled(100, scale), name).mean(axis=0).reshape(2, 4)
        shares = density[0] / density[1], cdf[0] / cdf[1], 1 - density[1] / density[2], density[3]
        table.append([name, *(f"{share:.3f}" for share in shares)])
    return table


def _tidy(name: str, n: int, seed: int) -> list[float]:
    y, x = ALL[name].draw(n + 100, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = ConditionalDensityModel(y[:n], x[:n]).fit([ALL[name].at])
        fitted = len(caught)
        res.predict(x[n:], y[n:])
    return [fitted > 0, len(caught) > fitted]


def quiet(scale: float) -> Table:
    """How often a fit of tidy data gives any warning."""
    table: list[list[Any]] = [["n", "The fit warns", "Predicting 100 new rows warns"]]
    for n in (100, 500, 2000):
        shares = np.mean([replicate(_tidy, scaled(25, scale), name, n) for name in MAIN], (0, 1))
        table.append([f"{n:,}", *(f"{share:.3f}" for share in shares)])
    return table


def _population(k: int) -> tuple[np.ndarray, np.ndarray | None, float, np.ndarray]:
    """Return a population's y and x, the conditioning point, and the sorted responses there."""
    name, response, covariate = POPULATIONS[k]
    data = load(name)[[response, *filter(None, [covariate])]].dropna().to_numpy(dtype=float)
    if covariate is None:
        return data[:, 0], None, 0.5, np.sort(data[:, 0])
    y, x = data.T
    at = float(np.quantile(x, 0.5, method="lower"))
    return y, x, at, np.sort(y[x == at])


def _sampled(population: tuple[Any, ...], seed: int) -> list[float]:
    (y, x, at, there), rng = population, np.random.default_rng(seed)
    rows = rng.integers(len(y), size=N)
    model = ConditionalDensityModel(y[rows], rng.random(N) if x is None else x[rows])
    quantiles = np.quantile(there, LEVELS, method="inverted_cdf")
    grid = np.unique(quantiles[quantiles < there[-1]])
    res = model.fit(at, grid, mu=0)
    limits = model.fit(at).quantile(LEVELS)[["lower", "upper"]]
    truth = np.searchsorted(there, grid, "right") / len(there)
    return [covers(res.conf_int(), truth).mean(), covers(limits, quantiles).mean()]


def populations(scale: float) -> Table:
    """Coverage in samples from real data; a missing interval is a miss."""
    rows = [
        replicate(_sampled, scaled(100, scale), _population(k)).mean(axis=0)
        for k in range(len(POPULATIONS))
    ]
    names = [f"{name}: {y} given {x or 'noise'}" for name, y, x in POPULATIONS]
    cells = zip([*names, "**mean**"], [*rows, np.mean(rows, axis=0)], strict=True)
    return [
        ["Population", "CDF", "Quantiles"],
        *([k, f"{a:.3f}", f"{b:.3f}"] for k, (a, b) in cells),
    ]


def _nearest(res: CDEResults, train: pd.DataFrame) -> np.ndarray:
    """Return the sorted responses of the rows nearest to `at`, among those at its levels."""
    distance = np.zeros(len(train))
    for name, value in res.at.iloc[0].items():
        if name in res.bandwidth:
            column = train[name].to_numpy(dtype=float)
            distance += (
                train[name].rank(pct=True)
                - (column < value).mean() / 2
                - (column <= value).mean() / 2
            ) ** 2
        else:
            distance += np.where(train[name] == value, 0, np.inf)
    alike = np.count_nonzero(np.isfinite(distance))
    size = min(max(int(alike**0.65), 15), alike)
    return np.sort(res.model.endog[distance <= np.sort(distance)[size - 1]])


def judge(name: str, formula: str) -> dict[str, Any]:
    """Fit four fifths of the rows on the defaults, and measure the fit against the data."""
    data = load(name)
    used = (
        ConditionalDensityModel.from_formula(formula, data).fit(bw=1e9, cov_flag="off").at.columns
    )
    response = formula.split(" ~")[0].removeprefix("Q('").removesuffix("')")
    data = data[[response, *used]].dropna().sample(frac=1, random_state=0)[:25_000]
    test, train = data[: len(data) // 5][:400], data[len(data) // 5 :]
    model = ConditionalDensityModel.from_formula(formula, train)
    res, warned = _warned(model.fit)
    near, distribution, cdf = _nearest(res, train), res.get_distribution(), model.fit(mu=0)
    quantiles = distribution.ppf(LEVELS)
    half = 0 if model.discrete else np.diff(np.unique(model.endog)).min() / 2
    low, high = (
        np.searchsorted(near, quantiles - half),
        np.searchsorted(near, quantiles + half, "right"),
    )
    miss = np.maximum(low / len(near) - LEVELS, LEVELS - high / len(near)).max()
    cdfs = [
        cdf.params.clip(0, 1),
        distribution.cdf(cdf.grid),
        res.predict(res.at, cdf.grid, which="cdf"),
    ]
    pit = []
    for k, draw in enumerate(np.random.default_rng(0).random(len(test))):
        row, y = test.iloc[[k]], float(test[response].iloc[k])
        if res.predict(row, which="median").notna().all():
            one = res.get_distribution(row)
            pit.append(draw * one.cdf(y) + (1 - draw) * one.cdf(y - 1e-6 * abs(y) - 1e-6))
    distance = np.abs(np.sort(pit) - (np.arange(len(pit)) + 0.5) / len(pit)).max()
    faults = {
        "quantiles": miss > 0.05 + 1.5 / np.sqrt(len(near)),
        "CDFs": not np.ptp(cdfs, axis=0).max() <= 0.03 + 3 * cdf.bse_rbc.max(),
        "PIT": distance > 0.03 + 1.63 / np.sqrt(len(pit)),
        "curve": res.params.isna().any()
        or res.conf_int().abs().max(axis=None) > 5 * res.params.max(),
        "draws": distribution.ppf(0) < 0 <= model.endog.min(),
    }
    found = {"miss": max(miss, 0), "apart": np.ptp(cdfs, axis=0).max(), "PIT": distance}
    found["inside"] = covers(res.conf_int(), res.params.to_numpy()).mean()
    return found | {"faults": [key for key in faults if faults[key]], "warned": warned}


def _judged(name: str, formula: str) -> dict[str, Any]:
    return _warned(lambda: judge(name, formula))[0]


def sweep(scale: float) -> Table:
    """How many real formulas give a clean result, and those that do not."""
    formulas = FORMULAS[: scaled(len(FORMULAS), scale)]
    found = pd.DataFrame(Parallel(n_jobs=-1)(delayed(_judged)(*pair) for pair in formulas))
    names = {"miss": "Quantiles' miss", "apart": "Three CDFs apart", "PIT": "PIT's distance"}
    names["inside"] = "In own interval"
    table: list[list[Any]] = [["Formulas", *names.values(), "Fails", "Warns of bias"]]

    def row(label: str, values: Any, fails: Any, warns: Any) -> None:
        table.append([label, *(f"{values[key]:.3f}" for key in names), fails, warns])

    failed = found.faults.map(bool)
    row(
        f"**median of {len(found)}**", found[list(names)].median(), failed.sum(), found.warned.sum()
    )
    row("**mean**", found[list(names)].mean(), "", "")
    row("**worst**", dict(found[list(names)].max(), inside=found.inside.min()), "", "")
    for k, one in found[failed].iterrows():
        row(
            "{}: `{}`".format(*formulas[k]),
            one,
            ", ".join(one.faults),
            "yes" if one.warned else "no",
        )
    return table


if __name__ == "__main__":
    tables = {table.__name__: table for table in (kinds, quiet, populations, sweep)}
    main(__doc__, "real-data.md", tables)
