"""The spellings of functions and contrasts that formulas accept: R's, NumPy's and patsy's."""

# These may stand before any name.
_PACKAGE_PREFIXES = ("np.", "numpy.", "base::", "stats::", "splines::", "MASS::", "car::", "lme4::")

_SYNONYMS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "absolute": "abs",
    "fabs": "abs",
    "ceil": "ceiling",
    "minimum": "pmin",
    "maximum": "pmax",
    "where": "ifelse",
    "isnan": "is.na",
    "as.factor": "factor",
    "as.ordered": "ordered",
    "as.double": "as.numeric",
    "isfinite": "is.finite",
    "identity": "I",
    "logb": "log",
}

CONDITIONS = ("is.na", "is.finite", "as.logical", "xor")  # the functions whose value is true or false

# The kind of contrast that each spelling stands for: "Sum", "sum" and "contr.sum" are all "sum".
CONTRASTS = {
    spelling: kind
    for kind in ("treatment", "sum", "helmert", "poly", "SAS", "diff", "sdif")
    for spelling in (kind, kind.capitalize(), kind.lower(), f"contr.{kind}")
}
# car's contrasts are R's with other names for the columns, such as g[T.b]. These are the kinds that they rename.
BRACKETED_CONTRASTS = {"Treatment": "treatment", "Sum": "sum", "Helmert": "helmert"}
CONTRASTS |= {f"contr.{kind}": kind for kind in BRACKETED_CONTRASTS}


def canonical(name: str) -> str:
    """Return the name under which a function is listed, such as "asin" for "np.arcsin"."""
    for prefix in _PACKAGE_PREFIXES:
        name = name.removeprefix(prefix)
    return _SYNONYMS.get(name, name)
