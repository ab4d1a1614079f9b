"""Figures with nothing to explain away, in the user's own style."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color

from lpcde_sm import ConditionalDensityModel, ThinWindowWarning
from tests.samples import GRID, fit, normal


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_figures_follow_the_users_style(model):
    res = model.fit([0, 1])
    style = {
        "axes.prop_cycle": plt.cycler(color=["purple", "olive"]),
        "figure.figsize": (4, 3),
        "lines.linewidth": 3,
        "image.cmap": "magma",
        "text.color": "navy",
    }
    with plt.rc_context(style):
        figure = res.plot_density()
        fan = res.plot_surface("quantiles", probs=[0.1, 0.5, 0.9], n_points=3).axes[0]
        heatmap = res.plot_surface(n_points=3).axes[0]
    lines = figure.axes[0].lines
    assert [(line.get_color(), line.get_lw()) for line in lines] == [("purple", 3), ("olive", 3)]
    assert figure.get_size_inches().tolist() == [4, 3]
    assert same_color([line.get_color() for line in fan.lines], ["purple", "navy", "purple"])
    assert heatmap.collections[0].get_cmap().name == "magma"


def test_small_mass_points_get_a_note_and_no_warning_or_legend(data):
    res = fit("y ~ x", data.assign(y=data.y.clip(*data.y.quantile([0.006, 0.994]))))
    assert "mass point" in str(res.summary())
    assert len(legend(res.plot_density().axes[0])) == 2


def test_labels_have_four_digits_unless_they_need_more(model):
    for at, shown in [([0.123456, 1.0], "x=0.1235"), ([0.123456, 0.123457], "x=0.123456")]:
        assert legend(model.fit(at, GRID, bw=1).plot_density().axes[0])[0] == shown


def test_a_curve_that_is_not_drawn_is_not_in_the_legend(data):
    with pytest.warns(ThinWindowWarning):
        res = fit("y ~ x", data[(data.x < 0) | (data.x > 2)], at=[-1, 1], grid=GRID, bw=0.8)
    first, _, missing = legend(res.plot_density().axes[0])
    assert (first, missing) == ("x=-1", "No curve where few rows are near")


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_large_legend_stays_inside_the_figure(data, own_axes):
    names = [f"a level with a long and rambling name, number {k}" for k in range(7)]
    data = data.assign(g=np.resize(names, len(data)))
    ax = plt.subplots(figsize=(6, 3))[1] if own_axes else None
    figure = fit("y ~ g", data, at={"g": names}, grid=GRID, bw=1).plot_density(ax=ax)
    figure.canvas.draw()
    box = figure.axes[0].get_legend().get_window_extent()
    assert figure.bbox.count_contains(box.corners()) == 4


@pytest.mark.parametrize("kind", ["heatmap", "ridge", "quantiles", "hdr"])
def test_a_surface_has_a_panel_for_each_level(data, kind):
    data = data.assign(g=np.where(data.z > 0, "b", "a"), y=data.y + 10 * (data.z > 0))
    res = fit("y ~ x + g", data, at={"x": [0, 1, 0, 1], "g": ["a", "a", "b", "b"]}, bw=1.5)
    axes = res.plot_surface(kind, n_points=4).axes[:2]
    assert [ax.get_title().strip() for ax in axes] == ["g=a", "g=b"]
    if kind == "heatmap":
        meshes = [ax.collections[0] for ax in axes]
        centres = [m.get_coordinates()[m.get_array()[:, 1].argmax(), 0, 1] for m in meshes]
    elif kind == "ridge":
        centres = [y[top.argmax()] for y, top in (ax.lines[1].get_data() for ax in axes)]
    else:
        centres = [np.mean(ax.dataLim.intervaly) for ax in axes]
    np.testing.assert_allclose(centres, [0, 10], atol=1.5)
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) == 1


def test_a_cutoff_is_drawn_on_both_sides_with_its_jump():
    data = normal(3000).assign(t=lambda d: d.x >= 0, y=lambda d: d.y + 3 * (d.x >= 0))
    res = fit("y ~ x + t", data, at={"x": 0, "t": [True, False]})
    (ax,) = res.plot_surface("quantiles", probs=[0.5]).axes
    x, median = ax.lines[0].get_data()
    (gap,) = np.flatnonzero(np.isnan(median))
    assert x[gap] == 0
    assert median[gap + 1] - median[gap - 1] == pytest.approx(3, abs=0.35)
    assert ax.get_title("right") == "Below 0, t=False; above, t=True"


def test_a_fan_chart_has_each_dates_quantiles_and_its_response():
    data = normal(200).set_axis(pd.period_range("1970Q1", periods=200, freq="Q"))
    res = ConditionalDensityModel.from_formula("y ~ x", data[::-1]).fit()
    (ax,) = res.plot_predict(probs=[0.05]).axes
    fifth, observed = ax.lines
    np.testing.assert_allclose(fifth.get_ydata(), res.get_distribution(data).ppf(0.05))
    np.testing.assert_array_equal(observed.get_ydata(), data.y)
    assert observed.get_xdata()[:2].tolist() == [0, 90]  # Days since 1970.
    assert "Observed" not in legend(res.plot_predict(data[["x"]]).axes[0])


@pytest.mark.parametrize("periods", [False, True])
def test_a_cutoff_may_be_a_date(periods):
    times = pd.period_range("1990-01", periods=300, freq="M")
    times = times if periods else times.to_timestamp()
    data = normal(300).assign(t=times, post=np.arange(300) >= 120).eval("y = z + 5 * post")
    res = fit("y ~ t + post", data, at={"t": [times[120]] * 2, "post": [False, True]})
    (ax,) = res.plot_surface("quantiles", probs=[0.5]).axes
    x, median = ax.lines[0].get_data()
    (gap,) = np.flatnonzero(np.isnan(median))
    assert x[gap] == pytest.approx(30 * 365.25, abs=90)
    assert median[gap + 1] - median[gap - 1] == pytest.approx(5, abs=1)


def test_a_fan_breaks_at_a_gap_in_time_and_sorts_rows_that_have_no_order(model, data):
    res = model.fit()
    median = res.plot_predict(data[:100].drop(range(40, 60)), probs=[0.5]).axes[0].lines[0]
    assert np.flatnonzero(np.isnan(median.get_ydata())).tolist() == [40]
    median = res.plot_predict(data[:26].set_axis(list("ab") * 13), probs=[0.5]).axes[0].lines[0]
    assert (np.diff(median.get_ydata()) >= 0).all()
