"""`with_vcov`: the choice of a covariance after the fit, among those that its kind offers."""

import inspect
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lsmodels.common import agree, joined
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.few_clusters import HasBiasReduction
from lsmodels.fit.contract.result import Result
from lsmodels.notes import warn

_SYNONYMS = {
    **dict.fromkeys(("hac", "nw", "neweywest"), "newey_west"),
    **dict.fromkeys(("dk", "scc", "driscollkraay"), "driscoll_kraay"),
    "boot": "bootstrap",
}
# What to use for the clustered covariances of other packages, whose names don't always mean the same.
OTHER_NAMES = dict.fromkeys(
    ("CR0", "CR1", "CR1S", "CR3", "CRV1", "CRV3"),
    'for clustered errors use with_vcov("cluster", by=..., type="HC1"), which is CR1S in clubSandwich and CRV1 in '
    'pyfixest. With type="HC0" it is CR1, which for G clusters is CR0 times G/(G - 1). For few clusters use '
    'with_vcov("CR2", by=...)',
)
_LABEL_OPTIONS = ("by", "time")  # these give a label to each row


def with_vcov(result: HasCovariance, kind: str, options: Mapping[str, object]) -> HasCovariance:
    """Return the result on the covariance that `kind` names, and give the warnings on it."""
    result.rows("with_vcov")
    choices = result.covariance_choices()
    spelt = str(kind).lower().replace("-", "_")
    name = {name.lower(): name for name in choices}.get(_SYNONYMS.get(spelt, spelt))
    if name is None:
        if "cluster" in choices and spelt.upper() in OTHER_NAMES:
            raise FitError(OTHER_NAMES[spelt.upper()])
        if "cluster" in choices and spelt == "cr2":
            require(result, HasBiasReduction)
        offered = f"{agree(choices, 'covariance')} of ls.{result.model.name} {agree(choices, 'is')}"
        way_out = (
            "" if "cluster" in choices else "; for errors that assume less, use ls.bootstrap, with by= for clusters"
        )
        raise FitError(f"the {offered} {', '.join(map(repr, choices))}, not {kind!r}{way_out}")
    df = options.get("df")
    if not (df is None or (isinstance(df, float | int) and df > 0)):
        raise ModelError(f"df must be a positive number, not {df!r}")
    signature = inspect.signature(choices[name])
    try:
        signature.bind(**_without("df", options))
    except TypeError as problem:
        accepted = joined([*signature.parameters, "df"])
        raise TypeError(f"with_vcov({name!r}) {problem}; it takes only {accepted}") from None
    chosen = _on_covariance(result, name, options)
    warn(chosen.chosen_notes)
    return chosen


def with_same_covariance(other: Result, like: Result) -> Result:
    """Return a fit of the same kind and rows as `like`, on the covariance chosen for that. It gives no warnings."""
    if like.chosen_covariance is None:
        return other
    assert like.covariance_call is not None  # only a loaded fit lacks it, and that has no rows to fit again
    name, options = like.covariance_call
    if like.chosen_covariance.clustered:
        labels = like.request("clustering").cluster_labels()
        options = {key: labels if key in _LABEL_OPTIONS else value for key, value in options.items()}
    return _on_covariance(require(other, HasCovariance), name, options)


def _on_covariance(result: HasCovariance, name: str, options: Mapping[str, object]) -> HasCovariance:
    with np.errstate(all="ignore"):
        chosen = result.covariance_choices()[name](**_without("df", options))
    if isinstance(df := options.get("df"), float | int):
        notes = chosen.default_covariance_notes if chosen.chosen_covariance is None else chosen.chosen_notes
        chosen = chosen.with_covariance(replace(chosen.covariance, df=df, varying_df=None), notes)
    # The request has its own copy of the labels.
    remembered = {key: None if key in _LABEL_OPTIONS else value for key, value in options.items()}
    return chosen.changed(covariance_call=(name, remembered))


def _without(key: str, options: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in options.items() if name != key}
