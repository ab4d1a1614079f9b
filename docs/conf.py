"""Build the manual as a site, from its Markdown and the docstrings."""

import inspect
from pathlib import Path
from typing import Any

import lpcde_sm

project, release = "lpcde_sm", lpcde_sm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build", "studies"]
html_theme, html_title, html_show_copyright = "furo", "lpcde_sm", False

# The pages are written as GitHub reads them.
myst_fence_as_directive = ["math"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"  # The docstrings give the types, in the user's terms.
autosummary_generate = numpydoc_class_members_toctree = numpydoc_show_class_members = False

#: Classes from other libraries, whose members those libraries document.
_FOREIGN = "Model, BaseException, tuple"


def _write_api_pages(folder: Path) -> None:
    """Write a page for each public name, and their index."""
    folder.mkdir(exist_ok=True)
    names = [name for name in lpcde_sm.__all__ if name != "__version__"]
    for name in names:
        body = f".. autoclass:: lpcde_sm.{name}\n   :members:\n   :inherited-members: {_FOREIGN}\n"
        if inspect.ismodule(getattr(lpcde_sm, name)):
            body = f".. automodule:: lpcde_sm.{name}\n   :members:\n"
        page = f".. currentmodule:: lpcde_sm\n\n{name}\n{'=' * len(name)}\n\n{body}"
        (folder / f"{name}.rst").write_text(page, encoding="utf-8")
    listed = "".join(f"   {name}\n" for name in names)
    (folder / "index.rst").write_text(
        f"API pages\n=========\n\n.. currentmodule:: lpcde_sm\n\n.. autosummary::\n"
        f"   :nosignatures:\n\n{listed}\n.. toctree::\n   :hidden:\n\n{listed}",
        encoding="utf-8",
    )


def _hide_constructors(app: Any, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """Leave out the arguments of the classes that only the library makes."""
    made_for_the_user = name.endswith(("Results", "Distribution", "Distributions", "Problem"))
    return ("", None) if what == "class" and made_for_the_user else None


def setup(app: Any) -> None:
    """Write the API pages before Sphinx looks for them."""
    _write_api_pages(Path(app.srcdir) / "generated")
    app.connect("autodoc-process-signature", _hide_constructors, priority=100)
