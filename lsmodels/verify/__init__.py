"""Verification of least-squares solvers on problems with exactly known answers (Weihs, Mersmann and Ligges, chapter 3).

`verify(solver)` takes any function `(a, b) -> x`, and reports its error against the condition number.
"""

from lsmodels.verify.problems import Bounds, Problem, Responses, responses, sluis_bounds, zielke, zielke_problem
from lsmodels.verify.reference import givens, gram_schmidt, greville, normal_equations
from lsmodels.verify.study import Verification, verify

__all__ = [
    "Bounds",
    "Problem",
    "Responses",
    "Verification",
    "givens",
    "gram_schmidt",
    "greville",
    "normal_equations",
    "responses",
    "sluis_bounds",
    "verify",
    "zielke",
    "zielke_problem",
]


def __dir__() -> list[str]:
    return [*__all__]
