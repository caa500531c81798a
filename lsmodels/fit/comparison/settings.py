"""What tells the fits of a comparison apart: their responses, their kinds' options and their covariances.

A setting in which the fits differ is a row of the table. One that they share is said once, in the legend.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from lsmodels.common import listing
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.result import Result
from lsmodels.report import numbers

# These options say how the optimum is sought, not which. They show only where nothing else tells two fits apart.
SEARCH_OPTIONS = ("start", "starts", "seed", "max_iter", "tolerance", "method")
MOST_VALUES_SHOWN = 3  # of an option that has one for each coefficient

RESPONSE, MODEL, ESTIMATES, COVARIANCE = "Response", "Model", "Estimates", "Standard errors"
_USUAL_COVARIANCE = "classical"
_PLAIN_ESTIMATES = "coefficients"
_RATIOS = {"logit": "odds ratios", "log": "ratios of means"}  # what exp() makes of a coefficient, by the link
_OTHER_RATIOS = "exp(coefficients)"
_LABELS = {"reml": "REML", "ncomp": "Components", "sigma": "Known sigma"}  # any other option's is its name

Texts = list[str]  # one for each fit, which is empty where the setting doesn't apply


class Settings(NamedTuple):
    """The settings of some fits, by label."""

    differing: dict[str, Texts]
    shared: dict[str, str]


def settings(
    results: Sequence[Result], exponentiated: Sequence[bool], renamed: Callable[[str], str], formulas: bool
) -> Settings:
    """Return the fits' settings. With `formulas`, the legend names each fit's kind and response anyway."""
    rows = {
        RESPONSE: [renamed(result.recipe.response.label) if result.recipe else "" for result in results],
        MODEL: [result.title for result in results],
        **_option_rows(results),
        **_rows_of([_row_arguments(result) for result in results]),
        ESTIMATES: list(map(_scale, results, exponentiated)),
        COVARIANCE: list(map(_covariance, results)),
    }
    rows |= _search_rows(results, rows)
    unremarkable = ("", _USUAL_COVARIANCE, _PLAIN_ESTIMATES)
    found = Settings({}, {})
    for label, texts in rows.items():
        if len(set(texts)) > 1:
            found.differing[label] = texts
        elif texts[0] not in unremarkable and not (formulas and label in (RESPONSE, MODEL)):
            found.shared[label] = texts[0]
    found.differing.update(
        _rows_of([result.own_rows() if isinstance(result, HasOwnRows) else {} for result in results])
    )
    return found


def _rows_of(by_fit: Sequence[Mapping[str, str]]) -> dict[str, Texts]:
    return {label: [texts.get(label, "") for texts in by_fit] for texts in by_fit for label in texts}


def _options(result: Result) -> dict[str, str]:
    """Return the model's options as text. Where the fit has settled one, such as a penalty, that is its value."""
    options = {field.name: getattr(result.model, field.name) for field in dataclasses.fields(result.model)}
    for name, value in options.items():
        if name not in SEARCH_OPTIONS and isinstance(value, str):
            settled = getattr(result, name, None)
            options[name] = settled if isinstance(settled, Real) else value
    if "link" in options and isinstance(result.error_model, FamilyErrors):
        options |= {"family": result.error_model.family.name, "link": result.error_model.family.link_name}
    return {name: as_text(value) for name, value in options.items()}


def _telling_options(result: Result, options: Mapping[str, str]) -> list[str]:
    """Return the options that a reader needs: those that aren't the default, and those that change the likelihood."""
    comparable = result.model.for_comparison()
    return [
        field.name
        for field in dataclasses.fields(result.model)
        if options[field.name] != as_text(field.default)
        or getattr(comparable, field.name) is not getattr(result.model, field.name)
    ]


def _option_rows(results: Sequence[Result]) -> dict[str, Texts]:
    rows = []
    telling: set[str] = set()
    for result in results:
        options, names = _options(result), result.model.option_names
        rows.append({names.get(name, name): text for name, text in options.items()})
        telling.update(names.get(name, name) for name in _telling_options(result, options))
    if "link" in telling:  # which says little without its family, even if that is the default
        telling.add("family")
    return {_label(name): texts for name, texts in _rows_of(rows).items() if name in telling - set(SEARCH_OPTIONS)}


def _search_rows(results: Sequence[Result], rows: Mapping[str, Texts]) -> dict[str, Texts]:
    """Return the `SEARCH_OPTIONS` in which two fits differ that are otherwise alike."""
    columns = list(zip([result.heading for result in results], *rows.values(), strict=True))
    twins = [(a, b) for a, b in itertools.combinations(range(len(results)), 2) if columns[a] == columns[b]]
    found = {}
    for name, texts in _rows_of(list(map(_options, results))).items():
        # Another model's option of the same name may mean something else, as `method` does in lm and rlm.
        models = {results[a].model.name for a, b in twins if texts[a] != texts[b]}
        if name in SEARCH_OPTIONS and models:
            found[_label(name)] = [
                text if result.model.name in models else "" for result, text in zip(results, texts, strict=True)
            ]
    return found


def _label(option: str) -> str:
    return _LABELS.get(option, option.replace("_", " ").capitalize())


def as_text(value: object) -> str:
    """Return an option's value for a cell; empty if there is none, or if it is no plain value."""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, str | Integral):
        return str(value)
    if isinstance(value, Real):
        return numbers.number(float(value))
    if isinstance(value, Mapping):
        return listing([f"{key} = {as_text(each)}" for key, each in value.items()], MOST_VALUES_SHOWN)
    if isinstance(value, list | tuple | np.ndarray):
        return listing([as_text(each) for each in np.ravel(np.array(value, dtype=object))], MOST_VALUES_SHOWN)
    return ""


def _row_arguments(result: Result) -> dict[str, str]:
    """Return the weights, offset and subset, as the user wrote them. A loaded fit has forgotten its subset."""
    if result.recipe is None:
        return {"Weights": "given" if result.row_counts.weighted else ""}
    request = None if result.design is None else result.design.request
    codes = {"Weights": result.recipe.weights, "Offset": result.recipe.offset, "Subset": request and request.subset}
    return {label: "given" if code == f"`({label.lower()})`" else str(code or "") for label, code in codes.items()}


def _scale(result: Result, exponentiated: bool) -> str:
    if not exponentiated:
        return _PLAIN_ESTIMATES
    if isinstance(result.error_model, FamilyErrors) and isinstance(result.function, LinearFunction):
        return _RATIOS.get(result.error_model.family.link_name, _OTHER_RATIOS)
    return _OTHER_RATIOS


def _covariance(result: Result) -> str:
    try:
        return result.covariance.label if isinstance(result, HasCovariance) else ""
    except FitError:  # the legend says why there is none
        return ""
