"""The numbers in the rows of coefficients, and how they are written."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lsmodels.common import check_choice, check_count, check_fraction
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.coefficients import check_level, wald_coefficients
from lsmodels.fit.comparison.terms import Entry
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.result import Result
from lsmodels.report import numbers
from lsmodels.report.side_by_side import Cell

Stars: TypeAlias = bool | Sequence[float] | Mapping[str, float] | None

P_DECIMALS = 3
STATISTICS = ("std_error", "conf_int", "statistic", "p_value")
_SPELLINGS = {"se": "std_error", "ci": "conf_int", "confint": "conf_int", "t": "statistic", "p": "p_value"}


class CoefficientValues(NamedTuple):
    """What a fit says of one row, on the scale that is shown. A folded factor has only the p-value of its test."""

    estimate: float = math.nan
    std_error: float = math.nan
    statistic: float = math.nan
    p_value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


def values_of(
    result: Result, entries: Sequence[Entry], level: float, exponentiate: bool
) -> tuple[dict[str, CoefficientValues], list[str]]:
    """Return the values of the entries by name, and remarks on what the fit can't give."""
    coefficients = {entry.name: entry.column for entry in entries if entry.column is not None}
    columns = np.array(list(coefficients.values()), dtype=np.intp)
    estimate = result.solution.coef[columns]
    std_error = statistic = p_value = lower = upper = np.full(len(columns), np.nan)
    values, remarks = {entry.name: CoefficientValues() for entry in entries}, []
    try:
        result.check_affordable(conditioning=False)
        tested = require(result, HasCovariance)
        if len(columns):
            table = wald_coefficients(tested, columns)
            std_error, (lower, upper) = table.std_error, table.interval(level)
            if result.describe().tests_coefficients:
                statistic, p_value = table.statistic, table.p_value
        for entry in entries:
            if entry.column is None and entry.term is not None:
                test = tested.long_terms.get(entry.name) or tested.joint_test(entry.term.columns)
                values[entry.name] = CoefficientValues(p_value=test.p_value)
    except FitError as refusal:
        remarks.append(f"Only the estimates are shown: {refusal}.")
    if exponentiate:
        with np.errstate(all="ignore"):
            estimate, lower, upper = np.exp([estimate, lower, upper])
            std_error = estimate * std_error
    rows = np.column_stack([estimate, std_error, statistic, p_value, lower, upper]).tolist()
    return values | {name: CoefficientValues(*row) for name, row in zip(coefficients, rows, strict=True)}, remarks


@dataclass(frozen=True)
class NumberStyle:
    """The arguments of `compare` that decide how numbers are written."""

    digits: int
    decimals: int | None
    marks: Mapping[str, float]  # the p-value that each is given below, from the least on
    statistics: Sequence[str]  # those under each estimate
    level: float

    @staticmethod
    def of(
        digits: int, decimals: int | None, stars: Stars, statistic: str | Sequence[str] | None, level: float
    ) -> "NumberStyle":
        """Check and read the user's arguments."""
        check_count("digits", digits)
        if decimals is not None:
            check_count("decimals", decimals, least=0)
        check_level(level)
        return NumberStyle(digits, decimals, _read_stars(stars), _read_statistics(statistic), level)

    def number(self, value: float) -> str:
        return numbers.for_print(value, self.digits, self.decimals)

    def estimate(self, entry: Entry, values: CoefficientValues) -> Cell:
        mark = next((mark for mark, bound in self.marks.items() if values.p_value < bound), "")
        if entry.column is None:
            return Cell("included", mark)
        return Cell(self.number(values.estimate), mark, aligned=True)

    def below(self, statistic: str, values: CoefficientValues) -> Cell:
        """Return the cell of one of the `STATISTICS`, which is empty if the fit has none."""
        if statistic == "conf_int":
            ends = f"[{self.number(values.lower)}, {self.number(values.upper)}]"
            return Cell("" if math.isnan(values.lower) else ends)
        value = getattr(values, statistic)
        if math.isnan(value):
            return Cell()
        if statistic != "p_value":
            return Cell(f"({self.number(value)})", aligned=True)
        decimals = max(self.decimals or 0, P_DECIMALS)
        least = 10.0**-decimals
        return Cell(f"(<{least:.{decimals}f})" if value < least else f"({value:.{decimals}f})", aligned=True)

    def legend(self, exponentiated: bool) -> str:
        """Return what stands under the estimates, and what the marks mean."""
        meanings = {
            "std_error": "standard errors in parentheses"
            + (" (of ratios, by the delta method)" if exponentiated else ""),
            "conf_int": f"{100 * self.level:g}% confidence intervals in brackets",
            "statistic": "t or z statistics in parentheses",
            "p_value": "p-values in parentheses",
        }
        sentences = []
        if below := ", then ".join(meanings[statistic] for statistic in self.statistics):
            sentences.append(f"{below.capitalize() if below.startswith('standard') else below}.")
        if self.marks:
            sentences.append(", ".join(f"{mark} p < {bound:g}" for mark, bound in self.marks.items()))
        return " ".join(sentences)


def _read_stars(stars: Stars) -> dict[str, float]:
    if stars is None or isinstance(stars, bool | np.bool_):
        return {mark: bound for bound, mark in numbers.STARS} if stars else {}
    if isinstance(stars, str) or not isinstance(stars, Iterable):
        raise ModelError(
            f'stars must be True, False, p-values as [0.05, 0.01], or a dict as {{"*": 0.05}}, not {stars!r}'
        )
    for bound in stars.values() if isinstance(stars, Mapping) else stars:
        check_fraction("a p-value in stars", bound)
    if not isinstance(stars, Mapping):
        stars = {"*" * count: bound for count, bound in enumerate(sorted(set(stars), reverse=True), start=1)}
    return {str(mark): stars[mark] for mark in sorted(stars, key=stars.__getitem__)}


def _read_statistics(statistic: str | Sequence[str] | None) -> list[str]:
    if statistic is None:
        return []
    statistics = []
    for given in statistic if isinstance(statistic, list | tuple) else [statistic]:
        spelt = str(given).replace(".", "_")  # R's conf.int
        statistics.append(_SPELLINGS.get(spelt, spelt))
        check_choice("statistic", statistics[-1], STATISTICS)
    return list(dict.fromkeys(statistics))
