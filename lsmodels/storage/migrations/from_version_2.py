"""Version 3 splits a fit's "surface" into a fitted function and an error model, and has one record for the whole fit.

Its statistics become fields. So do the deviance, and the options that a fit used to read from its model.
"""

import math
import re
from collections.abc import Iterator

from lsmodels.storage.json_types import Json, JsonObject, as_list, as_object, fields_of, record

_FUNCTION_OF_SURFACE = {
    "LinearSurface": "LinearFunction",
    "GlmSurface": "LinearFunction",
    "QuantileSurface": "LinearFunction",
    "CurveSurface": "CurveFunction",
    "NetSurface": "NetFunction",
    "LatentSurface": "LatentFunction",
    "MixedSurface": "MixedFunction",
}
_OPTIONS_OF_MODEL = {
    "GlmFit": ("firth", "max_iter"),
    "MixedFit": ("reml",),
    "NetFit": ("seed",),
    "NonlinearFit": ("max_iter",),
    "PlsFit": ("scale", "folds", "seed"),
}
_PLS_COMPONENTS = ("loading_weights", "loadings", "y_loadings", "projection")


def migrate(content: JsonObject) -> JsonObject:
    fit = as_object(content["fit"])
    kind, fields = str(fit["record"]), fields_of(fit)
    fields |= as_object(content["statistics"])
    fields["aliasing_notes"] = []  # any such note is among the fit's own
    del fields["design"]
    fields["function"], fields["error_model"] = _split_surface(as_object(fields.pop("surface")))
    fields["deviance"] = _deviance(fields)
    options = fields_of(fields["model"])
    fields |= {name: options[name] for name in _OPTIONS_OF_MODEL.get(kind, ())}
    fields |= _fields_of_kind(kind, fields, options)
    for part in _records(fit):
        if part["record"] == "Operator":
            del fields_of(part)["a"]  # which was always null
        elif part["record"] == "Covariance":
            fields_of(part).update(_read_label(str(fields_of(part)["label"])))
    return {"fit": fit}


def _split_surface(surface: JsonObject) -> tuple[JsonObject, JsonObject]:
    name, fields = str(surface["record"]), fields_of(surface)
    family, tau = fields.pop("family", None), fields.pop("tau", None)
    if tau is not None:
        error_model = record("QuantileErrors", tau=tau)
    elif family is None or (name == "NetSurface" and fields_of(family)["name"] == "gaussian"):
        error_model = record("SquaredErrors")
    else:
        error_model = record("FamilyErrors", family=family)
    return record(_FUNCTION_OF_SURFACE[name], **fields), error_model


def _deviance(fields: JsonObject) -> Json:
    """Take the deviance from the field that held it. Least squares had none, but has the residual's length."""
    for name in ("deviance", "objective", "criterion"):
        if name in fields:
            return fields.pop(name)
    length = fields_of(fields["solution"])["residual_norm"]
    if not isinstance(length, float | int):  # it is infinite or NaN, and so is its square
        return length
    return length * length if math.isfinite(length * length) else {"float": "inf"}


def _fields_of_kind(kind: str, fields: JsonObject, options: JsonObject) -> JsonObject:
    """Return the fields that one kind gains, and remove those that it loses."""
    if kind == "LinearFit":
        return {"automatic_route": fields["recipe"] is not None and options["method"] == "auto"}
    if kind == "RidgeFit":
        penalty = options["penalty"]
        return {
            "criterion": penalty if isinstance(penalty, str) else None,
            "by_coefficient": isinstance(penalty, list | dict),
            "standardised": options["scale"],
        }
    if kind == "PlsFit":
        components = dict(zip(_PLS_COMPONENTS, as_list(fields.pop("components")), strict=True))
        return {"ncomp_was_chosen": options["ncomp"] == "cv", **components}
    if kind == "NetFit":
        chosen_decay, tests = fields.pop("chosen_decay", None), fields.get("saved_tests")
        decay = options["decay"] if chosen_decay is None else chosen_decay
        return {
            "decay": float(decay) if isinstance(decay, int) else decay,
            "decay_was_chosen": chosen_decay is not None,
            "saved_tests": tests or None,  # they were empty where they would have taken too long
            "predates_input_tests": tests is None,
        }
    return {}


def _read_label(label: str) -> JsonObject:
    """Return what a covariance allows for, which only its label used to say."""
    newey_west = re.match(r"Newey-West, ([\d,]+) lag", label)
    return {
        "by_row": label.startswith("heteroskedasticity-robust"),
        "clustered": label.startswith("clustered"),
        "lags": int(newey_west[1].replace(",", "")) if newey_west else 0,
    }


def _records(value: Json) -> Iterator[JsonObject]:
    """Yield every record within a value."""
    if isinstance(value, dict):
        if "record" in value:
            yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list):
                yield from _records(item)
