"""Dates, periods and durations as covariates."""

import pickle

import numpy as np
import pandas as pd
import pytest

from lpcde_sm import ConditionalDensityModel, DataError, FixedBandwidth
from tests.samples import assert_same, fit, normal

STEPS = np.arange(800)
BASE = normal(800).assign(y=lambda data: data.z + STEPS / 400, k=STEPS)
DAYS = pd.date_range("2020-01-01", periods=800)
HERE = {"grid": [0.5, 1.0], "bw": FixedBandwidth(1, 200)}


@pytest.mark.parametrize(
    ("times", "text"),
    [
        (DAYS, "2020-10-27"),
        (DAYS.date, "2020-10-27"),
        (DAYS.tz_localize("Asia/Tokyo"), "2020-10-27"),
        (DAYS.as_unit("s"), "2020-10-27"),
        (pd.period_range("1950-01", periods=800, freq="M"), "1975-01"),
        (DAYS - DAYS[0], "300 days"),
    ],
)
def test_times_are_their_count_of_days_or_periods(times, text):
    data, expected = BASE.assign(t=times), fit("y ~ k", BASE, at=300, **HERE)
    for at in (text, {"t": times[300]}, [times[300]], data[["t"]][300:301]):
        res = pickle.loads(pickle.dumps(fit("y ~ t", data, at=at, **HERE)))
        assert_same(res, expected)
        assert res.params.index[0] == f"f(0.5 | t={text})"
    np.testing.assert_allclose(res.predict(data[::99]), expected.predict(BASE[::99]))
    assert "Bandwidths and derivatives in 't' are in" in str(res.summary())
    assert str(fit("y ~ t", data).at.t[0]).startswith(str(times[400])[:7])
    assert list(res.predict({"t": [text, None]}, 1.0).isna()) == [False, True]
    with pytest.raises(DataError, match="'t' in `at` must hold times"):
        res.model.fit(300)


def test_bandwidths_may_be_durations_and_dates_controls():
    data = BASE.assign(t=DAYS)
    res = fit(
        "y ~ t",
        data,
        at="2020-10-27",
        grid=[0.5, 1.0],
        bw=FixedBandwidth(1, pd.Timedelta(days=200)),
    )
    assert_same(res, fit("y ~ k", BASE, at=300, **HERE))
    dated, counted = (
        ConditionalDensityModel.from_formula("y ~ x", data, controls=name).fit({name: at})
        for name, at in (("t", "2020-10-27"), ("k", 300))
    )
    assert_same(dated, counted, rtol=1e-6)
    assert_same(fit("y ~ I(t - t.min())", data, at="2020-10-27", **HERE), res)
    with pytest.raises(DataError, match="write the year first"):
        res.model.fit("01/02/2021")


@pytest.mark.parametrize("times", [DAYS, pd.period_range("1960-01", periods=800, freq="M")])
@pytest.mark.parametrize("kind", ["quantiles", "heatmap", "hdr", "ridge"])
def test_surfaces_have_dates_on_their_axis(times, kind):
    figure = fit("y ~ t", BASE.assign(t=times), **HERE).plot_surface(kind, n_points=8)
    figure.canvas.draw()
    axis = figure.axes[0].yaxis if kind == "ridge" else figure.axes[0].xaxis
    assert {"2021", "2000"} & {label.get_text() for label in axis.get_ticklabels()}
