"""Read and check the arguments of ``fit``, and refuse at once what cannot be computed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, DataError
from lpcde_sm.data.columns import listing
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.sorting import subsample
from lpcde_sm.inference.joint import MAX_FULL_ROWS
from lpcde_sm.smoothing.basis import n_terms
from lpcde_sm.smoothing.kernels import KERNELS
from lpcde_sm.smoothing.smoother import Smoother

MAX_ORDER = 10
MAX_TERMS = 120
MAX_ROWS = 10_000_000


def _read_nu(nu: Any, dataset: Dataset) -> tuple[int, ...]:
    covariates = dataset.variables.covariates
    names = dataset.variables.covariate_names
    if isinstance(nu, Mapping):
        position: dict[Any, int] = {
            term.columns[0]: k for k, term in enumerate(covariates) if term.plain
        }
        position |= {name: k for k, name in enumerate(names)}
        unknown = [name for name in nu if name not in position]
        if unknown:
            raise ArgumentError(
                f"`nu` names {listing(unknown)}, but the continuous covariates are "
                f"{listing(names) or 'none'}. To compare levels of a factor, use difference()."
            )
        by_position = {position[name]: order for name, order in nu.items()}
        nu = [by_position.get(k, 0) for k in range(len(names))]
    elif np.ndim(nu) == 0:
        nu = [0] * len(names) if _validate.whole(nu, "nu", 0) == 0 else [nu]
    if len(nu) != len(names):
        raise ArgumentError(
            "`nu` needs one order for each continuous covariate "
            f"({listing(names) or 'there are none'}): give a tuple, or a dict by name."
        )
    return tuple(_validate.whole(order, "nu", 0) for order in nu)


def read_smoother(
    dataset: Dataset,
    mu: Any,
    nu: Any,
    p: Any,
    q: Any,
    p_rbc: Any,
    q_rbc: Any,
    kernel: Any,
    design: Any,
) -> Smoother:
    """Fill in the default orders, and check all of them."""
    mu, nu = _validate.whole(mu, "mu", 0), _read_nu(nu, dataset)

    def order(value: Any, name: str, least: int, of: str) -> int:
        return least + 1 if value is None else _validate.whole(value, name, least, f" ({of})")

    p, q = order(p, "p", mu, "`mu`"), order(q, "q", sum(nu), "the sum of `nu`")
    p_rbc, q_rbc = order(p_rbc, "p_rbc", p, "`p`"), order(q_rbc, "q_rbc", q, "`q`")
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
    if len(np.unique(subsample(dataset.y, 200))) <= p and len(np.unique(dataset.y)) <= p:
        raise DataError(
            f"{dataset.variables.response.name!r} has only {len(np.unique(dataset.y))} distinct "
            f"values, too few for a polynomial of order `p`={p}. A discrete response has no "
            "density: model its probabilities, with a logit for one."
        )
    kernel = _validate.one_of(kernel, "kernel", KERNELS)
    return Smoother(
        mu, nu, p, q, p_rbc, q_rbc, kernel, _validate.one_of(design, "design", ("all", "local"))
    )


def read_covariance(cov_type: Any, cov_kwds: Any, weighted: bool) -> tuple[str, Any]:
    """Return the covariance type, and the groups if it is clustered."""
    if cov_type is None:
        cov_type = "jackknife" if weighted else "plugin"
    _validate.one_of(cov_type, "cov_type", ("plugin", "jackknife", "cluster"))
    options = {} if cov_kwds is None else cov_kwds
    if cov_type != "cluster":
        if not isinstance(options, Mapping) or options:
            raise ArgumentError(
                f"`cov_kwds` is for cov_type='cluster', but `cov_type` is {cov_type!r}."
            )
        return cov_type, None
    if not isinstance(options, Mapping) or list(options) != ["groups"] or options["groups"] is None:
        found = f", not {listing(options)}" if isinstance(options, Mapping) and options else ""
        raise ArgumentError(
            "cov_type='cluster' needs `cov_kwds`={'groups': a column name or an array}, with "
            f"that key alone{found}."
        )
    return cov_type, options["groups"]


def group_name(groups: Any) -> str | None:
    """Return what the summary calls the clusters, if they have a name."""
    name = groups.name if isinstance(groups, pd.Series) else groups
    return name if isinstance(name, str) else None


def refuse_too_large(n_points: int, n_grid: int, cov_flag: str) -> None:
    """Raise if the results could not be held."""
    rows = n_points * n_grid
    size = f"{n_points:,} conditioning points by {n_grid:,} grid points make {rows:,} rows"
    if rows > MAX_ROWS:
        raise ArgumentError(f"{size}; the limit is {MAX_ROWS:,}. Use fewer, or use predict().")
    if cov_flag == "full" and rows > MAX_FULL_ROWS:
        raise ArgumentError(
            f"{size}, and a full covariance is limited to {MAX_FULL_ROWS:,}. Pass "
            "cov_flag='diag' for standard errors and pointwise intervals, or use fewer points."
        )
