"""The generalised linear mixed model."""

import numpy as np
import objectives
from arithmetic import FLOAT

from kind_entries import Kind
from lsmodels.models.glmer.model import glmer


def _poisson_modes(counts, means, sd, start, m, steps):
    """Newton's method for each group's standardised effect, given its totals of the counts and of exp(Xβ)."""
    modes = start
    for _ in range(steps):
        fitted = means * m.exp(sd * modes)
        modes = modes + (sd * (counts - fitted) - modes) / (1 + sd * sd * fitted)
    return modes


def poisson_intercepts(fit, data, m):
    """Laplace's approximation, as a function of the coefficients and the firms' standard deviation."""
    columns, y = objectives.columns(data), data["count"].to_numpy()
    x, in_firm = m.array(columns), [(data.firm == firm).to_numpy() for firm in data.firm.unique()]
    counts, x_counts = m.array([y[rows].sum() for rows in in_firm]), m.array(y) @ x
    saturated = (y * np.log(np.maximum(y, 1)) - y).sum()  # which keeps the value small, and so its digits

    def value(parameters):
        coef, sd = parameters[:-1], parameters[-1]
        by_row = m.exp(x @ coef)
        means = np.array([by_row[rows].sum() for rows in in_firm])
        rough = FLOAT.array(counts), FLOAT.array(means), float(sd)
        # Newton's method comes down without overshooting from an effect of zero or from one that fits the counts.
        above = np.maximum(np.log(np.maximum(rough[0], 1) / rough[1]), 0) / (rough[2] or np.inf)
        modes = m.array(_poisson_modes(*rough, above, FLOAT, 40))
        modes = _poisson_modes(counts, means, sd, modes, m, 2)
        fitted = means * m.exp(sd * modes)
        loglik = x_counts @ coef + sd * (counts @ modes) - fitted.sum() - saturated
        return -2 * loglik + modes @ modes + m.log(1 + sd * sd * fitted).sum()

    start = np.append(fit.coef, fit.varcomp["sd"][0])
    directions = np.diag(np.append(np.zeros(5), 0.1 + 0.3 * start[-1]))
    directions[:5, :5] = np.linalg.inv(np.linalg.qr(columns * np.sqrt(fit.fitted.to_numpy())[:, None], mode="r"))
    elsewhere = (np.array([np.log(y.mean()), 0, 0, 0, 0, 1.0]),) if len(y) < 1000 else ()
    return objectives.Objective(value, start, directions, lambda parameters: parameters[:-1], elsewhere, unit=1.0)


KINDS = {
    "glmer": Kind(
        glmer,
        "count ~ x + z + g + (1 | firm)",
        {"family": "poisson"},
        poisson_intercepts,
        ("prediction", "sandwich"),
        tolerance=1e-7,
        many_rows=20_000,
    )
}
