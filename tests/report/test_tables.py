import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from lpcde_sm import ConditionalDensityModel
from tests.samples import GRID, fit

RESPONSE = '=pay_$ <b>&%#^~\\{a},"b"'
FACTOR = "@[x] \N{GREEK SMALL LETTER BETA} caf\N{LATIN SMALL LETTER E WITH ACUTE}"


@pytest.fixture
def awkward(wages):
    exog = wages[["sector", "exper"]].replace({"open": "<script>\n$1$", "union": "-1+1"})
    model = ConditionalDensityModel(
        wages.wage.rename(RESPONSE), exog.rename(columns={"sector": FACTOR})
    )
    return model.fit({"exper": 20, FACTOR: ["<script>\n$1$", "-1+1"]}, n_grid=4)


def printed(summary):
    rows = [line.split() for line in summary.as_text().splitlines()]
    return np.array([row for row in rows if row and re.fullmatch(r"-?\d[\d.e+-]*", row[0])])


def test_the_heading_and_the_notes(iris_fit):
    summary = iris_fit.summary()
    assert isinstance(summary, Summary)
    text = " ".join(summary.as_text().split())
    for part in (
        "Response: sepal", "Covariates: petal", "Observations: 150", "Rows dropped: 0",
        "Estimand: density", "2, 1 (RBC 3, 2)", "epanechnikov", "imse-dpi", "plugin",
        "petal=4.35", "not centred", "score intervals", "rho (y=0.75, x=1)",
    ):  # fmt: skip
        assert part in text
    assert max(map(len, summary.as_text().splitlines())) <= 80
    assert len(repr(iris_fit)) < 120


@pytest.mark.parametrize("scale", [1e-6, 1, 1e2, 1e5])
def test_digits_suit_the_scale(data, scale):
    res = fit("y ~ x", data.assign(y=data.y * scale), at=0, grid=GRID * scale)
    columns = ["y", "bw_y", "bw_x", "nobs_eff", "estimate", "std_err", "estimate_rbc"]
    expected = res.summary_frame()[[*columns, "lower", "upper"]]
    np.testing.assert_allclose(printed(res.summary()).astype(float), expected, rtol=0.02)
    long = printed(res.summary(digits=8)).astype(float)
    np.testing.assert_allclose(long[:, -6:], expected.iloc[:, -6:], rtol=1e-5)


def test_grid_points_far_from_zero_stay_apart(data):
    res = fit("y ~ x", data.assign(y=data.y + 3.5e6))
    np.testing.assert_allclose(
        printed(res.summary())[:, 0].astype(float), res.grid, rtol=0, atol=0.02
    )


def test_labels_keep_typed_values(data):
    res = fit("y ~ x", data.assign(x=data.x + 2010), at=2010.5, grid=[0.1 + 0.2 - 0.3, 1.23456])
    assert list(res.params.index) == ["f(0 | x=2010.5)", "f(1.23456 | x=2010.5)"]


def test_an_impossible_interval_is_withheld(data):
    res = fit("y ~ x", data.assign(y=data.y.abs() ** 4), at=0, grid=[0.5, 20], bw=30)
    assert (res.params_rbc + 2 * res.bse_rbc < 0).tolist() == [False, True]
    assert res.conf_int()[1].isna().tolist() == [False, True]
    assert "withheld (--) in 1 of 2 rows" in res.summary().as_text()


def test_summary_frame_survives_clashing_names(data):
    frame = fit(
        "estimate ~ lower", data.rename(columns={"y": "estimate", "x": "lower"}), grid=GRID
    ).summary_frame()
    np.testing.assert_array_equal(frame["estimate_"], GRID)
    assert frame.columns.is_unique


def test_html_keeps_names_as_text(awkward):
    root = ElementTree.fromstring(awkward._repr_html_())
    assert not {"b", "script"} & {element.tag for element in root.iter()}
    assert RESPONSE in [element.text for element in root.iter()]


def test_csv_is_quoted_and_guarded(awkward):
    rows = list(csv.reader(io.StringIO(awkward.summary().as_csv())))
    assert ["Response", "'" + RESPONSE] in rows
    assert not any(cell.startswith(("=", "@", "+")) for row in rows for cell in row)
    body = [row for row in rows if len(row) == 9][1:]
    np.testing.assert_allclose([float(row[4]) for row in body], awkward.params, rtol=0, atol=5e-9)


def test_latex_escapes_everywhere(awkward):
    latex = awkward.summary().as_latex()
    escaped = r"=pay\_\$ \textless{}b\textgreater{}\&\%\#"
    escaped += r"\textasciicircum{}\textasciitilde{}\textbackslash{}\{a\}"
    assert latex.count(escaped) == 4
    assert all(rule in latex for rule in (r"\toprule", r"\midrule", r"\bottomrule", r"10^{-5}"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(awkward, tmp_path):
    tables = awkward.summary().as_latex("A & B", "tab:a_b") + awkward.difference(
        0, 1
    ).summary().as_latex(longtable=True)
    source = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(source + tables + r"\end{document}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout[-2000:]


def test_summary_col_with_two_fits_of_one_model(model):
    first, second = model.fit(0, [0, 1]), model.fit(0, [1, -1, 0.5], bw=1)
    table = summary_col([first, second], stars=True).tables[0]
    assert table.loc["f(1 | x=0)"].tolist() == [
        f"{r.params['f(1 | x=0)']:.4f}***" for r in (first, second)
    ]
    assert table.loc["f(-1 | x=0)"].iloc[0] == ""
