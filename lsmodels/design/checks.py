"""The checks that come before a design is coded: errors for what can't be fitted, and notes on likely slips."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from lsmodels.common import Array, counted, each_of, listing
from lsmodels.design.coding import Term, Variable
from lsmodels.design.data.misreading import look_alike_notes, refuse_numbers_as_text
from lsmodels.design.level_scan import LevelScan
from lsmodels.design.model_frame import ModelFrame
from lsmodels.errors import DataError
from lsmodels.formula.dates import conversion_advice
from lsmodels.formula.tree import Node
from lsmodels.formula.values import BOOLEAN, Factor
from lsmodels.notes import Note

MOST_COLUMNS = 20_000_000  # a guard against interactions whose columns' names alone would fill the memory
# A term with a factor is taken for an identifier if it has more columns than this, and than this share of the rows.
IDENTIFIER_COLUMNS = 2_000
IDENTIFIER_SHARE = 0.9
INCOMPLETE_VARIABLES_SHOWN = 3
# A response is taken for a measurement or an identifier if it has more classes than this, and so few rows in each.
MANY_CLASSES = 20
LEAST_ROWS_PER_CLASS = 2


def check_rows_left(model_frame: ModelFrame, scan: LevelScan) -> None:
    """Refuse data without a row to fit, and say where the rows went."""
    if scan.nobs:
        return
    if scan.rows:
        raise DataError("no rows are left to fit: every weight is zero")
    if not scan.dropped:
        raise DataError("no rows are left to fit: the data, or the subset of it, is empty")
    message = f"no rows are left to fit: {each_of(scan.dropped, 'row')} has a missing value"
    most_first = sorted(_missing_counts(model_frame).items(), key=lambda item: -item[1])
    if incomplete := [f"{label} ({counted(count, 'row')})" for label, count in most_first if count]:
        message += f", most often in {listing(incomplete, INCOMPLETE_VARIABLES_SHOWN)}"
    raise DataError(message)


def _missing_counts(model_frame: ModelFrame) -> dict[str, int]:
    """Return in how many rows each numeric column and each factor is missing."""
    counts = {}
    for label, value in (*model_frame.values.items(), ("the response", model_frame.response)):
        if isinstance(value, np.ndarray):
            counts[label] = int(np.isnan(value).sum())
    for label, value in model_frame.values.items():
        if isinstance(value, Factor):
            counts[label] = int((value.codes < 0).sum())
    return counts


def check_factor(node: Node, factor: Factor, counts: Array) -> list[Note]:
    """Refuse a factor that has one level or is numbers read as text, and return notes on other signs of misreading."""
    notes = []
    if factor.levels.origin == "text":
        present = list(itertools.compress(factor.labels, counts.tolist()))
        if node.column() is not None and (advice := conversion_advice(present)):
            remedy = f"As it is, each value is a level; if that is meant, write factor({node.label})."
            notes.append(Note(f"{node.label} {advice}. {remedy}", "model"))
        else:
            refuse_numbers_as_text(node.label, factor.labels, counts)
        notes += look_alike_notes(node.label, factor.labels, counts)
    if np.count_nonzero(counts) == 1:
        raise DataError(
            f"the factor {node.label} has only one level in the rows used, {factor.labels[int(counts.argmax())]!r}; "
            "drop it from the formula"
        )
    return notes


def check_text_response(node: Node, factor: Factor, counts: Array) -> None:
    """Refuse a response of text that is really dates or numbers."""
    present = list(itertools.compress(factor.labels, counts.tolist()))
    if len(present) > 2 and (advice := conversion_advice(present)):
        raise DataError(f"the response {node.label} {advice}")
    refuse_numbers_as_text(node.label, factor.labels, counts)


def check_classes(node: Node, factor: Factor, counts: Array) -> list[Note]:
    """Refuse a response with a class for nearly every row, and return notes on signs that its text was misread."""
    classes = np.count_nonzero(counts)
    if classes > MANY_CLASSES and counts.sum() < LEAST_ROWS_PER_CLASS * classes:
        raise DataError(
            f"the response {node.label} has {classes:,} different values in {counts.sum():,} rows, so they are hardly "
            "classes; group them with cut(), or use ls.lm or ls.rq if it is a measurement"
        )
    if factor.levels.origin != "text":
        return []
    if node.column() is not None:
        refuse_numbers_as_text(node.label, factor.labels, counts)
    return look_alike_notes(node.label, factor.labels, counts)


def check_width(terms: Sequence[Term], rows: int) -> None:
    """Refuse a term that has a column for nearly every row, or that makes the design too wide to hold."""
    widest_factor = max(IDENTIFIER_COLUMNS, IDENTIFIER_SHARE * rows)
    for term in terms:
        is_identifier = term.width > widest_factor and term.has_factor
        if is_identifier or term.stop > MOST_COLUMNS:
            raise DataError(
                f"the term {term.label} would make {counted(term.width, 'column')} for {counted(rows, 'row')}. "
                "If it is an identifier, drop it from the formula; if it holds numbers or dates, convert it "
                "(pd.to_numeric, pd.to_datetime)"
            )


def power_notes(powers: Sequence[Node], variables: Mapping[str, Variable]) -> list[Note]:
    """Return a warning for each bare power of a numeric variable, such as `x^2`, which a formula takes for `x`."""
    notes = []
    for node in powers:
        base = node.args[0].bare().label
        exponent = node.args[1].label
        if base in variables and variables[base].levels is None:
            advice = f"for the power write I({node.label}), or poly({base}, {exponent})"
            notes.append(Note(f"In a formula {node.label} means just {base}; {advice}.", "model"))
    return notes


def response_notes(response: Variable) -> list[Note]:
    """Return a note that says which of a response's two levels counts as success."""
    if response.levels is None:
        return []
    failure, success = ("False", "True") if response.levels is BOOLEAN else map(repr, response.levels.labels)
    return [Note(f"In the response {response.label}, {success} is success (1) and {failure} is failure (0).")]
