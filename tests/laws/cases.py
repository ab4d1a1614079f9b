"""Random, awkward data, and the kinds of fit that the laws are tried on.

To add a kind of fit, add a function to `KINDS`. It takes a `Case` and returns results with at
least two curves.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lpcde_sm import CDEWarning, ConditionalDensityModel

#: Each takes an index that is about standard normal to a response.
RESPONSES = {
    "normal": lambda t, rng: t,
    "skewed": lambda t, rng: np.exp(t),
    "counts": lambda t, rng: rng.poisson(np.exp(t / 2 + 0.5)),
    "zeros": lambda t, rng: np.maximum(t + 0.5, 0) ** 2,
    "top code": lambda t, rng: np.minimum(np.exp(t / 2), 2.1),
    "heaped": lambda t, rng: np.where(
        rng.random(len(t)) < 0.3, np.exp(2 + t / 2).round(), np.exp(2 + t / 2).round(1)
    ),
    "shares": lambda t, rng: 1 / (1 + np.exp(-2 * t)),
    "float32": lambda t, rng: np.maximum(np.exp(2 + t / 2), 5.15).astype("float32"),
}
COVARIANCES = {
    "default": {},
    "jackknife": {"cov_type": "jackknife"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "town"}},
    "two-way": {"cov_type": "cluster", "cov_kwds": {"groups": ["town", "trade"]}},
    "survey": {"cov_type": "cluster", "cov_kwds": {"groups": "town", "strata": "region"}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"time": "day"}},
}


@dataclass(frozen=True)
class Case:
    """One data set, and the options that it is fitted with."""

    kind: str
    response: str
    covariance: str
    weighted: bool
    mu: int
    data: pd.DataFrame

    def __repr__(self):
        return f"{self.kind}, {self.response}, {self.covariance}, {self.weighted=}, {self.mu=}"

    @property
    def bounds(self):
        """What the response can be."""
        if self.response == "shares":
            return 0, 1
        return (-np.inf if self.response == "normal" else 0), np.inf

    @property
    def options(self):
        return {"mu": self.mu, **COVARIANCES[self.covariance]}

    def model(self, formula, controls=None):
        return ConditionalDensityModel.from_formula(
            formula,
            self.data,
            controls=controls,
            weights="weight" if self.weighted else None,
            support=(0, 1) if self.response == "shares" else None,
        )

    def fit(self, data=None):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CDEWarning)
            return KINDS[self.kind](self if data is None else replace(self, data=data))


BOTH = {"x": 3, "t": [False, True]}
KINDS = {
    "groups": lambda c: c.model("y ~ t").fit({"t": [False, True]}, **c.options),
    "points": lambda c: c.model("y ~ x").fit([2, 5], **c.options),
    "aligned": lambda c: c.model("y ~ x + t").fit(BOTH, align=True, **c.options),
    "controls": lambda c: c.model("y ~ x + t", "w").fit(BOTH, **c.options),
    "average": lambda c: c.model("y ~ x", "w").fit_average("t", **c.options),
}


def draw(seed):
    """Return a case. Consecutive seeds run through every kind of fit and of response."""
    rng = np.random.default_rng(seed)
    n = rng.choice([250, 500])
    town = rng.integers(60, size=n)
    data = pd.DataFrame(
        {
            "x": np.ceil(rng.lognormal(1, 0.7, n)),  # Skewed, tied, and with gaps.
            "w": rng.integers(4, size=n) * 1.0,
            "town": town,
            "trade": rng.integers(40, size=n),
            "region": town % 12,
            "day": rng.permutation(n),
            "weight": rng.choice([1.0, 2.0, 7.0], n),
        }
    )
    data["t"] = rng.random(n) < 0.3 + 0.1 * data.w
    noise = 0.8 * rng.normal(size=n) + 0.3 * rng.normal(size=60)[town]
    index = (0.5 * np.log(data.x) + 0.2 * data.w + 0.3 * data.t - 1 + noise).to_numpy()
    kind = list(KINDS)[seed % len(KINDS)]
    response = list(RESPONSES)[seed // len(KINDS) % len(RESPONSES)]
    data["y"] = RESPONSES[response](index, rng)
    covariance = str(rng.choice(list(COVARIANCES)))
    return Case(kind, response, covariance, bool(rng.integers(2)), int(rng.random() < 0.7), data)


SEEDS = range(len(KINDS) * len(RESPONSES))
