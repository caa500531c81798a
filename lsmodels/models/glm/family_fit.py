"""What the fits of `glm` and `glmer` have in common."""

import pandas as pd

from lsmodels.fit.facade import Fit


class FamilyFit(Fit):
    """A fit whose response has a family, and so residuals that allow for its variance."""

    @property
    def deviance_residuals(self) -> pd.Series:
        """The square root of each row's part of the deviance, with the sign of its residual."""
        result = self._result
        return result.rows("deviance_residuals").per_row(result.by_row.deviance_residual, "deviance_residuals")

    @property
    def pearson_residuals(self) -> pd.Series:
        """Each row's observed minus its fitted value, over the square root of the variance function."""
        result = self._result
        return result.rows("pearson_residuals").per_row(result.by_row.pearson, "pearson_residuals")
