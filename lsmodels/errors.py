"""The package's errors and warnings."""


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
