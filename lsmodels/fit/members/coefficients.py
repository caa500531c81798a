"""The uncertainty of the coefficients: their covariance, their intervals, and tests of hypotheses about them."""

from collections.abc import Sequence
from typing import Self

import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.design.request import PerRow
from lsmodels.fit import coefficients, covariance_choice
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.hypotheses import wald_test
from lsmodels.fit.members.holder import ResultHolder
from lsmodels.fit.sandwiches.wild_bootstrap import wild_bootstrap
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.wild import BootstrapTest


class CoefficientMembers(ResultHolder):
    """These are members of every `Fit`."""

    @property
    def se(self) -> pd.Series:
        """The standard errors of the coefficients. They are the model's own, unless `with_vcov` has chosen others."""
        return self._result.layout.series(coefficients.standard_errors(require(self._result, HasCovariance)), "se")

    @property
    def p_values(self) -> pd.Series:
        """The two-sided p-value of each coefficient's t or z test against zero, as in the summary."""
        result = require(self._result, HasCovariance)
        return result.layout.series(coefficients.wald_coefficients(result, result.layout.columns).p_value, "p_value")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients, with NaN in the row and column of an aliased one."""
        return coefficients.whole_covariance(require(self._result, HasCovariance))

    def covariance(self, names: str | Sequence[str]) -> pd.DataFrame:
        """The part of `vcov` for the coefficients or terms in `names`. A large fit doesn't compute the rest."""
        result = require(self._result, HasCovariance)
        return coefficients.covariance_frame(result, result.layout.columns_of(names))

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals for the coefficients, in the columns `lower` and `upper`.

        Args:
            level: The confidence level.
            method: "wald" is the estimate plus or minus a multiple of its standard error. "profile" inverts the
                likelihood-ratio test, as R's `confint` does for `glm` and `nls`. That takes refits, and is more
                accurate in a small sample. It can't follow `with_vcov`.
            names: The coefficients or terms that you want; by default all.

        Example:
            >>> fit = ls.logit("am ~ wt", ls.dataset("mtcars"))
            >>> fit.confint(method="profile").round(2)
                         lower  upper
            (Intercept)   5.21  23.63
            wt           -7.70  -1.83
        """
        return coefficients.confint(self._result, level, method, self._result.layout.columns_of(names))

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """The table of coefficients as a DataFrame, with a row for each.

        Its columns are `term`, `estimate`, `std_error`, `statistic`, `p_value`, `lower` and `upper`, and `df` where
        each coefficient has its own. A model without standard errors has only the first two.

        Args:
            level: The confidence level of the intervals, which are Wald's.
            exponentiate: Whether to turn the estimate and its interval into odds ratios or rate ratios. The standard
                error stays that of the coefficient.

        Example:
            >>> fit = ls.logit("am ~ hp + wt", ls.dataset("mtcars"))
            >>> fit.tidy(exponentiate=True).round(3).loc[[1], ["term", "estimate", "lower", "upper"]]
              term  estimate  lower  upper
            1   hp     1.037  1.001  1.074
        """
        return coefficients.tidy(self._result, level, exponentiate)

    def with_vcov(self, kind: str, **options: object) -> Self:
        """A copy of the fit with other standard errors, which its summary, tests, intervals and means all follow.

        The estimates stay as they are, unless rows that lack a label in `by` or `time` must be dropped. `kind` is one
        of these names, each with its `options`. A model that lacks it says which it has.

        - "classical": The model's own standard errors, which trust its assumptions.
        - "HC0", "HC1", "HC2", "HC3": Robust to unequal variances. "HC1" is Stata's robust, and "HC3" is the safest in
          a small sample.
        - "cluster" (`by`, `type`): Robust to any dependence within clusters.
        - "CR2" (`by`): The same with Bell and McCaffrey's correction and Satterthwaite's degrees of freedom, for few
          clusters.
        - "newey_west" (`lags`, `adjust`): Robust to autocorrelation in one series, whose rows are in order of time.
        - "driscoll_kraay" (`time`, `lags`, `adjust`): For a long panel, robust to dependence between the units and
          over time.
        - "nid", "iid", "ker": For `rq`, from the density of the errors at the quantile. That is estimated for each row
          (the default), once for all rows, or by a kernel.
        - "bootstrap" (`n`, `seed`): For `rq`, from fits to resampled rows.
        - "weighted": For `rlm`, with each row counted by its robustness weight, as by MASS's "XtWX".
        - "jackknife": For `pls`, from the fits of its cross-validation. It is that model's default.
        - "kfold" (`folds`, `seed`): For a very large fit by `method="cgls"`, an approximation from refits that each
          leave out a part of the rows.

        Args:
            by: The clusters: a column's name, or a label for each row. "cluster" also takes a list of two.
            type: "HC1" corrects for the number of coefficients, "HC0" doesn't, and "CR2" is as above. The default is
                "HC1" for `lm` and with absorbed effects, and otherwise "HC0".
            time: The periods: a column of numbers or dates.
            lags: How many rows or periods apart errors may be correlated. The default grows with their number.
            adjust: Whether to correct for the number of coefficients. By default only "driscoll_kraay" does.
            n: The number of resamples, by default 200.
            folds: The number of refits, by default 10.
            seed: The seed of the random draws.
            df: With any `kind`, the degrees of freedom of t and F, if you want others than the default.

        Example:
            >>> fit = ls.lm("Reaction ~ Days", ls.dataset("sleepstudy"))
            >>> fit.with_vcov("cluster", by="Subject").se.round(2).to_dict()
            {'(Intercept)': 6.84, 'Days': 1.55}
        """
        return type(self)(covariance_choice.with_vcov(require(self._result, HasCovariance), kind, options))

    def test(self, *hypotheses: ArrayLike, kind: str | None = None) -> Test:
        """A Wald test that all the linear hypotheses about the coefficients hold.

        Args:
            hypotheses: Each is an equation such as "wt = 2*hp" or "wt = -3"; the name of a coefficient or term, which
                is tested against zero; or a matrix whose product with the coefficients is tested against zero.
            kind: "F" or "chisq". The default is F where the dispersion is estimated, and otherwise chi-squared.

        Example:
            >>> fit = ls.lm("mpg ~ wt + hp + factor(cyl)", ls.dataset("mtcars"))
            >>> fit.test("hp = 0", "factor(cyl)")
            hp = 0, factor(cyl): F = 6.58 on 3 and 27 DF, p-value: 0.001754
        """
        return wald_test(require(self._result, HasCovariance), hypotheses, kind)

    def wild_bootstrap(
        self,
        *hypotheses: ArrayLike,
        by: PerRow = None,
        n: int = 9999,
        seed: int = 0,
        weights: str | None = None,
        level: float = 0.95,
    ) -> BootstrapTest:
        """A test by the restricted wild cluster bootstrap, for when there are too few clusters to trust `test`.

        Args:
            hypotheses: Equations, names or matrices, as for `test`.
            by: The clusters: a column's name, or a label for each row. By default they are those of `with_vcov`.
            n: The number of draws. If the weights have no more combinations than this, each is used once.
            seed: The seed of the draws.
            weights: The random multipliers of the clusters' residuals, "rademacher" or "webb". The default is "webb"
                with fewer than 12 clusters.
            level: The confidence level of the interval, which the test of a single equation has.

        Example:
            >>> fit = ls.lm("Reaction ~ Days", ls.dataset("sleepstudy"))
            >>> test = fit.wild_bootstrap("Days = 0", by="Subject", n=999)
            >>> round(test.lower), round(test.upper)
            (7, 14)
        """
        result = require(self._result, HasWildBootstrap)
        return wild_bootstrap(result, hypotheses, by=by, n=n, seed=seed, weights=weights, level=level)
