"""What the plot of estimated curves shows: its lines, their intervals and its labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_opening

from lpcde_sm._base.aliases import Bounds, Floats
from lpcde_sm._base.sorting import subsample
from lpcde_sm.fitting.estimated_curves import EstimatedCurves, Signed
from lpcde_sm.fitting.record import Layout
from lpcde_sm.inference.limits import Intervals
from lpcde_sm.output.curves import Style
from lpcde_sm.output.lines import Line
from lpcde_sm.reporting import report
from lpcde_sm.smoothing.local_polynomial import rows_within
from lpcde_sm.smoothing.plan import Curve

#: More ticks than this merge into a bar.
_MAX_RUG = 500
#: On a fine grid, fewer points than this between two gaps of an interval are a sliver.
_SLIVER = 6


def _rug(curves: list[Curve]) -> Floats:
    """Return the responses of the rows inside the curves' windows in x, thinned."""
    values = []
    for curve in curves:
        h = np.median(curve.hx, axis=0)
        values.append(curve.cell.y[rows_within(curve.cell.x, curve.at - h, curve.at + h)])
    return subsample(np.concatenate(values), _MAX_RUG)


def _masses(sources: list[Signed], layout: Layout) -> dict[float, float]:
    """Return step 1's probability of each mass point; for several curves, their signed sum."""
    out: dict[float, float] = {}
    if layout.smoother.mu > 1 or any(layout.smoother.nu):
        return out
    for sign, position, curve in sources:
        atoms = curve.cell.support.atoms
        if atoms and (rows := layout.rows_of(position, curve).weighted(0)):
            for atom in atoms:
                mass = rows.b @ (rows.y == atom)
                out[atom] = out.get(atom, 0.0) + sign * float(np.clip(mass, 0, 1))
    return out


def _without_slivers(limits: Floats) -> Floats:
    shown = binary_opening(np.isfinite(limits[0]), np.ones(_SLIVER))
    return np.where(shown, limits, np.nan)


def _lines(drawn: EstimatedCurves, limits: list[Floats], bounds: Bounds, rug: bool) -> list[Line]:
    """Split the estimates and some limits (2, entries) by curve, cut to `bounds`."""
    shape = (2, len(drawn.headings), -1)
    shown, *pairs = (values.clip(*bounds).reshape(shape) for values in (drawn.shown, *limits))
    return [
        Line(
            label=heading,
            y=sources[0].curve.grid,
            estimate=shown[0, k],
            limits=[pair[:, k] for pair in pairs],
            corrected=shown[1, k],
            rug=_rug([one.curve for one in sources]) if rug else None,
            masses=_masses(sources, drawn.fit.layout),
        )
        for k, (heading, sources) in enumerate(zip(drawn.headings, drawn.sources, strict=True))
    ]


def lines_and_style(
    curves: EstimatedCurves,
    drawn: EstimatedCurves,
    wanted: Sequence[Intervals],
    rug: bool,
    corrected: bool,
) -> tuple[list[Line], Style]:
    """Return what to draw of some `curves`; `drawn` are the same, perhaps on finer grids."""
    layout, bounds = curves.fit.layout, curves.bounds
    mu, support = layout.smoother.mu, layout.curves[0].cell.support
    shape = ("steps", "stems")[mu] if support.by_value(mu) else "line"
    default_stems = shape == "stems" and layout.grid_is_default
    refined = drawn is not curves
    smooth = refined and shape == "line"

    limits, names, withheld = [], [], False
    for kind in wanted:
        found = drawn.limits_if_any(kind)
        if found and np.isnan(found[0]).all():
            withheld = True
        elif found:
            limits.append(_without_slivers(found[0]) if smooth else found[0])
            names.append(
                report.interval_name(kind.alpha, kind.method, kind.uniform, spelt_out=True)
            )

    cut = refined or mu == 0 or default_stems
    lines = _lines(drawn, limits, bounds if cut else (-np.inf, np.inf), rug)
    has_band = any(kind.uniform for kind in wanted)
    signed = bounds[0] < 0
    if smooth and layout.smoother.is_density and not (curves.sides or has_band):
        lines = [line.without_faint_tails() if np.ptp(line.y) else line for line in lines]
    elif smooth and limits:
        lines = [line.between(np.isfinite(line.limits[0][0])) for line in lines]
    elif default_stems and not signed and len(lines) > 1:
        # The grid spans all the curves, and each is drawn over its own values.
        lines = [line.between(line.estimate > 0) for line in lines]
    if not corrected:
        lines = [replace(line, corrected=None) for line in lines]

    held = layout.rows.held
    return lines, Style(
        layout.bandwidth_names[0],
        report.sentence_case(report.caption(curves)),
        names,
        signed,
        shape,
        free=layout.grid_is_default,
        cumulative=mu == 0,
        held=report.held_at(layout, layout.points.frame[held]) if held else "",
        withheld=withheld,
        step=support.step if default_stems and not signed else 0.0,
    )
