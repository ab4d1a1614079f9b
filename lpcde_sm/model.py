"""The model: the data, and the entry to every fit."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.base.model import Model

from lpcde_sm import _validate
from lpcde_sm._comparing import Comparing
from lpcde_sm._copying import Copied
from lpcde_sm._parallel import Workers
from lpcde_sm._threads import one_thread
from lpcde_sm.bandwidth.base import BandwidthSelector
from lpcde_sm.bandwidth.grid import N_GRID
from lpcde_sm.data import reading
from lpcde_sm.data.dataset import Dataset
from lpcde_sm.data.formula import capture
from lpcde_sm.data.pending import Pending
from lpcde_sm.data.sample import make_read_only
from lpcde_sm.fitting import arguments
from lpcde_sm.fitting.covariance import read_covariance
from lpcde_sm.fitting.diagnostics import announce
from lpcde_sm.fitting.record import Options
from lpcde_sm.fitting.run import Request
from lpcde_sm.inference.covariances import PluginCovariance
from lpcde_sm.inference.estimates import estimate
from lpcde_sm.results.bandwidths import BandwidthResults
from lpcde_sm.results.curves import CurveInference
from lpcde_sm.results.fitted import CDEResults
from lpcde_sm.saving import state as saved

_Bandwidth = float | str | BandwidthSelector | BandwidthResults
_Orders = int | tuple[int, ...] | Mapping[str, int]
_Bounds = tuple[float | None, float | None]


class ConditionalDensityModel(Copied, Comparing, Model):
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

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        controls: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        support: _Bounds | None = None,
        discrete: bool | None = None,
    ) -> None:
        options = {"controls": controls, "weights": weights, "freq_weights": freq_weights}
        options |= {"missing": missing, "support": support, "discrete": discrete}
        if pending := self.__dict__.pop("_pending", None):
            self._adopt(pending.dataset_for(endog, exog, options))
        else:
            self._adopt(reading.from_arrays(endog, exog, **options))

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
        cls, dataset: Dataset, labels: list[str], origin: Any
    ) -> "ConditionalDensityModel":
        model = cls.__new__(cls) if origin is None else copy(origin)
        # Saved supports belong to the saved fit; a new fit estimates its own.
        model._adopt(replace(dataset, supports={}) if dataset.supports else dataset)
        model.data.param_names = labels
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        controls: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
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
        options = {"controls": controls, "weights": weights, "freq_weights": freq_weights}
        options |= {"missing": missing, "support": support, "discrete": discrete}
        build = partial(reading.from_formula, formula, data, subset, capture(eval_env, depth=1))
        # As in statsmodels, the constructor runs, on the evaluated terms.
        model, pending = cls.__new__(cls), Pending(build, options)
        model.__dict__["_pending"] = pending
        cls.__init__(model, *pending.arrays, **kwargs)
        return model

    @property
    def discrete(self) -> bool:
        """Whether the response is taken as discrete, as it was stated or decided."""
        return self._dataset.sample.why_discrete is not None

    @one_thread()
    def fit(
        self,
        at: Any = None,
        grid: ArrayLike | None = None,
        *,
        n_grid: int = N_GRID,
        grid_spacing: str = "equal",
        bw: _Bandwidth = "imse-dpi",
        align: Any = None,
        mu: int = 1,
        nu: _Orders = 0,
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
        align : bool or regressor, optional
            Whether to remove a fitted location and scale before smoothing, which keeps the
            estimand and can cut the error many times. A scikit-learn regressor, cross-fitted,
            gives the location. By default, on if the model has controls.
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
            For clusters, ``groups``: a column, or two for two-way clusters. For HAC, any of
            ``maxlags`` (by default chosen from the data), ``time`` (by default the rows' order)
            and a panel's ``groups``. A column is a name, an index level's name or an array.
        cov_flag : {"full", "diag", "off"}
            ``"diag"`` gives standard errors and pointwise intervals only; ``"off"`` neither.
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
        dataset, workers = self._dataset, Workers(n_jobs, progress)
        smoother = arguments.read_smoother(dataset, mu, nu, p, q, p_rbc, q_rbc, kernel, design)
        rule = bw._layout if isinstance(bw, BandwidthResults) else bw
        request = Request(dataset, smoother, at, grid, n_grid, grid_spacing, rule, align, workers)
        nonneg, normalize = arguments.read_constraints(smoother, nonneg, normalize)
        cov_flag = _validate.one_of(cov_flag, "cov_flag", ("full", "diag", "off"))
        dataset, covariance, name, findings = read_covariance(dataset, cov_type, cov_kwds)
        options = Options(covariance, cov_flag, name, nonneg, normalize)
        results = CDEResults(request.fit(dataset, options, findings))
        results._origin = self
        return results

    @one_thread()
    def select_bandwidth(
        self,
        at: Any = None,
        grid: ArrayLike | None = None,
        *,
        n_grid: int = N_GRID,
        grid_spacing: str = "equal",
        bw: _Bandwidth = "imse-dpi",
        align: Any = None,
        mu: int = 1,
        nu: _Orders = 0,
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
        dataset, workers = self._dataset, Workers(n_jobs, progress)
        smoother = arguments.read_smoother(dataset, mu, nu, p, q, p_rbc, q_rbc, kernel, design)
        rule = bw._layout if isinstance(bw, BandwidthResults) else bw
        request = Request(dataset, smoother, at, grid, n_grid, grid_spacing, rule, align, workers)
        dataset, covariance, *_ = read_covariance(dataset, cov_type, cov_kwds)
        layout, findings = request.lay_out(dataset, covariance.clusters, "off")
        announce(findings)
        found = estimate(layout.curves, layout.smoother, PluginCovariance(), "off", workers)
        return BandwidthResults(layout, found.nobs_eff)

    def predict(self, *args: Any, **kwargs: Any) -> None:
        """Raise: the model has no parameters to predict from. Use `CDEResults.predict`."""
        raise NotImplementedError("Predict from a fit: model.fit().predict(new_rows).")

    def __repr__(self) -> str:
        right = " + ".join(self.exog_names or ["1"])
        return f"<{type(self).__name__}: {self.endog_names} ~ {right}, n={self._dataset.nobs:,}>"

    def __getstate__(self) -> dict[str, Any]:
        return saved.encode_model(self._dataset)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(saved.decode_model(state))


# A fit makes the model that it shows, but the results need not import this module for that.
CurveInference._make_model = ConditionalDensityModel._labelled
