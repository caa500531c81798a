"""All entries of kind_entries/. An entry joins the conformance suite, the hazards and the saved-file tests."""

import importlib
import os
import pkgutil

import kind_entries
import pytest
from kind_entries import Kind, table

__all__ = [
    "KINDS",
    "Kind",
    "every_kind",
    "every_predictor",
    "kinds_except",
    "kinds_that_refuse",
    "kinds_with",
    "predictors_except",
    "table",
]

KINDS = {}
for module in pkgutil.iter_modules(kind_entries.__path__):
    KINDS |= importlib.import_module(f"kind_entries.{module.name}").KINDS
if not os.environ.get("LSMODELS_ALL_KINDS"):
    KINDS = {name: kind for name, kind in KINDS.items() if kind.routine}

# Most tests are of coefficients. A kind without any takes only those of the data, of predictions and of resampling.
PREDICTORS = KINDS
KINDS = {name: kind for name, kind in PREDICTORS.items() if kind.has_coefficients}

WITHOUT_TERMS = tuple(name for name, kind in KINDS.items() if "terms" in kind.refuses)

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def predictors_except(*names):
    chosen = {name: kind for name, kind in PREDICTORS.items() if name not in names}
    return pytest.mark.parametrize("kind", chosen.values(), ids=chosen)


every_predictor = predictors_except()


def kinds_except(*names):
    chosen = {name: kind for name, kind in KINDS.items() if name not in names}
    return pytest.mark.parametrize("kind", chosen.values(), ids=chosen)


def kinds_with(feature, *, but=()):
    return kinds_except(*but, *(name for name, kind in KINDS.items() if feature in kind.refuses))


def kinds_that_refuse(feature):
    return kinds_except(*(name for name, kind in KINDS.items() if feature not in kind.refuses))
