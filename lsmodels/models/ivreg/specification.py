"""The tests that the regressors are exogenous and that the instruments are valid, and the table of all the tests."""

import math
from dataclasses import dataclass, replace

from scipy import special

from lsmodels.fit.contract.abilities import Diagnostic
from lsmodels.fit.diagnostics import MOST_LEVEL, NOMINAL
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models.ivreg.auxiliary import Effects, effects_of_first_residuals, surplus_effects
from lsmodels.models.ivreg.base import HasStages
from lsmodels.models.ivreg.strength import Strength
from lsmodels.report import numbers
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.storage.declaration import stored

NO_SURPLUS = "There is no sargan test, since it needs more instruments than endogenous regressors."
NO_INVERSE = "Where a test is missing its covariance has no inverse, as when there are too few rows or clusters."
WEAK_SARGAN = "The instruments are weak, so the p-value of sargan may be too small."


@stored("Specification", "wu_hausman", "sargan")
@dataclass(frozen=True)
class Specification:
    wu_hausman: Test
    sargan: Test  # under a robust covariance it is Hansen's J


def specification(fit: HasStages) -> Specification:
    """Return the tests under the fit's covariance."""
    surplus = len(fit.stages.excluded) - len(fit.stages.endogenous)
    if not surplus:
        sargan = make_test(math.nan, 0, math.inf)
    elif fit.is_robust:
        sargan = surplus_effects(fit).test("chisq")
    else:
        sargan = _sargan(fit, surplus)
    return Specification(_with_doubt(effects_of_first_residuals(fit), "wu_hausman"), sargan)


def _with_doubt(effects: Effects, name: str) -> Test:
    test = effects.test()
    text = (
        f"This covariance is estimated from too few rows or clusters here, so the p-value of {name} may be too small."
    )
    return replace(test, notes=(text,)) if effects.regression.doubts(test.df) else test


def _sargan(fit: HasStages, surplus: int) -> Test:
    """Return n·R² of the residual on the instruments.

    That allows nothing for the parameters fitted. Where they are many, as absorbed effects can be, a note gives the
    p-value from the beta distribution of R², which is that of Basmann's (1960) test.
    """
    explained = vector_norm(fit.stages.triangle[: len(fit.stages.instruments), -1])
    share = (explained / fit.solution.residual_norm) ** 2
    test, shapes = make_test(fit.nobs * share, surplus, math.inf), (fit.first_stage_df / 2, surplus / 2)
    if not special.betainc(*shapes, 1 - special.chdtri(surplus, NOMINAL) / fit.nobs) > MOST_LEVEL:
        return test
    text = (
        "There are few rows for each parameter, so the p-value of sargan may be too small; allowing for them it is "
        f"{numbers.p_value(special.betainc(*shapes, 1 - share))}."
    )
    return replace(test, notes=(text,))


def diagnostic_rows(fit: HasStages, strength: Strength, tests: Specification, is_weak: bool) -> list[Diagnostic]:
    """Return the rows of `Fit.diagnostics`."""
    names, notes = fit.endogenous_names, []
    if len(names) == 1:
        rows = [Diagnostic.of("weak_instruments", strength.first_stages[0], f"the instruments predict {names[0]}")]
    else:
        rows = [
            Diagnostic.of(f"weak_instruments ({name})", test, f"the instruments predict {name}")
            for name, test in zip(names, strength.first_stages, strict=True)
        ]
        rows += [
            Diagnostic.of(f"conditional_f ({name})", test, f"they predict {name} apart from the others")
            for name, test in zip(names, strength.conditional, strict=True)
        ]
    rows.append(Diagnostic.of("wu_hausman", tests.wu_hausman, "least squares is biased", tests.wu_hausman.notes))
    rows.append(Diagnostic.of("sargan", tests.sargan, "some instrument is not valid" if tests.sargan.df else ""))

    if any(row.df and math.isnan(row.statistic) for row in rows):
        notes.append(NO_INVERSE)
    if fit.is_robust:
        hansen = " Under it, the row sargan is Hansen's J test." if tests.sargan.df else ""
        notes.append(f"These tests follow the covariance that you chose: {fit.covariance.label}.{hansen}")
    notes += [*tests.sargan.notes, *([WEAK_SARGAN] if is_weak else [])] if tests.sargan.df else [NO_SURPLUS]
    return [*rows[:-1], rows[-1]._replace(notes=notes)]
