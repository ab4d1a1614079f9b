"""The rows of a conditional fit, from the arguments ``at`` and ``align``."""

from dataclasses import replace

import numpy as np

from lpcde_sm._base.aliases import Regressor, RowsLike
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.conditioning_points import conditioning_points
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import listing
from lpcde_sm.fitting.record import Layout
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.weights.alignment import choice
from lpcde_sm.weights.alignment.aligned_rows import AlignedRows
from lpcde_sm.weights.alignment.moved_rows import Alignment
from lpcde_sm.weights.fit_rows import FitRows


def _alignment(
    dataset: Dataset,
    smoother: Smoother,
    align: bool | str | Regressor | None,
    clusters: Clustering | None,
) -> Alignment | None:
    """Check `align`, and fit the first stage if there is to be one."""
    has_controls = bool(len(dataset.w))
    is_regressor = isinstance(align, Regressor) and not isinstance(align, type)
    is_kind = isinstance(align, str) and align in choice.KINDS
    if not (is_regressor or is_kind or isinstance(align, bool | np.bool_ | None)):
        raise ArgumentError(
            f"`align` must be True, False, one of {listing(choice.KINDS)}, or a scikit-learn "
            f"regressor, not {align!r}."
        )
    asked = align if isinstance(align, str | Regressor) else None
    wanted = has_controls if align is None else asked is not None or bool(align)
    if has_controls and not wanted:
        raise ArgumentError(
            "`controls` act through the alignment, so `align`=False would ignore them. Leave "
            "`align` out, or move them into the formula."
        )
    if wanted and not has_controls and any(smoother.nu):
        raise ArgumentError(
            "Without `controls`, `align` would remove the very change in x that `nu` asks "
            "for. Leave `align` out."
        )
    return (
        choice.align(dataset, asked, clusters, any(smoother.nu))
        if wanted and dataset.variables.columns
        else None
    )


def conditional_rows(
    dataset: Dataset,
    smoother: Smoother,
    at: RowsLike | None,
    align: bool | str | Regressor | None,
    clusters: Clustering | None,
    selected: Layout | None,
) -> FitRows:
    """Return the rows at some points. What is left out is as it was when `bw` was `selected`."""
    if selected and at is None:
        at = selected.points.frame
    points = conditioning_points(dataset, at)
    alignment = selected.rows.alignment if selected and align is None else None
    if not (alignment and alignment.dataset is dataset) or any(smoother.nu):
        alignment = _alignment(
            dataset, smoother, alignment.asked() if alignment else align, clusters
        )
    if alignment is None:
        return FitRows(dataset, smoother, points)
    if alignment.index:  # It is one more covariate.
        smoother = replace(smoother, nu=(*smoother.nu, 0))
    return AlignedRows(alignment, smoother, points)
