"""Narrow a neighbourhood until one smooth model can describe the response in it."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc, ndtri

from lpcde_sm._base.aliases import Bools, Floats
from lpcde_sm._base.choosing import ramp
from lpcde_sm._base.sorting import run_starts
from lpcde_sm.bandwidth.neighbourhood import FEWEST_ROWS, NUDGE, ROWS, Neighbourhood, Standardised
from lpcde_sm.data.clustering import Clustering

#: A neighbourhood shrinks by the first factor at a time; short of the second it has stopped.
_SHRINK, _STILL = 0.65, 0.98
#: A cubic is tested against this degree.
_HIGH_DEGREE = 9
#: The evidence against it grows from none to full between these p-values, which repeated tests
#: seldom reach by chance.
_LEVELS = (1.5e-2, 1.5e-3)
#: In a small neighbourhood the degree is lower, so that each term has this many rows.
_ROWS_PER_DEGREE = 4
#: It is tested on this many polynomials of y's rank besides: for its scale, skew and tails.
_SHAPES = 4


def _inflation(clusters: Clustering, basis: Floats, low: Bools, outcomes: Floats, d: int) -> Floats:
    """Return the design effect on each covariate's terms past the `low` ones; (d, outcomes)."""
    both = np.hstack([basis[:, ~low], outcomes - outcomes.mean(axis=0)])
    both -= basis[:, low] @ np.linalg.lstsq(basis[:, low], both, rcond=None)[0]
    terms, residuals = np.split(both.T, [np.count_nonzero(~low)])
    found = np.array([clusters.inflation(terms * residual) for residual in residuals])
    return found.reshape(len(residuals), d, -1).mean(axis=2).T


def _outcomes(near: Neighbourhood) -> Floats:
    """Return the rows' normal scores and polynomials of their ranks, which ties share; (n, k)."""
    n = len(near.rows)
    ranks = (np.arange(n) + 0.5) / n
    shapes = np.polynomial.legendre.legvander(2 * ranks - 1, _SHAPES)[:, 2:]
    outcomes = np.column_stack([ndtri(ranks), shapes])
    if not near.sample.tied:
        return outcomes
    starts = run_starts(near.sample.ties[near.rows])
    counts = np.diff(starts)
    return np.repeat(np.add.reduceat(outcomes, starts[:-1]) / counts[:, None], counts, axis=0)


def _unevenness(near: Neighbourhood) -> Floats:
    """Return the evidence, from 0 to 1, that y moves too unevenly along each covariate."""
    x = near.sample.x[:, near.rows]
    (d, n), low = x.shape, 3
    high = min(_HIGH_DEGREE, n // (_ROWS_PER_DEGREE * d))
    if high <= low:
        return np.zeros(d)
    start = x.min(axis=1, keepdims=True)
    scaled = 2 * (x - start) / np.maximum(x.max(axis=1, keepdims=True) - start, NUDGE) - 1
    basis = np.polynomial.legendre.legvander(scaled, high)[..., 1:].transpose(1, 0, 2)
    basis, outcomes = (
        (columns - near.fade @ columns / near.fade.sum()) * np.sqrt(near.fade)[:, None]
        for columns in (basis.reshape(n, -1), _outcomes(near))
    )
    gram = basis.T @ basis + NUDGE * n * np.eye(d * high)
    moment = basis.T @ outcomes
    total = (outcomes**2).sum(axis=0) + NUDGE * n
    covariate, degree = np.divmod(np.arange(d * high), high)

    def residual(kept: Bools) -> Floats:
        explained = moment[kept] * np.linalg.solve(gram[kept][:, kept], moment[kept])
        return total - explained.sum(axis=0)

    full = residual(degree >= 0)
    free = max(near.fade.sum() - d * high - 1, 1)
    rough = np.array([residual((covariate != k) | (degree < low)) for k in range(d)])
    statistic = np.maximum(rough - full, 0) / (high - low) / (full / free)
    if near.sample.clusters and (fdtrc(high - low, free, statistic) < _LEVELS[0]).any():
        clusters = near.sample.clusters.of(near.rows)
        statistic /= _inflation(clusters, basis, degree < low, outcomes, d)
    # In a large sample every cubic would fail, so the test has the power of `ROWS` rows at most.
    statistic = 1 + (statistic - 1) * min(ROWS / n, 1)
    least = fdtrc(high - low, free, statistic).min(axis=1)
    return ramp(-np.log(least + 1e-300), *-np.log(_LEVELS))


def homogeneous(sample: Standardised) -> Neighbourhood:
    """Return the widest neighbourhood that one smooth model can describe.

    It is narrowed step by step while there is evidence against it. In the end each step counts as
    far as the evidence for it, and for all the steps before it, is strong.
    """
    near = sample.bulk()
    half_width, share = near.half_width, 1.0
    rough = 0.0
    while len(sample.x) and (evidence := _unevenness(near)).any():
        smaller = sample.around(
            near.half_width * _SHRINK ** (evidence / evidence.max()), FEWEST_ROWS
        )
        ratios = smaller.half_width / near.half_width
        if (ratios > _STILL).all():
            break
        share *= evidence.max()
        half_width = half_width * ratios**share
        near, rough = smaller, max(rough, share)
    return replace(sample.around(half_width, FEWEST_ROWS), rough=rough) if rough else near
