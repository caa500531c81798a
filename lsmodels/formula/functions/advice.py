"""What to tell a user who calls a function that formulas don't have."""

from collections.abc import Collection

from lsmodels.common import closest
from lsmodels.formula.foreign_syntax import ACROSS_ROWS, OF_A_FIT, OF_ANOTHER_FIT
from lsmodels.formula.functions.names import canonical

_INSTEAD = {
    **dict.fromkeys(("lag", "Lag", "L", "lead", "shift"), ACROSS_ROWS.format("data['x'].shift()")),
    **dict.fromkeys(("diff", "d"), ACROSS_ROWS.format("data['x'].diff()")),
    **{name: ACROSS_ROWS.format(f"data['x'].{name}()") for name in ("cumsum", "cumprod", "cummax", "cummin", "rank")},
    **dict.fromkeys(("s", "te", "ti", "lo", "rcs", "pspline"), "for a smooth term write ns(x, df = 4)"),
    **dict.fromkeys(("as.Date", "as.POSIXct"), "convert a column with pd.to_datetime, and quote a date: '2024-03-07'"),
    **dict.fromkeys(("expit", "invlogit", "logistic", "sigmoid"), "the inverse of the logit is plogis()"),
    **dict.fromkeys(("sort", "order", "rev", "rolling", "ave", "groupby"), ACROSS_ROWS.format("data.assign()")),
    **dict.fromkeys(OF_A_FIT, OF_ANOTHER_FIT),
    **dict.fromkeys(("astype", "str", "category", "get_dummies"), "write factor(x) for categories, or as.numeric(x)"),
    **dict.fromkeys(("float", "int"), "write as.numeric(x) or as.integer(x)"),
    **dict.fromkeys(("Surv", "strata"), "survival models are in the package lifelines"),
    "Error": "strata are random effects, which ls.lmer writes as + (1 | g)",
    "cluster": 'choose the covariance after the fit, as in fit.with_vcov("cluster", by="g")',
    "fct_relevel": "write relevel(factor(g), ref = 'b')",
    "rescale": "write scale(x), or for the version of R's package arm I((x - mean(x))/(2*sd(x)))",
    "reorder": "write factor(g, levels = c('b', 'a')), or make the column categorical",
    "gl": "make the column first, as with np.repeat",
    **dict.fromkeys(("rnorm", "runif", "sample", "jitter", "dither"), "draw random numbers into a column first"),
    **dict.fromkeys(("seq_along", "seq_len", "time", "trend"), ACROSS_ROWS.format("np.arange(len(data))")),
    "zscore": "write scale(x)",
    "pow": "write I(x^2)",
    "logit": "the logit is qlogis()",
    "probit": "the probit is qnorm()",
    "ln": "the natural logarithm is log()",
    "i": "write factor(g) for categories, or I() for arithmetic",
}


def unknown_function(name: str, known: Collection[str]) -> str:
    """Return the message for a call of `name`, with what to write instead or the known name that it may misspell."""
    opening = f"there is no function {name!r} in formulas"
    name = canonical(name)
    last_part = canonical(name.rpartition(".")[2])  # of a method, as x.shift, or of a module's function, as math.log
    if direction := _INSTEAD.get(name) or _INSTEAD.get(last_part):
        return f"{opening}; {direction}"
    if intended := closest(name, known):
        return f"{opening}; did you mean {intended!r}? A function of your own goes in env="
    if last_part in known:
        return f"{opening}; write {last_part}() with the column inside it, or pass a function of your own in env="
    return f"{opening}; pass a function of your own in env="
