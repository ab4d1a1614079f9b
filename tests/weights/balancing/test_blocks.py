"""Trials that are randomised within pairs: the fit says what to pass, and that covers."""

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import ConditionalDensityModel, InferenceWarning


def trial(seed):
    """Sixty villages of ten people, in pairs, with no effect."""
    rng, village = np.random.default_rng(seed), np.repeat(np.arange(60), 10)
    shocks = rng.normal(size=30)[village // 2] + 0.5 * rng.normal(size=60)[village]
    columns = {"village": village, "pair": village // 2, "t": village % 2}
    data = pd.DataFrame(columns | {"y": shocks + rng.normal(size=600)})
    return ConditionalDensityModel.from_formula("y ~ C(t)", data, controls="C(pair)")


def clustered_on(column):
    return {"grid": [0.0], "cov_type": "cluster", "cov_kwds": {"groups": column}}


def test_an_average_clustered_on_the_villages_is_told_to_cluster_on_the_pairs():
    with pytest.warns(InferenceWarning, match="cov_kwds={'groups': 'pair'}"):
        trial(0).fit_average("t", **clustered_on("village"))


@pytest.mark.slow
def test_clustered_on_the_pairs_it_covers_without_a_warning():
    effects = pd.concat(
        trial(seed)
        .fit_average("t", **clustered_on("pair"))
        .difference(1, 0)
        .quantile([0.25, 0.5, 0.75])
        for seed in range(80)
    )
    assert ((effects.lower <= 0) & (effects.upper >= 0)).mean() >= 0.9


def test_a_curve_held_at_one_pair_is_told_to_average():
    with pytest.warns() as caught:
        trial(0).fit({"t": [1, 0]}, **clustered_on("village"))
    assert any("1 cluster: too few for intervals" in str(each.message) for each in caught)
