"""A fit's distributions along one covariate, and the axes that suit them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bools, Floats, Ints
from lpcde_sm._base.exceptions import ArgumentError, DataWarning, warn
from lpcde_sm._base.sorting import nearest
from lpcde_sm.data.conditioning_points import moved, sweep, swept_column, values_at_levels
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.dates import as_times, measured
from lpcde_sm.data.frames.labels import describe
from lpcde_sm.data.new_rows import Points
from lpcde_sm.fitting.record import Fit
from lpcde_sm.prediction.distributions.single import ConditionalDistribution
from lpcde_sm.prediction.placement import causes, warn_of
from lpcde_sm.report import wording
from lpcde_sm.report.plots.axes import along

#: The response's axis is logarithmic if a densest half would span less than this share of it, and
#: logs widen the narrowest by this factor.
_SQUEEZED, _WORTH_LOGS = 0.04, 2
#: The axis shows every distribution but for this much on each side, with this share to spare.
_INNER, _ROOM = 0.1, 0.1
#: And a usual one but for this much.
_TAIL = 0.01
#: Columns are blended over this share of their gaps, and at most this share of the axis.
_BLEND, _MOST_BLEND = 0.5, 0.05
#: A remark names no more columns than this.
_LISTED = 4
#: More points than this hide the surface.
_MOST_POINTS = 2000
#: A gap in the data reaches to this many of the covariate's nearest values.
_NEIGHBOURS = 3
#: More panels than this could not be read.
_MOST_PANELS = 12


@dataclass(frozen=True)
class Surface:
    """Distributions at evenly spaced values of a covariate; None where there is none."""

    x: Floats
    dists: Sequence[ConditionalDistribution | None]
    covariate: str
    response: str
    held: str
    #: How far each of `x` lies from the data's nearest values.
    gaps: Floats
    #: Whether `x` and `gaps` are in logs of the covariate.
    in_logs: bool = False
    #: Whether `x` is in days since 1970, to be shown as dates.
    dated: bool = False
    #: The data's covariate and response (2, rows), if they are to be shown.
    points: Floats | None = None
    #: The columns that are held in the surface, but not among the points.
    unmatched: str = ""
    #: Whether a heatmap scales each column by itself; None to decide.
    relative: bool | None = None
    #: A discrete response's step, or 0.
    step: float = 0.0
    #: Whether mass points are left out of the picture, so that one at 0 need not be on the axis.
    densities: bool = False
    #: The place along `x` where one level of a factor gives way to another, and which is where.
    cutoff: float | None = None
    sides: str = ""
    #: In one of several panels: whether the response's axis is logarithmic, and its ends.
    common_logs: bool | None = None
    common_ends: tuple[float, float] | None = None
    colour_bar: bool = True

    def shown(self, x: Floats) -> Floats:
        """Return places along `x` in the covariate's own units."""
        return np.exp(x) if self.in_logs else x

    def table(self, method: str, points: Floats) -> Floats:
        """Evaluate a method of every distribution; shape (covariate values, points)."""
        blank = np.full(len(points), np.nan)
        return np.array(
            [blank if dist is None else getattr(dist, method)(points) for dist in self.dists]
        )

    def _quantiles(self, levels: Sequence[float], for_logs: bool) -> Floats:
        """Return every distribution's quantiles; `for_logs`, without a mass at 0 that is unseen."""
        out = np.full((len(self.dists), len(levels)), np.nan)
        for row, dist in zip(out, self.dists, strict=True):
            zeros = dist.mass_points.get(0.0, 0.0) if dist and for_logs and self.densities else 0.0
            if dist and zeros < 1:
                zeros *= dist.support()[0] == 0
                row[:] = dist.ppf(zeros + (1 - zeros) * np.array(levels))
        return out

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The range of the bulk of every distribution."""
        return self.common_ends or self._ends(self.logarithmic)

    def _ends(self, for_logs: bool) -> tuple[float, float]:
        ends, inner = (self._quantiles([tail, 1 - tail], for_logs) for tail in (_TAIL, _INNER))
        # The widest distributions' far tails would leave most of the plot empty.
        usual = np.nanmedian(ends, axis=0)
        low = min(np.nanmin(inner), usual[0])
        high = max(np.nanmax(inner), usual[1])
        room = _ROOM * (high - low)
        return float(max(np.nanmin(ends), low - room)), float(min(np.nanmax(ends), high + room))

    def blended(self, table: Floats) -> Floats:
        """Average a table's rows across the gaps in the data, where single rows make seams."""
        known = np.isfinite(table.sum(axis=1))
        widths = np.minimum(_BLEND * self.gaps, _MOST_BLEND * np.ptp(self.x)) + 1e-9 * np.ptp(
            self.x
        )
        distances = (self.x[:, None] - self.x) / widths[:, None]
        # As far on one side as on the other, so that the ends keep their level.
        reach = np.minimum(self.x - self.x[0], self.x[-1] - self.x) + 1e-9 * np.ptp(self.x)
        weights = (
            np.exp(-(distances**2) / 2) * known * (np.abs(distances) <= (reach / widths)[:, None])
        )
        if self.cutoff is not None:
            above = self.x > self.cutoff
            weights *= above[:, None] == above
        blend = weights @ np.nan_to_num(table) / np.maximum(weights.sum(axis=1), 1e-300)[:, None]
        return np.where(known[:, None], blend, np.nan)

    @property
    def mass_points(self) -> list[dict[float, float]]:
        """Each distribution's mass points, unless the response is discrete."""
        return [{} if dist is None or self.step else dist.mass_points for dist in self.dists]

    @cached_property
    def logarithmic(self) -> bool:
        """Whether the response is better shown on a log scale."""
        if self.common_logs is not None:
            return self.common_logs
        quantiles = self._quantiles([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL], True)
        if self.step or not 0 < np.nanmin(quantiles, initial=np.inf) < np.inf:
            return False
        ends = np.array(self._ends(True))
        even, logs = (
            np.nanquantile((q[:, 2:] - q[:, :-2]).min(axis=1), 0.1) / np.ptp(both)
            for q, both in ((quantiles, ends), (np.log(quantiles), np.log(ends)))
        )
        return bool(even < _SQUEEZED and logs > _WORTH_LOGS * even)

    def response_axis(self) -> Floats:
        """Return the edges of cells that span the bulk of every distribution."""
        low, high = self.ends
        if self.step and high - low < 300 * self.step:
            return np.arange(low - self.step / 2, high + self.step, self.step)
        # The first cell takes in a mass point at the very end.
        low -= 1e-9 * abs(low or high)
        return (np.geomspace if self.logarithmic else np.linspace)(low, high, 300)


def _matching(dataset: Dataset, others: pd.DataFrame) -> tuple[Bools, str]:
    """Mark the rows that match the held factors and dummies, and name the other held columns."""
    alike = np.ones(len(dataset.y), dtype=bool)
    unmatched = []
    for name, (value,) in others.items():
        column = dataset.rows.columns[name][dataset.defined]
        same = (column == value).to_numpy(dtype=bool, na_value=False)
        if name in dataset.variables.level_columns or (same.any() and column.nunique() == 2):
            alike &= same
        elif name not in {own for term in dataset.variables.factors for own in term.columns}:
            unmatched.append(str(name))
    return alike, ", ".join(unmatched[:_LISTED]) + (", ..." if len(unmatched) > _LISTED else "")


def _some(data: Floats) -> Floats:
    """Return a random choice of the rows (2, n), if there are too many to draw."""
    return data[:, np.random.default_rng(0).permutation(data.shape[1])[:_MOST_POINTS]]


def _one_per_panel(dataset: Dataset, base: Points, name: Hashable) -> list[Points]:
    """Return a point for each of the distinct values of the factors and the controls."""
    variables = dataset.variables
    controls = {column for part in variables.controls.parts for column in part.columns}
    columns = [c for c in base.frame if c != name and c in {*variables.level_columns, *controls}]
    repeated = base.frame[columns].duplicated() if columns else np.arange(len(base)) > 0
    return [base.of([k]) for k in np.flatnonzero(~repeated).tolist()]


def _across_cutoff(fit: Fit, both: Points, name: Hashable, size: int) -> tuple[Points, Ints] | None:
    """Sweep outwards from a cutoff; return None if the two points are not its two sides.

    The sweep spans the wider of the fit's windows, whose rows are those that the effect rests on.
    The result is its points, and the places in `both` of the lower side and the upper one.
    """
    layout, dataset = fit.layout, fit.layout.dataset
    cutoff, other = measured(both.frame[name])
    values = [values_at_levels(dataset, both.of([k]), name) for k in (0, 1)]
    sides = np.argsort([np.median(own) for own in values])
    below, above = (values[k] for k in sides)
    if cutoff != other or not below.max() <= cutoff <= above.min():
        return None
    low, high = np.quantile(below, 0.02), np.quantile(above, 0.98)
    for k, term in enumerate(dataset.variables.covariates):
        if term.plain and name in term.columns:
            reach = max(curve.hx[:, k].max() for curve in layout.curves)
            low, high = max(low, cutoff - reach), min(high, cutoff + reach)
    step = (high - low) / size
    offset = step / 2
    if isinstance(as_times(both.frame[name]), pd.PeriodIndex):  # There are no half periods.
        step, offset = np.ceil(step), 0.0
    steps = np.arange(np.floor((low - cutoff) / step), np.ceil((high - cutoff) / step))
    swept = cutoff + offset + step * steps
    is_above = (swept > cutoff) | (swept >= above.min())
    return moved(dataset, both.of(np.where(is_above, sides[1], sides[0])), name, swept), sides


def surfaces_of(
    fit: Fit,
    base: Points,
    kind: str,
    covariate: str | None,
    size: int,
    points: bool,
    relative: bool | None,
    panels: bool,
) -> list[Surface]:
    """Return the distributions across a covariate: a surface for each level, if there are `panels`.

    The two sides of a cutoff make one surface.
    """
    dataset = fit.layout.dataset
    name = swept_column(dataset, covariate)
    levels = _one_per_panel(dataset, base, name)
    if len(levels) == len(base) == 2 and (across := _across_cutoff(fit, base, name, size)):
        swept, sides = across
        whole = _surface(fit, swept, name, False, kind, points, relative)
        jump = np.flatnonzero((swept.codes != swept.codes[0]).any(axis=1))[:1]
        cutoff = float(along(base.frame[name])[0])
        # A whole period at the cutoff belongs to one side, so the line goes next to it.
        if jump.size and cutoff in whole.x:
            cutoff = float(whole.x[jump[0] - 1 : jump[0] + 1].mean())
        place = describe(base.frame[[name]], dataset.times)[0].rpartition("=")[2]
        below, above = describe(base.frame.loc[:, base.frame.nunique() > 1].iloc[sides])
        return [replace(whole, cutoff=cutoff, sides=f"Below {place}, {below}; above, {above}")]
    if panels and len(levels) > _MOST_PANELS:
        warn(
            f"{_MOST_PANELS} of the {len(levels)} levels are drawn. Choose others with `at`.",
            DataWarning,
        )
    sweeps = (sweep(dataset, one, name, size) for one in levels[: _MOST_PANELS if panels else 1])
    return [_surface(fit, swept, name, logs, kind, points, relative) for swept, logs in sweeps]


def _surface(
    fit: Fit,
    swept: Points,
    name: Hashable,
    in_logs: bool,
    kind: str,
    points: bool,
    relative: bool | None,
) -> Surface:
    """Return the distributions at points along the column `name`."""
    layout = fit.layout
    laws, doubts = fit.predictor.distributions(swept)
    found = [law if known else None for law, known in zip(laws, laws._known, strict=True)]
    if not any(found):
        raise ArgumentError(f"There is nothing to plot: every point lies {causes(doubts, swept)}.")
    warn_of(doubts, swept, "are left blank")
    dataset = layout.dataset
    support = layout.curves[0].cell.support
    x = along(swept.frame[name])
    # The first and last points have the same levels, unless they are two sides of a cutoff.
    first, last = ((codes == dataset.codes.T).all(axis=1) for codes in swept.codes[[0, -1]])
    rows = np.flatnonzero(first | last)
    data = np.array([along(dataset.rows.columns[name])[dataset.defined][rows], dataset.y[rows]])
    values = np.unique(data[0, np.isfinite(data[0])])
    x, values = (np.log(x), np.log(values)) if in_logs else (x, values)
    others = swept.frame.loc[:, swept.frame.nunique() <= 1].iloc[:1]
    seen, unmatched = None, ""
    if points:
        alike, unmatched = _matching(dataset, others)
        seen = _some(data[:, alike[rows]])
    times = as_times(swept.frame[name])
    return Surface(
        x=x,
        dists=found,
        covariate=f"{name} (days)" if isinstance(times, pd.TimedeltaIndex) else str(name),
        response=layout.bandwidth_names[0],
        held=wording.held_at(layout, others),
        in_logs=in_logs,
        dated=isinstance(times, pd.DatetimeIndex | pd.PeriodIndex),
        points=seen,
        unmatched=unmatched,
        relative=relative,
        gaps=nearest(values, x, _NEIGHBOURS),
        step=support.step * support.discrete,
        densities=kind in ("heatmap", "ridge"),
    )
