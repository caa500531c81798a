"""Linear mixed models, with lme4's formulas."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, check_choice, lazy, listing
from lsmodels.design.coding import Term
from lsmodels.design.marginal import containing, equal_weight_rows
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import FitError, FormulaError
from lsmodels.formula.bars import random_terms
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import make_test
from lsmodels.inference.satterthwaite import Satterthwaite
from lsmodels.models.groupings import MixedProblem, MixedSurface
from lsmodels.models.shared import prediction, term_tests
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import Model, emit_warnings
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.document import Grid
from lsmodels.solvers.mixed.search import is_swamped, minimise
from lsmodels.solvers.rows import dense
from lsmodels.solvers.solution import r_factor

# Maximum likelihood shrinks a variance between G groups by (G − p)/G, for p coefficients. With this many levels that
# is under a tenth, and a 5% test rejects under 7% of true nulls.
ENOUGH_LEVELS, LEVELS_PER_COEFFICIENT = 10, 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedFit(Fit):
    """A linear mixed model. Beside all that a `Fit` has: `varcomp`, `ranef`, `criterion`, `singular`, and `random=` and
    `allow_new_levels=` in `predict`. Tests and intervals use Satterthwaite's degrees of freedom."""

    _model: "Lmer"
    _surface: MixedSurface
    _theta: Array
    criterion: float  # −2 times the log-likelihood, restricted or not
    singular: bool
    evaluations: int

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "_changes")

    @property
    def deviance(self) -> float:
        return self.criterion

    @property
    def loglik(self) -> float:
        return -self.criterion / 2

    @property
    def _parameters(self) -> float:
        return self.rank + len(self._theta) + 1

    @property
    def varcomp(self) -> pd.DataFrame:
        """A row for each random effect and for the residual: `group`, `term`, `variance`, `sd`, and where effects are
        correlated a column such as `corr (Intercept)`."""
        rows = []
        for factor in self._surface.factors:
            covariance = factor.covariance * self.sigma**2
            sd = np.sqrt(covariance.diagonal())
            for i, name in enumerate(factor.names):
                partners = (j for j in range(i) if factor.mask[i, j])
                found = {
                    f"corr {factor.names[j]}": covariance[i, j] / (sd[i] * sd[j]) if sd[i] * sd[j] else math.nan
                    for j in partners
                }
                rows.append({"group": factor.label, "term": name, "variance": sd[i] ** 2, "sd": sd[i], **found})
        return pd.DataFrame([*rows, {"group": "Residual", "term": "", "variance": self.sigma**2, "sd": self.sigma}])

    @property
    def ranef(self) -> pd.DataFrame:
        """The BLUPs, a row each: `group`, `level`, `term`, `estimate`, and the conditional `std_error`."""
        tables = []
        for factor in self._surface.factors:
            labels = {
                "level": np.tile(factor.labels(), len(factor.names)),
                "term": np.repeat(factor.names, len(factor.keys)),
            }
            values = {"estimate": factor.effects.T.ravel(), "std_error": self.sigma * factor.spreads.T.ravel()}
            tables.append(pd.DataFrame({"group": factor.label, **labels, **values}))
        return pd.concat(tables, ignore_index=True)

    def predict(
        self,
        newdata: Any = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
        random: bool = True,
        allow_new_levels: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """As `Fit.predict`. Without `random` it is the population mean, which `allow_new_levels` also gives to an
        unseen group. Intervals allow for the error of the BLUPs, or for the spread of groups that have none."""
        groups = "none" if not random else "any" if allow_new_levels else "known"
        return prediction.predict(self, newdata, interval, level, scale, offset, weights, groups)

    @lazy
    def _changes(self) -> Array:
        return MixedProblem(self._stored("a test"), self._model).changes(self._theta)

    @lazy
    def _satterthwaite(self) -> Satterthwaite:
        return Satterthwaite(self._classical, self._changes, self.nobs - self._model.reml * self.rank)

    @property
    def _df_of_rows(self) -> Callable[[Matrix], Any]:
        return self._satterthwaite.of_rows if self._chosen is None else super()._df_of_rows

    @property
    def _coefficient_df(self) -> Any:
        return self._wide(self._df_of_rows(np.eye(self.rank)) * np.ones(self.rank))

    def _hypothesis_df(self, rows: Array) -> float:
        return self._satterthwaite.joint(rows) if self._chosen is None else super()._hypothesis_df(rows)

    def _own_covariances(self) -> dict[str, Any]:
        return {"classical": lambda: (None, ())}  # the random effects are this model's account of the clustering

    def _term_rows(self, term: Term, kind: int) -> Array:
        """lmerTest's hypothesis for a term, over the kept columns."""
        own, larger = self._narrow(term.columns), containing(term, self._terms)
        if not len(own) or kind == 0 or (kind > 1 and not larger):
            return unit_rows(own, self.rank)
        later = self._narrow(
            np.arange(term.stop, len(self._names)) if kind == 1 else np.concatenate([t.columns for t in larger])
        )
        if kind == 3:
            if len(own) + len(later) < sum(t.stop - t.start for t in (term, *larger)):
                raise FitError(f"with empty cells there is no type 3 hypothesis for {term.label}; use type=2")
            return equal_weight_rows(term, self._terms)[:, self._solution.kept]
        order = np.concatenate([np.setdiff1d(np.arange(self.rank), np.append(own, later)), own, later]).astype(np.intp)
        r, first = r_factor(self._plain_triangle[:, order]), self.rank - len(own) - len(later)
        return (r / r.diagonal()[:, None])[first : first + len(own), np.argsort(order)]

    @lazy
    def _plain_triangle(self) -> Array:
        return r_factor(dense(self._stored("this table").whole().x[:, self._solution.kept]))

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        steps = steps._replace(steps=[step for step in steps.steps if step.term.parts])
        tests = [self._wald(self._term_rows(step.term, steps.type), 0.0, kind) for step in steps.steps]
        return term_tests.table_of_tests(
            self, steps, tests, "{} tests, with Satterthwaite's degrees of freedom", averaged=True
        )

    def _comparable(self, other: Any) -> bool:
        return other._model.name in ("lmer", "lm")

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        restricted = [getattr(fit._model, "reml", False) for fit in fits]
        pairs = zip(fits, restricted, strict=True)
        fits = [
            fit._model.for_comparison().estimate(fit._stored("refitting by ML")) if again else fit
            for fit, again in pairs
        ]
        tests = [
            make_test(2 * (b.loglik - a.loglik), b._parameters - a._parameters, math.inf, kind)
            for a, b in itertools.pairwise(fits)
        ]
        columns: dict[str, Any] = {"parameters": [fit._parameters for fit in fits]}
        columns |= {name: [getattr(fit, name) for fit in fits] for name in ("aic", "bic", "loglik")}
        columns |= {"df": [math.nan, *(test.df for test in tests)]} | term_tests.test_columns(tests, 1)
        return columns, "Likelihood-ratio tests" + ", after refitting by ML instead of REML" * any(restricted)

    def _nested_doubts(self, fits: Sequence[Any]) -> Sequence[str]:
        doubts = list(super()._nested_doubts(fits))
        if self._few_groups and any(fit.rank != self.rank for fit in fits):
            doubts.append(
                f"With {self._few_groups}, the p-values of likelihood ratios for fixed effects may be too small; use "
                "test() or drop1() on the larger fit by REML."
            )
        return doubts

    @property
    def _few_groups(self) -> str | None:
        """In words, the smallest grouping if it has too few levels for maximum likelihood's large-sample theory."""
        smallest = min(self._surface.factors, key=lambda factor: len(factor.keys))
        needed = ENOUGH_LEVELS + LEVELS_PER_COEFFICIENT * self.rank
        return f"only {len(smallest.keys)} levels of {smallest.label}" if len(smallest.keys) < needed else None

    @property
    def _default_covariance_notes(self) -> tuple[Note, ...]:
        if self._model.reml or not self._few_groups:
            return ()
        text = f"With {self._few_groups}, ML underestimates the variances, so p-values may be too small; use reml=True."
        return (Note(text, about_tests=True),)

    def _influence(self) -> tuple[Sequence[str], Any]:
        surface, population, sigma = self._surface, self._surface.for_groups("none"), self.sigma
        return ("population", "std_residual"), lambda block: [population.fitted(block), surface.pearson(block) / sigma]

    @property
    def _title(self) -> str:
        return "Linear mixed model"

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("residuals", "qq", "random_effects")

    def _header(self) -> list[str]:
        groups = ", ".join(f"{factor.label} ({len(factor.keys):,})" for factor in self._surface.factors)
        return [
            f"Groups: {groups}",
            f"Fitted by {'REML' if self._model.reml else 'ML'}; degrees of freedom by Satterthwaite's method",
        ]

    def _sections(self) -> list[Any]:
        table = self.varcomp
        correlations = [" ".join(f"{r:5.2f}" for r in row if r == r) for row in table.iloc[:, 4:].to_numpy(dtype=float)]
        columns = [
            table["group"],
            table["term"],
            *(numbers.column(table[name].tolist()) for name in ("variance", "sd")),
            correlations,
        ]
        header = ["Group", "Effect", "Variance", "Std. Dev.", "Corr" if any(correlations) else ""]
        return [Grid(header, list(zip(*columns, strict=True)), "Random effects", (0, 1, 4))]

    def _footer(self) -> list[str]:
        values = (numbers.number(value, 7) for value in (self.criterion, self.aic, self.bic))
        return ["{}: {}, AIC: {}, BIC: {}".format("REML criterion" if self._model.reml else "Deviance", *values)]


@dataclass(frozen=True, eq=False)
class Lmer(Model):
    reml: bool = True

    name: ClassVar[str] = "lmer"
    unseen_groups: ClassVar[str] = "any"

    def for_comparison(self) -> "Lmer":
        return replace(self, reml=False)

    def __post_init__(self) -> None:
        check_choice("reml", self.reml, (False, True))

    def design_spec(self, request: Request) -> DesignSpec:
        terms = self.terms(request)
        if not terms.bars:
            raise FormulaError(
                "the formula has no random effect, such as (1 | group); for fixed effects alone use ls.lm"
            )
        random = random_terms(terms)
        groups = {node.label: node for term in random for node in term.grouping}
        return DesignSpec((terms, *(term.effects for term in random)), tuple(groups.values()))

    def order(self, design: Any) -> int:
        return sum(sorted(len(group.levels.labels) for group in design.recipe.groups)[:-1])

    def estimate(self, design: Any) -> MixedFit:
        problem = MixedProblem(design, self)
        minimum = minimise(problem.criterion, problem.undetermined.idle)
        point, evaluations, converged, _ = minimum
        solution, surface = problem.result(minimum)
        names = design.recipe.names[: problem.width]
        notes = problem.undetermined_notes()
        flat = [factor.label for factor in surface.factors if factor.singular]
        if flat and not notes:
            text = f"Singular fit: for {listing(flat)} a variance is zero or a correlation is +1 or -1. That is a valid"
            notes.append(Note(f"{text} estimate; a simpler random part fits as well."))
        if not converged and is_swamped(problem.criterion, point):
            text = (
                "The variances did not converge: the response hardly varies within the groups, so rounding hides the "
                "residual variance. Fit the groups' means with ls.lm."
            )
            notes.append(Note(text, "convergence"))
        elif not converged:
            notes.append(Note("The variance parameters did not converge; simplify the random part.", "convergence"))
        return MixedFit._of(
            self,
            design,
            solution,
            surface,
            _names=names,
            _notes=tuple(notes),
            _theta=point.theta,
            criterion=point.criterion + problem.constant,
            singular=bool(flat),
            evaluations=evaluations,
            converged=converged,
        )


def lmer(
    formula: str,
    data: Any,
    *,
    reml: bool = True,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
) -> MixedFit:
    """Fit a linear mixed model by restricted maximum likelihood, or with `reml=False` by maximum likelihood.

    Random effects are written `(1 | g)`, `(x | g)`, `(x || g)`, `(0 + x | g)`, `(1 | a/b)` and `(1 | a:b)`. Other
    arguments are as in `lm`.
    """
    return emit_warnings(Lmer(reml).fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))
