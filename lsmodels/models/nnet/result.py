"""The result of a neural net: the tests of its inputs, and what its summary shows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, lazy, listing
from lsmodels.design.coding import Term
from lsmodels.errors import FitError
from lsmodels.fit import diagnostics, plotting, summary, term_tests
from lsmodels.fit.contract.abilities import (
    Diagnostic,
    HasCovariance,
    HasDiagnostics,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasTermTests,
    RowColumns,
    TableColumns,
    normal_loglik,
    with_dispersion,
)
from lsmodels.fit.contract.result import Description, Plot
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.hypotheses import read_kind, term_label, unpacked, wald_test
from lsmodels.fit.influence import least_squares_influence
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.linearity import linearity_score
from lsmodels.inference.net_inputs import InputTests
from lsmodels.models.nnet import inputs as nnet_inputs
from lsmodels.models.nnet.function import NetFunction
from lsmodels.models.nnet.inputs import TermTests
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.report.frames import frame_grid
from lsmodels.report.grid import Grid, Paragraph
from lsmodels.storage.declaration import stored

MOST_LISTED_WEIGHTS = 30  # more than fit on a screen tell a reader nothing
MOST_LISTED_INPUTS = 20

CUT_SHORT = Note("Training did not converge; set decay above 0, or raise max_iter.", "convergence")
OLD_FILE = Note(
    "This net was saved before its inputs had a valid test, so anova() and drop1() give Wald tests of the weights, "
    "which are unreliable: their p-values may be too small, or far too large. Fit the model to the data again.",
    "model",
    about_tests=True,
)


@stored(
    "NetFit",
    *("meat", "effective_df", "decay", "decay_was_chosen", "seed", "iterations", "reducible"),
    *("saved_tests", "predates_input_tests"),
    cached=["auc"],
    saved_as={"saved_tests": "tests_to_save"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetResult(HasCovariance, HasLikelihood, HasTermTests, HasNormalNoise, HasInfluence, HasDiagnostics):
    """The coefficients are weights. The formula's terms are inputs, which have no coefficients of their own."""

    function: NetFunction
    meat: Array | None  # of the default covariance
    effective_df: float
    decay: float
    decay_was_chosen: bool
    seed: int  # of the tests' own training
    iterations: int
    reducible: bool
    saved_tests: TermTests | None = None  # of the inputs, in a loaded fit; a file gives them back as a plain tuple
    predates_input_tests: bool = False  # whether it is from a file of format version 1

    refusals = {
        HasNestedTests: (
            "an F test against a smaller model is invalid for a net, whose hidden weights vanish under the null; use "
            "linearity_test() against the linear model, and ls.cross_validate or ls.tune between sizes"
        )
    }

    @property
    def binary(self) -> bool:
        return self.solution.dispersion_known

    @property
    def settled(self) -> bool:
        return self.converged or CUT_SHORT not in self.notes

    # The summary.

    @property
    def title(self) -> str:
        return "Neural net"

    def describe(self) -> Description:
        assert self.recipe is not None
        network = self.function.network
        shape = f"{network.inputs}-{network.size}-1 net, {network.activation} units, {network.count} weights"
        decay = f"decay {self.decay:g}"
        if self.decay_was_chosen:
            decay += " (chosen by the evidence, or marginal likelihood)"
        inputs = [f"i{number} = {name}" for number, name in enumerate(self.recipe.names[-network.inputs :], start=1)]
        quality = f"Deviance: {numbers.number(self.deviance, 5)}" if self.binary else summary.residual_error_line(self)
        return Description(
            header=[f"{shape}, {decay}", f"Inputs: {listing(inputs, MOST_LISTED_INPUTS)}"],
            sections=self._test_sections(),
            footer=[quality, f"Effective number of weights: {numbers.number(self.effective_df)}"],
            tests_coefficients=False,
            most_listed=MOST_LISTED_WEIGHTS,
        )

    def _test_sections(self) -> list[Grid | Paragraph]:
        if self.predates_input_tests:
            return []
        if self._work_of_tests > nnet_inputs.QUICK_WORK:
            return [["The tests of the inputs take a while to make; anova() gives them."]]
        caption = f"Tests of each input given the others, {nnet_inputs.allowance(self.chosen_covariance)}"
        grid = frame_grid(self.term_table(TableType.DROP1, None), caption)
        # The stars' legend would be read as belonging to the weights, which have none.
        unstarred = replace(grid, header=grid.header[:-1], rows=[row[:-1] for row in grid.rows], left=(0,), legend=())
        return [unstarred, [f"Note: {note}" for note in self._input_tests.notes]]

    def statistics(self) -> dict[str, float]:
        statistics = {"size": self.function.network.size, "decay": self.decay, "effective_df": self.effective_df}
        return statistics | {"auc": self.auc} if self.binary else statistics

    @lazy
    def auc(self) -> float:
        return summary.fitted_auc(self) if self.binary else math.nan

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        return (OLD_FILE,) if self.predates_input_tests else ()

    @property
    def plots(self) -> Sequence[Plot]:
        if self.binary:
            return (plotting.binned, plotting.calibration)
        return (plotting.observed, plotting.residuals, plotting.qq)

    # The abilities.

    @lazy
    def default_covariance(self) -> Covariance:
        return Covariance(self.solution.factorisation, self.dispersion_df, self.sigma, self.meat)

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self)

    @property
    def loglik(self) -> float:
        return -self.deviance / 2 if self.binary else normal_loglik(self)

    @property
    def parameter_count(self) -> float:
        return with_dispersion(self, self.effective_df)

    def noise_sd(self) -> float:
        if self.binary:
            raise FitError(
                'a binary response has no prediction interval; use interval="confidence" for its probability'
            )
        return self.sigma

    def influence(self) -> RowColumns:
        return least_squares_influence(self)

    def diagnostics(self) -> Sequence[Diagnostic]:
        """The other tests need residuals that are orthogonal to the derivatives, which decay prevents."""
        if self.binary:
            raise FitError(
                "a net of a binary response assumes nothing about the shape of the curve or the variance, so there is "
                'nothing to test; look at plot("calibration")'
            )
        return [diagnostics.breusch_pagan(self, on_inputs=True), diagnostics.shapiro_wilk(self)]

    # The tests of inputs.

    @property
    def _inputs(self) -> list[Term]:
        assert self.recipe is not None
        return [term for term in self.recipe.terms if term.variables]

    @property
    def _work_of_tests(self) -> float:
        return nnet_inputs.work_of_tests(self.function.network, self.nobs, len(self._inputs))

    def _tester(self, purpose: str) -> InputTests:
        block = self.rows_in_memory(purpose).weighted()
        noise = nnet_inputs.noise_of(block, self.binary, self.chosen_covariance)
        return InputTests(self.function.training(block, self.binary, self.decay), noise, self.seed)

    @lazy
    def _input_tests(self) -> TermTests:
        if self.design is not None:
            return nnet_inputs.score_each_term(self._tester("a test of inputs"), self._inputs)
        if self.saved_tests is None:
            raise FitError(
                "this file holds no tests of the net's inputs; fit the model to the data again, and call anova() "
                "before save() if the net is very large"
            )
        return TermTests(*self.saved_tests)

    @property
    def tests_to_save(self) -> TermTests | None:
        """None if they would take too long, and nobody has asked for them."""
        if self.design is None:
            return self.saved_tests
        if "_input_tests" in vars(self) or self._work_of_tests <= nnet_inputs.SAVED_WORK:
            return self._input_tests
        return None

    def _kind(self, kind: str | None) -> str:
        return read_kind(kind) or ("chisq" if self.binary else "F")

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        """Every type gives the same table, since a net has no order among its inputs."""
        if self.predates_input_tests:
            return self._wald_table_of_old_file(kind)
        tests, allowance = self._input_tests.of_kind(self._kind(kind)), nnet_inputs.allowance(self.chosen_covariance)
        title = f"Each input given the others: score {term_tests.statistic_name(tests)} tests, {allowance}"
        return self._table(tests, title, self._input_tests.notes)

    def _table(self, tests: Sequence[Test], title: str, notes: Sequence[str]) -> pd.DataFrame:
        columns: TableColumns = {
            "df": [test.df for test in tests],
            "df_residual": [test.df_residual for test in tests],
            **term_tests.statistic_columns(tests),
        }
        return term_tests.titled_table(self, columns, [term.label for term in self._inputs], title, notes)

    def _wald_table_of_old_file(self, kind: str | None) -> pd.DataFrame:
        warn([OLD_FILE])
        network, first_input = self.function.network, self._inputs[0].start
        biases = (network.inputs + 1) * np.arange(network.size)[:, None]  # each unit's bias comes before its inputs
        tests = [self.joint_test((biases + 1 + term.columns - first_input).ravel(), kind) for term in self._inputs]
        name = term_tests.statistic_name(tests)
        title = f"Single term deletions: approximate Wald {name} tests that all of an input's weights are zero"
        return self._table(tests, title, [OLD_FILE.text])

    def test(self, hypotheses: Sequence[ArrayLike], kind: str | None) -> Test:
        """Test inputs by their score, and anything else as a hypothesis about the weights."""
        labels = {term_label(each) if isinstance(each, str) else None for each in unpacked(hypotheses)}
        tested = [term for term in self._inputs if term.label in labels and term.label not in self.names]
        if not tested:
            return wald_test(self, hypotheses, kind)
        if len(tested) < len(labels):
            inputs = listing([term.label for term in self._inputs])
            raise FitError(f"a test is of inputs or of weights, not of both; the inputs are {inputs}")
        label, kind = ", ".join(term.label for term in tested), self._kind(kind)
        if self.design is None and len(tested) == 1:
            test = self._input_tests.of_kind(kind)[self._inputs.index(tested[0])]
        else:
            tester = self._tester("a joint test of inputs")
            test = nnet_inputs.as_test(nnet_inputs.score_terms(tester, tested, self._inputs), kind, label, tester.noise)
        if math.isnan(test.p_value):
            raise FitError(f"there is no test of {label}: the other inputs determine it, or the rows are too few")
        return test

    def linearity_test(self, kind: str | None) -> Test:
        tester, kind = self._tester("linearity_test"), self._kind(kind)
        with np.errstate(all="ignore"):
            score = linearity_score(tester.problem, tester.noise)
        if score.crowded:
            raise FitError("there are too few rows to test linearity")
        notes = nnet_inputs.notes_on_groups(tester.noise)
        if not score.df:
            notes = ("There is nothing to test: every function of these inputs is linear in them.",)
        return replace(score.test(kind, "Linearity (Lagrange multiplier)"), notes=notes)
