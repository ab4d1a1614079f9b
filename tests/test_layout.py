"""Imports run one way, and cost little."""

import ast
import subprocess
import sys
from pathlib import Path

import lpcde_sm

PACKAGE = Path(lpcde_sm.__file__).parent
LAYERS = [
    "data",
    "smoothing",
    "inference",
    "bandwidth",
    "distribution",
    "output",
    "fitting",
    "saving",
    "results",
    "model",
]


def test_imports_point_up_the_layers():
    edges = set()
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("lpcde_sm."):
                edges.add((layer, node.module.split(".")[1]))
    ranked = [(a, b) for a, b in edges if a in LAYERS and b in LAYERS]
    assert len(ranked) > 20
    assert [(a, b) for a, b in ranked if LAYERS.index(b) > LAYERS.index(a)] == []


def test_matplotlib_is_imported_only_to_plot():
    script = (
        "import sys, lpcde_sm as L\n"
        "L.ConditionalDensityModel.from_formula('sepal ~ petal', L.datasets.load_iris())"
        ".fit().summary()\n"
        "print('matplotlib' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "False\n"
    )
