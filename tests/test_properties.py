"""Any small frame gives finite or explained results, or one of our own errors."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import CDEError, CDEWarning, ConditionalDensityModel


def column(rng, n):
    base = rng.normal(size=n)
    kinds = [
        base, base, base,
        np.exp(2 * base),
        rng.standard_cauchy(n),
        base.round(),
        (3 * base).round(),
        base.clip(rng.normal()),
        rng.integers(2, size=n) * 1.0,
        np.where(rng.random(n) < 0.9, 0, base),
        np.where(np.arange(n) == 0, 999999, base),
        base / 100 + 10 * rng.integers(2, size=n),
        np.where(rng.random(n) < 0.2, np.nan, base),
    ]  # fmt: skip
    return kinds[rng.integers(len(kinds))] * 10.0 ** rng.integers(-6, 7) + rng.choice([0, 0, 1e3])


def pick(rng, *options):
    return options[rng.integers(len(options))]


def check(seed):
    rng = np.random.default_rng(seed)
    n = pick(rng, 8, 12, 20, 45, 80, 200)
    data = pd.DataFrame({name: column(rng, n) for name in "yxz"})
    data["y"] += pick(rng, 0, 0, 0, 1) * data.x
    data["g"] = rng.choice(list("abc"), n, p=[0.7, 0.25, 0.05])
    formula = pick(rng, "y ~ x", "y ~ x", "y ~ x + z", "y ~ x + g", "y ~ g")
    options = {
        "at": pick(rng, None, data.dropna()[:2]),
        "bw": pick(rng, "imse-dpi", "imse-dpi", "mse-dpi", "imse-rot", "cv", 1.0),
        "kernel": pick(rng, "epanechnikov", "triangular", "uniform"),
        "design": pick(rng, "all", "all", "local"),
        **pick(rng, {}, {}, {"mu": 0}, {"mu": 2}, {"normalize": True}),
        **pick(rng, {}, {}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(n) // 2}}),
    }
    weights = pick(rng, None, None, rng.exponential(size=n))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CDEWarning)
        try:
            res = ConditionalDensityModel.from_formula(formula, data, weights=weights).fit(
                **options
            )
        except CDEError:
            return "refused"
        assert len(caught) <= 1
        assert caught or np.isfinite([res.params, res.params_rbc]).all()
        frame = res.summary_frame(uniform=True, n_sim=100)
        assert not np.isinf(frame.select_dtypes("number")).any(axis=None)
        assert not (frame[["std_err", "std_err_rbc"]] <= 0).any(axis=None)
        assert frame.lower.notna().all() or "withheld" in res.summary().as_text()
        if options["bw"] != "cv":
            try:
                law = res.get_distribution(res.at.iloc[0])
                predicted = res.get_prediction(data[:3]).predicted
            except CDEError:
                return "fitted"
            assert np.isfinite([law.mean(), law.std(), *law.modes(), *np.ravel(law.hdr(0.8))]).all()
            assert not (predicted < 0).any()
            res.quantile([0.2, 0.8])
            assert pickle.loads(pickle.dumps(res)).summary().as_text() == res.summary().as_text()
    return "fitted"


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(3))
def test_small_frames(batch):
    outcomes = [check(seed) for seed in range(25 * batch, 25 * batch + 25)]
    assert outcomes.count("fitted") > 10
