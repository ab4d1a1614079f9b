"""The model: the data, and the entry to every fit."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import EvalEnvironment
from statsmodels.base.model import Model

from lpcde_sm._base import validate
from lpcde_sm._base.aliases import ColumnLike, Regressor, RowsLike, TableLike
from lpcde_sm._base.copying import Copied
from lpcde_sm._base.exceptions import ArgumentError
from lpcde_sm._base.workers import Workers, one_thread
from lpcde_sm.bandwidth.base import BandwidthSelector
from lpcde_sm.bandwidth.bw_argument import as_selector
from lpcde_sm.bandwidth.default_grid import N_GRID
from lpcde_sm.data import model_arguments
from lpcde_sm.data.cells import make_read_only
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formulas.formula import capture
from lpcde_sm.data.frames.columns import Label
from lpcde_sm.data.model_arguments import EvaluatedFormula
from lpcde_sm.fitting import arguments
from lpcde_sm.fitting.arguments import Orders, Rho, conditional_rows
from lpcde_sm.fitting.request import Request
from lpcde_sm.inference.covariances.base import PluginCovariance
from lpcde_sm.inference.covariances.registry import read_covariance
from lpcde_sm.inference.curve_numbers import fit_curves
from lpcde_sm.report.notes import on_population as population_notes
from lpcde_sm.report.notes import overlap
from lpcde_sm.report.notes.findings import announce, diagnosed
from lpcde_sm.report.notes.nested_clusters import of_averages
from lpcde_sm.results.averages import AverageResults
from lpcde_sm.results.bandwidths import BandwidthResults
from lpcde_sm.results.conditional import CDEResults
from lpcde_sm.results.decomposition import DecompositionResults
from lpcde_sm.saving import fit_state as saved
from lpcde_sm.saving.schema import State
from lpcde_sm.weights.balancing.balanced_rows import BalancedRows
from lpcde_sm.weights.balancing.comparison import Comparison, balanced, trimmed
from lpcde_sm.weights.balancing.confounders import Groups
from lpcde_sm.weights.balancing.population import read_population

_Bandwidth = float | str | BandwidthSelector | BandwidthResults
_Population: TypeAlias = Label | ArrayLike | pd.Series | TableLike | None
_Bounds = tuple[float | None, float | None]


class ConditionalDensityModel(Copied, Model):
    """The distribution of a response given covariates, by local polynomials.

    The estimator is that of Cattaneo, Chandak, Jansson and Ma [1]_: a local polynomial in x
    estimates the conditional CDF, and a second one in y differentiates it. It adapts to the
    boundaries of both by itself.

    Parameters
    ----------
    endog : array_like
        The response: one numeric column.
    exog : array_like or DataFrame
        The covariates, without a constant. Numbers and times are smoothed over; strings,
        booleans and categoricals are factors, matched exactly. None gives the plain density.
    controls : array_like or DataFrame, optional
        Covariates that are modelled, and not smoothed over or matched. They are taken to move the
        response's location and scale, and to change its shape little.
    weights : array_like, Series or str, optional
        Sampling weights, or their column's name. Their scale does not matter, and a weight of
        zero drops its row. A Series is aligned by index.
    freq_weights : array_like, Series or str, optional
        Whole numbers: each row stands for that many, and results are those of the repeated rows.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value. The summary counts those dropped.
    support : (low, high), optional
        Known bounds of the response; None for an open end. By default they are estimated.
    discrete : bool, optional
        True if the response lives on its own values, as counts and scores do; False if it is
        continuous, perhaps rounded. By default its values decide, and the summary says how.

    Attributes
    ----------
    endog, exog, weights, freq_weights : ndarray
        Read-only copies of the rows used. In `exog`, factors follow the continuous
        covariates, as level codes.
    formula : str or None

    References
    ----------
    .. [1] Cattaneo, M. D., Chandak, R., Jansson, M. and Ma, X. (2024). Boundary adaptive
       local polynomial conditional density estimators. Bernoulli 30(4), 3193-3223.

    Examples
    --------
    >>> from lpcde_sm import ConditionalDensityModel, datasets
    >>> model = ConditionalDensityModel.from_formula("sepal ~ petal", datasets.load_iris())
    >>> results = model.fit(at=[1.6, 4.35, 5.1])
    """

    #: The formula's terms, while `from_formula` runs a constructor that may be a subclass's.
    _evaluated: EvaluatedFormula | None = None

    def __init__(
        self,
        endog: ArrayLike | pd.Series,
        exog: TableLike | ArrayLike | None = None,
        *,
        controls: TableLike | ArrayLike | None = None,
        weights: ColumnLike | None = None,
        freq_weights: ColumnLike | None = None,
        missing: str = "drop",
        support: _Bounds | None = None,
        discrete: bool | None = None,
    ) -> None:
        options: dict[str, Any] = {
            "controls": controls,
            "weights": weights,
            "freq_weights": freq_weights,
        }
        options |= {"missing": missing, "support": support, "discrete": discrete}
        if self._evaluated:
            self._adopt(self._evaluated.dataset_for(endog, exog, options))
        else:
            self._adopt(model_arguments.from_arrays(endog, exog, **options))

    def _adopt(self, dataset: Dataset) -> None:
        variables, own, rows = dataset.variables, dataset.originals, dataset.rows
        exog = np.vstack([dataset.x, dataset.codes]) if variables.factors else dataset.x
        Model.__init__(self, dataset.y[own], exog.T[own] if len(exog) else None, hasconst=False)
        self.data.ynames = variables.response.name
        self.data.xnames = [term.name for term in variables.terms[1:]]
        self._dataset, self.formula = dataset, dataset.recipe.formula
        self.weights = None if rows.weights is None else rows.weights[dataset.defined][own]
        self.freq_weights = None
        if not isinstance(own, slice):
            self.freq_weights = np.bincount(np.cumsum(own) - 1, dataset.counts).astype(float)
        make_read_only(self.endog, self.exog, self.weights, self.freq_weights)

    @classmethod
    def _labelled(
        cls, dataset: Dataset, labels: list[str], origin: "ConditionalDensityModel | None"
    ) -> "ConditionalDensityModel":
        model = cls.__new__(cls) if origin is None else copy(origin)
        if dataset.supports or dataset.smoothed or dataset.marks:  # Those belong to one fit.
            dataset = replace(dataset, supports={}, smoothed=False, marks=())
        model._adopt(dataset)
        model.data.param_names = labels
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: TableLike,
        subset: ArrayLike | None = None,
        *,
        controls: str | None = None,
        weights: ColumnLike | None = None,
        freq_weights: ColumnLike | None = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, object] | EvalEnvironment = 0,
        support: _Bounds | None = None,
        discrete: bool | None = None,
        **kwargs: Any,
    ) -> "ConditionalDensityModel":
        """Build a model from a patsy formula, which is code and must be trusted.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(wage) ~ exper + C(region)"``. The local polynomial covers
            squares, splines and interactions, so those are fitted through their columns.
        data : DataFrame or dict
            A pandas, polars or pyarrow table, or a dict of columns. It is never changed.
        subset : array_like, optional
            A boolean mask, or labels of the index.
        controls : str, optional
            The right side of a formula, with any terms, such as ``"educ + C(region)"``: see the
            constructor.
        weights, freq_weights, missing, support, discrete
            As for the constructor. `support` is on the scale of the formula's left side.
        eval_env : int, mapping or patsy.EvalEnvironment
            Where the formula's other names are looked up: 0 is the caller's scope, 1 its
            caller's, and -1 nowhere.
        **kwargs
            Passed to a subclass's constructor.

        Returns
        -------
        ConditionalDensityModel
        """
        options: dict[str, Any] = {
            "controls": controls,
            "weights": weights,
            "freq_weights": freq_weights,
        }
        options |= {"missing": missing, "support": support, "discrete": discrete}
        build = partial(
            model_arguments.from_formula, formula, data, subset, capture(eval_env, depth=1)
        )
        # As in statsmodels, the constructor runs, on the evaluated terms.
        model = cls.__new__(cls)
        model._evaluated = evaluated = EvaluatedFormula(build, options)
        cls.__init__(model, *evaluated.arrays, **kwargs)
        del model._evaluated
        return model

    @property
    def discrete(self) -> bool:
        """Whether the response is taken as discrete, as it was stated or decided."""
        return self._dataset.sample.why_discrete is not None

    def _request(
        self, grid: ArrayLike | None, n_grid: int, spacing: str, bw: _Bandwidth, workers: Workers
    ) -> Request:
        """Check the arguments that every kind of fit takes."""
        return Request(
            self._dataset,
            None if grid is None else validate.vector(grid, "grid"),
            validate.whole(n_grid, "n_grid", 1),
            validate.one_of(spacing, "grid_spacing", ("equal", "quantile")),
            bw._layout if isinstance(bw, BandwidthResults) else as_selector(bw),
            workers,
        )

    @one_thread()
    def fit(
        self,
        at: RowsLike | None = None,
        grid: ArrayLike | None = None,
        *,
        n_grid: int = N_GRID,
        grid_spacing: str = "equal",
        bw: _Bandwidth = "imse-dpi",
        align: bool | str | Regressor | None = None,
        mu: int = 1,
        nu: Orders = 0,
        p: int | None = None,
        q: int | None = None,
        p_rbc: int | None = None,
        q_rbc: int | None = None,
        kernel: str = "epanechnikov",
        design: str = "all",
        nonneg: bool = False,
        normalize: bool = False,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        cov_flag: str = "full",
        rho: Rho = None,
        interval: str | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> CDEResults:
        """Estimate the conditional density, the CDF or a derivative.

        Parameters
        ----------
        at : dict, Series, DataFrame, number or array_like, optional
            Conditioning points, in the data's own columns, before any transform. In a dict,
            scalars are repeated against lists. By default the medians, and each factor's
            commonest level; the medians within those levels, if the overall ones miss them.
        grid : array_like, optional
            Values of the response as the formula's left side gives it, in any order. By
            default, points over the bulk of the response near `at`, or a discrete one's values.
        n_grid : int
            The size of the default grid.
        grid_spacing : {"equal", "quantile"}
        bw : float, str, BandwidthSelector or BandwidthResults
            One half-width for every variable, in its own units; or ``"imse-dpi"``,
            ``"mse-dpi"``, ``"imse-rot"``, ``"mse-rot"``, ``"cv"``; or a selector such as
            ``FixedBandwidth(y, x)``; or the result of `select_bandwidth`.
        align : bool, {"shift", "log", "scale", "index"} or regressor, optional
            Whether to remove a fitted location and scale before smoothing, which keeps the
            estimand and can cut the error many times. By default, on if the model has controls.
            True chooses what to remove, and a name says so: a location and a scale of y, the same
            of its log, a scale about a fixed end, or nothing but an index of the controls. A
            scikit-learn regressor, cross-fitted, gives the location of y.
        mu : int
            The order of the CDF's derivative in y: 0 is the CDF, 1 the density, 2 its slope.
        nu : int, tuple or dict
            Orders of derivative in the continuous covariates, after any transform.
        p, q : int, optional
            Polynomial orders in y and in x; by default ``mu + 1`` and ``sum(nu) + 1``.
        p_rbc, q_rbc : int, optional
            Those of the bias-corrected fit; by default ``p + 1`` and ``q + 1``.
        kernel : {"epanechnikov", "triangular", "uniform"}
        design : {"all", "local"}
            Whether the fit in y runs over all rows, as in the papers, or over those in the
            window in x, as in the R package.
        nonneg : bool
            Cut the density and its intervals at zero.
        normalize : bool
            Also scale the density to integrate to one over the response's whole support.
        cov_type : {"plugin", "jackknife", "cluster", "HAC"}, optional
            By default the plug-in, or the jackknife if the model has sampling weights. The
            built-in selectors allow for the dependence that the last two describe.
        cov_kwds : dict, optional
            For clusters, ``groups``: a column, or two for two-way clusters. For a survey,
            ``strata``, with its units as ``groups`` unless each row is one. For HAC, any of
            ``maxlags`` (by default chosen from the data), ``time`` (by default the rows' order)
            and a panel's ``groups``. A column is a name, an index level's name or an array.
        cov_flag : {"full", "diag", "off"}
            ``"diag"`` gives standard errors and pointwise intervals only; ``"off"`` neither.
        rho : float or (float, float), optional
            The estimate's bandwidths over those of the bias correction: one number, or a pair for
            y and x. By default it is under one for a density with a built-in rule, and one for a
            CDF, for quantiles, and with your own bandwidths.
        interval : {"score", "wald"}, optional
            A score interval holds the values that a test would not reject, with the variance that
            each implies. Wald's is the RBC estimate plus and minus a multiple of its error. The
            default is the first with a built-in rule, and the second with your own bandwidths or
            for a derivative. ``rho=1, interval="wald"`` is the papers' procedure.
        n_jobs : int
            joblib workers, here and in predictions. Results do not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default, for long work in a terminal or notebook.

        Returns
        -------
        CDEResults

        Warns
        -----
        CDEWarning
            Once, if a window is too thin or the data call for care. The summary repeats it.
        """
        smoother = arguments.read_smoother(
            self._dataset, mu, nu, p, q, p_rbc, q_rbc, kernel, design
        )
        request = self._request(grid, n_grid, grid_spacing, bw, Workers(n_jobs, progress))
        reading = read_covariance(self._dataset, cov_type, cov_kwds, request.built_in)
        smoother = arguments.with_rho(smoother, rho, request.built_in)
        interval = arguments.read_interval(smoother, interval, request.built_in)
        options = arguments.read_options(smoother, reading, cov_flag, nonneg, normalize, interval)
        smoother = smoother.under(request.built_in, options.normalize)
        clusters = reading.covariance.clusters
        rows = conditional_rows(reading.dataset, smoother, at, align, clusters, request.selected)
        fit, findings = request.fit(rows, options)
        return CDEResults(diagnosed(fit, reading.findings + findings), origin=self)

    @one_thread()
    def select_bandwidth(
        self,
        at: RowsLike | None = None,
        grid: ArrayLike | None = None,
        *,
        n_grid: int = N_GRID,
        grid_spacing: str = "equal",
        bw: _Bandwidth = "imse-dpi",
        align: bool | str | Regressor | None = None,
        mu: int = 1,
        nu: Orders = 0,
        p: int | None = None,
        q: int | None = None,
        p_rbc: int | None = None,
        q_rbc: int | None = None,
        kernel: str = "epanechnikov",
        design: str = "all",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BandwidthResults:
        """Return the bandwidths that `fit` would use.

        Parameters
        ----------
        at, grid, n_grid, grid_spacing, bw, align, mu, nu, p, q, p_rbc, q_rbc, kernel, design
            As for `fit`.
        cov_type, cov_kwds, n_jobs, progress
            As for `fit`.

        Returns
        -------
        BandwidthResults
        """
        smoother = arguments.read_smoother(
            self._dataset, mu, nu, p, q, p_rbc, q_rbc, kernel, design
        )
        request = self._request(grid, n_grid, grid_spacing, bw, Workers(n_jobs, progress))
        reading = read_covariance(self._dataset, cov_type, cov_kwds, request.built_in)
        clusters = reading.covariance.clusters
        rows = conditional_rows(reading.dataset, smoother, at, align, clusters, request.selected)
        layout, findings = request.lay_out(rows, clusters, "off")
        announce(findings)
        one_pass = replace(layout.smoother, given_rho=(1.0, 1.0))
        found = fit_curves(layout.curves, one_pass, PluginCovariance(), "off", request.workers)
        return BandwidthResults(layout, found.nobs_eff)

    def fit_average(
        self,
        by: str,
        grid: ArrayLike | None = None,
        *,
        population: _Population = None,
        trim: float | None = None,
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
        population : level, boolean mask or DataFrame, optional
            By default, all rows. A level of `by` makes its rows the population, as for an effect on
            the treated. A mask over the data's rows picks a subgroup. A DataFrame holds the
            covariates and controls of an independent sample from another population.
        trim : float, optional
            Leave out the rows whose fitted chance of some level is below this, such as 0.1. That
            is the remedy for poor overlap. It changes the population, and the summary says how.
        mu, bw, cov_type, cov_kwds
            As for `fit`. There is a bandwidth in y alone, and the default covariance is the
            jackknife.
        **options
            ``n_grid``, ``grid_spacing``, ``p``, ``p_rbc``, ``kernel``, ``nonneg``, ``normalize``,
            ``cov_flag``, ``rho``, ``interval``, ``n_jobs`` and ``progress``, as for `fit`.

        Returns
        -------
        AverageResults
            One curve for each level, in sorted order.

        Raises
        ------
        DataError
            If much of the population lies where a level has no rows; if some does, it warns.
        """
        return self._average(
            by, None, population, grid, mu, bw, cov_type, cov_kwds, trim=trim, **options
        )

    def decompose(
        self,
        by: str,
        levels: Sequence[Label],
        grid: ArrayLike | None = None,
        *,
        trim: float | None = None,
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
        grid, trim, mu, bw, cov_type, cov_kwds, **options
            As for `fit_average`.

        Returns
        -------
        DecompositionResults
        """
        if isinstance(levels, str) or not hasattr(levels, "__len__") or len(levels) != 2:
            raise ArgumentError(f"`levels` must be two levels of {by!r}, (a, b), not {levels!r}.")
        curves = self._average(
            by, levels, None, grid, mu, bw, cov_type, cov_kwds, trim=trim, **options
        )
        return DecompositionResults(curves)

    @one_thread()
    def _average(
        self,
        by: str,
        levels: Sequence[Label] | None,
        population: _Population,
        grid: ArrayLike | None,
        mu: int,
        bw: _Bandwidth,
        cov_type: str | None,
        cov_kwds: Mapping[str, Any] | None,
        /,
        *,
        trim: float | None,
        n_grid: int = N_GRID,
        grid_spacing: str = "equal",
        p: int | None = None,
        p_rbc: int | None = None,
        kernel: str = "epanechnikov",
        nonneg: bool = False,
        normalize: bool = False,
        cov_flag: str = "full",
        rho: Rho = None,
        interval: str | None = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **others: object,
    ) -> AverageResults:
        if "population" in others:
            raise ArgumentError(
                "`population` is no argument of decompose, whose population is the first of its "
                "`levels`. For a subgroup, use `subset`."
            )
        for name in others:
            raise ArgumentError(
                f"`{name}` is no argument of {'fit_average' if levels is None else 'decompose'}, "
                "which has no conditioning point and no window in x. Leave it out."
            )
        if isinstance(bw, BandwidthResults):
            raise ArgumentError(
                "`bw` was selected at conditioning points, which an average has none of. Leave "
                "it out, or pass a number or a selector."
            )
        smoother = arguments.read_smoother(self._dataset, mu, 0, p, 0, p_rbc, 0, kernel, "all")
        request = self._request(grid, n_grid, grid_spacing, bw, Workers(n_jobs, progress))
        with_level = Groups.read(self._dataset, by)[0]
        reading = read_covariance(with_level, cov_type or "jackknife", cov_kwds, request.built_in)
        smoother = arguments.with_rho(smoother, rho, request.built_in)
        interval = arguments.read_interval(smoother, interval, request.built_in)
        options = arguments.read_options(smoother, reading, cov_flag, nonneg, normalize, interval)
        smoother = smoother.under(request.built_in, options.normalize)

        dataset, groups = Groups.read(reading.dataset, by)
        scope, over = read_population(dataset, groups, population)
        wanted = arguments.read_levels(groups, levels, over)
        comparison = Comparison.of(dataset, groups, scope)
        if least := arguments.read_trim(trim, wanted):
            comparison = trimmed(comparison, wanted, least)
        if scope.n_more:
            options = replace(options, covariance=options.covariance.with_more_rows(scope.n_more))
        clusters = options.covariance.clusters
        outside = overlap.refuse_no_overlap(comparison, wanted)
        findings = [*reading.findings, *outside]
        rows = BalancedRows(balanced(comparison, wanted, clusters), replace(smoother, nu=()))
        findings += population_notes.notes(rows.comparison)
        findings += [*overlap.notes(rows, bool(outside)), *of_averages(rows, clusters)]
        fit, _ = request.fit(rows, options)
        return AverageResults(diagnosed(fit, findings))

    def predict(self, *args: object, **kwargs: object) -> None:
        """Raise: the model has no parameters to predict from. Use `CDEResults.predict`."""
        raise NotImplementedError("Predict from a fit: model.fit().predict(new_rows).")

    def __repr__(self) -> str:
        right = " + ".join(self.exog_names or ["1"])
        return f"<{type(self).__name__}: {self.endog_names} ~ {right}, n={self._dataset.nobs:,}>"

    def __getstate__(self) -> State:
        return saved.encode_model(self._dataset)

    def __setstate__(self, state: State) -> None:
        self._adopt(saved.decode_model(state))
