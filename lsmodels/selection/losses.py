"""The losses by which held-out predictions are scored."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.classes import ClassErrors, HasOwnDecisions, has_only_votes
from lsmodels.fit.contract.density import DENSITY_LOSS
from lsmodels.fit.contract.result import Result
from lsmodels.selection.ranking import require_binary
from lsmodels.selection.refitting import Cases, Predicted

LossFunction = Callable[[Array, Array], Array | float]  # of the observed and the predicted values
LossArgument = str | LossFunction | None

MORE_LIKELY_THAN_NOT = 0.5
ERROR_RATE = "error_rate"
AUC = "auc"  # the one score that is no mean over rows, and of which more is better

_NAMED: dict[str, LossFunction] = {
    "squared": lambda y, mean: (y - mean) ** 2,
    "absolute": lambda y, mean: np.abs(y - mean),
    ERROR_RATE: lambda y, mean: np.where(mean > MORE_LIKELY_THAN_NOT, 1 - y, y),
}


def _share_misclassified(shares: Array, probabilities: Array) -> Array:
    """Return the share of each row's cases that aren't in its most likely class."""
    wrong: Array = 1 - shares[np.arange(len(shares)), probabilities.argmax(axis=1)]
    return wrong


class Loss(NamedTuple):
    name: str
    function: LossFunction
    by_split: bool = False  # whether it must see one split at a time, as a user's own may sum up its rows

    def judged(self, predicted: Predicted) -> Array:
        """Return what this loss is of: the means, or else any votes or densities of the fit's own that it asks for."""
        if predicted.log_density is not None and self.name == DENSITY_LOSS:
            return predicted.log_density
        return predicted.votes if predicted.votes is not None and self.name == ERROR_RATE else predicted.mean

    def of_rows(self, y: Array, mean: Array) -> Array:
        """Return one number for each row: the mean over its responses, or the function's one value for all rows."""
        values = np.asarray(self.function(y, mean), dtype=float)
        if not values.ndim:
            return np.full(len(y), values)
        by_row: Array = values.reshape(len(y), -1).mean(axis=1)
        return by_row


def is_models_own(loss: LossArgument) -> bool:
    """Return whether the user asked for the loss that each model itself minimises."""
    return loss in (None, "deviance")


def default_loss(loss: LossArgument, results: Sequence[Result]) -> LossArgument:
    """Return the error rate in place of no choice, if any of the fits decides by a rule of its own."""
    return ERROR_RATE if loss is None and any(isinstance(result, HasOwnDecisions) for result in results) else loss


def choose_loss(loss: LossArgument, cases: Cases) -> Loss | None:
    """Return the loss of each row, or None for the AUC, which has no such thing."""
    loss = default_loss(loss, [cases.result])
    if callable(loss):
        return Loss(getattr(loss, "__name__", "given"), loss, by_split=True)
    name = loss.replace(" ", "_").replace("AUC", AUC) if isinstance(loss, str) else loss
    check_choice("loss, unless it is a function,", name, (None, "deviance", *_NAMED, AUC))
    if name == AUC:
        require_binary(cases)
        return None
    if name != ERROR_RATE and has_only_votes(cases.result):
        raise FitError(
            f"loss={name!r} is for probabilities, and this fit only chooses a class ({cases.result.heading}); use "
            'loss="error_rate", for two classes loss="auc", or a classifier that has probabilities'
        )
    error_model = cases.result.error_model
    if name is None or is_models_own(name):
        name = error_model.loss_name
    if name == ERROR_RATE and isinstance(error_model, ClassErrors):
        return Loss(name, _share_misclassified)
    if name == ERROR_RATE and ((cases.observed < 0) | (cases.observed > 1)).any():
        raise ModelError('loss="error_rate" is for a binary response, or one of several classes')
    if name == DENSITY_LOSS:
        return Loss(name, lambda y, log_density: -2 * log_density)
    return Loss(name, _NAMED.get(name, error_model.unit_loss))
