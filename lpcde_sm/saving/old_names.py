"""The names by which pickles find our classes.

A pickle names each class by its module. New ones name the package alone, so that files can move.
Earlier ones name the modules of their release, which `_OLD_MODULES` keeps importable.
"""

import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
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

#: The internal classes that a public object's pickle may hold. Do not rename one.
_HELD = (
    Cell, Choice, Clustering, DiscreteDistribution, NoSuchResult, Profile, Support, Table,
    TableSummary, Unknown, Workers,
)  # fmt: skip

#: The modules that released pickles name and that are gone, with what those pickles take from each.
_OLD_MODULES = {
    "_exceptions": (
        "ArgumentError CDEError CDEWarning DataError DataWarning InferenceWarning NoSuchResult "
        "StorageError ThinWindowWarning"
    ),
    "_parallel": "Workers",
    "bandwidth.fixed": "FixedBandwidth",
    "data.sample": "Cell",
    "data.support": "Support",
    "describing.base": "Statistic",
    "describing.parts": "Probability Quantile QuantileRange QuantileRatio Share Shortfall",
    "describing.sample": "WeightedSample",
    "describing.sides": "Outcome Side _Influences _Tabulated",
    "distribution.discrete": "DiscreteDistribution",
    "distribution.frozen": "ConditionalDistribution",
    "distribution.quantiles": "QuantileFunction StepCDF",
    "distribution.several": "ConditionalDistributions Unknown",
    "inference.first_stage": "AlignedScores",
    "inference.hypotheses": "SupTestResults",
    "inference.means": "_Means",
    "inference.population": "AveragedScores PopulationScores",
    "output.summary": "TableSummary",
    "output.tables": "Table TableSummary",
    "response.support": "Support",
    "results.fitted": "CDEResults _unpickled",
    "sample.cells": "Cell",
    "sample.clustering": "Clustering",
    "sample.stage": "Influence LocationScale Population Stage",
    "smoothing.profile": "Profile",
    "smoothing.spanning": "Spanning",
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


def _module(name: str) -> ModuleType:
    """Return the module of this name, which is made empty if there is none."""
    if name not in sys.modules:
        sys.modules[name] = module_from_spec(ModuleSpec(name, None))
    return sys.modules[name]


def name_by_package(package: ModuleType, public: Iterable[Any]) -> None:
    """Have what is `public` or `_HELD` name the package, and keep the old names importable."""
    lasting = {one.__name__: one for one in (*public, *_HELD)}
    for one in _HELD:
        one.__qualname__ = f"_{one.__name__}"
    for one in lasting.values():
        one.__module__ = package.__name__
        setattr(package, one.__qualname__, one)
    for path, names in _OLD_MODULES.items():
        old = f"{package.__name__}.{path}"
        _module(old.rpartition(".")[0])  # Its folder.
        for name in names.split():
            setattr(_module(old), name, lasting.get(name, _Retired))
