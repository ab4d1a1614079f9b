"""Imports run one way, and cost little."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import lpcde_sm

PACKAGE = Path(lpcde_sm.__file__).parent
LAYERS = [
    "_base",
    "data",
    "smoothing",
    "inference",
    "weights",
    "bandwidth",
    "prediction",
    "estimands",
    "fitting",
    "report",
    "saving",
    "results",
    "model",
]


def imports():
    """Map each module to those of the package that it imports, anywhere in its file."""
    paths = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    files = {".".join(("lpcde_sm", *path.with_suffix("").parts)): path for path in paths}
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph[name] |= named & files.keys()
    return graph


def test_imports_point_up_the_layers():
    edges = {(a.split(".")[1], b.split(".")[1]) for a, found in imports().items() for b in found}
    ranked = [(a, b) for a, b in edges if a in LAYERS and b in LAYERS]
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= {*LAYERS, "datasets"}
    assert len(ranked) > 20
    assert [(a, b) for a, b in ranked if LAYERS.index(b) > LAYERS.index(a)] == []


def test_imports_form_no_circle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > 50


def test_no_two_files_have_one_name():
    names = [path.name for path in PACKAGE.rglob("*.py") if path.stem not in ("__init__", "base")]
    assert len(names) == len(set(names))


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
