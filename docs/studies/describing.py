"""How often the intervals of `describe` cover, and how long it takes."""

import time
import warnings

import numpy as np
import pandas as pd
from common import Table, complete_rows, covers, main, replicate, scaled
from scipy import special

from lpcde_sm import (
    CDEWarning,
    ConditionalDensityModel,
    Probability,
    QuantileRange,
    QuantileRatio,
    Share,
    Shortfall,
)

N = 2000
NAMES = ["mean", "std", "var", "median", "iqr", "gini", "theil"]
NAMES += ["90 - 10", "90 / 10", "Poverty rate", "Bottom 10%'s mean", "Top 10%'s share"]
#: Real populations: the package, the table and the column. Debts are counted as no wealth.
POPULATIONS = {
    "Hourly earnings": ("AER", "CPSSW8", "earnings"),
    "Weekly wages": ("AER", "CPS1988", "wage"),
    "Yearly earnings": ("Ecdat", "PSID", "earnings"),
    "Family income": ("wooldridge", "k401ksubs", "inc"),
    "Financial wealth": ("wooldridge", "k401ksubs", "nettfa"),
}


def statistics(line: float) -> list:
    """Return the statistics of `NAMES`, with this poverty line."""
    quantiles = [QuantileRange(0.9, 0.1), QuantileRatio(0.9, 0.1)]
    return [*NAMES[:7], *quantiles, Probability(below=line), Shortfall(0.1), Share(0.1)]


def of_population(y: np.ndarray, line: float) -> np.ndarray:
    """Return the same statistics of a whole population, by the textbook's formulas."""
    y, n = np.sort(y), len(y)
    q10, q25, q50, q75, q90 = np.quantile(y, [0.1, 0.25, 0.5, 0.75, 0.9], method="inverted_cdf")
    gini = (2 * np.arange(1, n + 1) - n - 1) @ y / (n * y.sum())
    theil = special.xlogy(y / y.mean(), y / y.mean()).mean()
    tails = [np.mean(y <= line), y[: n // 10].mean(), y[-(n // 10) :].sum() / y.sum()]
    ratio = q90 / q10 if q10 > 0 else np.nan
    return np.array(
        [y.mean(), y.std(), y.var(), q50, q75 - q25, gini, theil, q90 - q10, ratio, *tails]
    )


def _wage(
    x: np.ndarray, z: np.ndarray, treated: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a skewed response, whose level and spread both change with the treatment."""
    shape = np.where(treated, 4.0, 6.0)
    return np.exp(0.25 * x + 0.15 * z + 0.2 * treated) * rng.gamma(shape, size=len(x)) / shape


def _truth(x: float | None, z: float | None, treated: bool) -> np.ndarray:
    """Return the statistics at these covariates, or over their distribution where they are None."""
    rng, n = np.random.default_rng(0), 4_000_000
    xs = rng.uniform(-1.7, 1.7, n) if x is None else np.full(n, x)
    zs = rng.normal(size=n) if z is None else np.full(n, z)
    return of_population(_wage(xs, zs, np.full(n, treated), rng), 0.6)


def _simulated(truths: list[np.ndarray], seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1.7, 1.7, N), rng.normal(size=N)
    treated = rng.random(N) < special.expit(0.5 * x + 0.3 * z)
    data = pd.DataFrame({"x": x, "z": z, "treated": treated, "y": _wage(x, z, treated, rng)})
    data["untreated"] = _wage(x, z, np.zeros(N, dtype=bool), rng)
    model = ConditionalDensityModel.from_formula
    plain = model("untreated ~ x", data).fit(at=[0.8, -0.8], cov_flag="off")
    held = model("untreated ~ x", data, controls="z").fit(at={"x": 0.8, "z": 0.5}, cov_flag="off")
    averages = model("y ~ x + z", data).fit_average("treated", cov_flag="off")
    wanted = statistics(0.6)
    found = [
        plain.describe(wanted, 0.8),
        held.describe(wanted),
        plain.difference(0, 1).describe(wanted),
        averages.describe(wanted, True),
        averages.difference(1, 0).describe(wanted),
    ]
    return np.array([covers(f[["lower", "upper"]], t) for f, t in zip(found, truths, strict=True)])


def simulated(scale: float) -> Table:
    """Return each statistic's coverage, by the kind of fit."""
    point, average = _truth(0.8, None, False), _truth(None, None, True)
    truths = [point, _truth(0.8, 0.5, False), point - _truth(-0.8, None, False)]
    truths += [average, average - _truth(None, None, False)]
    rates = replicate(_simulated, scaled(1000, scale), truths).mean(axis=0).T
    kinds = ["At a point", "With a control", "Two points' difference", "Average", "Average effect"]
    rows = (
        [name, *(f"{rate:.3f}" for rate in own)] for name, own in zip(NAMES, rates, strict=True)
    )
    return [["Statistic", *kinds], *rows]


def _population(name: str) -> tuple[np.ndarray, float, np.ndarray]:
    package, table, column = POPULATIONS[name]
    y = complete_rows(package, table, (column,))[column].to_numpy(float).clip(0)
    line = 0.6 * float(np.median(y))
    return y, line, of_population(y, line)


def _sampled(name: str, seed: int) -> np.ndarray:
    y, line, truth = _population(name)
    fit = ConditionalDensityModel(np.random.default_rng(seed).choice(y, N)).fit(cov_flag="off")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CDEWarning)
        frame = fit.describe(statistics(line))
    said = " ".join(str(warning.message) for warning in caught)
    warned = np.array([repr(label) in said for label in frame.index])
    covered = covers(frame[["lower", "upper"]], truth)
    return np.where(np.isnan(truth), np.nan, [covered, covered | warned])


def real(scale: float) -> Table:
    """Return the coverage on samples of real populations, and the share that cover or warn."""

    def cell(covered: float, either: float) -> str:
        if np.isnan(covered):
            return "none"
        return f"{covered:.2f}" + f" ({either:.2f})" * bool(either > covered + 0.01)

    found = [replicate(_sampled, scaled(500, scale), name).mean(axis=0) for name in POPULATIONS]
    rows = ([name, *(cell(*own[:, k]) for own in found)] for k, name in enumerate(NAMES))
    return [["Statistic", *POPULATIONS], *rows]


def times(scale: float) -> Table:
    """Return the default `describe`'s time over the fit's, each the best of three."""
    fits = {
        "At a point": lambda d: ConditionalDensityModel.from_formula("y ~ x", d).fit(),
        "With a control": lambda d: ConditionalDensityModel.from_formula(
            "y ~ x", d, controls="z"
        ).fit(),
        "Average": lambda d: ConditionalDensityModel.from_formula("y ~ x", d).fit_average("g"),
    }
    rows = []
    for n in (1000, 100_000, 1_000_000)[: 3 if scale >= 1 else 2]:
        x, z, noise, lot = np.random.default_rng(0).normal(size=(4, n))
        data = pd.DataFrame({"y": x + z / 2 + noise, "x": x, "z": z, "g": lot > 0})
        ratios = []
        for fit in fits.values():
            spent = []
            for _ in range(3):
                start = time.process_time()
                results = fit(data)
                fitted = time.process_time()
                results.describe()
                spent.append([fitted - start, time.process_time() - fitted])
            to_fit, to_describe = np.min(spent, axis=0)
            ratios.append(f"{to_describe / to_fit:.2f}")
        rows.append([f"{n:,}", *ratios])
    return [["Rows", *fits], *rows]


if __name__ == "__main__":
    main(__doc__, "coverage.md", {"simulated": simulated, "real": real, "times": times})
