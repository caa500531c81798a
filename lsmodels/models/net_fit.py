"""A fitted neural net: its tests, and what its summary shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy, listing
from lsmodels.design.coding import Term
from lsmodels.errors import FitError
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.linearity import linearity_score
from lsmodels.inference.net_inputs import InputTests
from lsmodels.models import net_inputs
from lsmodels.models.net_inputs import TermTests
from lsmodels.models.net_surface import NetSurface
from lsmodels.models.shared import summaries, term_tests
from lsmodels.models.shared.fit import Fit, normal_loglik
from lsmodels.models.shared.model import warn
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.frames import ResultTable, frame_grid

if TYPE_CHECKING:
    from lsmodels.models.nnet import Nnet

CUT_SHORT = Note("Training did not converge; set decay above 0, or raise max_iter.", "convergence")
OLD_FILE = Note(
    "This net was saved before its inputs had a valid test, so anova() and drop1() give Wald tests of the weights, "
    "which are unreliable: their p-values may be too small, or far too large. Fit the model to the data again.",
    "model",
    about_tests=True,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetFit(Fit):
    """A neural net. Beside all that a `Fit` has: `linearity_test`, `decay`, `reducible`, `effective_df` and
    `iterations`.

    `coef` are the weights in the data's own units, under R's names. `anova` and `drop1` test each input, given the
    others, by a score test.
    """

    _model: "Nnet"
    _surface: NetSurface
    _deviance: float
    _meat: Array | None
    effective_df: float
    iterations: int
    reducible: bool
    _chosen_decay: float | None = None  # by `decay="auto"`

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "_saved_tests")
    _TESTS_COEFFICIENTS: ClassVar[bool] = False
    _MOST_LISTED: ClassVar[int] = 30  # more weights than fit on a screen tell a reader nothing

    @property
    def decay(self) -> float:
        """The decay that the net was trained with: the one given, or the one that "auto" chose."""
        return float(self._model.decay) if self._chosen_decay is None else self._chosen_decay

    @property
    def deviance(self) -> float:
        return self._deviance

    @property
    def loglik(self) -> float:
        if self._solution.dispersion_known:
            return -self.deviance / 2
        return normal_loglik(self.deviance, self.nobs, self._row_counts.log_weights)

    @property
    def _parameters(self) -> float:
        return self.effective_df + (not self._solution.dispersion_known)

    @lazy
    def _classical(self) -> Covariance:
        return Covariance(self._solution.factorisation, self._test_df, self.sigma, self._meat)

    @property
    def _settled(self) -> bool:
        return self.converged or CUT_SHORT not in self._notes

    # The tests of inputs.

    @property
    def _coefficient_terms(self) -> dict[str, Any]:
        return {}  # the formula's terms are inputs, not weights

    @property
    def _inputs(self) -> list[Term]:
        return [term for term in self._terms if term.parts]

    def _tester(self, purpose: str) -> InputTests:
        block = self._stored(purpose).weighted()
        noise = net_inputs.noise_of(block, self._solution.dispersion_known, self._chosen)
        return InputTests(self._surface.training(block, self.decay), noise, self._model.seed)

    @property
    def _work_of_tests(self) -> float:
        return net_inputs.work_of_tests(self._surface.network, self.nobs, len(self._inputs))

    @lazy
    def _input_tests(self) -> TermTests:
        if self._design is not None:
            return net_inputs.score_each_term(self._tester("a test of inputs"), self._inputs)
        if not self._saved_tests:
            raise FitError(
                "this file holds no tests of the net's inputs; fit the model to the data again, and call anova() "
                "before save() if the net is very large"
            )
        return TermTests(*self._saved_tests)

    @property
    def _saved_tests(self) -> tuple[Any, ...] | None:
        """Empty if they would take too long and nobody has asked for them; None in a file from before they existed."""
        if self._design is None:
            return self.__dict__.get("_saved_tests")
        if "_input_tests" in self.__dict__ or self._work_of_tests <= net_inputs.SAVED_WORK:
            return self._input_tests
        return ()

    @property
    def _from_old_file(self) -> bool:
        return self._design is None and self._saved_tests is None

    @property
    def _all_notes(self) -> tuple[Note, ...]:
        return (*super()._all_notes, OLD_FILE) if self._from_old_file else super()._all_notes

    def _kind(self, kind: str | None) -> str:
        return term_tests.test_kind(kind) or ("chisq" if self._solution.dispersion_known else "F")

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        """Whatever `steps` ask for: a net has no order among its inputs."""
        if self._from_old_file:
            return self._old_wald_table(kind)
        kind = self._kind(kind)
        name = "F" if kind == "F" else "chi-squared"
        how = f"Each input given the others: score {name} tests, {net_inputs.allowance(self._chosen)}"
        return self._table(self._input_tests.of_kind(kind), how, self._input_tests.notes)

    def _table(self, tests: Sequence[Test], how: str, notes: Sequence[str]) -> pd.DataFrame:
        columns = {
            name: [getattr(test, name) for test in tests] for name in ("df", "df_residual", "statistic", "p_value")
        }
        heading = [summaries.heading(self), how, *(f"Note: {note}" for note in notes)]
        return ResultTable.of(columns, [term.label for term in self._inputs], heading)

    def _old_wald_table(self, kind: str | None) -> pd.DataFrame:
        warn([OLD_FILE])
        net, first = self._surface.network, int(self._intercept)
        biases = (net.inputs + 1) * np.arange(net.size)[:, None]
        tests = [self._test_columns((biases + 1 + term.columns - first).ravel(), kind) for term in self._inputs]
        name = "F" if tests[0].kind == "F" else "chi-squared"
        how = f"Single term deletions: approximate Wald {name} tests that all of an input's weights are zero"
        return self._table(tests, how, [OLD_FILE.text])

    def test(self, *hypotheses: Any, kind: str | None = None) -> Test:
        """Given the names of inputs, the score test of `anova` for all of them together.

        Hypotheses about weights get the Wald test of `Fit.test`, whose p-value may be too small.
        """
        listed = hypotheses[0] if len(hypotheses) == 1 and isinstance(hypotheses[0], list | tuple) else hypotheses
        labels = [each.removesuffix("= 0").strip() if isinstance(each, str) else None for each in listed]
        tested = [term for term in self._inputs if term.label in labels and term.label not in self._names]
        if not tested:
            return super().test(*hypotheses, kind=kind)
        if len(tested) < len(set(labels)):
            inputs = listing([term.label for term in self._inputs])
            raise FitError(f"a test is of inputs or of weights, not of both; the inputs are {inputs}")
        return self._test_inputs(tested, self._kind(kind))

    def _test_inputs(self, tested: Sequence[Term], kind: str) -> Test:
        label = ", ".join(term.label for term in tested)
        if self._design is None and len(tested) == 1:
            found = self._input_tests.of_kind(kind)[self._inputs.index(tested[0])]
        else:
            tester = self._tester("a joint test of inputs")
            found = net_inputs.as_test(net_inputs.score_terms(tester, tested, self._inputs), kind, label, tester.noise)
        if math.isnan(found.p_value):
            raise FitError(f"there is no test of {label}: the other inputs determine it, or the rows are too few")
        return found

    def linearity_test(self, kind: str | None = None) -> Test:
        """The Lagrange-multiplier test of the linear (or logistic) model against a net. `kind` is "F" or "chisq".

        It allows for unequal noise, and for the dependence that `with_vcov` was told of.
        """
        tester, kind = self._tester("linearity_test"), self._kind(kind)
        with np.errstate(all="ignore"):
            score = linearity_score(tester.training, tester.noise)
        notes = net_inputs.notes_on_groups(tester.noise)
        if score.crowded:
            raise FitError("there are too few rows to test linearity")
        if not score.df:
            notes = ("There is nothing to test: every function of these inputs is linear in them.",)
        return replace(score.test(kind, "Linearity (Lagrange multiplier)"), notes=notes)

    def _comparable(self, other: Any) -> bool:
        return other._model.name in ("nnet", "lm", "glm")

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        raise FitError(
            "an F test against a smaller model is invalid for a net, whose hidden weights vanish under the null; use "
            "linearity_test() against the linear model, and ls.cross_validate or ls.tune between sizes"
        )

    def _noise(self) -> float:
        if self._solution.dispersion_known:
            raise FitError(
                'a binary response has no prediction interval; use interval="confidence" for its probability'
            )
        return self.sigma

    # The summary.

    @property
    def _title(self) -> str:
        return "Neural net"

    @property
    def _residual_caption(self) -> str:
        return "Deviance residuals" if self._solution.dispersion_known else super()._residual_caption

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("binned", "calibration") if self._solution.dispersion_known else ("observed", "residuals", "qq")

    def _header(self) -> list[str]:
        assert self._recipe is not None
        net, names = self._surface.network, self._recipe.names[-self._surface.network.inputs :]
        shape = f"{net.inputs}-{net.size}-1 net, {net.activation} units, {net.count} weights, decay {self.decay:g}"
        if self._chosen_decay is not None:
            shape += " (chosen by the evidence)"
        return [shape, "Inputs: " + listing([f"i{at + 1} = {name}" for at, name in enumerate(names)], 20)]

    def _sections(self) -> list[Any]:
        if self._from_old_file:
            return []
        if self._work_of_tests > net_inputs.QUICK_WORK:
            return [["The tests of the inputs take a while to make; anova() gives them."]]
        grid = frame_grid(self.anova(), f"Tests of each input given the others, {net_inputs.allowance(self._chosen)}")
        # The stars' legend would be read as belonging to the weights, which have none.
        unstarred = replace(grid, header=grid.header[:-1], rows=[row[:-1] for row in grid.rows], left=(0,), legend=())
        return [unstarred, [f"Note: {note}" for note in self._input_tests.notes]]

    def _footer(self) -> list[str]:
        fit = (
            f"Deviance: {numbers.number(self.deviance, 5)}"
            if self._solution.dispersion_known
            else summaries.residual_error(self)
        )
        return [fit, f"Effective number of weights: {numbers.number(self.effective_df)}"]

    def _statistics(self) -> dict[str, float]:
        return {"size": self._model.size, "decay": self.decay, "effective_df": self.effective_df}
