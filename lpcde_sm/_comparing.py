"""The model's methods that compare groups over a whole population."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from lpcde_sm import _validate
from lpcde_sm._exceptions import ArgumentError, DataWarning
from lpcde_sm._parallel import Workers
from lpcde_sm._threads import one_thread
from lpcde_sm.averaging.confounders import Confounders, Groups
from lpcde_sm.bandwidth.base import BandwidthSelector
from lpcde_sm.bandwidth.grid import N_GRID
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.fitting import arguments
from lpcde_sm.fitting.averages import AverageRequest
from lpcde_sm.fitting.covariance import read_covariance
from lpcde_sm.fitting.record import Options
from lpcde_sm.results.averages import AverageResults
from lpcde_sm.results.decomposition import DecompositionResults


class Comparing:
    """The methods of `ConditionalDensityModel` that average over the covariates."""

    _dataset: Dataset

    def fit_average(
        self,
        by: str,
        grid: ArrayLike | None = None,
        *,
        population: Any = None,
        mu: int = 1,
        bw: float | str | BandwidthSelector = "imse-dpi",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> AverageResults:
        """Estimate the density or CDF that a population would have at each level of a factor.

        The population keeps all its other covariates and controls. Each level's rows are weighted
        to resemble it, and the estimate is doubly robust. It is causal only if those hold every
        confounder.

        Parameters
        ----------
        by : str
            The data's column whose levels are compared. It need not be in the formula.
        grid : array_like, optional
            As for `fit`.
        population : optional
            A level of `by`, whose rows are then the population; by default, all rows.
        mu, bw, cov_type, cov_kwds
            As for `fit`. There is a bandwidth in y alone, and the default covariance is the
            jackknife.
        **options
            ``n_grid``, ``grid_spacing``, ``p``, ``p_rbc``, ``kernel``, ``nonneg``, ``normalize``,
            ``cov_flag``, ``n_jobs`` and ``progress``, as for `fit`.

        Returns
        -------
        AverageResults
            One curve for each level, in sorted order.

        Raises
        ------
        DataError
            If much of the population lies where a level has no rows; if some does, it warns.
        """
        return self._average(by, None, population, grid, mu, bw, cov_type, cov_kwds, **options)

    def decompose(
        self,
        by: str,
        levels: Sequence[Any],
        grid: ArrayLike | None = None,
        *,
        mu: int = 1,
        bw: float | str | BandwidthSelector = "imse-dpi",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> DecompositionResults:
        """Split the gap between two groups' distributions into structure and composition.

        Parameters
        ----------
        by : str
            The data's column of the groups.
        levels : (a, b)
            With c the distribution that a's rows would have at level b, the total is a - b, the
            structure a - c, and the composition c - b.
        grid, mu, bw, cov_type, cov_kwds, **options
            As for `fit_average`.

        Returns
        -------
        DecompositionResults
        """
        if isinstance(levels, str) or not hasattr(levels, "__len__") or len(levels) != 2:
            raise ArgumentError(f"`levels` must be two levels of {by!r}, (a, b), not {levels!r}.")
        curves = self._average(by, levels, None, grid, mu, bw, cov_type, cov_kwds, **options)
        return DecompositionResults(curves)

    @one_thread()
    def _average(
        self,
        by: Any,
        levels: Sequence[Any] | None,
        population: Any,
        grid: ArrayLike | None,
        mu: int,
        bw: Any,
        cov_type: str | None,
        cov_kwds: Any,
        /,
        *,
        n_grid: int = N_GRID,
        grid_spacing: str = "equal",
        p: int | None = None,
        p_rbc: int | None = None,
        kernel: str = "epanechnikov",
        nonneg: bool = False,
        normalize: bool = False,
        cov_flag: str = "full",
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **others: Any,
    ) -> AverageResults:
        for name in others:
            raise ArgumentError(
                f"`{name}` is no argument of {'fit_average' if levels is None else 'decompose'}, "
                "which has no conditioning point and no window in x. Leave it out."
            )
        smoother = arguments.read_smoother(self._dataset, mu, 0, p, 0, p_rbc, 0, kernel, "all")
        constraints = arguments.read_constraints(smoother, nonneg, normalize)
        cov_flag = _validate.one_of(cov_flag, "cov_flag", ("full", "diag", "off"))
        dataset, cov_type = Groups.read(self._dataset, by)[0], cov_type or "jackknife"
        dataset, covariance, group_name, findings = read_covariance(dataset, cov_type, cov_kwds)
        groups = Groups.read(dataset, by)[1]
        if levels is None:
            over = None if population is None else groups.code(population, "population")
            wanted = [(level, over) for level in range(len(groups.levels))]
        else:
            a, b = (groups.code(level, "levels") for level in levels)
            if a == b:
                raise ArgumentError(f"`levels` must be two different levels, not {levels!r}.")
            wanted = [(a, a), (b, a), (b, b)]
        if levels is not None and not Confounders.besides(dataset, groups.by).inputs:
            findings.append(
                (f"The model has nothing but {by!r}, so the composition is zero.", DataWarning)
            )
        options, workers = (
            Options(covariance, cov_flag, group_name, *constraints),
            Workers(n_jobs, progress),
        )
        request = AverageRequest(
            replace(smoother, nu=()), grid, n_grid, grid_spacing, bw, options, workers
        )
        return AverageResults(request.fit(dataset, groups, wanted, findings))
