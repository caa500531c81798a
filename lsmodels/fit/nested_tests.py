"""The tests that a kind may choose for `ls.anova`. Each takes fits from the smallest to the largest."""

import itertools
import math
from collections.abc import Sequence

from lsmodels.common import joined
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasLikelihood,
    NestedTable,
    TableColumns,
    require,
)
from lsmodels.fit.contract.constraints import held_constraints
from lsmodels.fit.contract.result import Result
from lsmodels.fit.term_tests import deviance_test, statistic_columns
from lsmodels.inference.hypotheses import make_test


def by_wald(results: Sequence[Result], kind: str | None) -> NestedTable:
    """Test each fit against the one before it, by a Wald test on the larger one's covariance."""
    tests = []
    for small, large in itertools.pairwise(results):
        if small.absorbed_rank != large.absorbed_rank:
            raise FitError(
                "these fits differ in their absorbed effects, which the covariance chosen by with_vcov doesn't cover; "
                "use with_vcov(\"classical\"), or write the factor to be tested as factor(g) before the '|'"
            )
        if held_constraints(small) != held_constraints(large):
            raise FitError("a Wald test between fits needs the same constraints in both; use test() on the larger fit")
        in_small = set(small.layout.names_at(small.solution.kept))
        in_large = set(large.layout.names_at(large.solution.kept))
        if not in_small <= in_large:
            raise FitError(
                "a Wald test needs the smaller model's coefficients among the larger one's, but that lacks "
                f"{joined(sorted(in_small - in_large))}; use test() on the larger fit"
            )
        added = large.layout.columns_of(sorted(in_large - in_small))
        tests.append(require(large, HasCovariance).joint_test(added, kind))
    columns: TableColumns = {
        "df_residual": [result.df_residual for result in results],
        "df": [math.nan, *(test.df for test in tests)],
        **statistic_columns([None, *tests]),
    }
    label = require(results[-1], HasCovariance).covariance.label
    return NestedTable(columns, f"Wald tests; standard errors: {label}")


def by_deviance(
    results: Sequence[Result],
    kind: str | None,
    title: str,
    deviance_name: str = "residual_deviance",
    drop_name: str = "deviance",
) -> NestedTable:
    """Test each fit against the one before it, by the drop in deviance over the largest fit's dispersion.

    That knows nothing of a covariance from `with_vcov`, so if any fit has one, the tests are Wald's.
    """
    if any(result.chosen_covariance is not None for result in results):
        return by_wald(results, kind)
    largest = require(results[-1], HasCovariance)
    dfs = [small.df_residual - large.df_residual for small, large in itertools.pairwise(results)]
    drops = [small.deviance - large.deviance for small, large in itertools.pairwise(results)]
    tests = [deviance_test(largest, drop, df, kind) for drop, df in zip(drops, dfs, strict=True)]
    columns: TableColumns = {
        "df_residual": [result.df_residual for result in results],
        deviance_name: [result.deviance for result in results],
        "df": [math.nan, *dfs],
        drop_name: [math.nan, *drops],
        **statistic_columns([None, *tests]),
    }
    return NestedTable(columns, title)


def by_sums_of_squares(results: Sequence[Result], kind: str | None, title: str) -> NestedTable:
    """Do as `by_deviance`, under the names of least squares. The fits must agree on what is known of σ."""
    sigmas = {result.sigma if result.solution.dispersion_known else None for result in results}
    if len(sigmas) > 1:
        raise FitError("these fits differ in sigma=, so they aren't nested; give all of them the same sigma, or none")
    if None not in sigmas:
        title += ", with known errors"
    return by_deviance(results, kind, title, deviance_name="rss", drop_name="sum_sq")


def by_likelihood_ratio(results: Sequence[Result], kind: str | None) -> NestedTable:
    """Test each fit against the one before it, by twice the rise in the log-likelihood."""
    fits = [require(result, HasLikelihood) for result in results]
    tests = [
        make_test(2 * (large.loglik - small.loglik), large.parameter_count - small.parameter_count, math.inf, kind)
        for small, large in itertools.pairwise(fits)
    ]
    columns: TableColumns = {
        "parameters": [fit.parameter_count for fit in fits],
        "aic": [fit.aic for fit in fits],
        "bic": [fit.bic for fit in fits],
        "loglik": [fit.loglik for fit in fits],
        "df": [math.nan, *(test.df for test in tests)],
        **statistic_columns([None, *tests]),
    }
    return NestedTable(columns, "Likelihood-ratio tests")
