"""R-style statistical modelling: from a formula and a DataFrame to a fit with its inference and conditioning.

Every model takes a formula and a table, and returns a `Fit`, with `summary()`, `coef`, `confint()`, `predict()`,
`anova()` and `plot()`. For the options of one, see its own help, such as `help(ls.lm)`.

    A measurement        lm; rlm, rq or l1 for outliers and quantiles; ivreg for instruments
    Yes or no, counts    logit, glm, zeroinfl, hurdle
    Classes              multinom, polr, lda
    Grouped data         lmer, glmer, by_group
    Many predictors      ridge, lasso, pls
    Curves and others    nls, nnet, mle, mixture
    After the fit        anova, compare, step, cross_validate, tune, bootstrap, boxcox, sample

Example:
    >>> import lsmodels as ls
    >>> fit = ls.lm("mpg ~ wt + hp", ls.dataset("mtcars"))
    >>> fit.confint().loc["wt"].round(2).tolist()
    [-5.17, -2.58]
    >>> fit.predict({"wt": [3.0], "hp": [150]}).round(1).tolist()
    [20.8]
"""

import typing as _typing

from lsmodels.datasets import dataset
from lsmodels.errors import (
    ConvergenceWarning,
    DataError,
    FitError,
    FormulaError,
    ModelError,
    ModelWarning,
    RankWarning,
    SeparationWarning,
)
from lsmodels.fit.anova import anova
from lsmodels.fit.collection import FitCollection
from lsmodels.fit.comparison.table import FitTable, compare
from lsmodels.fit.contract.choice import Selection
from lsmodels.fit.facade import Fit
from lsmodels.fit.loading import load
from lsmodels.groups.by_group import by_group
from lsmodels.groups.fits import GroupFits
from lsmodels.habits import directions as _directions
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.wild import BootstrapTest
from lsmodels.models.absorbed.linear import AbsorbedLinearFit
from lsmodels.models.classes.multinom import MultinomFit, multinom
from lsmodels.models.classes.polr import PolrFit, polr
from lsmodels.models.constrained.linear import ConstrainedLinearFit
from lsmodels.models.glm.model import AbsorbedGlmFit, ConstrainedGlmFit, GlmFit, glm, logit
from lsmodels.models.glmer.fit import GlmerFit
from lsmodels.models.glmer.model import glmer
from lsmodels.models.ivreg.fit import AbsorbedIvFit, IvFit
from lsmodels.models.ivreg.model import ivreg
from lsmodels.models.lasso.fit import LassoFit
from lsmodels.models.lasso.model import lasso
from lsmodels.models.lda.fit import LdaFit
from lsmodels.models.lda.model import lda
from lsmodels.models.linear.direct import LinearFit
from lsmodels.models.linear.iterative import IterativeFit
from lsmodels.models.linear.lstsq import from_normal_equations, lstsq
from lsmodels.models.lm import lm
from lsmodels.models.lmer.model import MixedFit, lmer
from lsmodels.models.mixture.fit import MixtureFit, mixture
from lsmodels.models.mle.fit import MleFit
from lsmodels.models.mle.model import mle
from lsmodels.models.multivariate.fit import MultivariateFit
from lsmodels.models.nls.model import NonlinearFit, nls
from lsmodels.models.nnet.model import NetFit, nnet
from lsmodels.models.pls.model import PlsFit, pls
from lsmodels.models.ridge.model import RidgeFit, ridge
from lsmodels.models.rlm.model import RobustFit, rlm
from lsmodels.models.rq.model import QuantileFit, l1, rq
from lsmodels.models.rq.several import QuantileFits
from lsmodels.models.two_part.fit import TwoPartFit
from lsmodels.models.two_part.hurdle import hurdle
from lsmodels.models.two_part.zeroinfl import zeroinfl
from lsmodels.posterior.draws import Posterior
from lsmodels.posterior.sample import sample
from lsmodels.report.document import Report
from lsmodels.report.estimates import EstimateTable
from lsmodels.report.frames import ResultTable
from lsmodels.selection.bootstrap import Bootstrap, bootstrap
from lsmodels.selection.boxcox import BoxCox, boxcox
from lsmodels.selection.stepwise import step
from lsmodels.selection.tuning import Tuning, tune
from lsmodels.selection.validation import Comparison, Validation, cross_validate

__version__ = "0.1.0"

__all__ = [
    "AbsorbedGlmFit",
    "AbsorbedIvFit",
    "AbsorbedLinearFit",
    "Bootstrap",
    "BootstrapTest",
    "BoxCox",
    "Comparison",
    "ConstrainedGlmFit",
    "ConstrainedLinearFit",
    "ConvergenceWarning",
    "DataError",
    "EstimateTable",
    "Fit",
    "FitCollection",
    "FitError",
    "FitTable",
    "FormulaError",
    "GlmFit",
    "GlmerFit",
    "GroupFits",
    "IterativeFit",
    "IvFit",
    "LassoFit",
    "LdaFit",
    "LinearFit",
    "MixedFit",
    "MixtureFit",
    "MleFit",
    "ModelError",
    "ModelWarning",
    "MultinomFit",
    "MultivariateFit",
    "NetFit",
    "NonlinearFit",
    "PlsFit",
    "PolrFit",
    "Posterior",
    "QuantileFit",
    "QuantileFits",
    "RankWarning",
    "Report",
    "ResultTable",
    "RidgeFit",
    "RobustFit",
    "Selection",
    "SeparationWarning",
    "Test",
    "Tuning",
    "TwoPartFit",
    "Validation",
    "anova",
    "bootstrap",
    "boxcox",
    "by_group",
    "compare",
    "cross_validate",
    "dataset",
    "from_normal_equations",
    "glm",
    "glmer",
    "hurdle",
    "ivreg",
    "l1",
    "lasso",
    "lda",
    "lm",
    "lmer",
    "load",
    "logit",
    "lstsq",
    "mixture",
    "mle",
    "multinom",
    "nls",
    "nnet",
    "pls",
    "polr",
    "ridge",
    "rlm",
    "rq",
    "sample",
    "step",
    "tune",
    "zeroinfl",
]

_directions.direct_exports(globals(), __all__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # a type checker that saw this would let any name pass

    def __getattr__(name: str) -> object:
        _directions.refuse_export(name, __all__, Fit)
