"""Read and check the arguments of ``fit``, and refuse at once what cannot be computed."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import Regressor, RowsLike
from lpcde_sm._base.exceptions import ArgumentError, DataError
from lpcde_sm._base.sorting import has_at_most
from lpcde_sm.data.clustering import Clustering
from lpcde_sm.data.conditioning_points import conditioning_points
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.frames.columns import Label, listing
from lpcde_sm.fitting.record import Layout, Options
from lpcde_sm.inference.covariances.base import Reading
from lpcde_sm.inference.errors import MAX_FULL_ENTRIES
from lpcde_sm.smoothing.basis import n_terms
from lpcde_sm.smoothing.kernels import KERNELS
from lpcde_sm.smoothing.smoother import Smoother
from lpcde_sm.weights.alignment import choice
from lpcde_sm.weights.alignment.aligned_rows import AlignedRows
from lpcde_sm.weights.alignment.moved_rows import Alignment
from lpcde_sm.weights.balancing.comparison import Wanted
from lpcde_sm.weights.balancing.confounders import Groups
from lpcde_sm.weights.fit_rows import FitRows

#: Beyond this order a Gram matrix of monomials is singular in float64.
MAX_ORDER = 10
#: Beyond these, the moment matrices of a fit, or its table, take gigabytes.
MAX_TERMS, MAX_ENTRIES = 120, 10_000_000

#: The argument `rho`.
Rho = float | tuple[float, float] | None
#: The argument `nu`.
Orders = int | tuple[int, ...] | Mapping[str, int]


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


def _read_nu(nu: Any, dataset: Dataset) -> tuple[int, ...]:
    covariates = dataset.variables.covariates
    names = dataset.variables.covariate_names
    if isinstance(nu, Mapping):
        position: dict[Hashable, int] = {
            term.columns[0]: k for k, term in enumerate(covariates) if term.plain
        }
        position |= {name: k for k, name in enumerate(names)}
        unknown = [name for name in nu if name not in position]
        if unknown:
            raise ArgumentError(
                f"`nu` names {listing(unknown)}, but the continuous covariates are "
                f"{listing(names) or 'none'}. To compare levels of a factor, use difference(); "
                "for a slope in a control, move it into the formula."
            )
        by_position = {position[name]: order for name, order in nu.items()}
        nu = [by_position.get(k, 0) for k in range(len(names))]
    elif np.ndim(nu) == 0:
        nu = [0] * len(names) if validate.whole(nu, "nu", 0) == 0 else [nu]
    if len(nu) != len(names):
        raise ArgumentError(
            "`nu` needs one order for each continuous covariate "
            f"({listing(names) or 'there are none'}): give a tuple, or a dict by name."
        )
    return tuple(validate.whole(order, "nu", 0) for order in nu)


def read_smoother(
    dataset: Dataset,
    mu: int,
    nu: Orders,
    p: int | None,
    q: int | None,
    p_rbc: int | None,
    q_rbc: int | None,
    kernel: str,
    design: str,
) -> Smoother:
    """Fill in the default orders, and check all of them."""
    mu = validate.whole(mu, "mu", 0)
    nu = _read_nu(nu, dataset)

    def order(value: int | None, name: str, least: int, of: str) -> int:
        return least + 1 if value is None else validate.whole(value, name, least, f" ({of})")

    p = order(p, "p", mu, "`mu`")
    q = order(q, "q", sum(nu), "the sum of `nu`")
    p_rbc = order(p_rbc, "p_rbc", p, "`p`")
    q_rbc = order(q_rbc, "q_rbc", q, "`q`")
    if max(p_rbc, q_rbc) > MAX_ORDER:
        raise ArgumentError(
            f"Polynomial orders are limited to {MAX_ORDER}, but `p_rbc` is {p_rbc} and `q_rbc` "
            f"is {q_rbc}. Lower `p` or `q`."
        )
    terms = n_terms(len(nu), q_rbc)
    if terms > MAX_TERMS:
        raise ArgumentError(
            f"{len(nu)} continuous covariates at order `q_rbc`={q_rbc} make {terms:,} polynomial "
            f"terms; the limit is {MAX_TERMS}. Lower `q` and `q_rbc`, or use fewer covariates."
        )
    if dataset.recipe.discrete and mu > 1:
        raise ArgumentError(
            f"A discrete response has no slope, so `mu`={mu} has no meaning. Use `mu`=1 for its "
            "probabilities, or `discrete`=False to treat it as rounded."
        )
    if not dataset.recipe.discrete and has_at_most(dataset.y, p):
        raise DataError(
            f"{dataset.variables.response.name!r} has only {len(np.unique(dataset.y))} distinct "
            f"values, too few for a polynomial of order `p`={p}. A discrete response has no "
            "density: pass discrete=True for its probabilities, or fit a logit."
        )
    kernel = validate.one_of(kernel, "kernel", KERNELS)
    return Smoother(
        mu, nu, p, q, p_rbc, q_rbc, kernel, validate.one_of(design, "design", ("all", "local"))
    )


def with_rho(smoother: Smoother, rho: Rho, built_in: bool) -> Smoother:
    """Return the smoother with `rho`, which by default depends on whose the bandwidths are."""
    if rho is None:
        return smoother if built_in else replace(smoother, given_rho=(1.0, 1.0))
    ratios = validate.numbers(rho, "rho")
    if ratios.shape not in ((), (2,)) or not (np.isfinite(ratios) & (ratios > 0)).all():
        raise ArgumentError(
            f"`rho` must be a positive number, or a pair for y and x, not {rho!r}. It is the "
            "estimate's bandwidth over that of the bias correction."
        )
    rho_y, rho_x = np.broadcast_to(ratios, 2).tolist()
    return replace(smoother, given_rho=(rho_y, rho_x))


def read_interval(smoother: Smoother, interval: str | None, built_in: bool) -> str:
    """Check `interval`. A derivative's value implies no variance, so its intervals are Wald's."""
    signed = smoother.bounds[0] < 0
    if interval is None:
        return "score" if built_in and not signed else "wald"
    if validate.one_of(interval, "interval", ("score", "wald")) == "score" and signed:
        raise ArgumentError(
            "`interval`='score' is for a density, a probability or a CDF, whose value implies its "
            "variance. Leave it out for a derivative."
        )
    return interval


def read_options(
    smoother: Smoother,
    reading: Reading,
    cov_flag: str,
    nonneg: bool,
    normalize: bool,
    interval: str,
) -> Options:
    """Check what shapes inference and proper densities. `normalize` implies `nonneg`."""
    cov_flag = validate.one_of(cov_flag, "cov_flag", ("full", "diag", "off"))
    normalize = validate.flag(normalize, "normalize")
    nonneg = validate.flag(nonneg, "nonneg") or normalize
    if nonneg and not smoother.is_density:
        raise ArgumentError(
            "`nonneg` and `normalize` apply to a density, with `mu`=1 and `nu`=0. "
            "Leave them out for a CDF or a derivative."
        )
    return Options(reading.covariance, cov_flag, reading.group_name, nonneg, normalize, interval)


def read_levels(groups: Groups, levels: Sequence[Label] | None, over: int | None) -> Wanted:
    """Return the curves that split a gap between `levels`, or each level `over` a population."""
    if levels is None:
        return [(level, over) for level in range(len(groups.levels))]
    a, b = (groups.code(level, "levels") for level in levels)
    if a == b:
        raise ArgumentError(f"`levels` must be two different levels, not {levels!r}.")
    return [(a, a), (b, a), (b, b)]


def read_trim(trim: float | None, wanted: Wanted) -> float:
    """Check `trim`. No row's chance of every one of k levels can exceed 1 / k."""
    most = 1 / len({level for level, _ in wanted})
    if trim is not None and not 0 <= validate.number(trim, "trim") < most:
        raise ArgumentError(f"`trim` must be a chance from 0 to under {most:.3g}, not {trim!r}.")
    return float(trim or 0)


def refuse_too_large(n_points: int, n_grid: int, cov_flag: str) -> None:
    """Raise if the results could not be held."""
    rows = n_points * n_grid
    size = f"{n_points:,} conditioning points by {n_grid:,} grid points make {rows:,} rows"
    if rows > MAX_ENTRIES:
        raise ArgumentError(f"{size}; the limit is {MAX_ENTRIES:,}. Use fewer, or use predict().")
    if cov_flag == "full" and rows > MAX_FULL_ENTRIES:
        raise ArgumentError(
            f"{size}, and a full covariance is limited to {MAX_FULL_ENTRIES:,}. Pass "
            "cov_flag='diag' for standard errors and pointwise intervals, or use fewer points."
        )
