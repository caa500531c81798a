"""`lm` and `glm` under constraints.

The suite tests every term and draws its own responses, so these are bounds that its data don't reach. What binds is in
models/test_constraints.py.
"""

import objectives

import lsmodels as ls
from kind_entries import Kind

BOUNDS = {"constraints": "-1e15 <= (Intercept) <= 1e15"}
KINDS = {
    "lm_constrained": Kind(ls.lm, "y ~ x + z + g", BOUNDS, objectives.least_squares, many_rows=20_000),
    "glm_constrained": Kind(
        ls.glm,
        "won ~ x + z + g",
        {"family": "quasibinomial", **BOUNDS},
        objectives.glm,
        ("prediction", "loglik", "simulate"),
        many_rows=20_000,
        routine=False,
    ),
}
