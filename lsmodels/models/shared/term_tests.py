"""Which models an ANOVA table compares, and the Wald tests that serve any fit and any covariance."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from lsmodels.common import Array, check_choice, listing
from lsmodels.design.coding import Part, Term
from lsmodels.errors import FitError, ModelError
from lsmodels.formula.hypothesis import parse_hypothesis
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import Test, independent, make_test
from lsmodels.models.shared.summaries import heading
from lsmodels.report.frames import ResultTable

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit

SINGULAR = "the covariance is singular, as with no residual degrees of freedom or more restrictions than clusters"


class Step(NamedTuple):
    term: Term
    base: Array  # the columns of the model that the term is added to

    @property
    def larger(self) -> Array:
        return np.union1d(self.base, self.term.columns)


class Steps(NamedTuple):
    type: int  # 0 for drop1
    steps: list[Step]

    @property
    def title(self) -> str:
        return ("Single term deletions", "Terms added in order", "Type 2 tests", "Type 3 tests")[self.type]

    @property
    def labels(self) -> list[str]:
        return [step.term.label for step in self.steps]


def _without(terms: Sequence[Term], left_out: Sequence[Term]) -> Array:
    kept = np.ones(terms[-1].stop, dtype=bool)
    for term in left_out:
        kept[term.start : term.stop] = False
    return np.flatnonzero(kept)


def anova_steps(terms: Sequence[Term], kind: Any) -> Steps:
    kind = {"I": 1, "II": 2, "III": 3}.get(kind, kind) if isinstance(kind, str) else kind
    check_choice("type", kind, (1, 2, 3))
    if kind == 1:
        return Steps(1, [Step(term, np.arange(term.start)) for term in terms if term.parts])
    if kind == 3:
        return Steps(3, [Step(term, _without(terms, [term])) for term in terms])
    interactions = [term for term in terms if len(term.parts) > 1]
    relatives = ((term, [other for other in interactions if other.contains(term)]) for term in terms if term.parts)
    return Steps(2, [Step(term, _without(terms, [term, *others])) for term, others in relatives])


def drop1_steps(terms: Sequence[Term]) -> Steps:
    interactions = [term for term in terms if len(term.parts) > 1]
    free = (term for term in terms if term.parts and not any(other.contains(term) for other in interactions))
    return Steps(0, [Step(term, _without(terms, [term])) for term in free])


def test_kind(kind: str | None) -> str | None:
    spelt = {"f": "F", "chisq": "chisq", "chi2": "chisq"}.get(str(kind).lower(), kind)
    check_choice("kind", spelt, (None, "F", "chisq"))
    return spelt


def checked(fit: "Fit", test: Test) -> Test:
    """The test as the user gets it: refused if it has no statistic, and with the fit's doubts."""
    if math.isnan(test.statistic):
        raise FitError(f"these hypotheses can't be tested: {SINGULAR}; test fewer at once, or use another covariance")
    return replace(test, notes=fit._doubts(test.df))


def estimable(fit: "Fit", rows: Array) -> Array:
    """Rows over all coefficients as rows over the kept ones."""
    aliased = np.flatnonzero(~fit._estimable & rows.any(axis=0))
    if len(aliased):
        raise FitError(f"{listing([fit._names[at] for at in aliased])} is aliased, so nothing can be said of it")
    return rows[:, fit._solution.kept]


def read_hypotheses(fit: "Fit", hypotheses: Sequence[Any]) -> tuple[Array, Array, str]:
    """Independent rows over the kept columns, their values, and a label."""
    width, equations = len(fit._names), []
    terms = fit._coefficient_terms
    if (
        len(hypotheses) == 1
        and isinstance(hypotheses[0], list | tuple)
        and all(isinstance(h, str) for h in hypotheses[0])
    ):
        hypotheses = hypotheses[0]
    for hypothesis in hypotheses:
        if not isinstance(hypothesis, str):
            matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
            if matrix.ndim > 2 or matrix.shape[1] != width or not np.isfinite(matrix).all():
                raise ModelError(f"a hypothesis matrix needs a column of numbers for each of the {width} coefficients")
            equations += list(np.pad(matrix, ((0, 0), (0, 1))))
        elif (label := hypothesis.removesuffix("= 0").strip()) in terms and label not in fit._names:
            equations += list(unit_rows(np.intersect1d(terms[label].columns, fit._solution.kept), width + 1))
        else:
            equations += parse_hypothesis(hypothesis, fit._names)
    if not equations:
        raise ModelError('give at least one hypothesis about an estimable coefficient, such as "x = 0"')
    stacked = np.array(equations)
    label = ", ".join(h if isinstance(h, str) else "matrix" for h in hypotheses)
    return *independent(estimable(fit, stacked[:, :-1]), -stacked[:, -1]), label


def test_columns(tests: Sequence[Test], before: int = 0, after: int = 0) -> dict[str, list[float]]:
    """`statistic` and `p_value`, padded for rows that have no test."""
    pad = [math.nan] * before, [math.nan] * after
    return {name: [*pad[0], *(getattr(test, name) for test in tests), *pad[1]] for name in ("statistic", "p_value")}


def term_hypothesis(fit: "Fit", step: Step, type: int) -> Array:
    """Rows over the kept columns that are zero if the step's term adds nothing to its base.

    The coefficients left out of both models are projected away. The design decides how, which for terms added in order
    gives the term's rows of its R factor. An estimated covariance must not decide: with few clusters it would pick
    the direction whose variance it most underestimates. Only type 2 under HC0 to HC3 lets it, as R's car does.
    """
    tested = fit._narrow(step.term.columns)
    absent = fit._narrow(np.setdiff1d(np.arange(len(fit._names)), step.larger))
    rows = unit_rows(tested, fit.rank)
    if not (len(absent) and len(tested)):
        return rows
    factor = fit._design_factor
    rows, others = rows * factor.norms, unit_rows(absent, fit.rank) * factor.norms
    if type == 2 and fit._covariance.by_row:
        joint = fit._covariance.of(np.vstack([others, rows]))[: len(absent)]
        among, between = np.hsplit(joint, [len(absent)])
    else:
        among, between = factor.whiten(others).T, factor.whiten(rows).T
    if not (np.isfinite(among).all() and np.isfinite(between).all()):
        return rows
    return rows - linalg.lstsq(among, between, cond=1e-15, lapack_driver="gelsy")[0].T @ others


def _averages_its_levels(part: Part) -> bool:
    """Whether a factor's columns sum to zero over its levels, or give every level its own, so that none is special."""
    if part.matrix is None:
        return part.reference is None
    return bool(np.allclose(part.matrix.sum(axis=0), 0.0, atol=1e-8 * np.abs(part.matrix).max()))


def _coding_notes(terms: Sequence[Term], labels: Sequence[str], averaged: bool) -> list[str]:
    """Type 3 tests a term where the other variables of its interactions are zero, as those happen to be coded.

    If the tests are `averaged` over the levels of factors, only numeric variables have such a zero.
    """

    def arbitrary(part: Part) -> bool:
        return not (part.factor and (averaged or _averages_its_levels(part)))

    affected = []
    causes: dict[str, bool] = {}  # by variable, whether it is a factor
    for term in terms:
        own = {part.variable for part in term.parts}
        if term.parts and term.label in labels:
            others = [part for other in terms if other.contains(term) for part in other.parts]
            found = {part.variable: part.factor for part in others if part.variable not in own and arbitrary(part)}
            if found:
                affected.append(term.label)
                causes |= found
    if not affected:
        return []
    places = [f"{name} at its reference level" if factor else f"{name} at 0" for name, factor in causes.items()]
    remedies = {'contrasts="sum"' if factor else "centred variables": None for factor in causes.values()}
    return [
        f"The type 3 tests of {listing(affected)} depend on the coding: they are for {listing(places)}. Use type=2, "
        f"or fit with {' and '.join(remedies)}."
    ]


def term_table(
    fit: "Fit",
    steps: Steps,
    columns: dict[str, Any],
    index: Sequence[str],
    title: str,
    notes: Sequence[str] = (),
    *,
    averaged: bool = False,
) -> pd.DataFrame:
    """A table by term under its `title`, with the given `notes` and all that casts doubt on its tests."""
    coding = _coding_notes(fit._terms, steps.labels, averaged) if steps.type == 3 else []
    widest = max((step.term.stop - step.term.start for step in steps.steps), default=1)
    remarks = (f"Note: {text}" for text in (*notes, *coding, *fit._doubts(widest)))
    return ResultTable.of(columns, index, [heading(fit), title, *remarks])


def table_of_tests(
    fit: "Fit", steps: Steps, tests: Sequence[Test], how: str, notes: Sequence[str] = (), *, averaged: bool = False
) -> pd.DataFrame:
    name = "F" if not tests or tests[0].kind == "F" else "chi-squared"
    columns = {"df": [test.df for test in tests], "df_residual": [test.df_residual for test in tests]}
    if singular := [
        label for label, test in zip(steps.labels, tests, strict=True) if test.df and math.isnan(test.p_value)
    ]:
        notes = [*notes, f"There is no test of {listing(singular)}: {SINGULAR}."]
    title = f"{steps.title}: {how.format(name)}"
    return term_table(fit, steps, columns | test_columns(tests), steps.labels, title, notes, averaged=averaged)


def wald_table(fit: "Fit", steps: Steps, kind: str | None) -> pd.DataFrame:
    tests = [fit._wald(term_hypothesis(fit, step, steps.type), 0.0, kind) for step in steps.steps]
    return table_of_tests(fit, steps, tests, f"Wald {{}} tests, {fit._covariance.label} covariance")


def nested_wald(fits: Sequence["Fit"], kind: str | None) -> tuple[dict[str, Any], str]:
    """Each fit against the one before it, by a Wald test on the larger one's covariance."""
    tests = []
    for small, large in itertools.pairwise(fits):
        inner, outer = ({fit._names[at] for at in fit._solution.kept} for fit in (small, large))
        if not inner <= outer:
            raise FitError(
                f"a Wald test needs the smaller model's coefficients among the larger one's, and "
                f"{listing(sorted(inner - outer))} is not; use test() on the larger fit"
            )
        tests.append(large._test_columns(large._positions(sorted(outer - inner)), kind))
    columns = {"df_residual": [fit.df_residual for fit in fits], "df": [math.nan, *(test.df for test in tests)]}
    return columns | test_columns(tests, 1), f"Wald tests, {fits[-1]._covariance.label} covariance"


def nested_deviances(fits: Sequence["Fit"], kind: str | None, names: tuple[str, str]) -> dict[str, Any]:
    """Each fit against the one before it, by the drop in deviance over the largest fit's dispersion."""
    largest = fits[-1]
    df = [small.df_residual - large.df_residual for small, large in itertools.pairwise(fits)]
    drops = [small.deviance - large.deviance for small, large in itertools.pairwise(fits)]
    tests = [scaled_test(largest, drop, count, kind) for drop, count in zip(drops, df, strict=True)]
    columns = {"df_residual": [fit.df_residual for fit in fits], names[0]: [fit.deviance for fit in fits]}
    return columns | {"df": [math.nan, *df], names[1]: [math.nan, *drops]} | test_columns(tests, 1)


def scaled_test(fit: "Fit", drop: float, df: float, kind: str | None, label: str = "") -> Test:
    with np.errstate(all="ignore"):
        return make_test(np.float64(drop) / fit._solution.dispersion, df, fit._test_df, kind, label)
