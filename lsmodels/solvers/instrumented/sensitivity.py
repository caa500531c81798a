"""How two-stage least squares responds to a change of the regressors and the instruments.

Let Π be the coefficients of X on Z and V their residuals, and let γ be the coefficients of the residual r on Z. With
m = Ml, the derivative of lᵀβ by the matrix of the data is

    −X̂m·βᵀ  +  Zγ·mᵀ  +  Vm·γᵀ  +  (r − Zγ)·(Πm)ᵀ

The first term is as in least squares, and is orthogonal to the others. The second is orthogonal to the last two.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.factorisation import column_norms, r_factor, vector_norm
from lsmodels.solvers.instrumented.stages import Stages
from lsmodels.solvers.solution import Instrumented


def sensitivity(stages: Stages, shift: Array | None, residual_norm: float, lengths: Array | None) -> Instrumented:
    """Return the matrices K that give the length of the last three terms as ‖r‖·‖Km‖, for the user's own columns.

    The last column of the stages' triangle must be the residual. `lengths` are those of the user's columns, where the
    triangle can't tell them.
    """
    count, places = len(stages.instruments), stages.regressor_places
    columns, residual = stages.triangle[:, :-1], stages.triangle[:, -1] / (residual_norm or 1.0)
    slopes = stages.on_instruments(np.column_stack([residual, columns[:, places]]))
    if shift is not None:
        columns = columns + np.outer(columns[:, 0], shift[stages.columns])
        slopes[0] += np.append(0.0, shift[stages.regressors]) - shift[stages.instruments] @ slopes
    exogenous = np.flatnonzero(places < count)  # each is its own projection, whatever rounding has made of that
    slopes[:, 1 + exogenous] = 0.0
    slopes[places[exogenous], 1 + exogenous] = 1.0
    gamma, pi = slopes[:, 0], slopes[:, 1:]
    # These are r − Zγ and V in a basis whose first vector is along r − Zγ.
    left = r_factor(np.column_stack([residual, columns[:, places]])[count:])

    def root(units: Array) -> Array:
        along = units[:count, None] * (np.outer(gamma, left[0, 1:]) + left[0, 0] * pi)
        across = vector_norm(units[:count] * gamma) * left[1:, 1:]
        return r_factor(np.vstack([np.diag(vector_norm(residual[:count]) * units[places]), along, across]))

    norms = column_norms(columns) if lengths is None else lengths[stages.columns]
    return Instrumented(np.append(norms[places], norms[stages.excluded_places]), root(np.ones(len(norms))), root(norms))
