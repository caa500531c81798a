"""Directions for the members that other packages' fits and summaries have.

Where there are several for a name, a fit gets the first whose members it has.
"""

_IN_GLANCE = "see `fit.glance()` for the statistics that this kind of model has"

OF_FITS: dict[str, str | tuple[str, ...]] = {
    "fit fit_transform": "the model is fitted already, so leave out .fit(); for robust errors use "
    '`fit.with_vcov("HC3")`, and for other data `fit.update(data=data)`',
    "fit_regularized": "use `ls.lasso(formula, data)`, or `ls.ridge(formula, data)` for a penalty on the squares",
    "lambda_min alpha_": "use `fit.penalty`",
    "cvm cvsd nzero mse_path_": "use `fit.cv_curve`",
    "set_params refit": "use `fit.update(data=data)`, which also takes another formula or other options",
    # The coefficients.
    "params coefficients coefs coeff coeffs beta fe_params": "use `fit.coef`",
    "fixef getfe estimated_effects": ("use `fit.absorbed_effects()`", "use `fit.coef`"),
    "rsquared_within r2_within": "use `fit.within_r_squared`",
    "coef_": "use `fit.coef`, which includes the intercept",
    "intercept_ intercept": 'use `fit.coef["(Intercept)"]`',
    "feature_names_in_ exog_names names": "the coefficients' names are `fit.coef.index`",
    "bse bse_fe stderr std_err std_error std_errors standard_errors": "use `fit.se`",
    "tvalues t_values zvalues z_values tstat tstats": 'use `fit.tidy()["statistic"]`',
    "pvalues pvalue p_value pvals": "use `fit.p_values`",
    "conf_int confidence_interval confidence_intervals ci": "use `fit.confint(level=0.95)`",
    "cov_params cov": "use `fit.vcov`",
    "coeftest coef_table": "use `fit.tidy()`",
    "summary2": "use `fit.summary()`",
    "summary_frame": 'use `fit.tidy()` for the coefficients, or `fit.predict(newdata, interval="confidence")`',
    "to_latex as_latex": "use `fit.summary().to_latex()`, or `ls.compare(fit).to_latex()` for a paper",
    "to_html as_html": "use `fit.summary().to_html()`",
    # Other covariances.
    "get_robustcov_results cov_type vcovHC robust": 'choose the covariance with `fit.with_vcov("HC3")`',
    "vcovCL": 'use `fit.with_vcov("cluster", by="group").vcov`',
    "vcovCR": 'use `fit.with_vcov("CR2", by="group").vcov`',
    "vcovPL vcovSCC": 'use `fit.with_vcov("driscoll_kraay", time="z").vcov`',
    "boottest wildboottest": 'use `fit.wild_bootstrap("x", by="group")`',
    "NeweyWest vcovHAC": 'use `fit.with_vcov("newey_west", lags=4).vcov`',
    **{f"HC{k}_se": f'use `fit.with_vcov("HC{k}").se`' for k in range(4)},
    **{f"cov_HC{k}": f'use `fit.with_vcov("HC{k}").vcov`' for k in range(4)},
    # Values for each row.
    "fittedvalues fitted_values mu": "use `fit.fitted`, which is on the response scale",
    "linear_predictors linpred": 'use `fit.predict(scale="link")`',
    "resid resids resid_response": "use `fit.residuals`, which are observed minus fitted",
    "resid_deviance resid_dev": ("use `fit.deviance_residuals`", "use `fit.residuals`"),
    "resid_pearson": ("use `fit.pearson_residuals`", "without weights, use `fit.residuals / fit.sigma`"),
    "get_prediction": 'use `fit.predict(newdata, interval="confidence")`, or interval="prediction"',
    "posterior": "the probability of each component is given by `fit.memberships()`",
    "clusters labels_": "the most likely component of each row is given by `fit.classify()`",
    "score_samples": "use `fit.log_density()`",
    "predict_proba": (
        "the probability of each component is given by `fit.memberships(newdata)`",
        "the probability of each count is given by `fit.probabilities(newdata)`",
        "the probability of a 1, or of each class, is given by `fit.predict(newdata)`",
    ),
    "decision_function": 'use `fit.predict(newdata, scale="link")`',
    "get_influence influence_measures dfbetas dffits covratio": "use `fit.influence()`",
    "hatvalues leverage hat_matrix_diag": 'use `fit.augment()["leverage"]`',
    "cooks_distance": 'use `fit.augment()["cooks_distance"]`',
    "rstandard rstudent outlier_test": "the standardised and studentised residuals are in `fit.augment()`",
    "model exog endog data model_frame design_matrix": "the design is `fit.model_matrix()`, and the rows used are in "
    "`fit.augment()`",
    "call terms": "use `fit.formula`",
    # The model as a whole.
    "rsquared r_squared r2 rsq prsquared pseudo_rsquared pseudo_r_squared": (
        "use `fit.r_squared`",
        "use `fit.pseudo_r_squared`",
        _IN_GLANCE,
    ),
    "rsquared_adj adj_rsquared adj_r_squared adj_r2": ("use `fit.adj_r_squared`", _IN_GLANCE),
    "score": (
        "use `fit.r_squared`, or `ls.cross_validate(fit)` for the loss on new data",
        "use `ls.cross_validate(fit)` for the loss on new data",
    ),
    "fvalue f_pvalue fstatistic": (
        'beside `fit.r_squared`, the overall test is in `fit.glance()[["statistic", "p_value"]]`',
        "test against a smaller fit with `ls.anova(smaller, fit)`",
    ),
    "llr llr_pvalue llnull": "fit the model without predictors too, and use `ls.anova(smaller, fit)`",
    "llf logLik log_likelihood loglike": "use `fit.loglik`",
    "df_resid": "use `fit.df_residual`",
    "df_model": "use `fit.rank`, less one for an intercept",
    "n n_obs n_samples": "use `fit.nobs`",
    "ssr rss sse": "for least squares, the sum of squared residuals is `fit.deviance`",
    "scale mse_resid sigma2 dispersion": ("use `fit.dispersion`", "use `fit.sigma**2`"),
    "n_iter_ iter niter": ("use `fit.iterations`", "see `fit.converged`"),
    "mle_retvals": "see `fit.converged` and `fit.notes`",
    "kappa": "use `fit.condition_number()`, or `fit.conditioning()` for each coefficient",
    "random_effects blups": "use `fit.ranef`",
    "cov_re vcomp VarCorr": "use `fit.varcomp`",
    "alpha_ lambda_": "use `fit.penalty`",
    "means_": "use `fit.class_means`",
    "priors priors_": "use `fit.prior`",
    "scalings_": "use `fit.scaling`",
    "svd explained_variance_ratio_": "use `fit.discriminants`",
    # Tests and derived quantities.
    "f_test t_test wald_test linearHypothesis linear_hypothesis": "write the hypothesis in the coefficients' names, "
    'as in `fit.test("x = z")`',
    "anova_lm Anova wald_test_terms": "use `fit.anova(type=2)`",
    "compare_f_test compare_lr_test lrtest waldtest": "use `ls.anova(smaller, fit)`",
    "get_margeff margins margeff avg_slopes slopes": "use `fit.marginal_effects()`",
    "emmeans lsmeans marginal_means": 'use `fit.means("group")`',
    "t_test_pairwise TukeyHSD tukey_hsd glht contrast": 'use `fit.pairs("group")`',
    "deltaMethod delta_method nlcom": 'write a function of the coefficients, as in `fit.estimate("x / z")`',
    "bptest dwtest bgtest resettest durbin_watson het_breuschpagan shapiro": "use `fit.diagnostics()`",
    "odds_ratios odds_ratio": "use `fit.tidy(exponentiate=True)`",
    "variance_inflation_factor": "use `fit.vif()`",
    "to_pickle saveRDS dump": 'use `fit.save("model.lsfit")`',
}

# Here `report` is a summary, or a comparison of fits.
OF_REPORTS: dict[str, str | tuple[str, ...]] = {
    **{f"as_{form}": f"use `report.to_{form}()`" for form in ("text", "html", "latex")},
    "to_string": "use `report.to_text()`",
    "as_csv to_csv to_excel to_frame to_dataframe to_pandas tables": (
        "use `report.to_frame()`, which is a DataFrame",
        "the numbers of a summary are in `fit.tidy()` and `fit.glance()`",
    ),
    "coefficients coef params": "use `fit.tidy()`",
    "r_squared adj_r_squared rsquared sigma fstatistic": "use `fit.glance()`",
}
