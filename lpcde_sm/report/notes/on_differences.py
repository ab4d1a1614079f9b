"""What the summary of a difference says of how its two curves were estimated."""

from collections.abc import Iterator, Sequence

import numpy as np

from lpcde_sm._base.exceptions import Finding, InferenceWarning
from lpcde_sm.fitting.compared_curves import Alike
from lpcde_sm.fitting.record import Fit
from lpcde_sm.smoothing.plan import Curve


def _median_bandwidths(fit: Fit, curve: Curve) -> str:
    medians = np.median(np.column_stack([curve.open_hy, curve.hx]), axis=0)
    each = list(map("{} {:.4g}".format, fit.layout.bandwidth_names, medians))
    if curve.cell.support.by_value(fit.layout.smoother.mu) or not medians[0]:
        each = each[1:]  # There is no window in y.
    return ", ".join(each) or "none"


def difference_notes(fit: Fit, compared: Sequence[Alike]) -> Iterator[Finding]:
    """Yield the notes on some sets of curves, each of which was estimated alike."""
    positions = [k for one in compared for k in one.positions]
    widths = [_median_bandwidths(fit, curve) for one in compared for curve in one.curves]
    labels = (fit.layout.rows.labels[k] for k in positions)
    listed = (
        widths[0] if len(set(widths)) == 1 else "; ".join(map("{} at {}".format, widths, labels))
    )
    bandwidths = f"Median bandwidths: {listed}."
    if any(one.bandwidths_differ for one in compared):
        yield (
            "The bandwidths that you gave differ between the two curves, so their smoothing biases "
            "differ too, and a test may take that for an effect. Give both the same bandwidths, or "
            "leave `bw` out.",
            InferenceWarning,
        )
    if not any(one.refitted for one in compared):
        yield f"The effective n is the smaller of the two. {bandwidths}", None
        return
    own = fit.by_curve(fit.estimates.value)[:, positions].reshape(2, -1)
    again = np.hstack([one.estimate.value for one in compared])
    if not np.allclose(again, own, rtol=1e-9, atol=0, equal_nan=True):
        which = "Both" if len(positions) == 2 else "The two of each difference"
        yield (
            f"This is not the plain subtraction of the fit's own curves. {which} were estimated "
            "again and smoothed in the same way, so that smoothing cannot make equal distributions "
            "look different."
            + (" They were not scaled to unit mass again." if fit.options.normalize else ""),
            None,
        )
    yield (
        "Eff. n counts the smaller group's rows near each point, or the number expected there if "
        f"the two distributions were equal, whichever is more. {bandwidths}",
        None,
    )
