"""Directions for the keywords that other packages' functions take.

A keyword is looked up in lower case, with R's dots as underscores. It gets a direction only where it is unknown.
"""

_ROBUST = 'choose the covariance after the fit, as in `fit.with_vcov("HC3")` or `fit.with_vcov("cluster", by="group")`'

# By the name of the function or method. These come first.
BY_FUNCTION: dict[str, dict[str, str]] = {
    "predict": {
        "type which linear": 'predictions are on the response scale, or on the link\'s with `scale="link"`; a '
        "model of counts and zeros also has part= and probabilities()",
        "se_fit se return_std": '`interval="confidence"` gives the standard errors too, in the column se',
        "re_form": "a mixed model gives the population mean with `random=False`",
    },
    "anova": {
        "typ type ss_type": "use `fit.anova(type=2)`, or type 1 or 3",
        "refit": "mixed fits are refitted by maximum likelihood where the test needs it, so leave it out",
    },
    "means": {"type": 'means are on the response scale, or on the link\'s with `scale="link"`'},
    "pairs": {
        "type": "differences are on the link's scale; `exponentiate=True` gives ratios",
        "ref control": 'compare each level with one by `reference="a"`',
        "method p_adjust p_adjust_method": 'use `adjust="holm"`, or another adjustment',
    },
    "confint": {"parm": 'use `names="x"`'},
    "tidy": {"conf_int": "the intervals are always there, as lower and upper, so leave it out"},
    "summary": {
        "alpha level conf_level": "the intervals are in `fit.confint(level=0.95)`",
        "correlation": "the coefficients' covariance is `fit.vcov`",
    },
    "with_vcov": {
        "cov_type type": 'the name comes first, as in `fit.with_vcov("HC3")`',
        "groups cluster clusters": 'use `fit.with_vcov("cluster", by="group")`',
        "maxlags lag": 'use lags=, as in `fit.with_vcov("newey_west", lags=4)`',
        "cov_kwds": 'give the options themselves, as in `fit.with_vcov("cluster", by="group")`',
    },
    "plot": {"figsize": "draw on Axes of your own with ax=, or use `fit.plot().set_size_inches(8, 6)`"},
    "lm": {
        "lower upper bounds positive": 'give bounds in words, as in `ls.lm("y ~ x", data, constraints="x >= 0")`',
        "family link": 'use `ls.glm(formula, data, "binomial")`, or another family',
        "groups random re_formula": 'for random effects use `ls.lmer("y ~ x + (1 | group)", data)`',
    },
    "glm": {
        "lower upper bounds": 'give bounds in words, as in `ls.logit("won ~ x", data, constraints="x >= 0")`',
        "exposure": 'give its logarithm as the offset, as in `offset="log(w)"`',
        "control": "the most iterations are set by `max_iter=200`",
        "penalty c": "there is no penalty here, but ls.lasso has one; `firth=True` keeps the estimates finite under "
        "separation",
        "alpha": "there is no penalty here, and a negative binomial takes 1/alpha as theta=; `firth=True` keeps the "
        "estimates finite under separation",
        "init_theta": "theta is estimated without a start, so leave it out",
        "var_power link_power": 'the tweedie family takes power= for its variance, and a link such as "mu^-0.5"',
    },
    "lasso": {
        "l1_ratio l1_wt": "use `alpha=0.5`; the strength, which scikit-learn calls alpha, is penalty=",
        "foldid": "give the labels as folds=",
        "alphas lambdas nlambda n_alphas lambda_min_ratio": "give the penalties to choose from, as in `grid=[1, 0.1]`",
        "thresh tol maxit max_iter": "the fit is exact to rounding, so leave it out",
        "type_measure": "the penalty is chosen by the deviance; for another loss use ls.tune",
    },
    "lmer": {
        "groups random re_formula vc_formula": "random effects go in the formula, as in "
        '`ls.lmer("y ~ x + (1 | group)", data)`',
        "method": "use `reml=False` for maximum likelihood",
        "family": "the response of this model is normal; for counts or proportions use "
        '`ls.glmer("won ~ x + (1 | group)", data, "binomial")`',
    },
    "glmer": {
        "control optimizer start": "there is one algorithm, which needs no settings, starting values or rescaling",
        "reml method": "the fit is by maximum likelihood, and nagq=9 chooses quadrature for a single grouping",
        "ziformula dispformula": "a mixed model here has no zero inflation and no model of its dispersion",
    },
    "mle": {
        "bounds": 'use lower= and upper=, as in `lower={"a": 0}`',
        "fixed": "hold a parameter by giving it the same value in lower= and upper=",
        "parameters": "write each parameter's own model into the formula, as in dnorm(a + b*x, exp(c[g]))",
        "optimizer": 'use `method="bfgs"`, or "nelder_mead", "annealing" or "evolution"',
        "control": "the parameters need no scaling, and the most steps are set by `max_iter=500`",
    },
    "nls": {
        "bounds": 'use lower= and upper=, as in `lower={"a": 0}`',
        "algorithm method": "there is one algorithm, which also takes bounds, so leave it out; for R's plinear, write "
        "the linear parameters into the formula too",
        "control maxfev": "the most steps are set by `max_iter=3000`",
    },
    "zeroinfl": {
        "dist": 'use `family="negative_binomial"`, with theta=1 for the geometric',
        "exog_infl ziformula": 'the terms of the zeros come after a bar, as in "y ~ x | z"',
        "inflation": 'use `link="probit"`',
        "em method control": "there is one algorithm, which tries several starts, so leave it out",
    },
    "hurdle": {
        "dist": 'use `family="negative_binomial"`, with theta=1 for the geometric',
        "zero zero_dist zerodist": 'the zeros are binomial: the geometric is link="logit", and the Poisson is '
        '`link="cloglog"`',
    },
    "multinom": {"Hess": "the Hessian is always kept, so leave it out"},
    "lda": {
        "cv": 'use `ls.cross_validate(fit, "loo")`, whose predictions are the held-out probabilities',
        "priors": "use prior=, with a dict of probabilities by class",
        "tol": "a column is left out only if it is aliased but for rounding, so leave it out",
        "method nu solver shrinkage": "the covariance is always the pooled one, without shrinkage, so leave it out",
        "n_components dimen": "all discriminants are kept; take the first columns of scores()",
    },
    "mixture": {
        "G n_components": "use k=, which may be a range",
        "nrep n_init nstart": "use `starts=20`",
        "modelNames covariance_type arbvar": "each component has its own full covariance, or all have the same with "
        "`equal_variances=True`",
        "family model": "the components are always normal; for counts with many zeros use ls.zeroinfl",
        "concomitant": "the shares are the same for every row, so leave it out",
        "control tol epsilon max_iter maxit": "every fit is taken to its maximum by Newton's method, so leave it out",
    },
    "polr": {
        "method distr": 'use `link="probit"`, or another link',
        "Hess": "the Hessian is always kept, so leave it out",
    },
    "nnet": {"linout": "the output is linear unless the response has only 0 and 1; `binary=False` makes it so always"},
    "sample": {
        "draws iter mcmc n_samples num_samples": "the draws in each chain are `n=500`",
        "burnin warmup tune thin": "the warm-up and the thinning are chosen for you; for more draws use `n=5000`",
        "priors b0 B0": 'use `prior={"x": "dnorm(0, 2.5)"}`',
    },
    "bootstrap": {"cluster clusters groups": 'use `by="group"`'},
    "step": {"k": 'use `criterion="aic"` for k = 2, or `criterion="bic"` for k = log(n)'},
    "compare": {
        "model_names column_labels headers model_heads": 'use `names=["small", "large"]`',
        "coef_map": 'use `keep=["x", "z"]` and `rename={"x": "Dose"}`',
        "coef_omit omit": 'use `drop="Intercept"`',
        "coef_rename labels dict covariate_labels": 'use `rename={"x": "Dose"}`',
        "regressor_order": 'use `order=["z", "x"]`',
        "fmt float_format round": "use `decimals=3`",
        "star_cutoffs signif_code signif_codes": 'use `stars={"*": 0.1, "**": 0.05, "***": 0.01}`',
        "ci conf_int intervals coefstat coef_fmt": 'use `statistic="conf_int"`',
        "gof_map gof_omit fitstat keep_stat omit_stat stats statistics": 'use `gof=["nobs", "aic"]`',
        "add_lines extralines info_dict rows": 'use `add_rows={"Controls": ["No", "Yes"]}`',
        "caption": 'use `title="Results"`',
        "output type tex out file": "ask the table for its format, as in `ls.compare(smaller, fit).to_latex()`; it "
        "also has to_text, to_html, to_markdown and to_frame",
    },
}

# By an argument that the function has, so that any new function with that argument gets them.
BY_ARGUMENT: dict[str, dict[str, str]] = {
    "formula": {
        "fit_intercept intercept hasconst": 'the formula says whether there is an intercept: "y ~ x - 1" has none',
        "x y endog exog": 'name the columns in a formula, as "y ~ x", or use `ls.lstsq(X, y)` for a matrix',
        "df dataframe": "use `data=data`",
    },
    "missing": {
        "na_action na_rm dropna nan_policy": 'rows with a missing value are dropped, or refused with `missing="raise"`',
    },
    "weights": {
        "sample_weight var_weights w wt": 'use `weights="w"`',
        "freq_weights": 'weights are precisions here, not counts of rows: `weights="w"` gives the same estimates, but '
        "for the same tests repeat the rows, as in `data.loc[data.index.repeat(data.w)]`",
    },
    "sigma": {"absolute_sigma": 'for known errors in a column w, use `sigma=1, weights="1/w^2"`'},
    "env": {"eval_env envir": 'pass your own constants and functions by name, as in `env={"k": 2}`'},
    "newdata": {"data exog x new_data df": "use `newdata=newdata`"},
    "level": {
        "alpha": "give the confidence level instead: `level=0.95` for alpha=0.05",
        "conf_level ci_level confidence confidence_level": "use `level=0.95`",
    },
    "kind": {
        "test test_statistic use_f": 'use `kind="F"` or `kind="chisq"`, which is also R\'s "LRT"; with several '
        'responses, kind= takes "pillai", "wilks", "hotelling_lawley" or "roy"',
    },
    "exponentiate": {"exp eform odds_ratios odds_ratio apply_coef": "use `exponentiate=True`"},
    "of": {"specs variables": 'use `of="group"`'},
    "seed": {"random_state rng random_seed": "use `seed=1`"},
    "max_iter": {"maxiter maxit": "use `max_iter=500`"},
    "start": {"start_params p0 init x0": "use start=, with a dict of values by name"},
    "tau": {"q quantile": "use `tau=0.9`"},
    "penalty": {"alpha alphas lambda lambda_ lam": "use `penalty=1.0`"},
    "scale": {"standardize normalize": "use `scale=True`"},
    "ncomp": {"n_components": "use `ncomp=2`"},
    "size": {"hidden hidden_layer_sizes": "there is one hidden layer, as in `size=2`"},
    "decay": {"alpha": "use `decay=0.1`"},
    "folds": {"cv k nfolds n_splits": "use `folds=5`"},
    "loss": {"scoring cost metric": 'use `loss="absolute"`, or a function of the observed and predicted values'},
    "n": {"r b n_resamples nsim reps": "use `n=1000`"},
}

# For any function.
ANYWHERE: dict[str, str] = {
    "cov_type cov_kwds vcov robust cluster clusters se_type se": _ROBUST,
    "disp trace verbose": "nothing is printed along the way, so leave it out",
}
