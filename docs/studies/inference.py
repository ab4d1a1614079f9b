"""Bands, weights and tests, and the software paper's two tables."""

import numpy as np
from common import Table, covers, main, replicate, scaled
from designs import MAIN
from scipy.stats import norm
from statsmodels.api import OLS, add_constant

from lpcde_sm import ConditionalDensityModel

N = 2000
GRID = MAIN["normal"].grid
CRITICAL = ("gaussian", "bootstrap")
#: The software paper's bandwidths, by x and then y.
PAPER = {0: (0.48, 0.55, 0.78), 0.8: (0.65, 0.60, 0.68), 1.5: (1.00, 0.90, 0.90)}


def _shares(values: np.ndarray) -> list[str]:
    return [f"{value:.3f}" for value in values]


def _bands(name: str, n: int, seed: int) -> list[float]:
    design, out = MAIN[name], []
    model = ConditionalDensityModel(*design.draw(n, seed))
    chosen = model.select_bandwidth([design.at], design.grid)
    for cov_type in ("plugin", "jackknife"):
        res = model.fit(bw=chosen, cov_type=cov_type)
        for critical in CRITICAL:
            band = res.conf_int(uniform=True, critical=critical, n_sim=2000)
            shown = band[0].notna().to_numpy()
            out += [covers(band, design.truth())[shown].all(), (band[1] - band[0]).mean()]
    return out


def bands(scale: float) -> Table:
    """Each kind of critical value under each covariance, over the eight designs."""
    table: list[list[object]] = [
        ["n", "Covariance", "Critical value", "Mean coverage", "Lowest", "Width"]
    ]
    for n in (500, N):
        means = np.array(
            [replicate(_bands, scaled(100, scale), name, n).mean(axis=0) for name in MAIN]
        )
        hits, widths = means[:, ::2], means[:, 1::2] / means[:, [1]]
        kinds = [
            (cov_type, critical) for cov_type in ("plugin", "jackknife") for critical in CRITICAL
        ]
        for k, kind in enumerate(kinds):
            table.append(
                [
                    f"{n:,}",
                    *kind,
                    *_shares([hits[:, k].mean(), hits[:, k].min()]),
                    f"{widths[:, k].mean():.2f}",
                ]
            )
    return table


def _coverages(model: ConditionalDensityModel, **options: object) -> list[float]:
    res, truth = model.fit(0, GRID, **options), norm.pdf(GRID)
    uniform = [
        covers(res.conf_int(uniform=True, critical=c, n_sim=2000), truth).all() for c in CRITICAL
    ]
    return [covers(res.conf_int(), truth).mean(), *uniform]


def _weighted(seed: int) -> list[list[float]]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=3 * N)
    y = x + rng.normal(size=3 * N)
    chance = 0.2 + 0.8 * norm.cdf(y)
    kept = np.flatnonzero(rng.random(3 * N) < chance)[:N]
    return [
        _coverages(ConditionalDensityModel(y[kept], x[kept], weights=w))
        for w in (1 / chance[kept], None)
    ]


def surveys(scale: float) -> Table:
    """Informative weights, allowed for and ignored."""
    shares = replicate(_weighted, scaled(500, scale)).mean(axis=0)
    rows = [
        [fit, *_shares(row)] for fit, row in zip(("weighted", "unweighted"), shares, strict=True)
    ]
    return [["Fit", "Pointwise", "Gaussian band", "Bootstrap band"], *rows]


def _rejections(shift: float, seed: int) -> list[bool]:
    y, x = MAIN["normal"].draw(N, seed)
    res = ConditionalDensityModel(y + shift, x).fit(0, GRID)
    line = OLS(y, add_constant(x)).fit()
    fitted = norm(line.params[0], line.scale**0.5)
    y, x = MAIN["normal"].draw(2 * N, seed)
    second = np.arange(2 * N) % 2 == 1
    model = ConditionalDensityModel(y + shift * second, {"x": x[:, 0], "second": second})
    at = {"x": 0, "second": [True, False]}
    tests = (
        res.sup_test(norm.pdf, n_sim=2000),
        res.sup_test(fitted.pdf, n_sim=2000),
        model.fit(at, GRID).difference(0, 1).sup_test(n_sim=2000),
        model.fit(at, GRID, mu=0).difference(0, 1).sup_test(alternative="smaller", n_sim=2000),
    )
    return [test.pvalue < 0.05 for test in tests]


def power(scale: float) -> Table:
    """How often sup_test rejects at the 5% level, as the true mean moves."""
    rows = [
        [
            shift,
            *_shares(
                replicate(_rejections, scaled(150 if shift else 600, scale), shift).mean(axis=0)
            ),
        ]
        for shift in (0, 0.1, 0.2, 0.3, 0.4, 0.6)
    ]
    return [["Shift", "Known density", "Estimated density", "Equal densities", "Dominance"], *rows]


def _fixed(x: float, y: float, h: float, seed: int) -> list[float]:
    res = ConditionalDensityModel(*MAIN["normal"].draw(N, seed)).fit(x, [y], bw=h, design="local")
    truth = norm.pdf([y], x)
    hits = [covers(res.conf_int(method=method), truth)[0] for method in ("conventional", "rbc")]
    return [res.params.iloc[0] - truth[0], res.bse.iloc[0], *hits]


def _paper(settings: list[tuple[float, float, float]], scale: float) -> Table:
    table: list[list[object]] = [["x", "y", "h", "Bias", "SD", "Mean SE", "Conventional", "RBC"]]
    for x, y, h in settings:
        error, se, *hits = replicate(_fixed, scaled(1000, scale), x, y, h).T
        sizes = [f"{value:.4f}" for value in (error.mean(), error.std(), np.nanmean(se))]
        table.append([x, y, f"{h:.2f}", *sizes, *_shares(np.mean(hits, axis=1))])
    return table


def paper_points(scale: float) -> Table:
    """Repeat the software paper's nine points."""
    return _paper(
        [(x, y, h) for x, row in PAPER.items() for y, h in zip((0, 0.8, 1.5), row, strict=True)],
        scale,
    )


def paper_bandwidths(scale: float) -> Table:
    """Repeat the software paper's range of bandwidths."""
    return _paper([(0, 0, 0.48 * k) for k in (0.5, 0.7, 0.9, 1, 1.1, 1.3, 1.5)], scale)


if __name__ == "__main__":
    tables = (bands, surveys, power, paper_points, paper_bandwidths)
    main(__doc__, "accuracy.md", {table.__name__: table for table in tables})
