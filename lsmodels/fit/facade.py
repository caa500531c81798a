"""The public face of every fit. Each member hands its work to a function of the `Result` that the fit holds.

The members that aren't here are in members/, by subject.
"""

import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self, TypeVar, cast

import pandas as pd

from lsmodels.common import printable
from lsmodels.design.request import SHARED_ARGUMENTS, Request
from lsmodels.errors import ModelError
from lsmodels.fit import additions, summary
from lsmodels.fit.contract.abilities import HasTermTests, require
from lsmodels.fit.contract.choice import Selection
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.hypotheses import read_kind
from lsmodels.fit.members.checks import CheckMembers
from lsmodels.fit.members.coefficients import CoefficientMembers
from lsmodels.fit.members.derived import DerivedMembers
from lsmodels.fit.members.plots import PlotMembers
from lsmodels.fit.members.rows import RowMembers
from lsmodels.fit.members.statistics import StatisticMembers
from lsmodels.habits.directions import keyword_direction
from lsmodels.notes import warn
from lsmodels.report.document import Report
from lsmodels.storage import archive
from lsmodels.storage.codec import Encoder

MOST_IN_REPR = 20  # coefficients
_FIT_CLASS_OF: dict[type, type["Fit"]] = {}


class Fit(CoefficientMembers, StatisticMembers, RowMembers, DerivedMembers, CheckMembers, PlotMembers):
    """A fitted model, as `ls.lm`, `ls.glm` and the other model functions return it. Start with `print(fit.summary())`.

    Every model has these members, and many add their own. Where a model can't give something, asking for it raises a
    `FitError` that says what to use instead. A fit never changes: `update` and `with_vcov` return new ones.
    """

    def __init_subclass__(cls, of: type[Result] | tuple[type[Result], ...] = ()) -> None:
        """A kind with members of its own has a class `KindFit(Fit, of=KindResult)`. Any other gets a plain Fit."""
        super().__init_subclass__()
        _FIT_CLASS_OF.update(dict.fromkeys(of if isinstance(of, tuple) else (of,), cls))

    @property
    def formula(self) -> str | None:
        """The formula as you wrote it; None for a fit to a matrix."""
        return self._result.recipe.formula if self._result.recipe else None

    @property
    def coef(self) -> pd.Series:
        """The estimated coefficients, under the names that R gives them.

        A coefficient is NaN if it is aliased, which means that its column is a combination of earlier ones.
        """
        self._result.check_coefficients()
        return self._result.layout.series(self._result.solution.coef, "coef")

    @property
    def converged(self) -> bool:
        """Whether the solver reached the optimum. If it didn't, don't rely on the estimates: `notes` says why."""
        return self._result.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks at the foot of the summary. Every warning that the fit gave is among them."""
        return tuple(note.text for note in self._result.all_notes)

    @property
    def selection(self) -> Selection | None:
        """For a fit that `ls.step` returned, how its terms were chosen; None for any other fit."""
        return self._result.selection

    def summary(self, *, full: bool = False) -> Report:
        """The fit in the style of R's `summary`. Print it, or call its `to_html`, `to_markdown` or `to_latex`.

        Args:
            full: Whether to list every coefficient. Otherwise a factor with over 25 coefficients is one line with its
                joint test, and a very long table is cut short.

        Example:
            >>> summary = ls.lm("dist ~ speed", ls.dataset("cars")).summary()
            >>> print(summary.to_text().splitlines()[-1])
            F-statistic: 89.57 on 1 and 48 DF, p-value: 1.49e-12
        """
        return summary.summary(self._result, full)

    def anova(self, type: int | str = 1, *, kind: str | None = None) -> pd.DataFrame:
        """The analysis of variance or deviance, with a test for each term. To compare fits, use `ls.anova`.

        After `with_vcov` the tests are Wald tests on the covariance that you chose.

        Args:
            type: 1 tests each term after those before it, as R's `anova` does. 2 tests it after all the terms that
                don't contain it, and 3 after all the others, as car's `Anova` does.
            kind: "F" or "chisq". The default is F where the dispersion is estimated. Several responses are tested
                together by "pillai" (their default), "wilks", "hotelling_lawley" or "roy".

        Example:
            >>> fit = ls.lm("breaks ~ wool * tension", ls.dataset("warpbreaks"))
            >>> fit.anova(type=2)["p_value"].dropna().round(3).to_dict()
            {'wool': 0.058, 'tension': 0.001, 'wool:tension': 0.021}
        """
        result = require(self._result, HasTermTests)
        return result.term_table(read_anova_type(type), read_kind(kind, result.own_test_kinds))

    def drop1(self, *, kind: str | None = None) -> pd.DataFrame:
        """A test for dropping each term that no interaction contains, as R's `drop1`.

        Args:
            kind: The test, "F" or "chisq", as for `anova`.

        Example:
            >>> fit = ls.lm("mpg ~ wt + qsec + drat", ls.dataset("mtcars"))
            >>> fit.drop1()["aic"].round(1).to_dict()
            {'<none>': 63.9, 'wt': 91.2, 'qsec': 74.2, 'drat': 63.9}
        """
        result = require(self._result, HasTermTests)
        return result.term_table(TableType.DROP1, read_kind(kind, result.own_test_kinds))

    def add1(self, scope: str | Sequence[str], *, kind: str | None = None) -> pd.DataFrame:
        """A test for adding each of some terms to the model, one at a time, as R's `add1`.

        All the models are fitted to the rows that have no missing value in any term that is tried.

        Args:
            scope: The terms to try, as "~ . + a + b", "~ .^2" or ["a", "b"]. An interaction is tried only if those of
                its parts that the scope has are already in the model.
            kind: The test, "F" or "chisq", as for `anova`.

        Example:
            >>> fit = ls.lm("mpg ~ wt", ls.dataset("mtcars"))
            >>> fit.add1(["hp", "drat"])["p_value"].dropna().round(3).to_dict()
            {'hp': 0.001, 'drat': 0.331}
        """
        return additions.add1(self._result, scope, read_kind(kind, self._result.own_test_kinds))

    def update(self, formula: str | None = None, data: object = None, **arguments: object) -> Self:
        """A new fit of the same model with some changes. A choice by `with_vcov` isn't carried over.

        Args:
            formula: The new formula, in which `.` stands for what that side had before, as in ". ~ . + hp".
            data: Other data to fit to.
            arguments: New values for any arguments of the function that made the fit, such as `subset` or `weights`.

        Example:
            >>> fit = ls.lm("mpg ~ wt", ls.dataset("mtcars"))
            >>> fit.update(". ~ . + hp", subset="cyl > 4").coef.round(2).to_dict()
            {'(Intercept)': 29.84, 'wt': -2.56, 'hp': -0.02}
        """
        model, request = updated_call(self._result, formula, data, arguments)
        return new_fit(model.fit(request), type(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to the file at `path`, for `ls.load`. The file holds no pickle, and none of the data's rows.

        Example:
            >>> ls.lm("dist ~ speed", ls.dataset("cars")).save("stopping.lsfit")
            >>> ls.load("stopping.lsfit").formula
            'dist ~ speed'
        """
        encoder = Encoder()
        archive.write(path, {"fit": encoder.encode(self._result)}, encoder.arrays)

    def __repr__(self) -> str:
        coef = self.coef
        shown = coef.iloc[:MOST_IN_REPR].to_string() if len(coef) else "No coefficients"
        if len(coef) > MOST_IN_REPR:
            shown += "\n..."
        return printable(f"{self._result.heading}\n{shown}")


FitT = TypeVar("FitT", bound=Fit)


def updated_call(
    result: Result, formula: str | None, data: object, arguments: dict[str, object]
) -> "tuple[Model[Any, Result], Request]":
    """Return the model and the request that the arguments of `Fit.update` ask for."""
    request, model = result.request("update"), result.model
    changes = {name: arguments.pop(name) for name in SHARED_ARGUMENTS if name in arguments}
    options = [field.name for field in fields(model)]
    if unknown := [name for name in arguments if name not in options]:
        direction = keyword_direction(model.name, unknown[0], ["formula", "data", *SHARED_ARGUMENTS, *options])
        raise TypeError(f"ls.{model.name} has no argument {unknown[0]!r} to change; {direction}")
    changed_model = model.changed(arguments)
    if formula is not None:
        changes["formula"] = model.updated_formula(request, formula)
    if data is not None:
        changes["data"] = data
    return changed_model, request.changed(**changes, clusters=())


def read_anova_type(type: int | str) -> TableType:
    """Read the first argument of `Fit.anova`, where a user of R may put a second fit."""
    if isinstance(type, Fit):
        raise ModelError("fit.anova() tests the terms of one fit; to test nested fits use ls.anova(smaller, larger)")
    return TableType.of_anova(type)


def result_of(fit: Fit) -> Result:
    """Return what a user's fit holds. This is the only way in for other modules."""
    return fit._result  # noqa: SLF001


def as_fit(result: Result) -> Fit:
    """Return the result as users see it, in the class of its kind."""
    return _FIT_CLASS_OF.get(type(result), Fit)(result)


def new_fit(result: Result, fit_class: type[FitT]) -> FitT:
    """Give the warnings of a result that has just been made, and return it as users see it.

    `fit_class` only tells the type checker what to expect. The result's own kind decides.
    """
    warn(result.eager_notes)
    return cast(FitT, as_fit(result))
