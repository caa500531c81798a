"""scikit-learn in both directions: our models as its estimators, and its estimators as fits of a formula."""

try:
    import sklearn
except ImportError as absence:
    raise ImportError("lsmodels.sklearn needs scikit-learn: install lsmodels with its sklearn extra") from absence

if not hasattr(sklearn.utils, "get_tags"):  # its present way to describe an estimator
    raise ImportError(f"lsmodels.sklearn needs scikit-learn 1.6 or later, and this is {sklearn.__version__}")

from lsmodels.sklearn.estimators import FormulaClassifier, FormulaRegressor
from lsmodels.sklearn.fit import LearnerFit
from lsmodels.sklearn.model import learner

__all__ = ["FormulaClassifier", "FormulaRegressor", "LearnerFit", "learner"]


def __dir__() -> list[str]:
    return [*__all__]
