"""R-style statistical modelling: from a formula and a DataFrame to a fit with its inference and conditioning."""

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
from lsmodels.models.glm import glm, logit
from lsmodels.models.lm import lm
from lsmodels.models.lmer import lmer
from lsmodels.models.lstsq import from_normal_equations, lstsq
from lsmodels.models.nls import nls
from lsmodels.models.nnet import nnet
from lsmodels.models.pls import pls
from lsmodels.models.ridge import ridge
from lsmodels.models.rq import l1, rq
from lsmodels.models.saving.files import load
from lsmodels.models.shared.comparison import compare
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.nested import anova
from lsmodels.selection.bootstrap import bootstrap
from lsmodels.selection.stepwise import step
from lsmodels.selection.tuning import tune
from lsmodels.selection.validation import cross_validate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "Fit",
    "FitError",
    "FormulaError",
    "ModelError",
    "ModelWarning",
    "RankWarning",
    "SeparationWarning",
    "anova",
    "bootstrap",
    "compare",
    "cross_validate",
    "dataset",
    "from_normal_equations",
    "glm",
    "l1",
    "lm",
    "lmer",
    "load",
    "logit",
    "lstsq",
    "nls",
    "nnet",
    "pls",
    "ridge",
    "rq",
    "step",
    "tune",
]
