"""A fit's curves, or any difference of them, with the labels that tables and figures need."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from lpcde_sm._base.aliases import Bounds, Floats, Ints
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import one_thread
from lpcde_sm.fitting.compared_curves import Alike, alike, as_fitted
from lpcde_sm.fitting.curves_from_rows import each_by_itself
from lpcde_sm.fitting.record import Fit
from lpcde_sm.inference.curve_numbers import curve_estimate, curve_source
from lpcde_sm.inference.errors import Errors
from lpcde_sm.inference.estimate import Estimate
from lpcde_sm.inference.limits import Inference, Intervals, method_of
from lpcde_sm.smoothing.plan import Curve


class Signed(NamedTuple):
    """A curve that goes into a result, with its position in the fit and its sign."""

    sign: float
    position: int
    curve: Curve


def _own_estimate(fit: Fit) -> Estimate:
    layout, numbers = fit.layout, fit.estimates
    if not layout.rows.by_moments:
        return each_by_itself(layout, fit.options)

    def errors(method: int) -> Errors:
        gram = None if numbers.gram is None else numbers.gram[method]
        known = numbers.se[method], numbers.dof[method], gram
        return Errors.of(
            curve_source(layout.curves, layout.smoother, fit.options.covariance, method, *known)
        )

    return curve_estimate(
        numbers.value,
        errors,
        numbers.implied,
        numbers.nobs_eff,
        layout.smoother.bounds,
        layout.is_probability,
    )


def _shown(fit: Fit, value: Floats) -> Floats:
    """Cut estimates to what they can be, if the user asked for that or left it to a rule."""
    smoother = fit.layout.smoother
    return (
        value.clip(*smoother.bounds) if fit.options.nonneg or smoother.stand_in == "even" else value
    )


@dataclass(frozen=True, eq=False)
class EstimatedCurves(Shared):
    """Some curves on one grid.

    Attributes
    ----------
    fit : Fit
    headings : list of str
        One for each curve.
    sources : list of list of Signed
        The fitted curves behind each.
    estimate : Estimate
    shown : ndarray, shape (methods, entries)
        Its values as they are reported: after any cut at zero.
    sides : tuple of EstimatedCurves
        For a difference, what was subtracted from, and what was subtracted.
    compared : tuple of Alike
        How the curves of a difference were estimated.
    """

    fit: Fit
    headings: list[str]
    sources: list[list[Signed]]
    estimate: Estimate
    shown: Floats
    sides: tuple["EstimatedCurves", ...] = ()
    compared: tuple[Alike, ...] = ()
    _inferences: dict[int, Inference] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit) -> "EstimatedCurves":
        """Return a fit's own curves."""
        sources = [[Signed(1.0, *pair)] for pair in enumerate(fit.layout.curves)]
        estimate = _own_estimate(fit)
        return cls(fit, fit.layout.rows.labels, sources, estimate, _shown(fit, estimate.value))

    @one_thread()
    def apart(self, positions: list[int], refit: bool = True) -> list["EstimatedCurves"]:
        """Return some of a fit's own curves one by one, estimated alike if they are `refit`."""
        found = (alike if refit else as_fitted)(self.fit, self.estimate, positions)
        out = []
        for k, curve, entries in zip(
            positions,
            found.curves,
            np.split(np.arange(len(found.estimate)), len(positions)),
            strict=True,
        ):
            own = found.estimate[entries]
            shown = _shown(self.fit, own.value)
            out.append(
                EstimatedCurves(
                    self.fit,
                    [self.headings[k]],
                    [[Signed(1.0, k, curve)]],
                    own,
                    shown,
                    (),
                    (found,),
                )
            )
        return out

    def minus(self, other: "EstimatedCurves", heading: str) -> "EstimatedCurves":
        """Return one curve less another."""
        sources = self.sources[0] + [one._replace(sign=-one.sign) for one in other.sources[0]]
        compared = {id(one): one for one in self.compared + other.compared}
        difference = self.estimate - other.estimate, self.shown - other.shown
        return EstimatedCurves(
            self.fit, [heading], [sources], *difference, (self, other), tuple(compared.values())
        )

    @property
    def coefficients(self) -> list[dict[int, float]]:
        """For each curve, those of the fit's curves in it that do not cancel, by position."""
        out = []
        for sources in self.sources:
            signs: dict[int, float] = {}
            for one in sources:
                signs[one.position] = signs.get(one.position, 0.0) + one.sign
            out.append({position: sign for position, sign in signs.items() if sign})
        return out

    @cached_property
    def index(self) -> pd.Index:
        """The entries' labels."""
        layout = self.fit.layout
        return layout.row_labels(self.headings) if self.compared else layout.index

    @property
    def bounds(self) -> Bounds:
        """What the true curves can be."""
        return (-np.inf, np.inf) if self.sides else self.fit.layout.smoother.bounds

    @property
    def counts(self) -> Ints:
        """The effective n."""
        return self.estimate.counts.astype(int)

    @property
    def scored(self) -> bool:
        """Whether the intervals are score intervals, and not Wald's."""
        return self.fit.options.interval == "score"

    def se(self, method: int) -> Floats:
        """Return the standard errors; NaN where the rows show none."""
        se = self.estimate.errors(method).se
        return np.where(se > 0, se, np.nan)

    def inference(self, method: int) -> Inference:
        """Return a method's limits and tests."""
        if method not in self._inferences:
            entries = np.arange(len(self.estimate)).reshape(len(self.headings), -1)
            rising = entries[:, np.argsort(self.fit.layout.grid)]
            self._inferences[method] = Inference([self.estimate], method, rising)
        return self._inferences[method]

    def require(self, flags: tuple[str, ...], what: str) -> None:
        """Raise unless the fit's `cov_flag` is one of `flags`."""
        if self.fit.options.cov_flag not in flags:
            raise ArgumentError(
                f"{what} cannot be computed from a fit with `cov_flag`="
                f"{self.fit.options.cov_flag!r}. Fit again with cov_flag={flags[0]!r}."
            )

    def covariance(self, method: int, entries: Ints, apart: bool = False) -> Floats:
        """Return some entries' covariance; only its diagonal is right if they are used `apart`."""
        se = self.se(method)[entries]
        if apart or len(entries) == 1:
            return np.diag(se**2)
        self.require(("full",), "A covariance between rows")
        return self.estimate.errors(method).correlation[np.ix_(entries, entries)] * np.outer(se, se)

    def limits(self, wanted: Intervals) -> tuple[Floats, Floats]:
        """Return the limits, of shape (2, entries), and each entry's critical value."""
        if wanted.uniform:
            self.require(("full",), "A band")
        self.require(("full", "diag"), "An interval")
        limits, critical = self.inference(method_of(wanted.method)).limits(wanted)
        return limits.clip(*self.bounds) if self.fit.options.nonneg else limits, critical

    def limits_if_any(self, wanted: Intervals) -> tuple[Floats, Floats] | None:
        """Like `limits`, but None for pointwise intervals of a fit without covariance."""
        if self.fit.options.cov_flag == "off" and not wanted.uniform:
            return None
        return self.limits(wanted)
