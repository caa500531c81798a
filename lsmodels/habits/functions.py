"""Directions for the functions and classes that other packages have, when they are sought in `lsmodels` itself."""

OF_THE_PACKAGE: dict[str, str | tuple[str, ...]] = {
    "feols felm plm PanelOLS AbsorbingLS reghdfe areg xtreg": "absorb the fixed effects after a bar, as in "
    '`ls.lm("y ~ x | group", data)`',
    "ols LinearRegression linregress regress": "use `ls.lm(formula, data)`, with no .fit() after it",
    "OLS": "use `ls.lm(formula, data)`, or `ls.lstsq(X, y)` for a matrix, with no .fit() after it",
    "iv_robust ivregress ivreg2 ivreghdfe tsls IV2SLS twosls": 'use `ls.ivreg("y ~ x | w ~ z", data)`',
    "wls": 'use `ls.lm(formula, data, weights="w")`',
    "gls": "for a known covariance of the noise use `ls.lstsq(X, y, cov=S)`",
    "solve_QP quadprog nnls lsei bvls lsq_linear restriktor glmc cnsreg": "give the constraints in words, as in "
    '`ls.lm("y ~ x + z", data, constraints=["x + z = 1", "x >= 0"])`, also in ls.glm',
    "pinv ginv": "for the shortest of the least-squares solutions use `ls.lstsq(X, y, minimum_norm=True)`",
    "add_constant": "a formula has an intercept unless it says - 1, as in `ls.lm(formula, data)`",
    "manova MANOVA Manova": 'use `ls.lm("cbind(y, z) ~ group", data).anova(type=2, kind="wilks")`',
    "aov": "use `ls.lm(formula, data).anova()`",
    "LogisticRegression logistic": "use `ls.logit(formula, data)`, which has no penalty; ls.lasso has one",
    "probit": 'use `ls.glm(formula, data, "binomial", link="probit")`',
    "feglm fepois ppmlhdfe": 'absorb the effects after a bar, as in `ls.glm("visits ~ x | group", data, "poisson")`',
    "poisson PoissonRegressor": 'use `ls.glm(formula, data, "poisson")`',
    "glm_nb negativebinomial negative_binomial fenegbin": 'use `ls.glm(formula, data, "negative_binomial")`',
    "tweedie TweedieRegressor": 'use `ls.glm(formula, data, "tweedie", power=1.5)`',
    "families family binomial gaussian Gamma quasipoisson quasibinomial": "a family and its link are given by name, as "
    'in `ls.glm(formula, data, "binomial", link="probit")`',
    "ZeroInflatedPoisson ZeroInflatedNegativeBinomialP zip zinb": 'use `ls.zeroinfl("visits ~ x | z", data)`, or '
    'family="negative_binomial"',
    "HurdleCountModel": 'use `ls.hurdle("visits ~ x | z", data)`',
    "mnlogit MNLogit mlogit": "use `ls.multinom(formula, data)`",
    "LinearDiscriminantAnalysis discrim": "use `ls.lda(formula, data)`",
    "qda QuadraticDiscriminantAnalysis": "each class's own covariance is not offered; `ls.lda(formula, data)` pools "
    "them, and lsmodels.sklearn.learner gives scikit-learn's QuadraticDiscriminantAnalysis a formula",
    "flexmix stepFlexmix initFlexmix regmixEM fmm": 'use `ls.mixture("y ~ x", data, k=2)`, or a range for k',
    "Mclust mclustBIC densityMclust GaussianMixture normalmixEM mvnormalmixEM": "list the variables, as in "
    '`ls.mixture("~ y + z", data, k=range(1, 4))`',
    "OrderedModel clm ologit oprobit": 'use `ls.polr(formula, data, link="logit")`',
    "quantreg QuantileRegressor": "use `ls.rq(formula, data, tau=0.5)`",
    "mixedlm lme": 'write the groups into the formula, as in `ls.lmer("y ~ x + (1 | group)", data)`',
    "glmmTMB glmmPQL glmer_nb BinomialBayesMixedGLM PoissonBayesMixedGLM": "use "
    '`ls.glmer("won ~ x + (1 | group)", data, "binomial")`, or the family "poisson" or "negative_binomial"',
    "RLM lmrob HuberRegressor RANSACRegressor lqs": 'use `ls.rlm(formula, data)`, or `ls.rlm(formula, data, "MM")`',
    "curve_fit nlsLM least_squares": 'write the curve as a formula, as in `ls.nls("y ~ a + b*exp(k*x)", data)`',
    "mle2 fitdistr fitdist maxLik GenericLikelihoodModel optim nlm nlminb": "write the likelihood as a formula, as in "
    '`ls.mle("y ~ dnorm(a + b*x, s)", data, {"a": 0, "b": 0, "s": 1})`',
    "RidgeCV lm_ridge": "use `ls.ridge(formula, data)`",
    "glmnet cv_glmnet LassoCV LassoLars LassoLarsCV lars lasso_path": "use `ls.lasso(formula, data)`, which chooses "
    "its penalty by cross-validation",
    "ElasticNet ElasticNetCV elasticnet enet enet_path": "use `ls.lasso(formula, data, alpha=0.5)`",
    "LogisticRegressionCV": 'use `ls.lasso("won ~ x + z", data, family="binomial", alpha=0)`',
    "plsr PLSRegression": "use `ls.pls(formula, data, ncomp=2)`",
    "MLPRegressor MLPClassifier": "use `ls.nnet(formula, data, size=2)`",
    "lmList nlsList groupby group_by statsby by": 'use `ls.by_group(ls.lm, "y ~ x", data, by="group")`',
    "coxph survreg survfit phreg": "survival models are in the package lifelines",
    "arima tsa SARIMAX": "models of time series are in the package statsmodels",
    "gam loess": 'for a smooth term use a spline, as in `ls.lm("y ~ ns(x, df = 4)", data)`',
    "anova_lm": "use `fit.anova(type=2)`, or `ls.anova(smaller, fit)` for nested fits",
    "stargazer modelsummary etable esttab summary_col texreg screenreg huxreg": "use `ls.compare(smaller, fit)`",
    "stepAIC stepwise": "use `ls.step(fit)`",
    "boot": "use `ls.bootstrap(fit, n=1000)`",
    "MCMCregress MCMClogit MCMCpoisson MCMCmetrop1R MCMCglmm mcmc mcmcsamp bayesglm stan_glm stan_lmer brm": "fit the "
    'model, and draw from its posterior with `ls.sample(fit, n=500, prior={"x": "dnorm(0, 2.5)"})`',
    "cross_val_score cv_glm cv": "use `ls.cross_validate(fit, folds=10)`",
    "GridSearchCV": 'use `ls.tune(ls.ridge(formula, data), {"penalty": [0.1, 1, 10]})`',
    "readRDS load_pickle": 'read what `fit.save("model.lsfit")` wrote with `ls.load("model.lsfit")`',
    "data get_rdataset load_dataset mtcars iris": 'the classic tables are read as in `ls.dataset("mtcars")`',
    "read_csv": "read the file with pandas, and pass the DataFrame as the data",
    "api": "the models are in lsmodels itself, as in `ls.lm(formula, data)`",
    "sklearn": "import it first, by `from lsmodels import sklearn`",
    "learner svm SVC SVR ksvm knn KNeighborsClassifier randomForest ranger rpart gbm": "give the estimator of "
    "scikit-learn a formula with learner(estimator, formula, data), after `from lsmodels.sklearn import learner`",
    "FormulaRegressor FormulaClassifier LearnerFit": "it is in a module of its own, as in "
    "`from lsmodels.sklearn import FormulaRegressor`",
    "verify": "import it first, by `from lsmodels import verify`",
}
