"""Errors and coverage of the default fit on simulated designs, beside the peers."""

from functools import cache, partial

import numpy as np
import peers
from common import Table, covers, main, replicate, scaled
from designs import ALL, FURTHER, MAIN, SHAPES, UNSEEN
from joblib import Parallel, delayed

from lpcde_sm import ConditionalDensityModel

REPLICATIONS = 250
#: Replications for the slow peer, the other selectors and the other designs.
CV_ML_REPLICATIONS, FOR_SELECTORS, FOR_DESIGNS = 4, 100, 100
SELECTORS = ("mse-dpi", "cv", "imse-rot")
#: With two covariates, one of lpcde's fits takes seconds.
SLOW_FOR_LPCDE = {"two": 20}


def _lpcde(name: str, n: int, replications: int) -> np.ndarray:
    count = min(replications, SLOW_FOR_LPCDE.get(name, replications))
    return peers.estimates("run_lpcde", count, name, n)


def _oracles(names: list[str], n: int, replications: int) -> list[np.ndarray]:
    return Parallel(n_jobs=-1)(delayed(peers.oracle)(name, n, replications) for name in names)


def _default(name: str, n: int, mu: int, seed: int) -> list[float]:
    """Return the error, the shares covered and missing, and the width beside the papers'."""
    design = ALL[name]
    model = ConditionalDensityModel(*design.draw(n, seed))
    chosen = model.select_bandwidth([design.at], design.grid, mu=mu)
    res = model.fit(bw=chosen, mu=mu)
    papers = model.fit(bw=chosen, mu=mu, rho=1, interval="wald", cov_flag="diag")
    truth = design.truth(mu)
    # At the ends of the support a CDF is 0 or 1 by definition; there is nothing to cover.
    judged = (truth > 0) & (truth < 1) if mu == 0 else np.ones(len(truth), dtype=bool)
    pointwise, band = res.conf_int()[judged], res.conf_int(uniform=True, n_sim=1000)[judged]
    widths = np.diff([pointwise, papers.conf_int()[judged]])[..., 0]
    return [
        np.mean((res.params.to_numpy() - truth) ** 2),
        covers(pointwise, truth[judged]).mean(),
        covers(band, truth[judged]).all(),
        pointwise[0].isna().mean(),
        *widths[:, np.isfinite(widths).all(axis=0)].sum(axis=1),
    ]


@cache
def defaults(name: str, n: int, replications: int, mu: int = 1) -> dict[str, float]:
    """Summarise the default fit. A missing interval is a miss."""
    *means, ours, papers = replicate(_default, replications, name, n, mu).mean(axis=0)
    keys = "error", "pointwise", "uniform", "missing", "width"
    return dict(zip(keys, [*means, ours / papers], strict=True))


def _selector(name: str, n: int, bw: str, seed: int) -> np.ndarray:
    design = ALL[name]
    model = ConditionalDensityModel(*design.draw(n, seed))
    return model.fit([design.at], design.grid, bw=bw, cov_flag="off").params.to_numpy()


def _ratio(estimates: np.ndarray, name: str, oracle: np.ndarray) -> float:
    """Return the error over the oracle's on the same samples; NaN if most fits fail."""
    errors = np.mean((estimates - ALL[name].truth()) ** 2, axis=1)
    ran = np.isfinite(errors)
    return errors[ran].mean() / oracle[: len(errors)][ran].mean() if ran.mean() > 0.5 else np.nan


def _with_mean(
    heading: list[str], names: list[str], rows: list[list[float]], geometric: list[bool]
) -> Table:
    """Format ratios to three figures and shares to three decimals, over a row of means."""
    columns = np.array(rows).T
    means = [
        np.exp(np.nanmean(np.log(c))) if g else np.nanmean(c)
        for c, g in zip(columns, geometric, strict=True)
    ]

    def cells(row: list[float]) -> list[str]:
        return [
            "fails" if np.isnan(v) else f"{v:.{2 if v < 10 else 0}f}" if g else f"{v:.3f}"
            for v, g in zip(row, geometric, strict=True)
        ]

    return [
        ["Design", *heading],
        *(
            [name, *cells(row)]
            for name, row in zip([*names, "**mean**"], [*rows, means], strict=True)
        ),
    ]


def errors(n: int, scale: float) -> Table:
    """Errors relative to the oracle's."""
    names, count, rows = list(MAIN), scaled(REPLICATIONS, scale), []
    rules = {"normal_reference": count} | (
        {"cv_ml": scaled(CV_ML_REPLICATIONS, scale)} if n == 500 else {}
    )
    for name, oracle in zip(names, _oracles(names, n, count), strict=True):
        others = [
            replicate(_selector, scaled(FOR_SELECTORS, scale), name, n, bw) for bw in SELECTORS
        ]
        others.append(_lpcde(name, n, count)[:, 0])
        others += [
            peers.estimates("run_statsmodels", size, name, n, rule) for rule, size in rules.items()
        ]
        rows.append(
            [
                defaults(name, n, count)["error"] / oracle.mean(),
                *(_ratio(e, name, oracle) for e in others),
            ]
        )
    heading = [
        "**Default**",
        *(f"`{bw}`" for bw in SELECTORS),
        "lpcde",
        *(f"`{rule}`" for rule in rules),
    ]
    return _with_mean(heading, names, rows, [True] * len(heading))


def coverage(n: int, scale: float) -> Table:
    """Coverage of 95% intervals and bands."""
    count, rows = scaled(REPLICATIONS, scale), []
    for name, design in MAIN.items():
        _, centre, se = _lpcde(name, n, count).swapaxes(0, 1)
        ran = np.isfinite(centre).all(axis=1)
        theirs = (
            (np.abs(centre - design.truth()) <= 1.96 * se)[ran].mean()
            if ran.mean() > 0.5
            else np.nan
        )
        rows.append(
            [
                *(defaults(name, n, count)[key] for key in ("pointwise", "uniform", "width")),
                theirs,
            ]
        )
    return _with_mean(
        ["Pointwise", "Uniform", "Width", "lpcde, pointwise"], list(MAIN), rows, [False] * 4
    )


def small(scale: float) -> Table:
    """Coverage with 150 rows."""
    keys, count = ("pointwise", "uniform", "missing"), scaled(FOR_DESIGNS, scale)
    rows = [[defaults(name, 150, count)[key] for key in keys] for name in MAIN]
    return _with_mean([key.title() for key in keys], list(MAIN), rows, [False] * 3)


def derivatives(scale: float) -> Table:
    """Coverage for the CDF and for the density's slope."""
    keys, count = ("pointwise", "uniform"), scaled(FOR_DESIGNS, scale)
    rows = [
        [defaults(name, 2000, count, mu)[key] for mu in (0, 2) for key in keys] for name in MAIN
    ]
    heading = [f"{target}, {key}" for target in ("CDF", "Slope") for key in keys]
    return _with_mean(heading, list(MAIN), rows, [False] * 4)


def beyond(names: list[str], scale: float) -> Table:
    """Judge the default on other designs."""
    count, rows = scaled(FOR_DESIGNS, scale), []
    for name, oracle in zip(names, _oracles(names, 2000, count), strict=True):
        found = defaults(name, 2000, count)
        rows.append(
            [
                found["error"] / oracle.mean(),
                found["pointwise"],
                found["uniform"],
                found["width"],
            ]
        )
    return _with_mean(
        ["Error", "Pointwise", "Uniform", "Width"], names, rows, [True, False, False, False]
    )


if __name__ == "__main__":
    tables = {
        f"{table.__name__}-{n}": partial(table, n)
        for table in (errors, coverage)
        for n in (2000, 500)
    }
    others = {"further": partial(beyond, list(FURTHER)), "unseen": partial(beyond, list(UNSEEN))}
    others["shapes"] = partial(beyond, list(SHAPES))
    main(__doc__, "accuracy.md", tables | {"small": small, "derivatives": derivatives} | others)
