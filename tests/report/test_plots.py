import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PolyCollection

from lpcde_sm import ArgumentError, ConditionalDensityModel
from tests.samples import GRID, bimodal, fit, normal


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(ax):
    return [c for c in ax.collections if isinstance(c, PolyCollection)]


def test_curves_and_bands_are_the_fits(iris_fit):
    iris_fit = iris_fit.model.fit(iris_fit.at, iris_fit.grid)
    before = dict(plt.rcParams)
    (ax,) = iris_fit.plot_density(uniform=True).axes
    assert dict(plt.rcParams) == before
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("sepal", "Conditional density")
    assert legend(ax) == ["petal=1.6", "petal=4.35", "petal=5.1", "95% uniform RBC band"]
    np.testing.assert_array_equal(
        np.concatenate([line.get_ydata() for line in ax.lines]), iris_fit.params
    )
    assert len({line.get_linestyle() for line in ax.lines}) == 3
    drawn = np.concatenate([path.vertices[:, 1] for c in shaded(ax) for path in c.get_paths()])
    assert set(drawn) == set(iris_fit.conf_int(uniform=True).dropna().to_numpy().ravel())


def test_a_withheld_stretch_is_a_gap():
    res = fit("y ~ x", bimodal(400), at=0, grid=np.linspace(-1.5, 1.5, 13), bw=0.4)
    assert len(shaded(res.plot_density().axes[0])[0].get_paths()) == 2


def test_overlay_with_both_kinds_and_a_rug(model):
    figure, ax = plt.subplots()
    ax.plot(GRID, GRID, label="truth")
    assert model.fit(0, GRID).plot_density(ax=ax, label="_mine") is figure
    model.fit(1, GRID).plot_density(ax=ax, uniform=True, pointwise=True, rug=True)
    assert legend(ax) == [
        "_mine",
        "x=1",
        "truth",
        "95% uniform RBC band",
        "95% pointwise RBC interval",
    ]
    assert ax.lines[1].get_linestyle() != ax.lines[2].get_linestyle()
    assert (len(shaded(ax)), len(ax.collections)) == (3, 4)


def test_names_are_not_mathematics(data):
    exog = data[["x", "z"]].set_axis(["_$\\a$", "$\\b$"], axis=1)
    res = ConditionalDensityModel(data.y.rename("$\\oops$"), exog).fit(bw=1.5)
    figures = [
        res.plot_density(),
        res.plot_surface(n_points=3),
        res.plot_pit(exog[:20], data.y[:20]),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO())
    assert figures[1].axes[0].get_ylabel() == "$\\oops$"


@pytest.mark.parametrize("kind", ["heatmap", "ridge", "quantiles", "hdr"])
def test_surfaces(wages, kind):
    res = fit("wage ~ sector + np.log1p(exper)", wages, at={"sector": "union", "exper": 5})
    ax = res.plot_surface(kind, n_points=8).axes[0]
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"exper", "wage"}
    assert ax.get_title() == "At sector=union"
    assert ax.collections
    with pytest.raises(ArgumentError, match="`covariate`"):
        res.plot_surface(kind, covariate="sector")


def test_the_fan_shows_the_quantiles(model):
    res = model.fit()
    x, median = res.plot_surface("quantiles", probs=[0.5], n_points=5).axes[0].lines[0].get_data()
    np.testing.assert_allclose(median, res.predict(x, which="median"))


def test_pit_is_flat_only_if_calibrated():
    res, held_out = fit("y ~ x", normal(5000)), normal(2000, 1)
    for shift, flat in ((0, True), (1, False)):
        bars = res.plot_pit(held_out, held_out.y + shift, bins=5).axes[0].containers[0]
        assert all(abs(bar.get_height() - 1) < 0.2 for bar in bars) == flat
