"""Default figures and compact tables."""

import csv
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PolyCollection

from lpcde_sm import ArgumentError, ConditionalDensityModel, FixedBandwidth
from lpcde_sm.report.plots.lines import Line
from tests.samples import GRID, fit, normal

pytestmark = pytest.mark.filterwarnings("ignore::lpcde_sm.DataWarning")


def bands(ax):
    return [c for c in ax.collections if isinstance(c, PolyCollection)]


def heights(band):
    return np.concatenate([path.vertices[:, 1] for path in band.get_paths()])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_default_grid_is_drawn_finely_with_a_band_over_what_is_drawn(model):
    res = pickle.loads(pickle.dumps(model.fit(0)))
    (ax,) = res.plot_density(uniform=True).axes
    y, drawn = ax.lines[0].get_data()
    assert len(y) > 100 and (y[0], y[-1]) == (res.grid[0], res.grid[-1])
    np.testing.assert_allclose(np.interp(res.grid, y, drawn), res.params, atol=1e-3)
    again = model.fit(
        0, y, bw=FixedBandwidth(*res.bandwidth.iloc[9]), rho=(3 / 4, 1), interval="score"
    )
    assert heights(bands(ax)[0]).max() == pytest.approx(again.conf_int(uniform=True)[1].max(), 0.01)
    assert len(model.fit(0, GRID).plot_density().axes[0].lines[0].get_xdata()) == 7


def test_each_curve_spans_its_own_distribution(data):
    res = fit("y ~ x", data.assign(y=data.y + 3 * data.x), at=[-1, 1], align=True)
    for figure, lines in ((res.plot_density(), 2), (res.plot_density(panels=True), 1)):
        spans = [line.get_xdata()[[0, -1]] for ax in figure.axes for line in ax.lines[:lines]]
        np.testing.assert_allclose(spans, [[-6.7, -1.3], [1.3, 6.7]], atol=0.5)
    assert [ax.get_title() for ax in figure.axes] == ["x=-1", "x=1"]


def test_mass_points_are_marked_and_counts_are_bars(data):
    (ax,) = fit("y ~ x", data.assign(y=data.y.clip(0)), at=0).plot_density().axes
    assert float(legend(ax)[-1].removeprefix("Mass at 0: ")) == pytest.approx(0.5, abs=0.06)
    res = fit("y ~ x", data.assign(y=data.y.round()), at=0)
    (ax,) = res.plot_density().axes
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], res.params)
    assert ax.get_ylabel() == "Conditional probability"


def test_a_cdfs_band_stays_within_its_bounds(data):
    res = fit("y ~ x", data[:300], at=0, grid=np.linspace(-2, 2, 9), mu=0, bw=1.5)
    assert not res.conf_int(0.001).stack().between(0, 1).all()
    drawn = heights(bands(res.plot_density(0.001).axes[0])[0])
    assert drawn.min() >= 0 and drawn.max() <= 1


def test_the_corrected_curve_is_what_the_intervals_are_centred_on(model):
    res = model.fit(0, GRID, interval="wald")
    (ax,) = res.plot_density(corrected=True).axes
    (curve,) = (c for c in ax.collections if isinstance(c, LineCollection))
    np.testing.assert_allclose(curve.get_segments()[0][:, 1], res.conf_int().mean(axis=1))
    assert legend(ax)[-1] == "Bias-corrected estimate"


@pytest.mark.parametrize("change", [lambda d: d.y, lambda d: d.z.rank(), lambda d: -np.exp(d.y)])
def test_the_legend_covers_nothing_and_matches_its_band(data, change):
    figure = fit("y ~ x", data.assign(y=change(data)), at=0).plot_density()
    figure.canvas.draw()
    (ax,) = figure.axes
    box = ax.get_legend().get_window_extent()
    points = np.vstack(
        [ax.lines[0].get_xydata(), *(path.vertices for path in bands(ax)[0].get_paths())]
    )
    assert not box.count_contains(ax.transData.transform(points))
    np.testing.assert_allclose(
        ax.get_legend().get_patches()[0].get_facecolor(), bands(ax)[0].get_facecolor()[0]
    )


def test_scales_keep_a_narrow_curve_and_a_narrow_column_visible():
    data = normal(4000).assign(y=lambda d: np.exp(2 * d.x + 0.3 * d.z))
    res = fit("y ~ x", data, at=[-1, 1], align=True)
    (ax,) = res.plot_density().axes
    assert ax.get_xscale() == "log" and "log scale" in ax.get_xlabel()
    funnel = fit("y ~ x", data.assign(y=np.exp(data.x / 1.5) * data.z))
    ax, bar = funnel.plot_surface(n_points=30, points=True).axes
    assert "over its peak at each x" in bar.get_ylabel()
    assert ax.collections[0].get_array().max(axis=0).min() >= 1
    assert len(ax.collections[1].get_offsets()) == 2000
    assert funnel.plot_surface(n_points=5, relative=False).axes[1].get_ylabel() == "Density of y"


def test_a_heatmap_has_no_seam_in_a_gap(iris_fit):
    colours = iris_fit.plot_surface(relative=False).axes[0].collections[0].get_array()
    gap = colours[:, 20:55]  # Petals from 2.1 to 3.7.
    assert np.abs(np.diff(gap, axis=1)).max() < 0.08 * gap.max()


def test_a_compact_table_has_each_interval_under_its_estimate(model):
    res, other = model.fit([0, 1], [0.0, 1.0], bw=1), model.fit(0, [0.0, 1.0], bw=0.5)
    table = res.table(beside=[other, res.difference(0, 1)], names=["a", "b", "c & d", "gap"])
    rows = [row for row in csv.reader(io.StringIO(table.as_csv())) if len(row) == 5]
    assert rows[0] == ["y", "a", "b", "c & d", "gap"]
    assert rows[3][:3] == ["1", *(f"{value:.3f}" for value in res.params.iloc[[1, 3]])]
    assert rows[2][3] == "[{:.3f}, {:.3f}]".format(*other.conf_int().iloc[0])
    assert "for c & d, y 0.5, x 0.5" in " ".join(str(table).split())
    assert (
        r"c \& d" in table.as_latex()
        and "$[-0." in table.as_latex()
        and "c &amp; d" in table.as_html()
    )
    with pytest.raises(ArgumentError, match="this one's grid"):
        res.table(beside=[model.fit(0)])


def test_quantiles_get_the_same_table(model):
    res = model.fit([0, 1])
    text = str(res.table(probs=[0.25, 0.5], beside=[res.difference(1, 0)]))
    for frame in (res.quantile([0.25, 0.5]), res.difference(1, 0).quantile([0.25, 0.5])):
        assert "[{:.3f}, {:.3f}]".format(*frame.iloc[-1, 1:]) in text


@pytest.mark.parametrize("unit", [1.0, 1e4, 1e9])
def test_the_summary_shows_the_centre_within_100_columns(unit):
    rng, names = (
        np.random.default_rng(0),
        ["experience", "education", "family_income", "tenure_years"],
    )
    data = pd.DataFrame(rng.normal(size=(1500, 4)), columns=names)
    res = ConditionalDensityModel(
        pd.Series(unit * rng.normal(size=1500), name="earnings"), data
    ).fit(bw="imse-rot")
    text = str(res.summary())
    assert max(map(len, text.splitlines())) <= 100 and not re.search(r"\b0\.0\d*e", text)
    row = text.split("\n---")[1].split("\n===")[0].splitlines()[-10].split()
    assert float(row[-3]) == pytest.approx(res.params_rbc.iloc[9], rel=2e-3)


def test_a_ridge_says_what_mass_it_leaves_out(data):
    ax = fit("y ~ x", data.assign(y=data.y.clip(0))).plot_surface("ridge").axes[0]
    assert "Not shown: mass at 0" in ax.get_title("right")


def test_a_legend_explains_a_band_that_is_missing_in_the_bulk(data):
    res = fit("y ~ x", data, at=[0, 0.2, 2.4], grid=GRID, bw=1)
    near, far = (legend(res.difference(0, k).plot_density().axes[0]) for k in (1, 2))
    assert far[len(near) :] == ["No interval where few rows are near"]


def test_a_table_of_counts_gives_probabilities_and_no_bandwidth_for_them(data):
    res = fit("y ~ x", data.assign(y=data.y.abs().round()), at=0)
    text = res.table().as_text()
    assert all("Conditional probability of y" in own for own in (text, res.summary().as_text()))
    assert "Bandwidths: x " in " ".join(text.split())


@pytest.mark.parametrize(("height", "end"), [(1e-4, 5.0), (0.01, 7.8)])
def test_a_tail_ends_before_its_band_flares_unless_it_holds_mass(height, end):
    y = np.linspace(0, 10, 101)
    density = np.where(y <= 2, 0.5, height)
    line = Line("", y, density, [np.array([density / 2 * (y <= 2), density + abs(y - 5)])])
    assert line.without_faint_tails().y[-1] == pytest.approx(end, abs=0.11)


def test_a_count_is_drawn_at_the_values_that_its_table_leaves_out():
    rng = np.random.default_rng(0)
    y = rng.integers(0, 60, 6000)
    res = ConditionalDensityModel(y, rng.normal(size=6000), discrete=True).fit(0, mu=0)
    values, cdf = res.plot_density().axes[0].lines[0].get_data()
    assert np.diff(res.grid).min() > 1 and (np.diff(values) == 1).all()
    np.testing.assert_allclose(cdf[np.isin(values, res.grid)], res.params)
    np.testing.assert_allclose(cdf, (values + 1) / 60, atol=0.04)


@pytest.mark.parametrize("kind", ["heatmap", "ridge", "quantiles", "hdr"])
def test_a_covariate_in_logs_is_swept_in_logs(data, kind):
    res = fit("y ~ np.log(x)", data.assign(x=np.exp(data.x)), bw=1)
    ax = res.plot_surface(kind, n_points=9).axes[0]
    assert (ax.get_yscale() if kind == "ridge" else ax.get_xscale()) == "log"
    if kind == "quantiles":
        x, median = ax.lines[2].get_data()
        np.testing.assert_allclose(np.diff(np.log(x), 2), 0, atol=1e-9)
        np.testing.assert_allclose(median, res.predict(x, which="median"), atol=0.01)


def test_a_region_is_one_shape_through_each_distributions_own_ends(model):
    res = model.fit(bw=1)
    ax = res.plot_surface("hdr", probs=[0.8], n_points=6).axes[0]
    (outline,) = bands(ax)[0].get_paths()
    x, low = outline.vertices[3]
    assert low == pytest.approx(res.get_distribution(x).hdr(0.8)[0][0])


def test_figures_and_tables_say_where_controls_are_held(data):
    model = ConditionalDensityModel.from_formula("y ~ x", data, controls="z")
    res = model.fit({"x": [0, 1], "z": 0.5}, GRID)
    assert res.plot_density().axes[0].get_title() == "At z=0.5"
    assert res.plot_density(panels=True).get_suptitle() == "At z=0.5"
    assert "Controls: z=0.5." in " ".join(res.table().as_text().split())


def test_columns_of_like_size_share_their_decimals(model):
    res = model.fit([0, 1], [-1.5], bw=1)
    assert res.params.iloc[0] > 0.1 > res.params.iloc[1]
    row = next(row for row in csv.reader(io.StringIO(res.table().as_csv())) if row[:1] == ["-1.5"])
    assert len(row[1]) == len(row[2]) == 6


def test_a_region_of_one_count_is_a_whole_cell(data):
    res = fit("y ~ x", data.assign(y=(data.z > 1.5) + 0 + (data.z > 2)), bw=1)
    drawn = heights(bands(res.plot_surface("hdr", probs=[0.5], n_points=4).axes[0])[0])
    assert set(drawn) == {-0.5, 0.5}


def test_points_are_the_rows_at_the_controls_levels(data):
    data = data.assign(g=np.arange(len(data)) % 4)
    model = ConditionalDensityModel.from_formula("y ~ x", data, controls="C(g) + z")
    ax = model.fit({"g": 2}).plot_surface("quantiles", n_points=4, points=True).axes[0]
    assert set(ax.collections[-1].get_offsets()[:, 1]) == set(data.y[data.g == 2])
    assert ax.get_title("right") == "Points are rows at any z"


def test_a_counts_bars_reach_its_tail_or_say_what_they_leave_out():
    rng = np.random.default_rng(0)
    for far, reached in ((np.arange(20, 31), True), (np.arange(20, 200), False)):
        y = np.where(rng.random(4000) < 0.1, rng.choice(far, 4000), rng.poisson(3, 4000))
        (ax,) = ConditionalDensityModel(y, discrete=True).fit().plot_density().axes
        left = 1 - sum(bar.get_height() for bar in ax.patches)
        assert (left < 0.03) == reached
        assert (f"Probability of other values: {left:.2f}" in legend(ax)) != reached


def test_a_counts_fan_keeps_to_values_that_occur(data):
    ax = fit("y ~ x", data.assign(y=data.y.round())).plot_surface("quantiles").axes[0]
    assert not any((line.get_ydata() % 1).any() for line in ax.lines)


def test_a_grid_of_halves_is_written_exactly(data):
    res = fit("y ~ x", data.assign(y=50 + 25 * data.y), at=0, grid=[12.5, 50, 100])
    assert " 12.5 " in res.table().as_text()


def test_latex_takes_a_common_power_of_ten_out(data):
    res = fit("y ~ x", data.assign(y=1e4 * data.y), at=0, grid=[0.0, 1e4])
    latex = res.table().as_latex()
    assert latex.count(r"\times") == 1 and r"($\times 10^{-5}$)" in latex
    shown = float(re.search(r"\n\$?0\$? & \$?([\d.]+)", latex)[1])
    assert shown == pytest.approx(1e5 * res.params.iloc[0], abs=0.006)


def test_a_decomposition_has_a_table_of_its_parts(data):
    model = ConditionalDensityModel.from_formula("y ~ g", data.assign(g=data.z > 0), controls="x")
    parts = model.decompose("g", (True, False))
    rows = [r for r in csv.reader(io.StringIO(parts.table(probs=[0.5]).as_csv())) if len(r) == 4]
    assert rows[0] == ["Level", "Total", "Structure", "Composition"]
    total, *rest = map(float, rows[1][1:])
    assert total == pytest.approx(parts.total.quantile([0.5]).estimate.iloc[0], abs=1e-3)
    assert total == pytest.approx(sum(rest), abs=2e-3)


def test_zeros_do_not_keep_a_long_tail_off_the_log_scale():
    data = normal(4000).assign(y=lambda d: np.exp(2 * d.z) * (d.index % 4 > 0))
    res = fit("y ~ x", data)
    ax = res.plot_surface("ridge", n_points=3).axes[0]
    assert ax.get_xscale() == "log" and "Density of log y" in ax.get_title("right")
    y, top = ax.lines[1].get_data()
    assert abs(np.average(np.log(y), weights=top - top.min())) < 0.3  # log y is centred on 0.
    assert res.plot_surface(n_points=3).axes[0].get_yscale() == "log"
    assert res.plot_surface("quantiles", n_points=3).axes[0].get_yscale() == "linear"


def test_a_counts_ridge_is_made_of_whole_cells(data):
    res = fit("y ~ x", data.assign(y=data.y.abs().round()))
    y, top = res.plot_surface("ridge", n_points=3).axes[0].lines[1].get_data()
    assert y[:4].tolist() == [-0.5, 0.5, 0.5, 1.5] and (top[::2] == top[1::2]).all()
