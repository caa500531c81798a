"""The public face of a fit with instruments."""

from typing import Self

import pandas as pd

from lsmodels.fit.coefficients import check_level
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.models.ivreg.absorbed import AbsorbedInstrumentalResult
from lsmodels.models.ivreg.first_stage import first_stage
from lsmodels.models.ivreg.result import InstrumentalResult
from lsmodels.models.linear.direct import LinearFit
from lsmodels.notes import warn


class IvFit(Fit, of=InstrumentalResult):
    """A fit by two-stage least squares, from `ivreg`. It has all that a `Fit` has, but no likelihood.

    Its summary is that of a linear model, followed by tests of whether the instruments are weak, whether least squares
    would be biased (Wu-Hausman) and, with instruments to spare, whether they are valid (Sargan), and by the
    Anderson-Rubin interval. `plot()` draws "residuals", "qq" and "scale_location".
    """

    _result: InstrumentalResult

    @property
    def endogenous(self) -> tuple[str, ...]:
        """The names of the regressors that are instrumented."""
        return tuple(self._result.endogenous_names)

    @property
    def instruments(self) -> tuple[str, ...]:
        """The names of the instruments that are not regressors."""
        return tuple(self._result.excluded_names)

    @property
    def r_squared(self) -> float:
        """One minus the residuals' share of the variation. The fit doesn't minimise that, so this may be negative."""
        return self._result.r_squared

    @property
    def adj_r_squared(self) -> float:
        """R², adjusted for the degrees of freedom."""
        return self._result.adj_r_squared

    def first_stage(self, name: str | None = None) -> LinearFit:
        """The regression of an endogenous regressor on all the instruments, on this fit's rows and covariance.

        `name` says which, if there are several.
        """
        return new_fit(first_stage(self._result, name), LinearFit)

    def anderson_rubin(self, level: float = 0.95) -> pd.DataFrame:
        """The confidence set of each endogenous regressor's coefficient that holds however weak the instruments are.

        `level` is its coverage. The set may consist of several intervals, whose ends may be infinite, and the table has
        a row of `lower` and `upper` for each. An empty set has one row of NaN. It follows the fit's covariance, which
        for several endogenous regressors must be the classical one.
        """
        check_level(level)
        return self._result.anderson_rubin(level)

    def with_vcov(self, kind: str, **options: object) -> Self:
        """Return the same fit with all its inference on another covariance, the tests of the instruments included.

        It warns if that covariance shows the instruments to be weak.

        Args:
            kind: "classical", "HC0" to "HC3", "cluster", "CR2", "newey_west" or "driscoll_kraay".
            options: Those of `Fit.with_vcov`, such as `by=` for the clusters and `lags=`.
        """
        chosen = super().with_vcov(kind, **options)
        if not self._result.weakness_notes:
            warn(chosen._result.weakness_notes)  # noqa: SLF001
        return chosen


class AbsorbedIvFit(IvFit, of=AbsorbedInstrumentalResult):
    """A fit by two-stage least squares with absorbed fixed effects, from `ivreg`.

    It has all that an `IvFit` has, with the same plots. Its summary also counts the absorbed levels and gives the
    within R². Its R² and degrees of freedom are those of the model with a dummy for each level.
    """

    _result: AbsorbedInstrumentalResult

    @property
    def within_r_squared(self) -> float:
        """One minus the residuals' share of the variation that the absorbed effects leave. It may be negative."""
        return self._result.within_r_squared

    def absorbed_effects(self) -> dict[str, pd.Series]:
        """Each level's effect, in a dict with a Series for each factor. The first factor's include the intercept."""
        return self._result.absorbed_effects()
