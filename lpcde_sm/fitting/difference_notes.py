"""What the summary of a difference says of how its two curves were estimated."""

from collections.abc import Iterator

import numpy as np

from lpcde_sm._exceptions import Finding, InferenceWarning
from lpcde_sm.fitting.pairs import Pair
from lpcde_sm.fitting.record import Fit
from lpcde_sm.smoothing.plan import Curve


def _median_bandwidths(fit: Fit, curve: Curve) -> str:
    medians = np.median(np.column_stack([curve.hy, curve.hx]), axis=0)
    return ", ".join(map("{} {:.4g}".format, fit.layout.bandwidth_names, medians))


def difference_notes(fit: Fit, pair: Pair, positions: list[int]) -> Iterator[Finding]:
    """Yield the notes on a `pair`, whose curves have these `positions` in the fit."""
    widths = [_median_bandwidths(fit, curve) for curve in pair.curves]
    if widths[0] == widths[1]:
        bandwidths = f"Median bandwidths: {widths[0]}."
    else:
        first, second = (fit.layout.point_labels[k] for k in positions)
        bandwidths = f"Median bandwidths: {widths[0]} at {first}; {widths[1]} at {second}."
    if pair.unlike:
        yield (
            "The bandwidths that you gave differ between the two curves, so their smoothing biases "
            "differ too, and a test may take that for an effect. Give both the same bandwidths, or "
            "leave `bw` out.",
            InferenceWarning,
        )
    if not pair.pooled:
        yield f"The effective n is the smaller of the two. {bandwidths}", None
        return
    yield (
        "This is not the plain subtraction of the fit's own curves: both were estimated again, "
        f"with a common bandwidth and design in {fit.layout.bandwidth_names[0]!r}, so that equal "
        "distributions have equal biases. The effective n is what the smaller curve would have if "
        f"the two were equal. {bandwidths}",
        None,
    )
    if fit.options.normalize:
        yield "They were not scaled to unit mass again.", None
