"""How strong the instruments are, and the warning where they are too weak for the usual tests."""

import math
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, counted, joined
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test
from lsmodels.models.ivreg.auxiliary import Effects, effects_of_instruments
from lsmodels.models.ivreg.base import HasStages
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.factorisation import Triangular, vector_norm
from lsmodels.solvers.instrumented.stages import square_triangle
from lsmodels.storage.declaration import stored

# By simulation, above this F a 5% test rejects at most about 7% of true nulls, even if the errors of the two stages are
# perfectly correlated. It grows with the instruments since the bias does: with K of them that is up to √(K/F) standard
# errors. The usual rule, F > 10, lets through 10% with one instrument and 43% with thirty.
LEAST_F, F_PER_INSTRUMENT = 22, 5


@stored("Strength", "first_stages", "conditional", "least")
@dataclass(frozen=True, eq=False)
class Strength:
    """Each has an entry for each endogenous regressor."""

    first_stages: tuple[Test, ...]  # that the excluded instruments explain nothing of it
    conditional: tuple[Test, ...]  # that they explain nothing beyond the other regressors' projections
    least: Array  # the conditional F or, if that is smaller, the effective F times its `_share_of_noise`


def strength(fit: HasStages) -> Strength:
    """Return the first stages' F, and that of Sanderson and Windmeijer (2016), under the fit's covariance.

    A robust F can be large through a direction of the instruments that two-stage least squares makes little use of.
    The effective F of Montiel Olea and Pflueger (2013) can't, and under the classical covariance is the same.
    """
    count = len(fit.stages.endogenous)
    firsts = [effects_of_instruments(fit, response) for response in np.eye(count, count + 1)]
    apart = firsts if count == 1 else [_beyond_the_others(fit, column) for column in range(count)]
    first_stages = tuple(effects.test() for effects in firsts)
    conditional = first_stages if count == 1 else tuple(effects.test() for effects in apart)
    if not fit.is_robust and _has_interactions(fit):
        apart = [effects.with_unequal_variances() for effects in apart]
    effective = np.array(list(map(_effective_f, apart)))
    if fit.is_robust and len(fit.stages.excluded) > count:
        of_residual = effects_of_instruments(fit, np.eye(count + 1)[-1]).regression.covariance
        effective *= [_share_of_noise(effects, of_residual) for effects in apart]
    least = np.fmin([test.statistic for test in conditional], effective)
    return Strength(first_stages, conditional, least)


def _has_interactions(fit: HasStages) -> bool:
    """Return whether an endogenous regressor is a product with a factor.

    Its first stage then has errors in only some of the rows, whatever those of the response are like.
    """
    products = [term for term in fit.layout.terms if term.has_factor and len(term.variables) > 1]
    return any(np.isin(term.columns, fit.stages.endogenous).any() for term in products)


def _beyond_the_others(fit: HasStages, column: int) -> Effects:
    """Return the instruments' effects on the residual of one endogenous regressor on the others, by two stages."""
    own, others = fit.stages.first_effects[:, column], np.delete(fit.stages.first_effects, column, axis=1)
    triangle = square_triangle(np.column_stack([others, own]))
    slopes = Triangular(triangle[:-1, :-1]).backward(triangle[:-1, -1])
    return effects_of_instruments(fit, np.append(np.insert(-slopes, column, 1.0), 0.0)).apart_from(others)


def _effective_f(effects: Effects) -> float:
    """Return the sum of the squared effects over the sum of their variances. A variance that is unknown is zero."""
    noise = vector_norm(np.nan_to_num(effects.regression.covariance.errors_of(effects.rows)))
    return (vector_norm(effects.values) / noise) ** 2 if noise else math.inf


def _share_of_noise(effects: Effects, of_residual: Covariance) -> float:
    """Return the residual's variance in the direction of the effects over its mean in all directions; at most 1.

    The bias comes from the noise in all directions, but the standard error only from that in this one. So where the
    strong instruments have the quiet errors, the same F leaves a bias of more standard errors.
    """
    along = (effects.values / vector_norm(effects.values)) @ effects.rows
    errors = np.nan_to_num(of_residual.errors_of(np.vstack([along, effects.rows])))
    return float(np.fmin((errors[0] / vector_norm(errors[1:])) ** 2 * len(effects.rows), 1.0))


def needed_f(fit: HasStages) -> float:
    return LEAST_F + F_PER_INSTRUMENT * (len(fit.stages.excluded) - len(fit.stages.endogenous) + 1)


def weakness_notes(fit: HasStages, found: Strength) -> tuple[Note, ...]:
    """Return the warning on weak instruments, if they are."""
    needed = needed_f(fit)
    weak = np.flatnonzero(~(found.least >= needed))
    if not len(weak):
        return ()
    names, several = fit.endogenous_names, len(found.least) > 1
    name = "conditional F" if several else "first-stage F"
    if not np.allclose(found.least[weak], [found.conditional[column].statistic for column in weak]):
        name += ", discounted for uneven variances,"
    values = joined([numbers.number(float(found.least[column]), 3) for column in weak])
    remedy = "use anderson_rubin(), which holds however weak they are"
    if several and fit.is_robust:
        remedy = "find stronger instruments, or use anderson_rubin() under the classical covariance if that holds"
    text = (
        f"The instruments are weak for {joined([names[column] for column in weak])}: the {name} is {values}, and with "
        f"{counted(len(fit.stages.excluded), 'instrument')} it should be at least {needed:g}. The estimates may be "
        f"biased towards those of least squares, p-values may be too small and intervals too narrow; {remedy}."
    )
    return (Note(text, "model", about_tests=True),)
