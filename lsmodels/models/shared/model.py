"""A model is a kind with its options. It makes a fit from a request, and can do so again on other rows or terms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import check_fraction, counted
from lsmodels.design.build import build
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import Request
from lsmodels.errors import DataError
from lsmodels.formula.terms import Terms, expand, substitute
from lsmodels.notes import Note, warn
from lsmodels.solvers.threads import quiet_blas

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit

F = TypeVar("F", bound="Fit")

MOST_DENSE_VALUES = 2**29  # 4 GB, for the kinds that need their whole matrix at once


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A subclass's fields are the keyword arguments of its public function, which `update` and `tune` may change."""

    name: ClassVar[str]  # of the public function
    partitions: ClassVar[bool] = False  # whether it can be fitted to data in partitions
    has_terms: ClassVar[bool] = True  # whether the right-hand side is a sum of terms
    linear_predictor: ClassVar[bool] = True  # whether each column of the design has one coefficient
    unseen_groups: ClassVar[str] = "known"  # "any" if a group that the fit never saw can be predicted

    def changed(self, arguments: dict[str, Any]) -> Self:
        if unknown := arguments.keys() - {field.name for field in fields(self)}:
            raise TypeError(f"ls.{self.name} has no argument {unknown.pop()!r} to change")
        return replace(self, **own_copy(arguments))

    def for_comparison(self) -> Self:
        """The model whose likelihood may be compared between different terms."""
        return self

    def terms(self, request: Request) -> Terms:
        return expand(request.formula, request.columns())

    def design_spec(self, request: Request) -> DesignSpec:
        terms = self.terms(request)
        if terms.bars:
            raise terms.bars[0].error(f"ls.{self.name} takes no random effects; use ls.lmer")
        return DesignSpec((terms,))

    def design(self, request: Request) -> Any:
        if not (request.in_memory or self.partitions):
            raise DataError(
                f"ls.{self.name} needs its data in memory; only lm, glm, ridge and nls take data in partitions. "
                "Load the data, or a sample of it, as one DataFrame"
            )
        return build(request, self.design_spec(request))

    @abstractmethod
    def estimate(self, design: Any) -> Any:
        """The fit. What deserves a warning goes into its notes."""

    def order(self, design: Any) -> int:
        """Roughly, of the largest dense matrix that a fit factorises."""
        return 0 if design.sparse else design.shape[1]

    def fit(self, request: Request) -> Any:
        with np.errstate(all="ignore"):
            design = self.design(request)
            with quiet_blas(design.shape[0], self.order(design)):
                return self.estimate(design)

    def updated_formula(self, request: Request, change: str) -> str:
        old = self.terms(request).text() if self.has_terms else request.formula
        new = substitute(old, change)
        return expand(new, ()).text() if self.has_terms else new


def own_copy(argument: Any) -> Any:
    """Of an argument that the user might change later. A Series becomes a dict."""
    if isinstance(argument, Mapping | pd.Series):
        return {key: own_copy(value) for key, value in argument.items()}
    return argument.copy() if isinstance(argument, list | np.ndarray) else argument


def emit_warnings(fit: F) -> F:
    """Give a new fit's warnings. The notes that it works out only when asked are never warnings, and are left alone."""
    warn(fit._row_counts.notes + fit._notes)
    return fit


def check_level(level: float) -> None:
    """Refuse an impossible confidence level, and warn of one that was probably meant as a significance level."""
    check_fraction("level", level)
    if level < 0.5:
        text = (
            f"level={level:g} gives an interval that covers only {100 * level:g}% of the time. It is the confidence "
            f"level, not statsmodels' alpha: you probably want level={1 - level:g}."
        )
        warn([Note(text, "model")])


def require_dense(design: Any, name: str, *, square: bool = True) -> None:
    rows, width = design.shape
    if max(rows, width * square) * width > MOST_DENSE_VALUES:
        widest = max(design.recipe.terms, key=lambda term: term.stop - term.start)
        raise DataError(
            f"ls.{name} needs the whole {rows:,} by {width:,} design in memory, which is too large; the widest term is "
            f"{widest.label}, with {counted(widest.stop - widest.start, 'column')}"
        )
