"""Run the manual's examples, and keep their pictures and what they print."""

import contextlib
import io
import os
import re
import runpy
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from common import DOCS, write_table
from PIL import Image

#: A block of code, and the marker or the picture that follows it, if any.
BLOCK = re.compile(
    r"(?ms)^```python\n(.*?)^```\n(?:\n<!-- (\w+) -->|\n!\[[^\]]*\]\(((?:\.\./)?pictures/\S+)\))?"
)


def keep(picture: Any, path: Path) -> None:
    """Save a picture with few colours, which halves its size."""
    Image.open(picture).convert("RGB").quantize(200).save(path, optimize=True)


def run_page(page: str) -> None:
    """Run a page's blocks in order, and put each one's output after it."""
    scope: dict[str, Any] = {}
    for code, marker, picture in BLOCK.findall((DOCS / page).read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, scope)
        if marker:
            write_table(page, marker, f"```text\n{printed.getvalue().strip(os.linesep)}\n```")
        if picture:
            plt.gcf().savefig(drawn := io.BytesIO(), dpi=100)
            keep(drawn, (DOCS / page).parent / picture)
        plt.close("all")


if __name__ == "__main__":
    cases = [f"cases/{path.name}" for path in (DOCS / "cases").glob("*.md")]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        os.chdir(folder)
        for page in ("tutorial.md", *cases, "results.md", "inference.md"):
            run_page(page)
        runpy.run_path(str(DOCS / "examples" / "iris.py"))
        keep("iris.png", DOCS / "pictures" / "iris.png")
