"""The covariances, by their names."""

from lpcde_sm.inference.clustered import (
    ClusterCovariance,
    FirstClusterCovariance,
    TwoWayCovariance,
)
from lpcde_sm.inference.covariances import Covariance, JackknifeCovariance, PluginCovariance
from lpcde_sm.inference.hac import HacCovariance
from lpcde_sm.inference.stratified import StratifiedCovariance

#: By `cov_type`.
COVARIANCES: dict[str, type[Covariance]] = {
    kind.name: kind
    for kind in (PluginCovariance, JackknifeCovariance, ClusterCovariance, HacCovariance)
}
#: Those that share a `cov_type` with one of the above, by what a saved state calls them.
VARIANTS: dict[str | None, type[Covariance]] = {
    kind.saved_as: kind for kind in (TwoWayCovariance, StratifiedCovariance, FirstClusterCovariance)
}
