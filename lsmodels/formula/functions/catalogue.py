"""The built-in functions by their canonical names. A function that is added here can be called in any formula."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lsmodels.formula.functions import factors, mathematics, matrices, polynomials, splines, transforms, vectors
from lsmodels.formula.functions.distributions import DISTRIBUTIONS
from lsmodels.formula.functions.mathematics import MATHEMATICS, of_many, of_one, of_two
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.operators import power, sequence
from lsmodels.formula.values import Contrast, Value, as_factor, numeric

# These need nothing but their arguments.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: of_one(function) for name, function in MATHEMATICS.items()},
    **DISTRIBUTIONS,
    "log": mathematics.log,
    "atan2": of_two(np.arctan2),
    "power": of_two(power),
    "beta": of_two(special.beta),
    "lbeta": of_two(special.betaln),
    "choose": of_two(special.binom),
    "lchoose": of_two(lambda n, k: -np.log1p(n) - special.betaln(n - k + 1, k + 1)),
    "pmin": of_many(np.minimum),
    "pmax": of_many(np.maximum),
    "inverse": of_one(lambda x: 1 / x),
    "bcPower": mathematics.box_cox,
    "findInterval": vectors.find_interval,
    "clip": mathematics.clip,
    "round": mathematics.round_to_decimals,
    "signif": mathematics.round_to_significant,
    "I": lambda x: x,
    "offset": lambda x: numeric(x),
    "c": vectors.combine,
    "seq": sequence,
    "rep": vectors.repeat,
    "ifelse": vectors.ifelse,
    "xor": vectors.exclusive_or,
    "is.finite": vectors.is_finite,
    "is.na": vectors.is_missing,
    "as.numeric": vectors.as_numeric,
    "as.integer": vectors.as_integer,
    "as.logical": vectors.as_logical,
    "unclass": vectors.unclass,
    "as.vector": factors.as_vector,
    "as.matrix": matrices.as_matrix,
    "rowSums": matrices.row_sums,
    "rowMeans": matrices.row_means,
    "dummy": matrices.dummy,
    "as.character": factors.as_character,
    "factor": factors.make_factor,
    "ordered": factors.make_ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "paste": factors.paste,
    "paste0": lambda first, *others: factors.paste(first, *others, sep=""),
    "droplevels": lambda x: as_factor(x),  # a model drops them anyway; for the rest see `formula.numbering`
    "addNA": factors.with_missing_level,
    "C": factors.with_contrast,
    "Treatment": lambda reference=None: Contrast("treatment", reference),
    "Sum": lambda: Contrast("sum"),
    "Helmert": lambda: Contrast("helmert"),
    "Diff": lambda: Contrast("diff"),
    "Poly": lambda: Contrast("poly"),
    "contr.treatment": factors.contr_treatment,
    "contr.SAS": lambda n: Contrast("SAS", numbered=True),
    "contr.sdif": lambda n: Contrast("sdif", numbered=True),
    "contr.sum": lambda n: Contrast("sum"),
    "contr.helmert": lambda n: Contrast("helmert"),
    "contr.poly": lambda n: Contrast("poly"),
}

# Given columns and single numbers, these give a column in which each row depends on that row alone.
ROW_WISE = frozenset(
    [*MATHEMATICS, "atan2", "power", "beta", "lbeta", "choose", "pmin", "pmax", "inverse", "clip", "ifelse", "xor"]
).union(DISTRIBUTIONS, ["lchoose"])

# These learn something from the training rows, and take a `TransformLearner` before the user's arguments.
TRANSFORMS: dict[str, Callable[..., Value]] = {
    **{name: transforms.remembered(statistic) for name, statistic in transforms.STATISTICS.items()},
    "quantile": transforms.quantile,
    "range": transforms.value_range,
    "boxCoxVariable": transforms.box_cox_variable,
    "scale": transforms.scale,
    "center": transforms.center,
    "standardize": transforms.standardize,
    "cut": transforms.cut,
    "poly": polynomials.poly,
    "polym": polynomials.poly,
    "bs": splines.b_spline,
    "ns": splines.natural_spline,
    "cr": splines.cubic_regression_spline,
    "cc": splines.cyclic_regression_spline,
}

# These need the text of their arguments as well as the values, so the evaluator calls them itself.
_SPECIAL_FORMS = ("cbind", "Q")
_TAKE_ONE_FACTOR = ("factor", "ordered", "relevel", "C", "as.character", "droplevels", "addNA", "dummy")
_TAKE_ALL_AS_FACTORS = ("interaction", "paste", "paste0")


def is_builtin(name: str) -> bool:
    """Return whether formulas have a function of this name, in any of its spellings."""
    name = canonical(name)
    return name in FUNCTIONS or name in TRANSFORMS or name in _SPECIAL_FORMS


def takes_as_factor(name: str, position: int, keyword: str) -> bool:
    """Return whether the function takes this argument as a factor, whose levels must then be remembered."""
    if keyword not in ("", "x", "f", "object"):
        return False
    return name in _TAKE_ALL_AS_FACTORS or (name in _TAKE_ONE_FACTOR and position == 0)
