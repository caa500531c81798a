"""The prior of one parameter, from text such as "dnorm(0, 2.5)" or from a frozen distribution of SciPy."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, closest
from lsmodels.errors import FormulaError, ModelError
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node

PROBABILITIES = np.arange(1, 200) / 200  # of the quantiles by which a sampler learns where a prior lies
NORMAL_QUARTILE_RANGE = 1.349
SCALE_DIGITS = 2  # a default prior's scale is rounded, so that the text in the output is exactly the prior


@dataclass(frozen=True, eq=False)
class Prior:
    """A density, known up to a constant. An improper one has no `quantiles`."""

    text: str
    kernel: Callable[[Array], Array]  # the log-density, which needs to be right only within the support
    support: tuple[float, float] = (-math.inf, math.inf)
    quantiles: Array | None = None  # at `PROBABILITIES`
    normal: tuple[float, float] | None = None  # the mean and the standard deviation, if it is normal or flat

    def log_density(self, x: Array) -> Array:
        lower, upper = self.support
        if lower == -math.inf and upper == math.inf:
            return self.kernel(x)
        return np.where((lower < x) & (x < upper), self.kernel(x), -np.inf)

    @property
    def spread(self) -> float:
        """The standard deviation of the normal density with the same quartiles; infinite if this is improper."""
        if self.quantiles is None:
            return math.inf
        first, third = np.interp([0.25, 0.75], PROBABILITIES, self.quantiles)
        return float(third - first) / NORMAL_QUARTILE_RANGE

    def of_root(self, square: str) -> "Prior":
        """Return the prior of a positive parameter whose `square`, so named, has this one."""
        lower, upper = np.sqrt(np.maximum(self.support, 0.0)).tolist()
        quantiles = None if self.quantiles is None else np.sqrt(np.maximum(self.quantiles, 0.0))
        return Prior(f"{self.text} for {square}", lambda x: self.kernel(x * x) + np.log(x), (lower, upper), quantiles)


FLAT = Prior("flat", np.zeros_like, normal=(0.0, math.inf))
FLAT_IN_LOG = Prior("flat in its logarithm", lambda x: -np.log(x), (0.0, math.inf))


class PriorFamily(NamedTuple):
    """A density by name. The kernel is written out because a call of SciPy's takes as long as a step of a chain."""

    arguments: Mapping[str, float | None]  # in R's order, with R's defaults
    scipy_name: str
    to_scipy: Callable[..., tuple[float, ...]]  # gives SciPy's shapes, location and scale
    standard_kernel: Callable[..., Array]  # of (x − location)/scale and the shapes


def _student(z: Array, df: float) -> Array:
    values: Array = -(df + 1) / 2 * np.log1p(z * z / df)
    return values


def _gamma(z: Array, shape: float) -> Array:
    values: Array = (shape - 1) * np.log(z) - z
    return values


_LOCATION_SCALE = {"location": 0.0, "scale": 1.0}
FAMILIES = {
    "dnorm": PriorFamily({"mean": 0, "sd": 1}, "norm", lambda *given: given, lambda z: -z * z / 2),
    "dt": PriorFamily({"df": None}, "t", lambda df: (df, 0, 1), _student),
    "student_t": PriorFamily({"df": None, **_LOCATION_SCALE}, "t", lambda *given: given, _student),
    "dcauchy": PriorFamily(_LOCATION_SCALE, "cauchy", lambda *given: given, partial(_student, df=1)),
    "dlogis": PriorFamily(_LOCATION_SCALE, "logistic", lambda *given: given, lambda z: 2 * special.log_expit(z) - z),
    "dlaplace": PriorFamily(_LOCATION_SCALE, "laplace", lambda *given: given, lambda z: -np.abs(z)),
    "dunif": PriorFamily({"min": 0, "max": 1}, "uniform", lambda low, high: (low, high - low), np.zeros_like),
    "dexp": PriorFamily({"rate": 1}, "expon", lambda rate: (0, 1 / rate), np.negative),
    "dgamma": PriorFamily({"shape": None, "rate": 1}, "gamma", lambda shape, rate: (shape, 0, 1 / rate), _gamma),
    "dchisq": PriorFamily({"df": None}, "gamma", lambda df: (df / 2, 0, 2), _gamma),
    "dinvgamma": PriorFamily(
        {"shape": None, "scale": 1},
        "invgamma",
        lambda shape, scale: (shape, 0, scale),
        lambda z, shape: _gamma(1 / z, shape + 2),
    ),
    "dlnorm": PriorFamily(
        {"meanlog": 0, "sdlog": 1},
        "lognorm",
        lambda meanlog, sdlog: (sdlog, 0, np.exp(meanlog)),
        lambda z, sdlog: -np.log(z) * (1 + np.log(z) / (2 * sdlog**2)),
    ),
    "dweibull": PriorFamily(
        {"shape": None, "scale": 1},
        "weibull_min",
        lambda shape, scale: (shape, 0, scale),
        lambda z, shape: (shape - 1) * np.log(z) - z**shape,
    ),
    "dbeta": PriorFamily(
        {"shape1": None, "shape2": None},
        "beta",
        lambda *shapes: (*shapes, 0, 1),
        lambda z, first, second: (first - 1) * np.log(z) + (second - 1) * np.log1p(-z),
    ),
}
_FULL_NAMES = {
    "normal": "dnorm",
    "logistic": "dlogis",
    "uniform": "dunif",
    "exponential": "dexp",
    "chi_square": "dchisq",
    "inv_gamma": "dinvgamma",
    "lognormal": "dlnorm",
    "t": "student_t",
}
_SPELLINGS = {name[1:]: name for name in FAMILIES if name[0] == "d"} | _FULL_NAMES | {name: name for name in FAMILIES}
_KERNELS = {family.scipy_name: family.standard_kernel for family in FAMILIES.values()}


def read_prior(given: object) -> Prior:
    """Return the prior that a user gave for one parameter."""
    if isinstance(given, str):
        return _from_text(given.strip())
    if hasattr(given, "logpdf") and hasattr(given, "ppf") and hasattr(given, "dist"):
        return _from_frozen(given)
    raise ModelError(
        'a prior must be text such as "dnorm(0, 2.5)" or "flat", or a frozen continuous distribution such as '
        f"scipy.stats.norm(0, 2.5), not {type(given).__name__}"
    )


def weak_prior(pattern: str, scale: float) -> Prior:
    """Return a default prior, from its text with {} in the place of its scale."""
    return _from_text(pattern.format(f"{float(f'{scale:.{SCALE_DIGITS}g}'):g}"))


@lru_cache(maxsize=256)
def _from_text(text: str) -> Prior:
    from scipy import stats

    if text.lower() in ("flat", "flat()"):
        return FLAT
    call = parse_expression(text).bare()
    if call.kind != "call" or call.value.lower() not in _SPELLINGS:
        likely = closest(call.value, _SPELLINGS)
        hint = f"did you mean {likely}?" if likely and call.kind == "call" else 'write it like "dnorm(0, 2.5)".'
        raise call.error(
            f'this is not a known prior; {hint} The densities are {", ".join(FAMILIES)} and "flat". For a positive '
            "parameter the prior is cut off at zero, so dnorm(0, 1) is half-normal there"
        )
    family = FAMILIES[_SPELLINGS[call.value.lower()]]
    with np.errstate(all="ignore"):
        numbers = family.to_scipy(*_arguments(call, family))
    return _prior_of(text, getattr(stats, family.scipy_name)(*numbers), numbers)


def _arguments(call: Node, family: PriorFamily) -> list[np.float64]:
    """Return the values of a density's arguments, which are matched as in R: by keyword first, then in order."""
    usage = f"{call.value} takes {', '.join(family.arguments)}"
    if call.value == "dt":
        usage += "; for a location and a scale use student_t(df, location, scale)"
    values: dict[str, np.float64] = {}
    for keyword, node in sorted(zip(call.keys, call.args, strict=True), key=lambda pair: not pair[0]):
        name, value = keyword or next((name for name in family.arguments if name not in values), ""), _number(node)
        if name == "scale" and list(family.arguments) == ["shape", "rate"]:
            name, value = "rate", 1 / value
        if name not in family.arguments or name in values:
            raise node.error(usage)
        values[name] = value
    if lacking := [name for name, default in family.arguments.items() if default is None and name not in values]:
        raise call.error(f"{lacking[0]} is missing: {usage}")
    return [np.float64(values.get(name, default)) for name, default in family.arguments.items()]


def _number(node: Node) -> np.float64:
    try:
        if set(node.names()) <= {"pi"}:
            return np.float64(float(CompiledExpression(node, [], 0, {}).run([])[0]))
    except FormulaError:
        pass  # its message would speak of a nonlinear model
    raise node.error("a prior's arguments must be numbers, and the parameter itself is not among them")


def _from_frozen(frozen: Any) -> Prior:
    written = [*map(str, frozen.args), *(f"{keyword}={value}" for keyword, value in frozen.kwds.items())]
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in values.values()):
        raise ModelError("a prior is for one parameter, so its arguments must be single numbers")
    return _prior_of(f"{frozen.dist.name}({', '.join(written)})", frozen, tuple(values[name] for name in names))


def _prior_of(text: str, frozen: Any, numbers: tuple[float, ...]) -> Prior:
    """Return the prior for a distribution of SciPy, whose shapes, location and scale are these `numbers`."""
    *shapes, location, scale = numbers
    with np.errstate(all="ignore"):
        quantiles, (lower, upper) = frozen.ppf(PROBABILITIES), frozen.support()
    if not (np.isfinite([location, scale]).all() and lower < upper):
        raise ModelError(
            f"the prior {text} is not a valid density: its arguments must be finite, a scale or a shape positive, "
            "and a lower end below the upper"
        )
    name = frozen.dist.name
    standard = _KERNELS.get(name) if type(frozen.dist).__module__.startswith("scipy.") else None
    kernel = frozen.logpdf if standard is None else lambda x: standard((x - location) / scale, *shapes)
    normal = (float(location), float(scale)) if standard is _KERNELS["norm"] else None
    return Prior(text, kernel, (float(lower), float(upper)), quantiles, normal)
