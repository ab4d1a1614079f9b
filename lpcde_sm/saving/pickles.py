"""The names by which pickles find our classes.

A pickle names each class by its module. New ones name the package alone, so that files can move.
Earlier ones name the modules of their release, which `_OLD_MODULES` keeps importable.
"""

import sys
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from lpcde_sm._base.exceptions import NoSuchResult
from lpcde_sm._base.workers import Workers
from lpcde_sm.bandwidth.base import Choice
from lpcde_sm.data.cells import Cell
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.response.support import Support
from lpcde_sm.prediction.distributions.single import DiscreteDistribution, Unknown
from lpcde_sm.report.tables.formats import Table
from lpcde_sm.report.tables.table_summary import TableSummary
from lpcde_sm.smoothing.windows import Profile

#: The internal classes that a public object's pickle may hold. They are never renamed.
_HELD = (
    Cell, Choice, Clustering, DiscreteDistribution, NoSuchResult, Profile, Support, Table,
    TableSummary, Unknown, Workers,
)  # fmt: skip

#: By folder, every module that a released pickle may name.
_OLD_MODULES = {
    "": "_exceptions _parallel model",
    "bandwidth": "automatic base cross_validation fixed plug_in rule_of_thumb",
    "data": "clustering sample support",
    "describing": "base moments parts sample sides",
    "distribution": "discrete frozen quantiles several",
    "inference": "first_stage hypotheses means population",
    "output": "summary tables",
    "response": "support",
    "results": "averages bandwidths decomposition difference fitted prediction",
    "sample": "cells clustering stage",
    "smoothing": "covariate_step kernels local_polynomial profile smoother spanning weighted_rows",
}


class _Retired:
    """Stands for a class that is gone.

    A `WeightedSample` or a `BandwidthProblem` was pickled with the machinery that made it, which
    it has no use for once it is opened.
    """

    def __new__(cls, *fields: Any) -> "_Retired":
        return super().__new__(cls)

    def __setstate__(self, state: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:  # A bound method is pickled by its name.
        if name.startswith("__"):
            raise AttributeError(name)
        return _Retired


def _finder(lasting: dict[str, Any]) -> Callable[[str], Any]:
    """Return an old module's ``__getattr__``, which finds a class by its name alone."""

    def find(name: str) -> Any:
        if name in lasting or name.lstrip("_")[:1].isupper():
            return lasting.get(name, _Retired)
        raise AttributeError(name)

    return find


def name_by_package(package: ModuleType, public: Iterable[Any]) -> None:
    """Have the `public` classes and those they hold name the package, and keep the old names."""
    lasting = {one.__name__: one for one in (*public, *_HELD)}
    for one in _HELD:
        one.__qualname__ = f"_{one.__name__}"
    for one in lasting.values():
        one.__module__ = package.__name__
        setattr(package, one.__qualname__, one)
    for folder, files in _OLD_MODULES.items():
        for parts in ([folder], *([folder, file] for file in files.split())):
            name = ".".join(filter(None, [package.__name__, *parts]))
            if name not in sys.modules:
                sys.modules[name] = ModuleType(name)
                vars(sys.modules[name])["__getattr__"] = _finder(lasting)
