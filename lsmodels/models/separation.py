"""The words in which all models tell of estimates that run off to infinity."""

from collections.abc import Sequence

from lsmodels.common import joined

DROP_OR_MERGE = "drop the terms that separate, or merge their levels"


def meaningless_estimates(names: Sequence[str], state: str = "infinite") -> str:
    """Return the sentence, without its full stop, that these coefficients are in this state and can't be used."""
    if len(names) == 1:
        return f"The estimate of {names[0]} is {state}, and its printed value and standard error mean nothing"
    return f"The estimates of {joined(names)} are {state}, and their printed values and standard errors mean nothing"
