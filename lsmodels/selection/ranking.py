"""The AUC of held-out predictions.

It is a property of pairs of rows, and only predictions by the same refit can fairly be compared. So it is computed
within each split, and then averaged. Pooling the splits would be biased low: a refit that lacks a success predicts less
for that very row. That is done only where no split has both outcomes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.classes import ClassErrors, HasOwnDecisions
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.inference.roc import area_under_curve
from lsmodels.notes import Note
from lsmodels.selection.refitting import Cases, Predicted, joined

CHANCE_AUC = 0.5  # that of predictions which carry no information

POOLED = Note(
    "No split holds out both a success and a failure, so the AUC is that of all held-out predictions together. That "
    "is biased low, the more so for a weak model, and has no standard error; use folds=5 with stratify=True.",
    "model",
)


class HeldOutScore(NamedTuple):
    estimate: float
    by_split: Array  # NaN for a split that has no score
    notes: list[Note]


def require_binary(cases: Cases) -> None:
    errors, y = cases.result.error_model, cases.observed
    binomial = isinstance(errors, FamilyErrors) and errors.family.distribution.is_proportion
    two_classes = isinstance(errors, ClassErrors) and errors.coding.count == 2
    if not two_classes and (y.ndim > 1 or not (binomial or np.isin(y, (0, 1)).all())):
        raise ModelError('loss="auc" is for a binary or binomial response')
    if isinstance(cases.result, HasOwnDecisions) and cases.result.ranking() is None:
        raise FitError(
            'the AUC ranks the rows, and this fit has neither probabilities nor other scores; use loss="error_rate"'
        )


def auc_of(cases: Cases, predicted: Predicted) -> float:
    """Return the AUC of predictions for some cases, each of which counts by its weight."""
    scores = _of_success(predicted.mean) if predicted.ranking is None else predicted.ranking
    return area_under_curve(scores, *_outcomes(cases, predicted.cases))


def _of_success(values: Array) -> Array:
    """Where each of two classes has a column, the second is success."""
    return values if values.ndim == 1 else values[:, 1]


def _outcomes(cases: Cases, chosen: Array | slice) -> tuple[Array, Array]:
    """Return the weights of the successes and of the failures in these cases."""
    y, weights = _of_success(cases.observed[chosen]), cases.weights[chosen]
    return weights * y, weights * (1 - y)


def _pairs(successes: Array, failures: Array) -> tuple[float, float]:
    """Return the weight of the pairs of a success and a failure that lie in different rows, and in the same row."""
    before = np.cumsum(failures[:-1]) @ successes[1:] + np.cumsum(successes[:-1]) @ failures[1:]
    return float(before), float(successes @ failures)


def held_out_auc(cases: Cases, parts: Sequence[Predicted]) -> HeldOutScore:
    """Return the mean of the splits' AUCs.

    A row of binomial counts has both outcomes, and its own pairs are ties. A split has far more than its share of such
    pairs, so they are given the share that they have in all the rows, and each split counts by its other pairs.
    """
    between, within = _pairs(*_outcomes(cases, slice(None)))
    untied_share = between / (between + within) if within else 1.0
    by_split, weights = np.full(len(parts), math.nan), np.zeros(len(parts))
    for number, part in enumerate(parts):
        own_between, own_within = _pairs(*_outcomes(cases, part.cases))
        if own_between > 0:
            above_chance = (auc_of(cases, part) - CHANCE_AUC) * (1 + own_within / own_between)
            by_split[number] = CHANCE_AUC + untied_share * above_chance
            weights[number] = own_between if within else 1.0

    scored = weights > 0
    if not scored.any():
        pooled = auc_of(cases, joined(parts))
        if math.isnan(pooled):
            raise FitError("the held-out rows that could be predicted all have the same outcome, so they have no AUC")
        return HeldOutScore(pooled, by_split, [POOLED])
    notes = []
    if one_sided := sum(len(part.cases) > 0 for part in parts) - int(scored.sum()):
        text = (
            f"{one_sided} of {len(parts)} splits {agree(one_sided, 'holds', 'hold')} out only one outcome, or one row, "
            f"so {agree(one_sided, 'it has', 'they have')} no AUC and did not count; use stratify=True, or fewer folds."
        )
        notes.append(Note(text, "model"))
    return HeldOutScore(float(np.average(by_split[scored], weights=weights[scored])), by_split, notes)
