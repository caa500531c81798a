"""The public face of a lasso."""

import numpy as np
import pandas as pd

from lsmodels.common import agree, counted, printable
from lsmodels.fit.facade import MOST_IN_REPR, Fit
from lsmodels.models.lasso.result import LassoResult


class LassoFit(Fit, of=LassoResult):
    """A lasso or an elastic net, from `lasso`. It has all that a `Fit` has, but no standard errors, tests or intervals.

    Its summary lists the coefficients that were selected, the penalty and how it was chosen, and the deviance
    explained. `plot()` draws "path", the coefficients against the penalty, and "cv", the held-out loss against it;
    where you gave the penalty, the residuals take the place of "cv". Its `rank` counts the coefficients in the model,
    and its conditioning is that of the problem in those alone.
    """

    _result: LassoResult

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that aren't zero, without the intercept."""
        return self._result.layout.names_at(self._result.selected)

    @property
    def penalty(self) -> float:
        """The penalty that was given or chosen, which is glmnet's lambda."""
        return self._result.penalty

    @property
    def family(self) -> str:
        """The name of the response's distribution: "gaussian", "binomial" or "poisson"."""
        return self._result.family.name

    @property
    def null_deviance(self) -> float:
        """The deviance of the model that has only the intercept and the offset."""
        return self._result.null_deviance

    @property
    def deviance_explained(self) -> float:
        """The share of the null deviance that the fit explains in its own rows; if Gaussian, its R-squared."""
        return self._result.deviance_explained

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients, in the data's units, with a row for each penalty of the grid from the largest down."""
        result = self._result
        return pd.DataFrame(result.path.coefficients(result.layout.size), self._penalties(), result.layout.index.view())

    @property
    def cv_curve(self) -> pd.DataFrame:
        """For each penalty: the held-out `loss`, its `se`, how many slopes are `selected`, and `deviance_explained`.

        The loss is the mean deviance, which for a Gaussian response is the mean squared error. Its least value is a
        little too hopeful, being the least; `ls.cross_validate(fit)` makes the whole choice again in each fold.
        """
        result = self._result
        curve, path = result.require_curve(), result.path
        selected = np.count_nonzero(path.values[:, path.columns >= result.first_slope], axis=1)
        columns = {"loss": curve.loss, "se": curve.se, "selected": selected, "deviance_explained": path.explained}
        return pd.DataFrame(columns, self._penalties(), copy=True)

    def __repr__(self) -> str:
        """Show only the coefficients in the model, since most of a wide fit's are zero."""
        result = self._result
        kept = self.coef.iloc[[*range(result.first_slope), *result.selected]]
        lines = [result.heading, kept.iloc[:MOST_IN_REPR].to_string() if len(kept) else "No coefficient is selected"]
        if len(kept) > MOST_IN_REPR:
            lines.append("...")
        if zeros := len(self.coef) - len(kept):
            lines.append(f"{counted(zeros, 'coefficient')} {agree(zeros, 'is')} zero, and not shown")
        return printable("\n".join(lines))

    def _penalties(self) -> pd.Index:
        return pd.Index(self._result.path.penalties, name="penalty", copy=True)
