"""What a result remembers when its terms or options were chosen by looking at its own rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from lsmodels.common import listing
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.grid import GridColumn, grid_of_columns
from lsmodels.storage.declaration import stored

MOST_MOVES_LISTED = 20


class Choice(NamedTuple):
    """Held-out rows that helped to choose a model flatter it, so resampling repeats the choice, or warns."""

    what: str  # the start of a sentence, such as "Its terms were chosen by ls.step"
    remedy: str  # how to get an honest estimate of the loss
    procedure: object = None  # by which `selection/` makes the choice again, if the user asked for that


@stored(
    "Selection",
    *("criterion", "moves", "terms", "chosen", "shares", "estimate", "se", "score", "scheme"),
    renamed={"terms": "_terms", "shares": "_shares", "score": "_score", "scheme": "_scheme"},
)
@dataclass(frozen=True, eq=False, repr=False)
class Selection(Printable):
    """How `ls.step` chose the terms of a fit. You get it as the `selection` of that fit.

    If `ls.step` was given `outer=`, the whole search was also cross-validated: it was repeated without each of that
    many parts of the rows, the outer folds, and judged on the part left out.

    Attributes:
        criterion: What the search minimised: "aic", "bic" or "cv".
        moves: The steps of the search on all rows, in order, such as "- cyl" and "+ wt:hp".
        chosen: The terms that the search ended with.
        estimate: The cross-validated loss, or AUC, to expect on new data. It is NaN without `outer=`.
        se: The standard error of that estimate, as in `cross_validate`.
    """

    criterion: str
    moves: tuple[str, ...]
    chosen: tuple[str, ...]
    estimate: float = math.nan
    se: float = math.nan
    _terms: tuple[str, ...] = ()  # all that the search could choose
    _shares: tuple[float, ...] = ()  # of the outer searches that chose each
    _score: str = ""  # what the estimate is
    _scheme: str = ""  # of the outer loop; empty without one

    @property
    def frequencies(self) -> pd.Series:
        """For each candidate term, the share of the outer folds whose search chose it; NaN without `outer=`.

        The folds share most of their rows, so a term that fits by chance may well be chosen in most of them. A low
        share shows that a choice is unstable; a high one is no test.
        """
        shares = pd.Series(self._shares or math.nan, pd.Index(self._terms, name="term"), float, "frequency")
        return shares.sort_values(ascending=False, kind="stable")

    def _report(self) -> Report:
        heading = [
            f"Stepwise search by {self.criterion.upper()}: {listing(self.moves, MOST_MOVES_LISTED) or 'no change'}"
        ]
        if not self._scheme:
            return Report(
                [heading, ["Pass outer=10 to ls.step, to cross-validate the search and see how stable it is."]]
            )
        shares = self.frequencies
        shown = shares[(shares > 0) | shares.index.isin(self.chosen)]
        columns = [
            GridColumn("", list(shown.index), left=True),
            GridColumn("On all rows", ["chosen" if term in self.chosen else "" for term in shown.index], left=True),
            GridColumn("Share of folds", [f"{share:.0%}" for share in shown]),
        ]
        never = list(shares.index.difference(shown.index, sort=False))
        lines = [
            f"{self._scheme}, with the search repeated in each fold",
            f"{self._score}: {numbers.number(self.estimate)}, standard error {numbers.number(self.se, 2)}",
        ]
        table = grid_of_columns(columns, "", [f"Never chosen: {listing(never)}"] if never else [])
        return Report([heading, table, lines])
