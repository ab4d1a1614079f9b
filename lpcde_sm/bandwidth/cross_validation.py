"""Bandwidths that minimise the held-out CDE loss."""

from dataclasses import dataclass, replace

import numpy as np

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.sorting import subsample
from lpcde_sm._base.workers import Workers
from lpcde_sm.bandwidth.automatic import FOR_A_CURVE, AutomaticSelector, require
from lpcde_sm.bandwidth.base import BandwidthProblem, Choice
from lpcde_sm.bandwidth.binned import ClusterPairs, box_weights, pseudo_outcomes
from lpcde_sm.bandwidth.neighbourhood import Neighbourhood, Standardised
from lpcde_sm.bandwidth.response_axis import ResponseAxis
from lpcde_sm.bandwidth.roughness import homogeneous
from lpcde_sm.bandwidth.rule_of_thumb import rule_of_thumb
from lpcde_sm.bandwidth.search import ResponseLadders, covariate_ladders, minimise, zoom
from lpcde_sm.smoothing.kernels import KERNELS
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.smoothing.windows import Profile

#: Bins of y: the narrowest candidate window still holds four.
_BINS = 96
#: The loss is summed over at most this many boxes of held-out rows.
_MAX_HELD_OUT = 400
#: Boxes are weighted by a kernel a little wider than the neighbourhood, so that its edge counts,
#: and are left out below this share of the greatest weight.
_FOCUS_WIDTH, _LEAST_FOCUS = 1.01, 0.2
#: A row is judged if one minus its leverage exceeds this; a candidate must judge this share.
_LEAST_FREEDOM, _LEAST_JUDGED = 0.1, 0.95
#: The loss is noisy, so it is taken over a neighbourhood of up to this many bandwidths.
_SLACK = 5
#: Losses that differ by this share are about equally good.
_TOLERANCE = 0.0007


class _HeldOutLoss:
    """The leave-one-out CDE loss of binned rows, weighted towards the conditioning point."""

    def __init__(self, smoother: Smoother, near: Neighbourhood, size: int) -> None:
        self.smoother = smoother
        self.binned = binned = near.binned
        axis = ResponseAxis.of(near)
        edges = axis.edges(_BINS)
        nodes = (edges[1:] + edges[:-1]) / 2
        self.widths = np.diff(edges)
        self.ladders = ResponseLadders(edges, axis, subsample(near.y, _BINS), size)
        self.pseudo = pseudo_outcomes(
            smoother, near, edges, nodes, self.ladders.at(nodes), smoother.p
        )
        self.table = binned.table(edges, binned.row_weight)
        self.table2 = binned.table(edges, binned.row_weight**2)
        u = binned.x / near.half_width[:, None] / _FOCUS_WIDTH
        focus = KERNELS["epanechnikov"].shape(u).prod(axis=0)
        self.held_out = subsample(np.flatnonzero(focus > _LEAST_FOCUS * focus.max()), _MAX_HELD_OUT)
        self.focus = focus[self.held_out]
        #: For each way of clustering: the held-out boxes' pairs, and what one adds to f at its y.
        self.shared: list[tuple[Floats, Floats]] = []
        if binned.clusters:
            pairs = ClusterPairs(binned, edges)
            for in_x, in_y in zip(pairs.in_x, pairs.in_y, strict=True):
                self.shared.append(
                    (in_x[self.held_out], (self.pseudo * in_y).sum(axis=(1, 2)).clip(0))
                )

    def __sizeof__(self) -> int:
        return self.pseudo.nbytes + self.binned.rows.nbytes


def _loss(loss: _HeldOutLoss, hx: Floats) -> Floats:
    """Return equation (12) at `hx` (d,), for each candidate in y."""
    binned, held = loss.binned, loss.held_out
    b, ok = box_weights(loss.smoother, binned, binned.x.T[held], hx[None], loss.smoother.q)
    own = b[np.arange(len(held)), held]
    free = 1 - own * binned.weight2[held] / binned.weight[held]
    ok &= free > _LEAST_FREEDOM
    share = loss.focus * binned.weight[held]
    if share[ok].sum() < _LEAST_JUDGED * share.sum():
        return np.full(len(loss.pseudo), np.inf)
    density = (b[ok] @ loss.table) @ loss.pseudo.swapaxes(1, 2)
    # Leaving a row out of a linear fit removes its own term and rescales the rest.
    fitted = np.einsum("kej,ej->ke", density, loss.table[held[ok]])
    fitted -= np.einsum("kjj->kj", loss.pseudo) @ loss.table2[held[ok]].T * own[ok]
    for pairs, effect in loss.shared:  # Nor may the rest of a row's cluster vouch for it.
        fitted -= np.outer(effect, (b * pairs)[ok].sum(axis=1))
    square = density**2 @ loss.widths * binned.weight[held[ok]]
    return (square - 2 * fitted / free[ok]) @ loss.focus[ok] / share.sum()


@dataclass(frozen=True)
class CrossValidation(AutomaticSelector):
    """Bandwidths that minimise the leave-one-out CDE loss: ``"cv"``.

    The loss is the integral of f squared minus twice f at the held-out response, averaged
    over the rows near the conditioning point. Nothing is random. It measures the density,
    so for a CDF or a derivative the bandwidths are rescaled as the rule of thumb's would be.

    Parameters
    ----------
    n_candidates : int
        Bandwidths tried for each variable in each sweep.
    n_jobs : int, optional
        joblib workers for the candidates. By default, those of a fit with one point.
    progress : bool, optional
        Whether to show a progress bar. By default, as for ``fit``.
    """

    n_candidates: int = 14
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        validate.whole(self.n_candidates, "n_candidates", 3)
        Workers(self.n_jobs, self.progress)

    @property
    def name(self) -> str:
        """What ``summary()`` calls this rule."""
        return "cv"

    def _settings(self) -> dict[str, str | int]:
        return {"n_candidates": int(self.n_candidates)}

    def _attempt(self, problem: BandwidthProblem) -> Choice:
        require(problem, *FOR_A_CURVE)
        density = problem._smoother.targeting(1)
        sample = Standardised.of(problem)
        idle = problem._workers
        progress = idle.progress if self.progress is None else self.progress
        workers = Workers(self.n_jobs or idle.n_jobs, progress)

        def solve(near: Neighbourhood) -> tuple[Choice, Floats]:
            loss = _HeldOutLoss(density, near, self.n_candidates)

            def losses(tried: Floats) -> Floats:
                return np.array(workers.map(_loss, [(loss, h) for h in tried], "Validating"))

            in_y, hx = minimise(losses, covariate_ladders(near, self.n_candidates), _TOLERANCE)
            least, growth, centre = loss.ladders.best(in_y, _TOLERANCE * abs(in_y.min()))
            # The loss saw a share of the rows; bandwidths shrink as n^(-1/(5 + d)) with the rest.
            shrink = near.binned.share ** (1 / (5 + len(hx)))
            profile = Profile(least * shrink, growth * shrink, centre)
            return Choice.along(sample.grid, profile, hx * shrink), hx

        choice = sample.in_own_units(zoom(homogeneous(sample), solve, _SLACK))
        if problem._smoother.is_density:
            return choice
        target = rule_of_thumb(problem, "imse")
        reference = rule_of_thumb(replace(problem, **density.settings), "imse")
        ratio = np.median(target.y / reference.y)
        least, growth, centre = choice.profile
        hx = (choice.x * target.x / reference.x)[0]
        return Choice.along(problem.grid, Profile(least * ratio, growth * ratio, centre), hx)

    def _fall_back(self, problem: BandwidthProblem) -> Choice:
        return rule_of_thumb(problem, "imse", "The data were too few to cross-validate")
