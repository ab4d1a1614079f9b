"""The covariances, by their names; and the arguments ``cov_type`` and ``cov_kwds``."""

from collections.abc import Collection, Mapping
from typing import Any

from lpcde_sm._base import validate
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.inference.covariances.base import (
    Covariance,
    JackknifeCovariance,
    PluginCovariance,
    Reading,
)
from lpcde_sm.inference.covariances.clustered import (
    ClusterCovariance,
    FirstClusterCovariance,
    TwoWayCovariance,
)
from lpcde_sm.inference.covariances.hac import HacCovariance
from lpcde_sm.inference.covariances.stratified import StratifiedCovariance

#: By what a saved state calls them. Of those with one `cov_type`, the keywords choose.
COVARIANCES: dict[str, type[Covariance]] = {
    kind.saved_as or kind.name: kind
    for kind in (
        PluginCovariance,
        JackknifeCovariance,
        StratifiedCovariance,
        ClusterCovariance,
        TwoWayCovariance,
        FirstClusterCovariance,
        HacCovariance,
    )
}
#: What stands in for statsmodels' other covariances.
_FROM_OLS = {
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), "'jackknife', which is robust as HC3 is"),
    "nonrobust": "'plugin', or leave it out",
    "hac-panel": "'HAC', with `groups` in `cov_kwds`",
    "hac-groupsum": "'cluster', with both columns of the panel as `groups`",
}


def _chosen(cov_type: str, given: Collection[str]) -> type[Covariance]:
    """Return the first covariance of this type that takes just these keywords."""
    names = dict.fromkeys(kind.name for kind in COVARIANCES.values())
    validate.one_of(cov_type, "cov_type", names)
    kinds = [kind for kind in COVARIANCES.values() if kind.name == cov_type]
    for kind in kinds:
        if set(kind.keywords) <= set(given) <= {*kind.keywords, *kind.optional}:
            return kind
    taken = {key for kind in kinds for key in (*kind.keywords, *kind.optional)}
    for key in (key for key in given if key not in taken):
        others = dict.fromkeys(
            k.name for k in COVARIANCES.values() if key in (*k.keywords, *k.optional)
        )
        if others:
            raise ArgumentError(
                f"`{key}` is for cov_type={' or '.join(map(repr, others))}, but "
                f"`cov_type` is {cov_type!r}. Change that, or `cov_kwds`."
            )
    choices = dict.fromkeys(
        listing((*kind.keywords, *kind.optional)) or "nothing" for kind in kinds
    )
    raise ArgumentError(
        f"cov_type={cov_type!r} {'needs' if kinds[0].keywords else 'takes'} `cov_kwds` with "
        f"{', or with '.join(reversed(choices))} and no other key, but was given "
        f"{listing([key for key in given if key not in taken]) or 'none'}."
    )


def read_covariance(
    dataset: Dataset, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, built_in: bool
) -> Reading:
    """Build the covariance, and the dataset as a fit with it and such bandwidths takes it."""
    if cov_type is None:
        cov_type = "plugin" if dataset.rows.weights is None else "jackknife"
    cov_type = "HAC" if isinstance(cov_type, str) and cov_type == "hac" else cov_type
    if isinstance(cov_type, str) and cov_type in _FROM_OLS:
        raise ArgumentError(f"`cov_type`={cov_type!r} is OLS's. Here, use {_FROM_OLS[cov_type]}.")
    if not isinstance(cov_kwds, Mapping | None):
        raise ArgumentError(f"`cov_kwds` must be a dict, not {type(cov_kwds).__name__}.")
    given = {key: value for key, value in (cov_kwds or {}).items() if value is not None}
    reading = _chosen(cov_type, given).read(dataset, given)
    dataset = reading.dataset if built_in else reading.dataset.for_own_bandwidths()
    return reading._replace(dataset=reading.covariance.marked(dataset))
