"""Seeded samples with known conditional distributions."""

from pathlib import Path

import numpy as np
import pandas as pd

from lpcde_sm import ConditionalDensityModel

REFERENCE = Path(__file__).parent / "reference"
GRID = np.linspace(-1.5, 1.5, 7)


def normal(n, seed=0):
    """y ~ N(x, 1); z is irrelevant."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return pd.DataFrame({"y": x + rng.normal(size=n), "x": x, "z": rng.normal(size=n)})


def exponential(n, seed=0):
    """y is exponential with rate 1 + x, and x is uniform on (0, 1)."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    return pd.DataFrame({"y": rng.exponential(1 / (1 + x)), "x": x})


def bimodal(n, seed=0):
    """y is an even mixture of normals with means +-(1.25 + x / 2) and sd 0.5."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame(
        {"y": rng.choice([-1, 1], n) * (1.25 + x / 2) + rng.normal(0, 0.5, n), "x": x}
    )


def survey(n, seed=0):
    """Log wages with sd 0.5, 0.3 higher in unions, with a shock shared within each town."""
    rng = np.random.default_rng(seed)
    town, exper = rng.integers(100, size=n), rng.uniform(0, 40, n)
    sector = rng.choice(["open", "union"], n, p=[0.6, 0.4])
    noise = 0.3 * rng.normal(size=100)[town] + 0.4 * rng.normal(size=n)
    wage = np.exp(10 + 0.02 * exper + 0.3 * (sector == "union") + noise)
    columns = {"wage": wage, "exper": exper, "sector": sector, "town": town}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 3, n)})


def fit(formula, data, weights=None, **options):
    return ConditionalDensityModel.from_formula(formula, data, weights=weights).fit(**options)


def assert_same(a, b, rtol=1e-9, scale=1.0):
    """Assert that two fits agree in everything but labels; `scale` converts b's units."""
    for name in ("params", "bse", "params_rbc", "bse_rbc"):
        left, right = getattr(a, name).to_numpy(), getattr(b, name).to_numpy() * scale
        assert np.isfinite(left).any()
        np.testing.assert_allclose(left, right, rtol=rtol, atol=rtol * np.nanmax(np.abs(left)))
    np.testing.assert_array_equal(a.nobs_eff, b.nobs_eff)


def integrate(values, points):
    return float(np.diff(points) @ (values[1:] + values[:-1]) / 2)
