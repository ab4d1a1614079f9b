"""The words that tables and figures share."""

import pandas as pd

from lpcde_sm.data.frames.labels import describe
from lpcde_sm.fitting.estimated_curves import EstimatedCurves
from lpcde_sm.fitting.record import Layout

#: A figure's title names no more controls than this.
_NAMED = 8


def estimand(layout: Layout) -> str:
    """Name what is estimated."""
    mu, nu = layout.smoother.mu, layout.smoother.nu
    base = "CDF" if mu == 0 else "density"
    names = layout.bandwidth_names
    orders = [(name, k) for name, k in zip(names, (max(mu - 1, 0), *nu), strict=True) if k]
    along = ", ".join(name if k == 1 else f"{name} (order {k})" for name, k in orders)
    return f"{base} derivative in {along}" if along else base


def subject(curves: EstimatedCurves) -> str:
    """Say what some curves estimate."""
    layout = curves.fit.layout
    if curves.sides:
        return f"difference in {estimand(layout)}"
    return f"{layout.rows.adjective} {estimand(layout)}"


def caption(curves: EstimatedCurves) -> str:
    """Like `subject`, for a figure or a table, which call a count's density its probability."""
    layout = curves.fit.layout
    support = layout.curves[0].cell.support
    counts = support.discrete and support.step == 1 and layout.smoother.mu == 1
    return subject(curves).replace("density", "probability") if counts else subject(curves)


def difference_heading(layout: Layout, i: int, j: int) -> str:
    """Write 'a=1 minus a=2 (b=0)', with what the two points share said once."""
    frame = layout.points.frame.drop(columns=layout.rows.held)
    whole = layout.rows.labels
    parts = [describe(frame[[name]], layout.dataset.times) for name in frame.columns]
    shared = [labels[i] for labels in parts if labels[i] == labels[j]]
    own = [", ".join(labels[k] for labels in parts if labels[i] != labels[j]) for k in (i, j)]
    if not (all(own) and shared) or whole != describe(frame, layout.dataset.times):
        return f"{whole[i]} minus {whole[j]}"
    return f"{own[0]} minus {own[1]} ({', '.join(shared)})"


def sentence_case(text: str) -> str:
    """Capitalise the first letter alone."""
    return text[0].upper() + text[1:]


def interval_name(alpha: float, method: str, uniform: bool | str, spelt_out: bool = False) -> str:
    """Name an interval, such as '95% RBC band'."""
    scope, noun = ("uniform", "band") if uniform else ("pointwise", "interval")
    words = [f"{100 * (1 - alpha):g}%", scope * spelt_out, ("RBC" if method == "rbc" else ""), noun]
    return " ".join(filter(None, words))


def held_at(layout: Layout, others: pd.DataFrame) -> str:
    """Say, for a figure's title, where the columns of `others` are held."""
    controls = [column for column in others.columns if column in layout.rows.held]
    if len(controls) <= _NAMED:
        return describe(others, layout.dataset.times)[0]
    named = describe(others.drop(columns=controls), layout.dataset.times)[0]
    return f"{named}{' and ' * bool(named)}fixed values of {len(controls)} controls"
