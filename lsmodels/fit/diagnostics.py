"""Tests of a fit's assumptions, from which a kind picks those that hold for it, and the table of `Fit.diagnostics`.

Each works on the least-squares problem that the model ends in. So the residuals are weighted, the columns of a
nonlinear model are its derivatives, and a row of weight zero is left out.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import Diagnostic, HasDiagnostics
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.constraints import HasConstraints
from lsmodels.fit.contract.function import LinearFunction, kept_columns
from lsmodels.fit.contract.result import Result
from lsmodels.inference.auxiliary import Regression, regress, side_by_side
from lsmodels.inference.hypotheses import make_test
from lsmodels.inference.sandwich import rows_with_weight
from lsmodels.inference.serial import SerialSums
from lsmodels.report.frames import ResultTable
from lsmodels.solvers.rows import Block, Rows, shifted
from lsmodels.solvers.sampling import systematic_sample
from lsmodels.solvers.threads import quiet_blas

RESET_POWERS = (2, 3)
LEAST_SHAPIRO_ROWS, MOST_SHAPIRO_ROWS = 3, 5_000  # the range of Royston's (1995) approximation of the p-value
SAME_SIZE = 1e-12  # values whose sum of squares falls to this share by centring differ only by rounding
# A test gets a note where, at the level NOMINAL, it is reckoned to reject a true model more often than MOST_LEVEL.
NOMINAL, MOST_LEVEL = 0.05, 0.075
# So much bias, in standard deviations of the statistic, does about that: on one side, and on either of two.
MOST_BIAS, MOST_TWO_SIDED_BIAS = 0.2, 0.5
MOST_MEAN_LEVERAGE = 0.3  # beyond it, residuals may be too closely tied to each other to pass for a sample

# What makes an auxiliary regression. A kind with absorbed effects has its own, which adds those to the columns.
Regress = Callable[[Rows, Callable[[Block], Block], int], Regression]

_PURPOSE = "diagnostics"
_SERIAL_TESTS = ("durbin_watson", "breusch_godfrey")


def diagnostics(result: HasDiagnostics) -> pd.DataFrame:
    """Return the table of `Fit.diagnostics`."""
    rows = result.rows(_PURPOSE)
    if result.df_residual <= 0 or result.solution.exact:
        raise FitError("the fit is exact, so it has no residuals to test; it needs more rows, or fewer terms")
    with np.errstate(all="ignore"), quiet_blas(rows.shape[0], 0 if rows.sparse else result.rank):
        tests = result.diagnostics()
    notes = [note for test in tests for note in test.notes]
    if not result.settled:
        notes.append("The fit did not converge, so these p-values may be too small.")
    if result.chosen_covariance is not None and not result.diagnostics_follow_covariance:
        notes.append("These tests are of the model's own assumptions, and ignore the covariance chosen by with_vcov.")
    columns = {
        "statistic": [test.statistic for test in tests],
        "df": [float(test.df) for test in tests],
        "p_value": [test.p_value for test in tests],
        "small_p_means": [test.meaning for test in tests],
    }
    heading = [result.heading, "Tests of the assumptions", *(f"Note: {text}" for text in dict.fromkeys(notes))]
    return ResultTable.of(columns, [test.name for test in tests], heading, "test")


def normal_error_tests(result: Result) -> list[Diagnostic]:
    """Return all the tests that suit unpenalised least squares."""
    return [breusch_pagan(result), *serial_tests(result), reset(result), shapiro_wilk(result)]


def _residual_scale(result: Result) -> float:
    """Return about the size of a weighted residual. Residuals are divided by it to keep their powers in range."""
    return float(result.solution.residual_norm / math.sqrt(result.nobs)) or 1.0


def _own_columns(result: Result) -> Callable[[Block], Matrix]:
    """Return a function that gives a block's columns of the least-squares problem: shifted, and none aliased."""
    function, kept, shift = result.function, result.solution.kept, result.solution.factorisation.shift
    return lambda block: shifted(kept_columns(function.gradient(block), kept), shift)


def _free_columns(result: Result) -> Callable[[Block], Matrix]:
    """Do as `_own_columns`, but under constraints give the combinations of the columns whose coefficients are free."""
    columns = _own_columns(result)
    if not isinstance(result, HasConstraints):
        return columns
    directions = result.free_directions
    return lambda block: columns(block) @ directions


def _free_width(result: Result) -> int:
    return result.rank if isinstance(result, HasConstraints) else result.layout.rank


def breusch_pagan(result: Result, *, on_inputs: bool = False, regress: Regress = regress) -> Diagnostic:
    """Koenker's (1981) form of the test: n·R² of the squared residuals on a constant and the fit's columns.

    With `on_inputs` the columns are those of the design, and not the derivatives of the fitted function.
    """
    rows, by_row, scale = result.rows(_PURPOSE), result.by_row, _residual_scale(result)
    columns = (lambda block: block.x) if on_inputs else _free_columns(result)
    constants = 0 if result.layout.intercept and not isinstance(result, HasConstraints) else 1

    def derive(block: Block) -> Block:
        x = side_by_side(np.ones((len(block.y), constants)), columns(block))
        squares = (by_row.pearson(block) / scale) ** 2
        if block.weights is None:
            return Block(x, squares - 1)
        return Block(x, np.where(block.weights > 0, squares - 1, 0.0), weights=np.sign(block.weights))

    fit = regress(rows, derive, constants + (rows.shape[1] if on_inputs else _free_width(result)))
    df, variation = fit.rank - 1, fit.squares - fit.total**2 / result.nobs
    if df < 1 or not variation > SAME_SIZE * result.nobs:
        reason = "There is no breusch_pagan test, since it needs a predictor, and residuals that vary in size."
        return Diagnostic.lacking("breusch_pagan", reason)
    test = make_test(result.nobs * (1 - fit.unexplained / variation), df, math.inf)
    # Residuals that share a coefficient are alike in size. In groups of m rows that adds df/(m − 1) to the statistic.
    bias = df / result.df_residual * math.sqrt(df / 2)
    notes = [_too_crowded("breusch_pagan")] if bias > MOST_BIAS else []
    meaning = "the variance is not as the weights say" if result.row_counts.weighted else "the variance is not constant"
    return Diagnostic.of("breusch_pagan", test, meaning, notes)


def _too_crowded(name: str) -> str:
    return f"There are few rows for each coefficient, so the p-value of {name} may be too small."


def serial_tests(result: Result, *, normal_errors: bool = True) -> list[Diagnostic]:
    """The tests of Durbin and Watson, which needs `normal_errors`, and of Breusch and Godfrey, at a lag of one row."""
    names, factorisation = _SERIAL_TESTS if normal_errors else _SERIAL_TESTS[1:], result.solution.factorisation
    if not factorisation.small or result.df_residual < 2:
        reason = "There is no test of serial correlation, since the fit has too many coefficients."
        return [Diagnostic.lacking(name, reason) for name in names]
    linearise, scale = result.by_row.linearise, _residual_scale(result)
    sums = SerialSums.of(result.rows(_PURPOSE), result.nobs, linearise, factorisation, scale)
    notes = []
    if sums.breusch_godfrey_level(NOMINAL) > MOST_LEVEL:
        notes.append(_too_crowded("breusch_godfrey") + (" Rely on durbin_watson instead." if normal_errors else ""))
    test = make_test(sums.breusch_godfrey(), 1, math.inf)
    tests = [Diagnostic.of("breusch_godfrey", test, "consecutive rows are correlated", notes)]
    if normal_errors:
        statistic, p_value = sums.durbin_watson()
        meaning = "consecutive rows are positively correlated"
        tests.insert(0, Diagnostic("durbin_watson", statistic, math.nan, p_value, meaning))
    return tests


def _powers_of_predictor(result: Result) -> Callable[[Block], Array]:
    """Return a function that gives the powers of a block's predictor, without its offset, on a scale of about 1.

    The predictor is centred first, which changes nothing but the rounding in a linear one with an intercept. In one
    without, it would change the test, and isn't done.
    """
    function, by_row = result.function, result.by_row
    predictor = function.above_origin if isinstance(function, LinearFunction) else function.predictor

    def values(block: Block) -> tuple[Array, Array]:
        _, weights = by_row.error_model.observed(block)
        used = np.ones(len(block.y), dtype=bool) if weights is None else weights > 0
        return np.where(used, predictor(block._replace(offset=None)), 0.0), used

    def totals(block: Block) -> Array:
        value, _ = values(block)
        return np.array([value.sum(), np.abs(value).sum()])

    mean, size = result.rows(_PURPOSE).fold(totals) / result.nobs
    centre = mean if result.layout.intercept or not isinstance(function, LinearFunction) else 0.0
    return lambda block: ((values(block)[0][:, None] - centre) / (size or 1.0)) ** RESET_POWERS


def reset(result: Result, *, unit_dispersion: bool = False, regress: Regress = regress) -> Diagnostic:
    """Ramsey's (1969) test that the square and the cube of the predictor add nothing. In a GLM it is a score test.

    It is an F test, which holds whatever the dispersion, or with `unit_dispersion` a χ² test.
    """
    by_row, scale = result.by_row, _residual_scale(result)
    columns, free_columns, powers = _own_columns(result), _free_columns(result), _powers_of_predictor(result)

    def own_rows(block: Block, columns: Callable[[Block], Matrix]) -> Block:
        residual, weights = by_row.error_model.working(by_row.function, block)
        if weights is not None:
            residual = np.where(weights > 0, residual, 0.0)
        return Block(columns(block), residual / scale, weights)

    def derive(block: Block) -> Block:
        own = own_rows(block, free_columns)
        return own._replace(x=side_by_side(own.x, powers(block)))

    def score(block: Block) -> Matrix:
        own = own_rows(block, columns)
        return own.x.T @ (own.y if own.weights is None else own.y * own.weights)

    rows = result.rows(_PURPOSE)
    fit = regress(rows, derive, _free_width(result) + len(RESET_POWERS))
    df = fit.rank - result.whole_rank
    df_residual = math.inf if unit_dispersion else result.df_residual - df
    if df < 1 or df_residual < 1:
        return Diagnostic.lacking(
            "reset", "There is no reset test, since powers of the fitted values add nothing to this model."
        )
    dispersion = scale**-2 if unit_dispersion else fit.unexplained / df_residual
    # The fit's own columns explain nothing of its residuals, except at a bound or with Firth's correction.
    own_effects = result.solution.factorisation.forward(rows.fold(score))
    test = make_test((fit.squares - own_effects @ own_effects - fit.unexplained) / dispersion, df, df_residual)
    return Diagnostic.of("reset", test, "the model misses a curve in the mean")


def shapiro_wilk(result: Result) -> Diagnostic:
    """The test that the weighted residuals are normal, on an even sample of them if there are too many."""
    from scipy import stats

    if result.nobs < LEAST_SHAPIRO_ROWS:
        return Diagnostic.lacking("shapiro_wilk", "There is no shapiro_wilk test, since there are too few rows.")
    residuals, leverage = _sample_of_residuals(result).T
    if not np.var(residuals) > SAME_SIZE * np.mean(residuals**2):
        return Diagnostic.lacking("shapiro_wilk", "There is no shapiro_wilk test, since the residuals are all equal.")
    statistic, p_value = stats.shapiro(residuals)
    notes = []
    if len(residuals) < result.nobs:
        notes.append(
            f"shapiro_wilk uses {len(residuals):,} rows spread evenly through the data, the most that its p-value "
            'holds for. It can miss a few outliers, which plot("qq") shows.'
        )
    # A residual's variance is 1 less its leverage, and a mixture of unequal variances has heavy tails.
    kurtosis = 3 * np.var(leverage) / (1 - leverage.mean()) ** 2
    if kurtosis / math.sqrt(24 / len(residuals)) > MOST_TWO_SIDED_BIAS or leverage.mean() > MOST_MEAN_LEVERAGE:
        notes.append(_too_crowded("shapiro_wilk"))
    return Diagnostic("shapiro_wilk", float(statistic), math.nan, float(p_value), "the errors are not normal", notes)


def _sample_of_residuals(result: Result) -> Array:
    """Return a scaled residual and a leverage for each of at most `MOST_SHAPIRO_ROWS` rows."""
    by_row, factorisation, scale = result.by_row, result.solution.factorisation, _residual_scale(result)
    share = MOST_SHAPIRO_ROWS / result.nobs
    of_effects = result.effect_variances() if isinstance(result, HasAbsorbedEffects) else None

    def reduce(block: Block) -> list[Array]:
        x, residual, weights = by_row.linearise(block)
        used = np.arange(len(residual))[rows_with_weight(weights)]
        taken = used[systematic_sample(len(used), math.ceil(share * len(used)))]
        weights_taken = 1.0 if weights is None else weights[taken]
        leverage = factorisation.row_variances(x[taken]) * weights_taken
        if of_effects is not None:
            leverage += of_effects(block)[taken] * weights_taken
        return [np.column_stack([residual[taken] / scale * np.sqrt(weights_taken), leverage])]

    sample = np.vstack(result.rows(_PURPOSE).fold(reduce))
    return sample[systematic_sample(len(sample), MOST_SHAPIRO_ROWS)]
