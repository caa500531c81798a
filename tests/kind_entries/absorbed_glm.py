"""A quasi-Poisson regression with an absorbed factor."""

import numpy as np
from objectives import Objective, columns, glm_deviance

from kind_entries import Kind
from lsmodels import glm


def with_dummies(fit, data, m):
    """The deviance in the slopes and the effects together, of the rows that stay in the fit."""
    effects, data = fit.absorbed_effects()["firm"], data.loc[fit.fitted.index]
    effects = effects[np.isfinite(effects)]
    design = np.column_stack(
        [columns(data)[:, 1:], data.firm.to_numpy().astype(str)[:, None] == effects.index.to_numpy()]
    )
    x, y = m.array(design), m.array(data["count"])
    return Objective(
        lambda parameters: glm_deviance("poisson", "log", y, x @ parameters, m),
        np.append(fit.coef, effects),
        np.linalg.inv(np.linalg.qr(design, mode="r")),
        lambda parameters: parameters[:4],
    )


KINDS = {
    "absorbed_glm": Kind(
        glm,
        "count ~ x + z + g | firm",
        {"family": "quasipoisson"},
        with_dummies,
        ("prediction", "loglik"),
        many_rows=40_000,
    )
}
