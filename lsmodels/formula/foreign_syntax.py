"""What to tell a user who writes R or Python code in a formula, where only columns and arithmetic can stand."""

import keyword

from lsmodels.formula.scope import Scope

ACROSS_ROWS = "a formula treats each row by itself, so make the column first, as with {}"
OF_ANOTHER_FIT = "make a column of it first, as with data.assign(r=fit.residuals, f=fit.fitted)"
OF_A_FIT = ("residuals", "resid", "fitted", "fittedvalues", "fitted.values", "predict", "rstandard", "rstudent")

_BY_NAME_ALONE = "write just the column's name, such as {}, and pass its table as the data"
_IN_ENV = 'give it to the model as env={{"{0}": {0}}}'
COLUMNS_OF_A_TABLE = f"only a matrix from env= has columns to choose from; {_BY_NAME_ALONE.format('x')}"


def stray_character(character: str, name_after: str) -> str:
    """Return the message for a character that is no part of any token, given the name that follows it, if any."""
    if character in "`'\"":
        return "this quote is never closed; put an unusual column name in `backticks`"
    problem = f"{character!r} has no meaning here"
    if character == "$" and name_after:
        return f"{problem}; {OF_ANOTHER_FIT if name_after in OF_A_FIT else _BY_NAME_ALONE.format(name_after)}"
    if character == "@" and name_after:
        return f"{problem}; write your variable without it, and {_IN_ENV.format(name_after)}"
    if character == "%":
        return f"{problem}; a remainder is written %%, and an unusual column name goes in `backticks`"
    if character == "{":
        return f"{problem}; arithmetic goes in I(), as I(2*x), and a variable of yours in env="
    return f"{problem}; put an unusual column name in `backticks`"


def indexing(of_column: bool) -> str:
    """Return the message for square brackets after a column, as in x[-1], or after anything else, as in d["x"]."""
    problem = "indexing is only for the parameters of ls.nls"
    if of_column:
        return f"{problem}; choose rows with subset=, and make a lagged column first, as with data['x'].shift()"
    return f"{problem}; {_BY_NAME_ALONE.format('x')}"


def dotted_name(name: str, columns: Scope) -> str | None:
    """Return the direction for an unknown name such as d.x, i.x or fit.resid, or None if it isn't of that sort."""
    owner, _, member = name.partition(".")
    if not owner or not member:
        return None
    if member in columns:
        return f"write factor({member}) for categories" if owner == "i" else _BY_NAME_ALONE.format(member)
    return OF_ANOTHER_FIT if member in OF_A_FIT else None


def own_variable(name: str) -> str | None:
    """Return the sentence for an unknown name that may be a variable in the user's program."""
    if not name.isidentifier() or keyword.iskeyword(name):
        return None
    return f"If {name} is a Python variable of yours, {_IN_ENV.format(name)}"
