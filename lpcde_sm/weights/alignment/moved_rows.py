"""A dataset with its location and scale removed, and its rows moved to any point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lpcde_sm._base.aliases import Bools, Bounds, Floats, Key, Regressor
from lpcde_sm._base.copying import Shared
from lpcde_sm._base.sorting import sort_rows
from lpcde_sm.data.cells import Cell, EvalPoint, Sample
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.kinds import LocationScale
from lpcde_sm.data.new_rows import Points
from lpcde_sm.data.response.support import Response, Support, estimate_support
from lpcde_sm.weights.alignment.features import rows_of
from lpcde_sm.weights.alignment.first_stage import FirstStage
from lpcde_sm.weights.alignment.influence import Aligned, Influence, influence
from lpcde_sm.weights.alignment.learner import Learner

#: What tables call the controls' index.
INDEX = "(index)"
#: Why a kind was taken, if the user named it.
ASKED = "`align` asks"


def caps_of(dataset: Dataset) -> Bounds:
    """Return the mass points at the response's two ends; infinite where there is none."""
    atoms = dataset.sample.response.atoms
    low = dataset.y.min()
    high = dataset.y.max()
    return low if low in atoms else -np.inf, high if high in atoms else np.inf


@dataclass(frozen=True)
class Placed:
    """Points in an aligned sample: covariates (m, d), transforms, regressors and all terms."""

    x: Floats
    transform: LocationScale
    regressors: Floats
    terms: Floats

    def cell_at(self, cell: Cell, k: int, transform: LocationScale) -> Cell:
        """Return a cell of residuals with its first stage at one of the points."""
        at = {"at": self.regressors[k], "terms_at": self.terms[k], "unit": self.transform.scale[k]}
        first, *others = cell.kinds
        return replace(cell, kinds=(replace(first, transform=transform, **at), *others))  # type: ignore[call-arg]


class Alignment(Shared):
    """A fitted first stage, and the residuals that stand in for the response.

    Parameters
    ----------
    dataset : Dataset
    kind : {"shift", "log", "scale", "none"}
        What was removed: a location and a scale, the same of the log, a scale about `bound`, or
        nothing.
    bound : float
    knee : float
        That of the transform before a shift, as in `LocationScale`.
    stage, index : FirstStage or None
        The location and scale; and where rows cannot be shifted, a model of their normal scores,
        whose part in the controls alone is smoothed over as one more covariate.
    learner : Learner or None
        Whose prediction the stage's location is added to.
    e : ndarray, shape (n,)
    why : str
        Why no more was removed, if anything says so.
    supports : mapping, optional
        Those of the residuals' cells, if they were saved.
    terms : ndarray, optional
        The stage's terms at the rows, if they are at hand.
    """

    def __init__(
        self,
        dataset: Dataset,
        kind: str,
        bound: float,
        knee: float,
        stage: FirstStage | None,
        index: FirstStage | None,
        learner: Learner | None,
        e: Floats,
        why: str,
        supports: Mapping[Key, Support] | None = None,
        terms: Floats | None = None,
    ) -> None:
        self.dataset = dataset
        self.kind = kind
        self.bound = bound
        self.knee = knee
        self.why = why
        self.stage, self.index, self.learner = stage, index, learner
        self.e, self._supports = e, supports
        self._own = self._place(rows_of(dataset), learnt=False, terms=terms)
        self._staged: dict[Key, Cell] = {}

    def asked(self) -> bool | str | Regressor:
        """Return the value of `align` that fits the like to other rows."""
        if self.learner:
            return self.learner.fits[0]
        return self.pin if self.why == ASKED else True

    @property
    def pin(self) -> str:
        """The value of `align` that names this kind."""
        return "index" if self.kind == "none" else self.kind

    def _of_controls(self, stage: FirstStage) -> Bools:
        """Mark the terms that are made from controls alone."""
        return stage.features.owners.min(axis=1) >= len(self.dataset.x) + len(self.dataset.codes)

    def _place(self, z: Floats, learnt: bool = True, terms: Floats | None = None) -> Placed:
        x = z[: len(self.dataset.x)]
        m = z.shape[1]
        regressors = [np.zeros((0, z.shape[1]))]
        location, scale = np.zeros(m), np.ones(m)
        if self.stage:
            terms = self.stage.features(z) if terms is None else terms
            location, scale = self.stage(terms)
            regressors.append(terms[self._spanned(self.stage)])
        if self.index:
            of_index = self.index.features(z)
            own = self._of_controls(self.index)
            x = np.vstack([x, self.index.location[1:] * own @ of_index])
            regressors.append(of_index[own & (self.index.spanned > 0)])
        if self.learner and learnt and m:
            location = location + self.learner(self.dataset, z)
        joined = regressors[1] if len(regressors) == 2 else np.vstack(regressors)
        transform = LocationScale(self.kind == "log", location + self.bound, scale, self.knee)
        return Placed(x.T, transform, joined.T, (joined if terms is None else terms).T)

    def _spanned(self, stage: FirstStage) -> Bools:
        """Mark the regressors. Within a cell, its factors are constant."""
        owners = stage.features.owners
        d = len(self.dataset.x)
        factor = ((owners >= d) & (owners < d + len(self.dataset.codes))).all(axis=1)
        return (stage.spanned > 0) & ~factor

    @cached_property
    def _ridge(self) -> Floats:
        """The regressors' penalties, which leave of each the share that is to be spanned."""
        shares = np.zeros(0)
        if self.stage:
            shares = self.stage.spanned[self._spanned(self.stage)]
        if self.index:
            shares = np.append(shares, self.index.spanned[self._of_controls(self.index)])
        return 1 / shares[shares > 0] - 1

    def place(self, points: Points) -> Placed:
        """Evaluate the first stage at points; a row that is not valid gets some finite value."""
        return self._place(
            np.nan_to_num(np.hstack([points.x, points.codes, points.w]).T, posinf=0, neginf=0)
        )

    @property
    def smoothed(self) -> Floats:
        """The rows' covariates, then their index if there is one; shape (d, n)."""
        return self._own.x.T

    @cached_property
    def sample(self) -> Sample:
        """The residuals, sorted."""
        dataset = self.dataset
        unmoved = self.kind == "none"
        stated = dataset.recipe.support if unmoved else None
        discrete = dataset.discrete if unmoved else False
        columns = self.e, self.smoothed, dataset.codes, dataset.weights
        more = [*dataset.marks, *dataset.w]
        return Sample(*columns, stated, discrete, dataset.counts, more, self._supports)

    @cached_property
    def caps(self) -> Bounds:
        """The top and bottom codes, past which no row is moved."""
        return caps_of(self.dataset)

    @cached_property
    def plausible(self) -> Floats:
        """The response's range, and as much again on each side.

        A fitted scale times another row's residual is unbounded, and under a log grows
        exponentially. Nothing in the data supports a response beyond these.
        """
        y = self.dataset.y
        return np.array([y.min() - np.ptp(y), y.max() + np.ptp(y)])

    @property
    def bounds(self) -> Bounds | None:
        """What moved responses are kept within; None if they stay as they are."""
        if self.kind == "none":
            return None
        known = self.dataset.sample.response
        lows, highs = zip(
            known.stated or known.natural, self.caps, self.plausible.tolist(), strict=True
        )
        return max(lows), min(highs)

    @cached_property
    def rounding(self) -> float:
        """The step that the response is rounded to, if moving the rows hides it; or else 0."""
        y = np.sort(self.dataset.y)
        known = self.dataset.sample.response
        tied = bool((y[1:] == y[:-1]).any())
        return estimate_support(y, tied, known).step if tied and self.kind != "none" else 0.0

    @cached_property
    def _influence(self) -> Influence | None:
        """Each row's effect on the first stage, unless an index or a regressor is part of that."""
        if self.stage is None or self.index or self.learner:
            return None
        dataset, own = self.dataset, self._own
        fitted = own.terms.T, self.stage.penalties, self.e, own.transform.scale
        return influence(*fitted, dataset.weights, dataset.counts, shift=self.kind != "scale")

    def _kind(self, regressors: Floats, found: Influence | None) -> Aligned:
        """Return the first stage for some rows, at no point yet."""
        zeros = np.zeros(len(regressors))
        return Aligned(regressors, zeros, self._ridge, found, zeros, 1.0, LocationScale())

    def cell(self, key: Key) -> Cell:
        """Return a cell of residuals, with the first stage but for its point."""
        if key not in self._staged:
            cell = self.sample[key]
            regressors = self._own.regressors.T.take(cell.ids, axis=1)
            self._staged[key] = replace(cell, kinds=(self._kind(regressors, self._influence),))
        return self._staged[key]

    def _with_response(self, cell: Cell, t: Floats) -> Cell:
        """Return a cell with its rising responses replaced."""
        if self.kind == "none":
            return cell
        t = t.clip(*self.caps)
        known = self.dataset.sample.response
        tied = bool((t[1:] == t[:-1]).any())
        atoms = np.array([cap for cap in self.caps if (t == cap).sum() > 1])
        stated, natural = (
            ends if ends and ends[0] <= t[0] and t[-1] <= ends[1] else None
            for ends in (known.stated, known.natural)
        )
        response = Response(None, atoms, stated, natural or (-np.inf, np.inf), measured=True)
        support = estimate_support(t, tied, response)
        return replace(cell, y=t, tied=tied or cell.counts is not None, support=support)

    def eval_points(self, points: Points, hold_x: bool) -> list[EvalPoint]:
        """Return each point's own cell, of the rows moved to it: equation (17).

        With `hold_x`, rows keep their covariates and are moved to the point's controls alone, so
        that derivatives in x are those of y.
        """
        placed, out = self.place(points), []
        for k, key in enumerate(points.keys(self.sample)):
            cell = self.cell(key)
            transform = placed.transform.of(k)
            if hold_x:
                out.append((self._holding_x(cell, points.w[k]), placed.x[k]))
                continue
            cell = placed.cell_at(cell, k, transform)
            out.append((self._with_response(cell, transform.to_y(cell.y)), placed.x[k]))
        return out

    def _holding_x(self, cell: Cell, w: Floats) -> Cell:
        z = rows_of(self.dataset)[:, cell.ids]
        z[len(z) - len(w) :] = w[:, None]
        moved = self._place(z)
        rising, t = sort_rows(moved.transform.to_y(cell.y), [*cell.x])
        # Each regressor is zero at the point's controls, whatever x is.
        regressors = (self._own.regressors[cell.ids] - moved.regressors)[rising].T
        kinds = (self._kind(regressors, None),)
        return self._with_response(replace(cell.of(rising), y=t, kinds=kinds), t)
