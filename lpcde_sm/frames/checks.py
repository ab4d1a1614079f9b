"""Refuse data that cannot be fitted, naming the column and the cause."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from lpcde_sm._base.aliases import Floats
from lpcde_sm._base.exceptions import DataError
from lpcde_sm._base.sorting import PROBE, subsample
from lpcde_sm._base.workers import one_thread
from lpcde_sm.frames.columns import listing

#: Fewer rows than this cannot carry the default RBC fit and leave residuals.
MIN_ROWS = 10
#: A relation is exact to this share of a typical deviation, as float32 or four digits leave it.
_EXACT = 1e-4
#: Beyond these sizes, the squares in a variance overflow or vanish.
_SCALES = (1e-50, 1e50)
#: With more covariates, the search for products is slow, and no local fit is possible anyway.
_MOST_CURVED = 20


def refuse_few_rows(n: int, missing: Mapping[Hashable, int]) -> None:
    """Raise if too few rows are left."""
    if n < MIN_ROWS:
        lost = ", ".join(f"{count} in {name!r}" for name, count in missing.items())
        cause = f" Rows were dropped for missing values: {lost}." if lost else ""
        raise DataError(f"Too few rows: {n} can be used, and a fit needs {MIN_ROWS}.{cause}")


def refuse_infinite(values: Floats, name: Hashable) -> None:
    """Raise if a column has infinities."""
    count = np.count_nonzero(np.isinf(values))
    if count:
        raise DataError(
            f"{name!r} is infinite in {count} of {len(values)} rows (the log of 0 is a common "
            "cause). Remove those rows with `subset`, or set them to NaN."
        )


def refuse_degenerate(values: Floats, name: str, remedy: str) -> None:
    """Raise if a column is infinite, constant, or on a scale that float64 cannot square."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        refuse_infinite(values, name)
    if high - low <= 4 * np.finfo(float).eps * max(abs(low), abs(high)):
        raise DataError(f"{name!r} is constant ({low:g}) in the rows used. {remedy}")
    if not _SCALES[0] < high - low < _SCALES[1]:
        raise DataError(f"{name!r} spans {high - low:g}, too extreme a scale: change its units.")


def _explains(basis: Floats, target: Floats) -> Floats | None:
    """Return the coefficients if `target`, of unit variance, lies in the span of `basis`."""
    coef = np.linalg.lstsq(basis.T, target, rcond=None)[0]
    error = np.abs(target - coef @ basis)
    # The median guards against one wild row, which alone can account for all the variance.
    typical = np.median(np.abs(target - np.median(target))) or 1.0
    return coef.astype(float) if error.max() < _EXACT * typical else None


def _dependence(x: Floats, k: int) -> tuple[list[int], bool] | None:
    """Find the covariates that determine covariate `k`, and whether they do so linearly."""
    d, n = x.shape
    z = (x - x.mean(axis=1, keepdims=True)) / np.maximum(x.std(axis=1, keepdims=True), 1e-300)
    others = [j for j in range(d) if j != k]
    terms: list[tuple[int, ...]] = [(), *((j,) for j in others)]
    curved = [*combinations_with_replacement(others, 2), *((j, j, j) for j in others)]
    for candidates in (terms, terms + curved):
        if n > 2 * len(candidates) and (candidates is terms or d <= _MOST_CURVED):
            coef = _explains(np.array([z[list(term)].prod(axis=0) for term in candidates]), z[k])
            if coef is not None:
                used = {j for t in np.flatnonzero(np.abs(coef) > _EXACT) for j in candidates[t]}
                return sorted(used), candidates is terms
    return None


@one_thread()
def polynomial_covariate(x: Floats, names: Sequence[str]) -> tuple[int, list[int]] | None:
    """Find a covariate that is a square or a product of others, and those; refuse a linear one."""
    curved = None
    for k in reversed(range(len(x) if len(x) > 1 else 0)):
        found = _dependence(subsample(x, PROBE // 4), k) and _dependence(x, k)
        if found and found[1]:
            raise DataError(
                f"The covariates are collinear: {names[k]!r} is a linear function of "
                f"{listing(names[j] for j in found[0])}. Remove one of them."
            )
        curved = curved or (found and (k, found[0]))
    return curved
