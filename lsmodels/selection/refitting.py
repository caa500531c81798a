"""What every resampling tool needs: a fit's rows, labels for them, refits on some of them, and threads."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, lazy, progress
from lsmodels.design.in_memory import encode_new_data
from lsmodels.design.request import Request
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.evaluate import Evaluator, TransformState
from lsmodels.formula.parser import parse_expression
from lsmodels.models.shared.aliasing import unsupported_rows
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.prediction import predictor
from lsmodels.solvers.threads import ordered_map

S = TypeVar("S")
T = TypeVar("T")


def run(task: Callable[[S], T], items: Sequence[S], n_jobs: int, label: str) -> list[T]:
    """Each task runs with one BLAS thread whatever `n_jobs` is, so the results don't depend on it."""
    if n_jobs != -1:
        check_count("n_jobs, unless it is -1 for all cores,", n_jobs)
    threads = os.cpu_count() or 1 if n_jobs == -1 else n_jobs
    with np.errstate(all="ignore"), closing(ordered_map(task, items, threads)) as results:
        return list(progress(results, label, len(items)))


class Predicted(NamedTuple):
    units: Array
    mean: Array
    bands: Array | None = None  # the lower and upper ends of the prediction intervals


class Cases:
    """The rows of a fit that have a weight, numbered from 0. `keys` are labels that refits will be asked for."""

    def __init__(self, fit: Any, purpose: str, keys: Sequence[Any] = ()) -> None:
        if not isinstance(fit, Fit):
            raise ModelError(f"{purpose} takes a fit, not {type(fit).__name__}")
        self.fit, self.model, self.keys = fit, fit._refitting_model(), keys
        self.design: Any = fit._stored(purpose)
        observed, weights = fit._surface.observed(self.design.responses())
        self.rows = np.arange(len(observed)) if weights is None else np.flatnonzero(weights)
        self.observed, self.weights = (
            observed[self.rows],
            np.ones(len(self.rows)) if weights is None else weights[self.rows],
        )

    def __len__(self) -> int:
        return len(self.rows)

    @lazy
    def _request(self) -> Request:
        """Every refit takes rows of its data, which should cost nothing for the columns that aren't used."""
        return self.design.request.narrowed(self.keys)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_request"}

    def _positions(self, units: Array) -> Array:
        """In the data."""
        rows, positions = self.rows[units], getattr(self.design, "positions", None)
        return rows if positions is None else positions[rows]

    def labels(self, key: Any, name: str) -> Array:
        """Codes from 0, from an expression over the columns, an array or a Series."""
        request = self.design.request or Request("y ~ 1", pd.DataFrame(index=self.design.index))
        if not isinstance(key, str | pd.Series) and len(key) == self.design.shape[0] != len(request.data):
            codes = pd.factorize(pd.Series(key))[0][self.rows]
        else:
            request = request.changed(clusters=[key])
            evaluator, node = (
                Evaluator(request.table(), request.env, TransformState()),
                parse_expression(request.clusters[0]),
            )
            evaluator.check([node])
            codes = evaluator.factor(node).codes[self._positions(np.arange(len(self)))]
        if codes.min() < 0:
            raise DataError(
                f"{name} is missing in row {self.design.index[self.rows[codes < 0]].tolist()[0]!r}; "
                "fit without such rows"
            )
        return np.unique(codes, return_inverse=True)[1]

    def as_series(self, key: Any) -> Any:
        """Labels given as an array, on the index of the rows; anything else as it is."""
        if not np.ndim(key) or isinstance(key, pd.Series):
            return key
        return pd.Series(self.labels(key, "a label"), self.design.index[self.rows])

    def design_of(self, units: Array) -> Any:
        """From the data itself, so that transforms and levels are learnt from these rows alone."""
        if self.design.request is None:
            return self.design.take(self.rows[units])
        return self.model.design(self._request.take(self._positions(units)))

    def refit(self, units: Array) -> Fit:
        return self.model.estimate(self.design_of(units))

    def predict(self, refit: Fit, units: Array, level: float | None = None) -> Predicted:
        """Without the rows that the refit can't predict, such as those of a level that it never saw."""
        groups = self.model.unseen_groups
        if refit._recipe is None:
            rows = self.design.take(self.rows[units])
        else:
            request = self._request.take(self._positions(units))
            rows = encode_new_data(refit._recipe, request.table(), weights=request.weights, scoring=True, groups=groups)
            units = units if rows.positions is None else units[rows.positions]
        values = rows.stack(
            predictor(refit, refit._surface.for_groups(groups), "prediction" if level else None, level or 0.95)
        )
        usable = np.isfinite(values.reshape(len(units), -1)).all(axis=1) if len(units) else np.zeros(0, dtype=bool)
        if (unsupported := unsupported_rows(refit)) is not None:
            usable &= ~rows.stack(unsupported)
        units, values = units[usable], values[usable]
        return Predicted(units, values[:, 0], values[:, 2:]) if level else Predicted(units, values)
