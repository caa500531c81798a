"""Why a likelihood can't be used: the row and the part of the formula where it is zero or undefined."""

from typing import NoReturn

import numpy as np

from lsmodels.common import Array, counted
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import DataError, FitError
from lsmodels.formula.functions.distributions import DISTRIBUTION_FUNCTIONS
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.tree import Node
from lsmodels.models.mle.function import LikelihoodFunction, with_response
from lsmodels.models.mle.responses import RESPONSE_LAWS
from lsmodels.solvers.rows import Block


def _first_row(design: InMemoryDesign, is_bad: Array) -> tuple[int, str] | None:
    """Return the position of the first bad row that has a weight, and words for all of them."""
    rows = np.flatnonzero(is_bad if design.weights is None else is_bad & (design.weights > 0))
    if not len(rows):
        return None
    others = f" (and in {counted(len(rows) - 1, 'other row')})" if len(rows) > 1 else ""
    return rows[0], f"row {design.index[rows[:1]].tolist()[0]!r}{others}"


def check_support(function: LikelihoodFunction, design: InMemoryDesign) -> None:
    """Refuse a response that the distribution can't have, whatever its parameters."""
    if (stated := function.stated) is None:
        return
    assert design.recipe is not None
    name, response = stated.call.name, design.recipe.response.label
    if design.offset is not None and not stated.law.has_location:
        raise FitError(
            f"an offset shifts a location, and {name}() has none; write it into the formula, as in "
            "y ~ dpois(exposure*exp(a + b*x))"
        )
    if found := _first_row(design, ~stated.law.is_possible(design.y)):
        raise DataError(
            f"{name}() is for {stated.law.values}, but {response} is {design.y[found[0]]:g} in {found[1]}; correct the "
            "data, or choose another distribution"
        )
    if name == "dbinom":
        size = function.curve_of(stated.written_out("size"))
        sizes, slopes = size.at(function.theta, with_response(design.whole()))
        assert size.bounds is not None
        if slopes[:, size.bounds[0] < size.bounds[1]].any():
            raise FitError(
                "the size of dbinom() is a whole number, which derivatives can't find; treat it as continuous, "
                'as in "~ lchoose(n, y) + y*log(p) + (n - y)*log(1 - p)"'
            )
        if found := _first_row(design, design.y > np.rint(sizes)):
            row, where = found
            raise DataError(f"{response} is {design.y[row]:g} in {where}, which is more than its size, {sizes[row]:g}")


def refuse_start(function: LikelihoodFunction, design: InMemoryDesign, names: tuple[str, ...]) -> NoReturn:
    """Say where and why the log-likelihood, or a derivative of it, isn't finite at the function's parameters."""
    curve, block = function.loglik_curve, design.whole()
    values, scores = curve.at(function.theta, with_response(block))
    if found := _first_row(design, ~np.isfinite(values)):
        row, where = found
        state = "undefined" if np.isnan(values[row]) else "zero" if values[row] < 0 else "infinite"
        reason = _reason(function, parse_formula(curve.formula)[1], block, row)
        raise FitError(
            f"at the start the likelihood is {state} in {where}: {reason}. Choose another start, or check that row"
        )
    where = ""
    if found := _first_row(design, ~np.isfinite(scores.sum(axis=1))):
        where = f" by {names[np.isfinite(scores[found[0]]).argmin()]} in {found[1]}"
    raise FitError(f"at the start the log-likelihood has no finite derivatives{where}; choose another start")


def _reason(function: LikelihoodFunction, node: Node, block: Block, row: int) -> str:
    """Return the innermost operation that makes a row's log-likelihood infinite or undefined, with its numbers."""

    def value(part: Node) -> float:
        return float(function.values_of(part.code, block)[row])

    node = node.bare()
    operands = [] if node.label in function.curve.variables or node.kind == "index" else list(node.args)
    if node.kind == "call" and canonical(node.value) == "ifelse" and operands:
        operands = [operands[1 if value(operands[0]) else 2]]
    for operand in operands:
        if not np.isfinite(value(operand)) and operand.kind != "constant":
            return _reason(function, operand, block, row)
    if node.kind != "call" or len(operands) != len(node.args):
        return f"{node.label} is {value(node):g}"
    numbers = [each.label if each.kind == "constant" else f"{value(each):g}" for each in operands]
    arguments = ", ".join(f"{key} = {text}" if key else text for key, text in zip(node.keys, numbers, strict=True))
    reason, name = f"{node.value}({arguments}) is {value(node):g}", canonical(node.value)
    if name in DISTRIBUTION_FUNCTIONS and np.isnan(value(node)):
        return f"{reason}, since {DISTRIBUTION_FUNCTIONS[name].needs}"
    if name in RESPONSE_LAWS and not RESPONSE_LAWS[name].is_possible(np.array(value(operands[0]))):
        return f"{reason}, since it is for {RESPONSE_LAWS[name].values}"
    inner = [each for operand in operands for each in operand.walk() if canonical(each.value) in RESPONSE_LAWS]
    zero = next((each for each in inner if each.kind == "call" and value(each) == 0), None)
    return reason if zero is None else _reason(function, zero, block, row)
