"""`with_vcov`: the choice of a covariance after the fit, among those that its kind offers."""

import inspect
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.notes import warn

_SYNONYMS = {"hac": "newey_west", "nw": "newey_west", "neweywest": "newey_west", "boot": "bootstrap"}


def with_vcov(result: HasCovariance, kind: str, options: Mapping[str, object]) -> HasCovariance:
    """Return the result on the covariance that `kind` names, and give the warnings on it."""
    result.rows("with_vcov")
    choices = result.covariance_choices()
    spelt = str(kind).lower().replace("-", "_")
    name = {name.lower(): name for name in choices}.get(_SYNONYMS.get(spelt, spelt))
    if name is None:
        raise FitError(f"the covariances of ls.{result.model.name} are {', '.join(map(repr, choices))}, not {kind!r}")
    df = options.get("df")
    if not (df is None or (isinstance(df, float | int) and df > 0)):
        raise ModelError(f"df must be a positive number, not {df!r}")
    own_options = {key: value for key, value in options.items() if key != "df"}
    try:
        inspect.signature(choices[name]).bind(**own_options)
    except TypeError as problem:
        raise TypeError(f"with_vcov({name!r}) {problem}") from None
    with np.errstate(all="ignore"):
        chosen = choices[name](**own_options)
    if df is not None:
        notes = chosen.default_covariance_notes if chosen.chosen_covariance is None else chosen.chosen_notes
        chosen = chosen.with_covariance(replace(chosen.covariance, df=df), notes)
    warn(chosen.chosen_notes)
    return chosen
