"""Version 2 records where an iterative solver stopped. A fit from before then must say that it doesn't know."""

from lsmodels.storage.json_types import JsonObject, as_list, as_object, fields_of, record

_STOPPED_BY_A_SOLVER = ("GlmFit", "IterativeFit", "MixedFit", "NetFit", "NonlinearFit", "PlsFit")
_DIGITS_MAY_BE_TOO_HIGH = (
    "This fit is from a file of format version 1, which doesn't say where the solver stopped, so Digits allows for "
    "rounding alone and may be too high. Fit the model again to know."
)


def migrate(content: JsonObject) -> JsonObject:
    fit = as_object(content["fit"])
    if fit["record"] in _STOPPED_BY_A_SOLVER:
        as_list(fields_of(fit)["notes"]).append(record("Note", text=_DIGITS_MAY_BE_TOO_HIGH))
    return content
