"""R's distributions, each written once as expressions that can be both evaluated and differentiated.

The expressions are in the distribution's parameters, the value `x`, and for a tail its `side`: 1 for the lower and −1
for the upper. Besides ordinary functions they call the `SPECIAL_FUNCTIONS`, which users' formulas don't have.
"""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.formula.functions import log_densities, log_tails
from lsmodels.formula.values import Numbers

SPECIAL_FUNCTIONS: dict[str, Callable[..., Numbers]] = {
    "positive": log_densities.positive,
    "times": log_densities.times,
    "not_count": log_densities.not_count,
    "log_complement": lambda p: np.log1p(-p),
    "poisson_term": log_densities.poisson_term,
    "binomial_term": log_densities.binomial_term,
    "negative_binomial_term": log_densities.negative_binomial_term,
    "log_t_density": log_densities.log_t_density,
    "log_one_minus_exp": log_tails.log_one_minus_exp,
    "log_pnorm": special.log_ndtr,
    "log_plogis": special.log_expit,
    "log_gamma_tail": log_tails.log_gamma_tail,
    "log_beta_tail": log_tails.log_beta_tail,
    "log_t_tail": log_tails.log_t_tail,
}


class Law(NamedTuple):
    """A distribution, of which R has the density `d<name>` and the distribution function `p<name>`."""

    parameters: Mapping[str, str | None]  # in R's order, each with the expression of its default if it has one
    log_density: str
    log_tail: str
    needs: str  # what a message says of the parameters
    either: tuple[str, ...] = ()  # two parameters that say the same thing, so that only one may be given
    density: str | None = None  # these two are given where they are more exact than the exponential of the logarithm
    tail: str | None = None


def substituted(expression: str, **replacements: str) -> str:
    """Return an expression with others in place of some of its names. A function of the same name is left alone."""

    def replace(name: re.Match[str]) -> str:
        return f"({replacements[name[0]]})" if name[0] in replacements else name[0]

    return re.sub(r"\b[A-Za-z]\w*\b(?!\()", replace, expression)


def _by_hazard(cumulative_hazard: str) -> str:
    return f"ifelse(side > 0, log_one_minus_exp({cumulative_hazard}), -({cumulative_hazard}))"


def _of_counts(log_density: str) -> str:
    return f"ifelse(not_count(x), -Inf, {log_density})"


def _tail_of_counts(log_tail: str) -> str:
    return f"ifelse(x < 0, log(side < 0), {substituted(log_tail, x='floor(x + 1e-7)')})"


_STANDARD = "((x - location)/positive(scale))"
_NORMAL = f"-((x - mean)/sd)^2/2 - log(sd) - {log_densities.LOG_ROOT_TWO_PI!r}"
_NORMAL_TAIL = "log_pnorm(side*(x - mean)/positive(sd))"
_GAMMA = (
    "ifelse(x < 0, -Inf, ifelse(x == 0, times(shape - 1, -Inf) - log(scale), "
    "poisson_term(shape, x/scale, log(x) - log(scale)) - log(x)) + log(shape))"
)
_GAMMA_TAIL = "log_gamma_tail(pmax(x, 0)/positive(scale), shape, side)"
_BETA = (
    "ifelse(x*(1 - x) < 0, -Inf, ifelse(x*(1 - x) == 0, times(ifelse(x, shape2, shape1) - 1, -Inf) + log(shape1 + "
    "shape2 - 1 + (ifelse(x, shape2, shape1) != 1)), binomial_term(shape1, shape2, log(x), log_complement(x)) - log(x) "
    "- log_complement(x) + log(shape1) + log(shape2) - log(shape1 + shape2)))"
)

LAWS = {
    "norm": Law(
        {"mean": "0", "sd": "1"},
        _NORMAL,
        _NORMAL_TAIL,
        "sd must be positive",
        density="dnorm((x - mean)/sd)/positive(sd)",
        tail="pnorm(side*(x - mean)/sd)",
    ),
    "lnorm": Law(
        {"meanlog": "0", "sdlog": "1"},
        f"ifelse(x <= 0, -Inf, {substituted(_NORMAL, x='log(x)', mean='meanlog', sd='sdlog')} - log(x))",
        substituted(_NORMAL_TAIL, x="log(pmax(x, 0))", mean="meanlog", sd="sdlog"),
        "sdlog must be positive",
    ),
    "exp": Law(
        {"rate": "1"},
        "ifelse(x < 0, -Inf, log(rate) - rate*x)",
        _by_hazard("positive(rate)*pmax(x, 0)"),
        "rate must be positive",
    ),
    "gamma": Law(
        {"shape": None, "rate": "1", "scale": "1/rate"},
        _GAMMA,
        _GAMMA_TAIL,
        "shape and rate, or scale, must be positive",
        either=("rate", "scale"),
    ),
    "chisq": Law(
        {"df": None, "ncp": None},
        substituted(_GAMMA, shape="df/2", scale="2"),
        substituted(_GAMMA_TAIL, shape="df/2", scale="2"),
        "df must be positive",
    ),
    "weibull": Law(
        {"shape": None, "scale": "1"},
        "ifelse(x < 0, -Inf, log(shape) - log(scale) + times(shape - 1, log(x) - log(scale)) - (x/scale)^shape)",
        _by_hazard("(pmax(x, 0)/positive(scale))^shape + 0*positive(shape)"),
        "shape and scale must be positive",
    ),
    "beta": Law(
        {"shape1": None, "shape2": None, "ncp": None},
        _BETA,
        "log_beta_tail(pmin(pmax(x, 0), 1), shape1, shape2, side)",
        "shape1 and shape2 must be positive",
    ),
    "t": Law({"df": None, "ncp": None}, "log_t_density(x, df)", "log_t_tail(side*x, df)", "df must be positive"),
    "cauchy": Law(
        {"location": "0", "scale": "1"},
        f"-log1p({_STANDARD}^2) - log(pi*scale)",
        f"log_t_tail(side*{_STANDARD}, 1)",
        "scale must be positive",
    ),
    "logis": Law(
        {"location": "0", "scale": "1"},
        f"log_plogis({_STANDARD}) + log_plogis(-{_STANDARD}) - log(scale)",
        f"log_plogis(side*{_STANDARD})",
        "scale must be positive",
        tail="plogis(side*(x - location)/scale)",
    ),
    "unif": Law(
        {"min": "0", "max": "1"},
        "ifelse((x < min) + (x > max), -Inf, 0*x) - log(positive(max - min))",
        "log(pmin(pmax(ifelse(side > 0, x - min, max - x)/positive(max - min), 0), 1))",
        "min must be less than max",
    ),
    "pois": Law(
        {"lambda": None},
        _of_counts("poisson_term(x, lambda, log(lambda))"),
        _tail_of_counts("log_gamma_tail(lambda, x + 1, -side)"),
        "lambda can't be negative",
    ),
    "binom": Law(
        {"size": None, "prob": None},
        "ifelse(not_count(size), NaN, ifelse(not_count(size - x), -Inf, "
        + _of_counts("binomial_term(x, size - x, log(prob), log_complement(prob))")
        + "))",
        _tail_of_counts("ifelse(x >= size, log(side > 0), log_beta_tail(prob, x + 1, size - x, -side))"),
        "size must be a count, and prob lie from 0 to 1",
    ),
    "nbinom": Law(
        {"size": None, "prob": None, "mu": "size*(1 - prob)/prob"},
        _of_counts("negative_binomial_term(x, size, mu)"),
        _tail_of_counts("log_beta_tail(mu/(size + mu), x + 1, size, -side)"),
        "size must be positive, mu can't be negative, and prob must lie from 0 to 1",
        either=("prob", "mu"),
    ),
    "geom": Law(
        {"prob": None},
        _of_counts("log(positive(prob)) + times(x, log_complement(prob))"),
        _tail_of_counts(_by_hazard("-(x + 1)*log_complement(positive(prob))")),
        "prob must be positive and at most 1",
    ),
}
