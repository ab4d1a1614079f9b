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
    main(__doc__, "coverage.md", {"real": real, "times": times})
