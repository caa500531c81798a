"""The way back from the scale on which a model is linear to that of the data: through a link, a transform, or both."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.result import Result
from lsmodels.fit.derived.table import Estimates
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node

_LOG_OF_BASE = {"log": 1.0, "log1p": 1.0, "log2": math.log(2), "log10": math.log(10)}


class ResponseTransform(NamedTuple):
    """A response such as log(y + 1): a rising function of an inner expression plus a constant."""

    inner: str  # as R would print it
    added: float
    log_of_base: float | None  # for a logarithm; None for a square root

    def inverse(self, values: Array) -> Array:
        if self.log_of_base is None:
            squares: Array = np.square(np.maximum(values, 0.0)) - self.added
            return squares
        powers: Array = np.expm1(self.log_of_base * values) if self.added == 1 else np.exp(self.log_of_base * values)
        return powers if self.added == 1 else powers - self.added

    def slope(self, values: Array) -> Array:
        """Return the derivative of `inverse`."""
        if self.log_of_base is None:
            return 2 * np.maximum(values, 0.0)
        slope: Array = self.log_of_base * np.exp(self.log_of_base * values)
        return slope


def response_transform(result: Result) -> ResponseTransform | None:
    """Return the logarithm or square root that the formula takes of the response, if it takes one."""
    assert result.recipe is not None
    if result.recipe.response.levels is not None:  # its values only label classes
        return None
    node = _inside_identity(parse_expression(result.recipe.response.code))
    name = canonical(node.value) if node.kind == "call" and node.value not in result.recipe.env else None
    if name not in (*_LOG_OF_BASE, "sqrt") or not node.args or node.keys[0] not in ("", "x"):
        return None
    log_of_base = _LOG_OF_BASE.get(name)
    if len(node.args) > 1:  # log(y, 10)
        base = node.args[1].bare()
        if base.kind != "number" or base.number <= 1:
            return None
        log_of_base = math.log(base.number)
    inner, added = _inside_identity(node.args[0]), float(name == "log1p")
    if inner.kind == "sum" and len(inner.args) == 2 and inner.args[1].kind == "number":
        added += inner.args[1].number if inner.keys[1] == "+" else -inner.args[1].number
        inner = inner.args[0]
    elif inner.kind == "sum" and inner.keys == ("+", "+") and inner.args[0].kind == "number":
        added += inner.args[0].number
        inner = inner.args[1]
    return ResponseTransform(inner.label, added, log_of_base)


def _inside_identity(node: Node) -> Node:
    node = node.bare()
    return _inside_identity(node.args[0]) if node.kind == "call" and node.value == "I" and node.args else node


def transformed(
    estimates: Estimates,
    function: Callable[[Array], Array],
    slope: Callable[[Array], Array | float],
    interval: Callable[[Array, Array], tuple[Array, Array]] | None = None,
) -> Estimates:
    """Return a function of the estimates, with their own tests. Unless there is an `interval`, it must be rising."""
    with np.errstate(all="ignore"):
        ends = (estimates.lower, estimates.upper)
        lower, upper = map(function, ends) if interval is None else interval(*ends)
        estimate, factor = function(estimates.estimate), np.abs(slope(estimates.estimate))
        magnification = np.abs(factor * estimates.estimate / estimate)  # of a relative error
        return estimates._replace(
            estimate=estimate,
            std_error=estimates.std_error * factor,
            lower=lower,
            upper=upper,
            digits=np.maximum(estimates.digits - np.log10(np.fmax(magnification, 1.0)), 0.0),
        )
