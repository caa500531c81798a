"""What a formula `y ~ dlaw(...)` says of its response: the log-likelihood, the mean, the residuals and new draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, closest
from lsmodels.formula.functions.distributions import DistributionCall, match_call, with_defaults
from lsmodels.formula.functions.laws import substituted
from lsmodels.formula.functions.log_densities import not_count
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Unusable

RESPONSE = "`(response)`"  # its name in the expressions that are made here
WRITE_IT_OUT = 'write out each row\'s log-likelihood, as in "~ log(p*dnorm(y, a, s) + (1 - p)*dnorm(y, b, s))"'
_COUNTS = "whole numbers from 0"


class ResponseLaw(NamedTuple):
    """What a density needs to be the distribution of a response. The expressions are in its parameters."""

    mean: str
    values: str  # that the response can have, in words
    is_possible: Callable[[Array], Array]  # whether a response can occur at any values of the parameters
    draw: Callable[..., Array]  # from a generator and the values of `drawn_from`
    drawn_from: tuple[str, ...]
    limits: tuple[float, float] = (0.0, np.inf)  # of the mean

    @property
    def is_discrete(self) -> bool:
        return self.values == _COUNTS

    @property
    def has_location(self) -> bool:
        return self.drawn_from[0] == self.mean and self.limits[0] == -np.inf


def _real(mean: str, draw: Callable[..., Array], *drawn_from: str) -> ResponseLaw:
    return ResponseLaw(mean, "any numbers", np.isfinite, draw, drawn_from, (-np.inf, np.inf))


def _positive(mean: str, draw: Callable[..., Array], *drawn_from: str) -> ResponseLaw:
    return ResponseLaw(mean, "positive numbers", lambda y: y > 0, draw, drawn_from)


def _count(mean: str, draw: Callable[..., Array], *drawn_from: str) -> ResponseLaw:
    return ResponseLaw(mean, _COUNTS, lambda y: np.equal(not_count(y), 0), draw, drawn_from)


_Generator = np.random.Generator
RESPONSE_LAWS = {
    "dnorm": _real("mean", _Generator.normal, "mean", "sd"),
    "dlogis": _real("location", _Generator.logistic, "location", "scale"),
    "dcauchy": _real("location", lambda rng, m, s: m + s * rng.standard_cauchy(len(m)), "location", "scale"),
    "dt": _real("0", _Generator.standard_t, "df"),
    "dunif": _real("(min + max)/2", _Generator.uniform, "min", "max"),
    "dlnorm": _positive("exp(meanlog + sdlog^2/2)", _Generator.lognormal, "meanlog", "sdlog"),
    "dexp": ResponseLaw("1/rate", "numbers from 0", lambda y: y >= 0, _Generator.exponential, ("1/rate",)),
    "dgamma": _positive("shape*scale", _Generator.gamma, "shape", "scale"),
    "dchisq": _positive("df", _Generator.chisquare, "df"),
    "dweibull": _positive("scale*gamma(1 + 1/shape)", lambda rng, k, s: s * rng.weibull(k), "shape", "scale"),
    "dbeta": ResponseLaw(
        "shape1/(shape1 + shape2)",
        "numbers strictly between 0 and 1",
        lambda y: (y > 0) & (y < 1),
        _Generator.beta,
        ("shape1", "shape2"),
        (0.0, 1.0),
    ),
    "dpois": _count("lambda", _Generator.poisson, "lambda"),
    "dbinom": _count("size*prob", lambda rng, n, p: rng.binomial(np.rint(n).astype(np.int64), p), "size", "prob"),
    "dnbinom": _count("mu", lambda rng, k, mu: rng.poisson(rng.gamma(k, mu / k)), "size", "mu"),
    "dgeom": _count("(1 - prob)/prob", lambda rng, p: rng.geometric(p) - 1, "prob"),
}


@dataclass(frozen=True, eq=False)
class StatedDistribution:
    """The right-hand side of a formula with a response."""

    call: DistributionCall[str]  # with the text of each argument

    @staticmethod
    def of(formula: str, env: Mapping[str, object]) -> "StatedDistribution | None":
        """Return what the formula states, or None if it has no response."""
        response, node = parse_formula(formula)
        if response is None:
            return None
        node = node.bare()
        name = canonical(node.value) if node.kind == "call" else ""
        if name not in RESPONSE_LAWS or callable(env.get(node.value)):
            near = None if name in RESPONSE_LAWS else closest(name, RESPONSE_LAWS)
            hint = f"did you mean {near}? " if near and name not in env else ""
            raise node.error(
                f"with a response, the right-hand side must be one of R's densities; {hint}they are "
                f"{', '.join(RESPONSE_LAWS)}. For anything else leave out the response, and {WRITE_IT_OUT}"
            )
        return StatedDistribution(_without_response(node, name, response))

    @property
    def law(self) -> ResponseLaw:
        law = RESPONSE_LAWS[self.call.name]
        is_binary = self.call.name == "dbinom" and self.call.arguments["size"] == "1"
        if self.call.name == "dbinom":  # the upper limit is otherwise each row's own
            return law._replace(limits=(0.0, 1.0 if is_binary else np.nan))
        return law

    def written_out(self, expression: str) -> str:
        """Return an expression in the distribution's parameters as one in the user's."""
        return substituted(with_defaults(expression, self.call.law, self.call.arguments), **self.call.arguments)

    def _call(self, prefix: str, value: str, flags: str) -> str:
        arguments = ", ".join(f"{name} = {code}" for name, code in self.call.arguments.items() if name != "x")
        return f"{prefix}{self.call.name[1:]}({', '.join(filter(None, [value, arguments, flags]))})"

    @property
    def loglik(self) -> str:
        """The expression of a row's log-likelihood."""
        return self._call("d", RESPONSE, "log = TRUE")

    def log_tail(self, *, lower: bool, shift: int = 0) -> str:
        """Return the expression of the logarithm of a tail, at the response plus `shift`."""
        return self._call("p", f"{RESPONSE} + {shift}", f"lower.tail = {str(lower).upper()}, log.p = TRUE")


def _without_response(node: Node, name: str, response: Node) -> DistributionCall[str]:
    """Match the arguments of a density, whose first one is the response and isn't written."""
    leave_out = f"leave the response and log out of {name}(), as in y ~ dnorm(mean, sd), or else {WRITE_IT_OUT}"
    if "x" in node.keys or (node.args and node.args[0].bare().label == response.bare().label):
        raise node.error(leave_out)
    try:
        call = match_call(name, [("", RESPONSE), *zip(node.keys, (each.code for each in node.args), strict=True)])
    except Unusable as problem:
        raise node.error(f"{problem}; x is the response, and is left out") from None
    if call.flags:
        raise node.error(leave_out)
    return call
