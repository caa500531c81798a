"""The public members that constraints add to a fit."""

from dataclasses import replace

import pandas as pd

from lsmodels.errors import FitError
from lsmodels.fit.facade import Fit
from lsmodels.inference.hypotheses import Test
from lsmodels.models.constrained.result import ConstrainedResult


class ConstraintMembers(Fit):
    _result: ConstrainedResult

    @property
    def constraints(self) -> pd.DataFrame:
        """A row for each constraint: whether it `binds`, its `slack`, and its Lagrange `multiplier`.

        The multiplier is the rate at which half the deviance (for `lm`, half the residual sum of squares) rises as an
        inequality is tightened, or as a number is added to the right-hand side of an equality.
        """
        return self._result.constraint_table()

    @property
    def equality_test(self) -> Test:
        """The F or likelihood-ratio test of the equalities, between fits with and without them.

        Both fits ignore any inequalities.
        """
        result = self._result
        if (test := result.equality_test) is None:
            raise FitError("the fit has no equalities to test; use test() on the fit without constraints")
        return replace(test, notes=result.equality_test_doubts)
