"""The one number that sums up a fit's held-out predictions, with that of each split."""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array, counted
from lsmodels.errors import FitError
from lsmodels.fit.contract.density import DENSITY_LOSS
from lsmodels.notes import Note
from lsmodels.selection.losses import Loss
from lsmodels.selection.ranking import CHANCE_AUC, HeldOutScore, auc_of, held_out_auc
from lsmodels.selection.refitting import Cases, Predicted, joined
from lsmodels.solvers.sampling import systematic_sample

# The shares of the cases that a bootstrap sample holds and lacks, 1 − 1/e and 1/e, as Efron rounds them.
IN_SAMPLE = 0.632
OUT_OF_SAMPLE = 0.368
MOST_BLIND_PREDICTIONS = 500  # fitted values that every response is set against; all would take quadratic time


def held_out_score(cases: Cases, parts: Sequence[Predicted], loss: Loss | None, method: str) -> HeldOutScore:
    """Return the mean loss, or for None the AUC. The .632 bootstraps blend it with that of the training rows."""
    score = held_out_auc(cases, parts) if loss is None else _held_out_loss(cases, parts, loss)
    if method not in (".632", ".632+"):
        return score
    fitted, plus = cases.fitted(), method == ".632+"
    if loss is None:  # the share of pairs that are ranked wrongly is a loss
        training = 1 - auc_of(cases, fitted)
        return score._replace(estimate=1 - _blend(1 - score.estimate, training, CHANCE_AUC if plus else None))
    if plus and loss.name == DENSITY_LOSS:
        raise FitError(
            'method=".632+" needs a loss of predicted against observed values; use method=".632", or loss="squared"'
        )
    judged = loss.judged(fitted)
    training = float(np.average(loss.of_rows(cases.observed, judged), weights=cases.weights))
    return score._replace(estimate=_blend(score.estimate, training, _blind_loss(cases, judged, loss) if plus else None))


def _held_out_loss(cases: Cases, parts: Sequence[Predicted], loss: Loss) -> HeldOutScore:
    whole = joined(parts)
    predicted, scored = whole.cases, [part for part in parts if len(part.cases)] if loss.by_split else [whole]
    losses = np.concatenate([loss.of_rows(cases.observed[part.cases], loss.judged(part)) for part in scored])
    weights, split_of = cases.weights[predicted], np.repeat(range(len(parts)), [len(part.cases) for part in parts])
    by_split = np.bincount(split_of, weights * losses, len(parts)) / np.bincount(split_of, weights, len(parts))
    notes = []
    if impossible := int(np.isposinf(losses).sum()):
        text = (
            f"The loss is infinite in {counted(impossible, 'held-out row')}, as the deviance is where the outcome was "
            'given no chance at all; loss="squared" is always finite.'
        )
        notes.append(Note(text))
    return HeldOutScore(float(np.average(losses, weights=weights)), by_split, notes)


def _blind_loss(cases: Cases, fitted: Array, loss: Loss) -> float:
    """Return the loss with no information, which is that of every response against every fitted value."""
    y, weights, sampled = cases.observed, cases.weights, systematic_sample(len(cases), MOST_BLIND_PREDICTIONS)
    each = [np.average(loss.of_rows(y, fitted[np.full(len(cases), case)]), weights=weights) for case in sampled]
    return float(np.average(each, weights=weights[sampled]))


def _blend(held_out: float, training: float, blind: float | None) -> float:
    """Blend the two losses (Efron 1983); with the `blind` one, by the overfitting (Efron and Tibshirani 1997)."""
    share = IN_SAMPLE
    if blind is not None:
        held_out = min(held_out, blind)
        if held_out > training:
            share /= 1 - OUT_OF_SAMPLE * (held_out - training) / (blind - training)
    return (1 - share) * training + share * held_out
