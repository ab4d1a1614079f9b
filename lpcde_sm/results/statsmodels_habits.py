"""What statsmodels' results have that has no meaning here, and what to use instead."""

_INSTEAD = {
    (
        "rsquared",
        "rsquared_adj",
        "prsquared",
        "llf",
        "llnull",
        "aic",
        "bic",
        "ssr",
        "ess",
        "mse_resid",
        "compare_lr_test",
        "compare_f_test",
    ): "To compare fits, use score() on held-out rows",
    ("fittedvalues",): 'Use predict(which="mean")',
    (
        "resid",
        "resid_pearson",
        "resid_response",
        "get_influence",
        "outlier_test",
    ): 'Use predict(which="cdf") for each row\'s place in its distribution, or plot_pit()',
    ("scale",): "The spread varies with the covariates: use get_distribution(at).var()",
    ("df_resid", "df_model"): "See nobs_eff for the rows behind each estimate, and df_inference",
    (
        "fvalue",
        "f_pvalue",
        "wald_test_terms",
        "t_test_pairwise",
    ): "To test a covariate, fit at two of its values and use difference(0, 1).sup_test()",
    ("get_margeff",): "Fit with nu=1 for the derivative in a covariate",
    (
        "get_robustcov_results",
        "HC0_se",
        "HC1_se",
        "HC2_se",
        "HC3_se",
    ): 'Fit again with cov_type="jackknife", "cluster" or "HAC"',
    ("normalized_cov_params",): "Use cov_params()",
    ("summary2",): "Use summary(), or summary_frame() for a DataFrame",
    (
        "remove_data",
    ): "Bands and predictions need the data; for the numbers alone, keep summary_frame()",
    ("forecast",): "Use predict() or get_distribution() on new rows",
}


def refuse_habit(name: str) -> None:
    """Say what to use for a member that only a parametric model's results have."""
    for names, remedy in _INSTEAD.items():
        if name in names:
            raise AttributeError(f"A nonparametric fit has no `{name}`. {remedy}.")
