"""Nonlinear least squares."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, lazy, listing
from lsmodels.design.build import build
from lsmodels.design.coding import Part, Term
from lsmodels.design.curve import FormulaCurve, Parameter, split
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.formula.derivatives import Program, macro_arguments
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.values import level_label
from lsmodels.inference import curvature
from lsmodels.inference.covariance import unit_moves
from lsmodels.inference.hypotheses import critical
from lsmodels.models import nls_notes
from lsmodels.models.nls_profile import Profile
from lsmodels.models.shared import summaries, term_tests
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import Model, emit_warnings, own_copy, warn
from lsmodels.models.shared.surface import Surface
from lsmodels.notes import Note
from lsmodels.solvers.nonlinear.curves import Problem
from lsmodels.solvers.nonlinear.identification import entangled
from lsmodels.solvers.nonlinear.solve import minimise, record, search
from lsmodels.solvers.nonlinear.starts import random_starts, self_start
from lsmodels.solvers.rows import Block, systematic_sample
from lsmodels.solvers.solution import widen

MOST_PARAMETERS = 2_000
MOST_CURVATURE = 0.25  # by simulation, a 95% Wald interval misses over 7% of the time from about 0.4 on
MOST_JUDGED = 20  # parameters whose curvature is measured, at two evaluations of the model each
NOISELESS = 1e-10  # of the response: with less noise than this, a standard error is too short to measure a bend in


@dataclass(frozen=True, eq=False)
class CurveSurface(Surface):
    curve: FormulaCurve
    theta: Array

    def predictor(self, block: Block) -> Array:
        return self.curve.values(self.theta, block)

    def gradient(self, block: Block) -> Array:
        return self.curve.at(self.theta, block)[1]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearFit(Fit):
    """A nonlinear least-squares fit. Beside all that a `Fit` has: `trace`, `iterations` and `stop_reason`.

    A parameter that can't be identified keeps the value that the fit uses, with NaN for its standard error.
    """

    _model: "Nls"
    _surface: CurveSurface
    _trace: Array
    _bounds: Array
    stop_reason: str
    _dependent: tuple[int, ...] = ()  # the coefficients whose values depend on that of one that can't be identified

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "_bent")

    @property
    def trace(self) -> pd.DataFrame:
        """A row for the start and each accepted step: `rss`, the `trust_radius`, and the parameters."""
        return pd.DataFrame(self._trace, columns=["rss", "trust_radius", *self._names], copy=True).rename_axis(
            "iteration"
        )

    @property
    def iterations(self) -> int:
        return len(self._trace) - 1

    @lazy
    def _entangled(self) -> Array:
        return np.isin(np.arange(len(self._names)), self._dependent)

    @lazy
    def _bent(self) -> Array:
        """The coefficients within whose standard errors the model is too far from linear for Wald's tests."""
        solution, (lower, upper) = self._solution, self._bounds
        if (
            self._design is None
            or not self.converged
            or not solution.residual_norm > NOISELESS * solution.response_norm
        ):
            return np.arange(0)
        judged = systematic_sample(self.rank, MOST_JUDGED)
        moves = unit_moves(solution.factorisation, judged) * self.sigma
        moves, theta = widen(moves, solution.kept, len(self._names), 0.0).T, self._surface.theta
        inside = (np.abs(moves) * curvature.STEP <= np.minimum(theta - lower, upper - theta)).all(axis=1)
        with np.errstate(all="ignore"):
            found = curvature.curvatures(self._design, self._surface.curve.values, theta, moves[inside])
        return solution.kept[judged[inside][~(found <= MOST_CURVATURE)]]

    @property
    def _all_notes(self) -> tuple[Note, ...]:
        return (*super()._all_notes, *nls_notes.of_curvature(self._names, self._bent))

    @lazy
    def _terms(self) -> tuple[Term, ...]:
        found = self._surface.curve.parameters
        return tuple(Term(p.name, (Part(p.name, ("",) * p.size),), p.start, p.start + p.size) for p in found)

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        raise FitError("a nonlinear formula has no terms to add or drop; use test(), or ls.anova(smaller, larger)")

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        if any(fit._chosen is not None for fit in fits):
            return term_tests.nested_wald(fits, kind)
        return term_tests.nested_deviances(fits, kind, ("rss", "sum_sq")), "Extra sum of squares"

    def _comparable(self, other: Any) -> bool:
        return other._model.name in ("nls", "lm")

    def _refitting_model(self) -> "Nls":
        assert self._recipe is not None
        theta, start = self._surface.theta, {}
        for p in self._surface.curve.parameters:
            levels = None if p.group is None else self._recipe.groups[p.group].levels
            start[p.name] = (
                theta[p.start] if levels is None else dict(zip(levels.labels, theta[p.start :], strict=False))
            )
        return replace(self._model, start=start)

    def _profile(self, columns: Array, level: float) -> Array:
        problem = Problem(self._rows("a profile"), self._surface.curve, *self._bounds)
        ends = np.full((len(columns), 2), np.nan)
        if not self.converged:
            warn([nls_notes.NO_PROFILE])
            return ends
        cutoff, errors = critical(level, self.df_residual), self._wide(self._classical.errors)
        for row, column in enumerate(columns):
            if errors[column] > 0:
                profile = Profile(problem, self._solution, column, cutoff, self._model.max_iter)
                with np.errstate(all="ignore"):
                    ends[row] = [profile.end(sign * errors[column] * cutoff / 2) for sign in (-1, 1)]
                if profile.better is not None:
                    warn([nls_notes.better_fit(self._names, column, profile.better)])
                    ends[row] = np.nan
        return ends

    @property
    def _title(self) -> str:
        return "Nonlinear model"

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("effect", "residuals", "qq")

    def _footer(self) -> list[str]:
        state = "Converged" if self.converged else "Not converged"
        return [summaries.residual_error(self), f"{state} after {self.iterations} iterations: {self.stop_reason}"]


@dataclass(frozen=True, eq=False)
class Nls(Model):
    start: Any = None
    lower: Any = None
    upper: Any = None
    max_iter: int = 3000
    seed: int = 0

    name: ClassVar[str] = "nls"
    partitions: ClassVar[bool] = True
    has_terms: ClassVar[bool] = False
    linear_predictor: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)
        check_count("seed", self.seed, 0)
        if not isinstance(self.start, Mapping | None):
            raise ModelError('start must be a dict of the parameters\' first values, such as {"Vm": 200, "K": 0.1}')

    def _split(self, request: Request) -> tuple[list[Parameter], DesignSpec]:
        return split(request, None if self.start is None else [str(key) for key in self.start])

    def design_spec(self, request: Request) -> DesignSpec:
        if self.start is None and not request.in_memory:
            raise DataError("with data in partitions nls needs start=; fit a sample in memory first, and pass its coef")
        return self._split(request)[1]

    def _curve(self, design: Any) -> tuple[FormulaCurve, tuple[str, ...], list[Note]]:
        recipe, parameters, notes = design.recipe, [], []
        names: list[str] = []
        for p in self._split(design.request)[0]:
            levels = () if p.group is None else recipe.groups[p.group].levels.labels
            parameters.append(replace(p, start=len(names), size=len(levels) or 1))
            own = [f"{p.name}{k + 1}" for k in range(len(levels))] if len(levels) > 1 else [p.name]
            names += own
            if len(levels) > 1:
                notes.append(
                    Note(f"In {p.label}, {listing([f'{a} is {b!r}' for a, b in zip(own, levels, strict=True)])}.")
                )
        if len(names) > MOST_PARAMETERS:
            raise DataError(f"the groups make {len(names):,} parameters, and the limit is {MOST_PARAMETERS:,}")
        variables = tuple(variable.label for variable in recipe.variables)
        return FormulaCurve(recipe.formula, tuple(parameters), variables, recipe.env), tuple(names), notes

    def estimate(self, design: Any) -> NonlinearFit:
        curve, names, notes = self._curve(design)
        lower, upper = (
            _vector(what, given, default, curve, names, design.recipe)
            for what, given, default in (("lower", self.lower, -np.inf), ("upper", self.upper, np.inf))
        )
        if not (lower <= upper).all():
            raise ModelError(f"lower must not exceed upper, but does for {names[int((lower <= upper).argmin())]}")
        bounds = np.array([lower, upper])
        curve = replace(curve, bounds=bounds)
        problem = Problem(design, curve, lower, upper)
        if self.start is None:
            start = self._search(problem, curve, notes)
        else:
            start = _vector("start", self.start, np.nan, curve, names, design.recipe)
            if not (inside := np.isfinite(start) & (lower <= start) & (start <= upper)).all():
                raise ModelError(f"the start of {names[int(inside.argmin())]} must be a number within its bounds")
        linear = curve.columns(curve.program.linear(range(len(curve.parameters))))
        outcome = minimise(problem, start, linear, self.max_iter)
        if outcome is None:
            needs = self.design_spec(
                design.request
            )  # if a transform of the data is infinite, this says which and where
            every = needs.formula_parts[0].with_terms(tuple((label,) for label in needs.formula_parts[0].variables))
            build(design.request, replace(needs, formula_parts=(every,)))
            raise FitError(
                f"the model or its derivative isn't finite at the start{_where(design, curve, start)}; choose another"
            )
        solution = record(problem, outcome, design.row_counts.nobs)
        free = np.flatnonzero(lower < upper)
        dependent = entangled(outcome.point, free) if len(solution.kept) < len(free) else free[:0]
        reason = nls_notes.stop_reason(outcome, names, self.max_iter)
        notes += nls_notes.of_outcome(outcome, reason)
        notes += nls_notes.of_rank(names, np.setdiff1d(free, solution.kept), dependent)
        notes += nls_notes.of_bounds(problem, outcome, names)
        return NonlinearFit._of(
            self,
            design,
            solution,
            CurveSurface(curve, outcome.point.theta),
            _names=names,
            _notes=tuple(notes),
            _trace=outcome.trace,
            _bounds=bounds,
            _dependent=tuple(dependent.tolist()),
            stop_reason=reason,
            converged=outcome.converged,
        )

    def _search(self, problem: Problem, curve: FormulaCurve, notes: list[Note]) -> Array:
        parameters, sample = curve.parameters, problem.rows.sample(2_000).whole()  # type: ignore[union-attr]
        grids = list(_self_starters(curve, sample))
        gridded = {at for grid in grids for at in grid[0]}
        linear = curve.program.linear([at for at in range(len(parameters)) if at not in gridded])
        unknown = len(parameters) - len(linear) - len(gridded)
        guessing = bool(unknown) or len(grids) > 1
        count = min(600 * max(unknown, 2), 3000) if guessing else len(grids[0]) if grids else 1
        first = [p.start for p in parameters]
        with np.errstate(all="ignore"):
            draws = random_starts(sample.x, problem.lower[first], problem.upper[first], count, self.seed)
        for k, grid in enumerate(grids):
            order = np.random.default_rng([self.seed, k]).permutation(count) % len(grid)
            draws[:, list(grid[0])] = np.array([list(point.values()) for point in grid])[order]
        start = search(
            problem,
            np.repeat(draws, [p.size for p in parameters], axis=1),
            curve.columns(linear),
            48 if guessing else 6,
        )
        if start is None:
            raise FitError("no start was found at which the model is finite; give start=")
        if guessing:
            text = f"No start was given, so one was searched for {listing([p.name for p in parameters])}"
            notes.append(Note(f"{text}; the minimum may be local."))
        return start


def _self_starters(curve: FormulaCurve, sample: Block) -> Iterator[list[dict[int, float]]]:
    """For each self-starting call on data and plain parameters, a grid of values by the parameter's position."""
    position = {p.label: at for at, p in enumerate(curve.parameters)}
    for node in parse_formula(curve.formula)[1].walk():
        if node.kind == "call" and node.value.startswith("SS") and node.value not in curve.env:
            arguments = macro_arguments(node)
            x = next(iter(arguments.values()))
            if not {p.name for p in curve.parameters} & set(x.names()):
                with np.errstate(all="ignore"):
                    values = np.atleast_1d(Program(x, curve.variables, 0, curve.env).run(list(sample.x.T))[0])
                    grid = list(self_start(node.value, values))
                if all(arguments[formal].label in position for formal in grid[0]):
                    yield [
                        {position[arguments[formal].label]: value for formal, value in point.items()} for point in grid
                    ]


def _vector(what: str, given: Any, default: float, curve: FormulaCurve, names: tuple[str, ...], recipe: Any) -> Array:
    """A number for each coefficient, from one number, a sequence, or a dict by parameter or coefficient."""
    vector = np.full(len(names), default)
    where: dict[str, Any] = {name: slice(at, at + 1) for at, name in enumerate(names)}
    where |= {p.name: slice(p.start, p.start + p.size) for p in curve.parameters}
    levels = {p.name: recipe.groups[p.group].levels.labels for p in curve.parameters if p.group is not None}
    entries = [] if given is None else given.items() if isinstance(given, Mapping) else [(None, given)]
    for key, value in entries:
        if key is not None and key not in where:
            raise ModelError(f"{what} names {key!r}, which is not among the parameters: {listing(names)}")
        if isinstance(value, Mapping) and key in levels:
            by_label = {level_label(level): number for level, number in value.items()}
            value = [by_label.get(level, default) for level in levels[key]]
        part = vector[slice(None) if key is None else where[key]]
        try:
            part[:] = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(
                f"{what}{f' of {key}' if key else ''} must be one number or {len(part)}, not {value!r}"
            ) from None
    return vector


def _where(design: Any, curve: FormulaCurve, theta: Array) -> str:
    if not isinstance(design, InMemoryDesign):
        return ""
    bad = design.stack(lambda block: ~np.isfinite(np.column_stack(curve.at(theta, block))).all(axis=1))
    return f" in row {design.index[bad].tolist()[0]!r}" if bad.any() else ""


def nls(
    formula: str,
    data: Any,
    start: Mapping[str, Any] | pd.Series | None = None,
    *,
    lower: Any = None,
    upper: Any = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    env: Mapping[str, Any] | None = None,
    max_iter: int = 3000,
    seed: int = 0,
) -> NonlinearFit:
    """Fit a nonlinear model by least squares. Arguments not listed here are as in `lm`.

    Args:
        formula: As "rate ~ Vm*conc/(K + conc)". `Vm[state]` has a value for each group.
        start: First values by parameter: a number, or for one by group a list or a dict by level. Without it, every
            name that isn't a column is a parameter, and a start is found.
        lower: Lower bounds: a dict by parameter, a sequence in the order of the coefficients, or one number.
        upper: Upper bounds, likewise.
        max_iter: The most steps to try.
        seed: Of the search for a start.
    """
    model = Nls(own_copy(start), own_copy(lower), own_copy(upper), max_iter, seed)
    return emit_warnings(model.fit(make_request(formula, data, weights, offset, subset, missing, None, env)))
