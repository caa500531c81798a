"""The package's errors and warnings, and the notes that a fit carries."""

from dataclasses import dataclass


class ModelError(ValueError):
    """The base of every error that lsmodels raises."""


class FormulaError(ModelError):
    """A formula or expression can't be read, or names something that isn't there."""


class DataError(ModelError):
    """The data, or a saved file, can't be used as it stands."""


class FitError(ModelError):
    """A model can't be fitted as asked, or a fit can't honestly give what was asked of it."""


class ModelWarning(UserWarning):
    """The base of every warning that lsmodels gives. Each also stands as a note in the summary."""


class ConvergenceWarning(ModelWarning):
    """An iteration stopped before it reached the solution."""


class SeparationWarning(ModelWarning):
    """Some estimates are infinite, because the predictors tell some responses exactly."""


class RankWarning(ModelWarning):
    """Some coefficients are not determined by the data."""


WARNINGS: dict[str, type[ModelWarning]] = {
    "model": ModelWarning,
    "convergence": ConvergenceWarning,
    "separation": SeparationWarning,
    "rank": RankWarning,
}


@dataclass(frozen=True)
class Note:
    """A remark for the summary. With a key of `WARNINGS` it is also given as a warning when the fit is made."""

    text: str
    warning: str | None = None
    about_tests: bool = False  # whether it casts doubt on p-values, so that tests and tables of tests repeat it
    least_restrictions: int = 1  # that a test must have for this doubt to apply
