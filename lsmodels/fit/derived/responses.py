"""How the predictions of a block of rows respond to one predictor, summed over the rows, with the sum's gradient.

A *probe* either takes the slope by a numeric predictor, or sets a discrete one to a level in every row. The sum for a
level is only meant to be compared with that for another, so it may leave out whatever they share.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, Matrix, lazy
from lsmodels.design.coding import Term
from lsmodels.design.predictor_rows import DataColumn, PredictorRows, Predictors
from lsmodels.fit.contract.error_models import ErrorModel
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.formula.parser import parse_expression
from lsmodels.inference.row_slopes import row_ends, row_slopes

PROBES_AT_ONCE = 32  # whose gradients come from one product with the block


class Probe(NamedTuple):
    name: str
    level: DataColumn | None = None  # in one row; None for the slope
    spread: float = 0.0  # the predictor's standard deviation, for the slope


def needs_differences(function: FittedFunction, predictors: Predictors, probe: Probe) -> bool:
    """Return whether a probe's sum rests on numerical derivatives."""
    if probe.level is not None:
        return False
    return not isinstance(function, LinearFunction) or not all(map(_is_column, predictors.codes_with[probe.name]))


def _is_column(code: str) -> bool:
    return parse_expression(code).column() is not None


def probe_sums(
    function: FittedFunction,
    error_model: ErrorModel,
    probes: Sequence[Probe],
    rows: PredictorRows,
    scratch: Array | None,
    copies: Array | None = None,
) -> Array:
    """Return a row for each probe: its sum, and then that sum's gradient by the coefficients.

    Each row counts once, or as often as `copies` says.
    """
    if isinstance(function, LinearFunction) and copies is None:
        return _LinearResponses(function, error_model, rows, scratch).sums(probes)
    responses = _AnyResponses(function, error_model, rows, np.ones(rows.count) if copies is None else copies)
    return np.array([responses.sum(probe) for probe in probes])


def _numbers(rows: PredictorRows, name: str) -> Array:
    value = rows.columns[name].value
    assert isinstance(value, np.ndarray)
    return value


class _AnyResponses:
    """For a function that isn't linear, the whole block is made again for each level, and at each end of a slope."""

    def __init__(self, function: FittedFunction, error_model: ErrorModel, rows: PredictorRows, copies: Array) -> None:
        self.function, self.error_model, self.rows, self.copies = function, error_model, rows, copies

    def _means(self, rows: PredictorRows) -> Array:
        return self.error_model.mean(self.function.predictor(rows.block()))

    @lazy
    def _own_means(self) -> Array:
        return self._means(self.rows)

    def _weighted_sum(self, rows: PredictorRows, weights: Array) -> Array:
        """Return that of the changes from each row's own mean, and then that of the means' gradients."""
        if rows.uncodable(rows.predictors.fixed_terms, rows.predictors.groups).any():
            weights = np.full(rows.count, np.nan)
        block = rows.block()
        predictor = self.function.predictor(block)
        gradient = (weights * self.error_model.slope(predictor)) @ self.function.gradient(block)
        return np.append(weights @ (self.error_model.mean(predictor) - self._own_means), gradient)

    def sum(self, probe: Probe) -> Array:
        if probe.level is not None:
            return self._weighted_sum(self.rows.with_value(probe.name, probe.level), self.copies)
        at = partial(self.rows.moved, probe.name)
        x = _numbers(self.rows, probe.name)
        lower, upper, weights = row_ends(lambda moved: self._means(at(moved)), x, self._own_means, probe.spread)
        above, below = (self._weighted_sum(at(end), weights * self.copies) for end in (upper, lower))
        difference: Array = above - below
        return difference


class _Response(NamedTuple):
    """A probe's sum. Its gradient is xᵀ·`multipliers`, but for what `by_term` says of the terms it moves."""

    total: float
    multipliers: Array | None
    by_term: list[tuple[Term, Array]]


class _LinearResponses:
    """With a linear predictor η, a probe moves only the terms that depend on its predictor, and the rest is shared."""

    def __init__(
        self, function: LinearFunction, error_model: ErrorModel, rows: PredictorRows, scratch: Array | None
    ) -> None:
        self.rows, self.error_model, self.coef = rows, error_model, function.centred
        block = rows.block(scratch)
        self.x, self.offset, self.predictor = function.gradient(block), block.offset, function.predictor(block)
        self.has_link = error_model.link_name is not None
        self.mean = error_model.mean(self.predictor)
        self.slope = np.broadcast_to(error_model.slope(self.predictor), rows.count)
        self.is_uncodable = rows.uncodable(rows.predictors.fixed_terms).any()
        self.curvature = error_model.curvature(self.predictor)
        self._last_share: tuple[str, Array] | None = None

    def sums(self, probes: Sequence[Probe]) -> Array:
        sums = np.zeros((len(probes), 1 + len(self.coef)))
        for start in range(0, len(probes), PROBES_AT_ONCE):
            batch = probes[start : start + PROBES_AT_ONCE]
            responses = [self._to_slope(probe) if probe.level is None else self._to_level(probe) for probe in batch]
            if self.has_link:
                sums[start : start + len(batch), 1:] = np.array([each.multipliers for each in responses]) @ self.x
            for row, probe, response in zip(itertools.count(start), batch, responses):
                sums[row, 0] = np.nan if self.is_uncodable else response.total
                for term, part in response.by_term:
                    shared = sums[row, 1 + term.start : 1 + term.stop] if probe.level is None else 0.0
                    sums[row, 1 + term.start : 1 + term.stop] = shared + part
        return sums

    def _times_coef(self, term: Term, columns: Matrix) -> Array:
        product: Array = columns @ self.coef[term.start : term.stop]
        return product

    def _to_slope(self, probe: Probe) -> _Response:
        """With D for the derivative by the predictor, the slope is μ′·Dη, and its gradient μ″·Dη·x + μ′·Dx."""
        rows, name = self.rows, probe.name
        predictors, x = rows.predictors, _numbers(rows, name)
        slopes_of_variables: dict[str, Array] = {}
        rate, by_term = np.zeros(rows.count), []
        for term in predictors.terms_with[name]:
            for coded in term.variables:  # by the product rule, each variable takes its turn at being differentiated
                variable = predictors.variable(coded.label)
                if coded.is_factor or variable.code not in predictors.codes_with[name]:
                    continue
                if coded.label not in slopes_of_variables:
                    slopes_of_variables[coded.label] = self._slope_of_variable(probe, coded.label)
                columns = rows.term_columns(term, {coded.label: slopes_of_variables[coded.label]})
                rate += self._times_coef(term, columns)
                by_term.append((term, self.slope @ columns))
        if self.offset is not None and name in predictors.in_code(*predictors.offsets):
            rate += row_slopes(lambda moved: _offset(rows.moved(name, moved)), x, self.offset, probe.spread)
        return _Response(float(self.slope @ rate), self.curvature * rate if self.has_link else None, by_term)

    def _slope_of_variable(self, probe: Probe, label: str) -> Array:
        rows, variable = self.rows, self.rows.predictors.variable(label)
        if _is_column(variable.code):
            return np.ones(rows.count)
        x, middle = _numbers(rows, probe.name), rows.values(variable)
        return row_slopes(lambda moved: rows.moved(probe.name, moved).values(variable), x, middle, probe.spread)

    def _share_of(self, name: str) -> Array:
        """Return what the terms that depend on a predictor add to η. All levels of one predictor come in a row."""
        if self._last_share is None or self._last_share[0] != name:
            share = np.zeros(self.rows.count)
            for term in self.rows.predictors.terms_with[name]:
                share += self._times_coef(term, self.x[:, term.start : term.stop])
            self._last_share = name, share
        return self._last_share[1]

    def _to_level(self, probe: Probe) -> _Response:
        """The sum is of the change from each row's own mean, which keeps its digits where those are large."""
        assert probe.level is not None
        name, predictors = probe.name, self.rows.predictors
        one_row = PredictorRows(predictors, 1, {name: probe.level}, is_sparse=False)
        all_rows = self.rows.with_value(name, probe.level)
        change, columns_by_term = -self._share_of(name), []
        for term in predictors.terms_with[name]:
            rows = one_row if predictors.in_term(term) == [name] else all_rows  # such a term is the same in every row
            columns_by_term.append((term, rows.term_columns(term)))
            change += np.where(rows.uncodable([term]), np.nan, self._times_coef(*columns_by_term[-1]))
        if self.offset is not None and name in predictors.in_code(*predictors.offsets):
            change += _offset(all_rows) - self.offset

        slope, multipliers = self.slope, None
        if self.has_link:
            predictor = self.predictor + change
            slope = np.broadcast_to(self.error_model.slope(predictor), self.rows.count)
            change, multipliers = self.error_model.mean(predictor) - self.mean, slope - self.slope
        by_term = [
            (term, slope @ columns if columns.shape[0] == len(slope) else slope.sum() * columns[0])
            for term, columns in columns_by_term
        ]
        return _Response(float(change.sum()), multipliers, by_term)


def _offset(rows: PredictorRows) -> Array:
    offset = rows.offset()
    assert offset is not None
    return offset
