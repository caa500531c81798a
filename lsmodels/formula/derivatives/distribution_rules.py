"""The derivatives of the special functions that distributions are written with. `rules` explains the notation.

All are in closed form but those of the tails of the gamma, beta and t distributions by their shapes, which have none.
These come from central differences of the eighth order, and are right to about eleven digits, or nine for a second one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lsmodels.formula.functions import log_densities, log_tails
from lsmodels.formula.functions.laws import SPECIAL_FUNCTIONS
from lsmodels.formula.values import Numbers

STENCIL = (4 / 5, -1 / 5, 4 / 105, -1 / 280)  # the weights of the differences over one to four steps to either side
SHAPE_STEP = 0.01  # of the change in a shape over which a tail bends; rounding and truncation then cost about the same


def _by_shape(function: Callable[..., Numbers], position: int, *operands: Numbers) -> Numbers:
    """Return a function's derivative by the operand at `position`, which is a positive shape."""
    shape = operands[position]
    # A large shape moves a gamma or a beta distribution by its own width when it changes by its root.
    step = SHAPE_STEP * (shape if len(operands) == 2 else np.minimum(shape, np.sqrt(shape)))

    def moved(steps: int) -> Numbers:
        return function(*operands[:position], shape + steps * step, *operands[position + 1 :])

    return sum(weight * (moved(k) - moved(-k)) for k, weight in enumerate(STENCIL, start=1)) / step


def _by_shapes(tail: str, *derivatives: str) -> dict[str, Callable[..., Numbers]]:
    """Return some derivatives of a tail, under names that end in the operands that they are taken by."""
    functions = {"": SPECIAL_FUNCTIONS[tail]}
    for by in derivatives:
        functions[by] = partial(_by_shape, functions[by[:-1]], "uvw".index(by[-1]))
    return {f"{tail}_{by}": functions[by] for by in derivatives}


def _common_exponent(factor: Numbers, exponent: Numbers, other_factor: Numbers, other_exponent: Numbers) -> Numbers:
    """Return the logarithm of the larger of two terms factor·exp(exponent), or 0 if that isn't finite."""
    larger = np.maximum(np.log(np.abs(factor)) + exponent, np.log(np.abs(other_factor)) + other_exponent)
    return np.where(np.isfinite(larger), larger, 0.0)


DISTRIBUTION_OPERATIONS: dict[str, Callable[..., Numbers]] = {
    **SPECIAL_FUNCTIONS,
    "normal_hazard": log_tails.normal_hazard,
    "digamma_excess": log_densities.digamma_excess,
    "trigamma_excess": log_densities.trigamma_excess,
    "common_exponent": _common_exponent,
    **_by_shapes("log_gamma_tail", "v", "vv"),
    **_by_shapes("log_t_tail", "v", "vv"),
    **_by_shapes("log_beta_tail", "v", "w", "vv", "vw", "ww"),
}

# The derivatives of the logarithms of the tails by their first operands: a density over the tail.
_GAMMA_HAZARD = "w*exp(poisson_term(v, u, log(u)) + log(v) - log(u) - log_gamma_tail(u, v, w))"
_BETA_HAZARD = (
    "z*exp(binomial_term(v, w, log(u), log1p(-u)) - log(u*(1 - u)) + log(v*w/(v + w)) - log_beta_tail(u, v, w, z))"
)
_T_HAZARD = "exp(log_t_density(u, v) - log_t_tail(u, v))"

# These two are written so that nothing large cancels as the size or the degrees of freedom grow without limit.
_MISS = "((u - w)/(v + w))"
_NEGATIVE_BINOMIAL_BY_SIZE = (
    f"digamma_excess(u + v) - digamma_excess(v) "
    f"+ (ifelse({_MISS} < -0.5, log((u + v)/(v + w)), log1p({_MISS})) - {_MISS})"
)
_T_BY_DF = (
    "(digamma_excess((v + 1)/2) - digamma_excess(v/2) + log1p(1/v) - 1/v - log1p(u^2/v) + (1 + 1/v)*u^2/(v + u^2))/2"
)
_NEVER_NEEDED = "NaN"  # there are no third derivatives

DISTRIBUTION_DERIVATIVES: dict[str, tuple[str, ...]] = {
    "positive": ("1",),
    "times": ("v", "u"),
    "not_count": ("0",),
    "common_exponent": ("0",) * 4,  # any constant would do in its place, so it may be taken for one
    "log_complement": ("-1/(1 - u)",),
    "poisson_term": ("w - digamma(u + 1)", "-1", "u"),
    "binomial_term": ("digamma(u + v + 1) - digamma(u + 1) + w", "digamma(u + v + 1) - digamma(v + 1) + z", "u", "v"),
    "negative_binomial_term": (
        "digamma(u + v) - digamma(u + 1) - log1p(v/w)",
        _NEGATIVE_BINOMIAL_BY_SIZE,
        "(chain(u, 1/w) - 1)/(1 + w/v)",
    ),
    "log_t_density": ("-u*(1 + 1/v)/(1 + u^2/v)", _T_BY_DF),
    "digamma_excess": ("trigamma_excess(u)",),
    "trigamma_excess": (_NEVER_NEEDED,),
    "log_one_minus_exp": ("1/expm1(u)",),
    "log_pnorm": ("normal_hazard(u)",),
    "normal_hazard": ("-chain(f, u + f)",),
    "log_plogis": ("plogis(-u)",),
    "log_gamma_tail": (_GAMMA_HAZARD, "log_gamma_tail_v(u, v, w)", "0"),
    "log_gamma_tail_v": (f"chain({_GAMMA_HAZARD}, log(u) - digamma(v) - f)", "log_gamma_tail_vv(u, v, w)", "0"),
    "log_gamma_tail_vv": (_NEVER_NEEDED,) * 3,
    "log_t_tail": (_T_HAZARD, "log_t_tail_v(u, v)"),
    "log_t_tail_v": (f"chain({_T_HAZARD}, {_T_BY_DF} - f)", "log_t_tail_vv(u, v)"),
    "log_t_tail_vv": (_NEVER_NEEDED,) * 2,
    "log_beta_tail": (_BETA_HAZARD, "log_beta_tail_v(u, v, w, z)", "log_beta_tail_w(u, v, w, z)", "0"),
    "log_beta_tail_v": (
        f"chain({_BETA_HAZARD}, log(u) + digamma(v + w) - digamma(v) - f)",
        *("log_beta_tail_vv(u, v, w, z)", "log_beta_tail_vw(u, v, w, z)", "0"),
    ),
    "log_beta_tail_w": (
        f"chain({_BETA_HAZARD}, log1p(-u) + digamma(v + w) - digamma(w) - f)",
        *("log_beta_tail_vw(u, v, w, z)", "log_beta_tail_ww(u, v, w, z)", "0"),
    ),
    **dict.fromkeys(("log_beta_tail_vv", "log_beta_tail_vw", "log_beta_tail_ww"), (_NEVER_NEEDED,) * 4),
}
