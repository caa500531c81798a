"""Checks of a fit: of its assumptions, the rows that sway it, collinearity, and its sensitivity to the data."""

from collections.abc import Mapping, Sequence

import pandas as pd

from lsmodels.fit import conditioning
from lsmodels.fit.contract.abilities import HasDiagnostics, HasInfluence, require
from lsmodels.fit.diagnostics import diagnostics
from lsmodels.fit.influence import influence_table
from lsmodels.fit.members.holder import ResultHolder


class CheckMembers(ResultHolder):
    """These are members of every `Fit`."""

    def diagnostics(self) -> pd.DataFrame:
        """Tests of the model's assumptions, with their `statistic`, `df`, `p_value`, and what a `small_p_means`.

        The rows are those that suit the model, out of `breusch_pagan` (unequal variances), `durbin_watson` and
        `breusch_godfrey` (correlation of consecutive rows, in the order of the data), `reset` (a curve that the model
        misses), `shapiro_wilk` (errors that aren't normal) and `dispersion` (overdispersion). A fit with instruments
        has `weak_instruments`, `wu_hausman` and `sargan` instead.

        Example:
            >>> tests = ls.lm("dist ~ speed", ls.dataset("cars")).diagnostics()
            >>> tests.loc[tests["p_value"] < 0.05, "small_p_means"].to_dict()
            {'shapiro_wilk': 'the errors are not normal'}
        """
        return diagnostics(require(self._result, HasDiagnostics))

    def influence(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How much each row sways the fit, as R's `influence.measures`.

        The columns are `leverage`, `cooks_distance`, `dffits`, `covratio`, and a `dfbetas_<name>` for each
        coefficient. A penalised fit has only the first two.

        Args:
            names: The coefficients or terms whose dfbetas you want; by default all.

        Example:
            >>> ls.lm("mpg ~ wt", ls.dataset("mtcars")).influence()["dfbetas_wt"].idxmax()
            'Chrysler Imperial'
        """
        return influence_table(require(self._result, HasInfluence), names)

    def vif(self) -> pd.DataFrame:
        """The variance inflation factor of each term, which measures collinearity, as car's `vif`.

        The columns are `vif`, which is generalised for a term of several coefficients, their number `df`, and
        `adjusted`, which is vif^(1/(2 df)) and can be compared between terms.

        Example:
            >>> ls.lm("mpg ~ wt + disp + qsec", ls.dataset("mtcars")).vif()["vif"].round(1).to_dict()
            {'wt': 6.4, 'disp': 7.6, 'qsec': 1.7}
        """
        return conditioning.vif(self._result)

    def conditioning(
        self, names: str | Sequence[str] | None = None, *, alpha: float | None = None, beta: float | None = None
    ) -> pd.DataFrame:
        """How far each coefficient could move if the data were changed slightly, as by rounding.

        `kappa_b` is its absolute condition number for changes of the response, and `kappa_ab` for changes of the design
        too (Baboulin, Dongarra, Gratton and Langou 2008). `relative` is the summary's Cond: how many times a relative
        change in the data is magnified in the coefficient. `digits` is how many of its digits can be trusted.

        Args:
            names: The coefficients or terms that you want; by default all. A large sparse fit has only `kappa_b`,
                unless you name them.
            alpha, beta: The weights of changes of the design and of the response in `kappa_ab`. By default each change
                is measured against the size of what it changes. Infinity holds that part exact.

        Example:
            >>> fit = ls.lm("Employed ~ Year + I(Year^2)", ls.dataset("longley"))
            >>> fit.conditioning()["digits"].round().to_dict()
            {'(Intercept)': 9.0, 'Year': 9.0, 'I(Year^2)': 9.0}
        """
        return conditioning.conditioning(self._result, names, alpha, beta)

    def condition_number(
        self,
        of: str | Mapping[str, float] | Sequence[float] | None = None,
        *,
        alpha: float | None = None,
        beta: float | None = None,
    ) -> float:
        """The absolute condition number of all the coefficients together, or of one linear function of them.

        It bounds how far they move for a small change in the data. It is not the condition number of the design matrix.

        Args:
            of: The function: text such as "wt - 2*hp", a dict of multipliers by name, or one for each coefficient.
            alpha, beta: The weights of changes of the design and of the response, as for `conditioning`.

        Example:
            >>> round(ls.lm("mpg ~ wt + hp", ls.dataset("mtcars")).condition_number("wt - 2*hp"))
            8650
        """
        return conditioning.condition_number(self._result, of, alpha, beta)
