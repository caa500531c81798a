"""What a fit holds, and the hooks through which a kind of model differs. The public methods are in `fit.py`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, closest, lazy, listing
from lsmodels.design.coding import Part, Term
from lsmodels.design.interface import InMemoryDesign, RowCounts
from lsmodels.design.matrix import is_operator
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.errors import FitError
from lsmodels.inference.covariance import Covariance, unit_rows
from lsmodels.inference.hypotheses import Test, make_test, wald
from lsmodels.inference.sandwich import Linearised
from lsmodels.models.shared.aliasing import null_space
from lsmodels.models.shared.dependence import Dependence, dependence_note, find_dependences
from lsmodels.models.shared.model import Model
from lsmodels.models.shared.surface import Surface
from lsmodels.notes import Note
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Factorisation, Solution, widen

LONG_TERM = 25  # columns

_index_of = lru_cache(maxsize=64)(pd.Index)  # a loop of small fits would spend a twentieth of its time making these


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Core:
    _model: Model
    _design: Any  # the rows; None in a loaded fit, and in one from normal equations
    _recipe: Recipe | None  # None in a fit to a matrix
    _row_counts: RowCounts
    _names: tuple[str, ...]
    _solution: Solution
    _surface: Surface
    _chosen: Covariance | None = None  # by `with_vcov`
    _chosen_notes: tuple[Note, ...] = ()
    _notes: tuple[Note, ...] = ()
    converged: bool = True

    # Lazy attributes that need the rows, and are therefore written to a saved file.
    _SAVED: ClassVar[tuple[str, ...]] = ("_quartiles", "_long_terms", "_null_space", "_entangled")

    # Whether a summary tests each coefficient, and the most that it lists without `full=True`.
    _TESTS_COEFFICIENTS: ClassVar[bool] = True
    _MOST_LISTED: ClassVar[int] = 200

    @classmethod
    def _of(cls, model: Model, design: Any, solution: Solution, surface: Surface, **fields: Any) -> Self:
        recipe = getattr(design, "recipe", None)
        if "_names" not in fields:
            fields["_names"] = design.names if recipe is None else recipe.names
        fit = cls(
            _model=model,
            _design=design,
            _recipe=recipe,
            _row_counts=design.row_counts,
            _solution=solution,
            _surface=surface,
            **fields,
        )
        if not model.linear_predictor or len(solution.kept) == len(fit._names):
            return fit
        found = fit._dependences
        fit = replace(fit, _notes=(dependence_note(fit._names, fit._terms, solution.kept, found), *fit._notes))
        fit.__dict__["_dependences"] = found
        return fit

    def _rows(self, purpose: str) -> Any:
        if self._design is None:
            raise FitError(
                f"{purpose} needs the rows of the data, and this fit holds none (it was loaded from a file, or made "
                "from normal equations); fit the model to the data again"
            )
        return self._design

    def _stored(self, purpose: str) -> InMemoryDesign:
        if not isinstance(rows := self._rows(purpose), InMemoryDesign):
            raise FitError(
                f"{purpose} needs the data in memory, not in partitions; fit a sample of it as one DataFrame"
            )
        return rows

    def _request(self, purpose: str) -> Request:
        if (request := self._rows(purpose).request) is None:
            raise FitError(f"{purpose} needs a fit that was made from a formula")
        return request

    @property
    def _all_notes(self) -> tuple[Note, ...]:
        of_covariance = self._default_covariance_notes if self._chosen is None else ()
        return self._row_counts.notes + self._notes + of_covariance + self._chosen_notes

    @property
    def _default_covariance_notes(self) -> tuple[Note, ...]:
        """Where the kind's own tests are known to be liberal on data like these. `with_vcov` replaces such notes."""
        return ()

    def _doubts(self, restrictions: float = 1) -> tuple[str, ...]:
        """The notes that a test of so many restrictions repeats."""
        applying = (note for note in self._all_notes if note.about_tests and note.least_restrictions <= restrictions)
        return tuple(note.text for note in applying)

    @lazy
    def _index(self) -> pd.Index:
        return (_index_of if len(self._names) < 100 else pd.Index)(self._names)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values.copy(), self._index.view(), name=name, copy=False)

    def _wide(self, values: Array) -> Array:
        """Values of the kept columns, with NaN for the aliased ones."""
        return widen(values, self._solution.kept, len(self._names))

    @lazy
    def _estimable(self) -> Array:
        return ~np.isnan(self._wide(np.zeros(len(self._solution.kept))))

    def _narrow(self, columns: Array) -> Array:
        """Where those of `columns` that aren't aliased stand among the kept ones."""
        kept = self._solution.kept
        return columns if len(kept) == len(self._names) else np.flatnonzero(np.isin(kept, columns))

    def _positions(self, names: str | Sequence[str]) -> Array:
        """The columns of coefficients or terms."""
        where: dict[str, Any] = {label: term.columns for label, term in self._coefficient_terms.items()}
        where |= {name: [at] for at, name in enumerate(self._names)}
        wanted = [names] if isinstance(names, str) else list(names)
        for name in wanted:
            if name not in where:
                near = closest(str(name), where)
                hint = f"did you mean {near!r}?" if near else f"they are {listing(self._names)}"
                raise FitError(f"there is no coefficient {name!r}; {hint}")
        return np.array(list(dict.fromkeys(at for name in wanted for at in where[name])), dtype=np.intp)

    @lazy
    def _terms(self) -> tuple[Term, ...]:
        if self._recipe is not None:
            return self._recipe.terms_of_part(0)
        constant = self._solution.factorisation.shift is not None
        return tuple(
            Term(name, () if constant and at == 0 else (Part(name, ("",)),), at, at + 1)
            for at, name in enumerate(self._names)
        )

    @property
    def _coefficient_terms(self) -> dict[str, Term]:
        """The terms that stand for groups of coefficients."""
        return {term.label: term for term in self._terms} if self._recipe else {}

    @property
    def _responses(self) -> tuple[str, ...]:
        """Their names, if the fit predicts several."""
        return ()

    @property
    def _intercept(self) -> bool:
        return self._recipe.intercept if self._recipe else self._solution.factorisation.shift is not None

    @property
    def _test_df(self) -> float:
        return math.inf if self._solution.dispersion_known else self._solution.df_residual

    @property
    def sigma(self) -> float:
        """The square root of the dispersion: for least squares, the residual standard error."""
        return float(self._solution.dispersion**0.5)

    @lazy
    def _classical(self) -> Covariance:
        """The kind's default covariance."""
        return Covariance(self._solution.factorisation, self._test_df, self.sigma)

    @property
    def _covariance(self) -> Covariance:
        return self._chosen or self._classical

    def _with(self, covariance: Covariance | None, notes: tuple[Note, ...] = ()) -> Self:
        return replace(self, _chosen=covariance, _chosen_notes=notes)

    @property
    def _linearise(self) -> Callable[[Block], Linearised]:
        return partial(self._surface.linearise, self._solution.kept)

    def _hypothesis_df(self, rows: Array) -> float:
        """The denominator's degrees of freedom for a joint test of `rows`."""
        return self._covariance.df

    @property
    def _df_of_rows(self) -> Callable[[Matrix], Any]:
        """Gives the degrees of freedom of each linear function of the kept coefficients, or one number for all."""
        df = self._covariance.df
        return lambda rows: df

    @property
    def _coefficient_df(self) -> Any:
        """One number, or one for each coefficient."""
        return self._covariance.df

    def _wald(self, rows: Array, values: Array | float = 0.0, kind: str | None = None, label: str = "") -> Test:
        """A test of `rows @ coef = values`, over the kept columns."""
        distance = rows @ self._solution.coef[self._solution.kept] - values
        df = self._hypothesis_df(rows)
        if kind == "F" and math.isinf(df):
            df = self._solution.df_residual
        return make_test(wald(self._covariance, rows, distance), len(rows), df, kind, label)

    @property
    def _design_factor(self) -> Factorisation:
        """A factor of the weighted design's cross-products, whatever the covariance."""
        return self._solution.factorisation

    def _test_columns(self, columns: Array, kind: str | None = None) -> Test:
        """That the coefficients of some columns are all zero."""
        return self._wald(unit_rows(self._narrow(columns), len(self._solution.kept)), 0.0, kind)

    # What a summary shows besides the coefficients.

    @property
    def _title(self) -> str:
        raise NotImplementedError

    def _affordable(self, conditioning: bool) -> None:
        """Raise if the standard errors, or the conditioning, would cost far more than the fit did."""

    def _header(self) -> list[str]:
        return []

    def _sections(self) -> list[Any]:
        """Tables that come before the coefficients."""
        return []

    def _footer(self) -> list[str]:
        return []

    def _statistics(self) -> dict[str, float]:
        """The kind's own columns of `glance`."""
        return {}

    @property
    def _residual_caption(self) -> str:
        return "Weighted residuals" if self._row_counts.weighted else "Residuals"

    @lazy
    def _quartiles(self) -> Array | None:
        if not isinstance(self._design, InMemoryDesign):
            return None
        residuals = self._design.stack(self._surface.deviance_residual)
        residuals = np.sort(
            residuals if self._design.weights is None else residuals[self._design.weights > 0], axis=None
        )
        places = (divmod(quarter * (len(residuals) - 1), 4) for quarter in range(5))
        ends = ((residuals.item(at), residuals.item(at + (part > 0)), part / 4) for at, part in places)
        return np.array([below + part * (above - below) for below, above, part in ends])

    @lazy
    def _long_terms(self) -> dict[str, Test]:
        """The factor terms that a summary folds into one line, each with its test."""
        terms, found = self._coefficient_terms.values(), {}
        long = (
            term for term in terms if term.stop - term.start > LONG_TERM and any(part.factor for part in term.parts)
        )
        for term in long:
            try:
                self._affordable(conditioning=False)
                found[term.label] = self._test_columns(term.columns)
            except FitError:
                found[term.label] = make_test(math.nan, 0, math.inf)
        return found

    @lazy
    def _null_space(self) -> Array | None:
        """Where the predictor is linear and columns are aliased, the combinations of them that vanish."""
        return null_space(self) if self._model.linear_predictor else None

    @lazy
    def _dependences(self) -> list[Dependence]:
        """The exact dependences among the columns of a linear predictor, where they can be found."""
        kept, design = self._solution.kept, self._design
        if not self._model.linear_predictor or len(kept) == len(self._names):
            return []
        if design is None or is_operator(getattr(design, "x", None)):
            return []
        shift = getattr(self._surface, "shift", None)
        return find_dependences(design, self._surface.observed, self._terms, kept, shift)

    @lazy
    def _entangled(self) -> Array:
        """True for each estimated coefficient whose value depends on which coefficient was aliased."""
        entangled = np.zeros(len(self._names), dtype=bool)
        for dependence in self._dependences:
            entangled[dependence.entangled] = True
        return entangled
