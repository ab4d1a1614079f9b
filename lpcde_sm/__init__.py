"""Conditional densities, CDFs and their derivatives by local polynomials.

The names listed here are the public interface. Every submodule but `datasets` is internal.
"""

import sys as _sys

from lpcde_sm import datasets
from lpcde_sm._base.exceptions import (
    ArgumentError,
    CDEError,
    CDEWarning,
    DataError,
    DataWarning,
    InferenceWarning,
    StorageError,
    ThinWindowWarning,
)
from lpcde_sm._version import __version__
from lpcde_sm.bandwidth.base import BandwidthProblem, Bandwidths, BandwidthSelector, FixedBandwidth
from lpcde_sm.bandwidth.cross_validation import CrossValidation
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.bandwidth.rule_of_thumb import RuleOfThumb
from lpcde_sm.estimands.statistic import Statistic, WeightedSample
from lpcde_sm.estimands.tails import (
    Probability,
    Quantile,
    QuantileRange,
    QuantileRatio,
    Share,
    Shortfall,
)
from lpcde_sm.inference.restrictions import SupTestResults
from lpcde_sm.model import ConditionalDensityModel
from lpcde_sm.prediction.distributions.several import ConditionalDistributions
from lpcde_sm.prediction.distributions.single import ConditionalDistribution
from lpcde_sm.results.averages import AverageResults
from lpcde_sm.results.bandwidths import BandwidthResults
from lpcde_sm.results.conditional import CDEResults, _unpickled
from lpcde_sm.results.decomposition import DecompositionResults
from lpcde_sm.results.difference import DifferenceResults
from lpcde_sm.results.prediction import PredictionResults
from lpcde_sm.saving import old_names as _pickles

__all__ = [
    "ArgumentError",
    "AverageResults",
    "BandwidthProblem",
    "BandwidthResults",
    "BandwidthSelector",
    "Bandwidths",
    "CDEError",
    "CDEResults",
    "CDEWarning",
    "ConditionalDensityModel",
    "ConditionalDistribution",
    "ConditionalDistributions",
    "CrossValidation",
    "DataError",
    "DataWarning",
    "DecompositionResults",
    "DifferenceResults",
    "FixedBandwidth",
    "InferenceWarning",
    "PlugIn",
    "PredictionResults",
    "Probability",
    "Quantile",
    "QuantileRange",
    "QuantileRatio",
    "RuleOfThumb",
    "Share",
    "Shortfall",
    "Statistic",
    "StorageError",
    "SupTestResults",
    "ThinWindowWarning",
    "WeightedSample",
    "__version__",
    "datasets",
]

_classes = [one for one in map(globals().get, __all__) if isinstance(one, type)]
_pickles.name_by_package(_sys.modules[__name__], [*_classes, _unpickled])
