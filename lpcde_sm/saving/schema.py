"""The saved format's version, and its names for the members of internal records.

A key here is part of the format for good. When a class or an attribute is renamed, only the right
side changes. docs/saving.md describes the format.
"""

from typing import Any

from lpcde_sm._base.exceptions import StorageError
from lpcde_sm._version import __version__

FORMAT, FORMAT_VERSION = "lpcde_sm", 2

#: The optional features whose state this release can read.
EXTENSIONS = (
    "controls",
    "alignment",
    "averages",
    "gradual_terms",
    "intervals",
    "population",
    "decomposition",
    "windows",
)

State = dict[str, Any]


def stamp(content: State) -> State:
    """Mark a state with the format's name and version."""
    marks = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    return marks | {"extensions": {}} | content


def check_stamp(state: object) -> None:
    """Raise unless this release can read all of the state."""
    if not isinstance(state, dict) or state.get("format") != FORMAT:
        raise StorageError("This is not a fit saved by lpcde_sm.")
    unknown = "".join(
        f" with {name!r}" for name in state.get("extensions", ()) if name not in EXTENSIONS
    )
    if state["format_version"] > FORMAT_VERSION or unknown:
        raise StorageError(
            f"This fit is in format version {state['format_version']}{unknown}, written by "
            f"lpcde_sm {state.get('written_by')}; this release ({__version__}) cannot read that. "
            "Upgrade lpcde_sm to open it."
        )


class Schema:
    """The keys that a record is saved under, each with the attribute that holds its value.

    Parameters
    ----------
    *same : str
        Keys whose attributes have the same names.
    **renamed : str
        The attribute for each other key.
    """

    def __init__(self, *same: str, **renamed: str) -> None:
        self.attributes = dict(zip(same, same, strict=True)) | renamed

    def encode(self, record: object) -> State:
        """Return a record's members by key, with tuples as lists."""
        values = {key: getattr(record, name) for key, name in self.attributes.items()}
        return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}

    def decode(self, state: State) -> State:
        """Return the keywords that rebuild the record."""
        values = {name: state[key] for key, name in self.attributes.items()}
        return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}


RECIPE = Schema("formula", "missing", "support", "discrete")
ROWS = Schema("weights", "n_missing", "n_zero_weight", "counts", "originals")
TERM = Schema("name", "code", "factor")
SUPPORT = Schema(
    "low",
    "high",
    "reach",
    "edges",
    "width",
    "n_wild",
    "stated",
    "discrete",
    "step",
    "heaped",
    "heaps",
    mass_points="atoms",
)
SMOOTHER = Schema("mu", "nu", "p", "q", "p_rbc", "q_rbc", "kernel", "design")
RULE = Schema("name", "notes", floored="built_in")
FIELD = Schema("anchors", "quantiles", "bandwidths", "growth")
OPTIONS = Schema("cov_flag", "group_name", "nonneg", "normalize")
ESTIMATES = Schema("value", "se", "dof", "nobs_eff", "n_clusters", "void", "gram")
BASIS = Schema("start", "width", "levels", "table", "mixing", "gaps")
FEATURES = Schema("counts", "pairs", "loadings")
FIRST_STAGE = Schema("location", "log_scale", "bounds", "spanned", "penalties")
ALIGNMENT = Schema("kind", "bound", "why", residuals="e")
SCOPE = Schema("mask", "table", "trim", "kept")
AVERAGE = Schema("level", "over", "weights")
