"""Checks of a fit's assumptions, and of the rows that sway it."""

from collections.abc import Sequence

import pandas as pd

from lsmodels.fit.contract.abilities import HasDiagnostics, HasInfluence, require
from lsmodels.fit.diagnostics import diagnostics
from lsmodels.fit.influence import influence_table
from lsmodels.fit.members.holder import ResultHolder


class CheckMembers(ResultHolder):
    """These are members of every `Fit`."""

    def diagnostics(self) -> pd.DataFrame:
        """Tests of the model's assumptions: `statistic`, `df`, `p_value`, and in words what a `small_p_means`.

        The rows are those of `breusch_pagan`, `durbin_watson`, `breusch_godfrey`, `reset`, `shapiro_wilk` and
        `dispersion` that suit the kind. The tests of serial correlation take the rows in the order of the data.
        A fit with instruments has `weak_instruments`, `wu_hausman` and `sargan` instead.
        """
        return diagnostics(require(self._result, HasDiagnostics))

    def influence(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How much each row sways the fit: `leverage`, `cooks_distance`, `dffits`, `covratio` and `dfbetas_<name>`.

        `names` limits the last to some coefficients or terms. A penalised fit has only the first two columns.
        """
        return influence_table(require(self._result, HasInfluence), names)
