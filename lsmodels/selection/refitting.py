"""What every resampling tool needs: a fit's cases, labels for them, refits on some of them, and threads."""

import os
from collections.abc import Callable, Sequence, Sized
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, lazy, progress
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design, InMemoryDesign
from lsmodels.design.new_data import GroupHandling, encode_new_data
from lsmodels.design.request import PerRow, Request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.aliasing import unsupported_rows
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.classes import HasOwnDecisions, copies_of
from lsmodels.fit.contract.density import HasOwnDensity
from lsmodels.fit.contract.function import HasRandomEffects
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit, result_of
from lsmodels.fit.prediction import DEFAULT_LEVEL, block_predictions
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.parser import parse_expression
from lsmodels.solvers.threads import ordered_map

S = TypeVar("S")
T = TypeVar("T")

ALL_CORES = -1
MOST_COPIES = 10**7  # of rows, that are written out to be resampled; each refit then takes about a minute


def run(task: Callable[[S], T], items: Sequence[S], n_jobs: int, label: str) -> list[T]:
    """Do the task for each item. Each has one BLAS thread whatever `n_jobs` is, so the results don't depend on it."""
    if n_jobs == ALL_CORES:
        n_jobs = os.cpu_count() or 1
    check_count("n_jobs, unless it is -1 for all cores,", n_jobs)
    with np.errstate(all="ignore"), closing(ordered_map(task, items, n_jobs)) as results:
        return list(progress(results, label, len(items)))


def checked_result(fit: Fit, purpose: str) -> Result:
    """Return the result of what the user passed as a fit."""
    if not isinstance(fit, Fit):
        raise ModelError(f"{purpose} takes a fit, not {type(fit).__name__}")
    return result_of(fit)


class Predicted(NamedTuple):
    cases: Array
    mean: Array
    bands: Array | None = None  # the lower and upper ends of the prediction intervals
    votes: Array | None = None  # this and the next are as in `HasOwnDecisions`, and None for any other fit
    ranking: Array | None = None
    log_density: Array | None = None  # as in `HasOwnDensity`, and None for any other fit

    def only(self, keep: Array) -> "Predicted":
        """Return the predictions of some of the cases."""
        return Predicted._make(None if values is None else values[keep] for values in self)


def joined(parts: Sequence[Predicted]) -> Predicted:
    """Return all parts, one after another. One without cases, such as that of a failed refit, adds nothing."""
    filled = [part for part in parts if len(part.cases)] or parts[:1]
    by_field = zip(*filled, strict=True)
    return Predicted._make(None if any(own is None for own in each) else np.concatenate(each) for each in by_field)


class Cases:
    """The rows of a fit that have a weight, numbered from 0. `keys` are labels that refits will be asked for.

    Where weights count copies of the rows, each copy is a case, and refits have no weights. Refits that may use more
    terms than the fit has need `wider`, a request for the same rows with all of those terms.
    """

    def __init__(self, result: Result, purpose: str, keys: Sequence[PerRow] = (), wider: Request | None = None) -> None:
        self.result, self.keys, self.wider = result, keys, wider
        self.model = result.model_for_refits
        self.design = result.rows_in_memory(purpose)
        observed, weights = result.error_model.observed(self.design.responses())
        self.rows = np.arange(len(observed)) if weights is None else np.flatnonzero(weights)  # in the design
        if (copies := copies_of(result)) is not None:
            if copies > MOST_COPIES:
                raise FitError(
                    f"{purpose} treats the weights as counts of cases, and {copies:,} cases are too many to take one "
                    "by one; if they are sampling weights, divide them by their mean"
                )
            assert isinstance(self.design, FrameDesign) and self.design.weights is not None
            self.rows = np.repeat(self.rows, self.design.weights[self.rows].round().astype(np.intp))
            self.design = replace(self.design, weights=None)
            weights = result.error_model.observed(self.design.responses()).weights
        self.observed = observed[self.rows]
        self.weights = np.ones(len(self.rows)) if weights is None else weights[self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def index(self) -> pd.Index:
        return self.design.index[self.rows]

    @property
    def has_random_effects(self) -> bool:
        return isinstance(self.result.function, HasRandomEffects)

    @lazy
    def _request(self) -> Request:
        """Every refit takes rows of its data, which should cost nothing for the columns that aren't used."""
        request = self.wider or self.result.request("refitting")
        return (request if copies_of(self.result) is None else request.changed(weights=None)).narrowed(self.keys)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_request"}

    def _positions_in_data(self, cases: Array) -> Array:
        rows: Array = self.rows[cases]
        return rows if self.design.positions is None else self.design.positions[rows]

    def codes(self, key: PerRow, name: str) -> Array:
        """Return a code from 0 for each case, from an expression over the columns, an array or a Series."""
        request = self.design.request or Request("y ~ 1", pd.DataFrame(index=self.design.index))
        length = len(key) if isinstance(key, Sized) and not isinstance(key, str | pd.Series) else None
        if length == self.design.shape[0] != len(request.frame):
            codes = pd.factorize(pd.Series(key))[0][self.rows]  # there is a label for each row used, not for all
        else:
            request = request.changed(clusters=[key])
            evaluator = Evaluator(request.table(), request.env, TransformState())
            expression = parse_expression(request.clusters[0])
            evaluator.check([expression])
            codes = evaluator.grouping(expression).codes[self._positions_in_data(np.arange(len(self)))]
        if codes.min() < 0:
            raise DataError(f"{name} is missing in row {self.index[codes < 0].tolist()[0]!r}; fit without such rows")
        consecutive: Array = np.unique(codes, return_inverse=True)[1]
        return consecutive

    def request_of(self, cases: Array) -> Request:
        return self._request.take(self._positions_in_data(cases))

    def design_of(self, cases: Array) -> Design:
        """Build it from the data itself, so that transforms and levels are learnt from these cases alone."""
        if self.design.request is None:
            return self.design.take(self.rows[cases])
        return self.model.design(self.request_of(cases))

    def refit(self, cases: Array) -> Result:
        return self.model.estimate(self.design_of(cases))

    def predict(self, refit: Result, cases: Array, level: float | None = None) -> Predicted:
        """Predict those of the cases that the refit can, which those of a level that it never saw are not.

        With a `level`, the result has prediction intervals too.
        """
        groups: GroupHandling = "any" if self.has_random_effects else "known"
        rows: InMemoryDesign
        if refit.recipe is None:
            rows = self.design.take(self.rows[cases])
        else:
            request = self.request_of(cases)
            rows = encode_new_data(refit.recipe, request.table(), weights=request.weights, scoring=True, groups=groups)
            if rows.positions is not None:
                cases = cases[rows.positions]
        interval = "prediction" if level else None
        values = rows.stack(block_predictions(refit, interval, level or DEFAULT_LEVEL, groups=groups))
        usable = np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
        if isinstance(refit, HasAbsorbedEffects):  # a level whose effect was infinite has left the training fit
            usable &= np.isfinite(rows.stack(refit.function.predictor))
        if (unsupported := unsupported_rows(refit)) is not None:
            usable &= ~rows.stack(unsupported)
        if interval is None:
            return self._with_own_values(refit, rows, Predicted(cases, self._by_class(refit, values))).only(usable)
        return Predicted(cases, values[:, 0], bands=values[:, 2:]).only(usable)

    def fitted(self) -> Predicted:
        """Return the predictions of all cases by the fit itself, which has seen them."""
        of_all_rows = Predicted(np.arange(self.design.shape[0]), self.design.stack(self.result.by_row.fitted))
        of_cases = self._with_own_values(self.result, self.design, of_all_rows).only(self.rows)
        return of_cases._replace(cases=np.arange(len(self)))

    def _by_class(self, refit: Result, values: Array) -> Array:
        """Return a refit's values with a column of zeros for any class that it never saw."""
        if refit.layout.outputs == self.result.layout.outputs:
            return values
        by_class = pd.DataFrame(values, columns=list(refit.layout.outputs))
        widened: Array = by_class.reindex(columns=list(self.result.layout.outputs), fill_value=0.0).to_numpy()
        return widened

    def _with_own_values(self, refit: Result, rows: InMemoryDesign, predicted: Predicted) -> Predicted:
        """Add what the fit has for each row besides its mean."""
        if isinstance(refit, HasOwnDensity):
            predicted = predicted._replace(log_density=rows.stack(refit.log_density))
        if not isinstance(refit, HasOwnDecisions):
            return predicted
        votes = self._by_class(refit, rows.stack(refit.votes)) if refit.has_probabilities else predicted.mean
        ranking = refit.ranking() if len(self.result.layout.outputs) == 2 else None
        return predicted._replace(votes=votes, ranking=None if ranking is None else rows.stack(ranking))
