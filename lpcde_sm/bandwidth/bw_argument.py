"""The argument ``bw``, and the rule that a fit keeps from it."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from lpcde_sm._base.aliases import Key
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.bandwidth.base import BandwidthSelector, FixedBandwidth, positive
from lpcde_sm.bandwidth.cross_validation import CrossValidation
from lpcde_sm.bandwidth.field import BandwidthField
from lpcde_sm.bandwidth.pipeline import Pipeline
from lpcde_sm.bandwidth.plug_in import PlugIn
from lpcde_sm.bandwidth.rule_of_thumb import RuleOfThumb
from lpcde_sm.data.cells import Sample

NAMED: dict[str, BandwidthSelector] = {
    selector.name: selector
    for selector in (PlugIn(), PlugIn("mse"), RuleOfThumb(), RuleOfThumb("mse"), CrossValidation())
}


def as_selector(bw: object) -> BandwidthSelector:
    """Read the argument `bw`."""
    if isinstance(bw, BandwidthSelector):
        return bw
    if isinstance(bw, str) and bw in NAMED:
        return NAMED[bw]
    if isinstance(bw, int | float | np.number):
        value = positive(bw, "`bw`")
        return FixedBandwidth(value, value)
    raise ArgumentError(
        f"`bw` must be a number, one of {', '.join(map(repr, NAMED))}, a selector such as "
        f"FixedBandwidth(y, x), or the result of select_bandwidth, not {bw!r}."
    )


@dataclass(frozen=True)
class BandwidthRule:
    """How a fit's bandwidths were chosen, and how those at new points will be.

    Attributes
    ----------
    name : str
    notes : tuple of str
    built_in : bool
        Whether it is one of our own rules, whose thin windows are widened.
    selector : BandwidthSelector or None
        A private copy, which selects the `fields` that are lacking.
    fields : dict
        Bandwidths for new points, by cell.
    """

    name: str
    notes: tuple[str, ...]
    built_in: bool
    selector: BandwidthSelector | None
    fields: dict[Key, BandwidthField] = field(default_factory=dict)

    @property
    def given(self) -> bool:
        """Whether the fit's own bandwidths are all that there are."""
        return self.selector is None and not self.fields

    @classmethod
    def of(cls, pipeline: Pipeline, sample: Sample, notes: tuple[str, ...]) -> "BandwidthRule":
        """Return the rule of a selector as it is now, whatever is done to it later."""
        selector = pipeline.selector
        traits = pipeline.selector._traits()
        with suppress(Exception):
            return cls(
                selector.name, notes, traits.built_in, None if traits.given else deepcopy(selector)
            )
        # It cannot be copied, as when it holds a lock, so it selects for new points at once.
        fields = {key: pipeline.field(sample[key], len(sample.spans)) for key in sample.spans}
        return cls(selector.name, notes, traits.built_in, None, fields)
