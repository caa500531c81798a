"""The package's errors and warnings."""


class ModelError(ValueError):
    """The base of every error that lsmodels raises. It is raised itself for an argument that makes no sense."""


class FormulaError(ModelError):
    """A formula or expression can't be read, or names something that isn't there. The message underlines the place."""


class DataError(ModelError):
    """The data, or a saved file, can't be used as it stands. The message names the column or row at fault."""


class FitError(ModelError):
    """A model can't be fitted as asked, or a fit can't give a valid answer to what was asked of it."""


class ModelWarning(UserWarning):
    """The base of every warning that lsmodels gives. Each warning of a fit is also in its `notes` and its summary."""


class ConvergenceWarning(ModelWarning):
    """An iteration stopped before it reached the solution, or a sampler's chains did not mix."""


class SeparationWarning(ModelWarning):
    """Some estimates are infinite, because the model can predict some responses perfectly."""


class RankWarning(ModelWarning):
    """The data can't determine some coefficients, as when a column is a linear combination of others (aliased)."""
