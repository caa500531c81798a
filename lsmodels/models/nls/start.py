"""Where a nonlinear fit starts: the user's values for its parameters, or a search when there are none."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsmodels.common import Array, joined, listing
from lsmodels.design.coding import Variable
from lsmodels.design.curve import FormulaCurve
from lsmodels.errors import FitError, ModelError
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.derivatives.rules import macro_arguments
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.tree import Node
from lsmodels.formula.values import level_label
from lsmodels.notes import Note
from lsmodels.solvers.nonlinear.curves import CurveProblem
from lsmodels.solvers.nonlinear.start_search import best_start
from lsmodels.solvers.nonlinear.starts import random_starts, self_start
from lsmodels.solvers.rows import Block, StoredRows

SAMPLE_ROWS = 2_000  # enough to show the range of the data, from which candidates take their sizes
# Blind guesses need more candidates for each parameter to be guessed, up to what takes about as long as a hard fit.
CANDIDATES_PER_GUESS = 600
LEAST_CANDIDATES = 1_200
MOST_CANDIDATES = 3_000
# The best candidates, from each of which a descent is tried. A self-starting model's best few are all near the minimum.
DESCENTS_FROM_GUESSES = 48
DESCENTS_FROM_GRID = 6
INPUTS = ("Dose", "input", "x")  # the arguments of self-starting models that are data

ParameterValue = ArrayLike | Mapping[object, float]  # a number, or for a parameter by group a list or a dict by level
ByParameter = Mapping[str, ParameterValue] | ArrayLike | None
Grid = list[dict[int, float]]  # points, each with a value for some parameters by their positions


def by_coefficient(
    argument: str,
    given: ByParameter,
    default: float,
    curve: FormulaCurve,
    names: tuple[str, ...],
    groups: Sequence[Variable],
) -> Array:
    """Return a number for each coefficient, from one number, a sequence, or a dict by parameter or coefficient."""
    values = np.full(len(names), default)
    if given is None:
        return values
    if not isinstance(given, Mapping):
        _fill(values, given, argument)
        return values
    if tuple(given) == names and all(isinstance(value, float | int) for value in given.values()):  # the usual case
        return np.array(list(given.values()), dtype=float)
    columns = {name: slice(column, column + 1) for column, name in enumerate(names)}
    columns |= {p.name: slice(p.start, p.start + p.size) for p in curve.parameters}
    levels_of = {p.name: groups[p.group].levels for p in curve.parameters if p.group is not None}
    for name, value in given.items():
        if name not in columns:
            raise ModelError(f"{argument} names {name!r}, which is not among the parameters: {listing(names)}")
        if isinstance(value, Mapping) and (levels := levels_of.get(name)):
            by_label = {level_label(level): number for level, number in value.items()}
            value = [by_label.get(label, default) for label in levels.labels]
        _fill(values[columns[name]], value, f"{argument} of {name}")
    return values


def _fill(target: Array, value: object, subject: str) -> None:
    try:
        target[:] = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{subject} must be one number or {len(target)}, not {value!r}") from None


class SearchPlan(NamedTuple):
    """Where the candidates for a start get each parameter from."""

    grids: list[Grid]
    linear: list[int]  # the positions of the parameters that are solved for
    to_guess: int  # how many are left
    guessing: bool  # whether the candidates are random: some parameters are left, or several grids are combined


def plan_search(curve: FormulaCurve, sample: Block) -> SearchPlan:
    grids = list(_self_starting_grids(curve, sample))
    on_grid = {position for grid in grids for position in grid[0]}
    count = len(curve.parameters)
    linear = curve.program.linear_parameters([position for position in range(count) if position not in on_grid])
    to_guess = count - len(linear) - len(on_grid)
    return SearchPlan(grids, linear, to_guess, guessing=to_guess > 0 or len(grids) > 1)


def search_start(problem: CurveProblem, curve: FormulaCurve, seed: int) -> tuple[Array, list[Note]]:
    """Return a start, and a note if it had to be guessed.

    A self-starting call gives a grid for its parameters. One that enters linearly is solved for, and any other is
    drawn at random.
    """
    sampled_rows = problem.rows.sample(SAMPLE_ROWS)
    assert isinstance(sampled_rows, StoredRows)
    parameters, sample = curve.parameters, sampled_rows.whole()
    grids, linear, to_guess, guessing = plan_search(curve, sample)
    if guessing:
        count = min(max(CANDIDATES_PER_GUESS * to_guess, LEAST_CANDIDATES), MOST_CANDIDATES)
    else:
        count = len(grids[0]) if grids else 1

    first_columns = [parameter.start for parameter in parameters]
    with np.errstate(all="ignore"):
        candidates = random_starts(sample.x, problem.lower[first_columns], problem.upper[first_columns], count, seed)
    for number, grid in enumerate(grids):
        order = np.random.default_rng([seed, number]).permutation(count) % len(grid)
        candidates[:, list(grid[0])] = np.array([list(point.values()) for point in grid])[order]
    for_each_group = np.repeat(candidates, [parameter.size for parameter in parameters], axis=1)
    descents = DESCENTS_FROM_GUESSES if guessing else DESCENTS_FROM_GRID
    start = best_start(problem, for_each_group, curve.columns(linear), descents)
    if start is None:
        raise FitError("no start was found at which the model is finite; give start=")
    if not guessing:
        return start, []
    names = joined([parameter.name for parameter in parameters])
    return start, [
        Note(f"No start was given, so starting values for {names} were found by a search; the minimum may be local.")
    ]


def _self_starting_grids(curve: FormulaCurve, sample: Block) -> Iterator[Grid]:
    """Yield a grid for each self-starting call whose inputs are data alone, and whose parameters are plain names."""
    position_of = {parameter.label: position for position, parameter in enumerate(curve.parameters)}
    parameter_names = {parameter.name for parameter in curve.parameters}
    for node in parse_formula(curve.formula)[1].walk():
        if node.kind != "call" or not node.value.startswith("SS") or node.value in curve.env:
            continue
        arguments = macro_arguments(node)
        inputs = [argument for formal, argument in arguments.items() if formal in INPUTS]
        if any(parameter_names.intersection(x.names()) for x in inputs):
            continue
        with np.errstate(all="ignore"):
            values = [_input_values(curve, x, list(sample.x.T)) for x in inputs]
            points = list(self_start(node.value, values, sample.y))
        if all(arguments[formal].label in position_of for formal in points[0]):
            yield [{position_of[arguments[formal].label]: value for formal, value in p.items()} for p in points]


def _input_values(curve: FormulaCurve, node: Node, columns: Sequence[Array]) -> Array:
    return np.atleast_1d(CompiledExpression(node, curve.variables, 0, curve.env).run(columns)[0])


def only_input(curve: FormulaCurve, columns: Sequence[Array]) -> Array | None:
    """Return the values of a self-starting call's input, if the curve depends on the data through nothing else."""
    root = parse_formula(curve.formula)[1]
    parameter_names = {parameter.name for parameter in curve.parameters}

    def uses_of_data(node: Node) -> int:
        return sum(name is not None and name not in parameter_names for name in map(Node.column, node.walk()))

    for call in root.walk():
        if call.kind == "call" and call.value.startswith("SS") and call.value not in curve.env:
            for formal, argument in macro_arguments(call).items():
                is_data = formal in INPUTS and parameter_names.isdisjoint(argument.names())
                if is_data and uses_of_data(argument) == uses_of_data(root):
                    return np.broadcast_to(_input_values(curve, argument, columns), columns[0].shape)
    return None
