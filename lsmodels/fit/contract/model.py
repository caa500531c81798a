"""A model is a kind with its options. It makes a result from a request, and can do so again on other rows or terms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd

from lsmodels.common import counted
from lsmodels.design.build import FormulaDesign, build
from lsmodels.design.interface import Design
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import Request
from lsmodels.design.slow_fits import columns_beside_largest_factor, with_forecast
from lsmodels.design.strata import refuse_strata
from lsmodels.errors import DataError, FormulaError
from lsmodels.formula.bars import is_bar, lone_random_effect, misplaced_bar
from lsmodels.formula.expansion import NOT_A_POWER
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.terms import Terms, expand, split_parts, substitute
from lsmodels.formula.tree import Node, underline
from lsmodels.solvers.threads import quiet_blas

T = TypeVar("T")
DesignT = TypeVar("DesignT", bound=Design, contravariant=True)
ResultT = TypeVar("ResultT", covariant=True)

MOST_DENSE_VALUES = 2**29  # 4 GB, for the kinds that need their whole matrix at once


@dataclass(frozen=True, eq=False)
class Model(ABC, Generic[DesignT, ResultT]):
    """A subclass's fields are the keyword arguments of its public function, which `update` and `tune` may change.

    `Model[FrameDesign, R]` is fitted to a DataFrame and gives an R. One that also takes data in partitions is a
    `Model[FormulaDesign, R]`, and sets `takes_partitions`.
    """

    name: ClassVar[str]  # of the public function
    takes_partitions: ClassVar[bool] = False
    has_terms: ClassVar[bool] = True  # whether the right-hand side is a sum of terms
    most_parts: ClassVar[int] = 1  # into which `|` may divide the right-hand side; see `Terms.parts`
    # If each part has coefficients of its own, what their names begin with. `step` and `add1` then search them all.
    part_prefixes: ClassVar[tuple[str, ...]] = ()
    option_names: ClassVar[Mapping[str, str]] = {}  # in `compare`, for options that mean something else in other kinds
    takes_random_effects: ClassVar[bool] = False  # if so, `y ~ 1 | g` is one, as in lme4, and not two parts
    takes_absorbed_effects: ClassVar[bool] = False  # if so, the second part may have factors to absorb, and `a^b`

    @abstractmethod
    def estimate(self, design: DesignT) -> ResultT:
        """Fit the design. Give no warning: what deserves one goes into the result's notes."""

    def design_spec(self, request: Request) -> DesignSpec:
        """Say which columns and groupings the model needs. By default they are those of the formula's terms."""
        terms = self.terms(request)
        if terms.bars:
            raise terms.bars[0].error(f"ls.{self.name} takes no random effects; use ls.lmer or ls.glmer")
        return DesignSpec((terms,))

    def largest_order(self, design: DesignT) -> int:
        """Return roughly the order of the largest dense matrix to be factorised, which sets the BLAS's threads."""
        if not design.sparse:
            return design.shape[1]
        return 0 if design.recipe is None else columns_beside_largest_factor(design.recipe)

    @property
    def sparse_factorisations(self) -> int:
        """How often a fit typically factorises a sparse design. If at all, one that will be slow says so first."""
        return 0

    def for_comparison(self) -> Self:
        """Return the model whose likelihood may be compared between different terms."""
        return self

    def absent_part(self, terms: Terms) -> str:
        """Return what a part after `|` means where the formula has none, which is what `.` stands for in `update`."""
        return "1"

    # The rest is the same for every kind.

    def terms(self, request: Request) -> Terms:
        """Return the terms of the request's formula, and refuse a `|` that this kind can't mean."""
        response, right = parse_formula(request.formula)
        parts = split_parts(right)
        if self.takes_random_effects and is_bar(right) and len(parts) <= 2:
            terms = lone_random_effect(response, right)
        elif len(parts) > self.most_parts:
            raise self._surplus_part(parts[self.most_parts - 1], parts[self.most_parts])
        elif self.takes_absorbed_effects and len(parts) > 1:
            terms = expand(request.formula, _without_absorbed(request.columns(), parts[1]))
        else:
            terms = expand(request.formula, request.columns())
        for part in terms.later_parts:
            if part.bars:
                raise part.bars[0].error(f"ls.{self.name} takes no random effects; use ls.lmer or ls.glmer")
            if part.pairs and not self.takes_absorbed_effects:
                raise part.pairs[0].error(NOT_A_POWER)
        refuse_strata(terms, request)
        return terms

    def _surplus_part(self, last: Node, surplus: Node) -> FormulaError:
        """Return the error for the `|` between the last part that this kind takes and the next."""
        if self.most_parts > 1:
            problem = f"ls.{self.name} takes a formula of at most {self.most_parts} parts divided by '|'"
        else:
            problem = f"a '|' between terms has no meaning in ls.{self.name}"
        advice = "write a factor as + g, a mixed model's random effect as + (1 | g), and 'or' as I(a | b)"
        if self.takes_absorbed_effects and self.most_parts == 2:
            advice = "join the absorbed factors by +, as in y ~ x | a + b, and for instruments use ls.ivreg"
        return underline(surplus.source, last.end, surplus.end, f"{problem}; {advice}")

    def design(self, request: Request) -> FormulaDesign:
        if not (request.in_memory or self.takes_partitions):
            raise DataError(
                f"ls.{self.name} needs its data in memory; only lm, glm, ivreg, multinom, polr, lda, ridge and nls "
                "take data in partitions. Load the data, or a sample of it, as one DataFrame"
            )
        spec = self.design_spec(request)
        if bar := misplaced_bar(spec.response):
            raise bar.error(
                "a '|' has no meaning in the response; give weights as weights=, successes and failures as "
                "cbind(s, f), and write 'or' as I(a | b)"
            )
        return build(request, spec)

    def fit(self, request: Request) -> ResultT:
        with np.errstate(all="ignore"):
            built = self.design(request)
            if built.sparse and self.sparse_factorisations and not built.recipe.absorbs:
                built = with_forecast(built, self.terms(request).parts[0], self.sparse_factorisations)
            design = cast(DesignT, built)  # `design` has refused what this kind doesn't take
            with quiet_blas(design.shape[0], self.largest_order(design)):
                return self.estimate(design)

    def changed(self, arguments: Mapping[str, object]) -> Self:
        """Return the model with other values of some of its options."""
        if unknown := arguments.keys() - {field.name for field in fields(self)}:
            raise TypeError(f"ls.{self.name} has no argument {unknown.pop()!r} to change")
        return replace(self, **private_copy(dict(arguments)))

    def updated_formula(self, request: Request, change: str) -> str:
        """Return the formula `change`, with each `.` replaced by that side and part of the request's formula."""
        if not self.has_terms:
            return substitute(request.formula, change)
        terms = self.terms(request)
        return expand(substitute(terms.text(), change, self.absent_part(terms)), ()).text()


def _without_absorbed(columns: tuple[str, ...], absorbed: Node) -> tuple[str, ...]:
    """Return the columns that a `.` before the absorbed factors stands for."""
    if dots := [node for node in absorbed.walk() if node.is_dot()]:
        raise dots[0].error("a '.' has no meaning after the '|'; name the factors to absorb")
    names = absorbed.names()
    return tuple(name for name in columns if name not in names)


def private_copy(argument: T) -> T:
    """Copy an argument that the user might change later. A Series becomes a dict, which is read in the same way."""
    if isinstance(argument, Mapping | pd.Series):
        return cast(T, {key: private_copy(value) for key, value in argument.items()})
    if isinstance(argument, list | np.ndarray):
        return cast(T, argument.copy())
    return argument


def require_dense(design: FormulaDesign, function_name: str, *, square: bool = True) -> None:
    """Refuse a design too large to hold whole. With `square`, the matrix of its cross-products must fit as well."""
    rows, width = design.shape
    longest_side = max(rows, width) if square else rows
    if longest_side * width > MOST_DENSE_VALUES:
        widest = max(design.recipe.terms, key=lambda term: term.stop - term.start)
        raise DataError(
            f"ls.{function_name} needs the whole {rows:,} by {width:,} design in memory, which is too large; the "
            f"widest term is {widest.label}, with {counted(widest.stop - widest.start, 'column')}"
        )
