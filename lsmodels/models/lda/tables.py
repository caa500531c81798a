"""A discriminant analysis as labelled tables, and their places in its summary."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.formula.values import EXACT_INTEGER_LIMIT
from lsmodels.models.lda.rule import BayesRule
from lsmodels.report import numbers
from lsmodels.report.frames import frame_grid
from lsmodels.report.grid import Grid, Paragraph
from lsmodels.solvers.solution import widen

# A summary leaves out a table that would be wider or longer than these, and names the member that has it.
MOST_ACROSS = 12
MOST_DOWN = 40
UNCLASSIFIED = "(none)"


def error_rate(confusion: Array) -> float:
    """Return the share of the cases in a wrong class, among those that have one."""
    classified = confusion[:, :-1].sum()
    return float((classified - confusion.trace()) / classified) if classified else math.nan


def _as_counts(cases: Array) -> Array:
    return cases.astype(np.int64) if ((cases % 1 == 0) & (cases < EXACT_INTEGER_LIMIT)).all() else cases.copy()


@dataclass(frozen=True, eq=False)
class RuleTables:
    """`names` are those of all the design's columns, and `response` is its label."""

    rule: BayesRule
    classes: tuple[str, ...]
    names: tuple[str, ...]
    response: str

    @property
    def discriminant_names(self) -> list[str]:
        return [f"LD{number}" for number in range(1, len(self.rule.sd_ratios) + 1)]

    @property
    def _class_index(self) -> pd.Index:
        return pd.Index(self.classes, name=self.response)

    def prior(self) -> pd.Series:
        return pd.Series(self.rule.prior.copy(), self._class_index, name="prior")

    def class_means(self) -> pd.DataFrame:
        moments = self.rule.moments
        return pd.DataFrame((moments.means + moments.shift)[:, 1:], self._class_index, list(self.names[1:]))

    def scaling(self) -> pd.DataFrame:
        scaling = widen(self.rule.scaling.copy(), self.rule.columns - 1, len(self.names) - 1)
        return pd.DataFrame(scaling, list(self.names[1:]), self.discriminant_names)

    def discriminants(self) -> pd.DataFrame:
        ratios = self.rule.sd_ratios
        return pd.DataFrame(
            {"sd_ratio": ratios.copy(), "share": ratios**2 / (ratios**2).sum()}, self.discriminant_names
        )

    def confusion(self, cases: Array) -> pd.DataFrame:
        labels = pd.Index([*self.classes, UNCLASSIFIED], name="classified")
        table = pd.DataFrame(_as_counts(cases), self._class_index, labels)
        return table if cases[:, -1].any() else table.iloc[:, :-1]

    def sections(self, fixed_prior: bool, confusion: Array | None) -> list[Grid | Paragraph]:
        """Return what the summary shows before the coefficients."""
        classes = self.prior().to_frame()
        classes.insert(0, "cases", _as_counts(self.rule.moments.cases))
        shown = [_section(classes, "Classes, with the priors given" if fixed_prior else "Classes", "prior")]
        if len(self.names) > 1:
            shown.append(_section(self.class_means().T, "Class means", "class_means"))
        if self.discriminant_names:
            shown.append(_section(self.scaling(), "Scaling of the discriminants", "scaling"))
            caption = "How well each discriminant separates (sd between classes / sd within; share of the trace)"
            shown.append(_section(self.discriminants(), caption, "discriminants"))
        if confusion is not None:
            caption = "Leave-one-out classification (a row for each true class)"
            shown += [_section(self.confusion(confusion), caption, "confusion"), _error_lines(confusion)]
        return shown


def _section(table: pd.DataFrame, caption: str, member: str) -> Grid | Paragraph:
    if len(table) > MOST_DOWN or len(table.columns) > MOST_ACROSS:
        return [f"{caption}: see .{member}"]
    return frame_grid(table, caption)


def _error_lines(confusion: Array) -> Paragraph:
    cases = confusion.sum(axis=1)
    rate, blind = numbers.number(error_rate(confusion), 3), numbers.number(1 - cases.max() / cases.sum(), 3)
    lines = [f"Leave-one-out error rate: {rate}, against {blind} for always choosing the commonest class"]
    if confusion[:, -1].any():
        lines.append(f"The cases under {UNCLASSIFIED} don't count: the other rows say too little to classify them")
    return lines
