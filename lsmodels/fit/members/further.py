"""What goes beyond the fit as it stands: further terms, the design's matrix, and simulated responses."""

from collections.abc import Sequence

import pandas as pd

from lsmodels.fit import additions, model_matrix, simulation
from lsmodels.fit.hypotheses import read_kind
from lsmodels.fit.members.holder import ResultHolder


class FurtherMembers(ResultHolder):
    """These are members of every `Fit`."""

    def add1(self, scope: str | Sequence[str], *, kind: str | None = None) -> pd.DataFrame:
        """A test for adding each term of `scope`, such as "~ . + a + b", "~ .^2" or ["a", "b"].

        An interaction is tried once the scope's terms within it are in the model. All models are fitted to the rows
        that are complete in every term that is tried.
        """
        return additions.add1(self._result, scope, read_kind(kind, self._result.own_test_kinds))

    def model_matrix(self, newdata: object = None) -> pd.DataFrame:
        """The columns of the design under R's names, without weights: for the rows used, or for new data.

        A mixed model gives those of its fixed effects, and a large design that is mostly zeros gives sparse columns.
        """
        return model_matrix.model_matrix(self._result, newdata)

    def simulate(self, n: int = 1, seed: int = 0) -> pd.DataFrame:
        """New responses for the rows used, drawn from the fitted model: columns `sim_1` to `sim_n`.

        A mixed model draws new random effects for each. A response `cbind(successes, failures)` gets the successes,
        and a row of weight zero gets NaN.
        """
        return simulation.simulate(self._result, n, seed)
